"""Intervals and one-sided bounds for the parameters."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.inference.bootstrap import order_statistic, rank_for, replicates
from bbsjax.inference.fitting.likelihood_ratio import likelihood_ratio, restarted
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.intervals.profile import Profile
from bbsjax.inference.intervals.sides import ENDS, Confidence
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Status

_METHODS = ("bootstrap", "profile", "wald")
_PILOT = 99  # resamples
_LEAST_LR = 1e-6  # a critical value below this would be lost in the fits' rounding error


class _Critical(NamedTuple):
    """Each of shape (2, rows), for the lower and the upper end."""

    root: np.ndarray  # of LR; NaN if the end is not wanted, and below 0 if it lies on the other side of the estimate
    failed: np.ndarray  # how many resamples gave no statistic
    too_few: np.ndarray  # and how many of those had too few failures to be fitted

    @property
    def sides(self) -> np.ndarray:
        """The side of the estimate on which each end lies."""
        return np.array([[0], [1]]) ^ (self.root < 0)

    @property
    def lr(self) -> np.ndarray:
        """The critical value of LR on each side."""
        root = np.where(self.root[::-1] < 0, self.root[::-1], np.where(self.root < 0, np.nan, self.root))
        return np.maximum(root**2, _LEAST_LR)

    def at_ends(self, on_sides: np.ndarray) -> np.ndarray:
        return np.take_along_axis(on_sides, self.sides, axis=0)


def confint(
    fit: Fit, confidence: Confidence, method: str, n_resamples: int, seed: Seed, names: Sequence[str] | None = None
) -> dict[str, tuple[Values, Values]]:
    """For these parameters, or for all that are free."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    names = fit.problem.free if names is None else [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in fit.problem.free]:
        raise ValueError(f"{unknown[0]!r} is not a free parameter; those are {', '.join(fit.problem.free)}")
    level, shape, wanted = confidence.level, fit.batch.shape, np.isin([[0], [1]], confidence.ends)
    z = np.where(wanted, NormalDist().inv_cdf(confidence.of_each_end), np.full((2, fit.batch.count), np.nan))
    rank = rank_for(level, n_resamples) if method == "bootstrap" else 0
    intervals, notes, failed, too_few = {}, [], 0, 0

    def note(rows: Values, what: str, why: str = "") -> None:
        if count := rows.sum():
            notes.append(what + (f" for {count:,} of {fit.batch.count:,} samples" if shape else "") + f"{why}.")

    for name in names:
        bounds = fit.problem.spec.bounds[name]
        if method == "wald":
            limits = _wald(fit, name, z)
        else:
            fit.batch.check_unchanged()
            profile, critical = Profile(fit, name), _Critical(z, *np.zeros((2, *z.shape), int))
            if method == "bootstrap":
                pilot = min(n_resamples, _PILOT)
                for order, count in ((min(math.ceil(level * (pilot + 1)), pilot), pilot), (rank, n_resamples)):
                    critical = _calibrate(profile, confidence, critical, order, count, seed)
                failed, too_few = failed + critical.failed.sum(), too_few + critical.too_few.sum()
            limits, ends = profile.solve(critical.lr)
            limits, unbounded = critical.at_ends(limits), critical.at_ends(ends.unbounded)
            for end in confidence.ends:
                by_resamples = np.isinf(critical.root[end])
                for rows, what, why in (
                    (~by_resamples, "The data set", "the likelihood is nearly flat that way"),
                    (by_resamples, "The bootstrap sets", 'too many resamples gave no statistic (try method="profile")'),
                ):
                    if (rows := rows & unbounded[end]).any():
                        reach = f"so its interval runs to {limits[end, rows][0]:g}"
                        note(rows, f"{what} no {ENDS[end]} limit on {name}, {reach}", f": {why}")
            in_pieces = f"The interval for {name} spans separate ranges, and values between them are rejected"
            note(ends.in_pieces.any(0), in_pieces)
            beaten = f"Another {name} does better than the fit, which needs more starts; its interval is too wide"
            note(profile.beaten, beaten)
        missing = (np.isnan(limits) & wanted).any(0)
        note(missing, f"There is no {method} interval for {name}, as a fit or its standard error failed")
        limits = np.where(wanted | missing, limits, np.array([[bounds.low], [bounds.high]]))
        intervals[name] = limits[0].reshape(shape)[()], limits[1].reshape(shape)[()]
    if failed:
        few = f"; {too_few:,} of them had too few failures to be fitted" if too_few else ""
        notes.append(f"{failed:,} resamples gave no statistic, and were counted as extreme{few}.")
    if notes:
        warn(Code.INTERVAL, " ".join(notes))
    return intervals


def _wald(fit: Fit, name: str, z: np.ndarray) -> np.ndarray:
    estimate, bounds = np.ravel(fit.params[name]), fit.problem.spec.bounds[name]
    with np.errstate(all="ignore"):
        return bounds.moved(estimate, np.array([[-1], [1]]) * z * np.ravel(fit.se[name]) * bounds.slope(estimate))


def _calibrate(
    profile: Profile, confidence: Confidence, rough: _Critical, rank: int, n_resamples: int, seed: Seed
) -> _Critical:
    """A critical value for each wanted end, from resamples of the restricted fit at the end that a rough one gives.

    The law of LR changes with gamma, whose estimate is biased, so resamples from the estimate itself would not do.
    An interval inverts the test by LR. A bound inverts the one-sided test by its signed root, as that root's two
    tails are far from equal in small samples. Resamples that fail count as extreme.
    """
    fit, name, distance = profile.fit, profile.name, profile.rough_distance(profile.bracket(rough.lr))
    critical = _Critical(np.full(distance.shape, np.nan), *np.zeros((2, *distance.shape), int))
    held = [fit.problem.holding({name: values}) for values in rough.at_ends(profile.value(distance))[confidence.ends]]
    for end, there in zip(confidence.ends, fit_each(fit.batch, held), strict=True):

        def roots(slab: Slab, end: int = end, values: np.ndarray = there.problem.fixed[name]) -> list[Values]:
            full, restricted = fit_each(slab.batch, [fit.problem, fit.problem.holding({name: values[slab.rows]})])
            full, xp = restarted(full, restricted), namespace(full.solution.status)
            sign = 1 if confidence.side == "both" else (1 - 2 * end) * xp.sign(full.params[name] - values[slab.rows])
            return [sign * xp.sqrt(likelihood_ratio(full, restricted)), full.solution.status == Status.INVALID]

        for rows, (values, invalid) in replicates(there, roots, n_resamples, seed, Purpose.INTERVALS, profile.fitted):
            critical.root[end, rows] = order_statistic(values, rank)
            critical.failed[end, rows], critical.too_few[end, rows] = np.isnan(values).sum(1), invalid.sum(1)
    return critical
