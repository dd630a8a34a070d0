"""The profile likelihood of a function of the parameters.

It is scanned by continuation. A step from the last constrained fit changes the function, and the next fit holds it at
its new value. So each fit starts from a law that meets its constraint, and near the ridge of the likelihood.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bbsjax.batching.fitting import solve_rows
from bbsjax.inference.fitting.constrained import Null, finite_params
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.intervals.crossings import Profile, ProfileBracket
from bbsjax.inference.intervals.walk import Walk
from bbsjax.models.functions import Constraint, Functions, Targets
from bbsjax.numerics.bounds import Bounds
from bbsjax.solvers.problem import Problem, Status

# In standard errors. A confidence set that still holds the last step is taken to be unbounded.
_STEPS = np.r_[0, 1, 1.5, 2, 2.5, 3, 4, 6, 9, 14, 24, 50, 150, 400, 1000 * np.arange(1, 41)]
_USUAL_STEPS = 16  # after these, the scan goes on only where the root of LR is still below _LEVEL
_LEVEL = 3.5
_FAR = 6.0  # a root of LR, beyond which no more is fitted
_UNBOUNDED_SES = 4.0
_BEATEN = 1e-3  # a shortfall in LR that is no rounding error
_STEEP = 2.5  # a rise in the root of LR from one fit to the next
_RUN_AWAY = 50.0  # in a parameter's place. The profile is taken to stay level beyond a fit that is so far out.


class _Fitted(NamedTuple):
    """A constrained fit on each side of each row's estimate."""

    root: np.ndarray  # of LR
    params: np.ndarray


