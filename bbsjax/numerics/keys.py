"""Random keys. Each purpose has its own stream, so one seed can serve several without their draws overlapping."""

from enum import IntEnum
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.machine import check_not_forked
from bbsjax.runtime.notes import Code
from bbsjax.runtime.precision import Values, float64, is_traced
from bbsjax.runtime.session import Note, current

# The argument ``seed``: an integer, a JAX key, an array with a key for each sample, or a legacy ``PRNGKey``.
Seed: TypeAlias = int | np.integer | np.ndarray | jax.Array

_GENERATOR = "threefry2x32"


class Purpose(IntEnum):
    """What a random stream is for. Changing one of these numbers changes every seeded result of that kind."""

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
    ENVELOPE = 21
    CENSORING = 22


class Streams(NamedTuple):
    """For each row of a flattened batch, the key and the number that together name its random stream."""

    words: np.ndarray  # the key's two, along the last axis
    numbers: np.ndarray


def is_key(value: object) -> bool:
    """Whether it is a JAX key, or an array of them."""
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def as_key(seed: object) -> jax.Array:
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
        high_word, low_word = divmod(int(seed), 2**32)
        return keys_from(np.array([high_word, low_word], np.uint32))


def keys_from(words: Values) -> jax.Array:
    """JAX keys, from their two words along the last axis."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_GENERATOR)


def row_streams(seed: Seed, shape: tuple[int, ...]) -> Streams:
    """The random streams for a batch of this shape.

    With one seed the rows differ by number. A key for each row gives the row what it would get alone.
    """
    count = int(np.prod(shape))
    if isinstance(seed, jax.Array) and is_key(seed) and seed.ndim:
        if seed.shape != shape:
            raise ValueError(f"seed must be one key, or one for each sample: shape {shape}, not {seed.shape}")
        keys = jax.vmap(as_key)(seed.ravel())
        return Streams(np.asarray(jax.random.key_data(keys)), np.zeros(count, np.uint32))

    words = np.asarray(jax.random.key_data(as_key(seed)))
    numbers = np.arange(count, dtype=np.uint32)
    session = current()
    if session.keys is not None:  # within a study
        if shape[:1] == session.keys.shape[:1]:
            # Each replication's key is mixed with the seed, or every chunk of the study would repeat the first's.
            mixed = session.keys ^ words
            rows_each = count // len(mixed)
            return Streams(np.repeat(mixed, rows_each, axis=0), numbers % rows_each)
        if not isinstance(seed, jax.Array) and session.notes is not None:
            advice = (
                "A bootstrap of only some rows, with no keys, gives replications the same random numbers. "
                "Give the procedure a seed argument, and pass seed=seed[rows]."
            )
            session.notes.append(Note(Code.STUDY, advice))
    return Streams(np.broadcast_to(words, (count, 2)), numbers)
