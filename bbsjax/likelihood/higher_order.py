"""What the score test and the corrected signed LR tests need of the likelihood, all by autodiff.

Each function takes rows of estimates and samples, and works in the frame of the first estimate.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.likelihood.frame import Frame, frame_at
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, log_cumulative
from bbsjax.models.regression import kinked_in
from bbsjax.runtime.programs import program

_ON_KINK_WEIGHT = 1e-5
_RANK = 1e-9  # a kink's normal with a smaller share outside the others' span adds nothing to them


@program
def penalised_scores(
    dist: Distribution, data: Observations, penalty: Penalty, nuisance: jax.Array, tested: jax.Array
) -> jax.Array:
    """``nuisance`` is a mask over the parameters, and ``tested`` has one for each score that is wanted."""

    def one(dist: Distribution, data: Observations) -> jax.Array:
        frame = frame_at(dist, data, penalty, nuisance)
        total = partial(frame.total, penalised=True)
        return jax.vmap(lambda direction: jax.jvp(total, (frame.theta,), (direction,))[1])(tested)

    return jax.vmap(one)(dist, data)


def _fraser_direction(frame: Frame) -> Callable[[jax.Array], jax.Array]:
    """The log-likelihood's derivative as the sample moves with the parameters, its CDF values held fixed."""
    data = frame.data
    is_below_median = frame.law(frame.theta).cumulative(data.x) < 0.5

    def pivot(theta: jax.Array, x: jax.Array) -> jax.Array:
        law = frame.law(theta)
        return jnp.where(is_below_median, log_cumulative(law, x), law.log_survival(x))

    def along_x(function: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return jax.jvp(function, (data.x,), (jnp.ones_like(data.x),))[1]

    tangents = -jax.jacfwd(pivot)(frame.theta, data.x) / along_x(partial(pivot, frame.theta))[:, None]
    return lambda theta: (data.weights * along_x(frame.law(theta).log_density)) @ tangents


def _severini_direction(frame: Frame) -> Callable[[jax.Array], jax.Array]:
    """The sample's covariance of the log-likelihood with the score at the estimate."""
    terms = partial(frame.terms, penalised=True)
    scores = jax.jacfwd(terms)(frame.theta)
    return lambda theta: (frame.data.weights * terms(theta)) @ scores


_DIRECTIONS = {"fraser": _fraser_direction, "severini": _severini_direction}


@program
def score_and_frame(dist: Distribution, data: Observations, penalty: Penalty, free: jax.Array) -> jax.Array:
    """For each row three matrices: the score, repeated; the frame's ``changes``; and a weight for the score.

    The weight all but leaves out the directions that move a kink off its life, in which the score has no one value.
    """

    def one(dist: Distribution, data: Observations) -> jax.Array:
        frame = frame_at(dist, data, penalty, free)
        score = jax.jacfwd(partial(frame.total, penalised=True))(frame.theta)
        weight = jnp.eye(len(score))
        if kinked_in(type(dist)):
            normals = jnp.where(free[None], frame.kink_normals(), 0.0)
            weight -= (1 - _ON_KINK_WEIGHT) * jnp.linalg.pinv(normals, rtol=_RANK) @ normals
        return jnp.stack([jnp.broadcast_to(score, weight.shape), frame.changes(), weight])

    return jax.vmap(one)(dist, data)


@program
def terms_of_r_star(
    dist: Distribution, null_dist: Distribution, data: Observations, penalty: Penalty, free: jax.Array, *, method: str
) -> jax.Array:
    """For each row, the fields of ``RStarTerms`` as matrices. Only "fraser" and "severini" have the last three."""

    def one(dist: Distribution, null_dist: Distribution, data: Observations) -> jax.Array:
        frame = frame_at(dist, data, penalty, free)
        both = jnp.stack([frame.theta, frame.place(null_dist)])
        observed = jax.vmap(frame.observed_information)(both)
        if method == "severini":
            observed += jax.vmap(frame.penalty_hessian)(both)
        direction = _DIRECTIONS[method](frame) if method in _DIRECTIONS else jnp.zeros_like
        slopes, values = jax.vmap(jax.jacfwd(lambda theta: (direction(theta),) * 2, has_aux=True))(both)
        shift = jnp.broadcast_to(values[0] - values[1], slopes.shape[1:])
        return jnp.stack([frame.changes(), *observed, *slopes, shift])

    return jax.vmap(one)(dist, null_dist, data)
