"""The generalised Birnbaum-Saunders model of Owen & Ng (2015)."""

import math

import jax
import jax.numpy as jnp

from bbsjax.models.base import unchecked
from bbsjax.models.bs import Family, HalfEscaped, distinct_values_needed
from bbsjax.models.limits import Limit
from bbsjax.models.lognormal import LogTransform
from bbsjax.models.parameters import parameter
from bbsjax.models.registry import Entry, ReportWords, register
from bbsjax.models.symmetric import Symmetric, log_2cosh, log_ratio
from bbsjax.numerics.vectorised import arcsinh
from bbsjax.runtime.precision import Values


class GBS2(Family):
    """The generalised Birnbaum-Saunders law of Owen & Ng (2015), with ``alpha``, ``beta`` and ``nu`` all positive.

    T = ((X / beta)^nu - (beta / X)^nu) / alpha is standard normal. nu = 1/2 gives BS.

    >>> import bbsjax as bj
    >>> len(bj.GBS2(alpha=5.0, beta=1.0, nu=5.0).modes())
    2
    """

    alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)
    nu: Values = parameter(above=0)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return 2 * jnp.sinh(self.nu * log_ratio(x, self.beta)) / self.alpha

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return log_2cosh(self.nu * log_ratio(x, self.beta)) + jnp.log(self.nu) - jnp.log(self.alpha) - jnp.log(x)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return jnp.arcsinh(self.alpha * t / 2) / self.nu

    def _ratio(self, t: jax.Array) -> jax.Array:
        return jnp.exp(arcsinh(self.alpha * t / 2) / self.nu)

    def _bend(self) -> jax.Array:
        return 2 / self.alpha

    def _final_hazard(self) -> jax.Array:
        return jnp.where(self.nu == 0.5, 1 / (2 * self.alpha**2 * self.beta), jnp.where(self.nu < 0.5, 0, math.inf))


class LogNormal(LogTransform):
    """The lognormal law with GBS2's name for its median: GBS2 as its alpha and nu shrink together."""

    beta: Values = parameter(above=0, scale=True)


class HugeAlphaGBS2(Symmetric):
    """GBS2 with an alpha beyond float64, given by its log. Two tight clusters can have their maximum there."""

    log_alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)
    nu: Values = parameter(above=0)

    def _standardise(self, x: jax.Array) -> jax.Array:
        z = self.nu * log_ratio(x, self.beta)
        return jnp.exp(z - self.log_alpha) - jnp.exp(-z - self.log_alpha)

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return log_2cosh(self.nu * log_ratio(x, self.beta)) + jnp.log(self.nu) - self.log_alpha - jnp.log(x)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return jnp.sign(t) * (self.log_alpha + jnp.log(jnp.where(t == 0, 1, jnp.abs(t)))) / self.nu

    def _bend(self) -> jax.Array:
        return jnp.zeros_like(self.beta)

    def _final_hazard(self) -> jax.Array:
        return jnp.full_like(self.beta, jnp.inf)


register(
    Entry(
        GBS2,
        "gbs2",
        "generalised Birnbaum-Saunders (GBS2)",
        reserved=True,
        known_by_parameters=True,
        report_rank=3,
        report_words=ReportWords(
            title="a generalised Birnbaum-Saunders model",
            parameters="Here beta is the median life, and alpha and nu give the spread and the shape.",
        ),
        line_style=2,
        published_information="observed",
        special_cases={"bs": {"nu": 0.5}},
        no_expansion_in={"beta": "whose fits often have no finite maximum"},
        limits={
            Limit.HALF_ESCAPED: lambda scale, alpha, beta, nu: unchecked(HalfEscaped, scale, 0 * nu, -2 * nu),
            Limit.LOGNORMAL: lambda scale, alpha, beta, nu: unchecked(LogNormal, scale, beta),
            Limit.HUGE_ALPHA: lambda scale, alpha, beta, nu: unchecked(HugeAlphaGBS2, scale, beta, nu),
        },
        distinct_values_needed=distinct_values_needed,
    )
)
