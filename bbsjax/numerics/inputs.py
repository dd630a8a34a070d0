"""Callers' values as arrays of real numbers, or a clear error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.internals import Tracer
from bbsjax.runtime.precision import Values


def as_numbers(values: Any, name: str) -> np.ndarray:
    """An array of real numbers, without a copy if it already is one."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked values; remove them first, as {name}.compressed() does")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmMSU":
            raise TypeError(f"its values are of type {array.dtype}")
        return array if array.dtype.kind in "fiu" and array.itemsize <= 8 else array.astype(np.float64)
    except jax.errors.TracerArrayConversionError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be real numbers, but {error}") from None


def as_real(values: Any, name: str) -> Values:
    """Floating-point values: float64 if they are ordinary, the caller's precision if they are traced."""
    if isinstance(values, Tracer) and jnp.issubdtype(values.dtype, jnp.floating):
        return values
    try:
        return as_numbers(values, name).astype(np.float64, copy=False)[()]
    except jax.errors.TracerArrayConversionError:  # traced integers, or a list of traced values
        return jnp.asarray(values, dtype=float)


def as_probability(value: Any, name: str) -> float:
    number = as_numbers(value, name)
    if number.ndim or not 0 < number < 1:
        raise ValueError(f"{name} must be one number between 0 and 1, not {value!r}")
    return float(number)


def check_count(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def check_resamples(n_resamples: Any, most: int = 10**6) -> int:
    """The default limit bounds the memory for one sample's replicates."""
    return check_count(n_resamples, "n_resamples", 1, most)
