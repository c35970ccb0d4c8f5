"""How near each algorithm comes to the optimum at equal evaluations, with repair.

python benchmarks/search_quality.py [--trials 50] [--evaluations 50000] [--device gpu]
"""

import argparse

import numpy as np

import chped_jax as cj
from chped_jax.algorithms.registry import ALGORITHMS

CASES = ("chp5", "chp7", "chp24", "eld40")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--evaluations", type=int, default=50_000)
    parser.add_argument("--device")
    options = vars(parser.parse_args())
    optimum = {name: cj.solve(cj.load_case(name)).cost for name in CASES}
    print("Excess over the optimum in $/h: best / median.\n")
    print("| algorithm |", " | ".join(CASES), "|\n" + "| --- " * (1 + len(CASES)) + "|")
    for algorithm in ALGORITHMS:
        cells = []
        for name in CASES:
            trials = cj.run(name, algorithm, progress=False, **options)
            excess = np.where(trials.feasible, np.maximum(trials.cost - optimum[name], 0), np.inf)
            figures = excess.min(), np.median(excess)
            cells.append(" / ".join(f"{x:.2f}" if x < 10 else f"{x:,.0f}" for x in figures))
        print(f"| `{algorithm}` |", " | ".join(cells), "|", flush=True)
