"""A sample reduced to a few sums, from which the objective costs the same at any n."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import column_log_sum, column_sum
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.precision import Values
from bbsjax.solvers.bbs.complete.fast_path.table import MAX_LAM, TABLE_GRID_ERROR, InnerMaximum, Tables, gamma_value
from bbsjax.solvers.bbs.complete.shape import Setting, near_shape
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms, near_terms
from bbsjax.solvers.profile.columns import WIDEST_RATIO

MAX_GAMMA = 4.5  # beyond it, the closed forms for Q_gamma are too noisy for Newton's method
_SERIES = 11  # odd, which makes the truncated series for the Jacobian term an upper bound
_TIGHTEST = 1e-10  # the least mean of u^2 that the rounding of the centre allows


class Places(NamedTuple):
    """The sorted observations."""

    x: jax.Array
    d: jax.Array
    k: jax.Array
    share: jax.Array  # of the sample's weight
    used: jax.Array  # whether the gap below is one that needs a bound


class SeriesValue(NamedTuple):
    """The polynomial in the Jacobian term, with its two derivatives in t."""

    value: jax.Array
    slope: jax.Array
    curvature: jax.Array


class Summary(NamedTuple):
    """All that the objective needs of each sample, apart from which observations lie below beta."""

    centre: jax.Array  # the modified-moment estimate of beta
    least: jax.Array  # the mean of u^2 there, where it is least
    mean_d: jax.Array
    mean_k: jax.Array
    series: tuple[jax.Array, ...]  # the means of (d / 2k)^j over j, for j = 1 to _SERIES + 1
    constant: jax.Array  # the log-likelihood is n times the unpenalised height, plus this
    lam: jax.Array  # the penalty's weight on one observation: one number, or with weights one for each sample
    alpha: jax.Array | None  # if fixed
    gamma: jax.Array | None
    terms: GammaTerms | None  # at the fixed gamma
    tables: Tables | None  # if gamma is free; with weights, a table grid
    untabulated: Setting | None  # if the penalty is not the tables' own

    @property
    def jeffreys(self) -> bool:
        return self.untabulated is not None and self.untabulated.jeffreys is not None

    @property
    def is_weighted(self) -> bool:
        return self.lam.ndim > 0

    def rough(self) -> "Summary":
        """The same with its sums in float32."""
        sums = jax.tree.map(jnp.float32, self._replace(tables=None, untabulated=None))
        return sums._replace(tables=self.tables, untabulated=self.untabulated)

    def terms_at(self, gamma: jax.Array) -> GammaTerms:
        """A free gamma is seldom large enough to repay the far terms, unless a large fixed alpha drives it there."""
        if self.terms is not None:
            return self.terms
        return near_terms(gamma) if self.alpha is None else gamma_terms(gamma)

    def trusts(self, gamma: jax.Array) -> jax.Array:
        """Whether ``terms_at`` is accurate."""
        return (gamma < MAX_GAMMA) | (self.alpha is not None or self.gamma is not None)

    def mean_square(self, d: jax.Array) -> jax.Array:
        """The mean of u^2, for the beta at d."""
        return self.least + (1 + self.least / 2) * d * d

    def polynomial(self, t: jax.Array) -> SeriesValue:
        """The Jacobian term is log(k) less this polynomial in t = d / 2k. It is evaluated by Horner's rule."""
        *lower, highest = self.series[:_SERIES]
        value = highest + 0 * t
        slope = half_curvature = jnp.zeros_like(t)
        for coefficient in (*reversed(lower), jnp.zeros_like(t)):
            value, slope, half_curvature = value * t + coefficient, slope * t + value, half_curvature * t + slope
        return SeriesValue(value, slope, 2 * half_curvature)

    def polynomial_error(self, t: jax.Array) -> jax.Array:
        """A bound on the slope of the terms that ``polynomial`` leaves out."""
        return (_SERIES + 1) * self.series[_SERIES] * jnp.abs(t) ** _SERIES / (1 - jnp.abs(t))

    def inner(self, square: jax.Array, mean: jax.Array) -> tuple[InnerMaximum, jax.Array]:
        """The maximum over alpha and gamma plus log(mean), roughly where it is, and an allowance for its error."""
        spread = square / (mean * mean) - 1
        if self.untabulated is not None:
            return self._stepped(spread, mean, self.untabulated)
        if self.tables is None or not self.is_weighted:
            return self._corrected(spread, mean)
        # The maximum is convex in the penalty weight, so it lies below the chord between two tables.
        below, above, share = self.tables.around(self.lam)
        low = self._replace(tables=below)._corrected(spread, mean)
        high = self._replace(tables=above)._corrected(spread, mean)
        chord, error = jax.tree.map(lambda a, b: a + share * (b - a), low, high)
        excess = 2 * TABLE_GRID_ERROR * share * (1 - share)
        return chord._replace(value=chord.value - excess), error + excess

    def _tabulated(self, spread: jax.Array, mean: jax.Array) -> InnerMaximum:
        """The maximum without the penalty on alpha."""
        if self.alpha is None and self.tables is not None:
            return self.tables.by_spread(spread)
        return self._restricted(spread, mean)

    def _stepped(self, spread: jax.Array, mean: jax.Array, setting: Setting) -> tuple[InnerMaximum, jax.Array]:
        """``inner`` for any penalty, by Newton steps. The tables give only the start."""
        start = self
        if self.tables is not None and self.is_weighted:
            below, _, _ = self.tables.around(self.lam * typical_slope(setting.strength))
            start = self._replace(tables=below)
        near = near_shape(
            mean.astype(float),
            spread.astype(float),
            start._tabulated(spread, mean).gamma,
            1 / self.lam,
            setting,
            self.terms_at,
            _steps_for(len(mean)),
        )
        sound = self.trusts(near.gamma) & jnp.isfinite(near.shortfall) & (spread > 0) & (mean > 0)
        value = jnp.where(sound, near.value + LOG_SQRT_2PI, jnp.inf).astype(mean.dtype) + jnp.log(mean)
        shortfall = near.shortfall.astype(mean.dtype)
        b = near.b.astype(mean.dtype)
        return InnerMaximum(value, b, near.gamma, 0.0, 0.0), _with_rounding(shortfall, spread, b)

    def _corrected(self, spread: jax.Array, mean: jax.Array) -> tuple[InnerMaximum, jax.Array]:
        """``inner`` from the tables, with the penalty on alpha added."""
        found = self._tabulated(spread, mean)
        # Moving alpha wins back some of its penalty. The allowance is half as much again.
        alpha_squared = (mean / found.b) ** 2
        slope = found.residual_slope + self.lam * alpha_squared / (1 + alpha_squared)
        regained = found.inverse_curvature * slope**2 / 2
        value = found.value - self.lam * jnp.log(1 + alpha_squared) / 2 + regained
        return found._replace(value=value), _with_rounding(regained / 2, spread, found.b)

    def _restricted(self, spread: jax.Array, mean: jax.Array) -> InnerMaximum:
        """``_tabulated`` with alpha or gamma fixed, or both."""
        if self.alpha is not None:
            b = mean / self.alpha
            inverse_curvature = 0 * mean
        else:  # b is the positive root of (1 + spread) b^2 + gamma b = 1
            assert self.gamma is not None
            root = jnp.sqrt(self.gamma**2 + 4 + 4 * spread) + jnp.abs(self.gamma)
            b = jnp.where(self.gamma > 0, 2 / root, root / (2 + 2 * spread))
            inverse_curvature = 1 / (2 - self.gamma * b)
        if self.tables is not None:
            value, gamma = self.tables.by_b(b)
        else:
            assert self.gamma is not None
            assert self.terms is not None
            value = gamma_value(b, self.gamma, self.terms, self.lam)
            gamma = self.gamma + 0 * b
        return InnerMaximum(value + jnp.log(b) - spread * b * b / 2, b, gamma, inverse_curvature, 0.0)


