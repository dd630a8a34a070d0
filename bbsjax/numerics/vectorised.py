"""Float64 logs and the like that XLA can vectorise.

Its own come from the C library, one value at a time, which slows the whole loop that they stand in.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.precision import Values

_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TERMS = 10  # of the series for atanh, which leave an error of 2e-17
_EXP_TERMS = 16  # of the series for exp, up to a half
_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]  # exp(x) is this polynomial at x over that at -x
_HUGE = 1e150  # beyond this a square could overflow


def polynomial(coefficients: Sequence[Values], power: jax.Array) -> jax.Array:
    """From its constant term up, by Estrin's scheme, whose steps do not wait for each other as Horner's do."""
    while len(coefficients) > 1:
        pairs = [coefficients[k : k + 2] for k in range(0, len(coefficients), 2)]
        coefficients = [pair[0] + pair[1] * power if len(pair) == 2 else pair[0] for pair in pairs]
        power = power * power
    return coefficients[0]


@jax.jit
def _log(x: jax.Array, less_one: jax.Array | None = None) -> jax.Array:
    """For x = 2^e (1 + f), log x = e log 2 + 2 atanh(f / (2 + f)). ``less_one`` is x - 1 with all its digits."""
    # The exponent is read from the bits, and chosen so that 1 + f lies between the roots of 1/2 and of 2.
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    f = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), np.float64) - 1
    if less_one is not None:
        f = jax.lax.select(exponent == 0, less_one, f)
    series = polynomial([2 / (2 * k + 1) for k in range(_TERMS)], (f / (2 + f)) ** 2)
    top = exponent.astype(np.int32).astype(np.float64) * math.log(2) * (2 + f) + f * series
    special = jnp.where(x == 0, -np.inf, jnp.where(x > 0, x, np.nan))
    top = jnp.where((x > 0) & (x < np.inf), top, special)
    return top / (2 + f)  # XLA repeats cheap steps in every loop that needs their result, but never a division


@jax.custom_jvp
def log(x: jax.Array) -> jax.Array:
    """The natural log, for a kernel in which it is most of the work."""
    return _log(x) if x.dtype == np.float64 else jnp.log(x)


@jax.custom_jvp
def log1p(x: jax.Array) -> jax.Array:
    return _log(1 + x, x) if x.dtype == np.float64 else jnp.log1p(x)


def expm1(x: jax.Array) -> jax.Array:
    """Float64 exp(x) - 1. Near 0 it is by Padé's fraction, and it ends in a division for the reason that logs do."""
    is_near = jnp.abs(x) < 0.5
    even = polynomial(_PADE[::2], x * x)
    odd = x * polynomial(_PADE[1::2], x * x)
    return jnp.where(is_near, 2 * odd, jnp.exp(x) - 1) / jnp.where(is_near, even - odd, 1.0)


def sinh(x: jax.Array) -> jax.Array:
    series = polynomial([1 / math.factorial(2 * k + 1) for k in range(_EXP_TERMS // 2)], x * x)
    return jnp.where(jnp.abs(x) < 0.5, x * series, (jnp.exp(x) - jnp.exp(-x)) / 2)


@jax.custom_jvp
def arcsinh(x: jax.Array) -> jax.Array:
    """Float64 arcsinh that XLA can vectorise."""
    if x.dtype != np.float64:
        return jnp.arcsinh(x)
    size = jnp.abs(x)
    huge = size > _HUGE
    excess = jnp.where(huge, size, size + size * size / (1 + jnp.sqrt(1 + size * size)))
    return jnp.sign(x) * (_log(1 + excess, excess) + jnp.where(huge, math.log(2), 0))


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
arcsinh.defjvps(lambda tangent, _, x: tangent / jnp.hypot(x, 1.0))
