"""A plant and its demand, validated and immutable."""

from typing import Annotated, Literal

from pydantic import Field

from ..schema import Record

Pair = tuple[float, float]


class Cost(Record):
    """const + p·P + p2·P² + p3·P³ + h·H + h2·H² + ph·P·H, in $/h."""

    const: float = 0.0
    p: float = 0.0
    p2: float = 0.0
    p3: float = 0.0
    h: float = 0.0
    h2: float = 0.0
    ph: float = 0.0


class Valve(Record):
    """Adds |amplitude · sin(frequency · (min − P))| to a power-only unit's cost."""

    amplitude: float
    frequency: float


class PowerUnit(Record):
    """Makes power only, between `power` = (min, max) MW and outside the open `prohibited` zones."""

    name: str
    kind: Literal["power"] = "power"
    power: Pair
    cost: Cost
    valve: Valve | None = None
    prohibited: tuple[Pair, ...] = ()

    @property
    def intervals(self) -> tuple[Pair, ...]:
        """The closed intervals in which the unit may run, rising. One may be a single point."""
        low, high = self.power
        allowed = []
        for start, end in sorted(self.prohibited):
            if low <= min(start, high):
                allowed.append((low, min(start, high)))
            low = max(low, end)
        return (*allowed, (low, high)) if low <= high else tuple(allowed)


class ChpUnit(Record):
    """Makes both. `region` is a simple polygon's (MW, MWth) corners, or a line's two ends."""

    name: str
    kind: Literal["chp"] = "chp"
    region: tuple[Pair, ...]
    cost: Cost


class HeatUnit(Record):
    """A boiler: makes heat only, between `heat` = (min, max) MWth."""

    name: str
    kind: Literal["heat"] = "heat"
    heat: Pair
    cost: Cost


Unit = Annotated[PowerUnit | ChpUnit | HeatUnit, Field(discriminator="kind")]


class Demand(Record):
    """What the plant must deliver, in MW and MWth."""

    power: float = 0.0
    heat: float = 0.0


class Loss(Record):
    """PᵀBP + B0·P + B00 in MW, over the units that make power, in order. Empty means zero."""

    B: tuple[tuple[float, ...], ...] = ()
    B0: tuple[float, ...] = ()
    B00: float = 0.0


class Case(Record):
    """Units, demand and network losses."""

    units: tuple[Unit, ...]
    demand: Demand
    loss: Loss | None = None
    name: str = "case"
    source: str = ""

    def with_demand(self, power: float | None = None, heat: float | None = None) -> "Case":
        """The same plant under another demand. A value left out stays as it is."""
        demand = Demand(
            power=self.demand.power if power is None else power,
            heat=self.demand.heat if heat is None else heat,
        )
        return self.model_copy(update={"demand": demand})
