"""The lognormal model."""

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.symmetric import Symmetric, log_ratio
from bbsjax.runtime.precision import Values


class LogTransform(Symmetric):
    """T = log(X / median) / sigma."""

    sigma: Values = parameter(above=0)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return log_ratio(x, self._unit()) / self.sigma

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return -jnp.log(self.sigma) - jnp.log(x)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return self.sigma * t
