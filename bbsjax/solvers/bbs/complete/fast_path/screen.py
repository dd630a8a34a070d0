"""Upper bounds on the height in every gap and outside the sample, and the gaps that are worth solving."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.models.symmetric import bs_transform
from bbsjax.numerics.arrays import column_cumsum, column_sum, materialise
from bbsjax.solvers.bbs.complete.fast_path.ranking import UNBOUNDED, highest_gaps, larger, smaller
from bbsjax.solvers.bbs.complete.fast_path.summary import Places, Summary
from bbsjax.solvers.profile.columns import at

_JENSEN_ERROR = 0.4  # the bound on the Jeffreys penalty is within this of it, and within this times (E u^2)^2
_MOST_CANDIDATES = 12
_LEFT, _RIGHT = 0, 1  # the index of a gap's end, less that of the gap
_ROUNDED_UP = 1 + 1e-6  # a factor that covers float32's rounding


class SignedMeans(NamedTuple):
    """The means of d and of k with the sign of u, which are constant within a gap."""

    d: jax.Array
    k: jax.Array


class Candidates(NamedTuple):
    """The gaps that are to be solved, with their ends in x and in d."""

    left_x: jax.Array
    right_x: jax.Array
    left_d: jax.Array
    right_d: jax.Array
    signed_d: jax.Array
    signed_k: jax.Array
    bound: jax.Array
    rival: jax.Array  # the height that the best of them must beat

    def mean(self, d: jax.Array, k: jax.Array) -> jax.Array:
        """The mean of abs(u), for the beta at this d and k."""
        return self.signed_d * k - self.signed_k * d


def whole_range(places: Places, summary: Summary) -> Candidates:
    """One candidate, for a likelihood with no kinks and a single peak. The mean of abs(u) needs only its size."""
    zero = jnp.zeros_like(summary.least)
    return Candidates(
        left_x=places.x[:1],
        right_x=places.x[-1:],
        left_d=places.d[:1],
        right_d=places.d[-1:],
        signed_d=jnp.sqrt(summary.least),
        signed_k=zero,
        bound=zero + UNBOUNDED,
        rival=zero - jnp.inf,
    )


def one_place(places: Places, summary: Summary, beta: jax.Array) -> Candidates:
    """A gap of no width, for a fixed beta. Above the sample the padding would count, so there it is declined."""
    d = bs_transform(beta, summary.centre)
    twice_below = jnp.where(places.x < beta, 2 * places.share, 0)
    return Candidates(
        left_x=beta,
        right_x=beta,
        left_d=d,
        right_d=d,
        signed_d=summary.mean_d - column_sum(twice_below * places.d),
        signed_k=summary.mean_k - column_sum(twice_below * places.k),
        bound=0 * d + UNBOUNDED,
        rival=jnp.where(beta > places.x[-1:], jnp.inf, -jnp.inf),
    )


def signed_means(places: Places, summary: Summary) -> SignedMeans:
    """The signed means in the gap above each observation."""
    twice = 2 * places.share
    return SignedMeans(
        summary.mean_d - column_cumsum(twice * places.d), summary.mean_k - column_cumsum(twice * places.k)
    )


def gap_bounds(places: Places, summary: Summary, signed: SignedMeans) -> tuple[jax.Array, jax.Array]:
    """An upper bound on the height in each gap, and at each observation a lower bound, or else infinity or NaN."""
    return _bounds(summary.rough(), *materialise(jax.tree.map(jnp.float32, (places.d, places.k, signed))))


def screen(places: Places, summary: Summary) -> Candidates:
    """The gaps with the highest bounds, and the most that the rest of the range can hold."""
    signed = signed_means(places, summary)
    bounds, lower_bounds = gap_bounds(places, summary, signed)
    # The denser the observations, the more gaps tie within the allowance.
    count = min(4 + len(bounds) // 100, _MOST_CANDIDATES)
    # One more is ranked, whose bound holds for all the gaps that are left.
    bounds, gaps = highest_gaps(jnp.where(places.used[1:], materialise(bounds), -UNBOUNDED), count + 1)

    def at_end(values: jax.Array, end: int) -> jax.Array:
        return at(values, gaps[:-1] + end)

    # A gap's end that is higher than the best peak, or of unknown height, could be a peak that Newton's method missed.
    rivals = [bounds[-1:], at_end(lower_bounds, _LEFT), at_end(lower_bounds, _RIGHT)]
    if not summary.jeffreys:  # whose estimate is defined within the sample's range
        rivals.append(_outside_bounds(places, summary))
    return Candidates(
        left_x=at_end(places.x, _LEFT),
        right_x=at_end(places.x, _RIGHT),
        left_d=at_end(places.d, _LEFT),
        right_d=at_end(places.d, _RIGHT),
        signed_d=at_end(signed.d, _LEFT),
        signed_k=at_end(signed.k, _LEFT),
        bound=bounds[:-1],
        rival=jnp.concatenate(rivals).max(0, keepdims=True),
    )


def _bounds(summary: Summary, d: jax.Array, k: jax.Array, signed: SignedMeans) -> tuple[jax.Array, jax.Array]:
    """``gap_bounds``, from arguments in float32."""
    least = summary.least

    def height(k: jax.Array, square: jax.Array, mean: jax.Array, t: jax.Array) -> tuple[jax.Array, ...]:
        """All but the Jacobian term's polynomial, the allowance for its error, and that polynomial."""
        inner, error = summary.inner(square, mean)
        return materialise((inner.value + jnp.log(k * jnp.sqrt(least) / mean), error, summary.polynomial(t).value))

    t = d / (2 * k)
    mean = signed.d * k - signed.k * d
    value, error, polynomial = height(k, summary.mean_square(d), mean, t)

    # Along a gap, the means of u^2 and abs(u) follow a parabola, and the inner maximum is convex in the two.
    # So the height lies below the Bezier curve of its values at the ends and at the parabola's control point.
    # A parabola's control value is twice its middle value, less the mean of its ends.
    middle = _pairwise(jnp.add, d) / 2
    width = d[1:] - d[:-1]
    k_middle = jnp.sqrt(1 + middle * middle / 4)
    k_control = 2 * k_middle - _pairwise(jnp.add, k) / 2
    offset = (1 + least / 2) * (1 + width) * width * width / 4  # 1 + width covers the cubic terms
    mean_control = signed.d[:-1] * k_control - signed.k[:-1] * middle
    square_control = summary.mean_square(middle) - offset
    control, control_error, polynomial_middle = height(k_control, square_control, mean_control, middle / (2 * k_middle))
    control += (1 + width) * ((k[1:] - k[:-1]) / k_middle) ** 2 / 8  # log(k) is concave, so it needs more
    if summary.jeffreys:  # its log(beta), as a parabola with an allowance for the cubic term
        half_log = jnp.arcsinh(d / 2)
        value -= summary.lam * 2 * half_log
        control -= summary.lam * (4 * jnp.arcsinh(middle / 2) - _pairwise(jnp.add, half_log) - width**3 / 96)
    polynomial_control = 2 * polynomial_middle - _pairwise(jnp.add, polynomial) / 2
    bezier = _bezier_top(ends=value + error - polynomial, control=control + control_error - polynomial_control)

    # In the wide gaps at the edges the control point is no sample at all, but a cruder bound serves.
    # abs(u) / k is linear in t, so its variance is at least the least of those at the ends and their covariance.
    mean /= k
    variance = least + (4 + least) * t * t - _ROUNDED_UP * mean * mean
    covariance = least + (4 + least) * t[1:] * t[:-1] - _ROUNDED_UP * mean[1:] * mean[:-1]
    least_variance = smaller(_pairwise(smaller, variance), covariance) / least
    crude = _truncated_normal_bound(least_variance, _pairwise(larger, variance / (mean * mean)))
    crude -= smaller(_pairwise(smaller, polynomial), polynomial_control)

    lower_bounds = value - error - polynomial
    if summary.jeffreys:
        reward = _jeffreys_reward(least_variance * least, _pairwise(larger, summary.mean_square(d)))
        crude += summary.lam * (reward - 2 * jnp.arcsinh(d[:-1] / 2))
        lower_bounds -= summary.lam * _JENSEN_ERROR * smaller(summary.mean_square(d) ** 2, 1.0)
    return smaller(crude, bezier), lower_bounds