def _with_rounding(allowance: jax.Array, spread: jax.Array, b: jax.Array) -> jax.Array:
    """The allowance plus float32's rounding, which grows with the mean of (u / alpha)^2."""
    return allowance + 2e-6 + 5e-7 * (1 + spread) * b**2


def _steps_for(size: int) -> int:
    """The Newton steps from a table's start. The penalty moves a small sample further from it."""
    if size < 30:
        return 4
    return 3 if size < 50 else 2


def typical_slope(strength: Values) -> Values:
    """The slope of Q^strength at Q = 1.5, where gamma is near 0. A table with that times lam is a good start."""
    return strength * 1.5 ** (strength - 1)


def summarise(
    x: jax.Array,
    weights: jax.Array | None,
    n: jax.Array,
    setting: Setting,
    fixed: tuple[str, ...],
    tables: Tables | None,
    tabulated: bool,
) -> tuple[Places, Summary]:
    """The places and the sums of sorted samples, one in each column.

    n is the sum of the weights. Without them, it is the number of observations that are not padding. The padding
    repeats the last value, and is taken off each sum afterwards.
    """
    padding = len(x) - n
    if weights is None:
        share = 1 / n
        used = (jnp.arange(len(x)) < n)[:, None]
    else:
        share = weights * (1 / n)
        used = x > jnp.concatenate([x[:1], x[:-1]])

    def mean(values: jax.Array) -> jax.Array:
        if weights is None:
            return (column_sum(values) - padding * values[-1:]) / n
        return column_sum(share * values)

    def log_sum(values: jax.Array) -> jax.Array:
        if weights is None:
            return column_log_sum(values) - padding * jnp.log(values[-1:])
        return n * mean(jnp.log(values))

    centre = x[:1] * jnp.sqrt(mean(x * (1 / x[:1])) / mean(x[:1] / x))
    ratio = x / centre
    inverse_root = jnp.sqrt(ratio) / ratio  # XLA does not vectorise its own 1 / sqrt
    d = (ratio - 1) * inverse_root
    k = (ratio + 1) * inverse_root / 2
    t = (ratio - 1) / (ratio + 1)
    least = mean(d * d)
    jacobian_factors = k * inverse_root**2
    gamma = setting.gamma.T if "gamma" in fixed else None
    return Places(x, d, k, share, used), Summary(
        centre=centre,
        least=least,
        mean_d=mean(d),
        mean_k=mean(k),
        series=tuple(mean(t**j) / j for j in range(1, _SERIES + 2)),
        constant=log_sum(jacobian_factors) - n * jnp.log(2 * centre * jnp.sqrt(least)),
        lam=setting.penalised / n,
        alpha=setting.alpha.T if "alpha" in fixed else None,
        gamma=gamma,
        terms=None if gamma is None else gamma_terms(gamma),
        tables=tables,
        untabulated=None if tabulated else replace(setting, alpha=setting.alpha.T, gamma=setting.gamma.T),
    )


def is_accurate(places: Places, summary: Summary, n: jax.Array, t: jax.Array, rate: jax.Array) -> jax.Array:
    """Whether the sums stand for the sample, at an estimate with this t and 1 / alpha."""
    accurate = summary.polynomial_error(t) < jnp.clip(1e-6 / n, 1e-15, 1e-9)
    accurate &= summary.least > _TIGHTEST
    accurate &= places.x[-1:] < WIDEST_RATIO * places.x[:1]
    if summary.is_weighted:  # n may be tiny, or so large that the variance of abs(u) would be lost in rounding
        accurate &= (summary.lam <= MAX_LAM) & (summary.least * rate**2 < jnp.maximum(1e8 / n, 100))
    return accurate
