"""The full search over beta: every penalty, weighting and set of fixed parameters."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from bbsjax.data.observations import Observations
from bbsjax.models.bs import modified_moments
from bbsjax.models.limits import Limit
from bbsjax.models.symmetric import bs_transform
from bbsjax.numerics.arrays import log_spaced, total
from bbsjax.numerics.loops import for_each, short_scan
from bbsjax.solvers.bbs.complete.shape import Setting, Shape, best_shape
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.ascent import TINY
from bbsjax.solvers.profile.peaks import ProfilePoint, highest_peak

FAR_OUT = 40.0  # this far outside the range in log beta, the likelihood has reached its limit to rounding
LEAST_SPREAD = 1e-40  # of abs(u), which keeps gamma finite
_INSIDE = 40  # probes across the sample's range
_OUTSIDE = 12  # and on each side of it

# The Jacobian term is interpolated on panels of this width in log beta. That is exact to 1e-10: its poles are pi away.
_PANEL = 4.0
_NODES = chebyshev.chebpts1(20)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))  # from values at the nodes to coefficients, the highest power first

_EXPONENT_BITS = 0x7FF << 52  # of a float64
_LEAST_NORMAL = 2.3e-308  # just above the least float64 that has an exponent


class _Sloped(NamedTuple):
    """A value and its slope in log beta."""

    value: jax.Array
    slope: jax.Array


class _AtBeta(NamedTuple):
    """What the profile finds at one beta."""

    shape: Shape
    mean: jax.Array  # of abs(u)


class _CompleteSamples(NamedTuple):
    """Sorted samples, one in each row."""

    x: jax.Array
    inverse_root: jax.Array  # 1 / sqrt(x)
    share: jax.Array  # the weights over their sum
    n: jax.Array
    setting: Setting

    def jacobian_term(self, beta: jax.Array) -> _Sloped:
        """The mean of log(sqrt(x / beta) + sqrt(beta / x))."""
        value = total(self.share * jnp.log((self.x + beta) * self.inverse_root * jax.lax.rsqrt(beta)))
        return _Sloped(value, total(self.share * (beta - self.x) / (beta + self.x)) / 2)

    def profile(self, beta: jax.Array, mean: _Sloped, variance: _Sloped, jacobian: _Sloped) -> ProfilePoint[_AtBeta]:
        """The objective over n at its best alpha and gamma, given the mean and variance of abs(u)."""
        shape = best_shape(mean.value, jnp.maximum(variance.value, LEAST_SPREAD * mean.value**2), self.n, self.setting)
        value = shape.value + jacobian.value
        slope = shape.by_mean * mean.slope + shape.by_variance * variance.slope + jacobian.slope
        if self.setting.jeffreys:  # the one penalty that holds beta
            value -= jnp.log(beta) / self.n
            slope -= 1 / self.n
        width = jnp.minimum(jnp.minimum(shape.alpha, mean.value), 1.0)
        return ProfilePoint(beta, value, slope, width, shape.converged, _AtBeta(shape, mean.value))

    def evaluate(self, beta: jax.Array, right: jax.Array) -> ProfilePoint[_AtBeta]:
        """The profile from a full pass over the data, in the smooth piece that ends at ``right``."""
        factor = jnp.where(self.x >= right, 1.0, -1.0) * self.inverse_root * jax.lax.rsqrt(beta)
        distance = (self.x - beta) * factor  # abs(u)
        speed = (self.x + beta) * factor / -2  # its slope in log beta
        mean = _Sloped(total(self.share * distance), total(self.share * speed))
        deviation = distance - mean.value
        variance = _Sloped(
            total(self.share * deviation * deviation), 2 * total(self.share * deviation * (speed - mean.slope))
        )
        return self.profile(beta, mean, variance, self.jacobian_term(beta))


def _interpolated_jacobian_term(sample: _CompleteSamples, beta: jax.Array) -> _Sloped:
    """``jacobian_term`` at many betas within the sample's range, for a few passes over the data."""
    low = sample.x[:, :1]
    span = jnp.maximum(jnp.log(sample.x[:, -1:] / low), 1.0)
    panels = jnp.ceil(span / _PANEL)
    half = span / panels / 2  # of a panel's width
    place = jnp.log(beta / low) / half

    def fill(panel: jax.Array, found: _Sloped) -> _Sloped:
        """Interpolate on this panel, across which z runs from -1 to 1."""
        z = place - (2 * panel + 1)

        def at_node(node: jax.Array) -> jax.Array:
            return sample.jacobian_term(low * jnp.exp(half * (2 * panel + 1 + node))).value

        def horner(so_far: _Sloped, coefficient: jax.Array) -> _Sloped:
            return _Sloped(so_far.value * z + coefficient, so_far.slope * z + so_far.value)

        values = for_each(at_node, _NODES)
        powers = jnp.sum(_TO_POWERS[:, :, None, None] * (values - values[:1])[None], axis=1)
        polynomial = short_scan(horner, _Sloped(0 * z, 0 * z), powers)
        here = (panel == 0) | ((z >= -1) & (panel < panels))
        value = jnp.where(here, polynomial.value + values[0], found.value)
        return _Sloped(value, jnp.where(here, polynomial.slope / half, found.slope))

    return jax.lax.fori_loop(0, panels.max().astype(int), fill, _Sloped(beta, beta))


