"""A batch, as groups of samples of equal size."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bbsjax.batching.device import sorted_and_padded
from bbsjax.likelihood.objective import Data
from bbsjax.numerics.precision import Values

MAX_SAMPLE_SIZE = 5_000_000


@dataclass(frozen=True, eq=False)
class Group:
    """Samples of one size, a row each, in the caller's own numeric type."""

    places: np.ndarray  # each row's position in the flattened batch
    x: Values  # a JAX array only on the accelerator's path
    weights: np.ndarray | None = None
    censored: np.ndarray | None = None
    resampled: bool = False  # so more of this size are likely to follow, and on the host the rows are sorted

    @cached_property
    def on_device(self) -> Data:
        return sorted_and_padded(self.x)

    def sorted_rows(self, rows: np.ndarray) -> Data:
        """Sorted here because NumPy sorts 20 times faster than XLA on a CPU. Among ties, failures come first."""
        own = self.select(rows, rows)
        x = own.x.astype(np.float64, copy=False)
        if own.weights is None and own.censored is None:
            if not self.resampled:
                x.sort(axis=1)
            return Data(x, None)
        order = np.argsort(x, axis=1) if own.censored is None else np.lexsort((own.censored, x), axis=1)
        return jax.tree.map(lambda values: np.take_along_axis(values, order, 1), Data(x, own.weights, own.censored))

    def select(self, rows: np.ndarray, places: np.ndarray) -> "Group":
        """A copy of these rows, on the host, which are to have these places."""
        weights, censored = (None if v is None else v[rows] for v in (self.weights, self.censored))
        return Group(places, np.asarray(self.x)[rows], weights, censored)

    def checksum(self) -> list[int]:
        arrays = [
            array
            for array in (self.x, self.weights, self.censored)
            if isinstance(array, np.ndarray) and not self.resampled
        ]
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
        return first if first and isinstance(first.x, jax.Array) else None

    def censored_counts(self) -> np.ndarray:
        """For each sample of the flattened batch, the weight of its censored values."""
        counts = np.zeros(self.count)
        for group in (group for group in self.groups if group.censored is not None):
            counts[group.places] = np.sum(group.censored * (1 if group.weights is None else group.weights), axis=1)  # type: ignore[operator]
        return counts

    def refuse_censoring(self, what: str, instead: str) -> None:
        if any(group.censored is not None for group in self.groups):
            raise ValueError(f"{what} is not valid for censored data; {instead}")

    def sample_at(self, place: int) -> Data:
        """One sample of the flattened batch, sorted, without the values of weight 0."""
        group = next(group for group in self.groups if place in group.places)
        x, weights, censored = group.sorted_rows(np.flatnonzero(group.places == place))
        weights = np.ones_like(x) if weights is None else weights
        return Data(*(v[weights != 0] for v in (x, weights, np.zeros(x.shape, bool) if censored is None else censored)))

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
            groups.append(group.select(rows, new_places[group.places[rows]]))
        return Samples((int(wanted.sum()),), groups)

    def repeated(self, times: int) -> "Samples":
        """A lone sample as a batch of copies."""
        return Samples((times,), [self.groups[0].select(np.zeros(times, int), np.arange(times))])

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """For each share, each sample's first value at which that share of its weight is reached."""
        found = np.full((len(shares), self.count), np.nan)
        for group in (group for group in self.groups if group.x.size):
            rows = np.arange(len(group.x))
            x, weights, _ = group.sorted_rows(rows)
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

    def as_rows(self) -> list[list[Any] | None]:
        """Flat lists of the samples, of their weights and of their censoring. None for what no sample has."""
        self.check_unchanged()
        lists: list[list[Any] | None] = []
        for field in Data._fields:
            rows: list[Any] = [None] * self.count
            for group in self.groups:
                values = getattr(group, field)
                for place, row in zip(
                    group.places, np.zeros(group.x.shape, bool) if values is None else np.asarray(values), strict=True
                ):
                    rows[place] = row
            lists.append(rows if field == "x" or any(getattr(g, field) is not None for g in self.groups) else None)
        return lists
