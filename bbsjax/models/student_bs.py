"""The Birnbaum-Saunders model with Student's t in place of the normal."""

from typing import Self

import jax
import jax.numpy as jnp

from bbsjax.models.parameters import parameter
from bbsjax.models.registry import Entry, register
from bbsjax.models.symmetric import bs_transform
from bbsjax.models.two_tails import TwoTailed
from bbsjax.numerics.incomplete_beta import student_log_density, student_quantile, student_tails
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values


class StudentBS(TwoTailed):
    """BS with heavy tails: (sqrt(X / beta) - sqrt(beta / X)) / alpha is Student's t, with ``nu`` degrees of freedom.

    ``alpha``, the median ``beta`` and ``nu`` are positive. As nu grows, it tends to BS(alpha, beta).

    >>> import bbsjax as bj
    >>> float(bj.StudentBS(alpha=1.5, beta=10.0, nu=1.0).cdf(40.0).round(4))
    0.75
    """

    alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)
    nu: Values = parameter(above=0)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """From the median and the mean distance from it, which outliers move little."""
        beta = jnp.median(x)
        return cls(jnp.abs(bs_transform(x, beta)).mean(), beta, 5.0)

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        root = jnp.sqrt(x / self.beta)
        log_slope = jnp.log(root + 1 / root) - jnp.log(2 * self.alpha) - jnp.log(x)
        return student_log_density(self.nu, (root - 1 / root) / self.alpha) + log_slope

    def _tails(self, x: jax.Array) -> Tails:
        return student_tails(self.nu, bs_transform(x, self.beta) / self.alpha)

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self.beta * jnp.exp(2 * jnp.arcsinh(self.alpha * student_quantile(self.nu, p) / 2))


register(Entry(StudentBS, "student-bs", "Student Birnbaum-Saunders", title="Student BS", also_contains=("bs",)))
