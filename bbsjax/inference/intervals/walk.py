"""Steps through the parameters that lower and raise a function, which are the same however the function is scaled.

They reach only values that the function can take, so nothing need be known of its range. Parameters lie along a first
axis, and the last two are for the lower and the upper side, and for the rows.
"""

import numpy as np

from bbsjax.inference.fitting.constrained import function_slopes, function_values
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.intervals.axis import REACH, ProfileAxis
from bbsjax.inference.intervals.sides import OUTWARD
from bbsjax.models.functions import Functions
from bbsjax.numerics.matrices import unit_rows

_OUTWARD = np.array(OUTWARD)[:, None]
_LONGEST = 2.0  # step in any parameter's place
_SHORTENINGS = 12  # of a step that overshoots, each to a quarter
_STEPS_TO_THE_END = 20
_STILL_GROWING = 0.99  # a step that gains this share of the one before is on its way to infinity
_ALL_BUT_GONE = 0.1  # a limit that is below this share of the last value is 0
_VANISHED = 1e-10  # and so is one below this share of the estimate
_ROUNDING = 1e-12


class Walk:
    """For each row of a fit, and one function of that row's."""

    def __init__(self, fit: Fit, functions: Functions, which: np.ndarray) -> None:
        self._functions = functions
        self._which = which
        names = fit.problem.spec.names
        self._free = [names.index(name) for name in fit.problem.free]
        self._axes = [ProfileAxis(fit, name) for name in fit.problem.free]
        self._se = np.array([axis.se for axis in self._axes])
        correlation = fit.correlation[:, self._free][:, :, self._free]
        self._correlation = np.where(np.isfinite(correlation), correlation, np.eye(len(self._free))[None])

    def values(self, params: np.ndarray) -> np.ndarray:
        return function_values(self._functions, self._which, params)

    def _places(self, params: np.ndarray) -> np.ndarray:
        return np.array([axis.place_of(params[place]) for axis, place in zip(self._axes, self._free, strict=True)])

    def _at(self, places: np.ndarray, like: np.ndarray) -> np.ndarray:
        """The parameters at these places. The fixed ones are those of ``like``."""
        params = np.array([np.broadcast_to(values, places.shape[1:]) for values in like])
        params[self._free] = [axis.value_at(place) for axis, place in zip(self._axes, places, strict=True)]
        return params

    def between(self, first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The parameters at this share of the way from the one set to the other."""
        start = self._places(first)
        with np.errstate(invalid="ignore"):
            return np.where(share == 0, first, self._at(start + share * (self._places(second) - start), first))

    def separation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The largest difference between the places of two sets of parameters."""
        with np.errstate(invalid="ignore"):
            return np.abs(self._places(second) - self._places(first)).max(axis=0)

    def _steepest(self, params: np.ndarray) -> np.ndarray:
        """The move of one standard error that changes the function most, in the places."""
        slopes = function_slopes(self._functions, self._which, params)[..., self._free]
        steps = [axis.standard_step(params[place]) for axis, place in zip(self._axes, self._free, strict=True)]
        gradient = unit_rows(slopes * np.stack(steps, axis=-1))
        move = np.einsum("rij,srj->sri", self._correlation, gradient)
        move /= np.sqrt((move * gradient).sum(axis=-1, keepdims=True))
        return _OUTWARD * np.moveaxis(move, -1, 0) * self._se[:, None]

    @np.errstate(all="ignore")
    def step(
        self, params: np.ndarray, values: np.ndarray, length: float, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the function's values a step further out, or as they are if no step leads out.

        The step is along the gradient, and ``length`` standard errors long unless that overshoots. Where the function
        is flat or infinite, each parameter in turn is moved by ``reach`` standard errors instead.
        """
        places = self._places(params)
        move = _at_most(length * self._steepest(params), _LONGEST)
        is_left = ~np.isnan(values) & (_OUTWARD * values < np.inf)
        for _ in range(_SHORTENINGS):
            tries = is_left & np.isfinite(move).all(axis=0)
            if not tries.any():
                break
            trial = np.where(tries, self._at(places + move, params), np.nan)
            found = self.values(trial)
            leads_out = _OUTWARD * (found - values) > 0
            params = np.where(leads_out, trial, params)
            values = np.where(leads_out, found, values)
            is_left &= ~leads_out
            move /= 4
        if not is_left.any():
            return params, values

        columns = self._correlation.transpose(1, 2, 0) * self._se[:, None]
        moves = _at_most(reach * np.concatenate([columns, -columns], axis=1), REACH)
        trials = np.where(is_left, self._at(places[:, None] + moves[:, :, None], params), np.nan)
        found = self.values(trials)
        best = np.where(np.isnan(found), -np.inf, _OUTWARD * found).argmax(axis=0)[None]
        found = np.take_along_axis(found, best, axis=0)[0]
        leads_out = _OUTWARD * (found - values) > 0
        trial = np.take_along_axis(trials, best[None], axis=1)[:, 0]
        return np.where(leads_out, trial, params), np.where(leads_out, found, values)

    def range_from(self, params: np.ndarray, estimate: np.ndarray) -> np.ndarray:
        """The least and greatest values to which the function can be led from these parameters."""
        history = [self.values(params)]
        for _ in range(_STEPS_TO_THE_END):
            params, values = self.step(params, history[-1], length=1e6, reach=1e6)
            history.append(values)
        before, previous, last = history[-3:]
        with np.errstate(all="ignore"):
            gain = last - previous
            ratio = gain / (previous - before)
            limit = np.where(ratio >= _STILL_GROWING, _OUTWARD * np.inf, last + gain * ratio / (1 - ratio))  # Aitken's
            limit = np.where(np.abs(gain) > _ROUNDING * np.abs(last), limit, last)
            has_vanished = np.abs(last) < _VANISHED * np.abs(np.where(np.isfinite(estimate), estimate, 0))
            return np.where((limit / last < _ALL_BUT_GONE) | has_vanished, 0.0, limit)


def _at_most(moves: np.ndarray, longest: float) -> np.ndarray:
    return moves * np.minimum(1, longest / np.abs(moves).max(axis=0))
