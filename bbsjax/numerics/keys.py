"""Random keys. Each purpose has its own stream, so one seed can serve several without their draws overlapping."""

from enum import IntEnum
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.machine import check_not_forked
from bbsjax.runtime.notes import Code
from bbsjax.runtime.precision import float64, is_traced
from bbsjax.runtime.session import Note, current

# The argument ``seed``: an integer, a JAX key, an array with a key for each sample, or a legacy ``PRNGKey``.
Seed: TypeAlias = int | np.integer | np.ndarray | jax.Array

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
    RESIDUALS = 8
    BIAS = 20


def is_key(value: Any) -> bool:
    """Whether it is a JAX key, or an array of them."""
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def as_key(seed: Any) -> jax.Array:
    """A Threefry key from an integer of any type, any JAX key or a legacy ``PRNGKey``."""
    check_not_forked()
    if isinstance(seed, jax.Array | np.ndarray):
        if is_key(seed) and seed.shape == ():
            key = jnp.asarray(seed)
            is_threefry = key.dtype == jax.random.key_dtype(_GENERATOR)
            return key if is_threefry else keys_from(jax.random.bits(key, (2,), jnp.uint32))
        if seed.dtype == np.uint32 and seed.shape == (2,):
            return keys_from(seed)
        if jnp.issubdtype(seed.dtype, jnp.integer) and seed.shape == ():
            if is_traced(seed):
                return jax.random.key(seed, impl=_GENERATOR)
            seed = int(seed)  # JAX would cut it to 32 bits
    if not isinstance(seed, int | np.integer) or isinstance(seed, bool):
        raise ValueError(f"seed must be an integer or one JAX key, not {seed!r}")
    if not 0 <= seed < 2**63:
        raise ValueError(f"seed must be between 0 and 2**63 - 1, not {seed}")
    with float64():
        return keys_from(np.array(divmod(int(seed), 2**32), np.uint32))


def keys_from(words: Any) -> jax.Array:
    """JAX keys, from their two words along the last axis."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_GENERATOR)


def row_streams(seed: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a flattened batch, the two words of a key and a number, which together name its random stream.

    With one seed the rows differ by number. A key for each row gives the row what it would get alone.
    """
    count, keys = int(np.prod(shape)), current().keys
    if is_key(seed) and seed.ndim:
        if seed.shape != shape:
            raise ValueError(f"seed must be one key, or one for each sample: shape {shape}, not {seed.shape}")
        return np.asarray(jax.random.key_data(jax.vmap(as_key)(seed.ravel()))), np.zeros(count, np.uint32)
    words = np.asarray(jax.random.key_data(as_key(seed)))
    if keys is not None and shape[:1] == keys.shape[:1]:  # or every chunk of a simulation would repeat the first's
        each = count // len(keys)
        return np.repeat(keys ^ words, each, axis=0), np.arange(count, dtype=np.uint32) % each
    if keys is not None and not isinstance(seed, jax.Array) and (notes := current().notes) is not None:
        advice = (
            "A bootstrap of only some rows, with no keys, gives replications the same random numbers. "
            "Give the procedure a seed argument, and pass seed=seed[rows]."
        )
        notes.append(Note(Code.STUDY, advice))
    return np.broadcast_to(words, (count, 2)), np.arange(count, dtype=np.uint32)
