"""An estimate's covariance: the inverse of the paper's K* = information + Hessian(Q)."""

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.likelihood.frame import frame_at
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.regression import kinked_in
from bbsjax.runtime.programs import program

_BESIDE = 1e-12  # the share by which a value is moved off the kink, to either side
_SINGULAR = 2e-12  # a pivot this small beside its diagonal entry is rounding error


@program
def covariances(
    dist: Distribution,
    n: jax.Array,
    free: tuple[jax.Array, ...],
    data: Observations | None,
    penalty: Penalty,
    *,
    information: str,
) -> jax.Array:
    """For a row of estimates, the inverses of K* and of the information alone: shape (rows, 2, k, k).

    The scale parameter is measured in units of its estimate. ``free`` has a mask for each parameter, and ``data``
    is needed only for a regression or for observed information. That is also what censored samples get, since the
    expected information would depend on the unknown law of the censoring times.
    """

    def one(dist: Distribution, n: jax.Array, free: jax.Array, data: Observations | None) -> jax.Array:
        frame = frame_at(dist, data, penalty, free, n)
        if data is None or (data.uncensored and information != "observed"):
            matrix = frame.expected_information(information)
        else:
            matrix = frame.observed_information(frame.theta)
            if information != "observed" and kinked_in(type(dist)):
                matrix += frame.along_kink(_kink_information(frame.law(frame.theta), frame.data))
        matrices = jnp.stack([matrix + frame.penalty_hessian(frame.theta), matrix])
        both_free = (free[:, None] & free[None])[None]
        inverses = _inverse(jnp.where(both_free, matrices, jnp.eye(len(free))[None]))
        found = jax.vmap(frame.covariance)(jnp.where(both_free, inverses, 0.0))
        return jnp.where(both_free, found, jnp.nan)

    return jax.vmap(one)(dist, n, jnp.stack(free, axis=1), data)


def _kink_information(law: Distribution, data: Observations) -> jax.Array:
    """For a unit of each row, what a Hessian misses: the score's jump, times the rate of failure if it is at risk.

    A Hessian does see the failures in an interval round the kink, which are few if that is narrow. So their part is
    taken out.
    """
    name = str(spec(law).kinked)
    kink = jnp.broadcast_to(law.params[name], data.x.shape)

    def score_at(x: jax.Array) -> jax.Array:
        def log_density(moved: jax.Array) -> jax.Array:
            return unchecked(law, *(law.params | {name: moved}).values()).log_density(x)

        return jax.jvp(log_density, (kink,), (jnp.ones_like(kink),))[1]

    jump = score_at(kink * (1 + _BESIDE)) - score_at(kink * (1 - _BESIDE))
    log_density = law.log_density(kink)
    outlives = (1 + jnp.sign(data.x - kink)) / 2  # the chance that the unit lived beyond the kink
    seen = jnp.zeros(())
    if data.lower is not None:
        covers = (data.lower < kink) & (kink < data.x)
        whole = law.log_interval_probability(data.lower, data.x)
        part = law.log_interval_probability(jnp.minimum(kink, data.x), data.x)
        outlives = jnp.where(data.lower < data.x, data.x > kink, outlives)
        outlives = jnp.where(covers, jnp.exp(part - whole), outlives)
        seen = jnp.where(covers, jnp.exp(log_density - whole), 0.0)
    at_risk = jnp.where(data.part("entry") < kink, outlives, 0.0)
    hazard = jnp.exp(log_density - law.log_survival(kink))
    return jump * (hazard * at_risk - seen)


def _inverse(matrices: jax.Array) -> jax.Array:
    """Inverses by the sweep operator, with NaN for a matrix that is not positive definite beyond rounding error."""
    index = jnp.arange(matrices.shape[-1])
    given = jnp.moveaxis(matrices, (-2, -1), (0, 1))

    def sweep(i: jax.Array, matrix: jax.Array) -> jax.Array:
        is_pivot = (index == i).reshape(-1, *[1] * (matrix.ndim - 2))
        pivot = jnp.where(matrix[i, i] > _SINGULAR * jnp.abs(given[i, i]), matrix[i, i], jnp.nan)
        line = jnp.where(is_pivot, -1.0, matrix[i])
        others = jnp.where(is_pivot[None] | is_pivot[:, None], 0.0, matrix)
        return others - line[None] * line[:, None] / pivot[None, None]

    return -jnp.moveaxis(jax.lax.fori_loop(0, len(index), sweep, given), (0, 1), (-2, -1))
