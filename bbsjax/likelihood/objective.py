"""The penalised log-likelihood, with its score and Hessian by autodiff."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.distributions.base import Distribution, align
from bbsjax.likelihood.penalties import Penalty, choose_penalty
from bbsjax.numerics.inputs import as_observations
from bbsjax.numerics.precision import Values, compute


class Data(NamedTuple):
    """Samples along the last axis. An observation of weight 0 may hold any value."""

    x: Values
    weights: Values
    censored: Values = None  # True where a value is right-censored

    def terms(self, dist: Distribution) -> jax.Array:
        """Each observation's log-likelihood, before its weight."""
        terms = dist.log_density(self.x)
        terms = terms if self.censored is None else jnp.where(self.censored, dist.log_survival(self.x), terms)
        return jnp.where(self.weights == 0, 0.0, terms)

    def log_likelihood(self, dist: Distribution) -> jax.Array:
        return jnp.sum(self.weights * self.terms(dist))

    def in_units(self, unit: jax.Array) -> "Data":
        """A value of weight 0 becomes a copy of one that counts, since 0 times a NaN derivative would be NaN."""
        used = self.weights > 0
        return self._replace(x=jnp.where(used, self.x, jnp.where(used, self.x, 0).max()) / unit)


def in_parameters(function: Callable[[Distribution], jax.Array], like: Distribution) -> Callable[..., jax.Array]:
    """A function of a distribution as a function of the vector of its parameters."""
    return lambda theta: function(jax.tree.unflatten(jax.tree.structure(like), list(theta)))


def parameter_vector(dist: Distribution) -> jax.Array:
    return jnp.stack(jax.tree.leaves(dist))


@partial(jax.jit, static_argnames="order")
def _derivative(dist: Distribution, data: Data, penalty: Penalty, order: int) -> jax.Array:
    def one(theta: jax.Array, x: jax.Array, weights: jax.Array, *censored: jax.Array) -> jax.Array:
        sample = Data(x, weights, *(flags > 0 for flags in censored))
        function = in_parameters(lambda dist: sample.log_likelihood(dist) - penalty(dist), dist)
        for _ in range(order):
            function = jax.jacfwd(function)
        valid = in_parameters(lambda dist: dist._valid(), dist)(theta) & ~jnp.any(jnp.isnan(x) & (weights != 0))
        if order:  # where the likelihood is 0, its log has no derivative
            valid &= jnp.all((weights == 0) | ((x > 0) & (x < jnp.inf)))
        return jnp.where(valid & jnp.all(weights >= 0), function(theta), jnp.nan)

    theta = jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(dist)), axis=-1)
    arrays = jnp.broadcast_arrays(*jax.tree.leaves(data))
    signature = "(k)" + ",(n)" * len(arrays) + "->" + ("()", "(k)", "(k,k)")[order]
    return jnp.vectorize(one, signature=signature)(*align((theta, *arrays)))


def _evaluate(order: int, dist: Distribution, x: Any, weights: Any, censored: Any, *penalty: Any) -> Values:
    if not isinstance(dist, Distribution):
        raise ValueError(f"dist must be a distribution, such as BBS(0.5, 1, -1), not {type(dist).__name__}")
    data = Data(*as_observations(x, weights, censored))
    return compute(_derivative, dist, data, choose_penalty(type(dist), *penalty), order=order)


def log_likelihood(
    dist: Distribution,
    x: Any,
    *,
    penalty: Any = "none",
    strength: float = 1.0,
    weights: Any = None,
    censored: Any = None,
    information: str = "fisher",
) -> Values:
    """The log-likelihood of the sample x, less the penalty if one is named.

    The last axis of x runs over the observations, and its other axes broadcast against the parameters.
    The options are those of ``fit``, but there is no penalty by default.

    >>> import bbsjax as bj
    >>> round(float(bj.log_likelihood(bj.BBS(0.3076, 7.39, -1.3864), bj.datasets.load("adhesive"))), 2)
    -127.03
    """
    return _evaluate(0, dist, x, weights, censored, penalty, strength, information)


def score(
    dist: Distribution,
    x: Any,
    *,
    penalty: Any = "none",
    strength: float = 1.0,
    weights: Any = None,
    censored: Any = None,
    information: str = "fisher",
) -> Values:
    """The gradient of ``log_likelihood`` in the k parameters: shape (..., k).

    An observation equal to BBS's beta sits on a kink, and contributes the mean of its two slopes.
    """
    return _evaluate(1, dist, x, weights, censored, penalty, strength, information)


def hessian(
    dist: Distribution,
    x: Any,
    *,
    penalty: Any = "none",
    strength: float = 1.0,
    weights: Any = None,
    censored: Any = None,
    information: str = "fisher",
) -> Values:
    """The second derivatives of ``log_likelihood``: shape (..., k, k).

    They miss BBS's kinks in beta, so for information prefer ``dist.fisher_information()``.
    """
    return _evaluate(2, dist, x, weights, censored, penalty, strength, information)
