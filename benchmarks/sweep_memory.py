"""The peak memory of `chped sweep` as the trials grow to a million. Linux and macOS.

python benchmarks/sweep_memory.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = """
cases = ["chp4"]
trials = {trials}
iterations = 5

[[algorithm]]
name = "tviw-pso"
params = {{ population = 10 }}
"""


def measure(trials):
    """Peak MB, seconds, and MB on disk."""
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), Path(folder, "out")
        study.write_text(STUDY.format(trials=trials))
        command = [sys.executable, "-m", "chped_jax", "sweep", study, "--out", out]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("the sweep failed")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        disk = sum(path.stat().st_size for path in out.rglob("*"))
        return peak / 1e6, time.perf_counter() - start, disk / 1e6


def main():
    measure(1)  # fills the compilation cache, so that the compiler's memory is in no row
    print("| trials | peak memory, MB | over the first row | seconds | on disk, MB |")
    print("| ---: | ---: | ---: | ---: | ---: |")
    first = None
    for trials in (10_000, 100_000, 1_000_000):
        peak, seconds, disk = measure(trials)
        first = first or peak
        print(f"| {trials:,} | {peak:.0f} | {peak / first:.2f}× | {seconds:.0f} | {disk:.1f} |")


if __name__ == "__main__":
    main()
