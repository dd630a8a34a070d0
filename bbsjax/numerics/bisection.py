"""The peak of a function, by bisection on the sign of its slope. It is pure JAX."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

_HALVINGS = 52  # one for each bit of a float64's mantissa


def peak_between(slope: Callable[[jax.Array], jax.Array], low: jax.Array, high: jax.Array) -> jax.Array:
    """The last point at which the slope is seen to be positive, given that it is so at ``low`` and not at ``high``."""

    def halve(_: int, bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bracket
        middle = (low + high) / 2
        rises = slope(middle) > 0
        return jnp.where(rises, middle, low), jnp.where(rises, high, middle)

    low, _ = jax.lax.fori_loop(0, _HALVINGS, halve, (low, high))
    return low
