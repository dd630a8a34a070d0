"""Small array helpers. Reductions keep their axis, so that one value a row broadcasts against the row."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def namespace(*arrays: Any) -> Any:
    """``jax.numpy`` if any of these is on a device, where it should stay, and otherwise ``numpy``."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def total(values: jax.Array) -> jax.Array:
    return jnp.sum(values, axis=-1, keepdims=True)


def largest(values: jax.Array) -> jax.Array:
    return jnp.max(values, axis=-1, keepdims=True)


def log_spaced(low: jax.Array | float, high: jax.Array, count: int) -> jax.Array:
    """For each row of the columns, a geometric sequence from the one to the other."""
    return low * (high / low) ** np.linspace(0, 1, count)[None]


def as_column(values: Any, rows: int) -> Any:
    """One number or one for each row, in one shape, so that both share a compilation."""
    return values.reshape(-1, 1) + np.zeros((rows, 1))


def choose(condition: jax.Array, this: Any, that: Any) -> Any:
    """``jnp.where`` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, that)


def column_sum(values: jax.Array) -> jax.Array:
    """The sum down the first axis, whose length is a multiple of 10.

    XLA would store all the terms before it reduced them. Adding ten slices first makes it store a tenth.
    """
    return reduce(jnp.add, _tenths(values)).sum(0, keepdims=True)


def column_log_sum(factors: jax.Array) -> jax.Array:
    """The ``column_sum`` of the logs, for one log in ten."""
    return jnp.log(reduce(jnp.multiply, _tenths(factors))).sum(0, keepdims=True)


def _tenths(values: jax.Array) -> list[jax.Array]:
    step = len(values) // 10
    return [jax.lax.slice_in_dim(values, start, start + step) for start in range(0, len(values), step)]
