"""The beta model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import location, parameter
from bbsjax.models.registry import Entry, register
from bbsjax.models.two_tails import TwoTailed
from bbsjax.numerics.bounds import UNIT
from bbsjax.numerics.incomplete_beta import beta_logit_quantile, beta_tails
from bbsjax.numerics.log_gamma import log_gamma_of_positive
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values


class Beta(TwoTailed, support="unit"):
    """The beta law on (0, 1), by its mean ``mu`` and its precision ``phi`` > 0 (Ferrari & Cribari-Neto 2004).

    It is ``scipy.stats.beta(mu * phi, (1 - mu) * phi)``, whose variance is mu (1 - mu) / (1 + phi).

    >>> import bbsjax as bj
    >>> float(bj.Beta(mu=0.25, phi=4.0).cdf(0.5).round(4))
    0.875
    """

    mu: Values = location(UNIT)
    phi: Values = parameter(above=0)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law with the sample's mean and variance."""
        return cls(x.mean(), x.mean() * (1 - x.mean()) / x.var() - 1)

    def _shapes(self) -> tuple[jax.Array, jax.Array]:
        return self.mu * self.phi, (1 - self.mu) * self.phi

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        a, b = self._shapes()
        log_beta = log_gamma_of_positive(a) + log_gamma_of_positive(b) - log_gamma_of_positive(self.phi)
        return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x) - log_beta

    def _tails(self, x: jax.Array) -> Tails:
        return beta_tails(*self._shapes(), UNIT.to_line(x))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``. It is the nearest float within (0, 1), so that every draw can be fitted."""
        x = jax.nn.sigmoid(beta_logit_quantile(*self._shapes(), p))
        return jnp.clip(x, float(jnp.finfo(x.dtype).tiny), 1 - float(jnp.finfo(x.dtype).epsneg))


register(Entry(Beta, "beta", "beta"))
