"""Callers' values as arrays of real numbers, or a clear error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.precision import Values, is_traced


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
    if isinstance(values, jax.core.Tracer) and jnp.issubdtype(values.dtype, jnp.floating):
        return values
    try:
        return as_numbers(values, name).astype(np.float64, copy=False)[()]
    except jax.errors.TracerArrayConversionError:  # traced integers, or a list of traced values
        return jnp.asarray(values, dtype=float)


def as_flags(values: Any, name: str) -> Values:
    """Booleans, from booleans or from 0 and 1."""
    if is_traced(values):
        return jnp.asarray(values) != 0
    numbers = as_numbers(values, name)
    if (wrong := (numbers != 0) & (numbers != 1)).any():
        raise ValueError(f"{name} must be booleans, True where a value is right-censored, not {numbers[wrong][0]:g}")
    return numbers != 0


def as_observations(x: Any, weights: Any, censored: Any = None) -> tuple[Values, Values, Values]:
    """Data whose last axis runs over the observations, with weights and censoring. A single column is one sample."""
    refuse_table(x, "x")
    x = as_vector_if_column(as_real(x, "x"))
    weights = np.ones(x.shape[-1], x.dtype) if weights is None else as_vector_if_column(as_real(weights, "weights"))
    censored = None if censored is None else as_vector_if_column(as_flags(censored, "censored"))
    for name, values in (("weights", weights), ("censored", censored)):
        if values is not None and values.shape[-1] != x.shape[-1]:
            raise ValueError(f"{name} of shape {values.shape} do not match x of shape {x.shape}")
    if not is_traced(weights) and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("weights must be finite and not negative")
    return x, weights, censored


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


def as_vector_if_column(values: Values) -> Values:
    return values.reshape(-1) if values.ndim == 0 or values.shape[1:] == (1,) else values


def refuse_table(values: Any, name: str) -> None:
    if len(getattr(values, "columns", ())) > 1:
        raise ValueError(
            f"{name} is a table with {len(values.columns)} columns, which could be read by rows or by columns; "
            "pass one column, or an array with one sample in each row"
        )
