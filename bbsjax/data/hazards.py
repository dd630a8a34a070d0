"""The nonparametric maximum likelihood estimate of a cumulative hazard, from failures known to lie in intervals.

With a hazard h_j >= 0 in each cell j, and s_i the sum of those within interval i, the log-likelihood is

    sum_i w_i log(1 - exp(-s_i)) - sum_j R_j h_j,

where R_j is the weight of the units that were seen to pass through the cell. It is concave, with late entry too.
"""

from typing import NamedTuple

import numpy as np

_TOLERANCE, _MOST_ROUNDS = 1e-7, 5000


class Intervals(NamedTuple):
    """Each holds the cells from ``first`` up to, but not including, ``stop``."""

    first: np.ndarray
    stop: np.ndarray
    weights: np.ndarray

    def sums(self, in_cells: np.ndarray) -> np.ndarray:
        running = np.append(0, np.cumsum(in_cells))
        return np.where(self.stop - self.first == 1, in_cells[self.first], running[self.stop] - running[self.first])

    def cover(self, values: np.ndarray, cells: int) -> np.ndarray:
        """For each cell, the sum of the values of the intervals that hold it."""
        starting, ending = (np.bincount(ends, values, cells + 1) for ends in (self.first, self.stop))
        return np.cumsum(starting - ending)[:-1]


def hazards(failures: Intervals, passed: np.ndarray) -> tuple[np.ndarray, bool]:
    """The h_j for these positive R_j, and whether they meet the conditions for a maximum.

    Those are G_j <= R_j, with equality where h_j > 0, for the slope G_j of the first sum. Two steps take turns, as in
    Wellner & Zhan (1997). The first is Kaplan and Meier's answer if each interval has one cell, and is quick if they
    are narrow. The second, the iterative convex minorant, is quick if they are wide, and sets hazards to 0.
    """
    cells, (first, stop, weights) = len(passed), failures
    if np.all(stop - first == 1):
        return np.log1p(np.bincount(first, weights) / passed), True
    from scipy.optimize import isotonic_regression  # slow to import

    def slopes(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        odds = 1 / np.expm1(failures.sums(h))
        return failures.cover(weights * odds, cells), odds

    def towards(h: np.ndarray, target: np.ndarray) -> np.ndarray:
        """As far as halving the step allows it to gain. Where the gain is lost in rounding, the slope still shows."""
        before, step = failures.sums(h), target - h
        for _ in range(30):
            after = failures.sums(h + step)
            gain = weights @ np.log(np.expm1(-after) / np.expm1(-before)) - passed @ step
            if gain > 0 or (after.min() > 0 and (weights / np.expm1(after)) @ failures.sums(step) >= passed @ step):
                return h + step
            step /= 2
        return h

    h = np.log1p(failures.cover(weights / (stop - first), cells) / passed)
    tolerance = _TOLERANCE + 1e-12 * passed.max() / passed  # the running sums' rounding error
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            excess = (slope := slopes(h)[0].clip(0)) / passed - 1
            if np.all(np.where(h > 0, np.abs(excess), excess) < tolerance):
                return h, True
            h = towards(h, np.log1p(np.expm1(h) * slope / passed))
            slope, odds = slopes(h)
            curvature = np.bincount(np.r_[first, stop], np.tile(weights * odds * (1 + odds), 2), cells + 1)[1:]
            curvature = curvature + 1e-9 * passed  # there is none between two cells that lie in the same intervals
            newton = np.cumsum(h) - np.diff(slope - passed, append=0) / curvature
            h = towards(h, np.diff(isotonic_regression(newton, weights=curvature).x.clip(0), prepend=0))
    return h, False
