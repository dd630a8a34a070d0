"""The log-logistic model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import Entry, register
from bbsjax.models.two_tails import TwoTailed
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values


class LogLogistic(TwoTailed):
    """The log-logistic law, with ``shape`` > 0 and median ``scale`` > 0, as ``scipy.stats.fisk(shape, scale=scale)``.

    The odds of having failed by x are (x / scale)^shape.

    >>> import bbsjax as bj
    >>> float(bj.LogLogistic(shape=2.0, scale=10.0).cdf(20.0).round(4))
    0.8
    """

    shape: Values = parameter(above=0)
    scale: Values = parameter(above=0, scale=True)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law under which log X has the sample's mean and variance."""
        return cls(jnp.pi / 3**0.5 / jnp.log(x).std(), jnp.exp(jnp.log(x).mean()))

    def _log_odds(self, x: jax.Array) -> jax.Array:
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def _tails(self, x: jax.Array) -> Tails:
        log_odds = self._log_odds(x)
        return Tails(-jnp.logaddexp(0.0, -log_odds), -jnp.logaddexp(0.0, log_odds))

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        log_odds = self._log_odds(x)
        return log_odds - 2 * jnp.logaddexp(0.0, log_odds) + jnp.log(self.shape) - jnp.log(x)

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self.scale * (p / (1 - p)) ** (1 / self.shape)


register(Entry(LogLogistic, "log-logistic", "log-logistic", title="Log-logistic", unimodal=True))
