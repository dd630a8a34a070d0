"""Small array helpers. Reductions keep their axis, so that one value a row broadcasts against the row."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.vectorised import log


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


def materialise(values: Any) -> Any:
    """XLA repeats cheap steps in every loop that needs their result. These it computes once.

    The added axis stops it from writing them over an input, which its older emitters do one value at a time.
    """
    kept = jax.lax.optimization_barrier(jax.tree.map(lambda v: jax.lax.expand_dims(v, [0]), values))
    return jax.tree.map(lambda v: jax.lax.squeeze(v, [0]), kept)


def transposed(values: jax.Array) -> jax.Array:
    """Laid out anew. XLA would otherwise keep the old layout, and step across it at every use."""
    return materialise(values.T.ravel()).reshape(values.shape[::-1])


def column_fold(combine: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """A reduction down the first axis, which is kept. XLA's own would first store all the terms."""
    while len(values) > 1:
        values = materialise(_in_tens(combine, values))
    return values


def _in_tens(combine: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """Fewer rows, each of which combines up to ten."""
    step = max(1, len(values) // 10)
    whole = len(values) // step * step
    folded = reduce(combine, (jax.lax.slice_in_dim(values, start, start + step) for start in range(0, whole, step)))
    return folded if whole == len(values) else jnp.concatenate([materialise(folded), values[whole:]])


def column_sum(values: jax.Array) -> jax.Array:
    return column_fold(jnp.add, values)


def column_cumsum(values: jax.Array) -> jax.Array:
    """Running sums down the first axis. This loop, which works in place, is several times as fast as XLA's own."""

    def add(row: jax.Array, sums: jax.Array) -> jax.Array:
        before, own = (jax.lax.dynamic_slice_in_dim(sums, i, 1, allow_negative_indices=False) for i in (row - 1, row))
        return jax.lax.dynamic_update_slice_in_dim(sums, before + own, row, 0, allow_negative_indices=False)

    return jax.lax.fori_loop(1, len(values), add, values)


def column_log_sum(factors: jax.Array) -> jax.Array:
    """The ``column_sum`` of the logs, for one log in ten."""
    return column_sum(materialise(log(materialise(_in_tens(jnp.multiply, factors)))))
