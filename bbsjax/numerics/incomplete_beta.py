"""The regularised incomplete beta function, as the two tails of the law of logit X, and Student's law from it."""

import math

import jax
import jax.numpy as jnp

from bbsjax.numerics.log_gamma import log_beta
from bbsjax.numerics.tails import Tails, mass_beyond, place_of_tail
from bbsjax.numerics.vectorised import expm1, log1p

_SHIFT = 4  # a small shape's tail is too long for the quadrature, so it is found from that of a larger shape
_CENTRAL = 0.01  # a value of Student's t, or of t over the root of nu, below which a series gives the CDF


def _beta_decay(t: jax.Array, side: jax.Array, rate: jax.Array, total: jax.Array, share: jax.Array) -> jax.Array:
    """It has two forms, for the smaller of x and 1 - x, whose digits are all known."""
    return rate * t + total * log1p(share * expm1(side * t))


@jax.jit
def beta_tails(a: jax.Array, b: jax.Array, logit: jax.Array) -> Tails:
    """log I_x(a, b) and log(1 - I_x(a, b)), from the logit of x."""
    log_x = -jnp.logaddexp(0.0, -logit)
    log_rest = -jnp.logaddexp(0.0, logit)
    log_density = a * log_x + b * log_rest - log_beta(a, b)

    # The upper tail is the lower one of the law's mirror image.
    is_upper = logit > jnp.log(a + 1) - jnp.log(b + 1)
    near, far = jnp.where(is_upper, b, a), jnp.where(is_upper, a, b)
    x = jnp.exp(jnp.where(is_upper, log_rest, log_x))
    rest = jnp.exp(jnp.where(is_upper, log_x, log_rest))
    shifted = near + _SHIFT

    slope = shifted * rest - far * x
    is_low = x < 0.5
    numbers = jnp.where(is_low, shifted, -far), shifted + far, jnp.where(is_low, x, rest)
    side = jnp.where(is_low, -1, 1).astype(x.dtype)
    mass = mass_beyond(_beta_decay, numbers, side, slope, curvature=(shifted + far) * x * rest)
    for step in reversed(range(_SHIFT)):  # integration by parts
        mass = (1 + (a + b + step) * x * mass) / (near + step)
    return Tails.from_one(log_density + jnp.log(mass), is_upper)


def beta_logit_quantile(a: jax.Array, b: jax.Array, p: jax.Array) -> jax.Array:
    """The logit of the quantile. The search sets out as if that were normal."""
    spread = jnp.sqrt(1 / a + 1 / b)
    start = jnp.log(a / b) + spread * jax.scipy.special.ndtri(p)
    return place_of_tail(lambda logit: beta_tails(a, b, logit), p, jax.lax.stop_gradient(start))


def student_log_density(nu: jax.Array, t: jax.Array) -> jax.Array:
    return -(nu + 1) / 2 * jnp.log1p(t * t / nu) - jnp.log(nu) / 2 - log_beta(nu / 2, jnp.full_like(nu, 0.5))


def student_tails(nu: jax.Array, t: jax.Array) -> Tails:
    """Those of Student's law. The beta function has no derivative at t = 0, so the middle comes from a series."""
    is_central = t * t < _CENTRAL**2 * jnp.minimum(nu, 1)
    logit = jnp.log(nu) - 2 * jnp.log(jnp.abs(jnp.where(is_central, 1.0, t)))
    outer = beta_tails(nu / 2, jnp.full_like(nu, 0.5), logit).lower - math.log(2)

    small = jnp.where(is_central, t, 0.0)
    term = series = small
    for k in range(1, 5):
        term = -term * small**2 * (nu + 2 * k - 1) / (2 * k * nu)
        series = series + term / (2 * k + 1)
    above = jnp.log(0.5 - jnp.exp(student_log_density(nu, jnp.zeros_like(nu))) * series)
    return Tails.from_one(jnp.where(is_central, above, outer), is_upper=is_central | (t > 0))


def student_quantile(nu: jax.Array, p: jax.Array) -> jax.Array:
    """It is sought as asinh(t), in which the tails fall exponentially."""
    z = jax.scipy.special.ndtri(p)
    start = jnp.arcsinh(z + (z**3 + z) / (4 * nu))
    return jnp.sinh(place_of_tail(lambda place: student_tails(nu, jnp.sinh(place)), p, jax.lax.stop_gradient(start)))
