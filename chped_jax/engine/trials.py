"""The results of a run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.arrays import unit_outputs
from ..model.case import Case
from ..model.measure import named_outputs
from .driver import Row
from .job import Job
from .outcome import Outcome

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Best:
    """The cheapest feasible trial or, if none is feasible, the one with the least violation."""

    trial: int
    cost: float
    violation: float
    feasible: bool
    power: dict[str, float]  # by unit name; empty for a `Problem`
    heat: dict[str, float]
    position: np.ndarray | None  # for a `Problem`


@dataclass(frozen=True)
class History:
    """Each trial's best point so far, along the run. Arrays are (trial, record)."""

    iteration: np.ndarray  # (record,); 0 is the first population
    evaluations: np.ndarray
    cost: np.ndarray
    violation: np.ndarray
    state: Any  # what `record` returned, with (trial, record) axes in front; or None


@dataclass(frozen=True, repr=False)
class Trials:
    """What each trial ended with. Arrays have an entry, or a row, per trial."""

    algorithm: str
    constraints: str
    parameters: dict[str, Any]
    units: tuple[str, ...]  # the columns of `power` and `heat`
    trial: np.ndarray
    cost: np.ndarray  # the fuel cost, never a penalised value
    violation: np.ndarray
    feasible: np.ndarray
    evaluations: np.ndarray
    evaluations_to_target: np.ndarray  # NaN where no target was given or reached
    power: np.ndarray
    heat: np.ndarray
    position: np.ndarray | None  # for a `Problem`: (trial, variable)
    history: History | None
    _case: Case | None = field(repr=False)

    def __len__(self) -> int:
        return len(self.trial)

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={value!r}" for name, value in self.summary().items())
        return f"Trials({figures})"

    @property
    def best(self) -> Best:
        i = np.lexsort((self.cost, np.where(self.feasible, 0, self.violation), ~self.feasible))[0]
        outputs = named_outputs(self._case, self.power[i], self.heat[i]) if self._case else ({}, {})
        return Best(
            int(self.trial[i]),
            float(self.cost[i]),
            float(self.violation[i]),
            bool(self.feasible[i]),
            *outputs,
            None if self.position is None else self.position[i],
        )

    def summary(self) -> dict[str, Any]:
        """Counts, and statistics of the feasible trials' costs; NaN where there are too few."""
        costs = self.cost[self.feasible]
        statistics: dict[str, Any] = {
            "min": np.min,
            "mean": np.mean,
            "median": np.median,
            "max": np.max,
        }
        with np.errstate(invalid="ignore"):
            return {
                "algorithm": self.algorithm,
                "constraints": self.constraints,
                "trials": len(self),
                "feasible_trials": len(costs),
                **{
                    name: float(f(costs)) if len(costs) else np.nan
                    for name, f in statistics.items()
                },
                "std": float(costs.std(ddof=1)) if len(costs) > 1 else np.nan,
                "evaluations": float(self.evaluations.mean()),
            }

    def to_frame(self) -> "pd.DataFrame":
        """A row per trial, with outputs as `<unit>_power` and `<unit>_heat`, or `x0`, `x1`..."""
        import pandas as pd

        names = ("trial", "cost", "violation", "feasible", "evaluations")
        columns = {name: getattr(self, name) for name in names}
        for i, unit in enumerate(self._case.units if self._case else ()):
            if unit.kind != "heat":
                columns[f"{unit.name}_power"] = self.power[:, i]
            if unit.kind != "power":
                columns[f"{unit.name}_heat"] = self.heat[:, i]
        if self.position is not None:
            columns |= {f"x{i}": values for i, values in enumerate(self.position.T)}
        return pd.DataFrame(columns)


def gather_trials(job: Job, rows: Row, outcome: Outcome) -> Trials:
    case = job.subject if isinstance(job.subject, Case) else None
    power, heat = (
        unit_outputs(case, outcome.position) if case else np.zeros((2, len(rows.trial), 0))
    )
    cost, violation = outcome.cost[:, -1].copy(), outcome.violation[:, -1].copy()
    along = outcome.evaluations, outcome.cost, outcome.violation, outcome.state
    return Trials(
        algorithm=job.algorithm.name,
        constraints=job.rule.name,
        parameters=job.parameters(),
        units=tuple(unit.name for unit in case.units) if case else (),
        trial=rows.trial,
        cost=cost,
        violation=violation,
        feasible=(violation <= job.tolerance) & ~np.isnan(cost),
        evaluations=outcome.evaluations[:, -1].copy(),
        evaluations_to_target=np.where(outcome.to_target < 0, np.nan, outcome.to_target),
        power=power,
        heat=heat,
        position=None if case else outcome.position,
        history=History(job.stops, *along) if job.history else None,
        _case=case,
    )
