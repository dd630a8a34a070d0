"""Samples as the fast paths take them, with the observations down the first axis."""

import jax

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.numerics.arrays import column_sum, transposed


def as_columns(data: Observations, n: jax.Array) -> tuple[jax.Array, jax.Array | None, jax.Array, jax.Array]:
    """x with any values of weight 0 brought into range, the weights, their sum, and whether a column can be fitted."""
    if data.weights is None:
        x = transposed(data.x)
        middle = jax.lax.dynamic_slice_in_dim(x, n.astype(int) // 2, 1)
        return x, None, n, (x[:1] > 0) & (x[:1] < middle) & (middle < x[-1:])
    data, valid = mask_invalid(data, 3)
    weights = transposed(data.weights)
    return transposed(data.x), weights, column_sum(weights), valid.T
