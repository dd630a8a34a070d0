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
from bbsjax.solvers.bbs.complete.shape import Setting, best_shape
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.peaks import Point, highest_peak

_INSIDE, _OUTSIDE = 40, 12  # probes across the sample's range, and on each side of it
FAR_OUT = 40.0  # this far outside the range in log beta, the likelihood has reached its limit to rounding
_PANEL, _NODES = 4.0, chebyshev.chebpts1(20)  # exact to 1e-10: the interpolated function's poles are pi away
_TO_POWERS = np.linalg.inv(np.vander(_NODES))

_Pair = tuple[jax.Array, jax.Array]  # a value and its slope in log beta


class _Sample(NamedTuple):
    x: jax.Array
    inverse_root: jax.Array
    share: jax.Array  # the weights over their sum
    n: jax.Array
    setting: Setting

    def jacobian_term(self, beta: jax.Array) -> _Pair:
        """The mean of log(sqrt(x / beta) + sqrt(beta / x))."""
        value = total(self.share * jnp.log((self.x + beta) * self.inverse_root * jax.lax.rsqrt(beta)))
        return value, total(self.share * (beta - self.x) / (beta + self.x)) / 2

    def profile(self, beta: jax.Array, mean: _Pair, variance: _Pair, jacobian: _Pair) -> Point:
        """The objective over n at its best alpha and gamma, given the mean and variance of abs(u)."""
        shape = best_shape(mean[0], jnp.maximum(variance[0], 1e-40 * mean[0] ** 2), self.n, self.setting)
        value = shape.value + jacobian[0]
        slope = shape.by_mean * mean[1] + shape.by_variance * variance[1] + jacobian[1]
        if self.setting.jeffreys:
            value, slope = value - jnp.log(beta) / self.n, slope - 1 / self.n
        width = jnp.minimum(jnp.minimum(shape.alpha, mean[0]), 1.0)
        return Point(beta, value, slope, width, shape.converged, (shape, mean[0]))

    def evaluate(self, beta: jax.Array, right: jax.Array) -> Point:
        """The profile from a full pass over the data, in the smooth piece that ends at ``right``."""
        factor = jnp.where(self.x >= right, 1.0, -1.0) * self.inverse_root * jax.lax.rsqrt(beta)
        distance, speed = (self.x - beta) * factor, (self.x + beta) * factor / -2
        mean, mean_slope = total(self.share * distance), total(self.share * speed)
        off = distance - mean
        variance = total(self.share * off * off), 2 * total(self.share * off * (speed - mean_slope))
        return self.profile(beta, (mean, mean_slope), variance, self.jacobian_term(beta))


def _interpolated_jacobian_term(sample: _Sample, beta: jax.Array) -> _Pair:
    """``jacobian_term`` at many betas within the sample's range, for a few passes over the data."""
    low = sample.x[:, :1]
    span = jnp.maximum(jnp.log(sample.x[:, -1:] / low), 1.0)
    panels = jnp.ceil(span / _PANEL)
    half = span / panels / 2
    place = jnp.log(beta / low) / half

    def fill(panel: jax.Array, found: _Pair) -> _Pair:
        def at(node: jax.Array) -> jax.Array:
            return sample.jacobian_term(low * jnp.exp(half * (2 * panel + 1 + node)))[0]

        z, values = place - (2 * panel + 1), jax.lax.map(at, _NODES)
        powers = jnp.sum(_TO_POWERS[:, :, None, None] * (values - values[:1])[None], axis=1)
        (value, slope), _ = jax.lax.scan(lambda p, c: ((p[0] * z + c, p[1] * z + p[0]), None), (0 * z, 0 * z), powers)
        here = (panel == 0) | ((z >= -1) & (panel < panels))
        return jnp.where(here, value + values[0], found[0]), jnp.where(here, slope / half, found[1])

    return jax.lax.fori_loop(0, panels.max().astype(int), fill, (beta, beta))


def outward_steps(setting: Setting, first: jax.Array, count: int) -> jax.Array:
    """Factors by which probes lie beyond the sample, from exp(first) to where the likelihood has met its limit."""
    far = FAR_OUT + 2 * jnp.log1p(jnp.fmax(setting.alpha * jnp.fmax(-setting.gamma, 1), 0))
    return jnp.exp(log_spaced(first, far, count))


def _knots(sample: _Sample) -> tuple[jax.Array, jax.Array, _Pair]:
    """The observations merged with probes of no weight: their places, their shares and the Jacobian term."""
    x, setting = sample.x, sample.setting
    low, high = x[:, :1], x[:, -1:]
    span = jnp.log1p((high - low) / low)

    # The profile changes on the scale of the mean distance from beta, so the probes spread out as that grows.
    # An even count keeps them off the middle, where two tight clusters put a spike that sums cannot resolve.
    y = jnp.log1p((x - low) / low)
    middle = total(sample.share * y)
    scale = total(sample.share * jnp.abs(y - middle)) + 1e-300
    first, last = jnp.arcsinh(-middle / scale), jnp.arcsinh((span - middle) / scale)
    places = middle + scale * jnp.sinh(first + (last - first) * (np.arange(1, _INSIDE + 1)[None] / (_INSIDE + 1)))
    probes = jnp.clip(low + low * jnp.expm1(places), low, high)
    slots = jnp.sum(x[:, None, :] < probes[:, :, None], axis=2) + np.arange(_INSIDE)[None]
    index = jnp.arange(x.shape[1] + _INSIDE)[None]
    source = jnp.where(slots[:, :, None] == index[None], x.shape[1] + np.arange(_INSIDE)[None, :, None], -1).max(axis=1)
    source = jnp.where(source >= 0, source, index - jnp.sum(slots[:, :, None] < index[None], axis=1))
    knots, share = (
        jnp.take_along_axis(jnp.concatenate(parts, axis=1), source, axis=1, mode="clip")
        for parts in ([x, probes], [sample.share, 0 * probes])
    )
    inside = _interpolated_jacobian_term(sample, knots)
    if setting.jeffreys:  # unbounded as beta shrinks, so this estimator is defined within the range
        return knots, share, inside

    steps = outward_steps(setting, jnp.clip(span / _INSIDE, 1e-16, 0.5), _OUTSIDE)
    outer = jnp.concatenate([low / steps[:, ::-1], high * steps], axis=1)
    outside = jax.lax.map(sample.jacobian_term, outer.T[..., None])

    def surround(inner: jax.Array, outer: jax.Array) -> jax.Array:
        return jnp.concatenate([outer[:, :_OUTSIDE], inner, outer[:, _OUTSIDE:]], axis=1)

    jacobian = surround(inside[0], outside[0][..., 0].T), surround(inside[1], outside[1][..., 0].T)
    return surround(knots, outer), surround(share, 0 * outer), jacobian


