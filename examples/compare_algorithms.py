"""Compare algorithms at equal evaluations, test the differences, and write a report."""

import chped_jax as cj


def main(
    out="runs/comparison",
    cases=("chp7", "chp24"),
    algorithms=("tviw-pso", "hbo", "de"),
    trials=50,
    evaluations=20_000,
):
    study = cj.Study(
        name="Algorithms at equal evaluations",
        cases=cases,
        algorithms=algorithms,
        trials=trials,
        evaluations=evaluations,
    )
    cj.sweep(study, out)

    results = cj.load_results(out)
    print(results.summary()[["case", "setting", "feasible_share", "min", "mean", "success_rate"]])
    print(results.pairwise()[["case", "first", "second", "p_holm", "better"]])
    print("report:", cj.write_report(results))


if __name__ == "__main__":
    main()
