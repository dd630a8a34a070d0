"""Samples as the fast paths take them, with the observations down the first axis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.numerics.arrays import column_sum, transposed

DISTINCT_VALUES = 3  # that a fast path needs in a sample
WIDEST_RATIO = 1e15  # of a sample's largest value to its smallest; beyond it, float32 would overflow


class SampleColumns(NamedTuple):
    """Sorted samples, one in each column."""

    x: jax.Array  # with any values of weight 0 brought into range
    weights: jax.Array | None
    n: jax.Array  # the sum of the weights, or else the number of observations that are not padding
    valid: jax.Array  # whether the sample can be fitted


def as_columns(data: Observations, n: jax.Array) -> SampleColumns:
    """Sorted rows as columns. Without weights, each is padded beyond n with its largest value."""
    if data.weights is None:
        x = transposed(data.x)
        middle = jax.lax.dynamic_slice_in_dim(x, n.astype(int) // 2, 1)
        return SampleColumns(x, None, n, valid=(x[:1] > 0) & (x[:1] < middle) & (middle < x[-1:]))
    data, valid = mask_invalid(data, DISTINCT_VALUES)
    weights = transposed(data.weights)
    return SampleColumns(transposed(data.x), weights, column_sum(weights), valid.T)


def at(values: jax.Array, index: jax.Array) -> jax.Array:
    """For each column, its values at the given places, which must be within bounds."""
    return jnp.take_along_axis(values, index, axis=0, mode="promise_in_bounds")
