"""The fast way to the maximum for many samples of one size. It says which rows it is sure of.

Every gap between neighbouring observations gets an upper bound, in float32. The few gaps with the highest bounds
are solved by Newton's method, in float64. A row is sure only if its best beats every bound that is left.

Observations run down the first axis, and samples along the last. With y = log(x / centre), a place is given by
d = 2 sinh(y / 2) and k = cosh(y / 2), and then u = d_x k_beta - k_x d_beta. Values leave out a constant of the row.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import column_log_sum
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.bbs.shape import Setting
from bbsjax.solvers.bbs.table import Curve, gamma_value, look_up
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms, near_terms
from bbsjax.solvers.problem import Solution, solution

_CANDIDATES = 4
_STEPS = 6
_SERIES = 11  # odd, which makes the truncated series for the Jacobian term an upper bound
_MAX_GAMMA = 4.5  # beyond it, the closed forms for Q_gamma are too noisy for Newton's method


class _Rows(NamedTuple):
    """All that the objective needs of each sample, apart from which observations lie below beta."""

    least: jax.Array  # the mean of u^2 at the centre, where it is least
    series: tuple[jax.Array, ...]  # the means of (d / 2k)^j, over j
    pull: jax.Array  # the penalty's weight on one observation
    alpha: jax.Array | None  # if fixed
    gamma: jax.Array | None
    terms: GammaTerms | None  # at the fixed gamma
    tables: dict[str, Curve]

    def mean_square(self, d: jax.Array) -> jax.Array:
        return self.least + (1 + self.least / 2) * d * d

    def polynomial(self, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The Jacobian term is log(k) less this polynomial in t = d / 2k: its value and two derivatives."""
        value = slope = bend = jnp.zeros_like(t)
        for coefficient in (*self.series[::-1], 0.0):
            value, slope, bend = value * t + coefficient, slope * t + value, bend * t + 2 * slope
        return value, slope, bend

    def inner(self, square: jax.Array, mean: jax.Array) -> tuple[Curve, jax.Array]:
        """The maximum over alpha and gamma plus log(mean), roughly where it is, and a bound on its error."""
        spread = square / (mean * mean) - 1
        if self.gamma is not None and self.terms is not None:
            root = jnp.sqrt(self.gamma**2 + 4 + 4 * spread) + jnp.abs(self.gamma)
            b = jnp.where(self.gamma > 0, 2 / root, root / (2 + 2 * spread)) if self.alpha is None else mean / self.alpha
            value = gamma_value(b, self.gamma, self.terms, self.pull) + jnp.log(b) - spread * b * b / 2
            curve = Curve(value, b, self.gamma + 0 * b, 1 / (2 - self.gamma * b) if self.alpha is None else 0.0)
        elif self.alpha is not None:
            b = mean / self.alpha
            curve = look_up(self.tables, "b", b)
            curve = Curve(curve.value + jnp.log(b) - spread * b * b / 2, b, curve.gamma, 0.0)
        else:
            curve = look_up(self.tables, "spread", spread)
        # Moving alpha wins back some of its penalty. The error allows half as much again, and float32's rounding.
        alpha_squared = (mean / curve.b) ** 2
        regained = curve.give * (self.pull * alpha_squared / (1 + alpha_squared)) ** 2 / 2
        value = curve.value - self.pull * jnp.log(1 + alpha_squared) / 2 + regained
        return curve._replace(value=value), regained / 2 + 2e-6 + 5e-7 * (1 + spread) * curve.b**2


