"""Sweep two of ICA's parameters. Both are numbers, so the whole grid compiles once."""

import numpy as np

import chped_jax as cj


def main(out="runs/ica-grid", case="chp24", points=5, trials=20, iterations=200):
    grid = {"beta": np.linspace(1, 3, points), "revolution_rate": np.linspace(0.1, 0.9, points)}
    study = cj.Study(
        cases=[case],
        algorithms=[{"name": "ica", "grid": grid}],
        trials=trials,
        iterations=iterations,
    )
    table = cj.sweep(study, out)

    table["excess"] = (table.cost - table.optimum).where(table.feasible, np.inf)
    print(table.pivot_table("excess", "beta", "revolution_rate", aggfunc="median").round(2))
    cj.plot_parameters(out).savefig(f"{out}/grid.pdf")


if __name__ == "__main__":
    main()
