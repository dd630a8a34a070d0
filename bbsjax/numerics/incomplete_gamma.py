"""The regularised incomplete gamma function, as the two tails of the law of log X."""

import math
from functools import partial

import jax
import jax.numpy as jnp

from bbsjax.numerics.log_gamma import differentiated_once, stirling_remainder
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.tails import Tails, mass_beyond, place_of_tail
from bbsjax.numerics.vectorised import expm1, polynomial

_SHIFT = 4  # a small shape's lower tail is too long for the quadrature, so it is found from that of a larger shape
_PAST_THE_MODE = 1.5  # from this far above the shape, the upper tail is the one that is computed
_NEARLY_NORMAL = 0.1  # Prentice's q, below which his law is integrated as it is
_NEAR_ZERO = 0.5
_SERIES = [1 / math.factorial(k + 2) for k in range(17)]


_series = differentiated_once(partial(polynomial, _SERIES))


@differentiated_once
def _curved_part(u: jax.Array) -> jax.Array:
    """(exp(u) - 1 - u) / u^2, which is 1/2 at 0."""
    is_near = jnp.abs(u) < _NEAR_ZERO
    far = jnp.where(is_near, 1.0, u)
    return jnp.where(is_near, polynomial(_SERIES, jnp.where(is_near, u, 0.0)), (jnp.exp(far) - 1 - far) / far**2)


def _within_range(log_x: jax.Array) -> jax.Array:
    """Beyond it the quadrature would overflow, and the log of a tail is that of the density, to rounding."""
    largest = math.log(jnp.finfo(log_x.dtype).max) / 2
    return jnp.where(log_x > largest, largest, log_x)


def gamma_log_density(shape: jax.Array, log_x: jax.Array) -> jax.Array:
    """That of log X, for a scale of 1. Its terms do not cancel when the shape is huge."""
    u = log_x - jnp.log(shape)
    is_near = jnp.abs(u) < _NEAR_ZERO
    near = jnp.where(is_near, u, 0.0)
    fall = jnp.where(is_near, shape * near**2 * polynomial(_SERIES, near), jnp.exp(log_x) - shape * (1 + u))
    return jnp.log(shape) / 2 - LOG_SQRT_2PI - stirling_remainder(1 / shape) - fall


def _gamma_decay(t: jax.Array, side: jax.Array, shape: jax.Array, x: jax.Array) -> jax.Array:
    return x * expm1(side * t) - shape * (side * t)


@jax.jit
def gamma_tails(shape: jax.Array, log_x: jax.Array) -> Tails:
    """log P(shape, x) and log Q(shape, x)."""
    x = jnp.exp(_within_range(log_x))
    is_upper = x > shape + _PAST_THE_MODE
    side = jnp.where(is_upper, 1, -1).astype(x.dtype)
    shifted = jnp.where(is_upper, shape, shape + _SHIFT)

    mass = mass_beyond(_gamma_decay, (shifted, x), side, slope=side * (x - shifted), curvature=x)
    below = jnp.where(is_upper, 0.0, mass)
    for step in reversed(range(_SHIFT)):  # integration by parts
        below = (1 + x * below) * (1 / (shape + step))
    return Tails.from_one(gamma_log_density(shape, log_x) + jnp.log(jnp.where(is_upper, mass, below)), is_upper)


def gamma_log_quantile(shape: jax.Array, p: jax.Array) -> jax.Array:
    """The log of the quantile, for a scale of 1."""
    q = jax.lax.rsqrt(shape)
    return jnp.log(shape) + q * place_of_tail(
        lambda w: gamma_tails(shape, jnp.log(shape) + q * w), p, _rough_quantile(q, p)
    )


def prentice_log_density(q: jax.Array, w: jax.Array) -> jax.Array:
    """That of Prentice's (1974) W = log(q^2 X) / q, where X is gamma with the shape 1 / q^2. At q = 0 it is normal."""
    return -LOG_SQRT_2PI - stirling_remainder(q * q) - w * w * _curved_part(q * w)


@jax.jit
def prentice_tails(q: jax.Array, w: jax.Array) -> Tails:
    """The tails of that law, which are smooth in q."""
    is_near = jnp.abs(q) < _NEARLY_NORMAL
    far = jnp.where(is_near, 1.0, q)
    by_gamma = gamma_tails(far**-2, far * w - jnp.log(far * far)).swapped_if(far < 0)
    directly = _nearly_normal_tails(jnp.where(is_near, q, 0.0), w)
    return Tails(jnp.where(is_near, directly.lower, by_gamma.lower), jnp.where(is_near, directly.upper, by_gamma.upper))


def _nearly_normal_decay(
    t: jax.Array, side: jax.Array, slope: jax.Array, curvature: jax.Array, q: jax.Array
) -> jax.Array:
    """The rule ends before abs(q t) is much over 1, so the series serves throughout."""
    return slope * t + curvature * (t * t) * _series(q * (side * t))


def _nearly_normal_tails(q: jax.Array, w: jax.Array) -> Tails:
    is_upper = w > 0
    side = jnp.where(is_upper, 1, -1).astype(w.dtype)
    u = _within_range(q * w)
    curvature = jnp.exp(u)
    slope = side * w * (1 + u * _curved_part(u))

    mass = mass_beyond(_nearly_normal_decay, (slope, curvature, q), side, slope, curvature)
    return Tails.from_one(prentice_log_density(q, w) + jnp.log(mass), is_upper)


def prentice_quantile(q: jax.Array, p: jax.Array) -> jax.Array:
    return place_of_tail(lambda w: prentice_tails(q, w), p, _rough_quantile(q, p))


def _rough_quantile(q: jax.Array, p: jax.Array) -> jax.Array:
    """Of Prentice's W, by Wilson and Hilferty's rule that the cube root of X is nearly normal."""
    q, p = jax.lax.stop_gradient((q, p))
    q = jnp.where(jnp.abs(q) < 1e-6, 1e-6, q)
    excess = q * jax.scipy.special.ndtri(p) / 3 - q * q / 9
    return 3 * jnp.log1p(jnp.maximum(excess, -0.9)) / q
