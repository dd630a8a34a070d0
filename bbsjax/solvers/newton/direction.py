"""Newton's step, made safe where the objective is not concave or is nearly flat."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import short_fold
from bbsjax.solvers.newton.derivatives import Quadratic

LONGEST = 2.0  # step in any coordinate
_FLAT = 1e-13  # a pivot this small beside its diagonal entry is rounding error
_TINY = 1e-100  # the least pivot


class Direction(NamedTuple):
    step: jax.Array
    decrement: jax.Array  # Newton's, squared: near a maximum, twice the gain that is left
    concave: jax.Array


def direction(local: Quadratic) -> Direction:
    """Solve -H step = gradient by Gauss-Jordan elimination, in which pivots are raised as by Gill & Murray.

    A pivot is made positive, and large enough to keep both the later rows and its own part of the step bounded. So
    the step always leads uphill, and a flat direction does not hold up the others. Near a maximum nothing is changed.
    """
    size = len(local.gradient)
    diagonal = jnp.abs(local.diagonal)
    index = jnp.arange(size)[:, None]

    def eliminate(
        j: jax.Array, state: tuple[jax.Array, jax.Array, jax.Array]
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        rows, decrement, concave = state
        row = jax.lax.dynamic_index_in_dim(rows, j, keepdims=False)
        column = jax.lax.dynamic_index_in_dim(rows, j, axis=1, keepdims=False)
        given = jax.lax.dynamic_index_in_dim(column, j)
        slope = row[-1:]
        rounding = _FLAT * jax.lax.dynamic_index_in_dim(diagonal, j)

        for_later_rows = column * (column / (diagonal + 1e-8 * jnp.abs(column) + _TINY))
        floor = short_fold(jax.lax.max, jnp.where(index > j, for_later_rows, 0.0))
        floor = jnp.maximum(floor, jnp.maximum(jnp.abs(slope) / LONGEST, rounding + _TINY))
        scaled = row / jnp.maximum(jnp.abs(given), floor)

        rows = jnp.where((index == j)[:, None], scaled[None], rows - column[:, None] * scaled[None])
        return rows, decrement + slope * scaled[-1:], concave & (given > rounding)

    augmented = jnp.concatenate([-local.hessian, local.gradient[:, None]], axis=1)
    first = augmented, jnp.zeros_like(local.value), jnp.ones_like(local.value, bool)
    rows, decrement, concave = jax.lax.fori_loop(0, size, eliminate, first)
    return Direction(rows[:, -1], decrement, concave)
