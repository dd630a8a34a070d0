"""Random keys. Each purpose has its own stream, so one seed can serve several without their draws overlapping."""

from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.precision import float64

_GENERATOR = "threefry2x32"


class Purpose(IntEnum):
    """Changing one of these numbers changes every seeded result of that kind."""

    SAMPLE = 0
    BETTER_BOOTSTRAP = 1
    NULL_RESAMPLES = 2
    GOODNESS_OF_FIT = 3
    UNDER_FIRST_MODEL = 4
    UNDER_SECOND_MODEL = 5
    INTERVALS = 6
    REPLICATION = 7


def is_key(value: Any) -> bool:
    """Whether it is a JAX key, or an array of them."""
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def as_key(seed: Any) -> jax.Array:
    """A Threefry key from an integer, any JAX key or a legacy ``PRNGKey``."""
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool):
        if not 0 <= seed < 2**63:
            raise ValueError(f"seed must be between 0 and 2**63 - 1, not {seed}")
        with float64():
            return jax.random.key(int(seed), impl=_GENERATOR)
    if isinstance(seed, jax.Array | np.ndarray):
        if is_key(seed) and seed.shape == ():
            key = jnp.asarray(seed)
            return key if jax.random.key_impl(key) == _GENERATOR else keys_from(jax.random.bits(key, (2,), jnp.uint32))
        if seed.dtype == np.uint32 and seed.shape == (2,):
            return keys_from(seed)
        if jnp.issubdtype(seed.dtype, jnp.integer) and seed.shape == ():
            return jax.random.key(seed, impl=_GENERATOR)
    raise ValueError(f"seed must be an integer or one JAX key, not {seed!r}")


def keys_from(words: Any) -> jax.Array:
    """JAX keys, from their two words along the last axis."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_GENERATOR)
