"""One sample of a regression as the solvers take it: with orthogonal terms, and less its least-squares fit."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import COLLINEAR, SLIGHT, TINY, orthogonal
from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

_EXACT_FIT = 1e-11  # a smaller residual of a log life is rounding error
_UNSEEN = 1e-6  # a column with a smaller root mean square among the bounded lives does not move them
_STILL = 1e-4  # a coefficient that moves the log scales by less, in a unit step, is not heading anywhere


class Basis(NamedTuple):
    """Orthogonal columns that span the free terms. A *coordinate* is the coefficient of one of these columns.

    Each column has a mean square of 1, except that a fixed term's is 0.
    """

    origin: jax.Array  # the terms' coefficients where the coordinates are 0
    mixture: jax.Array  # the columns are mixture @ terms
    loadings: jax.Array  # the free terms are loadings @ columns
    level: jax.Array  # the coordinates that come closest to adding 1 to every log scale
    extent: jax.Array  # each term's root mean square
    open: jax.Array  # whether some coordinate moves only censored rows, so that it may have no finite maximum

    @classmethod
    def of(cls, data: Observations, free: jax.Array, origin: jax.Array) -> tuple["Basis", jax.Array]:
        """The basis for one sample, and its columns.

        They are orthogonal among the lives that are bounded on both sides, so that a supremum at infinity, as for a
        category with no failures, lies along one coordinate.
        """
        terms = jnp.stack(data.covariates or ())
        share = data.weights / data.weights.sum()
        bounded = data.failed & (data.part("lower") > data.part("entry"))
        # A constant comes last, and its loadings are the level.
        with_constant = jnp.concatenate([terms, jnp.ones_like(terms[:1])])
        found = orthogonal(with_constant, share * jnp.where(bounded, 1, SLIGHT), free)

        sizes = _root_mean_square(found.columns[:-1], share)
        inverse_sizes = jnp.where(free, 1 / sizes, 0.0)[:, None]
        sizes = jnp.where(free, sizes, 0.0)
        columns = found.columns[:-1] * inverse_sizes
        loadings = found.loadings[:, :-1] * sizes[None]
        is_open = (free & (_root_mean_square(columns, share * bounded) < _UNSEEN)).any()
        basis = cls(
            origin=origin,
            mixture=found.mixture[:-1, :-1] * inverse_sizes,
            loadings=loadings[:-1] * free[:, None],
            level=loadings[-1],
            extent=_root_mean_square(terms, share),
            open=is_open,
        )
        return basis, columns

    def coefficients(self, coordinates: jax.Array) -> jax.Array:
        return self.origin + (coordinates[:, None] * self.mixture).sum(0)

    def coordinates(self, coefficients: jax.Array) -> jax.Array:
        return ((coefficients - self.origin)[:, None] * self.loadings).sum(0)

    def heading(self, of_coordinates: jax.Array) -> jax.Array:
        """For each coefficient 1 or -1 if it grows or falls without bound in this direction, and otherwise 0."""
        move = (of_coordinates[:, None] * self.mixture).sum(0) * self.extent
        return jnp.where(jnp.abs(move) > _STILL, jnp.sign(move), 0.0)


def _root_mean_square(columns: jax.Array, share: jax.Array) -> jax.Array:
    """Each column's root mean square under these weights. Scaling by its largest value prevents overflow."""
    unit = jnp.maximum(jnp.abs(columns).max(1, keepdims=True), TINY)
    return unit[:, 0] * jnp.sqrt((share[None] * (columns / unit) ** 2).sum(1))


class LeastSquares(NamedTuple):
    """The least-squares fit of the log lives on the free terms."""

    coefficients: Values
    residuals: Values
    collinear: Values  # for each term, whether the earlier ones determine it
    exact: Values  # whether it leaves no failure a residual

    @classmethod
    def of(cls, data: Observations, fixed: Values) -> "LeastSquares":
        """Fit one sample of NumPy or JAX arrays. ``fixed`` is NaN where a coefficient is free."""
        xp = namespace(data.x, fixed)
        terms = xp.stack(data.covariates)
        free = xp.isnan(fixed)
        held = xp.where(xp.isnan(fixed), 0.0, fixed)
        logs = xp.log(data.middle) - (held[:, None] * terms).sum(0)
        # The logs come last, so what is left of them once they are orthogonal to the terms is the residuals.
        given = xp.concatenate([terms, logs[None]])
        found = orthogonal(given, say_of(data), free)
        among_failures = found if data.uncensored else orthogonal(given, data.counts * data.failed, free)
        missed = data.failed & (~data.exact | (xp.abs(among_failures.columns[-1]) > _EXACT_FIT))
        exact = ~missed.any()
        return cls(
            coefficients=held - found.mixture[-1, :-1],
            residuals=found.columns[-1],
            collinear=free & (found.left[:-1] < COLLINEAR),
            exact=exact,
        )


def say_of(data: Observations) -> Values:
    """Weights for a rough fit along the last axis.

    Failures have their full weight. A law must reach the survivors too, so theirs is cut only to the failures' share.
    """
    counts = data.counts
    share_failed = (counts * data.failed).sum(-1, keepdims=True) / counts.sum(-1, keepdims=True)
    return counts * namespace(data.x).where(data.failed, 1, share_failed)


def standardised(data: Observations, fixed: jax.Array, needed: jax.Array) -> tuple[Observations, Basis, jax.Array]:
    """One sample in units of its least-squares fit and with orthogonal terms, its basis, and whether it can be fitted.

    ``needed`` is the number of distinct failures that the model needs when there are no covariates.
    """
    data = data.in_units(jnp.ones(()))  # which fills in the rows of weight 0
    fit = LeastSquares.of(data, fixed)
    basis, columns = Basis.of(data, jnp.isnan(fixed), fit.coefficients)
    valid = ~fit.collinear.any() & ~too_close(data, fit, jnp.isnan(fixed).sum(), needed)
    scale = data.middle * jnp.exp(-fit.residuals)
    return replace(data.in_units(scale), covariates=tuple(columns)), basis, valid


def too_close(data: Observations, fit: LeastSquares, free: Values, needed: Values) -> Values:
    """Whether this many free terms could fit the failures so closely that the likelihood has no bound."""
    return (needed > 1) & (fit.exact | (np.sum(data.failed) < free + needed - 1))
