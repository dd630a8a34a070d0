"""Intervals and one-sided bounds for the parameters: Wald's, and those that invert the likelihood ratio test."""

from collections.abc import Sequence

import numpy as np

from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.intervals.critical_values import asymptotic_critical_values
from bbsjax.inference.intervals.inversion import Intervals, fit_for_method, inverted_test, warn_of_intervals
from bbsjax.inference.intervals.profile import ParameterProfile
from bbsjax.inference.intervals.sides import OUTWARD, Confidence
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.precision import Values


def confint(
    fit: Fit, confidence: Confidence, method: str, n_resamples: int, seed: Seed, names: Sequence[str] | None = None
) -> dict[str, tuple[Values, Values]]:
    """Intervals for these parameters, or for all that are free, with one warning on any that need care."""
    fit = fit_for_method(fit, method, confidence, n_resamples)
    names = _checked_names(fit, names)

    intervals = {}
    found = []
    for name in names:
        if method == "wald":
            interval = _wald_interval(fit, name, confidence)
        else:
            fit.batch.check_unchanged()
            interval = inverted_test(ParameterProfile(fit, name), confidence, method, n_resamples, seed)
        low, high = interval.ends_within(np.array(fit.problem.spec.bounds[name])[:, None], confidence)
        intervals[name] = low.reshape(fit.batch.shape)[()], high.reshape(fit.batch.shape)[()]
        found.append(interval)
    warn_of_intervals(dict(zip(names, found, strict=True)), fit.batch, confidence, method)
    return intervals


def _checked_names(fit: Fit, names: Sequence[str] | None) -> Sequence[str]:
    if names is None:
        return fit.problem.free
    if isinstance(names, str):
        names = [names]
    for name in names:
        if name not in fit.problem.free:
            raise ValueError(f"{name!r} is not a free parameter; those are {', '.join(fit.problem.free)}")
    return names


def _wald_interval(fit: Fit, name: str, confidence: Confidence) -> Intervals:
    """The estimate, less and plus z standard errors, on the log or logit scale if the parameter is bounded."""
    estimate = np.ravel(fit.params[name])
    bounds = fit.problem.spec.bounds[name]
    z = asymptotic_critical_values(confidence, fit.batch.count).root
    with np.errstate(all="ignore"):
        steps = np.array(OUTWARD)[:, None] * z * np.ravel(fit.se[name]) * bounds.slope(estimate)
        return Intervals.plain(bounds.moved(estimate, steps))
