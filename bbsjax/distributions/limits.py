"""The laws that a fit tends to when its likelihood has no finite maximum."""

from typing import Any

import jax
import jax.numpy as jnp

from bbsjax.distributions.base import Distribution
from bbsjax.distributions.distance import Exponential, NormalExcess
from bbsjax.distributions.models import RootTransform, log_2cosh, log_ratio
from bbsjax.distributions.parameters import parameter
from bbsjax.distributions.symmetric import Symmetric
from bbsjax.numerics.precision import Values

LAPLACE_GAMMA = 1e5  # here BBS is its Laplace limit to 1e-10, which serves where that limit has no closed form


class LaplaceBS(RootTransform):
    """sqrt(X / beta) - sqrt(beta / X) is Laplace with scale ``alpha``: BBS as its alpha and gamma grow together."""

    def _distance(self) -> Exponential:
        return Exponential()

    def _final_hazard(self) -> jax.Array:
        return jnp.zeros_like(self.beta)


class LogNormal(Symmetric):
    """log(X / beta) is normal with standard deviation ``sigma``: GBS2 as its alpha and nu shrink together."""

    sigma: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return log_ratio(x, self.beta) / self.sigma

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return -jnp.log(self.sigma) - jnp.log(x)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return self.sigma * t


class HugeAlphaGBS2(Symmetric):
    """GBS2 with an alpha beyond float64, given by its log. Two tight clusters can have their maximum there."""

    log_alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)
    nu: Values = parameter(above=0)

    def _standardise(self, x: jax.Array) -> jax.Array:
        z = self.nu * log_ratio(x, self.beta)
        return jnp.exp(z - self.log_alpha) - jnp.exp(-z - self.log_alpha)

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return log_2cosh(self.nu * log_ratio(x, self.beta)) + jnp.log(self.nu) - self.log_alpha - jnp.log(x)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return jnp.sign(t) * (self.log_alpha + jnp.log(jnp.where(t == 0, 1, jnp.abs(t)))) / self.nu

    def _bend(self) -> jax.Array:
        return jnp.zeros_like(self.beta)

    def _final_hazard(self) -> jax.Array:
        return jnp.full_like(self.beta, jnp.inf)


class HalfEscaped(Symmetric):
    """BBS after half of its mass has gone with beta to 0 (``side`` = 1) or to infinity (``side`` = -1).

    For the other half, (X / scale)^(side / 2) is distributed as BBS's abs(T). GBS2's has gamma = 0 and side = -2 nu.
    """

    scale: Values = parameter(above=0, scale=True)
    gamma: Values = parameter()
    side: Values = parameter()

    def _distance(self) -> NormalExcess:
        return NormalExcess(self.gamma)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return jnp.sign(self.side) * jnp.exp(self.side * log_ratio(x, self.scale) / 2)

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return self.side * log_ratio(x, self.scale) / 2 - jnp.log(2 * x / jnp.abs(self.side))

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return 2 / self.side * jnp.log(jnp.maximum(jnp.sign(self.side) * t, 0))

    def _bend(self) -> jax.Array:
        return jnp.zeros_like(self.scale)

    def _final_hazard(self) -> jax.Array:
        return jnp.where(self.side > 0, 1 / (2 * self.scale), 0.0)

    def _fisher_information(self) -> jax.Array:
        return jnp.full((3, 3), jnp.nan)  # half of the mass has no density

    def _moment(self, r: jax.Array) -> jax.Array:
        kept = HalfEscaped._unchecked(1 + 0 * self.scale, self.gamma, jnp.abs(self.side))
        moment = self.scale**r * Symmetric._moment(kept, jnp.abs(r))
        return jnp.where(r == 0, 1.0, jnp.where(self.side * r > 0, moment, jnp.inf))

    def _var(self) -> jax.Array:
        return jnp.where(self.side > 0, super()._var(), jnp.inf)

    def _modes(self) -> jax.Array:
        # The density is stationary where t (t + gamma) = 1 - 2 / side, and unbounded at 0 if side = 1.
        t = (jnp.sqrt(self.gamma**2 + 4 - 8 / self.side) - self.gamma) / 2
        inner = jnp.where(t > 0, self.scale * t ** (2 / self.side), jnp.nan)
        return jnp.where(self.side > 0, jnp.array([0.0, inner]), jnp.array([inner, jnp.nan]))


class RowWise(Distribution):
    """A batch of fitted laws of different kinds: each row follows ``laws[which]``."""

    which: Values
    laws: tuple[Distribution, ...]

    def __post_init__(self) -> None:
        """The laws have been checked, each by its own class."""

    def _valid(self) -> jax.Array:
        return self._select([law._valid() for law in self.laws])

    def _select(self, values: list[jax.Array]) -> jax.Array:
        chosen = values[0]
        for index, value in enumerate(values[1:], start=1):
            chosen = jnp.where(self.which == index, value, chosen)
        return chosen

    def _fisher_information(self) -> jax.Array:
        return jnp.where(self.which == 0, self.laws[0]._fisher_information(), jnp.nan)


def _by_row(kernel: str) -> Any:
    return lambda self, *args: self._select([getattr(law, kernel)(*args) for law in self.laws])


_OF_A_VALUE = ("log_density", "_logcdf", "log_survival", "_hazard", "quantile", "_isf", "_draw")
for _kernel in (*_OF_A_VALUE, "_moment", "_var", "_modes"):
    setattr(RowWise, _kernel, _by_row(_kernel))
