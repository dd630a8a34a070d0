"""The few highest of many bounds, found with loops that XLA can vectorise."""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import column_fold, materialise
from bbsjax.runtime.devices import is_wide

UNBOUNDED = 1e3  # stands for a bound of infinity, and its negative for a place that needs none


def larger(a: jax.Array, b: jax.Array | float) -> jax.Array:
    """The larger of the two, or b if a is NaN. ``jnp.maximum``'s care for NaN stops XLA from vectorising."""
    return jnp.where(a > b, a, b)


def smaller(a: jax.Array, b: jax.Array | float) -> jax.Array:
    """The smaller of the two, or b if a is NaN."""
    return jnp.where(a < b, a, b)


def _column_max(values: jax.Array) -> jax.Array:
    return values.max(0, keepdims=True) if is_wide() else column_fold(larger, values)


def highest_gaps(bounds: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """The highest bounds in each column, rounded up and in falling order, and the indices of their gaps.

    Each bound becomes a float32 *key*, whose lowest bits are replaced by its gap's index. So all keys differ, and a
    plain maximum finds a bound and its gap at once, which is faster than argmax.
    """
    bounds = materialise(larger(bounds, -UNBOUNDED).astype(np.float32))
    # Offsets from the highest finite bound keep their digits where it matters.
    highest_finite = _column_max(jnp.where(bounds < UNBOUNDED, bounds, -UNBOUNDED))
    offsets = bounds - highest_finite
    index_values = 2 ** len(bounds).bit_length()
    index_mask = index_values - 1
    offsets += jnp.abs(offsets) * (2.0**-22 * index_values) + 1e-12  # more than those bits can take away
    indices = jnp.arange(len(bounds), dtype=np.int32)[:, None]
    keys = materialise(((offsets.view(np.int32) & ~index_mask) | indices).view(np.float32))

    def next_key(last: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        key = _column_max(jnp.where(keys < last, keys, -3 * UNBOUNDED))
        return key, key[0]

    _, top_keys = jax.lax.scan(next_key, jnp.full_like(highest_finite, np.inf), length=count)
    return highest_finite.astype(float) + top_keys, top_keys.view(np.int32) & index_mask
