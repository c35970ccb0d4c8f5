"""The last digits of a dispatch, and its marginal prices.

In a small box about a dispatch the relaxation is as good as exact, so solving it finely moves the
dispatch to its local optimum, and its prices are the slopes of the cost there.
"""

import numpy as np

from .kernels import Relaxer
from .relax import Nodes
from .tree import Best

_LOSS_PASSES = 40


def polish(relaxer: Relaxer, best: Best) -> None:
    """Refine every row that has a dispatch."""
    rows = np.flatnonzero(np.isfinite(best.cost))
    if relaxer.plant.arrays.network is not None:
        _descend(relaxer, best, rows)
    inexact = _refine(relaxer, best, rows, 1e-2)
    _refine(relaxer, best, inexact, 1e-5)
    _price_extremes(relaxer, best, rows)


def _price_extremes(relaxer: Relaxer, best: Best, rows: np.ndarray) -> None:
    """At the least or most a plant can make, no heat for one, take the slope that points inward."""
    plant, demand, tolerance = best.plant, best.demand[rows], best.plant.arrays.tolerance
    (least, most), ranges = plant.box.sum(2), plant.box[1] - plant.box[0]
    inward = 1.0 * (demand <= least + tolerance) - (demand >= most - tolerance)
    rows, inward = rows[inward.any(1)], inward[inward.any(1)]
    if not len(rows):
        return
    outputs, ones, step = (
        best.outputs[rows],
        np.ones(len(rows)),
        1e-6 * np.median(ranges[ranges > 0]),
    )
    box = np.clip(np.stack([outputs - 30 * step, outputs + 30 * step], 1), *plant.box)
    start = box, outputs[:, 0], best.prices[rows], best.demand[rows] + step * inward
    found = relaxer(Nodes(*start, cutoff=best.ceiling[rows], precision=0 * ones, doubt=ones))
    priced = np.isfinite(found.slack)
    best.prices[rows[priced]] = found.prices[priced]


def _descend(relaxer: Relaxer, best: Best, rows: np.ndarray) -> None:
    """Follow the loss downhill: with its curvature over-estimated, no step can overshoot."""
    cautious = relaxer.cautious()
    for _ in range(_LOSS_PASSES):
        before = best.cost[rows]
        _refine(cautious, best, rows, 0.05)
        rows = rows[before - best.cost[rows] > best.resolution()[rows] / 50]


def _refine(relaxer: Relaxer, best: Best, rows: np.ndarray, radius: float) -> np.ndarray:
    """Solve within `radius` times each unit's range, and return the rows that were not exact."""
    if not len(rows):
        return rows
    plant, outputs, ones = best.plant, best.outputs[rows], np.ones(len(rows))
    free = plant.convex & (plant.arrays.network is None)
    low, high = best.box[rows, :1], best.box[rows, 1:]
    reach = np.where(free, np.inf, radius * (high - low).max(2))
    box = np.clip(np.stack([outputs - reach, outputs + reach], 1), low, high)
    start = box, outputs[:, 0], best.prices[rows], best.demand[rows]
    found = relaxer(Nodes(*start, cutoff=best.ceiling[rows], precision=0 * ones, doubt=1e-3 * ones))
    rounding = best.finest[rows] / 10
    better = np.flatnonzero(found.cost <= best.cost[rows] + rounding)
    best.keep(rows[better], found, better)
    priced = np.isfinite(found.slack)
    best.prices[rows[priced]] = found.prices[priced]
    held = ((abs(found.outputs - outputs) > 0.99 * reach) & (reach > 0)).any((1, 2))
    return rows[held | ~(found.cost - found.bound <= rounding)]
