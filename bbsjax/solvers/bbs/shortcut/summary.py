"""A sample reduced to a few sums, from which the objective costs the same at any n."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import column_log_sum, column_sum
from bbsjax.solvers.bbs.shape import Setting
from bbsjax.solvers.bbs.shortcut.table import Curve, Tables, gamma_value
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms

_SERIES = 11  # odd, which makes the truncated series for the Jacobian term an upper bound


class Places(NamedTuple):
    """The sorted observations."""

    x: jax.Array
    d: jax.Array
    k: jax.Array
    used: jax.Array  # false for padding


class Summary(NamedTuple):
    """All that the objective needs of each sample, apart from which observations lie below beta."""

    centre: jax.Array  # the modified-moment estimate of beta
    least: jax.Array  # the mean of u^2 there, where it is least
    mean_d: jax.Array
    mean_k: jax.Array
    series: tuple[jax.Array, ...]  # the means of (d / 2k)^j over j, for j = 1 to _SERIES + 1
    constant: jax.Array  # the log-likelihood is n times the unpenalised height, plus this
    pull: jax.Array  # the penalty's weight on one observation
    alpha: jax.Array | None  # if fixed
    gamma: jax.Array | None
    terms: GammaTerms | None  # at the fixed gamma
    tables: Tables | None  # if gamma is free

    def mean_square(self, d: jax.Array) -> jax.Array:
        return self.least + (1 + self.least / 2) * d * d

    def polynomial(self, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The Jacobian term is log(k) less this polynomial in t = d / 2k: its value and two derivatives."""
        value = self.series[-2] + 0 * t
        slope = half_bend = jnp.zeros_like(t)
        for coefficient in (*self.series[-3::-1], jnp.zeros_like(t)):
            value, slope, half_bend = value * t + coefficient, slope * t + value, half_bend * t + slope
        return value, slope, 2 * half_bend

    def polynomial_error(self, t: jax.Array) -> jax.Array:
        """A bound on the slope of the terms that ``polynomial`` leaves out."""
        return (_SERIES + 1) * self.series[-1] * jnp.abs(t) ** _SERIES / (1 - jnp.abs(t))

    def inner(self, square: jax.Array, mean: jax.Array) -> tuple[Curve, jax.Array]:
        """The maximum over alpha and gamma plus log(mean), roughly where it is, and an allowance for its error."""
        spread = square / (mean * mean) - 1
        if self.alpha is None and self.tables is not None:
            curve = self.tables.by_spread(spread)
        else:
            curve = self._restricted(spread, mean)
        # Moving alpha wins back some of its penalty. The allowance is half as much again, and float32's rounding.
        alpha_squared = (mean / curve.b) ** 2
        regained = curve.give * (curve.tilt + self.pull * alpha_squared / (1 + alpha_squared)) ** 2 / 2
        value = curve.value - self.pull * jnp.log(1 + alpha_squared) / 2 + regained
        return curve._replace(value=value), regained / 2 + 2e-6 + 5e-7 * (1 + spread) * curve.b**2

    def _restricted(self, spread: jax.Array, mean: jax.Array) -> Curve:
        if self.alpha is not None:
            b, give = mean / self.alpha, 0 * mean
        else:
            assert self.gamma is not None
            root = jnp.sqrt(self.gamma**2 + 4 + 4 * spread) + jnp.abs(self.gamma)
            b = jnp.where(self.gamma > 0, 2 / root, root / (2 + 2 * spread))
            give = 1 / (2 - self.gamma * b)
        if self.tables is not None:
            value, gamma = self.tables.by_b(b)
        else:
            assert self.gamma is not None
            assert self.terms is not None
            value, gamma = gamma_value(b, self.gamma, self.terms, self.pull), self.gamma + 0 * b
        return Curve(value + jnp.log(b) - spread * b * b / 2, b, gamma, give, 0.0)


def summarise(
    x: jax.Array, n: jax.Array, setting: Setting, fixed: tuple[str, ...], tables: Tables | None
) -> tuple[Places, Summary]:
    used, padding = (jnp.arange(len(x)) < n)[:, None], len(x) - n

    def mean(values: jax.Array) -> jax.Array:
        return (column_sum(values) - padding * values[-1:]) / n

    centre = x[:1] * jnp.sqrt(mean(x * (1 / x[:1])) / mean(x[:1] / x))
    ratio = x / centre
    inverse_root = jnp.sqrt(ratio) / ratio  # XLA does not vectorise its own 1 / sqrt
    d, k, t = (ratio - 1) * inverse_root, (ratio + 1) * inverse_root / 2, (ratio - 1) / (ratio + 1)
    least, factors = mean(d * d), k * inverse_root**2
    gamma = setting.gamma.T if "gamma" in fixed else None
    return Places(x, d, k, used), Summary(
        centre=centre,
        least=least,
        mean_d=mean(d),
        mean_k=mean(k),
        series=tuple(mean(t**j) / j for j in range(1, _SERIES + 2)),
        constant=column_log_sum(factors) - padding * jnp.log(factors[-1:]) - n * jnp.log(2 * centre * jnp.sqrt(least)),
        pull=setting.penalised / n,
        alpha=setting.alpha.T if "alpha" in fixed else None,
        gamma=gamma,
        terms=None if gamma is None else gamma_terms(gamma),
        tables=tables,
    )
