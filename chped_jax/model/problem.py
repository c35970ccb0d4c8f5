"""A plain function on a box, for trying the algorithms on something other than a plant."""

from collections.abc import Callable

import jax
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


class Problem:
    """Minimise `objective`, a JAX function from one point (a vector) to a number.

    `lower` and `upper` bound each variable; one of them may be a number that serves for all.
    """

    def __init__(
        self, objective: Callable[[jax.Array], jax.Array], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        try:
            low, high = np.array(np.broadcast_arrays(*np.atleast_1d(lower, upper)), float)
        except (TypeError, ValueError):
            raise InputError("Problem: lower and upper must be numbers, as many of each.") from None
        if low.ndim != 1 or not low.size or not np.isfinite(high - low).all():
            raise InputError("Problem: lower and upper must be flat lists of finite numbers.")
        if (low > high).any():
            i = (low > high).argmax()
            raise InputError(f"Problem: variable {i}: lower {low[i]:g} is above upper {high[i]:g}.")
        if not callable(objective):
            raise InputError("Problem: the objective must be a function.")
        try:
            with jax.enable_x64(True):
                # JAX keeps a weak reference, which not every callable allows.
                value = jax.eval_shape(lambda x: objective(x), low)
        except jax.errors.JAXTypeError as error:
            advice = "use jax.numpy, and jnp.where in place of if"
            raise InputError(f"Problem: JAX cannot trace the objective: {advice}.") from error
        if getattr(value, "shape", None) not in ((), (1,)):
            raise InputError("Problem: the objective must take one point and return one number.")
        self.objective, self.lower, self.upper = objective, low, high
