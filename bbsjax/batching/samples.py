"""Whatever a caller passes as data, as groups of samples of equal size."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bbsjax.batching.chunks import pad_samples
from bbsjax.batching.context import current
from bbsjax.batching.device import sorted_and_padded
from bbsjax.numerics.inputs import as_numbers, as_vector_if_column, refuse_table
from bbsjax.numerics.precision import Values

MAX_SAMPLE_SIZE = 5_000_000
_COPY_LIMIT = 2**24  # bytes; a larger input is borrowed, so that a batch is not held twice


@dataclass(frozen=True, eq=False)
class Group:
    """Samples of one size, a row each, in the caller's own numeric type."""

    places: np.ndarray  # each row's position in the flattened batch
    x: Values  # a JAX array only on the accelerator's path
    weights: np.ndarray | None
    resampled: bool = False  # so more of this size are likely to follow, and on the host the rows are sorted

    @cached_property
    def on_device(self) -> tuple[jax.Array, jax.Array]:
        return sorted_and_padded(self.x)

    def sorted_rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Sorted here because NumPy sorts 20 times faster than XLA on a CPU."""
        x = np.asarray(self.x)[rows].astype(np.float64, copy=False)
        if self.weights is None:
            if not self.resampled:
                x.sort(axis=1)
            return x, None
        order = np.argsort(x, axis=1)
        return np.take_along_axis(x, order, axis=1), np.take_along_axis(self.weights[rows], order, axis=1)

    def padded(self, rows: np.ndarray, chunk: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """These rows, sorted, and their weights, padded to the shape (chunk, size)."""
        return pad_samples(*self.sorted_rows(rows), chunk, size)

    def checksum(self) -> list[int]:
        arrays = [array for array in (self.x, self.weights) if isinstance(array, np.ndarray) and not self.resampled]
        return [int(array.view(f"u{array.itemsize}").sum(dtype=np.uint64)) for array in arrays]


class Samples:
    """One sample (``shape`` is empty) or a batch of them."""

    def __init__(self, shape: tuple[int, ...], groups: list[Group]) -> None:
        for group in groups:
            if group.x.shape[1] > MAX_SAMPLE_SIZE:
                raise ValueError(f"a sample has {group.x.shape[1]:,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
        self.shape, self.count, self.groups = shape, math.prod(shape), groups
        self._checksums = [group.checksum() for group in groups]

    @property
    def resident(self) -> Group | None:
        """The one group, if the samples are on a device and are to be worked on there."""
        first = self.groups[0] if self.groups else None
        return first if first and isinstance(first.x, jax.Array) and first.weights is None else None

    def check_unchanged(self) -> None:
        """Call before going back to the data after a fit."""
        if self._checksums != [group.checksum() for group in self.groups]:
            raise ValueError("the data were changed after the fit; a result shares a large input, so pass it a copy")

    def check_whole_weights(self) -> None:
        for weights in (group.weights for group in self.groups if group.weights is not None):
            if (broken := (weights > np.floor(weights)) & (weights > 0)).any():
                raise ValueError(
                    f"a bootstrap needs whole-number weights, not {weights[broken][0]:g}; with real weights, such as "
                    'better_bootstrap gives its fit, use method="asymptotic" for a test or "profile" for confint'
                )

    def take(self, wanted: np.ndarray) -> "Samples":
        """The wanted samples, as a flat batch. One sample stays as it is."""
        if not self.shape:
            return self
        new_places, groups = np.cumsum(wanted) - 1, []
        for group in self.groups:
            rows = wanted[group.places]
            weights = None if group.weights is None else group.weights[rows]
            groups.append(Group(new_places[group.places[rows]], np.asarray(group.x)[rows], weights))
        return Samples((int(wanted.sum()),), groups)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """For each share, each sample's first value at which that share of its weight is reached."""
        found = np.full((len(shares), self.count), np.nan)
        for group in (group for group in self.groups if group.x.size):
            rows = np.arange(len(group.x))
            x, weights = group.sorted_rows(rows)
            reached = np.cumsum(np.ones_like(x) if weights is None else weights, axis=1)
            found[:, group.places] = [
                x[rows, np.argmax(reached >= share * reached[:, -1:], axis=1)] for share in shares
            ]
        return found

    def sizes(self) -> np.ndarray:
        """Each sample's n, which is the sum of its weights: integers, if all the sums are."""
        sizes = np.zeros(self.count)
        for group in self.groups:
            with np.errstate(invalid="ignore", over="ignore"):
                sizes[group.places] = group.x.shape[1] if group.weights is None else group.weights.sum(1, dtype=float)
        whole = np.all(np.abs(sizes) < 2**53) and np.all(np.abs(sizes - np.rint(sizes)) <= 1e-13 * sizes)
        return (np.rint(sizes).astype(np.int64) if whole else sizes).reshape(self.shape)

    def as_rows(self) -> tuple[list[Any], list[Any] | None]:
        """A flat list of the samples, and one of their weights if they have any."""
        self.check_unchanged()
        x: list[Any] = [None] * self.count
        weights = x.copy()
        for group in self.groups:
            for row, (place, values) in enumerate(zip(group.places, np.asarray(group.x), strict=True)):
                x[place], weights[place] = values, None if group.weights is None else group.weights[row]
        return x, weights if weights and weights[0] is not None else None


