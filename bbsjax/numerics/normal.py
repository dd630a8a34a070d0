"""The upper tail of the standard normal law, accurate with its derivatives for every real argument.

JAX's own ``log_ndtr`` and ``erfcx`` lose digits in places, and are slow, so these rest on the moments of the excess.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.vectorised import polynomial
from bbsjax.runtime.precision import Values

LOG_SQRT_2PI = math.log(2 * math.pi) / 2
FAR = 3.0  # from here on, the continued fraction is exact to rounding
_DEPTH = 48  # of the continued fraction
_NO_MASS = 40.0  # beyond this the density underflows


def _partial_fractions() -> tuple[np.ndarray, np.ndarray]:
    """r_4 = 4 / (z + 5 / (z + ...)) as a sum of positive terms c z / (z^2 + p), by Golub & Welsch's method."""
    roots, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(5.0, 4 + _DEPTH)), k=-1))
    kept = (roots > 0) & (vectors[0] ** 2 > 1e-18)
    return 8 * vectors[0, kept] ** 2, roots[kept] ** 2


_RESIDUES, _POLES = _partial_fractions()


def excess_ratios(z: Values) -> tuple[Values, Values, Values, Values]:
    """z r_k for k = 1 to 4 and z >= FAR, where r_k = E W^k / E W^(k-1) and W is a normal's excess over z.

    They obey r_k = k / (z + r_(k+1)), which is stable when run backwards. z is a NumPy or a JAX array.
    """
    w = (1 / z) ** 2
    residues, poles = (part.astype(z.dtype).reshape(-1, *[1] * z.ndim) for part in (_RESIDUES, _POLES))
    fourth = (residues / (1 + poles * w[None])).sum(0)
    third = 3 / (1 + w * fourth)
    second = 2 / (1 + w * third)
    return 1 / (1 + w * second), second, third, fourth


def positive_part(z: jax.Array) -> jax.Array:
    """max(z, 0), with a slope of 0 at 0 that agrees with the branches of ``log_scaled_sf``."""
    return jnp.where(z > 0, z, 0.0)


class _ScaledTail(NamedTuple):
    """``log_scaled_sf`` and its first two derivatives."""

    value: jax.Array
    slope: jax.Array
    curvature: jax.Array


# For a >= 0, (a + 4) r_2 as a polynomial in (a - 4) / (a + 4), from its constant term up. It interpolates 60-digit
# values at Chebyshev's points, and is exact to rounding.
# fmt: off
_SECOND_RATIO = (
    3.459869934984946, -1.8535921784840346, 0.14950199498866434, 0.44574305574267564,
    -0.1586867644344484, -0.13000728140952977, 0.0824571504081285, 0.041927799969099365,
    -0.038496389023386896, -0.014672895878097683, 0.017242808589609693, 0.0055694985943033895,
    -0.007509252578612629, -0.0022781189451877106, 0.0031826137307593896, 0.000981962990762989,
    -0.0013091791825023823, -0.00043165701694323046, 0.000520698475335139, 0.00018719788466851193,
    -0.0001988270228433505, -7.766079447585769e-05, 7.146685707720891e-05, 2.9737083369371363e-05,
    -2.304250109698386e-05, -9.95310365309615e-06, 6.0787035614220245e-06, 2.6656481209600204e-06,
    -1.1222224855398606e-06, -4.927094631434767e-07, 1.0485829463262532e-07, 4.579738431755593e-08,
)
# fmt: on


def _tail(z: jax.Array) -> _ScaledTail:
    """All three come from r_1 and r_2 at abs(z), which give the mean and the variance of the excess over it."""
    is_upper = z > 0
    size = jnp.where(is_upper, z, -z)
    inverse = 1 / (size + 4)
    second = polynomial(_SECOND_RATIO, 1 - 8 * inverse) * inverse
    first = 1 / (size + second)
    upper_hazard = size + first

    below = jnp.where(is_upper, 0.0, jnp.maximum(z, -_NO_MASS))
    density = jnp.exp(-below * below / 2 - LOG_SQRT_2PI)
    mass_below = density / upper_hazard
    hazard = density / (1 - mass_below)

    logs = jnp.log1p(jnp.where(is_upper, upper_hazard - 1, -mass_below))  # one log serves both sides
    return _ScaledTail(
        value=jnp.where(is_upper, -logs - LOG_SQRT_2PI, logs),
        slope=jnp.where(is_upper, -first, -hazard),
        curvature=jnp.where(is_upper, first * (second - first), -hazard * (hazard - below)),
    )


@jax.custom_jvp
def _slope(z: jax.Array) -> jax.Array:
    return _shared(z).slope


@jax.custom_jvp
def log_scaled_sf(z: jax.Array) -> jax.Array:
    """log Phi(-z) + max(z, 0)^2 / 2: the log of the tail's mass without the part that underflows."""
    return _shared(z).value


# Autodiff through both branches would make every Hessian several times as large and as slow.
_shared = jax.jit(_tail)
log_scaled_sf.defjvps(lambda tangent, _, z: tangent * _slope(z))
_slope.defjvps(lambda tangent, _, z: tangent * _shared(z).curvature)


def log_hazard(z: jax.Array) -> jax.Array:
    """log of phi(z) / Phi(-z), the paper's omega."""
    return -((z - positive_part(z)) ** 2) / 2 - LOG_SQRT_2PI - log_scaled_sf(z)


def log_cdf(z: jax.Array) -> jax.Array:
    """log Phi(z)."""
    return log_scaled_sf(-z) - positive_part(-z) ** 2 / 2
