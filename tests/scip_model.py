"""The dispatch problem in SCIP, as an independent oracle. It shares no code with the solver."""

import math
import time
from bisect import insort
from itertools import combinations, pairwise
from typing import NamedTuple

from checker import check
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum, sin
from shapely import Polygon, constrained_delaunay_triangles

_KNOTS = (0, 0.5)  # along each arc of ripple, to begin with


class Answer(NamedTuple):
    cost: float  # of the best dispatch; infinite if there is none
    bound: float
    seconds: float


def solve_direct(case, gap=0.0, absolute=1e-3, seconds=60.0, tolerance=1e-7, fast=True):
    """With |sin| as it stands."""
    return _solve(case, None, gap, absolute, seconds, tolerance, fast)[0]


def solve_by_chords(case, gap=0.0, absolute=1e-3, seconds=60.0, tolerance=1e-7, fast=True):
    """With the ripple replaced by chords, which lie under it, refined at each solution.

    Twins share their chords, which keeps the symmetry that SCIP exploits.
    """
    rippled = [unit for unit in case.units if unit.kind == "power" and unit.valve]
    knots = {_twins(unit): _first_knots(unit) for unit in rippled}
    cost, bound, spent = math.inf, -math.inf, 0.0
    while spent < seconds:
        answer, power = _solve(case, knots, gap / 2, absolute / 2, seconds - spent, tolerance, fast)
        cost, bound = min(cost, answer.cost), max(bound, answer.bound)
        spent += answer.seconds
        if not power or cost - bound <= max(absolute, gap * abs(cost)):
            break
        before = sum(map(len, knots.values()))
        for unit in rippled:
            points, p = knots[_twins(unit)], power[unit.name]
            if min(abs(p - x) for x in points) > 1e-7:
                insort(points, p)
        if sum(map(len, knots.values())) == before:
            break
    return Answer(cost, bound, spent)


def _twins(unit):
    return unit.power, unit.valve


def _first_knots(unit):
    (low, high), arc = unit.power, math.pi / abs(unit.valve.frequency)
    arcs = range(math.ceil((high - low) / arc))
    inner = (low + arc * (k + share) for k in arcs for share in _KNOTS)
    return sorted({low, high, *(x for x in inner if x < high)})


def _solve(case, knots, gap, absolute, seconds, tolerance, fast):
    start, model = time.perf_counter(), Model()
    model.hideOutput()
    if fast:  # on most of these plants several times quicker than the defaults
        model.setSeparating(SCIP_PARAMSETTING.FAST)
        model.setHeuristics(SCIP_PARAMSETTING.FAST)
    limits = {"limits/gap": gap, "limits/absgap": absolute, "limits/time": seconds}
    model.setParams(limits | {"numerics/feastol": tolerance})
    power, heat, costs = {}, {}, []
    for unit in case.units:
        p, h = _outputs(model, unit)
        if unit.kind != "heat":
            power[unit.name] = p
        if unit.kind != "power":
            heat[unit.name] = h
        c, curved = unit.cost, model.addVar(lb=None)
        terms = [(c.p2, p * p), (c.p3, p * p * p), (c.h2, h * h), (c.ph, p * h)]
        model.addCons(curved >= quicksum(weight * term for weight, term in terms if weight))
        costs.append(c.const + c.p * p + c.h * h + curved + _ripple(model, unit, p, knots))
    if power:
        model.addCons(
            quicksum(power.values()) - _loss(case, [*power.values()]) == case.demand.power
        )
    if heat:
        model.addCons(quicksum(heat.values()) == case.demand.heat)
    model.setObjective(quicksum(costs))
    model.optimize()
    spent = time.perf_counter() - start
    bound = math.inf if model.getStatus() == "infeasible" else model.getDualbound()
    if not model.getNSols():
        return Answer(math.inf, bound, spent), {}
    found = [{name: model.getVal(x) for name, x in made.items()} for made in (power, heat)]
    return Answer(check(case, *found)[0], bound, spent), found[0]


def _outputs(model, unit):
    if unit.kind == "heat":
        return 0.0, model.addVar(lb=unit.heat[0], ub=unit.heat[1])
    if unit.kind == "power":
        low, high = unit.power
        p = model.addVar(lb=low, ub=high)
        for start, end in unit.prohibited:
            above = model.addVar(vtype="B")
            model.addCons(p <= start + max(high - start, 0) * above)
            model.addCons(p >= end - max(end - low, 0) * (1 - above))
        return p, 0.0
    parts = _convex_parts(unit.region)
    chosen = [model.addVar(vtype="B") for _ in parts] if len(parts) > 1 else [1]
    if len(parts) > 1:
        model.addCons(quicksum(chosen) == 1)
    mixture = []
    for part, used in zip(parts, chosen, strict=True):
        weights = [model.addVar(ub=1) for _ in part]
        model.addCons(quicksum(weights) == used)
        mixture += zip(weights, part, strict=True)
    outputs = [model.addVar(lb=min(x), ub=max(x)) for x in zip(*unit.region, strict=True)]
    for axis, output in enumerate(outputs):
        model.addCons(output == quicksum(weight * corner[axis] for weight, corner in mixture))
    return outputs


def _convex_parts(region):
    if len(region) == 2:
        return [region]
    parts = list(constrained_delaunay_triangles(Polygon(region)).geoms)
    while pair := next(((a, b) for a, b in combinations(parts, 2) if _is_convex(a | b)), None):
        parts = [part for part in parts if part not in pair] + [(pair[0] | pair[1]).convex_hull]
    return [part.exterior.coords[:-1] for part in parts]


def _is_convex(shape):
    return shape.convex_hull.area <= shape.area * (1 + 1e-12)


def _ripple(model, unit, p, knots):
    if unit.kind != "power" or not unit.valve:
        return 0.0
    amplitude, frequency, low = abs(unit.valve.amplitude), unit.valve.frequency, unit.power[0]
    if knots is None:
        ripple, wave = model.addVar(ub=amplitude), model.addVar(lb=-1, ub=1)
        model.addCons(wave == sin(frequency * (low - p)))
        model.addCons(ripple >= amplitude * wave)
        model.addCons(ripple >= -amplitude * wave)
        return ripple
    # The incremental model: a chord is entered only once the one before it is full.
    points = knots[_twins(unit)]
    heights = [amplitude * abs(math.sin(frequency * (low - x))) for x in points]
    filled = [model.addVar(ub=1) for _ in points[1:]]
    for before, after in pairwise(filled):
        full = model.addVar(vtype="B")
        model.addCons(after <= full)
        model.addCons(full <= before)

    def along(values):
        steps = zip(filled, pairwise(values), strict=True)
        return values[0] + quicksum(share * (b - a) for share, (a, b) in steps)

    model.addCons(p == along(points))
    return along(heights)


def _loss(case, p):
    if case.loss is None:
        return 0.0
    square = (b * p[i] * p[j] for i, row in enumerate(case.loss.B) for j, b in enumerate(row) if b)
    return quicksum(square) + quicksum(b * p[i] for i, b in enumerate(case.loss.B0)) + case.loss.B00
