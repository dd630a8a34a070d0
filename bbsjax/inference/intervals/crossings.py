"""Where a profile likelihood crosses a critical value, for every row at once. It is a parameter's or a function's."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from bbsjax.inference.fitting.constrained import Null
from bbsjax.inference.fitting.maximum_likelihood import Fit

_MOST_ITERATIONS = 40
# The search for an end stops when sqrt(LR) is within the first of these of its target, and fails beyond the second.
_TOLERANCE = 1e-7
_ACCEPTABLE = 1e-3
_JUMP = 1e-9  # it also stops if its bracket is this narrow, as a share of the distance


class ProfileBracket(NamedTuple):
    """Two distances from the estimate, between which the confidence set ends.

    Each field has the shape (2, rows), for the lower and the upper side. An excess is sqrt(LR) less the root of its
    critical value.
    """

    inside: np.ndarray  # the farthest distance that is known to be within the set
    outside: np.ndarray  # the next one
    excess_inside: np.ndarray
    excess_outside: np.ndarray
    unbounded: np.ndarray
    in_pieces: np.ndarray

    def crossing(self) -> np.ndarray:
        """The distance at which the excess is 0, by a straight line, which it nearly is; failing that, the middle."""
        with np.errstate(all="ignore"):
            share = self.excess_inside / (self.excess_inside - self.excess_outside)
        usable = (share >= 0) & (share <= 1) & np.isfinite(self.excess_outside)
        return self.inside + (self.outside - self.inside) * np.where(usable, share, 0.5)

    def narrowed(self, distance: np.ndarray, excess: np.ndarray, same_side: np.ndarray) -> "ProfileBracket":
        """With a new point in place of the old one on its side.

        ``same_side`` flags where the point before it fell on that side too. By the Illinois rule, the excess of the
        end that has then stayed twice is halved.
        """
        within = excess <= 0
        damping = np.where(same_side, 0.5, 1.0)
        return self._replace(
            inside=np.where(within, distance, self.inside),
            outside=np.where(within, self.outside, distance),
            excess_inside=np.where(within, excess, damping * self.excess_inside),
            excess_outside=np.where(within, damping * self.excess_outside, excess),
        )


class Profile(ABC):
    """A profile that is scanned once, and then serves any critical value of LR.

    A *distance* is from the estimate, and has the shape (2, rows), for the lower and the upper side.

    Attributes
    ----------
    distances, scanned_roots
        The steps of the scan, along a first axis, and sqrt(LR) at each.
    open_distance
        From which to resample at an end that is unbounded.
    beaten
        The rows in which some value does better than the fit.
    """

    distances: np.ndarray
    scanned_roots: np.ndarray
    open_distance: np.ndarray | float

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.fitted = np.ravel(fit.reached)
        self.beaten = np.zeros(fit.batch.count, bool)

    @abstractmethod
    def values_at(self, distance: np.ndarray) -> np.ndarray:
        """The quantity's values. At an infinite distance they are the ends of its range."""

    @abstractmethod
    def root_lr(self, distance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """sqrt(LR) at the wanted distances. It is inf if a fit fails."""

    @abstractmethod
    def null_at(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Null:
        """For some rows, the hypothesis that the quantity has its value among these, which are for all the rows."""

    @abstractmethod
    def restricted_fits(self, values: list[np.ndarray]) -> list[Fit]:
        """The fits under each such hypothesis."""

    def ends_at_a_jump(self, bracket: ProfileBracket) -> np.ndarray:
        """The ends where sqrt(LR) passes its critical value without meeting it."""
        return np.full(bracket.inside.shape, np.nan)

    def bracket(self, critical: np.ndarray | float) -> ProfileBracket:
        """The steps of the scan between which LR passes a critical value for the last time."""
        with np.errstate(invalid="ignore"):
            excess = self.scanned_roots - np.sqrt(critical)
        within = excess <= 0
        found = within.any(axis=0) & self.fitted
        last_step = len(within) - 1
        last_within = last_step - np.argmax(within[::-1], axis=0)
        next_step = np.minimum(last_within + 1, last_step)

        has_entered = np.logical_or.accumulate(within, axis=0)
        has_left = np.logical_or.accumulate(has_entered & ~within & np.isfinite(excess), axis=0)
        returns = (has_left & within).any(axis=0)

        def at(step: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, step[None], axis=0)[0]

        return ProfileBracket(
            inside=np.where(found, at(last_within, self.distances), np.nan),
            outside=at(next_step, self.distances),
            excess_inside=at(last_within, excess),
            excess_outside=at(next_step, excess),
            unbounded=found & within[-1],
            in_pieces=found & returns,
        )

    def rough_ends(self, critical: np.ndarray | float) -> np.ndarray:
        """A value from which to resample at each end, even one that is unbounded. It needs no more fits."""
        bracket = self.bracket(critical)
        distance = np.where(bracket.unbounded, self.open_distance, bracket.crossing())
        return self.values_at(np.nan_to_num(distance))

    def exact_ends(self, critical: np.ndarray | float) -> np.ndarray:
        """The quantity's value at both ends, by the Illinois form of regula falsi."""
        bracket = self.bracket(critical)
        has_crossing = ~bracket.unbounded & ~np.isnan(bracket.inside)
        searching = has_crossing.copy()
        distance = np.full(searching.shape, np.nan)
        error = np.full(searching.shape, np.nan)
        was_within = np.full(searching.shape, np.nan)  # at first neither true nor false
        for _ in range(_MOST_ITERATIONS):
            if not searching.any():
                break
            trial = bracket.crossing()
            with np.errstate(invalid="ignore"):
                excess = self.root_lr(np.nan_to_num(trial), searching) - np.sqrt(critical)
            distance = np.where(searching, trial, distance)
            error = np.where(searching, np.abs(excess), error)
            searching &= ~(error < _TOLERANCE) & (bracket.outside - bracket.inside > _JUMP * bracket.outside)
            within = excess <= 0
            bracket = bracket.narrowed(trial, excess, same_side=within == was_within)
            was_within = within
        ends = self.values_at(np.where(bracket.unbounded, np.inf, distance))
        jumps = has_crossing & ~(error < _ACCEPTABLE)
        return np.where(jumps, self.ends_at_a_jump(bracket), ends) if jumps.any() else ends
