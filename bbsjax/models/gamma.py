"""The gamma model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import Entry, register
from bbsjax.models.two_tails import TwoTailed
from bbsjax.numerics.incomplete_gamma import gamma_log_density, gamma_log_quantile, gamma_tails
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values


class Gamma(TwoTailed):
    """The gamma law, with ``shape`` > 0 and ``scale`` > 0, as ``scipy.stats.gamma(shape, scale=scale)``.

    >>> import bbsjax as bj
    >>> float(bj.Gamma(shape=2.0, scale=10.0).sf(10.0).round(4))
    0.7358
    """

    shape: Values = parameter(above=0)
    scale: Values = parameter(above=0, scale=True)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """Thom's (1958) approximation to the maximum."""
        gap = jnp.log(x.mean()) - jnp.log(x).mean()
        shape = (1 + jnp.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        return cls(shape, x.mean() / shape)

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        return gamma_log_density(self.shape, jnp.log(x) - jnp.log(self.scale)) - jnp.log(x)

    def _tails(self, x: jax.Array) -> Tails:
        return gamma_tails(self.shape, jnp.log(x) - jnp.log(self.scale))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self.scale * jnp.exp(gamma_log_quantile(self.shape, p))


register(Entry(Gamma, "gamma", "gamma", special_cases={"exponential": {"shape": 1.0}}))
