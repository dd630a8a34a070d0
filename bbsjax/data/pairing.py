"""A caller's columns as arrays whose last axes run over the same observations."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.frames import decoded, frame_columns
from bbsjax.numerics.inputs import as_numbers, as_real
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values, is_traced


def matched(given: Mapping[str, Any], place: str = "") -> dict[str, Values]:
    """Those that are given, as arrays that broadcast against the first. A single column is one sample."""
    arrays = {name: _as_array(values, name + place) for name, values in paired(given, place).items()}
    first = next(iter(arrays))
    own = whole = arrays[first].shape
    for name, shape in ((name, array.shape) for name, array in arrays.items()):
        if place and len(shape) != 1:
            raise ValueError(f"{name}{place} must be one sample, but its shape is {shape}")
        if place and shape != own:
            raise ValueError(f"{name}{place} has {shape[0]} values, but {first}{place} has {own[0]}")
        if shape[-1] != own[-1] or any(
            i != j and 1 not in (i, j) for i, j in zip(whole[::-1], shape[::-1], strict=False)
        ):
            raise ValueError(f"{name} of shape {shape} do not match {first} of shape {own}")
        whole = np.broadcast_shapes(whole, shape)
    return arrays


def paired(given: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    """Those that are given. Where they have labels, as pandas' Series do, they are put in one order."""
    given = {name: values for index, (name, values) in enumerate(given.items()) if values is not None or not index}
    labelled = [name for name, values in given.items() if hasattr(getattr(values, "index", None), "equals")]
    for name in labelled[1:]:
        labels, own = given[labelled[0]].index, given[name].index
        if len(own) != len(labels) or own.equals(labels):
            continue
        if not (own.is_unique and labels.is_unique) or (order := own.get_indexer(labels)).min() < 0:
            raise ValueError(
                f"{labelled[0]}{place} and {name}{place} have different or repeated labels, so their values cannot be "
                "paired; take both from one table, or pass .to_numpy() to pair them by position"
            )
        given[name] = given[name].take(order)
    return given


def _as_array(values: Any, name: str) -> Values:
    columns = frame_columns(values, name) if hasattr(type(values), "columns") else None
    if columns and len(columns) > 1:
        raise ValueError(
            f"{name} is a table with {len(columns)} columns, which could be read by rows or by columns; "
            "pass one column, or an array with one sample in each row"
        )
    values = decoded(values)
    try:
        stays = isinstance(values, jax.Array) and name == "x" and not is_traced(values) and on_device()
        array = values if stays and jnp.issubdtype(values.dtype, jnp.floating) else as_numbers(values, name)
    except jax.errors.TracerArrayConversionError:
        array = as_real(values, name)
    if name.startswith("censored"):
        if not is_traced(array) and (wrong := (array != 0) & (array != 1)).any():
            raise ValueError(f"{name} must be booleans, True where a value is right-censored, not {array[wrong][0]:g}")
        array = array != 0
    return array.reshape(-1) if array.ndim == 0 or array.shape[1:] == (1,) else array
