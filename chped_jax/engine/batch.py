"""Spreads rows of trials over host threads, each of which feeds blocks to a core or a device."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..devices import find_devices, worker_devices
from ..errors import InputError, unknown
from ..model.arrays import plant_arrays
from ..model.problem import Problem
from .blocks import block_runner, block_size
from .driver import Program, Row, Setting
from .job import Job, check_cells
from .outcome import Outcome, judge
from .subjects import Box
from .trials import Trials, gather_trials

_TASK_NUMBERS = 3e7  # variables evaluated between reports of progress: about 0.2 s of one core
_TASK_BLOCKS = 64


def run_batch(
    job: Job,
    trial: ArrayLike,
    *,
    power_demand: ArrayLike | None = None,
    heat_demand: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    target: ArrayLike | None = None,
    device: str | None = None,
    advance: Callable[[int], None] | None = None,
) -> Trials:
    """Run the trials with these numbers. The other arrays give one value for all, or one a row.

    A row's result depends on the seed and its own values alone. `params` are taken as valid.
    """
    rows = make_rows(job, trial, power_demand, heat_demand, params or {}, target)
    devices = worker_devices(find_devices(device))
    program, setting = make_program(job), make_setting(job)
    block = block_size(job, devices[0])
    runner = block_runner(devices[0].platform, program.objective is None)
    idle: SimpleQueue[tuple[jax.Device, Setting]] = SimpleQueue()

    def run_task(span: range) -> Outcome:
        device, placed = worker = idle.get()
        try:
            with jax.enable_x64(True), jax.default_device(device):
                blocks = [
                    jax.device_get(runner(program, placed, _pick(rows, start, block, span.stop)))
                    for start in span[::block]
                ]
                found = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(span)], *blocks)
                own = _pick(rows, span.start, len(span), span.stop)
                return judge(job, placed, own, *found)
        finally:
            idle.put(worker)

    with jax.enable_x64(True):
        for each in devices:
            idle.put((each, jax.device_put(setting, each)))
    _compile(job, setting, devices[0])  # here, so that the threads do not each do it
    outcomes = []
    with _threads(len(devices)) as pool:
        for outcome in pool.map(run_task, _tasks(job, len(rows.trial), block, len(devices))):
            outcomes.append(outcome)
            if advance:
                advance(len(outcome.to_target))
    return gather_trials(job, rows, jax.tree.map(lambda *parts: np.concatenate(parts), *outcomes))


def _compile(job: Job, setting: Setting, device: jax.Device) -> None:
    program, rows = make_program(job), make_rows(job, np.zeros(block_size(job, device), int))
    runner = block_runner(device.platform, program.objective is None)
    with jax.enable_x64(True), jax.default_device(device):
        runner.lower(program, jax.device_put(setting, device), rows).compile()


def make_program(job: Job) -> Program:
    objective = job.subject.objective if isinstance(job.subject, Problem) else None
    return Program(job.algorithm.static(), job.rule.static(), objective, job.record, job.precision)


def make_setting(job: Job) -> Setting:
    subject = job.subject
    return Setting(
        Box(subject.lower[:, None], subject.upper[:, None])
        if isinstance(subject, Problem)
        else plant_arrays(subject),
        np.uint64(job.seed),
        job.stops,
        np.int64(job.evaluations or np.iinfo(np.int64).max),
        np.float64(job.tolerance),
    )


def make_rows(
    job: Job,
    trial: ArrayLike,
    power_demand: ArrayLike | None = None,
    heat_demand: ArrayLike | None = None,
    params: Mapping[str, ArrayLike] | None = None,
    target: ArrayLike | None = None,
) -> Row:
    trial = np.atleast_1d(np.asarray(trial, np.int64))
    check_cells(len(trial), "trials", job.variables, "variables", limits.RESULT_CELLS)
    check_cells(len(trial), "trials", job.history, "history records", limits.RESULT_CELLS)
    numbers: dict[str, Any] = job.algorithm.numeric() | job.rule.numeric()
    for name in params or {}:
        if name not in numbers:
            raise InputError(unknown("numeric parameter", name, numbers))

    def column(value: Any, default: float = np.nan) -> np.ndarray:
        return np.broadcast_to(np.asarray(default if value is None else value, float), trial.shape)

    usual = (0.0, 0.0)
    if not isinstance(job.subject, Problem):
        usual = job.subject.demand.power, job.subject.demand.heat
    return Row(
        trial,
        np.stack([column(power_demand, usual[0]), column(heat_demand, usual[1])], 1),
        column(target),
        {name: column(value) for name, value in (numbers | dict(params or {})).items()},
    )


def _pick(rows: Row, start: int, count: int, stop: int) -> Row:
    """`count` rows from `start`, made up with copies of the last one before `stop`."""
    index = np.minimum(np.arange(start, start + count), stop - 1)
    return jax.tree.map(lambda column: column[index], rows)


def _tasks(job: Job, rows: int, block: int, workers: int) -> Iterator[range]:
    """Runs of whole blocks, which shorten towards the end so that the workers finish together."""
    numbers = block * job.variables * job.algorithm.step_evaluations() * (job.iterations + 1)
    longest, start = min(_TASK_BLOCKS, _TASK_NUMBERS // numbers), 0
    while start < rows:
        blocks = int(max(1, min(longest, (rows - start) // (2 * workers * block))))
        yield range(start, min(start + blocks * block, rows))
        start += blocks * block


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that drops its waiting tasks on an error or Ctrl-C."""
    pool = ThreadPoolExecutor(count, "chped")
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
