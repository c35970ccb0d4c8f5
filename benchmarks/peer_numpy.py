"""Times mealpy or pymoo on the penalised cost, in a process and environment of its own.

Reads {"library", "method", "members", "iterations", "data"} as JSON from standard input, and prints
the evaluations a second of the median of five trials, on one core.
"""

import json
import sys
import time

import numpy as np
from objective import penalised_cost


def mealpy_trial(method, members, iterations, data, seed):
    import mealpy

    kinds = {
        "tviw-pso": mealpy.PSO.LDW_PSO,
        "hbo": mealpy.HBO.OriginalHBO,
        "ica": mealpy.ICA.OriginalICA,
        "gwo": mealpy.GWO.OriginalGWO,
    }
    cost, calls = penalised_cost(data), []
    problem = {
        "obj_func": lambda x: calls.append(1) or cost(x),  # mealpy evaluates one point at a time
        "bounds": mealpy.FloatVar(lb=data["lower"], ub=data["upper"]),
        "minmax": "min",
        "log_to": None,
    }
    kinds[method](epoch=iterations, pop_size=members).solve(problem, seed=seed)
    return len(calls)


def pymoo_trial(method, members, iterations, data, seed):
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    cost = penalised_cost(data)

    class WholePopulation(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = cost(x)

    lower, upper = np.array(data["lower"]), np.array(data["upper"])
    problem = WholePopulation(n_var=len(lower), xl=lower, xu=upper)
    swarm = PSO(pop_size=members, adaptive=False, pertube_best=False)  # its fastest form
    return minimize(problem, swarm, ("n_gen", iterations), seed=seed).algorithm.evaluator.n_eval


def main():
    task = json.load(sys.stdin)
    trial, rates = {"mealpy": mealpy_trial, "pymoo": pymoo_trial}[task.pop("library")], []
    for seed in range(5):
        start = time.perf_counter()
        rates.append(trial(**task, seed=seed) / (time.perf_counter() - start))
    print(np.median(rates))


if __name__ == "__main__":
    main()
