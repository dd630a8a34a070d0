"""Weighted samples as the fast paths take them, with the observations down the first axis."""

import jax

from bbsjax.lifetimes.observations import Observations
from bbsjax.lifetimes.validity import made_harmless
from bbsjax.numerics.arrays import column_sum


def weighted_columns(x: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """x with its values of weight 0 brought into range, the weights, their sum, and whether a column can be fitted."""
    data, valid = made_harmless(Observations(x.T, weights.T), 3)
    return data.x.T, data.weights.T, column_sum(data.weights.T), valid.T
