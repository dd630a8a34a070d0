"""What the score test and the corrected signed LR tests need of the likelihood, all by autodiff.

Each function takes rows of estimates and samples. The scale parameter is measured in units of the first estimate,
so that nothing overflows.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from bbsjax.lifetimes.observations import Observations
from bbsjax.likelihood.information import in_own_units
from bbsjax.likelihood.objective import parameter_vector
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, log_cumulative, spec, unchecked
from bbsjax.runtime.programs import program


class _Scaled:
    """One sample and its likelihood, as functions of a parameter vector in those units."""

    def __init__(self, dist: Distribution, data: Observations, penalty: Penalty) -> None:
        standard, unit = in_own_units(dist)
        self.law, self.theta = lambda theta: unchecked(dist, *theta), parameter_vector(standard)
        self.units = jnp.array([unit if name == spec(dist).scale else 1.0 for name in spec(dist).names])
        self.data = data.in_units(unit)
        self.x, self.weights = self.data.x, self.data.weights
        self.penalty = lambda theta: penalty.in_units(self.law(theta), self.weights.sum(), unit)

    def terms(self, theta: jax.Array, penalised: bool) -> jax.Array:
        """Each observation's log-likelihood, less its share of the penalty."""
        return self.data.terms(self.law(theta)) - (self.penalty(theta) / self.weights.sum() if penalised else 0.0)

    def total(self, theta: jax.Array, penalised: bool) -> jax.Array:
        return jnp.sum(self.weights * self.terms(theta, penalised))


@program
def penalised_scores(dist: Distribution, data: Observations, penalty: Penalty) -> jax.Array:
    def one(dist: Distribution, data: Observations) -> jax.Array:
        sample = _Scaled(dist, data, penalty)
        return jax.grad(sample.total)(sample.theta, True)

    return jax.vmap(one)(dist, data)


def _fraser_direction(sample: _Scaled) -> Callable[[jax.Array], jax.Array]:
    """The log-likelihood's derivative as the sample moves with the parameters, its CDF values held fixed."""

    lower = sample.law(sample.theta).cumulative(sample.x) < 0.5

    def pivot(theta: jax.Array, x: jax.Array) -> jax.Array:
        return jnp.where(lower, log_cumulative(sample.law(theta), x), sample.law(theta).log_survival(x))

    def along_x(function: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return jax.jvp(function, (sample.x,), (jnp.ones_like(sample.x),))[1]

    tangents = -jax.jacfwd(pivot)(sample.theta, sample.x) / along_x(partial(pivot, sample.theta))[:, None]
    return lambda theta: (sample.weights * along_x(sample.law(theta).log_density)) @ tangents


def _severini_direction(sample: _Scaled) -> Callable[[jax.Array], jax.Array]:
    """The sample's covariance of the log-likelihood with the score at the estimate."""
    scores = jax.jacfwd(sample.terms)(sample.theta, True)
    return lambda theta: (sample.weights * sample.terms(theta, True)) @ scores


@program
def correction_terms(
    dist: Distribution,
    null_dist: Distribution,
    data: Observations,
    penalty: Penalty,
    free: jax.Array,
    tested: jax.Array,
    *,
    method: str,
) -> jax.Array:
    """The paper's U_1 ("fraser") or U_2 ("severini"), with which R* = R + log(U / R) / R.

    ``free`` and ``tested`` are masks over the parameters, so that every null shares one compilation.
    """
    penalised, nuisance = method == "severini", free & ~tested

    def determinant(matrix: jax.Array, kept: jax.Array) -> jax.Array:
        return jnp.linalg.det(jnp.where(kept[:, None] & kept[None], matrix, jnp.eye(len(kept))))

    def one(dist: Distribution, null_dist: Distribution, data: Observations) -> jax.Array:
        sample = _Scaled(dist, data, penalty)
        direction = (_severini_direction if penalised else _fraser_direction)(sample)
        both = jnp.stack([sample.theta, parameter_vector(null_dist) / sample.units])
        slopes, values = jax.vmap(jax.jacfwd(lambda theta: (direction(theta),) * 2, has_aux=True))(both)
        observed = -jax.vmap(jax.jacfwd(jax.jacfwd(partial(sample.total, penalised=penalised))))(both)
        moved = jnp.where(tested[None], (values[0] - values[1])[:, None], slopes[1])
        shift = determinant(moved, free) / determinant(slopes[0], free)
        return shift * jnp.sqrt(determinant(observed[0], free)) / jnp.sqrt(determinant(observed[1], nuisance))

    return jax.vmap(one)(dist, null_dist, data)