def _bounds(rows: _Rows, d: jax.Array, k: jax.Array, signed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """An upper bound for each gap, and a lower bound for the best observation: objective / n + log(least) / 2."""
    rows, d, k, signed = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), (rows, d, k, signed))
    d_next, k_next = (jnp.concatenate([v, v[-1:]]) for v in (d, k))

    # Along a gap, the means of u^2 and abs(u) follow a parabola, and the inner maximum is convex in the two.
    # So the objective lies below the Bezier curve of its values at the ends and at the parabola's control point.
    def at_control_points(reach: jax.Array) -> tuple[jax.Array, ...]:
        """For the gaps if ``reach`` is 1. If it is 0, for gaps of no width, which are the observations."""
        d_right, k_right = (jax.lax.dynamic_slice_in_dim(v, reach, len(d)) for v in (d_next, k_next))
        middle, width = (d + d_right) / 2, d_right - d
        k_middle = jnp.sqrt(1 + middle * middle / 4)
        k_control = 2 * k_middle - (k + k_right) / 2
        sag = (1 + rows.least / 2) * (1 + width) * width * width / 4  # the factor 1 + width covers the cubic terms
        mean = signed[:, 0] * k_control - signed[:, 1] * middle
        curve, error = rows.inner(rows.mean_square(middle) - sag, mean)
        value = curve.value + jnp.log(k_control * jnp.sqrt(rows.least) / mean)
        return value, error, rows.polynomial(middle / (2 * k_middle))[0]

    value, error, polynomial = jax.lax.map(at_control_points, jnp.arange(2))
    polynomial_control = 2 * polynomial[1, :-1] - _pairwise(jnp.add, polynomial[0]) / 2
    ends, control = value[0] + error[0] - polynomial[0], value[1, :-1] + error[1, :-1] - polynomial_control
    high, low = _pairwise(_larger, ends), _pairwise(_smaller, ends)
    rise = jnp.where(control < high, 0, control - high)
    bezier = high + rise * rise / (2 * rise + (high - low) + 1e-30)

    # In the wide gaps at the edges the control point is no sample at all, but a cruder bound serves.
    # abs(u) / k is linear in t, so its variance is at least the least of those at the ends and their covariance.
    t, scaled = d / (2 * k), (signed[:, 0] * k - signed[:, 1] * d) / k
    variance = rows.least + (4 + rows.least) * t * t - (1 + 1e-6) * scaled * scaled
    covariance = rows.least + (4 + rows.least) * t[1:] * t[:-1] - (1 + 1e-6) * scaled[1:] * scaled[:-1]
    least_variance = _smaller(_pairwise(_smaller, variance), covariance) / rows.least
    crude = _truncated_normal_bound(least_variance, _pairwise(_larger, variance / (scaled * scaled)))
    crude -= _smaller(_pairwise(_smaller, polynomial[0]), polynomial_control)
    bezier = jnp.where(bezier < 1e3, bezier, 1e3)
    return jnp.where(crude < bezier, crude, bezier), value[0] - error[0] - polynomial[0]


def _larger(a, b):
    return jnp.where(a > b, a, b)


def _smaller(a, b):
    return jnp.where(a < b, a, b)


