"""Compile time, run time and peak memory of `run`, each job in a process of its own.

python benchmarks/search_scale.py [--device gpu]
"""

import argparse
import multiprocessing
import resource
import sys
import time
from pathlib import Path

import chped_jax as cj

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from generator import enlarged

# Copies of chp24, algorithm, rule, trials, iterations
JOBS = [
    (1, "tviw-pso", "penalty", 1000, 100),
    (1, "tsco", "repair", 1000, 100),
    (1, "tsco", "repair", 100_000, 5),
    (8, "tsco", "repair", 64, 100),
    (20, "tsco", "repair", 64, 100),
    (80, "tsco", "repair", 64, 100),
]


def measure(copies, algorithm, rule, trials, iterations, device):
    case = enlarged(cj.load_case("chp24"), copies, spread=0.02)
    options = {"constraints": rule, "device": device, "progress": False}
    run = cj.run  # loads JAX, which is no part of compiling
    start = time.perf_counter()
    run(case, algorithm, iterations=0, **options)
    compiled = time.perf_counter()
    result = run(case, algorithm, trials=trials, iterations=iterations, **options)
    seconds, units = time.perf_counter() - compiled, len(case.units)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return (
        f"| {units:,} | `{algorithm}`, {rule} | {trials:,} × {iterations} | {compiled - start:.1f} "
        f"| {seconds:.2f} | {seconds / result.evaluations.sum() / units * 1e9:.1f} "
        f"| {peak / 2**20:,.0f} | {result.feasible.sum():,} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device")
    device = parser.parse_args().device
    print("| units | search | trials × iterations | compile, s | run, s |", end=" ")
    print("ns per evaluation and unit | peak MB | feasible |\n" + "| --- " * 8 + "|")
    for job in JOBS:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, (*job, device)), flush=True)
