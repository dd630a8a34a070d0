"""Upper bounds on the height in every gap and outside the sample, and the gaps that are worth solving."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.symmetric import bs_transform
from bbsjax.numerics.arrays import column_cumsum, column_fold, column_sum, materialise
from bbsjax.solvers.bbs.complete.fast_path.summary import Places, Summary

UNBOUNDED = 1e3
_JENSEN_ERROR = 0.4  # the bound on the Jeffreys penalty is within this of it, and within this times (E u^2)^2

Signed = tuple[jax.Array, jax.Array]


class Gaps(NamedTuple):
    """The candidates. In each, the mean of abs(u) is signed_d k - signed_k d."""

    x: tuple[jax.Array, jax.Array]  # the ends
    d: tuple[jax.Array, jax.Array]
    signed_d: jax.Array
    signed_k: jax.Array
    bound: jax.Array
    rival: jax.Array  # the height that the best of them must beat


def whole_range(places: Places, summary: Summary) -> Gaps:
    """One candidate, for a likelihood with no kinks and a single peak. The mean of abs(u) needs only its size."""
    zero, x, d = jnp.zeros_like(summary.least), places.x, places.d
    return Gaps((x[:1], x[-1:]), (d[:1], d[-1:]), jnp.sqrt(summary.least), zero, zero + UNBOUNDED, zero - jnp.inf)


def one_place(places: Places, summary: Summary, beta: jax.Array) -> Gaps:
    """A gap of no width, for a fixed beta. Above the sample the padding would count, so there it is declined."""
    d, share = bs_transform(beta, summary.centre), jnp.where(places.x < beta, 2 * places.share, 0)
    signed = summary.mean_d - column_sum(share * places.d), summary.mean_k - column_sum(share * places.k)
    return Gaps((beta, beta), (d, d), *signed, 0 * d + UNBOUNDED, jnp.where(beta > places.x[-1:], jnp.inf, -jnp.inf))


def signed_means(places: Places, summary: Summary) -> Signed:
    """For the gap above each observation, the means of d and of k with the sign of u."""
    share = 2 * places.share
    return summary.mean_d - column_cumsum(share * places.d), summary.mean_k - column_cumsum(share * places.k)


def gap_bounds(places: Places, summary: Summary, signed: Signed) -> tuple[jax.Array, jax.Array]:
    """An upper bound on the height in each gap, and at each observation a lower bound, or else infinity or NaN."""
    return _bounds(summary.rough(), *materialise(jax.tree.map(jnp.float32, (places.d, places.k, signed))))


def screen(places: Places, summary: Summary) -> Gaps:
    signed = signed_means(places, summary)
    bounds, lower_bounds = gap_bounds(places, summary, signed)
    candidates = 4 + len(bounds) // 100  # the denser the observations, the more gaps tie within the allowance
    bounds, gaps = highest_gaps(jnp.where(places.used[1:], materialise(bounds), -UNBOUNDED), min(candidates, 12) + 1)

    def at(values: jax.Array, offset: int = 0) -> jax.Array:
        return jnp.take_along_axis(values, gaps[:-1] + offset, axis=0, mode="promise_in_bounds")

    # A gap's end that is higher than the best peak, or of unknown height, could be a peak that Newton's method missed.
    rivals = [bounds[-1:], at(lower_bounds), at(lower_bounds, 1)]
    if not summary.jeffreys:  # whose estimate is defined within the sample's range
        rivals.append(_outside_bounds(places, summary))
    x, d = ((at(values), at(values, 1)) for values in (places.x, places.d))
    return Gaps(x, d, at(signed[0]), at(signed[1]), bounds[:-1], jnp.concatenate(rivals).max(0, keepdims=True))


def _bounds(summary: Summary, d: jax.Array, k: jax.Array, signed: Signed) -> tuple[jax.Array, jax.Array]:
    least = summary.least

    def height(k: jax.Array, square: jax.Array, mean: jax.Array, t: jax.Array) -> tuple[jax.Array, ...]:
        """All but the Jacobian term's polynomial, the allowance for its error, and that polynomial."""
        curve, error = summary.inner(square, mean)
        return materialise((curve.value + jnp.log(k * jnp.sqrt(least) / mean), error, summary.polynomial(t)[0]))

    t, mean = d / (2 * k), signed[0] * k - signed[1] * d
    value, error, polynomial = height(k, summary.mean_square(d), mean, t)

    # Along a gap, the means of u^2 and abs(u) follow a parabola, and the inner maximum is convex in the two.
    # So the height lies below the Bezier curve of its values at the ends and at the parabola's control point.
    middle, width = _pairwise(jnp.add, d) / 2, d[1:] - d[:-1]
    k_middle = jnp.sqrt(1 + middle * middle / 4)
    k_control = 2 * k_middle - _pairwise(jnp.add, k) / 2
    offset = (1 + least / 2) * (1 + width) * width * width / 4  # 1 + width covers the cubic terms
    mean_control = signed[0][:-1] * k_control - signed[1][:-1] * middle
    control, control_error, polynomial_middle = height(
        k_control, summary.mean_square(middle) - offset, mean_control, middle / (2 * k_middle)
    )
    control += (1 + width) * ((k[1:] - k[:-1]) / k_middle) ** 2 / 8  # log(k) is concave, so it needs more
    if summary.jeffreys:  # its log(beta), as a parabola with an allowance for the cubic term
        half_log = jnp.arcsinh(d / 2)
        value -= summary.lam * 2 * half_log
        control -= summary.lam * (4 * jnp.arcsinh(middle / 2) - _pairwise(jnp.add, half_log) - width**3 / 96)
    polynomial_control = 2 * polynomial_middle - _pairwise(jnp.add, polynomial) / 2
    ends, control = value + error - polynomial, control + control_error - polynomial_control
    ends = _smaller(ends, UNBOUNDED)  # a NaN would be lost in the comparisons
    high, low = _pairwise(_larger, ends), _pairwise(_smaller, ends)
    rise = jnp.where(control < high, 0, control - high)
    bezier = _smaller(high + rise * rise / (2 * rise + (high - low) + 1e-30), UNBOUNDED)

    # In the wide gaps at the edges the control point is no sample at all, but a cruder bound serves.
    # abs(u) / k is linear in t, so its variance is at least the least of those at the ends and their covariance.
    mean /= k
    variance = least + (4 + least) * t * t - (1 + 1e-6) * mean * mean
    covariance = least + (4 + least) * t[1:] * t[:-1] - (1 + 1e-6) * mean[1:] * mean[:-1]
    least_variance = _smaller(_pairwise(_smaller, variance), covariance) / least
    crude = _truncated_normal_bound(least_variance, _pairwise(_larger, variance / (mean * mean)))
    crude -= _smaller(_pairwise(_smaller, polynomial), polynomial_control)
    lower_bounds = value - error - polynomial
    if summary.jeffreys:
        reward = jeffreys_reward(least_variance * least, _pairwise(_larger, summary.mean_square(d)))
        crude += summary.lam * (reward - 2 * jnp.arcsinh(d[:-1] / 2))
        lower_bounds -= summary.lam * _JENSEN_ERROR * _smaller(summary.mean_square(d) ** 2, 1.0)
    return _smaller(crude, bezier), lower_bounds


