"""The scale on which one parameter's profile likelihood is scanned, and the steps of that scan.

A place is a point on the real line that stands for a value of the parameter: its log or logit if it is bounded, its
asinh if it is not, and a multiple of it for a regression's coefficient.
"""

import numpy as np

from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.intervals.sides import OUTWARD

# In standard errors. A confidence set that still holds the last step is taken to be unbounded.
_STEPS = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 11, 16, 30, 80])
REACH = 14.0  # but no step goes further than this on the line
_LARGEST_SE = 0.5  # on the line, so that the steps are never too coarse
_DEFAULT_SE = 0.3  # for a fit that has no standard error
_SES_IN_UNIT = 10  # a coefficient is a log already, so its place is its value in a unit of this many standard errors
_NUDGE = 1e-3
_NEAR_LIMIT = 8  # the scan of an estimate that is at a bound is centred this far along the line towards it
_SHARES = (np.arange(32) + 0.5) / 32  # a parameter with kinks has more steps, at these quantiles of the data


class ProfileAxis:
    """One parameter on the real line, for each row of a fit.

    Attributes
    ----------
    centre, se
        The estimate's place, and its standard error on the line.
    distances
        The steps of the scan from the centre, with shape (steps, 2, rows) for the lower and the upper side.
    is_level
        For each side and row, whether the supremum is at that bound, and the centre all but reaches it.
    """

    def __init__(self, fit: Fit, name: str) -> None:
        spec = fit.problem.spec
        self.name = name
        self.bounds = spec.bounds[name]
        self.fitted = np.ravel(fit.reached)
        estimate = np.where(self.fitted, np.ravel(fit.near_params[name]), self.bounds.from_line(0.0))
        se = np.ravel(fit.se[name])

        self._unit: np.ndarray | None = None
        # On the whole line a parameter may have the data's unit and origin, so its asinh is taken from its estimate.
        is_located = spec.support.is_real and self.bounds.is_real
        self._origin = np.where(is_located & (se > 0), estimate, 0.0)
        self._stretch = np.where(is_located & (se > 0), _SES_IN_UNIT * se, 1.0)
        if name in fit.problem.terms:
            default_se = _DEFAULT_SE / fit.batch.spreads(fit.problem.terms.index(name))
            self._unit = _SES_IN_UNIT * np.where(se > 0, se, default_se)

        with np.errstate(all="ignore"):
            centre = self.place_of(estimate)
            se = self._se_on_line(estimate, se)
            origin = np.log(np.ravel(fit.solution.limit_scale)) if name == spec.scale else 0
        self.centre = np.where(np.isinf(centre), origin + _NEAR_LIMIT * np.sign(centre), centre)
        self.is_level = (np.ravel(fit.params[name])[None] == np.array(self.bounds)[:, None]) & np.isfinite(centre)
        self.se = np.where(se > 0, np.minimum(se, _LARGEST_SE), _DEFAULT_SE)

        steps = np.minimum(_STEPS[:, None] * self.se, REACH)
        if name == spec.kinked:
            steps = np.sort(np.concatenate([steps, self._steps_among_data(fit)]), axis=0)
        self.distances = np.stack([steps, steps], axis=1)

    def _se_on_line(self, estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
        """The standard error of the estimate's place, by the delta method."""
        if self._unit is not None:
            return np.full(se.shape, 1 / _SES_IN_UNIT)
        if self.bounds.is_real:
            return se / np.hypot(self._stretch, estimate - self._origin)
        return se * self.bounds.slope(estimate)

    def _steps_among_data(self, fit: Fit) -> np.ndarray:
        """Steps to observations and to the gaps between them, at any of which a profile with kinks can peak again."""
        with np.errstate(all="ignore"):
            on_data = np.log(fit.batch.quantiles(_SHARES))
            in_gaps = (on_data[1:] + on_data[:-1]) / 2
            return np.fmin(np.abs(np.concatenate([on_data, in_gaps]) - self.centre), REACH)

    def place_of(self, value: np.ndarray) -> np.ndarray:
        """The place that stands for a value of the parameter."""
        if self._unit is not None:
            return value / self._unit
        with np.errstate(all="ignore"):
            return (
                np.arcsinh((value - self._origin) / self._stretch)
                if self.bounds.is_real
                else self.bounds.to_line(value)
            )

    def value_at(self, place: np.ndarray) -> np.ndarray:
        """The parameter's value at a place."""
        if self._unit is not None:
            return place * self._unit
        with np.errstate(over="ignore"):
            return (
                self._origin + self._stretch * np.sinh(place) if self.bounds.is_real else self.bounds.from_line(place)
            )

    def standard_step(self, value: np.ndarray) -> np.ndarray:
        """The change in the parameter for a standard error on the line, from this value."""
        place = self.place_of(value)
        with np.errstate(invalid="ignore"):
            return (self.value_at(place + _NUDGE) - self.value_at(place - _NUDGE)) * self.se / (2 * _NUDGE)

    def values_either_side(self, distance: np.ndarray) -> np.ndarray:
        """The parameter's values at these distances below and above the centre, with shape (..., 2, rows)."""
        return self.value_at(self.centre + np.array(OUTWARD)[:, None] * distance)

    @property
    def scanned_values(self) -> np.ndarray:
        """The parameter's value at every step of the scan on both sides, with shape (values, rows)."""
        return self.values_either_side(self.distances).reshape(-1, len(self.centre))
