"""Intervals and one-sided bounds for the parameters: Wald's, and those that invert the likelihood ratio test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.inference.bootstrap import rank_for
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.inference.intervals.critical_values import asymptotic_critical_values, bootstrap_critical_values
from bbsjax.inference.intervals.profile import ProfileLikelihood
from bbsjax.inference.intervals.sides import END_NAMES, LOWER, OUTWARD, UPPER, Confidence
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

_METHODS = ("bootstrap", "profile", "wald")


class _ParameterInterval(NamedTuple):
    """One parameter's interval in each row, and what the user should be told of it."""

    ends: np.ndarray  # of shape (2, rows). An end that is not wanted holds nothing of use.
    notes: Sequence[str] = ()
    n_failed: int = 0  # as in ``CriticalValues``
    n_too_few: int = 0


def confint(
    fit: Fit, confidence: Confidence, method: str, n_resamples: int, seed: Seed, names: Sequence[str] | None = None
) -> dict[str, tuple[Values, Values]]:
    """Intervals for these parameters, or for all that are free, with one warning on any that need care."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    names = _checked_names(fit, names)
    if method == "bootstrap":
        rank_for(confidence.level, n_resamples)  # too few are refused before any work is done
    wanted = np.isin([[LOWER], [UPPER]], confidence.ends)

    intervals = {}
    notes: list[str] = []
    n_failed = 0
    n_too_few = 0
    for name in names:
        if method == "wald":
            found = _wald_interval(fit, name, confidence)
        else:
            found = _profile_interval(fit, name, confidence, method, n_resamples, seed)
        n_failed += found.n_failed
        n_too_few += found.n_too_few
        missing = (np.isnan(found.ends) & wanted).any(axis=0)
        notes += found.notes
        notes += _note(fit, missing, f"There is no {method} interval for {name}, as a fit or its standard error failed")
        bounds = fit.problem.spec.bounds[name]
        low, high = np.where(wanted | missing, found.ends, np.array([[bounds.low], [bounds.high]]))
        intervals[name] = low.reshape(fit.batch.shape)[()], high.reshape(fit.batch.shape)[()]

    if n_failed:
        few = f"; {n_too_few:,} of them had too few failures to be fitted" if n_too_few else ""
        notes.append(f"{n_failed:,} resamples gave no statistic, and were counted as extreme{few}.")
    if notes:
        warn(Code.INTERVAL, " ".join(notes))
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


def _wald_interval(fit: Fit, name: str, confidence: Confidence) -> _ParameterInterval:
    """The estimate, less and plus z standard errors, on the log or logit scale if the parameter is bounded."""
    estimate = np.ravel(fit.params[name])
    bounds = fit.problem.spec.bounds[name]
    z = asymptotic_critical_values(confidence, fit.batch.count).root
    with np.errstate(all="ignore"):
        steps = np.array(OUTWARD)[:, None] * z * np.ravel(fit.se[name]) * bounds.slope(estimate)
        return _ParameterInterval(bounds.moved(estimate, steps))


def _profile_interval(
    fit: Fit, name: str, confidence: Confidence, method: str, n_resamples: int, seed: Seed
) -> _ParameterInterval:
    """The span of the values that the LR test does not reject, by a bootstrap's critical values or asymptotic ones."""
    fit.batch.check_unchanged()
    profile = ProfileLikelihood(fit, name)
    if method == "bootstrap":
        critical = bootstrap_critical_values(profile, confidence, n_resamples, seed)
    else:
        critical = asymptotic_critical_values(confidence, fit.batch.count)
    ends = critical.at_ends(profile.exact_ends(critical.lr))
    bracket = profile.bracket(critical.lr)
    unbounded = critical.at_ends(bracket.unbounded)

    notes = []
    for end in confidence.ends:
        by_resamples = np.isinf(critical.root[end])
        causes = (
            (~by_resamples, "The data set", "the likelihood is nearly flat that way"),
            (by_resamples, "The bootstrap sets", 'too many resamples gave no statistic (try method="profile")'),
        )
        for has_cause, subject, why in causes:
            rows = has_cause & unbounded[end]
            if rows.any():
                what = f"{subject} no {END_NAMES[end]} limit on {name}, so its interval runs to {ends[end, rows][0]:g}"
                notes += _note(fit, rows, what, f": {why}")
    in_pieces = f"The interval for {name} spans separate ranges, and values between them are rejected"
    notes += _note(fit, bracket.in_pieces.any(axis=0), in_pieces)
    beaten = f"Another {name} does better than the fit, which needs more starts; its interval is too wide"
    notes += _note(fit, profile.beaten, beaten)
    return _ParameterInterval(ends, notes, critical.n_failed, critical.n_too_few)


def _note(fit: Fit, rows: Values, what: str, why: str = "") -> list[str]:
    """A sentence on the flagged rows, or none if there are none."""
    if not rows.any():
        return []
    which = f" for {count_of_samples(rows.sum(), fit.batch)}" if fit.batch.shape else ""
    return [f"{what}{which}{why}."]
