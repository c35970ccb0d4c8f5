"""The prices of power and heat that give the highest lower bound, by column generation.

At any prices the units' own choices give a bound, and a column: a dispatch with its cost and its
two imbalances. A simplex method keeps three columns whose mixture is balanced, and the plane
through their costs gives the next prices. Until real columns can balance, artificial ones buy the
shortfall, at a premium that grows until they leave or the bound shows that they never will.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .plant import Arrays

_GROWTH = 3.0
_PERIOD = 4  # steps between tries of a secant step


class Response(NamedTuple):
    """What the units do at some prices. The last axis is over nodes, here and below."""

    bound: Array
    rounding: Array  # the most by which floating point can have raised the bound
    excess: Array  # (P or H): made beyond the demand
    outputs: Array  # (P or H, unit)
    minima: Array  # (unit)


class Ascent(NamedTuple):
    """The best prices so far, and the simplex's three columns."""

    bound: Array  # with rounding taken off
    prices: Array
    minima: Array
    slack: Array  # by how much other prices might raise the bound; infinite until balanced
    done: Array
    trial: Array  # the prices to try next
    level: Array  # the first bound, from which the columns' costs are counted
    columns: Array  # (column, [P excess, H excess, is it real?, cost])
    sources: Array  # (column, P or H): the prices that gave each column
    outputs: Array  # (column, P or H, unit)
    secant: Array  # is `trial` a secant step?
    steps: Array


def ascend(
    plant: Arrays,
    respond: Callable[[Array], Response],
    start: Array,
    cutoff: Array,
    precision: Array,
    doubt: Array,
    steps: Array,
) -> Ascent:
    """Raise each node's bound until it is within `precision` of its best, or passes `cutoff`."""
    worth = (plant.price * plant.size).sum()  # makes the simplex's numbers independent of scale
    scale = plant.price / worth
    negligible = plant.tolerance * scale.min() / 2

    def step(old: Ascent) -> Ascent:
        seen = respond(old.trial)
        first = old.steps == 0
        level = jnp.where(first, seen.bound, old.level)
        cost = (seen.bound - level + ((old.trial - start) * seen.excess).sum(0)) / worth
        excess = jnp.where(jnp.abs(seen.excess) > plant.tolerance / 4, seen.excess * scale, 0.0)
        column = jnp.concatenate([excess, jnp.ones_like(cost)[None], cost[None]])
        enters = jnp.where(first, True, _leaving(old.columns, column)) & ~old.done
        columns = jnp.where(
            enters[:, None], jnp.where(first, _opening(column, doubt), column), old.columns
        )
        inverse = _inverse(columns)
        weights = inverse[:, 2]
        bought = (columns[:, 2] == 0) & (weights > negligible)
        costs = jnp.where(bought & ~first & ~old.done, _GROWTH * columns[:, 3], columns[:, 3])
        plane = (costs[:, None] * inverse).sum(0)
        better = (seen.bound - seen.rounding > old.bound) & ~old.done
        bound = jnp.where(better, seen.bound - seen.rounding, old.bound)
        slack = jnp.where(bought.any(0), jnp.inf, level + plane[2] * worth - bound)
        sources = jnp.where(enters[:, None], old.trial, old.sources)
        # Where the response is linear in the prices, the same mixture of prices balances exactly.
        secant = jnp.where(old.secant, slack < old.slack / 4, old.steps % _PERIOD == 0)
        secant &= jnp.isfinite(slack)
        trial = jnp.where(
            secant, (weights[:, None] * sources).sum(0), start + plane[:2] * plant.price
        )
        settled = slack <= precision + 2 * seen.rounding
        return Ascent(
            bound=bound,
            prices=jnp.where(better, old.trial, old.prices),
            minima=jnp.where(better, seen.minima, old.minima),
            slack=slack,
            done=old.done | (bound >= cutoff) | settled | ~jnp.isfinite(trial).all(0),
            trial=trial,
            level=level,
            columns=columns.at[:, 3].set(costs),
            sources=sources,
            secant=secant,
            outputs=jnp.where(enters[:, None, None], seen.outputs, old.outputs),
            steps=old.steps + 1,
        )

    return lax.while_loop(
        lambda s: (s.steps < steps) & ~s.done.all(), step, unstarted(plant, start)
    )


def unstarted(plant: Arrays, start: Array) -> Ascent:
    units, nodes = len(plant.solid), start.shape[-1]
    zero = jnp.zeros(nodes)
    return Ascent(
        bound=zero - jnp.inf,
        prices=start,
        minima=jnp.zeros((units, nodes)),
        slack=zero,
        done=zero > 0,
        trial=start,
        level=zero,
        columns=jnp.zeros((3, 4, nodes)),
        sources=jnp.zeros((3, 2, nodes)),
        secant=zero > 0,
        outputs=jnp.zeros((3, 2, units, nodes)),
        steps=jnp.int32(0),
    )


def mixture(columns: Array) -> Array:
    """The real columns' weights, which sum to 1."""
    inverse = _inverse(columns)
    weights = inverse[:, 2]
    # Cramer's rule loses digits on a thin triangle; one refinement wins them back.
    residual = (weights[:, None] * columns[:, :3]).sum(0) - jnp.array([0.0, 0.0, 1.0])[:, None]
    weights = jnp.maximum(weights - (inverse * residual).sum(1), 0.0) * columns[:, 2]
    return weights / weights.sum(0)


def _opening(column: Array, premium: Array) -> Array:
    """The first real column, and the artificial ones that cancel its excesses."""
    sign = jnp.where(column[:2] > 0, -1.0, 1.0)
    zero = jnp.zeros_like(column[0])
    power = jnp.stack([sign[0], zero, zero, premium])
    return jnp.stack([column, power, jnp.stack([zero, sign[1], zero, premium])])


def _inverse(columns: Array) -> Array:
    """Row j gives the weight of column j in any vector."""
    basis = columns[:, :3]
    cofactors = jnp.cross(jnp.roll(basis, -1, 0), jnp.roll(basis, -2, 0), axis=1)
    return cofactors / (cofactors[0] * basis[0]).sum(0)


def _leaving(columns: Array, column: Array) -> Array:
    """The ratio test: a mask of the column that makes way, empty if the new one is no cheaper."""
    inverse = _inverse(columns)
    direction = (inverse * column[:3]).sum(1)
    usable = direction > jnp.where(columns[:, 2] > 0, 1e-10, 1e-14)
    ratio = jnp.where(usable, (jnp.maximum(inverse[:, 2], 0.0) + 1e-30) / direction, jnp.inf)
    cheaper = column[3] < (direction * columns[:, 3]).sum(0)
    return jax.nn.one_hot(ratio.argmin(0), 3, axis=0, dtype=bool) & usable & cheaper
