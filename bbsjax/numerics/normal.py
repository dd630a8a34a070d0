"""The upper tail of the standard normal law, accurate with its derivatives for every real argument.

JAX's own ``log_ndtr`` and ``erfcx`` lose digits in places, so these rest on ``erfc`` and a continued fraction.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from bbsjax.runtime.precision import Values

LOG_SQRT_2PI = math.log(2 * math.pi) / 2
FAR = 3.0  # from here on, the continued fraction is exact to rounding
_DEPTH = 48  # of the continued fraction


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


def _tail(z: jax.Array) -> _ScaledTail:
    """The derivatives come from the mean and the variance of the excess over z."""
    is_far = z > FAR
    near = jnp.where(is_far, FAR, z)  # each form sees only values for which it is finite
    far = jnp.where(is_far, z, FAR)
    small_side = erfc(jnp.where(near > 0, near, -near) / math.sqrt(2)) / 2  # Phi(-abs(z))
    scaled_first, scaled_second, _, _ = excess_ratios(far)
    first = scaled_first / far
    second = scaled_second / far
    hazard = jnp.exp(-near * near / 2 - LOG_SQRT_2PI) / jnp.where(near > 0, small_side, 1 - small_side)

    # For z > 0, one log serves both forms: of Mills' ratio far out, and of the tail itself nearer in.
    logs = jnp.log(jnp.where(is_far, 1 / (far + first), jnp.where(near > 0, small_side, 1.0)))
    value = jnp.where(near > 0, logs + jnp.where(is_far, -LOG_SQRT_2PI, near**2 / 2), jnp.log1p(-small_side))
    slope = jnp.where(is_far, -first, positive_part(near) - hazard)
    square_part = (near > 0).astype(z.dtype)  # explicit, as a caller's grad may trace this under strict promotion
    curvature = jnp.where(is_far, first * (second - first), square_part - hazard * (hazard - near))
    return _ScaledTail(value, slope, curvature)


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
