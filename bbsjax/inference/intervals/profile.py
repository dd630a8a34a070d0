"""The profile likelihood of one parameter, and where it crosses a critical value, for every row at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bbsjax.inference.fitting.likelihood_ratio import twice_the_gap
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.intervals.axis import ProfileAxis
from bbsjax.inference.intervals.sides import Confidence

_MOST_COPIED = 200_000  # values in a batch of copies
_UNBOUNDED_SES = 4  # an end that is unbounded is resampled from this many standard errors out
_MOST_ITERATIONS = 40
# The search for an end stops when sqrt(LR) is within the first of these of its target, and fails beyond the second.
_TOLERANCE = 1e-7
_ACCEPTABLE = 1e-3


def fits_along(fit: Fit, name: str, values: np.ndarray, wanted: np.ndarray) -> Iterator[Fit]:
    """The wanted rows' fits with a parameter held at each of its values, of shape (values, rows), some at a time."""
    batch = fit.batch.take(wanted)
    # A few samples are copied for many values at once, as a large batch is fitted far faster.
    size = sum(group.data.x.size for group in batch.groups)
    step = max(1, _MOST_COPIED // size)
    for start in range(0, len(values), step):
        part = values[start : start + step, wanted]
        copies = batch if batch.shape and len(part) == 1 else batch.repeated(len(part))
        (held,) = fit_each(copies, [fit.problem.holding({name: part.ravel()})])
        yield held


def lr_along(fit: Fit, name: str, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The LR statistic for each of a parameter's values, of shape (values, rows). It is NaN in the unwanted rows.

    It is below 0 where a value shows that the starts have missed the maximum.
    """
    lr = np.full(values.shape, np.nan)
    if wanted.any():
        rows = np.flatnonzero(wanted)
        parts = []
        for held in fits_along(fit, name, values, wanted):
            row_of_each_copy = np.resize(rows, held.batch.count)
            parts.append(twice_the_gap(fit, held, row_of_each_copy))
        lr[:, wanted] = np.concatenate(parts).reshape(len(values), -1)
    if fit.problem.takes_starts:
        return lr
    return np.where(lr < 0, np.nan, lr)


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


class ProfileLikelihood:
    """One parameter's profile, which is scanned once and then serves any critical value of LR."""

    def __init__(self, fit: Fit, name: str) -> None:
        self.fit = fit
        self.axis = ProfileAxis(fit, name)
        self.beaten = np.zeros(fit.batch.count, bool)  # the rows in which some value does better than the fit
        self._scanned_roots = self._root_lr(self.axis.distances, self.axis.fitted)

    def _root_lr(self, distance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """sqrt(LR) at these distances either side of the estimate. It is inf in unwanted rows, and if a fit fails."""
        values = self.axis.values_either_side(distance)
        n_values = np.prod(values.shape[:-1])  # -1 would not do for an empty batch
        lr = lr_along(self.fit, self.axis.name, values.reshape(n_values, len(wanted)), wanted)
        self.beaten |= (lr < 0).any(axis=0)
        lr = np.nan_to_num(lr.clip(0), nan=np.inf, posinf=np.inf)
        return np.sqrt(lr).reshape(values.shape)

    def bracket(self, critical: np.ndarray | float) -> ProfileBracket:
        """The steps of the scan between which LR passes a critical value for the last time."""
        with np.errstate(invalid="ignore"):
            excess = self._scanned_roots - np.sqrt(critical)
        within = excess <= 0
        found = within.any(axis=0) & self.axis.fitted
        last_step = len(within) - 1
        last_within = last_step - np.argmax(within[::-1], axis=0)
        next_step = np.minimum(last_within + 1, last_step)

        has_entered = np.logical_or.accumulate(within, axis=0)
        has_left = np.logical_or.accumulate(has_entered & ~within & np.isfinite(excess), axis=0)
        returns = (has_left & within).any(axis=0)

        def at(step: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, step[None], axis=0)[0]

        return ProfileBracket(
            inside=np.where(found, at(last_within, self.axis.distances), np.nan),
            outside=at(next_step, self.axis.distances),
            excess_inside=at(last_within, excess),
            excess_outside=at(next_step, excess),
            unbounded=found & within[-1],
            in_pieces=found & returns,
        )

    def rough_ends(self, critical: np.ndarray | float) -> np.ndarray:
        """A value from which to resample at each end, even one that is unbounded. It needs no more fits."""
        bracket = self.bracket(critical)
        distance = np.where(bracket.unbounded, _UNBOUNDED_SES * self.axis.se, bracket.crossing())
        return self.axis.values_either_side(np.nan_to_num(distance))

    def exact_ends(self, critical: np.ndarray | float) -> np.ndarray:
        """The parameter's value at both ends, by the Illinois form of regula falsi. NaN where fits fail near one."""
        bracket = self.bracket(critical)
        searching = ~bracket.unbounded & ~np.isnan(bracket.inside)
        distance = np.full(searching.shape, np.nan)
        error = np.full(searching.shape, np.nan)
        was_within = np.full(searching.shape, np.nan)  # at first neither true nor false
        for _ in range(_MOST_ITERATIONS):
            if not searching.any():
                break
            trial = bracket.crossing()
            with np.errstate(invalid="ignore"):
                excess = self._root_lr(np.nan_to_num(trial), searching.any(axis=0)) - np.sqrt(critical)
            distance = np.where(searching, trial, distance)
            error = np.where(searching, np.abs(excess), error)
            searching &= ~(error < _TOLERANCE)
            within = excess <= 0
            bracket = bracket.narrowed(trial, excess, same_side=within == was_within)
            was_within = within
        distance = np.where(error < _ACCEPTABLE, distance, np.nan)
        return self.axis.values_either_side(np.where(bracket.unbounded, np.inf, distance))


def extreme_shapes(fit: Fit, level: float = 0.95) -> list[Fit]:
    """The fits at both ends of each shape parameter's profile interval, or with no such parameter the fit itself.

    A statistic's law depends on the shape, which a small sample hardly tells. So the worst-case bootstrap resamples
    from these, and takes the least favourable answer.
    """
    critical = Confidence(level, "both").z ** 2
    problems = []
    for name in fit.problem.shapes:
        ends = ProfileLikelihood(fit, name).rough_ends(critical)
        problems += [fit.problem.holding({name: values}) for values in ends]
    return fit_each(fit.batch, problems) or [fit]
