"""The few shapes to which work is padded, since each new one costs a compilation."""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.precision import Values

_SHARED = 150  # in a small job, all samples up to this size share their programs


def power_of_two(count: int) -> int:
    return max(8, 1 << (count - 1).bit_length())


def padded_size(n: int, optimised: bool = True) -> int:
    """One of a few sizes up to 1,024, and above that one of four in each doubling."""
    if n <= _SHARED:
        return next(size for size in (20, 64, _SHARED) if size >= n) if optimised else _SHARED
    power = power_of_two(n)
    return power if power <= 1024 else -(-n // (power // 8)) * (power // 8)


def snug_size(n: int, optimised: bool = True) -> int:
    """Up to 1,000 a multiple of 10, which is a closer fit where the work repays more programs."""
    sizes = (20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000) if optimised else (_SHARED, 300, 500, 1000)
    return next((size for size in sizes if size >= n), padded_size(n))


def pad(array: Values, *shape: int) -> Values:
    """With the leading axes brought to this shape by repeating their last entries."""
    shape += array.shape[len(shape) :]
    if array.shape == shape:
        return array
    if isinstance(array, jax.Array):
        return jnp.pad(array, [(0, new - old) for old, new in zip(array.shape, shape, strict=True)], mode="edge")
    padded, used = np.empty(shape, array.dtype), len(array)  # np.pad is several times slower
    if array.ndim > 1:
        padded[:used, : array.shape[1]], padded[:used, array.shape[1] :] = array, array[:, -1:]
    else:
        padded[:used] = array
    padded[used:] = padded[used - 1]
    return padded
