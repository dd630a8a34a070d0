"""Whatever a caller passes as data, as ``Observations`` or as a ``Batch`` of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.lifetimes.batch import Batch, Group
from bbsjax.lifetimes.observations import Observations
from bbsjax.numerics.inputs import as_numbers, as_real
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values, is_traced

_COPY_LIMIT = 2**24  # bytes; a larger input is borrowed, so that a batch is not held twice


def parse(x: Any, weights: Any = None, censored: Any = None, place: str = "") -> Observations:
    """Arrays whose last axis runs over the observations, and which broadcast. A single column is one sample."""
    arrays = {name: _as_array(values, name + place) for name, values in _paired(x, weights, censored, place).items()}
    own = whole = arrays["x"].shape
    for name, shape in ((name, array.shape) for name, array in arrays.items()):
        if place and len(shape) != 1:
            raise ValueError(f"{name}{place} must be one sample, but its shape is {shape}")
        if place and shape != own:
            raise ValueError(f"{name}{place} has {shape[0]} values, but x{place} has {own[0]}")
        if shape[-1] != own[-1] or any(
            i != j and 1 not in (i, j) for i, j in zip(whole[::-1], shape[::-1], strict=False)
        ):
            raise ValueError(f"{name} of shape {shape} do not match x of shape {own}")
        whole = np.broadcast_shapes(whole, shape)
    return Observations(**arrays)


def parse_real(x: Any, weights: Any = None, censored: Any = None) -> Observations:
    """For a formula: floating-point values, which may be traced, and always with weights."""
    data = parse(x, weights, censored)
    x = as_real(data.x, "x")
    weights = np.ones(x.shape[-1], x.dtype) if weights is None else as_real(data.weights, "weights")
    if not is_traced(weights) and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("weights must be finite and not negative")
    return replace(data, x=x, weights=weights)


def as_batch(x: Any, weights: Any = None, censored: Any = None) -> Batch:
    """(n,) or (n, 1) is one sample, (..., n) is a batch, and a list may hold samples of any sizes."""
    if _is_list_of_samples(x):
        return from_rows((len(x),), **_paired(x, weights, censored))
    data = _not_traced(parse(x, weights, censored))
    whole = np.broadcast_shapes(*(array.shape for array in jax.tree.leaves(data)))
    count = math.prod(whole[:-1])

    def rows(array: Values) -> Values:
        array = array.copy() if isinstance(array, np.ndarray) and array.nbytes <= _COPY_LIMIT else array
        return (array if array.shape == whole else np.broadcast_to(array, whole)).reshape(count, whole[-1])

    return Batch(whole[:-1], list(_groups(np.arange(count), data.map(rows))))


def from_rows(shape: tuple[int, ...], x: Any, **parts: Any) -> Batch:
    """A batch from a flat list of samples of any sizes, and a like list for each other part."""
    for name, given in parts.items():
        if _length(given) != len(x):
            raise ValueError(f"{name} must hold one array for each of the {len(x)} samples")
    by_size = defaultdict(dict)  # type: ignore[var-annotated]
    for place, (values, *more) in enumerate(zip(x, *parts.values(), strict=True)):
        row = _not_traced(parse(values, **dict(zip(parts, more, strict=True)), place=f"[{place}]"))
        by_size[len(row.x)][place] = row

    def stacked(*rows: Values) -> np.ndarray:
        return np.array(rows, bool if rows[0].dtype == bool else float)

    arrays = ((np.array([*rows]), jax.tree.map(stacked, *rows.values())) for rows in by_size.values())
    return Batch(shape, [group for places, data in arrays for group in _groups(places, data)])


def _groups(places: np.ndarray, data: Observations) -> Iterator[Group]:
    """A sample in which nothing is censored is an ordinary one, whatever the rest of its batch."""
    if data.complete or (censored := (data.censored & (data.counts != 0)).any(1)).all():
        yield Group(places, data)
        return
    if censored.any():
        yield Group(places[censored], data.map(lambda values: values[censored]))
    yield Group(places[~censored], replace(data, censored=None).map(lambda values: values[~censored]))


def _paired(x: Any, weights: Any, censored: Any, place: str = "") -> dict[str, Any]:
    """Those that are given. Where they have labels, as pandas' Series do, they are put in one order."""
    given = {"x": x} | {name: v for name, v in (("weights", weights), ("censored", censored)) if v is not None}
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
    if len(getattr(values, "columns", ())) > 1:
        raise ValueError(
            f"{name} is a table with {len(values.columns)} columns, which could be read by rows or by columns; "
            "pass one column, or an array with one sample in each row"
        )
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


def _not_traced(data: Observations) -> Observations:
    if is_traced(data):
        raise ValueError("the data are traced by jit, grad or vmap; use bbsjax.estimate there")
    return data


def _is_list_of_samples(x: Any) -> bool:
    """Whether x must be read one sample at a time. Plain rows of one length can be read as one array instead."""
    is_list = isinstance(x, list | tuple)
    if not is_list and not (getattr(x, "dtype", None) == np.dtype(object) and np.ndim(x) == 1):
        return False
    first: Any = next(iter(x), None)
    if _length(first) is None:
        return False
    plain = is_list and type(first) in (list, tuple, np.ndarray) and np.shape(first)[1:] != (1,)
    return not plain or any(type(row) is not type(first) or _length(row) != len(first) for row in x)


def _length(values: Any) -> int | None:
    try:
        return None if isinstance(values, str) else len(values)
    except TypeError:
        return None
