"""Whatever a caller passes as data, as groups of samples of equal size."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from bbsjax.batching.context import current
from bbsjax.batching.samples import Group, Samples
from bbsjax.numerics.inputs import as_flags, as_numbers, as_vector_if_column, refuse_table

_COPY_LIMIT = 2**24  # bytes; a larger input is borrowed, so that a batch is not held twice


def as_samples(x: Any, weights: Any = None, censored: Any = None) -> Samples:
    """(n,) or (n, 1) is one sample, (..., n) is a batch, and a list may hold samples of any sizes."""
    given = {name: values for name, values in (("weights", weights), ("censored", censored)) if values is not None}
    if current().on_device and isinstance(x, jax.Array) and x.ndim == 2 and x.shape[1] > 1 and not given:
        return Samples(x.shape[:1], [Group(np.arange(len(x)), x)])
    try:
        if _is_list_of_samples(x):
            return from_rows((len(x),), list(x), weights, censored)
        arrays = {name: _as_array(values, name) for name, values in ({"x": x} | given).items()}
    except jax.errors.TracerArrayConversionError:
        raise ValueError("the data are traced by jit, grad or vmap; use bbsjax.estimate there") from None
    whole = arrays["x"].shape
    for name, array in arrays.items():
        if array.shape[-1] != whole[-1] or not _broadcastable(whole, array.shape):
            raise ValueError(f"{name} of shape {array.shape} do not match x of shape {arrays['x'].shape}")
        whole = np.broadcast_shapes(whole, array.shape)
    count = math.prod(whole[:-1])
    flat = {name: np.broadcast_to(array, whole).reshape(count, whole[-1]) for name, array in arrays.items()}
    return Samples(whole[:-1], list(_groups(np.arange(count), flat)))


def from_rows(shape: tuple[int, ...], rows: list[Any], weights: Any, censored: Any) -> Samples:
    """A batch from a flat list of samples of any sizes, and like lists, or None, for the other two."""
    lists: dict[str, list[np.ndarray]] = {}
    for name, given in (("x", rows), ("weights", weights), ("censored", censored)):
        if given is None:
            continue
        if _length(given) != len(rows):
            raise ValueError(f"{name} must hold one array for each of the {len(rows)} samples")
        lists[name] = [_as_row(row, name, place) for place, row in enumerate(given)]
        for place, (own, x) in enumerate(zip(lists[name], lists["x"], strict=True)):
            if len(own) != len(x):
                raise ValueError(f"{name}[{place}] has {len(own)} values, but x[{place}] has {len(x)}")
    by_size = defaultdict(list)
    for place, row in enumerate(lists["x"]):
        by_size[len(row)].append(place)
    groups: list[Group] = []
    for places in by_size.values():
        arrays = {
            k: np.array([v[place] for place in places], bool if k == "censored" else float) for k, v in lists.items()
        }
        groups += _groups(np.array(places), arrays)
    return Samples(shape, groups)


def _groups(places: np.ndarray, arrays: dict[str, np.ndarray]) -> Iterator[Group]:
    """A sample in which nothing is censored is an ordinary one, whatever the rest of its batch."""
    whole = Group(places, arrays["x"], arrays.get("weights"), arrays.get("censored"))
    if whole.censored is None or (any_censored := (whole.censored & (arrays.get("weights", 1) != 0)).any(1)).all():
        yield whole
        return
    if any_censored.any():
        yield whole.select(any_censored, places[any_censored])
    yield Group(places, whole.x, whole.weights).select(~any_censored, places[~any_censored])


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


def _as_array(values: Any, name: str) -> np.ndarray:
    refuse_table(values, name)
    array = as_vector_if_column((as_flags if name.startswith("censored") else as_numbers)(values, name))
    return array.copy() if array.nbytes <= _COPY_LIMIT else array


def _as_row(values: Any, name: str, place: int) -> np.ndarray:
    row = _as_array(values, f"{name}[{place}]")
    if row.ndim != 1:
        raise ValueError(f"{name}[{place}] must be one sample, but its shape is {row.shape}")
    return row


def _broadcastable(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    return all(i == j or 1 in (i, j) for i, j in zip(a[::-1], b[::-1], strict=False))
