"""The few shapes to which work is padded, since each new one costs a compilation."""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.precision import Values

_SHARED = 150  # in a small job, all samples up to this size share their programs
_LAST_POWER = 1024  # beyond this size, padding to a power of two would waste too much

# The sizes for small samples.
_PADDED = (20, 64, _SHARED)
_SNUG = (20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000)
_SNUG_IN_SMALL_JOB = (_SHARED, 300, 500, 1000)


def power_of_two(count: int, least: int = 8) -> int:
    """The first power of two from ``least`` on that is at least the count."""
    return max(least, 2 ** (count - 1).bit_length())


def divide_up(count: Values, by: int) -> Values:
    """The quotient of whole numbers, rounded up."""
    return -(-count // by)


def padded_size(n: int, optimised: bool = True) -> int:
    """The size to which a sample of n is padded: one of a few up to 1,024, and then one of four in each doubling."""
    if n <= _SHARED:
        return next(size for size in _PADDED if size >= n) if optimised else _SHARED
    power = power_of_two(n)
    if power <= _LAST_POWER:
        return power
    step = power // 8
    return divide_up(n, step) * step


def snug_size(n: int, optimised: bool = True) -> int:
    """A closer fit than ``padded_size``, for work that repays more programs. Up to 1,000 it is a multiple of 10."""
    sizes = _SNUG if optimised else _SNUG_IN_SMALL_JOB
    return next((size for size in sizes if size >= n), padded_size(n))


def pad(array: Values, *shape: int) -> Values:
    """The array with its leading axes brought to this shape by repeating their last entries."""
    shape += array.shape[len(shape) :]
    if array.shape == shape:
        return array
    if isinstance(array, jax.Array):
        return jnp.pad(array, [(0, new - old) for old, new in zip(array.shape, shape, strict=True)], mode="edge")
    padded = np.empty(shape, array.dtype)  # np.pad is several times slower
    used = len(array)
    if array.ndim > 1:
        columns = array.shape[1]
        padded[:used, :columns] = array
        padded[:used, columns:] = array[:, -1:]
    else:
        padded[:used] = array
    padded[used:] = padded[used - 1]
    return padded
