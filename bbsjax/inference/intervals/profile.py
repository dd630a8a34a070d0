"""The profile likelihood of one parameter, for every row at once."""

from collections.abc import Iterator

import numpy as np

from bbsjax.inference.fitting.constrained import Null
from bbsjax.inference.fitting.likelihood_ratio import twice_the_gap
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.intervals.axis import ProfileAxis
from bbsjax.inference.intervals.crossings import Profile
from bbsjax.inference.intervals.sides import Confidence

_MOST_COPIED = 200_000  # values in a batch of copies
_UNBOUNDED_SES = 4  # an end that is unbounded is resampled from this many standard errors out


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


class ParameterProfile(Profile):
    """A distance is along the parameter's ``ProfileAxis``."""

    def __init__(self, fit: Fit, name: str) -> None:
        super().__init__(fit)
        self.axis = ProfileAxis(fit, name)
        self.distances = self.axis.distances
        self.open_distance = _UNBOUNDED_SES * self.axis.se
        self.scanned_roots = self.root_lr(self.distances, self.fitted[None])

    def values_at(self, distance: np.ndarray) -> np.ndarray:
        return self.axis.values_either_side(distance)

    def root_lr(self, distance: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        # Further towards a limit the profile cannot change, and a model's rounding errors may be large.
        values = self.values_at(np.where(self.axis.is_level, 0.0, distance))
        rows = np.asarray(wanted.any(axis=0))
        n_values = np.prod(values.shape[:-1])  # -1 would not do for an empty batch
        lr = lr_along(self.fit, self.axis.name, values.reshape(n_values, len(rows)), rows)
        self.beaten |= (lr < 0).any(axis=0)
        lr = np.nan_to_num(lr.clip(0), nan=np.inf, posinf=np.inf)
        return np.sqrt(lr).reshape(values.shape)

    def null_at(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Null:
        return Null({self.axis.name: values[rows]})

    def restricted_fits(self, values: list[np.ndarray]) -> list[Fit]:
        return fit_each(self.fit.batch, [self.null_at(each).imposed_on(self.fit.problem) for each in values])


def extreme_shapes(fit: Fit, level: float = 0.95) -> list[Fit]:
    """The fits at both ends of each shape parameter's profile interval, or with no such parameter the fit itself.

    A statistic's law depends on the shape, which a small sample hardly tells. So the worst-case bootstrap resamples
    from these, and takes the least favourable answer.
    """
    critical = Confidence(level, "both").z ** 2
    problems = []
    for name in fit.problem.shapes:
        ends = ParameterProfile(fit, name).rough_ends(critical)
        problems += [fit.problem.holding({name: values}) for values in ends]
    return fit_each(fit.batch, problems) or [fit]
