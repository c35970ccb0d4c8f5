"""See how an algorithm fares over a grid of demands. The demands run as one batch."""

from itertools import product

import numpy as np

import chped_jax as cj


def main(out="runs/demands", points=6, trials=20, iterations=50):
    demands = list(product(np.linspace(175, 400, points), np.linspace(50, 250, points)))
    study = cj.Study(
        cases=["chp4"],
        demands={"chp4": demands},
        algorithms=["hbo"],
        trials=trials,
        iterations=iterations,
    )
    cj.sweep(study, out)

    summary = cj.load_results(out).summary()
    print(summary.pivot(index="heat_demand", columns="power_demand", values="success_rate"))
    cj.plot_demands(out).savefig(f"{out}/demands.pdf")


if __name__ == "__main__":
    main()