def jeffreys_reward(variance: jax.Array, square: jax.Array) -> jax.Array:
    """The most that the Jeffreys penalty at beta = 1 adds to the maximum, given the variance and mean square of abs(u).

    Its negative is below log(2 + 1.15 alpha^2 + (alpha gamma)^2 / 2) / 2 - 2 log(alpha), with gamma > 0 taken as 0.
    This is that at the plain normal's estimates, with room for how far the penalty can move them.
    """
    return jnp.log(2 + 2 * square) / 2 - jnp.log(variance) + 0.5


def _outside_bounds(places: Places, summary: Summary) -> jax.Array:
    """Upper bounds for beta below the smallest observation and above the largest.

    There u has one sign, and is proportional to v(t) = d_x - 2 k_x t, where t = d / 2k goes on to -1 or 1.
    Its spread is largest at the edge of the range. Of two bounds, one is sharp for tight samples, one for wide.
    """
    d, k = (jnp.stack([values[0], values[-1]]) for values in (places.d, places.k))
    least, mean_d, mean_k = summary.least, summary.mean_d, summary.mean_k
    spread = summary.mean_square(d) / (mean_d * k - mean_k * d) ** 2 - 1
    var_d, cov, var_k, t = least - mean_d**2, -mean_d * mean_k, 1 + least / 4 - mean_k**2, d / (2 * k)
    # The variance of v(t) is at least that of its projection on d_x; Jensen's inequality bounds the Jacobian term.
    tight = jnp.maximum(var_d - 2 * jnp.abs(cov), 0) ** 2 / var_d / (1 + jnp.abs(summary.series[0])) ** 2
    # v(t) / (1 + abs(t)) has its least variance at the far end, and its largest Jacobian term at the edge.
    wide = (var_d / 4 - jnp.sign(d) * cov + var_k) * ((1 + jnp.abs(t)) * jnp.exp(summary.polynomial(t)[0])) ** 2
    return _truncated_normal_bound(jnp.maximum(tight, wide) / least, spread)


def _truncated_normal_bound(variance: jax.Array, spread: jax.Array) -> jax.Array:
    """abs(u) is fitted by a truncated normal, which beats a plain normal by less than half the spread."""
    return (spread - 1 - jnp.log(variance)) / 2


def highest_gaps(bounds: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """The highest bounds, rounded up, and their gaps. Carrying the gap in the low bits is faster than argmax."""
    bounds = materialise(_larger(bounds, -UNBOUNDED).astype(np.float32))
    near = column_fold(_larger, jnp.where(bounds < UNBOUNDED, bounds, -UNBOUNDED))  # from which offsets keep digits
    mask = (1 << len(bounds).bit_length()) - 1
    offsets = bounds - near
    offsets += jnp.abs(offsets) * (2.0**-22 * (mask + 1)) + 1e-12  # more than the low bits can take away
    gaps = jnp.arange(len(bounds), dtype=np.int32)[:, None]
    keys = materialise((offsets.view(np.int32) & ~mask | gaps).view(np.float32))

    def next_key(last: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        key = column_fold(_larger, jnp.where(keys < last, keys, -3 * UNBOUNDED))
        return key, key[0]

    _, top = jax.lax.scan(next_key, jnp.full_like(near, np.inf), length=count)
    return near.astype(float) + top, top.view(np.int32) & mask


def _pairwise(function: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    return function(values[1:], values[:-1])


def _larger(a: jax.Array, b: jax.Array | float) -> jax.Array:
    """``jnp.maximum`` without its care for NaN, which stops XLA from vectorising."""
    return jnp.where(a > b, a, b)


def _smaller(a: jax.Array, b: jax.Array | float) -> jax.Array:
    """b, if a is NaN."""
    return jnp.where(a < b, a, b)
