"""`solve` and `solve_profile` beside SCIP, and the start-up of `chped solve`.

python benchmarks/solver_speed.py [--seconds 20] [--rows 35136] [--device gpu]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import chped_jax as cj

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from scip_model import solve_by_chords, solve_direct

GAP = 1e-4
SCIP = {"gap": GAP, "absolute": 0.0, "tolerance": 1e-6}  # its default tolerance


def timed(work, repeats):
    """The median wall time of warm calls."""
    work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def quickest(model, case, limit):
    """The better of SCIP's fast and default settings. A run that is slower need not finish."""
    first = model(case, seconds=limit, **SCIP)
    second = model(case, seconds=min(limit, 1.2 * first.seconds), fast=False, **SCIP)
    return min(first, second, key=lambda answer: answer.seconds)


def single_solves(limit, device):
    print("| case | `solve`, s | gap proved | SCIP with sines, s | SCIP with chords, s | ratio |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name in ("chp24", "chp48", "chp96", "eld40"):
        case = cj.load_case(name)
        ours = timed(partial(cj.solve, case, gap=GAP, device=device), 5)
        chords = quickest(solve_by_chords, case, limit)
        sines = quickest(solve_direct, case, min(limit, 2 * chords.seconds))
        cells = [
            f"{'' if a.cost <= a.bound * (1 + 1.01 * GAP) else 'over '}{a.seconds:.2f}"
            for a in (sines, chords)
        ]
        gap, ratio = cj.solve(case, device=device).gap, min(sines.seconds, chords.seconds) / ours
        print(
            f"| {name} | {ours:.3f} | {gap:.0e} | {' | '.join(cells)} | {ratio:.0f}× |", flush=True
        )


def profiles(rows, device):
    print("| profile | `solve_profile`, ms a row | SCIP, ms a row | ratio |")
    print("| --- | --- | --- | --- |")
    rng = np.random.default_rng(0)
    for name, count in (("chp4", rows), ("chp5", rows), ("chp7", rows // 4), ("chp24", rows // 32)):
        case = cj.load_case(name)
        power, heat = rng.uniform(0.85, 1.15, (2, count)) * [
            [case.demand.power],
            [case.demand.heat],
        ]
        work = partial(cj.solve_profile, case, power, heat, device=device, progress=False)
        result, start = work(), time.perf_counter()
        work()
        ours = (time.perf_counter() - start) / count
        assert set(result["status"]) == {"optimal"}
        sample = [case.with_demand(power[i], heat[i]) for i in range(3 if name == "chp24" else 10)]
        scip = min(
            np.mean([model(row, seconds=3, **SCIP).seconds for row in sample])
            for model in (solve_direct, solve_by_chords)
        )
        label = f"{name}, {count:,} rows"
        print(f"| {label} | {ours * 1e3:.3f} | {scip * 1e3:.0f} | {scip / ours:.0f}× |", flush=True)


def start_up():
    print("| `chped solve chp24`, whole process | s |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        cache = {
            "JAX_COMPILATION_CACHE_DIR": folder,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        for label in ("first call", "with the compilation cache"):
            start = time.perf_counter()
            command = [sys.executable, "-m", "chped_jax", "solve", "chp24"]
            subprocess.run(command, env=os.environ | cache, check=True, capture_output=True)
            print(f"| {label} | {time.perf_counter() - start:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="SCIP's limit on one case")
    parser.add_argument("--rows", type=int, default=35_136, help="of the small plants' profiles")
    parser.add_argument("--device")
    options = parser.parse_args()
    single_solves(options.seconds, options.device)
    print()
    profiles(options.rows, options.device)
    print()
    start_up()
