"""What dispatches cost and break, in float64 NumPy.

Every reported figure comes from here, whatever arithmetic found the dispatch. Each row is summed
on its own, so its figures do not depend on the rows beside it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .case import Case, ChpUnit, Cost, HeatUnit, PowerUnit, Unit

TOLERANCE = 1e-6


class Measure(NamedTuple):
    """One entry per dispatch; `unit_cost` and `distance` have a last axis over the units."""

    cost: np.ndarray
    loss: np.ndarray
    violation: np.ndarray
    power_error: np.ndarray  # supplied less demanded, net of the loss
    heat_error: np.ndarray
    unit_cost: np.ndarray
    distance: np.ndarray  # from each unit's allowed set


def measure(
    case: Case,
    power: ArrayLike,
    heat: ArrayLike,
    power_demand: ArrayLike | None = None,
    heat_demand: ArrayLike | None = None,
) -> Measure:
    """Judge outputs of shape (..., unit), in the case's order, with 0 for what a unit lacks."""
    p, h = np.ascontiguousarray(power, float), np.ascontiguousarray(heat, float)
    with np.errstate(invalid="ignore", over="ignore"):
        costs = unit_costs(case, p, h)
        loss = network_loss(case, p)
        distance = np.stack(
            [_distance(unit, p[..., i], h[..., i]) for i, unit in enumerate(case.units)], -1
        )
        power_error = p.sum(-1) - loss - _or(power_demand, case.demand.power)
        heat_error = h.sum(-1) - _or(heat_demand, case.demand.heat)
    violation = np.maximum(distance.max(-1), np.maximum(abs(power_error), abs(heat_error)))
    return Measure(costs.sum(-1), loss, violation, power_error, heat_error, costs, distance)


def named_outputs(
    case: Case, power: ArrayLike, heat: ArrayLike
) -> tuple[dict[str, float], dict[str, float]]:
    """One dispatch as two mappings, each from the names of the units that make that product."""
    rows = list(zip(case.units, np.asarray(power).tolist(), np.asarray(heat).tolist(), strict=True))
    return (
        {unit.name: p for unit, p, _ in rows if unit.kind != "heat"},
        {unit.name: h for unit, _, h in rows if unit.kind != "power"},
    )


def cost_terms(case: Case) -> dict[str, np.ndarray]:
    """Each cost coefficient over the units, with the ripple's amplitude, frequency and origin."""
    terms = {k: np.array([getattr(u.cost, k) for u in case.units]) for k in Cost.model_fields}
    ripple = np.zeros((3, len(case.units)))
    for i, unit in enumerate(case.units):
        if isinstance(unit, PowerUnit) and unit.valve:
            ripple[:, i] = abs(unit.valve.amplitude), abs(unit.valve.frequency), unit.power[0]
    return terms | dict(zip(("amplitude", "frequency", "origin"), ripple, strict=True))


def loss_terms(case: Case) -> tuple[np.ndarray, np.ndarray, float]:
    """The symmetric part of B, B0 and B00, over the units that make power. B may be 0 × 0."""
    count = sum(unit.kind != "heat" for unit in case.units)
    if case.loss is None:
        return np.zeros((0, 0)), np.zeros(count), 0.0
    matrix = np.array(case.loss.B) if case.loss.B else np.zeros((0, 0))
    linear = np.array(case.loss.B0) if case.loss.B0 else np.zeros(count)
    return (matrix + matrix.T) / 2, linear, case.loss.B00


def unit_costs(case: Case, p: np.ndarray, h: np.ndarray) -> np.ndarray:
    c = cost_terms(case)
    ripple = c["amplitude"] * abs(np.sin(c["frequency"] * (c["origin"] - p)))
    of_power = p * (c["p"] + p * (c["p2"] + p * c["p3"]))
    return c["const"] + of_power + h * (c["h"] + h * c["h2"] + p * c["ph"]) + ripple


def network_loss(case: Case, power: np.ndarray) -> np.ndarray:
    matrix, linear, constant = loss_terms(case)
    p = np.ascontiguousarray(power[..., [unit.kind != "heat" for unit in case.units]])
    # einsum, unlike BLAS, gives a row the same bits in a batch of any size.
    slope = linear + np.einsum("...j,ij->...i", p, matrix) if matrix.size else linear
    return (p * slope).sum(-1) + constant


def zone_depth(unit: PowerUnit, p: np.ndarray) -> np.ndarray:
    """How far `p` is from the nearest output that the unit may run at."""
    gaps = [np.maximum(low - p, p - high) for low, high in unit.intervals]
    return np.maximum(np.min(gaps, 0), 0.0)


def region_distance(unit: ChpUnit, p: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The Euclidean distance to the region, 0 inside it."""
    inside, nearest = np.zeros(np.shape(p), bool), np.full(np.shape(p), np.inf)
    for (p0, h0), (p1, h1) in zip(unit.region, (*unit.region[1:], unit.region[0]), strict=True):
        dp, dh, x, y = p1 - p0, h1 - h0, p - p0, h - h0
        if dh and len(unit.region) > 2:
            inside ^= ((h0 > h) != (h1 > h)) & (x < y * (dp / dh))
        along = np.clip((x * dp + y * dh) / (dp * dp + dh * dh or 1.0), 0.0, 1.0)
        nearest = np.minimum(nearest, (x - along * dp) ** 2 + (y - along * dh) ** 2)
    return np.where(inside, 0.0, np.sqrt(nearest))


def _distance(unit: Unit, p: np.ndarray, h: np.ndarray) -> np.ndarray:
    if isinstance(unit, ChpUnit):
        return region_distance(unit, p, h)
    if isinstance(unit, HeatUnit):
        return np.maximum(np.maximum(unit.heat[0] - h, h - unit.heat[1]), abs(p))
    return np.maximum(zone_depth(unit, p), abs(h))


def _or(given: ArrayLike | None, default: float) -> np.ndarray:
    return np.asarray(default if given is None else given, float)
