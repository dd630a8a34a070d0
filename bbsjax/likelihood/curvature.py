"""The terms of the paper's K* = information + Hessian(Q), whose inverse is an estimate's covariance."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.distributions.base import Distribution
from bbsjax.likelihood.information import expected_information, in_own_units
from bbsjax.likelihood.objective import in_parameters, parameter_vector
from bbsjax.likelihood.penalties import Penalty
from bbsjax.numerics.precision import Values


class Curvatures(NamedTuple):
    """The two terms of K*, with the scale parameter measured in units of its estimate."""

    information: Values
    penalty: Values


@partial(jax.jit, static_argnames="information")
def curvatures(
    dist: Distribution, n: jax.Array, data: tuple[jax.Array, jax.Array] | None, penalty: Penalty, information: str
) -> Curvatures:
    """For a row of estimates. ``data`` holds the samples and weights, and is needed only for observed information."""

    def one(dist: Distribution, n: jax.Array, data: tuple[jax.Array, jax.Array] | None) -> Curvatures:
        standard, unit = in_own_units(dist)
        theta = parameter_vector(standard)
        if data is None:
            matrix = n * expected_information(standard, information)
        else:
            x = jnp.where(data[1] > 0, data[0] / unit, 1.0)
            matrix = -_hessian(in_parameters(lambda dist: jnp.sum(data[1] * dist._logpdf(x)), dist), theta)
        return Curvatures(matrix, _hessian(in_parameters(lambda law: penalty.in_units(law, unit), dist), theta))

    return jax.vmap(one)(dist, n, data)


def _hessian(function: Callable[[jax.Array], jax.Array], theta: jax.Array) -> jax.Array:
    return jax.jacfwd(jax.jacfwd(function))(theta)
