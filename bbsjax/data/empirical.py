"""The CDF under no model: the empirical one, Kaplan and Meier's, or for failures in intervals Turnbull's (1976)."""

from typing import NamedTuple

import numpy as np

from bbsjax.data.hazards import Intervals, hazards
from bbsjax.data.observations import Observations


class Empirical(NamedTuple):
    """Its mass lies in cells: each is a failure time, or an interval within which the data cannot place it.

    With late entry it is conditional on survival to ``start``.
    """

    lower: np.ndarray  # where each cell begins
    times: np.ndarray  # and ends
    cdf: np.ndarray  # at each end
    start: float
    end: float  # the age up to which it is known
    name: str
    note: str  # what its reader must be told, if anything

    @classmethod
    def of(cls, sample: Observations) -> "Empirical":
        """From ``Batch.sample_at``.

        A unit in an interval failed after its lower bound and by its upper, so it shares the mass of an exact failure
        there. A left-censored one lies below its limit, so the mass of "<6" is not put on an exact 6.

        Ages are handled by rank: the age of rank r is the place 2r, and a failure at it spans 2r - 1 to 2r.
        """
        weights, failed, exact = sample.counts, sample.failed, sample.exact
        ages, ranks = np.unique([sample.part("entry"), sample.part("lower"), sample.x], return_inverse=True)
        entry, lower, upper = 2 * ranks.reshape(3, -1)
        lower = np.where(exact, lower - 1, lower)
        upper = np.where(failed & (sample.part("lower") == 0), upper - 1, upper)
        entry = np.minimum(entry, lower)

        # Mass can lie only where a lower bound is followed at once by an upper bound or an entry (Frydman 1994).
        lefts, rights = np.unique(lower), np.unique(np.r_[upper[failed], entry])
        rights = rights[rights > lefts[0]]
        left, chosen = np.unique(lefts[np.searchsorted(lefts, rights) - 1], return_index=True)
        right = rights[chosen]

        def spans(begin: np.ndarray, end: np.ndarray, counts: np.ndarray) -> Intervals:
            return Intervals(np.searchsorted(left, begin), np.searchsorted(right, end, "right"), counts)

        h, converged = _hazards(
            spans(lower[failed], upper[failed], weights[failed]), spans(entry, lower, weights), len(left)
        )
        start, end, left_out = _stretch(entry, upper, right[h == np.inf], weights * failed)
        kept = (h > 0) & (left >= start) & (right <= end)
        first, last = ages[(start + 1) // 2], ages[(end + 1) // 2]
        notes = ["Turnbull's estimate did not converge."] * (not converged)
        if left_out:
            notes.append(
                f"The risk set runs empty, so the data's own curve covers only the ages from {first:.4g} to {last:.4g},"
                f" and leaves out {left_out:,.10g} of the {weights[failed].sum():,.10g} failures."
            )
        name = (
            "Turnbull"
            if (failed & ~exact).any()
            else "data"
            if exact.all() and not ages[entry // 2].any()
            else "Kaplan-Meier"
        )
        begins, times = (ages[(places[kept] + 1) // 2] for places in (left, right))
        return cls(begins, times, -np.expm1(-np.cumsum(h[kept])), first, last, name, " ".join(notes))

    @property
    def steps(self) -> np.ndarray:
        return np.diff(self.cdf, prepend=0)

    @property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of its graph, which crosses each interval in a straight line."""
        ages = np.r_[self.start, np.c_[self.lower, self.times].ravel(), self.end]
        return ages, np.repeat(np.append(0, self.cdf), 2)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Plotting positions: the middle of the step at a failure time, and the top of it at the end of an interval."""
        shares = self.cdf - self.steps / 2 * (self.lower == self.times)
        return self.times[shares < 1], shares[shares < 1]

    def quantile(self, p: float) -> tuple[float, float]:
        """The cell in which the CDF reaches p, or the middle of a stretch at p between two times, or else NaN."""
        first, last = np.searchsorted(self.cdf, [p - 1e-12, p + 1e-12])
        if first == len(self.cdf):
            return np.nan, np.nan
        both = [first, min(last, len(self.cdf) - 1)]
        if np.array_equal(self.lower[both], self.times[both]):
            return (float(self.times[both].mean()),) * 2
        return float(self.lower[first]), float(self.times[first])


def _hazards(failures: Intervals, survivals: Intervals, cells: int) -> tuple[np.ndarray, bool]:
    """Each cell's. It is infinite if some unit may have failed there and none is known to have passed."""
    possible, passed = (v.cover(np.ones(len(v.first)), cells) > 0 for v in (failures, survivals))
    h = np.where(possible & ~passed, np.inf, 0.0)
    first, stop, weights = (values[failures.sums(h > 0) == 0] for values in failures)  # the others are then certain
    free = Intervals(first, stop, weights).cover(np.ones(len(first)), cells) > 0
    if not free.any():
        return h, True
    renumbered = np.append(0, np.cumsum(free))
    pairs, which = np.unique(renumbered[first] * (cells + 1) + renumbered[stop], return_inverse=True)
    distinct = Intervals(*np.divmod(pairs, cells + 1), np.bincount(which, weights))
    h[free], converged = hazards(distinct, survivals.cover(survivals.weights, cells)[free])
    return h, converged


def _stretch(entry: np.ndarray, exit: np.ndarray, fatal: np.ndarray, failures: np.ndarray) -> tuple[int, int, float]:
    """The unbroken run of ages with the most failures, and the weight of the failures outside it.

    The estimate cannot be carried past an age at which no unit is watched, or at which all those at risk fail.
    """
    order = np.argsort(entry)
    entry, reach = (
        entry[order],
        np.minimum(exit, np.append(fatal, exit.max())[np.searchsorted(fatal, entry, "right")])[order],
    )
    watched_to = np.maximum.accumulate(reach)
    begins = np.append(
        True, (entry[1:] > watched_to[:-1]) | np.diff(np.searchsorted(fatal, entry, "right")).astype(bool)
    )
    starts, ends = entry[begins], watched_to[np.append(begins[1:], True)]
    # A failure belongs to the last run that begins before its upper bound.
    totals = np.bincount(np.searchsorted(starts, exit, "left").clip(1) - 1, failures, len(starts))
    best = totals.argmax()
    return starts[best], ends[best], np.delete(totals, best).sum()
