"""The log of the gamma function, by Stirling's series. Its derivatives cost a tenth as much as JAX's polygammas."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

_LARGE = 10  # from here on, the series below is exact to rounding
# B_2k / (2k (2k - 1)) for Bernoulli's numbers B, which are the coefficients of 1 / z, 1 / z^3 and so on.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
# The coefficients of r, r^3 and so on in sin(pi r) / pi, enough for abs(r) up to a half.
_SINE = tuple((-(math.pi**2)) ** k / math.factorial(2 * k + 1) for k in range(11))


def _odd_series(coefficients: tuple[float, ...], x: jax.Array) -> jax.Array:
    square = x * x
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * square + coefficient
    return total * x


def _stirling(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For a positive x, log Gamma(z) at some large z, and the product by which Gamma(z) exceeds Gamma(x)."""
    is_small = x < _LARGE
    small = jnp.where(is_small, x, 1.0)
    # The factors x, x + 1, ..., x + 9 are paired from both ends: (x + j) (x + 9 - j) = x (x + 9) + j (9 - j).
    outermost = small * (small + (_LARGE - 1))
    rising = outermost
    for j in range(1, _LARGE // 2):
        rising = rising * (outermost + j * (_LARGE - 1 - j))
    z = jnp.where(is_small, x + _LARGE, x)
    series = (z - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + _odd_series(_STIRLING, 1 / z)
    return series, jnp.where(is_small, rising, 1.0)


def _of_positive(x: jax.Array) -> jax.Array:
    series, rising = _stirling(x)
    return series - jnp.log(rising)


def _of_any(x: jax.Array) -> jax.Array:
    """Below 0 it uses the reflection formula, Gamma(x) Gamma(1 - x) = pi / sin(pi x)."""
    is_positive = x > 0
    series, rising = _stirling(jnp.where(is_positive, x, 1 - x))
    sine = jnp.where(is_positive, 1.0, jnp.abs(_odd_series(_SINE, x - jnp.round(x))))
    value = series - jnp.log(rising / sine)
    return jnp.where(is_positive, value, -value)


def differentiated_once(function: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], jax.Array]:
    """The same function, whose derivatives are each found once, and then serve every parameter by the chain rule."""

    def slope(x: jax.Array) -> jax.Array:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]

    wrapped = jax.custom_jvp(jax.jit(function))
    slopes: list[Callable[[jax.Array], jax.Array]] = []  # made when first needed, as there is no last derivative

    @wrapped.defjvp
    def chain_rule(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
        if not slopes:
            slopes.append(differentiated_once(slope))
        return wrapped(*primals), tangents[0] * slopes[0](*primals)

    return wrapped


log_gamma_of_positive = differentiated_once(_of_positive)
log_gamma = differentiated_once(_of_any)


def _remainder(inverse: jax.Array) -> jax.Array:
    is_large = inverse < 1 / _LARGE
    x = 1 / jnp.where(is_large, 1.0, inverse)
    by_difference = _of_positive(x) - (x - 0.5) * jnp.log(x) + x - math.log(2 * math.pi) / 2
    return jnp.where(is_large, _odd_series(_STIRLING, jnp.where(is_large, inverse, 0.0)), by_difference)


# What log Gamma(x) has beyond (x - 1/2) log x - x + log(2 pi) / 2, as a function of 1 / x, which may be 0.
stirling_remainder = differentiated_once(_remainder)


def log_beta(a: jax.Array, b: jax.Array) -> jax.Array:
    """log B(a, b), in a form whose terms do not cancel when one argument is huge."""
    total = a + b
    leading = (math.log(2 * math.pi) - jnp.log(total)) / 2 - (a - 0.5) * jnp.log1p(b / a) - (b - 0.5) * jnp.log1p(a / b)
    return leading + stirling_remainder(1 / a) + stirling_remainder(1 / b) - stirling_remainder(1 / total)
