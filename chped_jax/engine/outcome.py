"""Turns the points that trials found into the figures that are reported.

A dispatch is measured afresh in float64 by `model.measure`, whatever the search believed of it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .. import random
from ..constraints.repair import Load
from ..constraints.rescue import rescue
from ..constraints.rules import Repair
from ..model.arrays import unit_outputs
from ..model.case import Case
from ..model.measure import measure
from .driver import Record, Row, Setting
from .job import Job

_RESCUE_BLOCK = 4


class Outcome(NamedTuple):
    """The first axis runs over trials. The last of cost, violation and evaluations, over stops."""

    position: np.ndarray  # the result, (trial, variable)
    cost: np.ndarray
    violation: np.ndarray
    evaluations: np.ndarray
    to_target: np.ndarray
    state: Any


def judge(job: Job, setting: Setting, rows: Row, records: Record, to_target: Any) -> Outcome:
    points = np.array(records.best.position).swapaxes(1, 2)
    if isinstance(job.subject, Case):
        cost, violation = _measure(job.subject, points, rows.demand)
        failed = np.flatnonzero(~(violation[:, -1] <= job.tolerance))
        if len(failed) and (isinstance(job.rule, Repair) or job.precision == 32):
            points[failed, -1] = _rescued(setting, rows, failed, points[:, -1])
            again = _measure(job.subject, points[failed, -1:], rows.demand[failed])
            cost[failed, -1:], violation[failed, -1:] = again
    else:
        cost, violation = np.asarray(records.best.cost), np.asarray(records.best.violation, float)
    evaluations = np.asarray(records.evaluations)
    return Outcome(points[:, -1].copy(), cost, violation, evaluations, to_target, records.state)


def _measure(case: Case, points: np.ndarray, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    measured = measure(case, *unit_outputs(case, points), demand[:, :1], demand[:, 1:])
    return measured.cost, measured.violation


def _rescued(setting: Setting, rows: Row, failed: np.ndarray, points: np.ndarray) -> np.ndarray:
    blocks = np.pad(failed, (0, -len(failed) % _RESCUE_BLOCK), "edge").reshape(-1, _RESCUE_BLOCK)
    shared = setting.data, setting.seed, setting.tolerance
    found = [rescue_block(*shared, rows.trial[i], rows.demand[i], points[i]) for i in blocks]
    return np.concatenate(found)[: len(failed)]


@jax.jit
def rescue_block(plant: Any, seed: Array, tolerance: Array, *rows: Array) -> Array:
    def one(trial: Array, demand: Array, point: Array) -> Array:
        key = random.fold(random.trial_key(seed, trial), -1)
        return rescue(plant, Load(demand[0], demand[1], tolerance / 2), key, point[:, None])[:, 0]

    return jax.vmap(one)(*rows)
