"""An estimate's covariance: the inverse of the paper's K* = information + Hessian(Q)."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.likelihood.frame import frame_at
from bbsjax.likelihood.information import expected_information
from bbsjax.likelihood.objective import in_parameters, parameter_vector
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, spec
from bbsjax.runtime.programs import program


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
        frame, both = frame_at(dist, data, penalty, free, n), (free[:, None] & free[None])[None]
        if data is None or (data.uncensored and information != "observed"):
            matrix = frame.information(expected_information(frame.standard, information))
        else:
            matrix = -_hessian(partial(frame.total, penalised=False), frame.theta)
            if information != "observed" and spec(frame.standard).kinked:
                matrix += frame.along_kink(_kink_information(frame.standard, frame.data))
        matrices = jnp.stack([matrix + _hessian(frame.penalty, frame.theta), matrix])
        inverses = jnp.where(both, _inverse(jnp.where(both, matrices, jnp.eye(len(free))[None])), 0.0)
        return jnp.where(both, jax.vmap(frame.covariance)(inverses), jnp.nan)

    return jax.vmap(one)(dist, n, jnp.stack(free, axis=1), data)


def _kink_information(dist: Distribution, data: Observations) -> jax.Array:
    """Row by row, what a Hessian misses at the kink: the score's jump, times the rate of failure if it is at risk.

    It does see the failures in an interval round the kink, which are few if that is narrow. So their part is taken out.
    """
    kinked, kink = (
        np.array([name == spec(dist).kinked for name in spec(dist).names], float),
        dist.params[str(spec(dist).kinked)],
    )
    sides = in_parameters(lambda law: law.log_density(kink * np.array([1 - 1e-12, 1 + 1e-12])), dist)
    below, above = jax.jvp(sides, (parameter_vector(dist),), (kinked,))[1]
    beyond, seen, density = (1 + jnp.sign(data.x - kink)) / 2, jnp.zeros(()), dist.log_density(kink)
    if data.lower is not None:
        covers = (data.lower < kink) & (kink < data.x)
        whole, part = (dist.log_interval_probability(v, data.x) for v in (data.lower, jnp.minimum(kink, data.x)))
        beyond = jnp.where(covers, jnp.exp(part - whole), jnp.where(data.lower < data.x, data.x > kink, beyond))
        seen = jnp.where(covers, jnp.exp(density - whole), 0.0)
    at_risk = beyond * (data.part("entry") < kink)
    return (above - below) * (jnp.exp(density - dist.log_survival(kink)) * at_risk - seen) * data.weights


def _inverse(matrices: jax.Array) -> jax.Array:
    """Inverses by the sweep operator, with NaN for a matrix that is not positive definite beyond rounding error."""
    index = jnp.arange(matrices.shape[-1])
    matrices = jnp.moveaxis(matrices, (-2, -1), (0, 1))

    def sweep(i: jax.Array, a: jax.Array) -> jax.Array:
        at = (index == i).reshape(-1, *[1] * (a.ndim - 2))
        pivot = jnp.where(a[i, i] > 2e-12 * jnp.abs(matrices[i, i]), a[i, i], jnp.nan)
        line = jnp.where(at, -1.0, a[i])
        return jnp.where(at[None] | at[:, None], 0.0, a) - line[None] * line[:, None] / pivot[None, None]

    return -jnp.moveaxis(jax.lax.fori_loop(0, len(index), sweep, matrices), (0, 1), (-2, -1))


def _hessian(function: Callable[[jax.Array], jax.Array], theta: jax.Array) -> jax.Array:
    return jax.jacfwd(jax.jacfwd(function))(theta)
