"""A sample reduced to a few sums, from which the objective costs the same at any n."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import column_log_sum, column_sum
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.precision import Values
from bbsjax.solvers.bbs.complete.fast_path.table import MAX_LAM, TABLE_GRID_ERROR, Curve, Tables, gamma_value
from bbsjax.solvers.bbs.complete.shape import Setting, near_shape
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms, near_terms

_SERIES = 11  # odd, which makes the truncated series for the Jacobian term an upper bound
MAX_GAMMA = 4.5  # beyond it, the closed forms for Q_gamma are too noisy for Newton's method


class Places(NamedTuple):
    """The sorted observations."""

    x: jax.Array
    d: jax.Array
    k: jax.Array
    share: jax.Array  # of the sample's weight
    used: jax.Array  # whether the gap below is one that needs a bound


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

    def rough(self) -> "Summary":
        """In float32."""
        sums = jax.tree.map(jnp.float32, self._replace(tables=None, untabulated=None))
        return sums._replace(tables=self.tables, untabulated=self.untabulated)

    def terms_at(self, gamma: jax.Array) -> GammaTerms:
        """A free gamma is seldom large enough to repay the far terms, unless a large fixed alpha drives it there."""
        return self.terms or (near_terms if self.alpha is None else gamma_terms)(gamma)

    def trusts(self, gamma: jax.Array) -> jax.Array:
        """Whether ``terms_at`` is accurate."""
        return (gamma < MAX_GAMMA) | (self.alpha is not None or self.gamma is not None)

    def mean_square(self, d: jax.Array) -> jax.Array:
        return self.least + (1 + self.least / 2) * d * d

    def polynomial(self, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The Jacobian term is log(k) less this polynomial in t = d / 2k: its value and two derivatives."""
        value = self.series[-2] + 0 * t
        slope = half_curvature = jnp.zeros_like(t)
        for coefficient in (*self.series[-3::-1], jnp.zeros_like(t)):
            value, slope, half_curvature = value * t + coefficient, slope * t + value, half_curvature * t + slope
        return value, slope, 2 * half_curvature

    def polynomial_error(self, t: jax.Array) -> jax.Array:
        """A bound on the slope of the terms that ``polynomial`` leaves out."""
        return (_SERIES + 1) * self.series[-1] * jnp.abs(t) ** _SERIES / (1 - jnp.abs(t))

    def inner(self, square: jax.Array, mean: jax.Array) -> tuple[Curve, jax.Array]:
        """The maximum over alpha and gamma plus log(mean), roughly where it is, and an allowance for its error."""
        spread = square / (mean * mean) - 1
        if self.untabulated is not None:
            return self._stepped(spread, mean, self.untabulated)
        if self.tables is None or not self.lam.ndim:
            return self._corrected(spread, mean)
        # The maximum is convex in the penalty weight, so it lies below the chord between two tables.
        *pair, share = self.tables.around(self.lam)
        low, high = (self._replace(tables=tables)._corrected(spread, mean) for tables in pair)
        curve, error = jax.tree.map(lambda a, b: a + share * (b - a), low, high)
        excess = 2 * TABLE_GRID_ERROR * share * (1 - share)
        return curve._replace(value=curve.value - excess), error + excess

    def _tabulated(self, spread: jax.Array, mean: jax.Array) -> Curve:
        if self.alpha is None and self.tables is not None:
            return self.tables.by_spread(spread)
        return self._restricted(spread, mean)

    def _stepped(self, spread: jax.Array, mean: jax.Array, setting: Setting) -> tuple[Curve, jax.Array]:
        """For any penalty. The tables give only the start."""
        start = self
        if self.tables is not None and self.lam.ndim:
            start = self._replace(tables=self.tables.around(self.lam * typical_slope(setting.strength))[0])
        value, shortfall, b, gamma = near_shape(
            mean.astype(float),
            spread.astype(float),
            start._tabulated(spread, mean).gamma,
            1 / self.lam,
            setting,
            self.terms_at,
            steps=2 + (len(mean) < 50) + (len(mean) < 30),  # the penalty moves a small sample further from the start
        )
        sound = self.trusts(gamma) & jnp.isfinite(shortfall) & (spread > 0) & (mean > 0)
        value = jnp.where(sound, value + LOG_SQRT_2PI, jnp.inf).astype(mean.dtype) + jnp.log(mean)
        shortfall, b = shortfall.astype(mean.dtype), b.astype(mean.dtype)
        return Curve(value, b, gamma, 0.0, 0.0), shortfall + 2e-6 + 5e-7 * (1 + spread) * b**2

    def _corrected(self, spread: jax.Array, mean: jax.Array) -> tuple[Curve, jax.Array]:
        curve = self._tabulated(spread, mean)
        # Moving alpha wins back some of its penalty. The allowance is half as much again, and float32's rounding.
        alpha_squared = (mean / curve.b) ** 2
        regained = (
            curve.inverse_curvature * (curve.residual_slope + self.lam * alpha_squared / (1 + alpha_squared)) ** 2 / 2
        )
        value = curve.value - self.lam * jnp.log(1 + alpha_squared) / 2 + regained
        return curve._replace(value=value), regained / 2 + 2e-6 + 5e-7 * (1 + spread) * curve.b**2

    def _restricted(self, spread: jax.Array, mean: jax.Array) -> Curve:
        if self.alpha is not None:
            b, inverse_curvature = mean / self.alpha, 0 * mean
        else:
            assert self.gamma is not None
            root = jnp.sqrt(self.gamma**2 + 4 + 4 * spread) + jnp.abs(self.gamma)
            b = jnp.where(self.gamma > 0, 2 / root, root / (2 + 2 * spread))
            inverse_curvature = 1 / (2 - self.gamma * b)
        if self.tables is not None:
            value, gamma = self.tables.by_b(b)
        else:
            assert self.gamma is not None
            assert self.terms is not None
            value, gamma = gamma_value(b, self.gamma, self.terms, self.lam), self.gamma + 0 * b
        return Curve(value + jnp.log(b) - spread * b * b / 2, b, gamma, inverse_curvature, 0.0)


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
    """n is the sum of the weights. Without them, it is the number of observations that are not padding."""
    padding = len(x) - n
    if weights is None:
        share, used = 1 / n, (jnp.arange(len(x)) < n)[:, None]
    else:
        share, used = weights * (1 / n), x > jnp.concatenate([x[:1], x[:-1]])

    def mean(values: jax.Array) -> jax.Array:
        return (column_sum(values) - padding * values[-1:]) / n if weights is None else column_sum(share * values)

    def log_sum(values: jax.Array) -> jax.Array:
        return column_log_sum(values) - padding * jnp.log(values[-1:]) if weights is None else n * mean(jnp.log(values))

    centre = x[:1] * jnp.sqrt(mean(x * (1 / x[:1])) / mean(x[:1] / x))
    ratio = x / centre
    inverse_root = jnp.sqrt(ratio) / ratio  # XLA does not vectorise its own 1 / sqrt
    d, k, t = (ratio - 1) * inverse_root, (ratio + 1) * inverse_root / 2, (ratio - 1) / (ratio + 1)
    least, factors = mean(d * d), k * inverse_root**2
    gamma = setting.gamma.T if "gamma" in fixed else None
    return Places(x, d, k, share, used), Summary(
        centre=centre,
        least=least,
        mean_d=mean(d),
        mean_k=mean(k),
        series=tuple(mean(t**j) / j for j in range(1, _SERIES + 2)),
        constant=log_sum(factors) - n * jnp.log(2 * centre * jnp.sqrt(least)),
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
    accurate &= summary.least > 1e-10  # not too tight for the centre
    accurate &= places.x[-1:] < 1e15 * places.x[:1]  # nor too wide for float32
    if summary.lam.ndim:  # weights can make n tiny, or so large that the variance of abs(u) would be lost in rounding
        accurate &= (summary.lam <= MAX_LAM) & (summary.least * rate**2 < jnp.maximum(1e8 / n, 100))
    return accurate
