"""The three models of Fonseca & Cribari-Neto (2018)."""

import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.distance import NormalExcess
from bbsjax.distributions.interface import Model
from bbsjax.distributions.parameters import parameter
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


class Family(Symmetric, Model):
    """A built-in model. Each contains BS, at the values ``_at_bs`` of its further parameters."""

    _at_bs: ClassVar[tuple[float, ...]] = ()

    def __init_subclass__(cls) -> None:
        if cls.__module__ != __name__:  # its information and solvers rest on the symmetry of its own density
            raise TypeError(f"{cls.__name__} cannot derive from a built-in model; derive it from bbsjax.Model")
        super().__init_subclass__()
        cls._label = cls.__name__.lower()

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        return cls.from_moments(x)

    @classmethod
    def _distinct_values_needed(cls, free: tuple[str, ...]) -> int:
        """Two shapes can close in on two points."""
        return 3 if len(set(free) - {"beta"}) == 2 else 2 if free else 1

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

    alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)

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


class BS(RootTransform, Family):
    """The Birnbaum-Saunders law, with shape ``alpha`` > 0 and median ``beta`` > 0.

    T = (sqrt(X / beta) - sqrt(beta / X)) / alpha is standard normal.

    >>> import bbsjax as bj
    >>> float(bj.BS(alpha=0.5, beta=2.0).mean().round(10))
    2.25
    """


class BBS(RootTransform, Family):
    """The bimodal Birnbaum-Saunders law, with shape ``alpha`` > 0, median ``beta`` > 0 and any real ``gamma``.

    With T as for ``BS``, abs(T) + gamma is a standard normal truncated to (gamma, inf). gamma = 0 gives BS.

    >>> import bbsjax as bj
    >>> bj.BBS(alpha=0.5, beta=1.0, gamma=-1.0).modes().round(3)
    array([0.469, 1.307])
    """

    beta: Values = parameter(above=0, scale=True, kinked=True)
    gamma: Values = parameter()

    _at_bs = (0.0,)

    @classmethod
    def _kinked_under(cls, fixed: dict[str, Any]) -> str | None:
        return None if fixed.get("gamma") == 0 else "beta"

    def _distance(self) -> NormalExcess:
        return NormalExcess(self.gamma)


class GBS2(Family):
    """The generalised Birnbaum-Saunders law of Owen & Ng (2015), with ``alpha``, ``beta`` and ``nu`` all positive.

    T = ((X / beta)^nu - (beta / X)^nu) / alpha is standard normal. nu = 1/2 gives BS.

    >>> import bbsjax as bj
    >>> len(bj.GBS2(alpha=5.0, beta=1.0, nu=5.0).modes())
    2
    """

    alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)
    nu: Values = parameter(above=0)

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


MODELS: dict[str, type[Family]] = {"bbs": BBS, "bs": BS, "gbs2": GBS2}


def as_model(model: Any) -> type[Model]:
    """A model's class, from its name or from the class itself."""
    found = MODELS.get(model.lower()) if isinstance(model, str) else model
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise ValueError(f"model must be one of {tuple(MODELS)} or a subclass of bbsjax.Model, not {model!r}")
    if MODELS.get(found._label.lower(), found) is not found:
        raise ValueError(f"results could not tell your {found.__name__} from the built-in one; give it another name")
    return found


def is_users_model(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Model) and not issubclass(value, Family)


def title(label: str) -> str:
    """A model's name in prose."""
    return MODELS[label].__name__ if label in MODELS else label
