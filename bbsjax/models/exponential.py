"""The exponential model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import BuiltIn, Entry, register
from bbsjax.runtime.precision import Values


class Exponential(BuiltIn):
    """The law of constant hazard, with mean ``scale`` > 0, as ``scipy.stats.expon(scale=scale)``.

    >>> import bbsjax as bj
    >>> float(bj.Exponential(scale=10.0).hazard(3.0).round(4))
    0.1
    """

    scale: Values = parameter(above=0, scale=True)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law with the sample's mean."""
        return cls(x.mean())

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        return -x / self.scale - jnp.log(self.scale)

    def log_survival(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logsf``."""
        return -x / self.scale

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return -self.scale * jnp.log1p(-p)


register(Entry(Exponential, "exponential", "exponential", unimodal=True))
