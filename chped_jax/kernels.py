"""Array operations over (variable, member) arrays, in the forms that XLA compiles best."""

import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

_RUN = 32  # rows that one triangular product sums


@custom_vmap
def total(rows: Array) -> Array:
    """`rows.sum(0)`."""
    return rows.sum(0)


@total.def_vmap
def _total_of_trials(trials: int, batched: list[bool], rows: Array) -> tuple[Array, bool]:
    # On a CPU a sum swallows the arithmetic that feeds it and runs it one number at a time.
    # A batched product is left alone, and both stay vectorised.
    ones = jnp.ones(rows.shape[:2], rows.dtype)
    return jnp.einsum("tv,tv...->t...", ones, rows, precision="highest"), True


def running_total(rows: Array) -> Array:
    """`rows.cumsum(0)` of a matrix, by triangular products, in time linear in its size."""
    count, members = rows.shape
    if count <= _RUN:
        return jnp.matmul(jnp.tri(count, dtype=rows.dtype), rows, precision="highest")
    runs = jnp.pad(rows, ((0, -count % 16), (0, 0))).reshape(-1, 16, members)
    within = jnp.matmul(jnp.tri(16, dtype=rows.dtype), runs, precision="highest")
    before = running_total(within[:, -1]) - within[:, -1]
    return (within + before[:, None]).reshape(-1, members)[:count]


def take(array: Array, index: Array) -> Array:
    """`array[..., index]`, for indices known to be in range."""
    return array.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@custom_vmap
def anywhere(mask: Array) -> Array:
    """`mask.any()`, over all the trials of a block at once.

    As one answer serves the block, a branch or loop on it stays a real one under `vmap`. Its body
    must leave alone whatever `mask` does not mark, or a trial would depend on its neighbours.
    """
    return mask.any()


@anywhere.def_vmap
def _anywhere_in_trials(trials: int, batched: list[bool], mask: Array) -> tuple[Array, bool]:
    return anywhere(mask), False
