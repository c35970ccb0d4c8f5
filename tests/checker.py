"""A plain, slow judge of one dispatch. It shares no arithmetic with the product."""

import math

from shapely import LineString, Point, Polygon


def fuel(unit, p, h):
    c = unit.cost
    cost = c.const + c.p * p + c.p2 * p**2 + c.p3 * p**3 + c.h * h + c.h2 * h**2 + c.ph * p * h
    if unit.kind == "power" and unit.valve:
        cost += abs(unit.valve.amplitude * math.sin(unit.valve.frequency * (unit.power[0] - p)))
    return cost


def distance(unit, p, h):
    if unit.kind == "chp":
        shape = Polygon(unit.region) if len(unit.region) > 2 else LineString(unit.region)
        return shape.distance(Point(p, h))
    if unit.kind == "heat":
        return max(unit.heat[0] - h, h - unit.heat[1], 0.0)
    low, high = unit.power
    places = [p, low, high, *(end for zone in unit.prohibited for end in zone)]
    return min(
        abs(p - x)
        for x in places
        if low <= x <= high and not any(a < x < b for a, b in unit.prohibited)
    )


def lost(case, power):
    if case.loss is None:
        return 0.0
    p = [power[unit.name] for unit in case.units if unit.kind != "heat"]
    terms = [p[i] * b * p[j] for i, row in enumerate(case.loss.B) for j, b in enumerate(row)]
    return math.fsum([*terms, *(b * p[i] for i, b in enumerate(case.loss.B0)), case.loss.B00])


def check(case, power, heat):
    """(cost, violation) of outputs given as mappings from unit name."""
    points = [(unit, power.get(unit.name, 0.0), heat.get(unit.name, 0.0)) for unit in case.units]
    assert all(math.isfinite(p + h) for _, p, h in points)
    errors = [
        abs(math.fsum(power.values()) - lost(case, power) - case.demand.power),
        abs(math.fsum(heat.values()) - case.demand.heat),
        *(distance(*point) for point in points),
    ]
    return math.fsum(fuel(*point) for point in points), max(errors)
