"""Orthogonal columns that span one predictor's free terms, for many samples at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.covariates.orthogonal import COLLINEAR, TINY, orthogonal
from bbsjax.numerics.arrays import combination, materialise

_STILL = 0.01  # a coefficient that moves the predictor by a smaller share of the fastest one is not heading anywhere


class Basis(NamedTuple):
    """The terms are taken last first, which turns an intercept and a category's terms into one column for each level.

    So a level's own maximum, or its own limit, lies along one coordinate. Such a column is 0 or 1, and the others are
    scaled to be of that size where they are large. A fixed term's column is 0.
    """

    mixture: jax.Array  # (terms, terms, samples): the columns are mixture @ terms
    loadings: jax.Array  # and the free terms are loadings @ columns
    extent: jax.Array  # each term's root mean square
    level: jax.Array  # the coordinates that come closest to adding 1 to the predictor of every unit

    def coefficients(self, coordinates: jax.Array) -> jax.Array:
        return (coordinates[:, None] * self.mixture).sum(0)

    def coordinates(self, coefficients: jax.Array) -> jax.Array:
        return (coefficients[:, None] * self.loadings).sum(0)

    def heading(self, direction: jax.Array) -> jax.Array:
        """For each coefficient 1 or -1 if it grows or falls without bound along this direction, and otherwise 0."""
        move = self.coefficients(direction) * self.extent
        return jnp.where(jnp.abs(move) > _STILL * jnp.abs(move).max(0, keepdims=True), jnp.sign(move), 0.0)


class Span(NamedTuple):
    """A basis with its columns, which are orthogonal under some weights."""

    basis: Basis
    columns: jax.Array  # (terms, samples, n)
    projector: jax.Array  # the same shape: its products with some values are their least-squares coordinates
    collinear: jax.Array  # for each sample, whether some free term adds nothing to the others

    @classmethod
    def of(cls, terms: jax.Array, free: jax.Array, weights: jax.Array, counts: jax.Array) -> "Span":
        """The columns' sizes are taken under the counts, so that they do not depend on the weights."""
        found = orthogonal(terms[::-1], weights, free[::-1])
        share = (counts / counts.sum(-1, keepdims=True))[None]
        columns = found.columns[::-1]
        extent = _Size.of(terms, share).root_mean_square
        size = _Size.of(columns, share)
        adds_nothing = size.root_mean_square <= COLLINEAR * extent

        used = free & ~adds_nothing
        height = jnp.where(used, size.height, 0.0)
        inverse = jnp.where(used, 1 / size.height, 0.0)
        columns = materialise(columns * inverse[..., None])
        squares = (weights[None] * columns**2).sum(-1)
        is_seen = squares > COLLINEAR**2 * weights.sum(-1)[None]
        projector = weights[None] * columns * jnp.where(is_seen, 1 / squares, 0.0)[..., None]
        basis = Basis(
            mixture=found.mixture[::-1, ::-1] * inverse[:, None],
            loadings=jnp.where(free[:, None], found.loadings[::-1, ::-1] * height[None], 0.0),
            extent=extent,
            level=projector.sum(-1),
        )
        return cls(basis, columns, projector, (free & adds_nothing).any(0, keepdims=True))

    def coordinates_of(self, values: jax.Array) -> jax.Array:
        """Those of the least-squares fit to a value for each unit."""
        return (self.projector * values[None]).sum(-1)

    def fitted(self, values: jax.Array) -> jax.Array:
        return combination(self.coordinates_of(values)[..., None], self.columns)


class _Size(NamedTuple):
    """Two measures of each column's size."""

    root_mean_square: jax.Array
    height: jax.Array  # the same with each value weighted by its own square, which is 1 for a column of 0 and 1

    @classmethod
    def of(cls, columns: jax.Array, share: jax.Array) -> "_Size":
        unit = jnp.maximum(jnp.abs(columns).max(-1), TINY)  # so that no power overflows
        squares = (columns * (1 / unit)[..., None]) ** 2
        second = (share * squares).sum(-1)
        fourth = (share * squares**2).sum(-1)
        return cls(unit * jnp.sqrt(second), unit * jnp.sqrt(fourth / second))
