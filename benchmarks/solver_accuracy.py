"""`solve` against SCIP on random plants, and against the proved optima for many seeds.

python benchmarks/solver_accuracy.py [--plants 20] [--size 1] [--seeds 20]

Exits with status 1 if a dispatch is infeasible or a bound is above a dispatch of SCIP's.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

import chped_jax as cj

TESTS = Path(__file__).parent.parent / "tests"
sys.path.insert(0, str(TESTS))
from checker import check  # noqa: E402
from generator import KINDS, random_case  # noqa: E402
from scip_model import solve_by_chords  # noqa: E402

SLACK = 2e-3  # $/h that the oracle can gain within its feasibility tolerance


def compare(case, cost):
    """(excess over `cost`, gap, is the bound or the dispatch wrong?) for one solution."""

    def figures(seed):
        best = cj.solve(case, seed=seed)
        ours, violation = check(case, best.power, best.heat)
        return ours - cost, best.gap, violation > 1e-6 or best.lower_bound > cost + SLACK

    return figures


def report(label, rows, *more):
    excess, gap, wrong = np.transpose(rows)
    cells = [len(rows), *more, (excess <= 0.01).sum(), f"{excess.max():z.4f}", f"{gap.max():.0e}"]
    print(f"| {label} | {' | '.join(map(str, cells))} | {wrong.sum():.0f} |", flush=True)
    return wrong.any()


def random_plants(plants, size, seconds):
    print("| kind | plants | SCIP proved | within 0.01 $/h | worst excess | worst gap | wrong |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    every, proved = [], 0
    for kind in KINDS:
        cases = [random_case(seed, kind, seed % 3 == 2, size) for seed in range(plants)]
        answers = [solve_by_chords(case, seconds=seconds) for case in cases]
        rows = [compare(case, answer.cost)(0) for case, answer in zip(cases, answers, strict=True)]
        count = sum(answer.cost - answer.bound <= 0.01 for answer in answers)
        report(kind, rows, count)
        every, proved = every + rows, proved + count
    return report("all", every, proved)


def known_optima(seeds):
    print("| systems | solves | within 0.01 $/h | worst excess | worst gap | wrong |")
    print("| --- | --- | --- | --- | --- | --- |")
    rows = []
    for entry in json.loads((TESTS / "data" / "optima.json").read_text()):
        case = cj.load_case(entry["case"]).with_demand(entry["power_demand"], entry["heat_demand"])
        rows += map(compare(case, entry["cost"]), range(seeds))
    return report(f"bundled, {seeds} seeds each", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=20, help="of each kind")
    parser.add_argument("--size", type=int, default=1, help="multiplies each plant's units")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=10.0, help="SCIP's limit on one plant")
    options = parser.parse_args()
    wrong = random_plants(options.plants, options.size, options.seconds)
    print()
    sys.exit(int(known_optima(options.seeds) or wrong))
