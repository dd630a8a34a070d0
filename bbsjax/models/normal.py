"""The normal model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import location, parameter
from bbsjax.models.registry import Entry, register
from bbsjax.models.two_tails import TwoTailed
from bbsjax.numerics.bounds import REAL
from bbsjax.numerics.normal import LOG_SQRT_2PI, log_cdf
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values


class Normal(TwoTailed, support="real"):
    """The normal law on the whole line, with mean ``mu`` and standard deviation ``sigma`` > 0.

    >>> import bbsjax as bj
    >>> float(bj.Normal(mu=-3.0, sigma=2.0).ppf(0.975).round(2))
    0.92
    """

    mu: Values = location(REAL)
    sigma: Values = parameter(above=0)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law with the sample's mean and variance."""
        return cls(x.mean(), x.std())

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        return -(((x - self.mu) / self.sigma) ** 2) / 2 - jnp.log(self.sigma) - LOG_SQRT_2PI

    def _tails(self, x: jax.Array) -> Tails:
        z = (x - self.mu) / self.sigma
        return Tails(log_cdf(z), log_cdf(-z))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self.mu + self.sigma * jax.scipy.special.ndtri(p)


register(Entry(Normal, "normal", "normal", unimodal=True))