def _pairwise(function: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    return function(values[1:], values[:-1])


def _truncated_normal_bound(variance: jax.Array, spread: jax.Array) -> jax.Array:
    """abs(u) is fitted by a truncated normal, which beats a plain normal by less than half the spread."""
    return (spread - 1 - jnp.log(variance)) / 2


def _highest(bounds: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """The highest bounds, rounded up, and their gaps. Carrying the gap in the low digits is faster than argmax."""
    keys = (jnp.ceil(bounds * 2**24).astype(jnp.int64) << 11) + jnp.arange(len(bounds))[:, None]

    def next_key(last: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        key = jax.lax.reduce((jnp.where(keys < last[None], keys, -(2**60)),), (-(2**60),), lambda a, b: (jax.lax.max(a[0], b[0]),), (0,))[0]
        return key, key

    _, top = jax.lax.scan(next_key, jnp.full(keys.shape[1], 2**60), length=count)
    return (top >> 11) / 2**24, (top & 2047).astype(jnp.int32)


class _Peak(NamedTuple):
    d: jax.Array
    rate: jax.Array  # 1 / alpha
    gamma: jax.Array
    step: jax.Array  # the length of the last Newton step
    rebound: jax.Array  # at an end of the gap, how much higher the curvature could bring the objective again


def _polish(rows: _Rows, low: jax.Array, high: jax.Array, sum_d: jax.Array, sum_k: jax.Array, d: jax.Array) -> _Peak:
    """Newton's method from d, held between low and high, where the mean of abs(u) is sum_d k - sum_k d."""

    def newton(_: int, peak: _Peak) -> _Peak:
        d, rate, gamma, *_ = peak
        r = jax.lax.rsqrt(1 + d * d / 4)  # 1 / k
        _, p1, p2 = rows.polynomial(d * r / 2)
        mean, mean_1, mean_2 = sum_d / r - sum_k * d, sum_d * d * r / 4 - sum_k, sum_d * r**3 / 4
        scatter, square_2 = rows.mean_square(d) * rate**2, (2 + rows.least) * rate**2
        b, share = mean * rate, 1 / (1 + rate**2)

        # Derivatives in d, in gamma (g), and in the rate times the rate (a).
        f_d = (d / 4 - p1 * r / 2) * r * r - square_2 * d / 2 - gamma * rate * mean_1
        f_dd = r**4 * (0.25 - d * d / 16 - p2 * r * r / 4 + 0.375 * p1 * d * r) - square_2 / 2 - gamma * rate * mean_2
        f_a, f_ad = 1 - scatter - gamma * b + rows.pull * share, -square_2 * d - gamma * rate * mean_1
        f_aa, f_gd = -1 - scatter - rows.pull * share * (3 - 2 * share), -rate * mean_1
        if rows.gamma is None:
            terms = near_terms(gamma)
            f_g, f_gg = terms.mean - b - rows.pull * terms.q_slope, -terms.variance - rows.pull * terms.q_bend
        else:
            f_g, f_gg, f_gd = 0 * b, -1 + 0 * b, 0 * b
        if rows.alpha is not None:
            f_a, f_ad = 0 * b, 0 * b
        f_ag = -b if rows.alpha is None and rows.gamma is None else 0 * b

        inverse = 1 / (f_aa * f_gg - f_ag * f_ag)
        a_0, g_0 = (f_ag * f_g - f_gg * f_a) * inverse, (f_ag * f_a - f_aa * f_g) * inverse
        a_d, g_d = (f_ag * f_gd - f_gg * f_ad) * inverse, (f_ag * f_ad - f_aa * f_gd) * inverse
        slope, bend = f_d + f_ad * a_0 + f_gd * g_0, f_dd + f_ad * a_d + f_gd * g_d
        target = jnp.clip(jnp.where(bend < 0, d - slope / bend, jnp.where(slope > 0, high, low)), low, high)
        d_step = target - d
        a_step, g_step = a_0 + a_d * d_step, g_0 + g_d * d_step
        step = jnp.where(inverse > 0, jnp.abs(a_step) + jnp.abs(d_step) * rate + jnp.abs(g_step), jnp.inf)
        return _Peak(target, rate * (1 + a_step), gamma + g_step, step, (0.75 * bend * (high - low) - jnp.abs(slope)) * (high - low))

    mean = sum_d * jnp.sqrt(1 + d * d / 4) - sum_k * d
    start = rows.inner(rows.mean_square(d), mean)[0]
    return jax.lax.fori_loop(0, _STEPS, newton, _Peak(d, start.b / mean, start.gamma.astype(float), 0 * d, 0 * d))


def _outside_bound(rows: _Rows, sum_d: jax.Array, sum_k: jax.Array, d: jax.Array, k: jax.Array) -> jax.Array:
    """An upper bound for every beta beyond the extreme observations (d, k), on the scale of ``_bounds``.

    There u has one sign, and is proportional to v(t) = d_x - 2 k_x t, where t = d / 2k goes on to -1 or 1.
    Its spread is largest at the edge of the range. Of two bounds, one is sharp for tight samples, one for wide.
    """
    spread = rows.mean_square(d) / (sum_d * k - sum_k * d) ** 2 - 1
    var_d, cov, var_k = rows.least - sum_d**2, -sum_d * sum_k, 1 + rows.least / 4 - sum_k**2
    t, end = d / (2 * k), jnp.sign(d)
    # The variance of v(t) is at least that of its projection on d_x; Jensen's inequality bounds the Jacobian term.
    tight = jnp.maximum(var_d - 2 * jnp.abs(cov), 0) ** 2 / var_d / (1 + jnp.abs(rows.series[0])) ** 2
    # v(t) / (1 + abs(t)) has its least variance at the end, and its largest Jacobian term at the edge.
    wide = (var_d - 4 * end * cov + 4 * var_k) * ((1 + jnp.abs(t)) / 2 * jnp.exp(rows.polynomial(t)[0])) ** 2
    return _truncated_normal_bound(jnp.maximum(tight, wide) / rows.least, spread).max(0, keepdims=True)


@partial(jax.jit, static_argnames=("fixed", "smooth"))
def shortcut(
    x: jax.Array, n: jax.Array, setting: Setting, tables: dict[str, Curve], fixed: tuple[str, ...], smooth: bool
) -> Solution:
    """Fits for the sorted rows of x, each padded beyond n with its largest value, and which of them are sure.

    ``smooth`` says that gamma is 0 and alpha free. That likelihood has no kinks and a single peak.
    """
    x = x.T
    used = (jnp.arange(len(x)) < n)[:, None]
    scaled = x / x[:1]
    up, down = (jnp.where(used, v, 0).sum(0) for v in (scaled, 1 / scaled))
    centre = x[:1] * jnp.sqrt(up / down)[None]
    ratio = x / centre
    inverse_root = 1 / jnp.sqrt(ratio)
    d, k = (ratio - 1) * inverse_root, (ratio + 1) * inverse_root / 2

    powers = [jnp.where(used, (ratio - 1) / (ratio + 1), 0)]
    for _ in range(_SERIES):
        powers.append(powers[-1] * powers[0])
    inner_values = ((x > x[:1]) & (x < x[-1:])).astype(float)
    sums = [v.sum(0) for v in (*(jnp.where(used, v, 0) for v in (d, k, d * d, inner_values)), *powers)]
    sum_d, sum_k, least, inner_values, *moments = (v[None] / n for v in sums)
    gamma = setting.gamma.reshape(1, 1) if "gamma" in fixed else None
    rows = _Rows(
        least,
        tuple(moment / j for j, moment in enumerate(moments[:-1], start=1)),
        setting.penalised / n,
        setting.alpha if "alpha" in fixed else None,
        gamma,
        None if gamma is None else gamma_terms(gamma),
        tables,
    )

    if smooth:
        low, high, x_low, x_high = d[:1], d[-1:], x[:1], x[-1:]
        signed_d, signed_k = 0 * least + 1, 0 * least  # the mean of abs(u) drops out, so any positive one will do
        bounds, rival, floor, start = 0 * least, 0 * least - jnp.inf, -jnp.inf, 0 * least
    else:
        totals = jnp.concatenate([sum_d, sum_k])
        _, signed = jax.lax.scan(lambda rest, row: (rest - row,) * 2, totals, jnp.stack([d, k], axis=1) * (2 / n))
        bounds, floors = _bounds(rows, d, k, signed)
        bounds, gaps = _highest(jnp.where(used[1:], bounds, -1e3), _CANDIDATES + 1)
        floor = jnp.where(floors < 1e3, floors, -jnp.inf).max(0, keepdims=True)
        outside = _outside_bound(rows, sum_d, sum_k, jnp.stack([d[0], d[-1]]), jnp.stack([k[0], k[-1]]))
        bounds, rival, gaps = bounds[:-1], jnp.maximum(bounds[-1:], outside), gaps[:-1]
        low, high, x_low, x_high, signed_d, signed_k = (
            jnp.take_along_axis(v, gaps + offset, axis=0, mode="promise_in_bounds")
            for v, offset in ((d, 0), (d, 1), (x, 0), (x, 1), (signed[:, 0], 0), (signed[:, 1], 0))
        )
        start = jnp.clip(0, 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
    peak = _polish(rows, low, high, signed_d, signed_k, start)

    k_peak = jnp.sqrt(1 + peak.d**2 / 4)
    t, b = peak.d / (2 * k_peak), (signed_d * k_peak - signed_k * peak.d) * peak.rate
    terms = rows.terms or near_terms(peak.gamma)
    value = gamma_value(b, peak.gamma, terms, 0.0) - (rows.mean_square(peak.d) * peak.rate**2 - b * b) / 2
    value += jnp.log(peak.rate * k_peak * jnp.sqrt(least)) - rows.polynomial(t)[0]
    penalty = rows.pull * (terms.q + jnp.log1p(peak.rate**-2) / 2)
    beta = centre * (k_peak + peak.d / 2) ** 2
    beta = jnp.where(peak.d <= low, x_low, jnp.where(peak.d >= high, x_high, beta))

    solved = (peak.step < 1e-5) & ((peak.gamma < _MAX_GAMMA) | ("gamma" in fixed))
    height = jnp.where(solved, value - penalty, -jnp.inf)
    best = height.max(0, keepdims=True)
    unexplored = jnp.where(peak.rebound > 0, jnp.minimum(bounds, height + peak.rebound), -jnp.inf)
    rival = jnp.maximum(jnp.maximum(rival, floor), jnp.where(solved, unexplored, bounds).max(0, keepdims=True))
    first = jnp.where(height == best, jnp.arange(len(height))[:, None], len(height) - 1).min(0, keepdims=True)
    rate, beta, gamma, value, penalty, t = (
        jnp.take_along_axis(v, first, axis=0, mode="promise_in_bounds")
        for v in (peak.rate, beta, peak.gamma, value, penalty, t)
    )

    series_slope_error = moments[-1] * jnp.abs(t) ** _SERIES / (1 - jnp.abs(t)) ** 2
    sure = (best > rival) & (series_slope_error < 1e-9) & (inner_values > 0) & (x[:1] > 0)
    sure &= (least > 1e-10) & (x[-1:] < 1e15 * x[:1])  # neither too tight for the centre nor too wide for float32
    constant = column_log_sum(jnp.where(used, k / ratio, 1.0))[None] - n * jnp.log(2 * centre * jnp.sqrt(least))
    alpha = 1 / rate if rows.alpha is None else rows.alpha + 0 * rate
    found = solution((alpha, beta, gamma), n * (value - LOG_SQRT_2PI) + constant, n * penalty, sure)
    return jax.tree.map(lambda row: row[0], found)