def outward_steps(setting: Setting, first: jax.Array, count: int) -> jax.Array:
    """Factors by which probes lie beyond the sample, from exp(first) to where the likelihood has met its limit."""
    far = FAR_OUT + 2 * jnp.log1p(jnp.fmax(setting.alpha * jnp.fmax(-setting.gamma, 1), 0))
    return jnp.exp(log_spaced(first, far, count))


def _inside_probes(sample: _CompleteSamples, low: jax.Array, high: jax.Array, span: jax.Array) -> jax.Array:
    """Probes from low to high, between whose logs is this span.

    The profile changes on the scale of the mean distance from beta, so the probes spread out as that grows.
    An even count keeps them off the middle, where two tight clusters put a spike that sums cannot resolve.
    """
    y = jnp.log1p((sample.x - low) / low)
    middle = total(sample.share * y)
    scale = total(sample.share * jnp.abs(y - middle)) + TINY
    first = jnp.arcsinh(-middle / scale)
    last = jnp.arcsinh((span - middle) / scale)
    fractions = np.arange(1, _INSIDE + 1)[None] / (_INSIDE + 1)
    places = middle + scale * jnp.sinh(first + (last - first) * fractions)
    return jnp.clip(low + low * jnp.expm1(places), low, high)


def _merging_order(x: jax.Array, probes: jax.Array) -> jax.Array:
    """The order that sorts x and the probes, set end to end. Each is sorted already, so counting will do."""
    size = x.shape[1]
    probe_slots = jnp.sum(x[:, None, :] < probes[:, :, None], axis=2) + np.arange(_INSIDE)[None]
    slots = jnp.arange(size + _INSIDE)[None]
    probe_sources = size + np.arange(_INSIDE)[None, :, None]
    source = jnp.where(probe_slots[:, :, None] == slots[None], probe_sources, -1).max(axis=1)  # -1 if no probe is here
    return jnp.where(source >= 0, source, slots - jnp.sum(probe_slots[:, :, None] < slots[None], axis=1))


def _knots(sample: _CompleteSamples) -> tuple[jax.Array, jax.Array, _Sloped]:
    """The observations merged with probes of no weight: their places, their shares and the Jacobian term."""
    x = sample.x
    low, high = x[:, :1], x[:, -1:]
    span = jnp.log1p((high - low) / low)
    probes = _inside_probes(sample, low, high, span)
    order = _merging_order(x, probes)
    knots, share = (
        jnp.take_along_axis(jnp.concatenate(parts, axis=1), order, axis=1, mode="clip")
        for parts in ([x, probes], [sample.share, 0 * probes])
    )
    inside = _interpolated_jacobian_term(sample, knots)
    if sample.setting.jeffreys:  # unbounded as beta shrinks, so this estimator is defined within the range
        return knots, share, inside

    steps = outward_steps(sample.setting, jnp.clip(span / _INSIDE, 1e-16, 0.5), _OUTSIDE)
    outer = jnp.concatenate([low / steps[:, ::-1], high * steps], axis=1)
    outside = for_each(sample.jacobian_term, outer.T[..., None])

    def surround(inner: jax.Array, outer: jax.Array) -> jax.Array:
        return jnp.concatenate([outer[:, :_OUTSIDE], inner, outer[:, _OUTSIDE:]], axis=1)

    jacobian = _Sloped(surround(inside.value, outside.value[..., 0].T), surround(inside.slope, outside.slope[..., 0].T))
    return surround(knots, outer), surround(share, 0 * outer), jacobian


