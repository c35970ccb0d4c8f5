"""Time and memory of `solve` as the plant grows, each size in a process of its own.

python benchmarks/solver_scale.py [--device gpu]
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


def measure(copies, device):
    for spread, label in ((0.0, "copies"), (0.03, "no two alike")):
        case = enlarged(cj.load_case("chp24"), copies, spread)
        cj.solve(case, device=device)
        start = time.perf_counter()
        best = cj.solve(case, device=device)
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        figures = f"{seconds:.2f} | {best.gap:.0e} | {best.cost - best.lower_bound:.3f}"
        print(f"| {len(case.units):,} | {label} | {figures} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device")
    device = parser.parse_args().device
    print("| units | of chp24 | warm, s | gap | cost − bound, $/h | peak memory, MB |")
    print("| --- | --- | --- | --- | --- | --- |", flush=True)
    for copies in (5, 20, 80):
        process = multiprocessing.get_context("spawn").Process(
            target=measure, args=(copies, device)
        )
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)
