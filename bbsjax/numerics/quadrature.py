"""Gauss-Legendre nodes for expectations over abs(T), the standardised distance from the median."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.legendre import leggauss

from bbsjax.numerics.arrays import materialise


@cache
def unit_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = leggauss(size)
    return (nodes + 1) / 2, weights / 2


def graded_rule(low: jax.Array, high: jax.Array, bend: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """Nodes and weights on (low, high), for integrands built from asinh(t / bend).

    Such an integrand turns sharply within ``bend`` of 0. A third of the nodes cover the first twelfth of
    the interval on a sinh scale, which undoes that turn, and the others cover the rest evenly.
    The nodes run along a new first axis.
    """

    def along_first_axis(values: np.ndarray) -> np.ndarray:
        return values.astype(low.dtype).reshape(-1, *[1] * low.ndim)

    inner_width = (high - low)[None] / 12
    bend = jnp.maximum(bend[None], 1e-9 * inner_width)  # a sharper turn holds too little mass to matter
    reach = jnp.arcsinh(inner_width / bend)
    inner, inner_weights = map(along_first_axis, unit_rule(size // 3))
    outer, outer_weights = map(along_first_axis, unit_rule(size - size // 3))
    nodes = [bend * jnp.sinh(reach * inner), inner_width * (1 + 11 * outer)]
    weights = [bend * jnp.cosh(reach * inner) * reach * inner_weights, 11 * inner_width * outer_weights]
    nodes, weights = materialise((nodes, weights))  # XLA cannot vectorise a loop that joins them as it goes
    return materialise((low[None] + jnp.concatenate(nodes), jnp.concatenate(weights)))
