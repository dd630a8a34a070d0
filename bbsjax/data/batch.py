"""A batch, as groups of samples of equal size."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bbsjax.data.borrowed import Borrowed
from bbsjax.data.covariates.design import Design
from bbsjax.data.observations import Observations

MAX_SAMPLE_SIZE = 5_000_000


@dataclass(frozen=True, eq=False)
class Group:
    """Samples of one size and with the same parts, a row each, in the caller's own numeric type."""

    places: np.ndarray  # each row's position in the flattened batch
    data: Observations
    resampled: bool = False  # so they are sorted and our own, and more of this size are likely to follow
    untabulated: Observations | None = None  # the rows as they were given, if the data have merged them into counts

    @property
    def size(self) -> int:
        return self.data.x.shape[1]

    @property
    def given(self) -> Observations:
        """The rows as they were given, in their order."""
        return self.untabulated or self.data

    def rows(self, rows: Any) -> Observations:
        """On the host."""
        return self.data.map(lambda values: np.asarray(values)[rows])

    def sorted_rows(self, rows: Any) -> Observations:
        """On the host, as NumPy sorts 20 times faster than XLA does on a CPU. A regression's order does not matter."""
        own = self.rows(rows)
        return (
            own if self.resampled or own.covariates else replace(own, x=own.x.astype(np.float64, copy=False)).sorted()
        )


