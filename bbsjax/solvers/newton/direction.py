"""Newton's step, made safe where the objective is not concave or is nearly flat."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.solvers.newton.derivatives import Quadratic

LONGEST = 2.0  # step in any coordinate
_FLAT = 1e-13  # a pivot this small beside its diagonal entry is rounding error


class Direction(NamedTuple):
    step: jax.Array
    decrement: jax.Array  # Newton's, squared: near a maximum, twice the gain that is left
    concave: jax.Array


def direction(local: Quadratic) -> Direction:
    """Solve -H step = gradient by an unrolled factorisation L D L', in which pivots are raised as by Gill & Murray.

    A pivot is made positive, and large enough to keep both L and its own part of the step bounded. So the step
    always leads uphill, and a flat direction does not hold up the others. Near a maximum nothing is changed.
    """
    _, gradient, hessian = local
    size, concave = len(gradient), jnp.asarray(True)
    lower: dict[tuple[int, int], jax.Array] = {}
    pivots: list[jax.Array] = []
    slopes: list[jax.Array] = []  # L^-1 gradient
    for j in range(size):
        pivot, *column = (
            -hessian[i][j] - sum(lower[i, m] * lower[j, m] * pivots[m] for m in range(j)) for i in range(j, size)
        )
        slopes.append(gradient[j] - sum(lower[j, m] * slopes[m] for m in range(j)))
        concave &= pivot > _FLAT * jnp.abs(hessian[j][j])
        floors = [jnp.abs(slopes[j]) / LONGEST, _FLAT * jnp.abs(hessian[j][j]) + 1e-100]
        for i, entry in enumerate(column, j + 1):
            floors.append(entry * (entry / (jnp.abs(hessian[i][i]) + jnp.abs(entry) * 1e-8 + 1e-100)))
        pivots.append(reduce(jnp.maximum, floors, jnp.abs(pivot)))
        lower |= {(i, j): entry / pivots[j] for i, entry in enumerate(column, j + 1)}

    step: dict[int, jax.Array] = {}
    for i in reversed(range(size)):
        step[i] = slopes[i] / pivots[i] - sum(lower[m, i] * step[m] for m in range(i + 1, size))
    decrement = sum(slope * (slope / pivot) for slope, pivot in zip(slopes, pivots, strict=True))
    return Direction(jnp.stack([step[i] for i in range(size)]), jnp.asarray(decrement), concave)
