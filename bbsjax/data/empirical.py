"""The CDF under no model: the empirical one, Kaplan and Meier's, or for failures in intervals Turnbull's (1976).

Only the order of the ages matters, so the work is done on *places*. The age of rank r has the place 2r, and the place
2r - 1 lies just before it. An exact failure at that age is then the interval from 2r - 1 to 2r.
"""

from typing import NamedTuple

import numpy as np

from bbsjax.data.hazards import Intervals, hazards
from bbsjax.data.observations import Observations
from bbsjax.runtime.precision import Values

_ROUNDING = 1e-12  # a CDF this close to p is at p


class Empirical(NamedTuple):
    """A nonparametric estimate of the CDF. With late entry it is conditional on survival to ``start``.

    Its mass lies in *cells*: each is a failure time, or an interval within which the data cannot place it.
    """

    lower: np.ndarray  # where each cell begins
    times: np.ndarray  # and ends
    cdf: np.ndarray  # at each end
    start: float
    end: float  # the age up to which it is known
    name: str
    note: str  # what its reader must be told, if anything
    floor: float  # of the support, which is the start if no unit entered late

    @classmethod
    def of(cls, sample: Observations) -> "Empirical":
        """The estimate for a sample from ``Batch.sample_at``."""
        weights = sample.counts
        failed = sample.failed
        places = _Places.of(sample)
        left, right = _cells(places, failed)

        def cells_within(begin: np.ndarray, end: np.ndarray, counts: np.ndarray) -> Intervals:
            return Intervals(np.searchsorted(left, begin), np.searchsorted(right, end, "right"), counts)

        failures = cells_within(places.lower[failed], places.upper[failed], weights[failed])
        survivals = cells_within(places.entry, places.lower, weights)
        hazard, converged = _cell_hazards(failures, survivals, len(left))
        stretch = _fullest_stretch(places, right[hazard == np.inf], np.where(failed, weights, 0))
        start = places.age_at(stretch.start)
        end = places.age_at(stretch.end)

        notes = []
        if not converged:
            notes.append("Turnbull's estimate did not converge.")
        if stretch.left_out:
            notes.append(
                f"The risk set runs empty, so the data's own curve covers only the ages from {start:.4g} to {end:.4g},"
                f" and leaves out {stretch.left_out:,.10g} of the {weights[failed].sum():,.10g} failures."
            )

        if (failed & ~sample.exact).any():
            name = "Turnbull"
        elif sample.exact.all() and not sample.entered_late.any():
            name = "data"
        else:
            name = "Kaplan-Meier"

        kept = (hazard > 0) & (left >= stretch.start) & (right <= stretch.end)
        cdf = -np.expm1(-np.cumsum(hazard[kept]))
        cells = places.age_at(left[kept]), places.age_at(right[kept])
        return cls(*cells, cdf, start, end, name, " ".join(notes), sample.floor)

    @property
    def starts_late(self) -> bool:
        return bool(self.start > self.floor)

    @property
    def steps(self) -> np.ndarray:
        """The mass of each cell."""
        return np.diff(self.cdf, prepend=0)

    @property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of its graph, which crosses each interval in a straight line."""
        ages = np.r_[self.start, np.c_[self.lower, self.times].ravel(), self.end]
        return ages, np.repeat(np.append(0, self.cdf), 2)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Plotting positions: the middle of the step at a failure time, and the top of it at the end of an interval."""
        shares = np.where(self.lower == self.times, self.cdf - self.steps / 2, self.cdf)
        return self.times[shares < 1], shares[shares < 1]

    def quantile(self, p: float) -> tuple[float, float]:
        """The cell in which the CDF reaches p, or the middle of a stretch at p between two times, or else NaN."""
        reaches, passes = np.searchsorted(self.cdf, [p - _ROUNDING, p + _ROUNDING])
        if reaches == len(self.cdf):
            return np.nan, np.nan
        both = [reaches, min(passes, len(self.cdf) - 1)]
        if np.array_equal(self.lower[both], self.times[both]):
            middle = float(self.times[both].mean())
            return middle, middle
        return float(self.lower[reaches]), float(self.times[reaches])


