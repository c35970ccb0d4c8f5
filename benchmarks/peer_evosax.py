"""evosax's PSO on the penalised cost: jitted, scanned over iterations, under `vmap` over trials."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import PSO
from objective import penalised_cost


def swarm_runner(data, trials, members, iterations, device, block=None, threads=1, **tuning):
    """A function that runs all the trials and returns its count of evaluations.

    `tuning` may lend it this library's `abs_sin_pi` and `compiler_options`.
    """
    lower, upper = np.array(data["lower"]), np.array(data["upper"])
    cost = penalised_cost(data, jnp, tuning.get("abs_sin_pi"))
    swarm = PSO(population_size=members, solution=lower)
    params = swarm.default_params

    def step(state, key):
        x, state = swarm.ask(key, state, params)
        x = jnp.clip(x, lower, upper)
        return swarm.tell(key, x, cost(x), state, params)[0], None

    def trial(key):
        first_key, key = jax.random.split(key)
        x = jax.random.uniform(first_key, (members, len(lower)), minval=lower, maxval=upper)
        state = swarm.init(first_key, x, cost(x), params)
        return jax.lax.scan(step, state, jax.random.split(key, iterations))[0].best_fitness

    batched = jax.jit(jax.vmap(trial), compiler_options=tuning.get("compiler_options"))
    blocks = list(jax.random.split(jax.random.key(0), trials).reshape(-1, block or trials))

    def run_block(keys):
        with jax.enable_x64(True), jax.default_device(device):
            return np.asarray(batched(keys))

    def run():
        with ThreadPoolExecutor(threads) as pool:
            costs = np.concatenate(list(pool.map(run_block, blocks)))
        assert costs.dtype == np.float64 and np.isfinite(costs).all()
        return trials * members * (iterations + 1)

    return run
