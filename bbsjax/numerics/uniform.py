"""The numbers of ``jax.random.uniform``, several times faster on a CPU, and from any place in a key's stream.

On a CPU, JAX runs Threefry's rounds as a loop over whole arrays, which XLA cannot fuse. Here they are unrolled.
The generator is Threefry-2x32 with 20 rounds, of Salmon, Moraes, Dror & Shaw (2011). A key is its two words.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import namespace

Words = tuple[Any, Any]  # arrays of uint32 that broadcast

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def _threefry(key: Words, counter: Words) -> Words:
    schedule = (*key, key[0] ^ key[1] ^ _PARITY)
    left, right = counter[0] + key[0], counter[1] + key[1]
    for turn in range(20):
        bits = _ROTATIONS[turn % 8]
        left = left + right
        right = ((right << bits) | (right >> (32 - bits))) ^ left
        if turn % 4 == 3:
            injection = turn // 4 + 1
            left, right = left + schedule[injection % 3], right + schedule[(injection + 1) % 3] + injection
    return left, right


def fold_in(key: Words, number: Any) -> Words:
    """``jax.random.fold_in``, for NumPy or JAX arrays of keys and of numbers."""
    return _threefry(key, (np.uint32(0), namespace(number).asarray(number, np.uint32)))


def uniform_at(key: Words, places: jax.Array) -> jax.Array:
    """The float64 draws at these places of the key's stream. They are never exactly 0 or 1."""
    high, low = _threefry(key, ((places >> 32).astype(jnp.uint32), places.astype(jnp.uint32)))
    mantissa = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64)
    return jax.lax.bitcast_convert_type(mantissa | np.uint64(0x3FF << 52), jnp.float64) - (1 - 2.0**-53)


def open_uniform(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """Uniform draws from a JAX key that are never exactly 0 or 1."""
    if dtype != jnp.float64:
        return jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2
    first, second = jax.random.key_data(key)
    return uniform_at((first, second), jnp.arange(math.prod(shape)).reshape(shape))