class Batch:
    """One sample (``shape`` is empty) or a batch of them."""

    def __init__(
        self,
        shape: tuple[int, ...],
        groups: list[Group],
        design: Design | None = None,
        borrowed: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        for group in groups:
            if group.size > MAX_SAMPLE_SIZE:
                raise ValueError(f"a sample has {group.size:,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
        self.shape, self.count, self.groups = shape, math.prod(shape), groups
        self.design = design  # of a caller's regression. A batch that is made from it has only the terms' columns.
        self.terms = tuple(design.terms) if design else ()
        self.resampled = any(group.resampled for group in groups)
        self.kinds = {group.data.parts for group in groups}  # of sample, each as the parts that it uses
        self.parts = frozenset[str]().union(*self.kinds)
        self.complete = all(group.data.complete for group in groups)
        self.uncensored = all(group.data.uncensored for group in groups)
        self._borrowed = Borrowed(borrowed or {})

    def _each(self, total: Callable[[Observations], Any]) -> np.ndarray:
        values = np.zeros(self.count)
        for group in self.groups:
            with np.errstate(invalid="ignore", over="ignore"):
                values[group.places] = total(group.data)
        return values

    def sizes(self) -> np.ndarray:
        """Each sample's n, which is the sum of its weights: integers, if all the sums are."""
        self._borrowed.check_unchanged("weights")
        sizes = self._each(lambda data: data.x.shape[1] if data.weights is None else data.weights.sum(1, dtype=float))
        whole = np.all(np.abs(sizes) < 2**53) and np.all(np.abs(sizes - np.rint(sizes)) <= 1e-13 * sizes)
        return (np.rint(sizes).astype(np.int64) if whole else sizes).reshape(self.shape)

    def having(self, part: str) -> np.ndarray:
        """For each sample of the flattened batch, whether it uses this part."""
        return self._each(lambda data: part in data.parts).astype(bool)

    def censored_counts(self) -> np.ndarray:
        """For each sample of the flattened batch, the weight of its right-censored values."""
        return self._each(lambda data: 0 if data.uncensored else np.sum(data.counts * ~data.failed, axis=1))

    def entered_by(self, ages: np.ndarray) -> np.ndarray:
        """For each sample of the flattened batch, the weight of the units that had entered by its age."""
        found = np.zeros(self.count)
        for group in self.groups:
            found[group.places] = np.sum(group.data.counts * (group.data.part("entry") < ages[group.places, None]), 1)
        return found

    def spreads(self, term: int) -> np.ndarray:
        """For each sample of the flattened batch, that term's standard deviation, or if it is constant its size."""
        spread, size = (self._each(lambda data, f=f: f(data.covariates[term], axis=1)) for f in (np.std, np.mean))  # type: ignore[misc]
        return np.where(spread > 1e-12 * np.abs(size), spread, np.abs(size))

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """For each share, each sample's first value at which that share of its weight is reached."""
        found = np.full((len(shares), self.count), np.nan)
        for group in (group for group in self.groups if group.size):
            data, rows = group.sorted_rows(slice(None)), np.arange(len(group.places))
            reached = np.cumsum(data.counts, axis=1)
            found[:, group.places] = [
                data.middle[rows, np.argmax(reached >= p * reached[:, -1:], axis=1)] for p in shares
            ]
        return found

    def row_at(self, place: int) -> Observations:
        """One sample of the flattened batch, as it is fitted."""
        group = next(group for group in self.groups if place in group.places)
        return group.rows(np.flatnonzero(group.places == place)[0])

    def sample_at(self, place: int) -> Observations:
        """That sample sorted, with weights and censoring filled in, and without the values of weight 0."""
        row = self.row_at(place)
        row = replace(row, x=row.x.astype(float), weights=row.counts, censored=~row.failed)
        return row.map(lambda values: values[row.weights != 0]).sorted()

    def as_rows(self) -> dict[str, list[np.ndarray]]:
        """For x and each part that any sample was given, but the covariates, a list with an array for each sample."""
        self.check_unchanged()
        names = (name for group in self.groups for name in ("x", *group.given.parts - {"covariates"}))
        lists: dict[str, list[Any]] = {name: [None] * self.count for name in names}
        for group in self.groups:
            data = group.given.map(np.asarray)
            for name, rows in lists.items():
                for place, row in zip(group.places, data.part(name), strict=True):
                    rows[place] = row
        return lists

    def take(self, wanted: np.ndarray) -> "Batch":
        """The wanted samples, as a flat batch. One sample stays as it is."""
        self.check_unchanged()
        if not self.shape:
            return self
        new_places, kept = np.cumsum(wanted) - 1, [(group, wanted[group.places]) for group in self.groups]
        return Batch((int(wanted.sum()),), [Group(new_places[g.places[rows]], g.rows(rows)) for g, rows in kept])

    def with_design(self, design: Design) -> "Batch":
        """The same rows as they were given, with its terms."""
        groups = []
        for group in self.groups:
            data = group.given
            whole = (np.broadcast_to(term, (*self.shape, data.x.shape[1])) for term in design.terms.values())
            columns = tuple(term.reshape(self.count, -1)[group.places] for term in whole)
            groups.append(Group(group.places, replace(data, covariates=columns)))
        return Batch(self.shape, groups, design)

    def repeated(self, times: int) -> "Batch":
        """A flat batch of copies of the whole of this one."""
        starts = self.count * np.arange(times)[:, None]
        copies = ((g.places + starts, g.rows(np.tile(np.arange(len(g.places)), times))) for g in self.groups)
        return Batch((times * self.count,), [Group(places.ravel(), data) for places, data in copies])

    @property
    def kind(self) -> str:
        """A word for data that are not uncensored."""
        return "interval-censored" if "lower" in self.parts else "truncated" if "entry" in self.parts else "censored"

    def require_uncensored(self, what: str, instead: str) -> None:
        if not self.uncensored:
            raise ValueError(f"{what} is not valid for {self.kind} data; {instead}")

    def check_unchanged(self) -> None:
        """Call before going back to the data after a fit."""
        self._borrowed.check_unchanged()

    def check_whole_weights(self) -> None:
        for weights in (group.data.weights for group in self.groups if "weights" in group.data.parts):
            if (broken := (weights > np.floor(weights)) & (weights > 0)).any():
                raise ValueError(
                    f"a bootstrap needs whole-number weights, not {weights[broken][0]:g}; with real weights, such as "
                    'better_bootstrap gives its fit, use method="asymptotic" for a test or "profile" for confint'
                )
