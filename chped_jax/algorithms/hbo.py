"""The heap-based optimizer (Askari, Saeed, Younas 2020), as Nguyen et al. apply it.

The members form a min-heap. Each x but the root has its parent B, and a colleague S drawn from the
others on its level (the parent, if it is alone there). Per coordinate, with p = U and λ = 2U − 1:

    x                   if p < p₁ = 1 − t/T
    B + γλ·|B − x|      else if p < p₂ = p₁ + (1 − p₁)/2
    S + γλ·|S − x|      else if S ranks better than x
    x + γλ·|S − x|      otherwise

γ = |2 − (t mod P)/(P/4)| with the period P = T / max(1, ⌊T/25⌋). A new point is kept if better.

Departures from the paper:
- All members move at once, and the heap is then restored by swaps between parents and children.
- The authors' program adds 1 to t mod P. This follows their equation.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field

from .. import random
from ..constraints.members import Members
from ..kernels import anywhere, stored, take
from .base import Algorithm, Space, Step, population_field


class Heap(NamedTuple):
    members: Members
    heap: Array  # the member in each place; place i's parent is place (i − 1) // degree


class HBO(Algorithm):
    """Heap-based optimizer: members learn from their parent and a colleague in a heap."""

    default_iterations = 150
    population: int = population_field(40, 2, "members of the heap")
    degree: int = Field(3, ge=2, le=64, description="children of each member")
    cycle: float = Field(25.0, ge=1, description="iterations in a period of γ, about")

    def step_evaluations(self) -> int:
        return self.population - 1

    def init(self, key: Array, space: Space) -> Step:
        members = space.populate(key, self.population)
        places = jnp.arange(self.population, dtype=jnp.int32)
        return Step(Heap(members, self.heapify(places, space.score(members))), members)

    def step(self, state: Heap, key: Array, space: Space) -> Step:
        colleague_key, draw_key, evaluate_key = random.split(key, 3)
        (members, heap), scores = state, space.score(state.members)
        guides = take(heap, jnp.stack([self.parents(), self.colleagues(colleague_key)]))
        parent, colleague = jnp.zeros_like(guides).at[:, heap].set(guides)  # by member
        x = members.position
        boss, peer = take(x, parent), take(x, colleague)

        chance, spread = space.uniform_pair(draw_key, self.population)
        follows_boss = chance < 1 - space.progress / 2
        guide = jnp.where(follows_boss, boss, peer)
        centre = jnp.where(follows_boss | (take(scores, colleague) < scores), guide, x)
        moved = centre + self.gamma(space) * (2 * spread - 1) * abs(guide - x)
        tried = space.evaluate(evaluate_key, jnp.where(chance < 1 - space.progress, x, moved))
        # Carrying the root along and voiding its try is quicker than cutting it off the arrays.
        root = jnp.arange(self.population) == heap[0]
        tried = tried._replace(cost=jnp.where(root, jnp.nan, tried.cost))

        members = space.better(tried, members)
        heap = self.heapify(heap, space.score(members))
        return Step(Heap(members, heap), tried, self.population - 1)

    def gamma(self, space: Space) -> Array:
        periods = jnp.maximum(1, jnp.floor(space.iterations / self.cycle)).astype(int)
        phase = space.iteration * periods % space.iterations / space.iterations
        return abs(2 - 4 * phase).astype(space.dtype)

    def colleagues(self, key: Array) -> Array:
        """For each place, another on its level, or its parent if there is none."""
        own, levels = np.arange(self.population, dtype=np.int32), self.levels()
        first = np.searchsorted(levels, levels).astype(np.int32)
        others = np.bincount(levels)[levels] - 1
        pick = first + random.integers(key, own.shape, others)
        return jnp.where(others > 0, pick + (pick >= own), self.parents())

    def parents(self) -> np.ndarray:
        """Each place's parent. The root is its own."""
        return np.maximum(np.arange(self.population, dtype=np.int32) - 1, 0) // self.degree

    def levels(self) -> np.ndarray:
        level = np.zeros(self.population, int)
        for i in range(1, self.population):
            level[i] = level[(i - 1) // self.degree] + 1
        return level

    def heapify(self, heap: Array, scores: Array) -> Array:
        """Parents swap places with their best child until none is better."""
        # The last family is filled up with places that rank last, so that slices replace gathers.
        parents = -(-(self.population - 1) // self.degree)
        spare, levels = 1 + parents * self.degree - self.population, self.levels()[:parents]

        def children(places: Array) -> Array:
            return places[1:].reshape(parents, self.degree)

        def swap(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            turn, marks, heap = carry
            best, least = jnp.full(parents, -1, jnp.int32), marks[:parents]
            for k, mark in enumerate(children(marks).T):
                best, least = jnp.where(mark < least, k, best), jnp.minimum(mark, least)
            # Even and odd levels take turns, so that no member is in two swaps.
            best = stored(jnp.where(levels % 2 == turn % 2, best, -1))
            rises = best[:, None] == np.arange(self.degree)

            def swapped(places: Array) -> Array:
                sunk = jnp.where(rises, places[:parents, None], children(places))
                new = jnp.concatenate([places[:1], sunk.ravel()])
                top = new[:parents]
                for k, child in enumerate(children(places).T):
                    top = jnp.where(best == k, child, top)
                return jnp.concatenate([top, new[parents:]])

            return turn + 1, swapped(marks), swapped(heap)

        marks = jnp.pad(take(scores, heap), (0, spare), constant_values=jnp.inf)
        return lax.while_loop(
            lambda carry: anywhere(children(carry[1]) < carry[1][:parents, None]),
            swap,
            (jnp.int32(0), marks, jnp.pad(heap, (0, spare))),
        )[2][: self.population]
