"""The lognormal model."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import BuiltIn, Entry, ReportWords, register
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


class Lognormal(LogTransform, BuiltIn):
    """The lognormal law, with ``sigma`` > 0 and median ``scale`` > 0, as ``scipy.stats.lognorm(sigma, scale=scale)``.

    log X is normal, with mean log(scale) and standard deviation ``sigma``.

    >>> import bbsjax as bj
    >>> float(bj.Lognormal(sigma=0.5, scale=10.0).mean().round(4))
    11.3315
    """

    scale: Values = parameter(above=0, scale=True)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law under which log X has the sample's mean and variance."""
        return cls(jnp.log(x).std(), jnp.exp(jnp.log(x).mean()))


register(
    Entry(
        Lognormal,
        "lognormal",
        "lognormal",
        known_by_parameters=True,
        report_rank=5,
        report_cured=True,
        report_words=ReportWords(parameters="The lognormal's scale is its median."),
        unimodal=True,
    )
)
