"""The dispatches that three papers print, with the costs they claim. Nothing is recomputed."""

import json
from pathlib import Path
from typing import NamedTuple


class Published(NamedTuple):
    """One column of a printed table. `method` may be another author's, quoted by `paper`."""

    paper: str
    table: int
    method: str
    case: str  # the bundled system; for 7 units, the loss variant that the dispatch fits best
    power_demand: float
    heat_demand: float
    power: dict[str, float]
    heat: dict[str, float]
    claimed_cost: float


def published_dispatches() -> tuple[Published, ...]:
    data = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))
    return tuple(Published(**row) for row in data["dispatches"])
