"""Repair's last resort, for a trial that ends with no feasible point.

On the very edge of what a plant can do, all units but one sit on corners, which a search over real
numbers never hits. This tries corners at random and keeps the least violation. It sees no cost.
"""

import jax.numpy as jnp
from jax import Array, lax

from .. import random
from ..kernels import anywhere
from ..model.arrays import Plant
from .repair import Load, repair

TRIES = 64
ROUNDS = 100


def rescue(plant: Plant, load: Load, key: Array, point: Array) -> Array:
    """A feasible dispatch found from `point` (variable, 1), or the least infeasible one met."""

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, point, violation = carry
        vary_key, repair_key = random.split(random.fold(key, turn))
        tries, left = repair(plant, load, repair_key, _vary(plant, vary_key, point))
        best = left.argmin()  # of equals the first, which is the least changed
        keep = (violation > 0) & (left[best] <= violation)
        point = jnp.where(keep, tries[:, best, None], point)
        return turn + 1, point, jnp.where(keep, left[best], violation)

    start = (jnp.int32(0), point, jnp.full((), jnp.inf, point.dtype))
    return lax.while_loop(lambda c: (c[0] < ROUNDS) & anywhere(c[2] > 0), improve, start)[1]


def _vary(plant: Plant, key: Array, point: Array) -> Array:
    """Copies of `point` with from about one to all of its variables drawn anew."""
    shape = (len(point), TRIES)
    change_key, place_key, corner_key = random.split(key, 3)
    chance, kind = random.uniform_pair(change_key, shape)
    place = random.uniform(place_key, shape)
    on_ends = plant.lower + (plant.upper - plant.lower) * jnp.round(place)
    levels = plant.pieces[:, :2].reshape(2 * len(plant.pieces), plant.chp, 1)
    pick = random.integers(corner_key, (1, plant.chp, TRIES), len(levels))
    first = plant.power_only + plant.chp
    corners = on_ends.at[first : first + plant.chp].set(jnp.take_along_axis(levels, pick, 0)[0])
    fresh = jnp.where(kind < 0.6, corners, plant.lower + (plant.upper - plant.lower) * place)
    rate = jnp.geomspace(1 / len(point), 1, TRIES)
    return jnp.clip(jnp.where(chance < rate, fresh, point), plant.lower, plant.upper)
