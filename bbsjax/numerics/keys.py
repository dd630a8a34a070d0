"""Random keys. Each purpose has its own stream, so one seed can serve several without their draws overlapping."""

from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.precision import float64


class Purpose(IntEnum):
    """Changing one of these numbers changes every seeded result of that kind."""

    SAMPLE = 0
    BETTER_BOOTSTRAP = 1
    NULL_RESAMPLES = 2
    GOODNESS_OF_FIT = 3
    UNDER_FIRST_MODEL = 4
    UNDER_SECOND_MODEL = 5
    INTERVALS = 6


def check_resamples(n_resamples: Any, most: int = 10**6) -> int:
    """The default limit bounds the memory for one sample's replicates."""
    if isinstance(n_resamples, bool) or not isinstance(n_resamples, int | np.integer) or not 1 <= n_resamples <= most:
        raise ValueError(f"n_resamples must be a whole number from 1 to {most:,}, not {n_resamples!r}")
    return int(n_resamples)


def as_key(seed: Any) -> jax.Array:
    """A JAX key from an integer, a key or a legacy ``PRNGKey``."""
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool):
        if not 0 <= seed < 2**63:
            raise ValueError(f"seed must be between 0 and 2**63 - 1, not {seed}")
        with float64():
            return jax.random.key(int(seed))
    if isinstance(seed, jax.Array | np.ndarray):
        if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key) and seed.shape == ():
            return jnp.asarray(seed)
        if seed.dtype == np.uint32 and seed.shape == (2,):
            return jax.random.wrap_key_data(jnp.asarray(seed))
        if jnp.issubdtype(seed.dtype, jnp.integer) and seed.shape == ():
            return jax.random.key(seed)
    raise ValueError(f"seed must be an integer or one JAX key, not {seed!r}")


def open_uniform(key: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """Uniform draws that are never exactly 0 or 1."""
    return jax.random.uniform(key, shape, dtype) + jnp.finfo(dtype).eps / 2
