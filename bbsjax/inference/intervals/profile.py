"""The profile likelihood of one parameter, and where it crosses a critical value, for every row at once."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bbsjax.inference.fitting.likelihood_ratio import twice_the_gap
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.models.base import spec

# In standard errors. A set that still holds the last step is taken to be unbounded.
_STEPS = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 11, 16, 30, 80])
REACH = 14.0  # but at most this far in the log or logit, or for a real parameter in asinh
_SHARES = (np.arange(32) + 0.5) / 32
_SIDES = np.array([[-1.0], [1.0]])
_COPIED = 200_000  # values, at most, in a batch of copies


def fits_along(fit: Fit, name: str, values: np.ndarray, wanted: np.ndarray) -> Iterator[Fit]:
    """The wanted rows' fits with a parameter held at each of its values, of shape (places, rows), some at a time."""
    batch = fit.batch.take(wanted)
    # Few samples take their places together, as a large batch is fitted far faster.
    step = max(1, _COPIED // sum(group.data.x.size for group in batch.groups))
    for start in range(0, len(values), step):
        part = values[start : start + step, wanted]
        copies = batch if batch.shape and len(part) == 1 else batch.repeated(len(part))
        yield fit_each(copies, [fit.problem.holding({name: part.ravel()})])[0]


def lr_along(fit: Fit, name: str, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The LR statistic for each of a parameter's values, of shape (places, rows). NaN in the unwanted rows.

    It is below 0 where a value shows that the starts have missed the maximum.
    """
    lr = np.full(values.shape, np.nan)
    if wanted.any():
        rows, along = np.flatnonzero(wanted), fits_along(fit, name, values, wanted)
        gaps = [twice_the_gap(fit, held, np.resize(rows, held.batch.count)) for held in along]
        lr[:, wanted] = np.concatenate(gaps).reshape(len(values), -1)
    return lr if fit.problem.takes_starts else np.where(lr < 0, np.nan, lr)


class Ends(NamedTuple):
    """Each of shape (2, rows): the low and the high side. Places are distances from the estimate."""

    inside: np.ndarray  # the farthest step within the confidence set
    outside: np.ndarray  # the next one
    excess: tuple[np.ndarray, np.ndarray]  # sqrt(LR) less sqrt(critical value), at those two
    unbounded: np.ndarray
    in_pieces: np.ndarray

    def crossing(self) -> np.ndarray:
        """By a straight line, which the root of LR nearly is."""
        with np.errstate(all="ignore"):
            share = self.excess[0] / (self.excess[0] - self.excess[1])
        return self.inside + (self.outside - self.inside) * np.where(
            (share >= 0) & (share <= 1) & np.isfinite(self.excess[1]), share, 0.5
        )


class Axis:
    """A parameter on the real line, with the distances from each row's estimate at which its profile is scanned."""

    def __init__(self, fit: Fit, name: str) -> None:
        self.name, model = name, fit.problem.model
        self.bounds = bounds = spec(model).bounds[name]
        self.fitted = np.ravel(fit.reached)
        estimate = np.where(self.fitted, np.ravel(fit.near_params[name]), bounds.from_line(0.0))
        se, self._unit = np.ravel(fit.se[name]), None
        if name in fit.problem.terms:  # a coefficient is a log already, in a unit of its own
            self._unit = 10 * np.where(se > 0, se, 0.3 / fit.batch.spreads(fit.problem.terms.index(name)))
        with np.errstate(all="ignore"):
            centre = self.place(estimate)
            se = se / np.hypot(1, estimate) if bounds.is_real else se * bounds.slope(estimate)
            se = se if self._unit is None else np.full(se.shape, 0.1)
            unit = np.log(np.ravel(fit.solution.limit_scale)) if name == spec(model).scale else 0
        self.centre = np.where(np.isinf(centre), unit + 8 * np.sign(centre), centre)  # near the limit, if it is at one
        self.se = np.where(se > 0, np.minimum(se, 0.5), 0.3)
        steps = np.minimum(_STEPS[:, None] * self.se, REACH)
        if name == spec(model).kinked:  # its profile can peak again on any observation, or in any gap
            with np.errstate(all="ignore"):
                places = np.log(fit.batch.quantiles(_SHARES))
                places = np.concatenate([places, (places[1:] + places[:-1]) / 2])
                steps = np.sort(np.concatenate([steps, np.fmin(np.abs(places - self.centre), REACH)]), axis=0)
        self.distances = steps[:, None] + 0 * _SIDES

    def place(self, value: np.ndarray) -> np.ndarray:
        if self._unit is not None:
            return value / self._unit
        with np.errstate(all="ignore"):
            return (np.arcsinh if self.bounds.is_real else self.bounds.to_line)(value)

    def at(self, place: np.ndarray) -> np.ndarray:
        if self._unit is not None:
            return place * self._unit
        with np.errstate(over="ignore"):
            return (np.sinh if self.bounds.is_real else self.bounds.from_line)(place)

    def value(self, distance: np.ndarray) -> np.ndarray:
        """At these distances below and above the estimate."""
        return self.at(self.centre + _SIDES * distance)


class Profile(Axis):
    def __init__(self, fit: Fit, name: str) -> None:
        super().__init__(fit, name)
        self.fit = fit
        self.beaten = np.zeros(fit.batch.count, bool)  # the rows in which some value does better than the fit
        self.roots = self.root_lr(self.distances, self.fitted)

    def root_lr(self, distance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """At these distances below and above the estimate. Infinite for unwanted rows, and where a fit fails."""
        values = self.value(distance)
        places = values.reshape(np.prod(values.shape[:-1]), len(wanted))  # -1 would not do for an empty batch
        lr = lr_along(self.fit, self.name, places, wanted)
        self.beaten |= (lr < 0).any(0)
        return np.sqrt(np.nan_to_num(lr.clip(0), nan=np.inf, posinf=np.inf)).reshape(values.shape)

    def bracket(self, critical: np.ndarray | float) -> Ends:
        with np.errstate(invalid="ignore"):
            excess = self.roots - np.sqrt(critical)
        within = excess <= 0
        last = len(within) - 1 - np.argmax(within[::-1], axis=0)
        places, excesses = (
            [np.take_along_axis(v, np.minimum(last + i, len(v) - 1)[None], axis=0)[0] for i in (0, 1)]
            for v in (self.distances, excess)
        )
        found = within.any(0) & self.fitted
        inside = np.where(found, places[0], np.nan)
        left = np.logical_or.accumulate(within, axis=0) & ~within & np.isfinite(excess)
        in_pieces = found & (np.logical_or.accumulate(left, axis=0) & within).any(0)
        return Ends(inside, places[1], (excesses[0], excesses[1]), found & within[-1], in_pieces)

    def rough_distance(self, ends: Ends) -> np.ndarray:
        """To a place from which to resample at each end, even one that is unbounded."""
        return np.nan_to_num(np.where(ends.unbounded, 4 * self.se, ends.crossing()))

    def solve(self, critical: np.ndarray | float) -> tuple[np.ndarray, Ends]:
        """The parameter's value at both ends, by the Illinois form of regula falsi. NaN where fits fail near one."""
        first = ends = self.bracket(critical)
        was_within, root, error = np.full((3, *ends.inside.shape), np.nan)
        searching = ~first.unbounded & ~np.isnan(first.inside)
        for _ in range(40):
            if not searching.any():
                break
            at = ends.crossing()
            with np.errstate(invalid="ignore"):
                excess = self.root_lr(np.nan_to_num(at), searching.any(0)) - np.sqrt(critical)
            root, error = np.where(searching, [at, np.abs(excess)], [root, error])
            searching &= ~(error < 1e-7)
            within = excess <= 0
            stale = np.where(within == was_within, 0.5, 1.0)
            pair = np.where(within, excess, stale * ends.excess[0]), np.where(within, stale * ends.excess[1], excess)
            ends = ends._replace(
                inside=np.where(within, at, ends.inside), outside=np.where(within, ends.outside, at), excess=pair
            )
            was_within = within
        return self.value(np.where(first.unbounded, np.inf, np.where(error < 1e-3, root, np.nan))), first


def extreme_shapes(fit: Fit, level: float = 0.95) -> list[Fit]:
    """The fits at both ends of each shape parameter's profile interval, or with no such parameter the fit itself.

    A statistic's law depends on the shape, which a small sample hardly tells. So the worst-case bootstrap resamples
    from these, and takes the least favourable answer.
    """
    held = []
    for name in fit.problem.shapes:
        profile = Profile(fit, name)
        ends = profile.bracket(NormalDist().inv_cdf((1 + level) / 2) ** 2)
        held += [fit.problem.holding({name: values}) for values in profile.value(profile.rough_distance(ends))]
    return fit_each(fit.batch, held) or [fit]
