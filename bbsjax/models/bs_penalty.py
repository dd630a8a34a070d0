"""The modified Jeffreys penalty of Fonseca & Cribari-Neto (2018), for BBS and BS."""

import math

import jax
import jax.numpy as jnp
from jax.lax import erfc

from bbsjax.numerics.normal import FAR, LOG_SQRT_2PI, excess_ratios
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program


def scaled_determinant(gamma: Values) -> Values:
    """gamma^6 D for gamma >= FAR, where the paper's form of D cancels: that is NaN by gamma = 100."""
    r1, r2, r3, r4 = excess_ratios(gamma)
    return r1 * r1 * r2 * ((r2 - r1) * (r3 * r4 - r1 * r2) - r2 * (r3 - r1) ** 2) / 2


@program
def gamma_penalty(gamma: jax.Array) -> jax.Array:
    """Q_gamma = -log(D) / 2, where D = det Cov(abs(T), T^2) / 2."""
    is_far = gamma > FAR
    near = jnp.where(is_far, FAR, gamma)  # each form sees only values for which it is finite
    far = jnp.where(is_far, gamma, FAR)
    omega = jnp.exp(-near * near / 2 - LOG_SQRT_2PI) / (erfc(near / math.sqrt(2)) / 2)
    as_published = -jnp.log1p((near - omega) * omega * (3 + near * (near - omega)) / 2) / 2
    return jnp.where(is_far, 3 * jnp.log(far) - jnp.log(scaled_determinant(far)) / 2, as_published)


def modified_jeffreys(alpha: jax.Array, gamma: jax.Array, strength: jax.Array | float) -> jax.Array:
    """(Q_gamma + Q_alpha)^strength."""
    return (gamma_penalty(gamma) + jnp.log1p(alpha**2) / 2) ** strength
