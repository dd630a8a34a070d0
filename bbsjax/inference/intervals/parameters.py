"""Intervals for the parameters."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.inference.bootstrap import order_statistic, rank_for, replicates
from bbsjax.inference.fitted import Fit, fit_each, likelihood_ratio, restarted
from bbsjax.inference.intervals.profile import Profile
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Purpose
from bbsjax.runtime.precision import Values
from bbsjax.runtime.session import warn

_METHODS = ("bootstrap", "profile", "wald")
_PILOT = 99  # resamples


def confint(fit: Fit, level: float, method: str, n_resamples: int, seed: Any) -> dict[str, tuple[Values, Values]]:
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    level = as_probability(level, "level")
    z, shape = NormalDist().inv_cdf((1 + level) / 2), fit.batch.shape
    rank = rank_for(level, n_resamples) if method == "bootstrap" else 0
    intervals, notes, failed = {}, [], 0

    def note(rows: np.ndarray, what: str) -> None:
        if count := rows.any(0).sum():
            notes.append(what + (f" for {count:,} of {fit.batch.count:,} samples." if shape else "."))

    for name in fit.problem.free:
        if method == "wald":
            limits = _wald(fit, name, z)
        else:
            fit.batch.check_unchanged()
            profile, critical = Profile(fit, name), np.full((2, 1), z * z)
            if method == "bootstrap":
                pilot = min(n_resamples, _PILOT)
                critical, _ = _calibrate(profile, critical, min(math.ceil(level * (pilot + 1)), pilot), pilot, seed)
                critical, failures = _calibrate(profile, critical, rank, n_resamples, seed)
                failed += failures
            limits, ends = profile.solve(critical)
            for side, unbounded, end in zip(("lower", "upper"), ends.unbounded, limits, strict=True):
                if unbounded.any():
                    reach = f"so its interval runs to {end[unbounded][0]:g}"
                    note(unbounded[None], f"The data set no {side} limit on {name}, {reach}")
            note(ends.in_pieces, f"The interval for {name} spans separate ranges, and values between them are rejected")
            beaten = f"Another {name} does better than the fit, which needs more starts; its interval is too wide"
            note(profile.beaten[None], beaten)
        note(np.isnan(limits), f"There is no {method} interval for {name}, as a fit or its standard error failed")
        intervals[name] = limits[0].reshape(shape)[()], limits[1].reshape(shape)[()]
    if failed:
        notes.append(f"{failed:,} resamples gave no statistic, and were counted as extreme.")
    if notes:
        warn(" ".join(notes), stacklevel=3)
    return intervals


def _wald(fit: Fit, name: str, z: float) -> np.ndarray:
    estimate, bounds = np.ravel(fit.params[name]), fit.problem.spec.bounds[name]
    with np.errstate(all="ignore"):
        return bounds.moved(estimate, np.array([[-z], [z]]) * np.ravel(fit.se[name]) * bounds.slope(estimate))


def _calibrate(profile: Profile, rough: np.ndarray, rank: int, n_resamples: int, seed: Any) -> tuple[np.ndarray, int]:
    """A critical value for each end, from resamples of the restricted fit at the end that a rough one gives.

    The law of LR changes with gamma, whose estimate is biased, so resamples from the estimate itself would not do.
    Resamples that fail count as extreme, and their number is returned.
    """
    fit, ends = profile.fit, profile.bracket(rough)
    distance = np.nan_to_num(np.where(ends.unbounded, 4 * profile.se, ends.crossing()))
    critical, failed = np.full(distance.shape, np.nan), 0
    at_ends = [fit.problem.holding({profile.name: values}) for values in profile.value(distance)]
    for side, end in enumerate(fit_each(fit.batch, at_ends)):

        def lr(slab: Slab, values: np.ndarray = end.problem.fixed[profile.name]) -> list[np.ndarray]:
            problems = fit.problem, fit.problem.holding({profile.name: values[slab.rows]})
            full, restricted = fit_each(slab.batch, problems)
            return [likelihood_ratio(restarted(full, restricted), restricted)]

        for rows, (values,) in replicates(end, lr, n_resamples, seed, Purpose.INTERVALS, profile.fitted):
            critical[side, rows] = order_statistic(values, rank)
            failed += np.isnan(values).sum()
    return critical, failed
