"""One sample of a regression as the solvers take it: with orthogonal terms, and less its least-squares fit."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import COLLINEAR, SLIGHT, orthogonal
from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

_EXACT_FIT = 1e-11  # of the logs


class Basis(NamedTuple):
    """Columns with a mean square of 1, but 0 for a fixed term. A coordinate is the coefficient of one of them."""

    origin: jax.Array  # the terms' coefficients where the coordinates are 0
    mixture: jax.Array
    loadings: jax.Array
    level: jax.Array  # the coordinates that come closest to adding 1 to every log scale
    extent: jax.Array  # each term's root mean square
    open: jax.Array  # whether some coordinate moves only censored rows, so that it may have no finite maximum

    @classmethod
    def of(cls, data: Observations, free: jax.Array, origin: jax.Array) -> tuple["Basis", jax.Array]:
        """With its columns. They are orthogonal among the lives that are bounded on both sides, so that a supremum
        at infinity, as for a category with no failures, lies along one coordinate.
        """
        terms, share = jnp.stack(data.covariates or ()), data.weights / data.weights.sum()
        bounded = data.failed & (data.part("lower") > data.part("entry"))
        given, weights = jnp.concatenate([terms, jnp.ones_like(terms[:1])]), share * jnp.where(bounded, 1, SLIGHT)
        columns, mixture, loadings, _ = orthogonal(given, weights, free)

        def size(columns: jax.Array, share: jax.Array) -> jax.Array:
            unit = jnp.maximum(jnp.abs(columns).max(1, keepdims=True), 1e-300)
            return unit[:, 0] * jnp.sqrt((share[None] * (columns / unit) ** 2).sum(1))

        sizes = size(columns[:-1], share)
        inverse, sizes = jnp.where(free, 1 / sizes, 0.0)[:, None], jnp.where(free, sizes, 0.0)
        columns, loadings = columns[:-1] * inverse, loadings[:, :-1] * sizes[None]
        is_open = (free & (size(columns, share * bounded) < 1e-6)).any()
        mixture = mixture[:-1, :-1] * inverse
        return cls(origin, mixture, loadings[:-1] * free[:, None], loadings[-1], size(terms, share), is_open), columns

    def coefficients(self, coordinates: jax.Array) -> jax.Array:
        return self.origin + (coordinates[:, None] * self.mixture).sum(0)

    def coordinates(self, coefficients: jax.Array) -> jax.Array:
        return ((coefficients - self.origin)[:, None] * self.loadings).sum(0)

    def heading(self, of_coordinates: jax.Array) -> jax.Array:
        """For each coefficient 1 or -1 if it grows or falls without bound in this direction, and otherwise 0."""
        move = (of_coordinates[:, None] * self.mixture).sum(0) * self.extent
        return jnp.where(jnp.abs(move) > 1e-4, jnp.sign(move), 0.0)


class LeastSquares(NamedTuple):
    """Of the logs, on the free terms."""

    coefficients: Values
    residuals: Values
    collinear: Values  # for each term
    exact: Values  # whether it leaves no failure a residual

    @classmethod
    def of(cls, data: Observations, fixed: Values) -> "LeastSquares":
        """For NumPy or JAX. ``fixed`` is NaN where a coefficient is free."""
        xp = namespace(data.x, fixed)
        terms, free, held = xp.stack(data.covariates), xp.isnan(fixed), xp.where(xp.isnan(fixed), 0.0, fixed)
        logs = xp.log(data.middle) - (held[:, None] * terms).sum(0)
        given = xp.concatenate([terms, logs[None]])
        columns, mixture, _, left = orthogonal(given, say_of(data), free)
        among_failures = columns if data.uncensored else orthogonal(given, data.counts * data.failed, free).columns
        exact = ~(data.failed & (~data.exact | (xp.abs(among_failures[-1]) > _EXACT_FIT))).any()
        return cls(held - mixture[-1, :-1], columns[-1], free & (left[:-1] < COLLINEAR), exact)


def say_of(data: Observations) -> Values:
    """Weights for a rough fit along the last axis. The failures say most, but a law must reach the survivors too."""
    xp, counts = namespace(data.x), data.counts
    failures = (counts * data.failed).sum(-1, keepdims=True) / counts.sum(-1, keepdims=True)
    return counts * xp.where(data.failed, 1, failures)


def standardised(data: Observations, fixed: jax.Array, needed: jax.Array) -> tuple[Observations, Basis, jax.Array]:
    """Also whether it can be fitted, by a model that needs this many distinct failures without covariates."""
    data = data.in_units(jnp.ones(()))
    fit = LeastSquares.of(data, fixed)
    basis, columns = Basis.of(data, jnp.isnan(fixed), fit.coefficients)
    valid = ~fit.collinear.any() & ~too_close(data, fit, jnp.isnan(fixed).sum(), needed)
    scale = data.middle * jnp.exp(-fit.residuals)
    return replace(data.in_units(scale), covariates=tuple(columns)), basis, valid


def too_close(data: Observations, fit: LeastSquares, free: Values, needed: Values) -> Values:
    """Whether the terms could fit the failures so closely that the likelihood has no bound."""
    return (needed > 1) & (fit.exact | (np.sum(data.failed) < free + needed - 1))
