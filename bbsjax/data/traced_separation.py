"""Separation in pure JAX, for a caller's own program. ``separation`` defines it, and says more of it on the host.

Each function takes one sample: its free terms, with a row for each, and which of its units are ``used``.
"""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import TINY, orthogonal

_ZERO = 1e-7  # a length under this share of the length that it came from is rounding error
_FULL_RANK = 1e-5  # a term of which the others leave this share certainly adds to them
_NULL = 1e-13  # an eigenvalue of a projection that stands for 0
_STEPS = 30
_ESCAPED = 12.0  # a margin that has grown in each of those steps is beyond this


def may_be_separated(terms: jax.Array, ways: jax.Array, used: jax.Array) -> jax.Array:
    """Whether the lives that are bounded on both sides may lack full rank."""
    bounded = jnp.where((used & (ways == 0))[None], terms, 0.0)
    left = orthogonal(bounded, used.astype(float), np.ones(len(terms), bool)).left
    return ~(left > _FULL_RANK).all()


def separation_of(terms: jax.Array, ways: jax.Array, used: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A change in the coefficients that leads to the supremum, and which of them diverge. It may be that none does."""
    found = orthogonal(jnp.where(used[None], terms, 0.0), used.astype(float), np.ones(len(terms), bool))
    lengths = _length(found.columns.T)[:, None]
    basis = (found.columns / lengths).T  # a unit in each row, with orthonormal columns
    axes = (found.mixture / lengths).T  # the coefficients that each of those columns stands for

    moves = ways[:, None] * basis @ _null_projection(basis, ways == 0)
    sizes = _length(moves.T)[:, None]
    moves = jnp.where(sizes > _ZERO * _length(basis.T)[:, None], moves / sizes, 0.0)
    far = _towards_separation(moves)
    flat = _null_projection(basis, moves @ far < _ESCAPED)
    direction = flat @ far
    margins = moves @ direction
    is_separated = (margins.max() > _ESCAPED / 2) & (margins.min() > -_ZERO * margins.max())
    diverges = _length(flat @ axes.T) > _ZERO * _length(axes.T)
    return axes @ direction, is_separated & diverges


def _towards_separation(moves: jax.Array) -> jax.Array:
    """Newton's steps on a logistic loss. A margin that can grow for ever gains about 1 in each, and others settle."""

    def loss(direction: jax.Array) -> jax.Array:
        return jax.nn.softplus(-moves @ direction).sum()

    def step(_: int, direction: jax.Array) -> jax.Array:
        curvature = jax.hessian(loss)(direction) + _NULL * jnp.eye(len(direction))
        return direction - jnp.linalg.solve(curvature, jax.grad(loss)(direction))

    return jax.lax.fori_loop(0, _STEPS, step, jnp.zeros(moves.shape[1]))


def _null_projection(basis: jax.Array, held: jax.Array) -> jax.Array:
    """The projection on the directions that move none of the held units."""
    eigenvalues, vectors = jnp.linalg.eigh(basis.T @ jnp.where(held[:, None], basis, 0.0))
    return jnp.where(eigenvalues[None] < _NULL, vectors, 0.0) @ vectors.T


def _length(columns: jax.Array) -> jax.Array:
    return jnp.maximum(jnp.linalg.norm(columns, axis=0), TINY)
