"""Evaluations a second of the population algorithms, beside their peers and each other.

python benchmarks/search_speed.py [PART ...] [--mealpy PYTHON] [--device gpu] [--repeats 7]

All runs are warm and use chp24, penalties, float64 and 100 iterations unless a row says not.
The runs of one table take turns, and each counts with its median.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
from objective import penalised_cost, plain_data

import chped_jax as cj
from chped_jax.algorithms.registry import ALGORITHMS
from chped_jax.constraints.repair import Load
from chped_jax.constraints.rules import Penalty
from chped_jax.devices import compiler_options, core_count, find_devices
from chped_jax.model.arrays import plant_arrays
from chped_jax.model.terms import ripple

TRIALS, MEMBERS, ITERATIONS = 512, 96, 100
CASE = cj.load_case("chp24")
DATA = plain_data(plant_arrays(CASE), CASE.demand)


def ours(args, algorithm="tviw-pso", case=CASE, constraints="penalty", **options):
    options = {
        "trials": TRIALS,
        "iterations": ITERATIONS,
        "params": {"population": MEMBERS},
    } | options
    options |= {"constraints": constraints, "device": args.device, "progress": False}
    return lambda: cj.run(case, algorithm, **options).evaluations.sum()


def rates(args, runs, more=1):
    """Millions of evaluations a second, by name. The first round compiles."""
    found = {name: [] for name in runs}
    for _ in range(1 + more * args.repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            found[name].append(run() / (time.perf_counter() - start) / 1e6)
    return {name: np.median(values[1:]) for name, values in found.items()}


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{c:,.0f}" if c >= 100 else f"{c:.3g}" for c in row if not isinstance(c, str))
        print("|", " | ".join(c if isinstance(c, str) else next(cells) for c in row), "|")
    print(flush=True)


def check_objective():
    plant = plant_arrays(CASE)
    x = np.random.default_rng(0).uniform(plant.lower, plant.upper, (len(plant.lower), 100))
    with jax.enable_x64(True):
        own = Penalty().evaluate(plant, Load(*DATA["demand"], 0.0), None, x).cost
    np.testing.assert_allclose(penalised_cost(DATA)(x.T), own, rtol=1e-12)


def evosax(args):
    from peer_evosax import swarm_runner

    device = find_devices(args.device)[0]
    size = DATA, TRIALS, MEMBERS, ITERATIONS, device
    runs = {"`tviw-pso`": ours(args), "evosax PSO, one `vmap`": swarm_runner(*size)}
    if device.platform == "cpu":
        blocks = {"block": 8, "threads": core_count()}
        lent = {"abs_sin_pi": ripple, "compiler_options": compiler_options("cpu")}
        runs["evosax PSO, blocks of 8 on a thread per core"] = swarm_runner(*size, **blocks)
        runs["the same with our sine and compiler options"] = swarm_runner(*size, **blocks, **lent)
    found = rates(args, runs)
    rows = [(name, rate, found["`tviw-pso`"] / rate) for name, rate in found.items()]
    table(("512 trials × 96 × 100", "million a second", "`tviw-pso` is faster by"), rows)


def numpy_peers(args):
    pairs = [("pymoo", "tviw-pso", sys.executable)]
    if args.mealpy:
        pairs += [("mealpy", method, args.mealpy) for method in ("tviw-pso", "hbo", "ica", "gwo")]
    else:
        print("mealpy is left out: give --mealpy the Python of an environment that has it.\n")
    own, rows = rates(args, {method: ours(args, method) for _, method, _ in pairs}), []
    for library, method, python in pairs:
        task = {"library": library, "method": method, "members": MEMBERS, "iterations": ITERATIONS}
        script = [python, Path(__file__).with_name("peer_numpy.py")]
        answer = subprocess.check_output(script, input=json.dumps(task | {"data": DATA}), text=True)
        rate = float(answer.split()[-1]) / 1e6
        ratio = own[method] / rate
        rows.append((f"`{method}`", library, own[method], rate, ratio, ratio / core_count()))
    header = (
        "ours, million a second",
        "peer, one core",
        "ratio",
        "ratio if the peer used every core",
    )
    table(("method", "peer", *header), rows)


def algorithms(args):
    runs = {
        (name, rule): ours(args, name, constraints=rule, trials=256, params={})
        for name in ALGORITHMS
        for rule in ("penalty", "repair")
    }
    found, rows = rates(args, runs), []
    for name in ALGORITHMS:
        penalty, repair = found[name, "penalty"], found[name, "repair"]
        share = penalty / found["tviw-pso", "penalty"]
        rows.append((f"`{name}`", penalty, share, repair, repair / penalty))
    header = "penalty, million a second", "of `tviw-pso`", "repair, million a second", "of penalty"
    table(("256 trials, default sizes", *header), rows)


def variants(args):
    large = cj.load_case("chp192")
    runs = {
        "chp24, penalty": ours(args),
        "chp24, repair": ours(args, constraints="repair"),
        "chp24, penalty, float32": ours(args, precision=32),
        "chp24, repair, float32": ours(args, constraints="repair", precision=32),
        "chp192, penalty": ours(args, case=large, trials=64),
        "chp192, repair": ours(args, case=large, trials=64, constraints="repair"),
    }
    found, rows = rates(args, runs), []
    for name, rate in found.items():
        units, rule = 192 if "192" in name else 24, name.split(", ")[1]
        rows.append((name, rate, found[f"chp24, {rule}"] * 24 / (rate * units)))
    table(("`tviw-pso`", "million a second", "time per unit, against chp24 in float64"), rows)
    for precision in (64, 32):
        result = cj.run(CASE, "tviw-pso", trials=TRIALS, precision=precision, device=args.device)
        print(
            f"float{precision} with repair: {result.feasible.sum()} of {TRIALS} feasible,", end=" "
        )
        print(f"median {np.median(result.cost):.0f} $/h, violation {result.violation.max():.1e}\n")


def cores(args):
    if find_devices(args.device)[0].platform != "cpu" or not hasattr(os, "sched_setaffinity"):
        return
    allowed, run = sorted(os.sched_getaffinity(0)), ours(args)

    def on(count):
        for thread in os.listdir("/proc/self/task"):  # XLA's own threads too
            try:
                os.sched_setaffinity(int(thread), allowed[:count])
            except ProcessLookupError:
                continue
        return run()

    runs = {count: lambda count=count: on(count) for count in (1, len(allowed))}
    found = rates(args, runs, more=5)  # short runs are noisy
    rows = [(str(count), rate, rate / found[1]) for count, rate in found.items()]
    table(("cores", "million a second", "against one"), rows)


PARTS = {part.__name__: part for part in (evosax, numpy_peers, algorithms, variants, cores)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--mealpy", metavar="PYTHON")
    parser.add_argument("--device")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    check_objective()
    for chosen in arguments.parts or PARTS:
        PARTS[chosen](arguments)
