"""Run an algorithm of your own through the engine, beside differential evolution."""

from typing import NamedTuple

import jax
from pydantic import Field

import chped_jax as cj


class State(NamedTuple):
    members: cj.Members  # positions are (variable, member)


class Jaya(cj.Algorithm):
    """Every member moves towards the best and away from the worst, and stays there if better."""

    repulsion: float = Field(1.0, ge=0)  # a float is traced: a new value compiles nothing

    def init(self, key: jax.Array, space: cj.Space) -> cj.Step:
        members = space.populate(key, self.population)
        return cj.Step(State(members), evaluated=members)

    def step(self, state: State, key: jax.Array, space: cj.Space) -> cj.Step:
        draw_key, evaluate_key = jax.random.split(key)
        x, scores = state.members.position, space.score(state.members)
        best, worst = x[:, scores.argmin(), None], x[:, scores.argmax(), None]
        pull, push = space.uniform_pair(draw_key, self.population)
        moved = x + pull * (best - x) - self.repulsion * push * (worst - x)
        tried = space.evaluate(evaluate_key, moved)  # clips, repairs and costs
        return cj.Step(State(space.better(tried, state.members)), evaluated=tried)


def main(trials: int = 200) -> None:
    for algorithm in (Jaya(repulsion=0.5), cj.DE()):
        print(cj.run("chp4", algorithm, trials=trials, evaluations=5000))


if __name__ == "__main__":
    main()
