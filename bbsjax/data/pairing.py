"""A caller's columns as arrays whose last axes run over the same observations.

The columns come by name, and the first is the one that the others must match. Any other may be None, and is then left
out. For one of a list of samples, ``place`` is its index as messages show it, such as "[3]".
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.frames import decoded, frame_columns, index_of
from bbsjax.numerics.inputs import as_numbers, as_real
from bbsjax.runtime.devices import on_device, placed, work_device
from bbsjax.runtime.precision import Values, is_traced


def matched(given: Mapping[str, object], place: str = "") -> dict[str, Values]:
    """The given columns as arrays that broadcast against the first. A single column is one sample."""
    arrays = {name: _as_array(values, name + place) for name, values in paired(given, place).items()}
    first = next(iter(arrays))
    first_shape = arrays[first].shape
    whole = first_shape
    for name, array in arrays.items():
        shape = array.shape
        if place and len(shape) != 1:
            raise ValueError(f"{name}{place} must be one sample, but its shape is {shape}")
        if place and shape != first_shape:
            raise ValueError(f"{name}{place} has {shape[0]} values, but {first}{place} has {first_shape[0]}")
        if shape[-1] != first_shape[-1] or not _broadcast_together(whole, shape):
            raise ValueError(f"{name} of shape {shape} do not match {first} of shape {first_shape}")
        whole = np.broadcast_shapes(whole, shape)
    return arrays


def _broadcast_together(one: tuple[int, ...], other: tuple[int, ...]) -> bool:
    return all(i == j or 1 in (i, j) for i, j in zip(reversed(one), reversed(other), strict=False))


def paired(given: Mapping[str, object], place: str = "") -> dict[str, Any]:
    """The given columns, with any that have labels, as pandas' Series do, in the order of the first such."""
    first = next(iter(given))
    columns: dict[str, Any] = {name: values for name, values in given.items() if values is not None or name == first}
    labelled = [name for name, values in columns.items() if index_of(values) is not None]
    for name in labelled[1:]:
        labels = columns[labelled[0]].index
        own = columns[name].index
        if len(own) != len(labels) or own.equals(labels):
            continue
        order = own.get_indexer(labels) if own.is_unique and labels.is_unique else None
        if order is None or order.min() < 0:
            raise ValueError(
                f"{labelled[0]}{place} and {name}{place} have different or repeated labels, so their values cannot be "
                "paired; take both from one table, or pass .to_numpy() to pair them by position"
            )
        columns[name] = columns[name].take(order)
    return columns


def _as_array(values: object, name: str) -> Values:
    """One column as an array of at least one dimension: booleans for ``censored``, and otherwise numbers."""
    columns = frame_columns(values, name) if hasattr(type(values), "columns") else None
    if columns and len(columns) > 1:
        raise ValueError(
            f"{name} is a table with {len(columns)} columns, which could be read by rows or by columns; "
            "pass one column, or an array with one sample in each row"
        )
    array = _as_numeric(decoded(values), name)
    if name.startswith("censored"):
        array = _as_flags(array, name)
    is_one_sample = array.ndim == 0 or array.shape[1:] == (1,)
    return array.reshape(-1) if is_one_sample else array


def _as_numeric(values: object, name: str) -> Values:
    """A NumPy array, unless the values are traced, or are an x that is already on the accelerator that will fit it."""
    if name == "x" and _is_on_accelerator(values):
        return values
    try:
        return as_numbers(values, name)
    except jax.errors.TracerArrayConversionError:
        return as_real(values, name)


def _is_on_accelerator(values: object) -> bool:
    """Whether they are floats that an accelerator can fit where they lie."""
    if not isinstance(values, jax.Array) or is_traced(values) or not jnp.issubdtype(values.dtype, jnp.floating):
        return False
    with placed(values.size):
        return on_device() and values.sharding == jax.sharding.make_single_device_sharding(work_device())


def _as_flags(array: Values, name: str) -> Values:
    if not is_traced(array):
        wrong = (array != 0) & (array != 1)
        if wrong.any():
            raise ValueError(f"{name} must be booleans, True where a value is right-censored, not {array[wrong][0]:g}")
    return array != 0