class _Places(NamedTuple):
    """Each unit's entry and bounds as places, and the distinct ages in order."""

    ages: np.ndarray
    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, sample: Observations) -> "_Places":
        """Rank a sample's ages.

        A unit in an interval failed after its lower bound and by its upper, so it shares the mass of an exact failure
        there. A left-censored one lies below its limit, so the mass of "<6" is not put on an exact 6.
        """
        ages, ranks = np.unique([sample.part("entry"), sample.part("lower"), sample.x], return_inverse=True)
        entry, lower, upper = 2 * ranks.reshape(3, -1)
        left_censored = sample.failed & sample.left_censored
        lower = np.where(sample.exact, lower - 1, lower)
        upper = np.where(left_censored, upper - 1, upper)
        return cls(ages, np.minimum(entry, lower), lower, upper)

    def age_at(self, place: Values) -> Values:
        """The age at these places, or just after them."""
        return self.ages[(place + 1) // 2]


def _cells(places: _Places, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places at which each cell begins and ends.

    Mass can lie only where a lower bound is followed at once by an upper bound or an entry (Frydman 1994).
    """
    lefts = np.unique(places.lower)
    rights = np.unique(np.r_[places.upper[failed], places.entry])
    rights = rights[rights > lefts[0]]
    left_before_each = lefts[np.searchsorted(lefts, rights) - 1]
    left, nearest = np.unique(left_before_each, return_index=True)
    return left, rights[nearest]


def _cell_hazards(failures: Intervals, survivals: Intervals, cells: int) -> tuple[np.ndarray, bool]:
    """Each cell's hazard, and whether the search for them converged.

    A hazard is infinite if some unit may have failed in the cell, and none is known to have passed it.
    """
    hazard = np.where(failures.covered(cells) & ~survivals.covered(cells), np.inf, 0.0)
    # A failure whose interval holds such a cell is certain, and says nothing of the other cells.
    uncertain = failures.sums(hazard > 0) == 0
    informative = Intervals(failures.first[uncertain], failures.stop[uncertain], failures.weights[uncertain])
    free = informative.covered(cells)
    if not free.any():
        return hazard, True

    # Number the free cells alone, and merge the intervals that are then equal.
    renumbered = np.append(0, np.cumsum(free))
    codes = renumbered[informative.first] * (cells + 1) + renumbered[informative.stop]
    distinct_codes, which = np.unique(codes, return_inverse=True)
    first, stop = np.divmod(distinct_codes, cells + 1)
    distinct = Intervals(first, stop, np.bincount(which, informative.weights))
    passed = survivals.cover(survivals.weights, cells)
    hazard[free], converged = hazards(distinct, passed[free])
    return hazard, converged


class _Stretch(NamedTuple):
    """An unbroken run of places over which the CDF can be estimated."""

    start: int
    end: int
    left_out: float  # the weight of the failures outside it


def _fullest_stretch(places: _Places, fatal: np.ndarray, failures: np.ndarray) -> _Stretch:
    """The unbroken run of ages with the most failures, whose weights are given.

    The estimate cannot be carried past an age at which no unit is watched, or past one of the ``fatal`` places, at
    which all those at risk fail.
    """
    order = np.argsort(places.entry)
    entry = places.entry[order]
    next_fatal = np.searchsorted(fatal, entry, "right")
    watch_ends = np.minimum(places.upper[order], np.append(fatal, places.upper.max())[next_fatal])
    watched_to = np.maximum.accumulate(watch_ends)

    after_gap = entry[1:] > watched_to[:-1]
    after_fatal = np.diff(next_fatal) != 0
    begins_run = np.append(True, after_gap | after_fatal)
    starts = entry[begins_run]
    ends = watched_to[np.append(begins_run[1:], True)]

    # A failure belongs to the last run that begins before its upper bound.
    run = np.searchsorted(starts, places.upper, "left").clip(1) - 1
    totals = np.bincount(run, failures, len(starts))
    best = totals.argmax()
    return _Stretch(starts[best], ends[best], np.delete(totals, best).sum())
