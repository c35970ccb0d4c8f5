"""What the tests of sweeps share: one small study, and ways to watch a folder."""

import os
import subprocess
import sys
import time

import pandas as pd

# Every study of these tests has this entry's sizes where it can, so that little is compiled.
STUDY = """
format = 1
cases = ["chp4"]
trials = {trials}
iterations = 20
seed = 3
demands = {{ chp4 = [[200, 115], [175, 110]] }}

[[algorithm]]
name = "tviw-pso"
params = {{ population = 10 }}
grid = {{ social = [2.05, 2.4] }}
"""
# `python -m`, but open to Ctrl-C, which the children of a shell's background job ignore.
_LAUNCHER = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
"""


def study_file(folder, trials=12):
    (path := folder / "study.toml").write_text(STUDY.format(trials=trials))
    return path


def table(folder):
    return pd.read_parquet(folder / "trials")


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def receipts(folder):
    return len(list(folder.glob("receipts/part-*.json")))


def start(*arguments, cache, **options):
    """The command in a process of its own. Processes with one `cache` compile once."""
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(cache),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, **pipes | options)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