def _sweep(sample: _Sample) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The profile's value and its left and right slopes at every knot, each from running sums."""
    knots, share, jacobian = _knots(sample)

    # With d = 2 sinh(y / 2) and e = 2 cosh(y / 2) for y = log(x / centre), u = (d e_beta - e d_beta) / 2.
    d = bs_transform(knots, modified_moments(sample.x, sample.share)[1])
    e = jnp.sqrt(4 + d * d)
    weighted = jnp.stack([share * d, share * e])
    sums = jnp.cumsum(jnp.stack([weighted, weighted[..., ::-1]]), axis=-1)
    below, above = sums[0], sums[1, ..., ::-1] - weighted
    d_off, e_off = d - below[0, :, -1:], e - below[1, :, -1:]
    var_d, cov, var_e = total(jnp.stack([share * d_off**2, share * d_off * e_off, share * e_off**2]))

    def moments(d_beta: jax.Array, e_beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        upper, lower = (above[0] * e_beta - above[1] * d_beta) / 2, (below[1] * d_beta - below[0] * e_beta) / 2
        var_u = (var_d * e_beta**2 - 2 * cov * d_beta * e_beta + var_e * d_beta**2) / 4
        return upper + lower, var_u - 4 * upper * lower  # exact outside the range, however tight the sample

    (mean, variance), (mean_slope, variance_slope) = jax.jvp(moments, (d, e), (e / 2, d / 2))
    points = sample.profile(knots, (mean, mean_slope), (variance, variance_slope), jacobian)

    # At an observation, the slope of the mean of abs(u) jumps by twice its share, while that of u^2 does not jump.
    shape = points.detail[0]
    left = points.slope - 2 * share * (shape.by_mean - 2 * mean * shape.by_variance)
    slopes = jnp.stack([left, points.slope], axis=2).reshape(len(knots), -1)
    return jnp.repeat(knots, 2, axis=1), jnp.repeat(points.value, 2, axis=1), slopes


def unit_for(x: jax.Array) -> jax.Array:
    """A power of two near the middle of each row, so that dividing by it rounds nothing."""
    middle = jnp.sqrt(x[:, :1]) * jnp.sqrt(x[:, -1:]) / 4 + 2.3e-308
    exponent_bits = jax.lax.bitcast_convert_type(middle, jnp.uint64) & jnp.uint64(0x7FF << 52)
    return jax.lax.bitcast_convert_type(exponent_bits, jnp.float64)


def search(data: Observations, setting: Setting) -> Solution:
    """The global maximum in each row."""
    x, weights, n, unit = data.x, data.weights, total(data.weights), unit_for(data.x)
    sample = _Sample(x / unit, jax.lax.rsqrt(x / unit), weights / n, n, setting)
    if setting.beta is None:
        best = highest_peak(sample.evaluate, *_sweep(sample))
    else:
        best = sample.evaluate(setting.beta / unit, setting.beta / unit)
    (shape, mean), beta = best.detail, best.position * unit
    penalty = shape.penalty + jnp.log(best.position) if setting.jeffreys else shape.penalty
    loglik = n * (best.value - math.log(4)) + penalty - total(weights * jnp.log(x))
    if setting.jeffreys:
        penalty += jnp.log(unit)

    # A finite maximum half as far out as the last probe would beat the limit by less than rounding.
    outside = jnp.log(jnp.maximum(sample.x[:, :1] / best.position, best.position / sample.x[:, -1:]))
    roaming = jnp.isnan(setting.alpha) & (setting.beta is None)
    escaped, to_zero = roaming & ~setting.penalised & (outside > FAR_OUT / 2), best.position < sample.x[:, :1]
    converged = best.converged & (escaped | ~roaming | (outside < FAR_OUT - 1e-6))
    limit = jnp.where(escaped, Limit.HALF_ESCAPED, jnp.where(jnp.isinf(shape.gamma), Limit.LAPLACE, Limit.NONE))
    scale = jnp.where(escaped, unit * (best.position * jnp.where(to_zero, shape.alpha, 1 / shape.alpha) ** 2), mean)
    alpha, beta = jnp.where(escaped, jnp.inf, shape.alpha), jnp.where(escaped, jnp.where(to_zero, 0.0, jnp.inf), beta)
    return solution((alpha, beta, shape.gamma), loglik, penalty, converged, limit, scale)
