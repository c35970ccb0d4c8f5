"""A 1,000-point grid's trial rate beside that of a plain run, both warm.

python benchmarks/sweep_rate.py [--case chp24] [--trials 4] [--repeats 3]
"""

import argparse
import tempfile
import time

import numpy as np

import chped_jax as cj

GRID = {"beta": np.linspace(1, 3, 40), "revolution_rate": np.linspace(0.1, 0.9, 25)}


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="chp24")
    parser.add_argument("--trials", type=int, default=4, help="per grid point")
    parser.add_argument("--iterations", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    asked = parser.parse_args()
    total, shared = 1000 * asked.trials, {"iterations": asked.iterations}

    def plain(trials=total):
        cj.run(asked.case, "ica", trials=trials, progress=False, **shared)

    def sweep(grid=GRID):
        entry = {"name": "ica", "grid": grid}
        study = cj.Study(cases=[asked.case], algorithms=[entry], trials=asked.trials, **shared)
        with tempfile.TemporaryDirectory() as folder:
            cj.sweep(study, folder, progress=False)

    plain(1)
    sweep({})
    times = np.min([[timed(plain), timed(sweep)] for _ in range(asked.repeats)], 0)
    print(f"ica on {asked.case}, {total:,} trials of {asked.iterations} iterations\n")
    print("| work | trials a second | share of the plain rate | the same, by CPU time |")
    print("| --- | ---: | ---: | ---: |")
    for name, row in zip(("plain run", "1,000-point grid, saved"), times, strict=True):
        wall, cpu = times[0] / row
        print(f"| {name} | {total / row[0]:,.0f} | {wall:.0%} | {cpu:.0%} |")


if __name__ == "__main__":
    main()