class FunctionProfile(Profile):
    """Row i's is that of the function ``which[i]``. A distance is along the steps of the scan.

    ``limits`` is the functions' range, if that is known.
    """

    def __init__(self, fit: Fit, functions: Functions, which: np.ndarray, limits: Bounds | None = None) -> None:
        super().__init__(fit)
        self._functions = functions
        self._which = which
        self._limits = limits
        self._walk = Walk(fit, functions, which)
        self._estimate = np.stack([finite_params(fit)] * 2, axis=1)
        self.laws = self._estimate  # the parameters of the last fit on each side
        self.open_distance = _UNBOUNDED_SES
        self._scan()

    def _scan(self) -> None:
        last = _Fitted(np.where(self.fitted, 0.0, np.inf) + np.zeros((2, 1)), self._estimate)
        self._values = [self._walk.values(last.params)]
        roots = [np.where(np.isnan(self._values[0]), np.inf, last.root)]
        starts: list[np.ndarray] = []
        stops = []
        has_ended = np.zeros(last.root.shape, bool)
        has_moved = ~has_ended
        for length, reach in zip(np.diff(_STEPS), _STEPS[1:], strict=True):
            if len(starts) >= _USUAL_STEPS:
                has_ended |= ~has_moved | (roots[-1] > _LEVEL)
                if has_ended.all():
                    break
            stop, values = self._walk.step(last.params, self._values[-1], length, reach)
            starts.append(last.params)
            stops.append(stop)
            has_moved = (values != self._values[-1]) & ~np.isnan(values) & ~has_ended
            is_near = has_moved & ~((roots[-1] > _FAR) & np.isfinite(roots[-1]))
            found = self._fitted_at(values, stop, is_near, _Fitted(roots[-1], last.params))
            roots.append(np.where(is_near, found.root, roots[-1] + _FAR * has_moved))
            self._values.append(values)
            has_ended |= is_near & (self._walk.separation(self._estimate, found.params) > _RUN_AWAY)
            # Where some units never fail, a fit can meet its constraint only to rounding, and have a value of inf.
            is_sound = np.isfinite(self._walk.values(found.params))
            last = _Fitted(roots[-1], np.where(is_sound, found.params, stop))
        self._starts = np.array(starts)
        self._stops = np.array(stops)
        self.scanned_roots = np.array(roots)
        self.distances = np.broadcast_to(_STEPS[: len(roots), None, None], self.scanned_roots.shape)

    def _problem(self, values: np.ndarray, start: np.ndarray) -> Problem:
        held = self.null_at(values).imposed_on(self.fit.problem)
        return replace(held, restart=dict(zip(held.spec.names, start, strict=True)))

    def _fitted_at(self, values: np.ndarray, start: np.ndarray, wanted: np.ndarray, before: _Fitted) -> _Fitted:
        """The fits at the wanted values, from starts that have them. Any other keeps its start.

        One that stalls, or is far below the fit before it, may have lost the ridge. It is tried again from that fit,
        and from the model's own start.
        """
        is_estimate = values == self._values[0]
        wanted = wanted & np.isfinite(values) & ~is_estimate
        best = _Fitted(np.where(is_estimate, 0.0, np.inf), start)
        for origin in (start, before.params, np.full(start.shape, np.nan)):
            found, stalled = self._searched_from(origin, values, wanted)
            is_better = found.root < best.root
            best = _Fitted(np.where(is_better, found.root, best.root), np.where(is_better, found.params, best.params))
            wanted = wanted & (stalled | (best.root > before.root + _STEEP))
        return best

    def _searched_from(self, start: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> tuple[_Fitted, np.ndarray]:
        """The fits, and whether each search stalled. It has then still found a law with the value."""
        problems = [self._problem(values[side], start[:, side]) for side in range(2)]
        solutions = [solution for solution, _ in solve_rows(self.fit.batch, problems, list(wanted))]
        objective = np.array([solution.objective for solution in solutions])
        with np.errstate(invalid="ignore"):
            lr = np.where(np.isfinite(objective), 2 * (np.ravel(self.fit.solution.objective) - objective), np.inf)
        self.beaten |= (lr < -_BEATEN).any(axis=0)
        params = np.stack([solution.near_params for solution in solutions], axis=1)
        stalled = np.array([solution.status == Status.NOT_CONVERGED for solution in solutions])
        return _Fitted(np.sqrt(lr.clip(0)), params), stalled

    def _step_before(self, distance: np.ndarray) -> np.ndarray:
        return (np.searchsorted(_STEPS, distance, side="right") - 1).clip(0, len(self._starts) - 1)

    def _params_at(self, distance: np.ndarray) -> np.ndarray:
        """Those on the way, between one fit and the next one's start. NaN at a distance that is not finite."""
        step = self._step_before(distance)
        share = np.where(np.isfinite(distance), (distance - _STEPS[step]) / np.diff(_STEPS)[step], np.nan)
        return self._walk.between(_at(step, self._starts), _at(step, self._stops), share)

    @cached_property
    def limits(self) -> np.ndarray:
        """The ends of each function's range."""
        if self._limits:
            return np.array(self._limits)[:, None] + np.zeros(len(self._which))
        return self._walk.range_from(self._stops[-1], self._values[0])

    def values_at(self, distance: np.ndarray) -> np.ndarray:
        values = self._walk.values(self._params_at(distance))
        is_open = distance == np.inf
        self.laws = np.where(is_open, self._stops[-1], self.laws)
        return np.where(is_open, self.limits, values) if is_open.any() else values

    def root_lr(self, distance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        start = self._params_at(distance)
        step = self._step_before(distance)
        before = _Fitted(_at(step, self.scanned_roots), _at(step, self._starts))
        root, params = self._fitted_at(self._walk.values(start), start, wanted, before)
        self.laws = np.where(wanted, params, self.laws)
        return root

    def ends_at_a_jump(self, bracket: ProfileBracket) -> np.ndarray:
        """The function is infinite beyond the jump, or the search has lost a ridge there. Either way, it ends there."""
        outside = _at(self._step_before(bracket.inside) + 1, np.array(self._values))
        return np.where(np.isinf(outside), outside, self.values_at(bracket.inside))

    def null_at(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Null:
        return Null({}, Constraint(self._functions, Targets((self._which[rows],), (values[rows],))), ("f",))

    def restricted_fits(self, values: list[np.ndarray]) -> list[Fit]:
        """Each starts from the fit in the scan whose value is nearest."""
        scanned = np.concatenate(self._values[:-1])
        params = np.concatenate(list(self._starts), axis=1)
        problems = []
        for each in values:
            with np.errstate(invalid="ignore"):
                nearest = np.nan_to_num(np.abs(scanned - each), nan=np.inf).argmin(axis=0)
            problems.append(self._problem(each, np.take_along_axis(params, nearest[None, None], axis=1)[:, 0]))
        return fit_each(self.fit.batch, problems)


def _at(step: np.ndarray, scanned: np.ndarray) -> np.ndarray:
    """What the scan had at a step of its own for each side and row."""
    return np.take_along_axis(scanned, np.expand_dims(step, tuple(range(scanned.ndim - 2))), axis=0)[0]
