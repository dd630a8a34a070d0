"""The three models of Fonseca & Cribari-Neto (2018)."""

import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.distance import NormalExcess
from bbsjax.distributions.symmetric import Symmetric
from bbsjax.numerics.arrays import total
from bbsjax.numerics.inputs import as_observations
from bbsjax.numerics.precision import Values, compute, is_traced


def bs_transform(x: jax.Array, beta: jax.Array) -> jax.Array:
    """u = sqrt(x / beta) - sqrt(beta / x), in a form that neither cancels near beta nor overflows."""
    return (x - beta) / jnp.sqrt(x) / jnp.sqrt(beta)


def log_ratio(x: jax.Array, beta: jax.Array) -> jax.Array:
    """log(x / beta), to full relative accuracy near beta."""
    return 2 * jnp.arcsinh(bs_transform(x, beta) / 2)


def log_2cosh(z: jax.Array) -> jax.Array:
    """log(2 cosh z), which does not overflow."""
    return jnp.logaddexp(z, -z)


@jax.jit
def modified_moments(x: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The BS estimates (alpha, beta) of Ng, Kundu & Balakrishnan (2003), along the last axis, which is kept."""
    x, weights = jnp.broadcast_arrays(x, weights)
    share = weights / total(weights)
    centre = jnp.sqrt(x.min(-1, keepdims=True)) * jnp.sqrt(x.max(-1, keepdims=True))
    beta = centre * jnp.sqrt(total(share * (x / centre)) / total(share * (centre / x)))
    return jnp.sqrt(total(share * bs_transform(x, beta) ** 2)), beta


class Model(Symmetric):
    """A family that can be fitted. Each contains BS, at the values ``_at_bs`` of its further parameters."""

    _scale = "beta"
    _at_bs: ClassVar[tuple[float, ...]] = ()

    @classmethod
    def from_moments(cls, x: Any, weights: Any = None) -> Self:
        """The BS law at the modified-moment estimates from x, as a member of this family.

        These are the paper's starting values. The last axis of x runs over the observations.

        >>> import bbsjax as bj
        >>> round(float(bj.BBS.from_moments(bj.datasets.load("adhesive")).alpha), 4)
        0.5424
        """
        x, weights, _ = as_observations(x, weights)
        if not is_traced(x) and not (x.size and np.all((x > 0) & (x < np.inf))):
            raise ValueError("x must hold values that are positive and finite")
        return cls(*(value[..., 0] for value in compute(modified_moments, x, weights)), *cls._at_bs)


class RootTransform(Symmetric):
    """T = (sqrt(X / beta) - sqrt(beta / X)) / alpha."""

    alpha: Values
    beta: Values

    def _standardise(self, x: jax.Array) -> jax.Array:
        return bs_transform(x, self.beta) / self.alpha

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return jnp.log((x / 2 + self.beta / 2) / jnp.sqrt(x) / jnp.sqrt(self.beta)) - jnp.log(x) - jnp.log(self.alpha)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return 2 * jnp.arcsinh(self.alpha * t / 2)

    def _ratio(self, t: jax.Array) -> jax.Array:
        half = self.alpha * jnp.where(t < 0, -t, t) / 2
        root = half + jnp.sqrt(1 + half * half)
        return jnp.where(t < 0, 1 / root, root) ** 2

    def _bend(self) -> jax.Array:
        return 2 / self.alpha

    def _final_hazard(self) -> jax.Array:
        return 1 / (2 * self.alpha**2 * self.beta)


class BS(RootTransform, Model):
    """The Birnbaum-Saunders law, with shape ``alpha`` > 0 and median ``beta`` > 0.

    T = (sqrt(X / beta) - sqrt(beta / X)) / alpha is standard normal.

    >>> import bbsjax as bj
    >>> float(bj.BS(alpha=0.5, beta=2.0).mean().round(10))
    2.25
    """

    _positive = ("alpha", "beta")


class BBS(RootTransform, Model):
    """The bimodal Birnbaum-Saunders law, with shape ``alpha`` > 0, median ``beta`` > 0 and any real ``gamma``.

    With T as for ``BS``, abs(T) + gamma is a standard normal truncated to (gamma, inf). gamma = 0 gives BS.

    >>> import bbsjax as bj
    >>> bj.BBS(alpha=0.5, beta=1.0, gamma=-1.0).modes().round(3)
    array([0.469, 1.307])
    """

    gamma: Values

    _positive = ("alpha", "beta")
    _kinked = "beta"
    _at_bs = (0.0,)

    def _distance(self) -> NormalExcess:
        return NormalExcess(self.gamma)


class GBS2(Model):
    """The generalised Birnbaum-Saunders law of Owen & Ng (2015), with ``alpha``, ``beta`` and ``nu`` all positive.

    T = ((X / beta)^nu - (beta / X)^nu) / alpha is standard normal. nu = 1/2 gives BS.

    >>> import bbsjax as bj
    >>> len(bj.GBS2(alpha=5.0, beta=1.0, nu=5.0).modes())
    2
    """

    alpha: Values
    beta: Values
    nu: Values

    _positive = ("alpha", "beta", "nu")
    _at_bs = (0.5,)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return 2 * jnp.sinh(self.nu * log_ratio(x, self.beta)) / self.alpha

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return log_2cosh(self.nu * log_ratio(x, self.beta)) + jnp.log(self.nu) - jnp.log(self.alpha) - jnp.log(x)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return jnp.arcsinh(self.alpha * t / 2) / self.nu

    def _bend(self) -> jax.Array:
        return 2 / self.alpha

    def _final_hazard(self) -> jax.Array:
        return jnp.where(self.nu == 0.5, 1 / (2 * self.alpha**2 * self.beta), jnp.where(self.nu < 0.5, 0, math.inf))


MODELS: dict[str, type[Model]] = {"bbs": BBS, "bs": BS, "gbs2": GBS2}
