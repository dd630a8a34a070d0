"""The numbers of ``jax.random.uniform``, several times faster on a CPU, and from any place in a key's stream.

On a CPU, JAX runs Threefry's rounds as a loop over whole arrays, which XLA cannot fuse. Here they are unrolled.
The generator is Threefry-2x32 with 20 rounds, of Salmon, Moraes, Dror & Shaw (2011). A key is its two words.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

Words = tuple[Values, Values]  # arrays of uint32 that broadcast

# The generator's published constants.
_ROUNDS = 20
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)

_WORD_BITS = 32
_MANTISSA_BITS = 52  # of a float64
_BITS_OF_ONE = np.float64(1).view(np.uint64)  # with any mantissa, they are those of a number from 1 up to 2
_ALMOST_ONE = 1 - 2.0**-53  # less this, such a number is at the middle of one of 2^52 equal parts of (0, 1)


def _rotated_left(word: Values, bits: int) -> Values:
    return (word << bits) | (word >> (_WORD_BITS - bits))


def _threefry(key: Words, counter: Words) -> Words:
    """Two random words for each key and counter. After every fourth round, the key is added in again."""
    schedule = (*key, key[0] ^ key[1] ^ _PARITY)
    left = counter[0] + key[0]
    right = counter[1] + key[1]
    for turn in range(_ROUNDS):
        left = left + right
        right = _rotated_left(right, _ROTATIONS[turn % len(_ROTATIONS)]) ^ left
        if turn % 4 == 3:
            injection = turn // 4 + 1
            left = left + schedule[injection % 3]
            right = right + schedule[(injection + 1) % 3] + injection
    return left, right


def fold_in(key: Words, number: Values) -> Words:
    """``jax.random.fold_in``, for NumPy or JAX arrays of keys and of numbers."""
    return _threefry(key, (np.uint32(0), namespace(number).asarray(number, np.uint32)))


def uniform_at(key: Words, places: jax.Array) -> jax.Array:
    """The float64 draws at these places of the key's stream. They are never exactly 0 or 1."""
    counter = (places >> _WORD_BITS).astype(jnp.uint32), places.astype(jnp.uint32)  # the high and the low word
    high, low = _threefry(key, counter)
    bits_of_low = _MANTISSA_BITS - _WORD_BITS  # the mantissa is all of the high word, and the first of the low
    mantissa = (high.astype(jnp.uint64) << bits_of_low) | (low >> (_WORD_BITS - bits_of_low)).astype(jnp.uint64)
    one_to_two = jax.lax.bitcast_convert_type(mantissa | _BITS_OF_ONE, jnp.float64)
    return one_to_two - _ALMOST_ONE


def open_uniform(key: jax.Array, shape: tuple[int, ...], dtype: DTypeLike) -> jax.Array:
    """Uniform draws from a JAX key that are never exactly 0 or 1."""
    if dtype != jnp.float64:
        return jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2
    first, second = jax.random.key_data(key)
    return uniform_at((first, second), jnp.arange(math.prod(shape)).reshape(shape))
