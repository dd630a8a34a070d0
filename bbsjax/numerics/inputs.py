"""Callers' values as arrays of real numbers, or a clear error."""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.internals import Tracer
from bbsjax.runtime.precision import Values

# NumPy's codes for the kinds of type.
_NOT_REAL = "cmMSU"  # complex numbers, durations, dates, bytes and text
_REAL = "fiu"  # floats, and signed and unsigned integers


def as_numbers(values: object, name: str) -> np.ndarray:
    """An array of real numbers, without a copy if it already is one."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked values; remove them first, as {name}.compressed() does")
    try:
        array = np.asarray(values)
        if array.dtype.kind in _NOT_REAL:
            raise TypeError(f"its values are of type {array.dtype}")
        is_usable = array.dtype.kind in _REAL and array.itemsize <= 8  # JAX has no long double
        return array if is_usable else array.astype(np.float64)
    except jax.errors.TracerArrayConversionError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be real numbers, but {error}") from None


def as_real(values: object, name: str) -> Values:
    """Floating-point values: float64 if they are ordinary, the caller's precision if they are traced."""
    if isinstance(values, Tracer) and jnp.issubdtype(values.dtype, jnp.floating):
        return values
    try:
        return as_numbers(values, name).astype(np.float64, copy=False)[()]
    except jax.errors.TracerArrayConversionError:  # traced integers, or a list of traced values
        return jnp.asarray(values, dtype=float)


def as_probability(value: object, name: str) -> float:
    """The value as a float, if it is one number strictly between 0 and 1."""
    number = as_numbers(value, name)
    if number.ndim or not 0 < number < 1:
        raise ValueError(f"{name} must be one number between 0 and 1, not {value!r}")
    return float(number)


def check_count(value: object, name: str, least: int, most: int) -> int:
    """The value as an int, if it is a whole number within these limits."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def check_resamples(n_resamples: object, most: int = 10**6) -> int:
    """The number of resamples as an int. The default limit bounds the memory for one sample's replicates."""
    return check_count(n_resamples, "n_resamples", 1, most)
