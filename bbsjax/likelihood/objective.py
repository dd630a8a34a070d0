"""The penalised log-likelihood, with its score and Hessian by autodiff."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from bbsjax.distributions.base import Distribution, align
from bbsjax.likelihood.penalties import Penalty, choose_penalty
from bbsjax.numerics.inputs import as_observations
from bbsjax.numerics.precision import Values, compute


def objective(dist: Distribution, x: jax.Array, weights: jax.Array, penalty: Penalty) -> jax.Array:
    """The log-likelihood of one sample less the penalty. An observation of weight 0 may hold any value."""
    return jnp.sum(weights * jnp.where(weights == 0, 0.0, dist._logpdf(x))) - penalty(dist)


def in_parameters(function: Callable[[Distribution], jax.Array], like: Distribution) -> Callable[..., jax.Array]:
    """A function of a distribution as a function of the vector of its parameters."""
    return lambda theta: function(jax.tree.unflatten(jax.tree.structure(like), list(theta)))


def parameter_vector(dist: Distribution) -> jax.Array:
    return jnp.stack(jax.tree.leaves(dist))


@partial(jax.jit, static_argnames="order")
def _derivative(dist: Distribution, x: jax.Array, weights: jax.Array, penalty: Penalty, order: int) -> jax.Array:
    def one(theta: jax.Array, x: jax.Array, weights: jax.Array) -> jax.Array:
        function = in_parameters(lambda dist: objective(dist, x, weights, penalty), dist)
        for _ in range(order):
            function = jax.jacfwd(function)
        valid = in_parameters(lambda dist: dist._valid(), dist)(theta) & ~jnp.any(jnp.isnan(x) & (weights != 0))
        if order:  # where the likelihood is 0, its log has no derivative
            valid &= jnp.all((weights == 0) | ((x > 0) & (x < jnp.inf)))
        return jnp.where(valid & jnp.all(weights >= 0), function(theta), jnp.nan)

    theta = jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(dist)), axis=-1)
    signature = "(k),(n),(n)->" + ("()", "(k)", "(k,k)")[order]
    return jnp.vectorize(one, signature=signature)(*align((theta, *jnp.broadcast_arrays(x, weights))))


def _evaluate(order: int, dist: Distribution, x: Any, weights: Any, *penalty: Any) -> Values:
    if not isinstance(dist, Distribution):
        raise ValueError(f"dist must be a distribution, such as BBS(0.5, 1, -1), not {type(dist).__name__}")
    x, weights = as_observations(x, weights)
    return compute(_derivative, dist, x, weights, choose_penalty(type(dist), *penalty), order=order)


def log_likelihood(
    dist: Distribution,
    x: Any,
    *,
    penalty: Any = "none",
    strength: float = 1.0,
    weights: Any = None,
    information: str = "fisher",
) -> Values:
    """The log-likelihood of the sample x, less the penalty if one is named.

    The last axis of x runs over the observations, and its other axes broadcast against the parameters.
    The options are those of ``fit``, but there is no penalty by default.

    >>> import bbsjax as bj
    >>> round(float(bj.log_likelihood(bj.BBS(0.3076, 7.39, -1.3864), bj.datasets.load("adhesive"))), 2)
    -127.03
    """
    return _evaluate(0, dist, x, weights, penalty, strength, information)


def score(
    dist: Distribution,
    x: Any,
    *,
    penalty: Any = "none",
    strength: float = 1.0,
    weights: Any = None,
    information: str = "fisher",
) -> Values:
    """The gradient of ``log_likelihood`` in the k parameters: shape (..., k).

    An observation equal to BBS's beta sits on a kink, and contributes the mean of its two slopes.
    """
    return _evaluate(1, dist, x, weights, penalty, strength, information)


def hessian(
    dist: Distribution,
    x: Any,
    *,
    penalty: Any = "none",
    strength: float = 1.0,
    weights: Any = None,
    information: str = "fisher",
) -> Values:
    """The second derivatives of ``log_likelihood``: shape (..., k, k).

    They miss BBS's kinks in beta, so for information prefer ``dist.fisher_information()``.
    """
    return _evaluate(2, dist, x, weights, penalty, strength, information)
