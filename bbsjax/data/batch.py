"""A batch, as groups of samples of equal size. A sample's *place* is its position in the flattened batch."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bbsjax.data.borrowed import Borrowed
from bbsjax.data.covariates.design import Design
from bbsjax.data.frames import Labels
from bbsjax.data.observations import CENSORING_PARTS, Observations
from bbsjax.runtime.precision import Values

MAX_SAMPLE_SIZE = 5_000_000
_LARGEST_EXACT_INTEGER = 2**53  # in float64
_WHOLE = 1e-13  # a sum of weights within this share of a whole number is one
_CONSTANT = 1e-12  # a term whose standard deviation is a smaller share of its mean is constant

RowIndex = int | np.integer | slice | np.ndarray


def check_sample_size(n: int) -> None:
    if n > MAX_SAMPLE_SIZE:
        raise ValueError(f"a sample has {n:,} values, and the limit is {MAX_SAMPLE_SIZE:,}")


def require_uncensored(parts: frozenset[str], what: str, instead: str) -> None:
    if not parts.isdisjoint(CENSORING_PARTS):
        raise ValueError(f"{what} is not valid for {_kind_of(parts)} data; {instead}")


def _kind_of(parts: frozenset[str]) -> str:
    if "lower" in parts:
        return "interval-censored"
    return "truncated" if "entry" in parts else "censored"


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

    def rows(self, rows: RowIndex) -> Observations:
        """These samples, as NumPy arrays."""
        return self.data.map(lambda values: np.asarray(values)[rows])

    def sorted_rows(self, rows: RowIndex) -> Observations:
        """These samples, sorted by NumPy, which is 20 times as fast at it as XLA on a CPU.

        A regression is left as it is, since its order does not matter.
        """
        data = self.rows(rows)
        if self.resampled or data.covariates:
            return data
        return replace(data, x=data.x.astype(np.float64, copy=False)).sorted()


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
            check_sample_size(group.size)
        self.shape = shape
        self.count = math.prod(shape)
        self.groups = groups
        self.design = design  # of a caller's regression. A batch that is made from it has only the terms' columns.
        self.labels: Labels | None = None  # of the rows of a caller's one sample
        self.formulas = design.layout if design else ()
        self.resampled = any(group.resampled for group in groups)
        self.kinds = {group.data.parts for group in groups}  # of sample, each as the parts that it uses
        self.parts = frozenset[str]().union(*self.kinds)
        self.complete = all(group.data.complete for group in groups)
        self.uncensored = all(group.data.uncensored for group in groups)
        self._borrowed = Borrowed(borrowed or {})

    def _each(self, statistic: Callable[[Observations], Values]) -> np.ndarray:
        """A number for each sample of the flattened batch, from a function of one group's data."""
        values = np.zeros(self.count)
        for group in self.groups:
            with np.errstate(invalid="ignore", over="ignore"):
                values[group.places] = statistic(group.data)
        return values

    def sizes(self) -> np.ndarray:
        """Each sample's n, which is the sum of its weights: integers, if all the sums are."""
        self._borrowed.check_unchanged("weights")
        sizes = self._each(lambda data: data.x.shape[1] if data.weights is None else data.weights.sum(1, dtype=float))
        representable = np.all(np.abs(sizes) < _LARGEST_EXACT_INTEGER)
        if representable and np.all(np.abs(sizes - np.rint(sizes)) <= _WHOLE * sizes):
            sizes = np.rint(sizes).astype(np.int64)
        return sizes.reshape(self.shape)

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
            entered = group.data.part("entry") < ages[group.places, None]
            found[group.places] = np.sum(group.data.counts * entered, axis=1)
        return found

    def spreads(self, term: int) -> np.ndarray:
        """For each sample of the flattened batch, that term's standard deviation, or if it is constant its size."""

        def column(data: Observations) -> Values:
            return (data.covariates or ())[term]

        spread = self._each(lambda data: np.std(column(data), axis=1))
        size = np.abs(self._each(lambda data: np.mean(column(data), axis=1)))
        return np.where(spread > _CONSTANT * size, spread, size)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """For each share, each sample's first value at which that share of its weight is reached."""
        found = np.full((len(shares), self.count), np.nan)
        for group in self.groups:
            if not group.size:
                continue
            data = group.sorted_rows(slice(None))
            rows = np.arange(len(group.places))
            reached = np.cumsum(data.counts, axis=1)
            for index, share in enumerate(shares):
                first = np.argmax(reached >= share * reached[:, -1:], axis=1)
                found[index, group.places] = data.middle[rows, first]
        return found

    def row_at(self, place: int) -> Observations:
        """One sample of the flattened batch, as it is fitted."""
        group = next(group for group in self.groups if place in group.places)
        return group.rows(np.flatnonzero(group.places == place)[0])

    def sample_at(self, place: int) -> Observations:
        """One sample, sorted, with weights and censoring filled in, and without the values of weight 0."""
        row = self.row_at(place)
        row = replace(row, x=row.x.astype(float), weights=row.counts, censored=~row.failed)
        return row.select(row.weights != 0).sorted()

    def as_rows(self) -> dict[str, list[np.ndarray]]:
        """For x and each part that any sample was given, but the covariates, a list with an array for each sample."""
        self.check_unchanged()
        lists: dict[str, list[np.ndarray]] = {}
        for group in self.groups:
            for name in ("x", *group.given.parts - {"covariates"}):
                lists[name] = [np.empty(0)] * self.count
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
        new_places = np.cumsum(wanted) - 1
        groups = []
        for group in self.groups:
            rows = wanted[group.places]
            groups.append(Group(new_places[group.places[rows]], group.rows(rows)))
        return Batch((int(wanted.sum()),), groups)

    def with_design(self, design: Design) -> "Batch":
        """The rows as they were given, with this design's columns as their covariates."""
        groups = []
        for group in self.groups:
            data = group.given
            whole = (np.broadcast_to(term, (*self.shape, data.x.shape[1])) for term in design.columns.values())
            columns = tuple(term.reshape(self.count, -1)[group.places] for term in whole)
            groups.append(Group(group.places, replace(data, covariates=columns)))
        return Batch(self.shape, groups, design)

    def repeated(self, times: int) -> "Batch":
        """A flat batch of copies of the whole of this one."""
        starts = self.count * np.arange(times)[:, None]
        groups = []
        for group in self.groups:
            rows = np.tile(np.arange(len(group.places)), times)
            groups.append(Group((group.places + starts).ravel(), group.rows(rows)))
        return Batch((times * self.count,), groups)

    @property
    def kind(self) -> str:
        """A word for data that are not uncensored."""
        return _kind_of(self.parts)

    def require_uncensored(self, what: str, instead: str) -> None:
        require_uncensored(self.parts, what, instead)

    def check_unchanged(self) -> None:
        """Raise if the caller has edited the data. Call it before going back to them after a fit."""
        self._borrowed.check_unchanged()

    def check_whole_weights(self) -> None:
        """Raise unless the weights are counts of units, as a bootstrap needs."""
        for group in self.groups:
            weights = group.data.weights
            if weights is None:
                continue
            fractional = (weights > np.floor(weights)) & (weights > 0)
            if fractional.any():
                raise ValueError(
                    f"a bootstrap needs whole-number weights, not {weights[fractional][0]:g}; with real weights, such "
                    'as better_bootstrap gives its fit, use method="asymptotic" for a test or "profile" for confint'
                )
