"""The normal quantile by Wichura's (1988) algorithm AS 241, which is several times as fast as JAX's on a CPU."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.vectorised import log

# For the centre, the tail and the far tail: a numerator and a denominator of degree 7, from the highest power.
_PUBLISHED = """
    2509.0809287301227 33430.57558358813 67265.7709270087 45921.95393154987
    13731.69376550946 1971.5909503065513 133.14166789178438 3.3871328727963665
    5226.495278852854 28729.085735721943 39307.89580009271 21213.794301586597
    5394.196021424751 687.1870074920579 42.31333070160091 1.0
    0.0007745450142783414 0.022723844989269184 0.2417807251774506 1.2704582524523684
    3.6478483247632045 5.769497221460691 4.630337846156546 1.4234371107496835
    1.0507500716444169e-09 0.0005475938084995345 0.015198666563616457 0.14810397642748008
    0.6897673349851 1.6763848301838038 2.053191626637759 1.0
    2.0103343992922881e-07 2.7115555687434876e-05 0.0012426609473880784 0.026532189526576124
    0.29656057182850487 1.7848265399172913 5.463784911164114 6.657904643501103
    2.0442631033899397e-15 1.421511758316446e-07 1.8463183175100548e-05 0.0007868691311456133
    0.014875361290850615 0.1369298809227358 0.599832206555888 1.0
"""
_CENTRE, _TAIL, _FAR_TAIL = np.array(_PUBLISHED.split(), float).reshape(3, 2, 8).tolist()
_NUMERATOR = 0
_DENOMINATOR = 1

# The algorithm's own limits and origins for the three regions.
_CENTRE_REACH = 0.425  # in q = 1/2 - p
_CENTRE_REACH_SQUARED = 0.180625
_TAIL_START = 1.6  # in sqrt(-log p)
_FAR_TAIL_START = 5


@jax.custom_jvp
def upper_quantile(p: jax.Array) -> jax.Array:
    """The z beyond which a share p lies, for p up to 1/2."""
    if p.dtype != np.float64:
        return -ndtri(p)
    q = 0.5 - p
    depth = jnp.sqrt(-log(p))
    is_central = q <= _CENTRE_REACH
    is_far = depth > _FAR_TAIL_START
    r = jnp.where(is_central, _CENTRE_REACH_SQUARED - q * q, depth - jnp.where(is_far, _FAR_TAIL_START, _TAIL_START))

    def coefficient(centre: float, tail: float, far_tail: float) -> jax.Array:
        return jnp.where(is_central, centre, jnp.where(is_far, far_tail, tail))

    def polynomial(part: int) -> jax.Array:
        """By Horner's rule, with the coefficients of each value's own region."""
        coefficients = map(coefficient, _CENTRE[part], _TAIL[part], _FAR_TAIL[part])
        return reduce(lambda total, term: total * r + term, coefficients)

    numerator = jnp.where(p > 0, polynomial(_NUMERATOR) * jnp.where(is_central, q, 1), np.inf)
    denominator = jnp.where(p > 0, polynomial(_DENOMINATOR), 1)
    return numerator / denominator


upper_quantile.defjvps(lambda tangent, z, _: -tangent * jnp.exp(z * z / 2 + LOG_SQRT_2PI))
