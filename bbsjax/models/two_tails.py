"""A built-in model that gives the logs of both its tails at once."""

import jax

from bbsjax.models.registry import BuiltIn
from bbsjax.numerics.tails import Tails


class TwoTailed(BuiltIn):
    """A model whose CDF and survival function both keep their digits far into the tails."""

    def _tails(self, x: jax.Array) -> Tails:
        raise NotImplementedError

    def log_survival(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logsf``."""
        return self._tails(x).upper

    def _logcdf(self, x: jax.Array) -> jax.Array:
        return self._tails(x).lower