def as_samples(x: Any, weights: Any = None) -> Samples:
    """(n,) or (n, 1) is one sample, (..., n) is a batch, and a list may hold samples of any sizes."""
    if current().on_device and isinstance(x, jax.Array) and x.ndim == 2 and x.shape[1] > 1 and weights is None:
        return Samples(x.shape[:1], [Group(np.arange(len(x)), x, None)])
    try:
        if _is_list_of_samples(x):
            return from_rows((len(x),), list(x), weights)
        values = _as_array(x, "x")
        counts = None if weights is None else _as_array(weights, "weights")
    except jax.errors.TracerArrayConversionError:
        raise ValueError("the data are traced by jit, grad or vmap; use bbsjax.estimate there") from None
    if counts is not None:
        if counts.shape[-1] != values.shape[-1] or not _broadcastable(values, counts):
            raise ValueError(f"weights of shape {counts.shape} do not match x of shape {values.shape}")
        values, counts = np.broadcast_arrays(values, counts)
    shape = values.shape[:-1]
    rows = (math.prod(shape), values.shape[-1])
    group = Group(np.arange(rows[0]), values.reshape(rows), None if counts is None else counts.reshape(rows))
    return Samples(shape, [group])


def from_rows(shape: tuple[int, ...], rows: list[Any], weights: Any) -> Samples:
    """A batch from a flat list of samples of any sizes, and a like list of weights or None."""
    rows = [_as_row(row, f"x[{place}]") for place, row in enumerate(rows)]
    if weights is not None:
        if _length(weights) != len(rows):
            raise ValueError(f"weights must hold one array for each of the {len(rows)} samples")
        weights = [_as_row(row, f"weights[{place}]") for place, row in enumerate(weights)]
    by_size = defaultdict(list)
    for place, row in enumerate(rows):
        if weights is not None and len(weights[place]) != len(row):
            raise ValueError(f"weights[{place}] has {len(weights[place])} values, but x[{place}] has {len(row)}")
        by_size[len(row)].append(place)

    def stack(source: list[np.ndarray], places: list[int]) -> np.ndarray:
        return np.array([source[place] for place in places], dtype=np.float64)

    groups = [
        Group(np.array(p), stack(rows, p), None if weights is None else stack(weights, p)) for p in by_size.values()
    ]
    return Samples(shape, groups)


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
    array = as_vector_if_column(as_numbers(values, name))
    return array.copy() if array.nbytes <= _COPY_LIMIT else array


def _as_row(values: Any, name: str) -> np.ndarray:
    row = _as_array(values, name)
    if row.ndim != 1:
        raise ValueError(f"{name} must be one sample, but its shape is {row.shape}")
    return row


def _broadcastable(a: np.ndarray, b: np.ndarray) -> bool:
    return all(i == j or 1 in (i, j) for i, j in zip(a.shape[::-1], b.shape[::-1], strict=False))
