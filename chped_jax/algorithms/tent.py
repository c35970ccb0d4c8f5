"""The tent map, z ← 2z for z ≤ ½ and 2(1 − z) above, as a stream that never runs dry.

Each step shifts one bit out of z. In floating point the map therefore reaches 0 within 54 steps,
and with Sun and Li's guard it cycles through 51 values. Here z is a 64-bit binary fraction and the
bit that is lost is refilled at random: the orbit of a real number whose digits are drawn as needed.
"""

import jax.numpy as jnp
from jax import Array

from .. import random


def advance(orbit: Array, key: Array) -> Array:
    """One step of each orbit. `random.bits` starts them and `random.fraction` reads them."""
    folded = jnp.where(orbit >> 63 == 1, ~orbit, orbit)
    return folded << 1 | random.bits(key, orbit.shape) >> 63
