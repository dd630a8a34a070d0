"""The Weibull model."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, zeta

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import BuiltIn, Entry, ReportWords, register
from bbsjax.runtime.precision import Values

# Logs of the cumulative hazard H. Below the first, the CDF is H to rounding, and above the second it is 1.
_LEAST_LOG_EXPOSURE = -40
_MOST_LOG_EXPOSURE = 7
_TIGHT = 0.01  # below this value of 1 / shape, the variance comes from a series


class Weibull(BuiltIn):
    """The Weibull law, with ``shape`` > 0 and ``scale`` > 0, as ``scipy.stats.weibull_min(shape, scale=scale)``.

    P(X > x) = exp(-(x / scale)^shape), so 63.2% of units have failed by ``scale``.

    >>> import bbsjax as bj
    >>> float(bj.Weibull(shape=2.0, scale=10.0).sf(10.0).round(4))
    0.3679
    """

    shape: Values = parameter(above=0)
    scale: Values = parameter(above=0, scale=True)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law under which log X has the sample's mean and variance."""
        y = jnp.log(x)
        shape = math.pi / math.sqrt(6) / y.std()
        return cls(shape, jnp.exp(y.mean() + float(np.euler_gamma) / shape))

    def _log_exposure(self, x: jax.Array) -> jax.Array:
        """The log of the cumulative hazard."""
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        z = self._log_exposure(x)
        return z - jnp.exp(z) + jnp.log(self.shape) - jnp.log(x)

    def log_survival(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logsf``."""
        return -jnp.exp(self._log_exposure(x))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self.scale * (-jnp.log1p(-p)) ** (1 / self.shape)

    def _logcdf(self, x: jax.Array) -> jax.Array:
        """log(1 - exp(-H)), in the form that keeps its digits for each size of the cumulative hazard H."""
        z = self._log_exposure(x)
        exposure = jnp.exp(jnp.clip(z, _LEAST_LOG_EXPOSURE, _MOST_LOG_EXPOSURE))
        is_early = z < 0
        early = jnp.log(-jnp.expm1(-exposure))
        late = jnp.log1p(-jnp.exp(-jnp.maximum(exposure, 1)))
        log_cdf = jnp.where(is_early, early, late)
        return jnp.where(z < _LEAST_LOG_EXPOSURE, z, log_cdf)

    def _isf(self, p: jax.Array) -> jax.Array:
        return self.scale * (-jnp.log(p)) ** (1 / self.shape)

    def _hazard(self, x: jax.Array) -> jax.Array:
        return jnp.exp(self._log_exposure(x) - jnp.log(x)) * self.shape

    def _moment(self, r: jax.Array) -> jax.Array:
        return jnp.where(r > -self.shape, jnp.exp(r * jnp.log(self.scale) + gammaln(1 + r / self.shape)), jnp.inf)

    def _var(self) -> jax.Array:
        # log(E X^2 / (E X)^2), by its series for a tight law, where the two terms would cancel.
        h = 1 / self.shape
        series = sum((-1) ** k * (2**k - 2) / k * zeta(jnp.asarray(k, h.dtype), 1.0) * h**k for k in range(2, 9))
        spread = jnp.where(h < _TIGHT, series, gammaln(1 + 2 * h) - 2 * gammaln(1 + h))
        return self._moment(jnp.ones_like(h)) ** 2 * jnp.expm1(spread)

    def _modes(self) -> jax.Array:
        return jnp.array([self.scale * jnp.maximum(1 - 1 / self.shape, 0) ** (1 / self.shape), jnp.nan])

    def _fisher_information(self) -> jax.Array:
        c = 1 - float(np.euler_gamma)
        cross = -c / self.scale
        of_shape = (math.pi**2 / 6 + c * c) / self.shape**2
        of_scale = (self.shape / self.scale) ** 2
        return jnp.array([[of_shape, cross], [cross, of_scale]])


register(
    Entry(
        Weibull,
        "weibull",
        "Weibull",
        known_by_parameters=True,
        report_rank=4,
        report_cured=True,
        report_words=ReportWords(parameters="Weibull's scale is the life by which 63% have failed."),
        special_cases={"exponential": {"shape": 1.0}},
        unimodal=True,
    )
)
