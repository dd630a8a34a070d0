"""The generalised gamma model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import Entry, register
from bbsjax.models.two_tails import TwoTailed
from bbsjax.numerics.incomplete_gamma import prentice_log_density, prentice_quantile, prentice_tails
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values


class GeneralisedGamma(TwoTailed):
    """The generalised gamma law in the form of Prentice (1974), with ``scale`` > 0, ``sigma`` > 0 and any ``q``.

    It is the lognormal at q = 0, the Weibull at q = 1 and the gamma at q = sigma. flexsurv's mu is log(scale).

    >>> import bbsjax as bj
    >>> float(bj.GeneralisedGamma(scale=10.0, sigma=0.5, q=1.0).sf(10.0).round(4))
    0.3679
    """

    scale: Values = parameter(above=0, scale=True)
    sigma: Values = parameter(above=0)
    q: Values

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The lognormal law under which log X has the sample's mean and variance."""
        return cls(jnp.exp(jnp.log(x).mean()), jnp.log(x).std(), 0.0)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return (jnp.log(x) - jnp.log(self.scale)) / self.sigma

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        return prentice_log_density(self.q, self._standardise(x)) - jnp.log(self.sigma) - jnp.log(x)

    def _tails(self, x: jax.Array) -> Tails:
        return prentice_tails(self.q, self._standardise(x))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self.scale * jnp.exp(self.sigma * prentice_quantile(self.q, p))


register(
    Entry(
        GeneralisedGamma,
        "generalised-gamma",
        "generalised gamma",
        title="Generalised gamma",
        also_contains=("exponential", "gamma", "lognormal", "weibull"),
    )
)