def _sweep(sample: _CompleteSamples) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Every knot twice, with the profile's value and its left and then its right slope, from running sums."""
    knots, share, jacobian = _knots(sample)

    # With d = 2 sinh(y / 2) and e = 2 cosh(y / 2) for y = log(x / centre), u = (d e_beta - e d_beta) / 2.
    _, centre = modified_moments(sample.x, sample.share)
    d = bs_transform(knots, centre)
    e = jnp.sqrt(4 + d * d)
    # One pass gives the sums of d and of e, from below and from above. Each of these has d's first, and then e's.
    weighted = jnp.stack([share * d, share * e])
    sums = jnp.cumsum(jnp.stack([weighted, weighted[..., ::-1]]), axis=-1)
    below = sums[0]
    above = sums[1, ..., ::-1] - weighted
    d_off = d - below[0, :, -1:]
    e_off = e - below[1, :, -1:]
    var_d, cov, var_e = total(jnp.stack([share * d_off**2, share * d_off * e_off, share * e_off**2]))

    def moments(d_beta: jax.Array, e_beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean and variance of abs(u), from the parts of that mean that lie above and below beta."""
        upper = (above[0] * e_beta - above[1] * d_beta) / 2
        lower = (below[1] * d_beta - below[0] * e_beta) / 2
        var_u = (var_d * e_beta**2 - 2 * cov * d_beta * e_beta + var_e * d_beta**2) / 4
        return upper + lower, var_u - 4 * upper * lower  # exact outside the range, however tight the sample

    (mean, variance), (mean_slope, variance_slope) = jax.jvp(moments, (d, e), (e / 2, d / 2))
    points = sample.profile(knots, _Sloped(mean, mean_slope), _Sloped(variance, variance_slope), jacobian)

    # At an observation, the slope of the mean of abs(u) jumps by twice its share, while that of u^2 does not jump.
    shape = points.detail.shape
    left_slope = points.slope - 2 * share * (shape.by_mean - 2 * mean * shape.by_variance)
    slopes = jnp.stack([left_slope, points.slope], axis=2).reshape(len(knots), -1)
    return jnp.repeat(knots, 2, axis=1), jnp.repeat(points.value, 2, axis=1), slopes


def unit_for(x: jax.Array) -> jax.Array:
    """A power of two near the middle of each row, so that dividing by it rounds nothing."""
    middle = jnp.sqrt(x[:, :1]) * jnp.sqrt(x[:, -1:]) / 4 + _LEAST_NORMAL
    exponent_alone = jax.lax.bitcast_convert_type(middle, jnp.uint64) & jnp.uint64(_EXPONENT_BITS)
    return jax.lax.bitcast_convert_type(exponent_alone, jnp.float64)


def search(data: Observations, setting: Setting) -> Solution:
    """The global maximum in each row."""
    x = data.x
    n = total(data.weights)
    unit = unit_for(x)
    sample = _CompleteSamples(x / unit, jax.lax.rsqrt(x / unit), data.weights / n, n, setting)
    if setting.beta is None:
        best = highest_peak(sample.evaluate, *_sweep(sample))
    else:
        best = sample.evaluate(setting.beta / unit, setting.beta / unit)
    shape = best.detail.shape
    beta = best.position * unit
    penalty = shape.penalty + jnp.log(best.position) if setting.jeffreys else shape.penalty
    loglik = n * (best.value - math.log(4)) + penalty - total(data.weights * jnp.log(x))
    if setting.jeffreys:
        penalty += jnp.log(unit)

    # A finite maximum half as far out as the last probe would beat the limit by less than rounding.
    outside = jnp.log(jnp.maximum(sample.x[:, :1] / best.position, best.position / sample.x[:, -1:]))
    may_escape = jnp.isnan(setting.alpha) & (setting.beta is None)
    escaped = may_escape & ~setting.penalised & (outside > FAR_OUT / 2)
    to_zero = best.position < sample.x[:, :1]
    converged = best.converged & (escaped | ~may_escape | (outside < FAR_OUT - 1e-6))  # not stopped at the last probe
    limit = jnp.where(escaped, Limit.HALF_ESCAPED, jnp.where(jnp.isinf(shape.gamma), Limit.LAPLACE, Limit.NONE))
    escaped_scale = unit * (best.position * jnp.where(to_zero, shape.alpha, 1 / shape.alpha) ** 2)
    scale = jnp.where(escaped, escaped_scale, best.detail.mean)
    alpha = jnp.where(escaped, jnp.inf, shape.alpha)
    beta = jnp.where(escaped, jnp.where(to_zero, 0.0, jnp.inf), beta)
    return solution((alpha, beta, shape.gamma), loglik, penalty, converged, limit, scale)