def _bezier_top(ends: jax.Array, control: jax.Array) -> jax.Array:
    """The highest point of each gap's quadratic Bezier curve, from the heights at its ends and its control point."""
    ends = smaller(ends, UNBOUNDED)  # a NaN would be lost in the comparisons
    high = _pairwise(larger, ends)
    low = _pairwise(smaller, ends)
    rise = jnp.where(control < high, 0, control - high)
    return smaller(high + rise * rise / (2 * rise + (high - low) + 1e-30), UNBOUNDED)


def _jeffreys_reward(variance: jax.Array, square: jax.Array) -> jax.Array:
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
    d = jnp.stack([places.d[0], places.d[-1]])
    k = jnp.stack([places.k[0], places.k[-1]])
    spread = summary.mean_square(d) / (summary.mean_d * k - summary.mean_k * d) ** 2 - 1
    var_d = summary.least - summary.mean_d**2
    cov = -summary.mean_d * summary.mean_k
    var_k = 1 + summary.least / 4 - summary.mean_k**2
    t = d / (2 * k)
    # The variance of v(t) is at least that of its projection on d_x; Jensen's inequality bounds the Jacobian term.
    mean_t = summary.series[0]
    tight = jnp.maximum(var_d - 2 * jnp.abs(cov), 0) ** 2 / var_d / (1 + jnp.abs(mean_t)) ** 2
    # v(t) / (1 + abs(t)) has its least variance at the far end, and its largest Jacobian term at the edge.
    wide = (var_d / 4 - jnp.sign(d) * cov + var_k) * ((1 + jnp.abs(t)) * jnp.exp(summary.polynomial(t).value)) ** 2
    return _truncated_normal_bound(jnp.maximum(tight, wide) / summary.least, spread)


def _truncated_normal_bound(variance: jax.Array, spread: jax.Array) -> jax.Array:
    """abs(u) is fitted by a truncated normal, which beats a plain normal by less than half the spread."""
    return (spread - 1 - jnp.log(variance)) / 2


def _pairwise(function: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """For each gap, the function of the values at its two ends."""
    return function(values[1:], values[:-1])
