"""The nonparametric maximum likelihood estimate of a cumulative hazard, from failures known to lie in intervals.

With a hazard h_j >= 0 in each cell j, and s_i the sum of those within interval i, the log-likelihood is

    sum_i w_i log(1 - exp(-s_i)) - sum_j R_j h_j,

where R_j is the weight of the units that were seen to pass through the cell. It is concave, with late entry too.
"""

from typing import NamedTuple

import numpy as np

_TOLERANCE = 1e-7  # on G_j / R_j - 1, where G_j is the slope of the first sum
_SUM_ROUNDING = 1e-12  # the error of a running sum, as a share of the largest R_j
_MOST_ROUNDS = 5000
_MOST_HALVINGS = 30
_RIDGE = 1e-9  # times R_j, is added to the curvature, which is 0 between two cells that lie in the same intervals


class Intervals(NamedTuple):
    """Weighted runs of cells. Each holds the cells from ``first`` up to, but not including, ``stop``."""

    first: np.ndarray
    stop: np.ndarray
    weights: np.ndarray

    def sums(self, in_cells: np.ndarray) -> np.ndarray:
        """For each interval, the sum of the values of the cells that it holds."""
        running = np.append(0, np.cumsum(in_cells))
        is_one_cell = self.stop - self.first == 1
        return np.where(is_one_cell, in_cells[self.first], running[self.stop] - running[self.first])

    def cover(self, values: np.ndarray, cells: int) -> np.ndarray:
        """For each cell, the sum of the values of the intervals that hold it."""
        starting = np.bincount(self.first, values, cells + 1)
        ending = np.bincount(self.stop, values, cells + 1)
        return np.cumsum(starting - ending)[:-1]

    def covered(self, cells: int) -> np.ndarray:
        """For each cell, whether any interval holds it."""
        return self.cover(np.ones(len(self.first)), cells) > 0


def hazards(failures: Intervals, passed: np.ndarray) -> tuple[np.ndarray, bool]:
    """The h_j for these positive R_j, and whether they meet the conditions for a maximum.

    Those are G_j <= R_j, with equality where h_j > 0, for the slope G_j of the first sum. Two steps take turns, as in
    Wellner & Zhan (1997). The first is Kaplan and Meier's answer if each interval has one cell, and is quick if they
    are narrow. The second, the iterative convex minorant, is quick if they are wide, and sets hazards to 0.
    """
    widths = failures.stop - failures.first
    if np.all(widths == 1):
        return np.log1p(np.bincount(failures.first, failures.weights) / passed), True

    h = np.log1p(failures.cover(failures.weights / widths, len(passed)) / passed)
    tolerance = _TOLERANCE + _SUM_ROUNDING * passed.max() / passed
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            slope = failures.cover(failures.weights * _odds(failures, h), len(h)).clip(0)
            excess = slope / passed - 1
            if np.all(np.where(h > 0, np.abs(excess), excess) < tolerance):
                return h, True
            h = _towards(np.log1p(np.expm1(h) * slope / passed), h, failures, passed)
            h = _towards(_convex_minorant_step(h, failures, passed), h, failures, passed)
    return h, False


def _odds(failures: Intervals, h: np.ndarray) -> np.ndarray:
    """The odds of surviving each interval, which are the slope of log(1 - exp(-s_i))."""
    return 1 / np.expm1(failures.sums(h))


def _convex_minorant_step(h: np.ndarray, failures: Intervals, passed: np.ndarray) -> np.ndarray:
    """The hazards after a Newton step on the cumulative hazard, with a diagonal Hessian, that keeps it increasing."""
    from scipy.optimize import isotonic_regression  # slow to import

    cells = len(h)
    odds = _odds(failures, h)
    slope = failures.cover(failures.weights * odds, cells)
    both_ends = np.r_[failures.first, failures.stop]
    curvature = np.bincount(both_ends, np.tile(failures.weights * odds * (1 + odds), 2), cells + 1)[1:]
    curvature = curvature + _RIDGE * passed
    unconstrained = np.cumsum(h) - np.diff(slope - passed, append=0) / curvature
    cumulative = isotonic_regression(unconstrained, weights=curvature).x.clip(0)
    return np.diff(cumulative, prepend=0)


def _towards(target: np.ndarray, h: np.ndarray, failures: Intervals, passed: np.ndarray) -> np.ndarray:
    """Move from h towards the target, halving the step until the log-likelihood gains."""
    before = failures.sums(h)
    step = target - h
    for _ in range(_MOST_HALVINGS):
        after = failures.sums(h + step)
        gain = failures.weights @ np.log(np.expm1(-after) / np.expm1(-before)) - passed @ step
        if gain > 0:
            return h + step
        # Where the gain is lost in rounding, the slope at the end of the step still shows it.
        if after.min() > 0 and (failures.weights / np.expm1(after)) @ failures.sums(step) >= passed @ step:
            return h + step
        step /= 2
    return h
