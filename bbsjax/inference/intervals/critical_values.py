"""The critical values of LR at the two ends of an interval, and their calibration by a bootstrap or by r*."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.inference.bootstrap import order_statistic, rank_for, replicates
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.hypothesis_tests.skovgaard import check_regular, root_adjustment
from bbsjax.inference.intervals.crossings import Profile
from bbsjax.inference.intervals.sides import LOWER, OUTWARD, UPPER, Confidence
from bbsjax.numerics.keys import Purpose, Seed, Streams
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Status

_MOST_ADJUSTMENTS = 30
_SETTLED = 1e-5
_PILOT_RESAMPLES = 99
_NEAR_CRITICAL = 0.8  # a root of LR under this share of the rough critical value is taken not to be the critical one
LEAST_LR = 1e-6  # a critical value below this would be lost in the fits' rounding error


class CriticalValues(NamedTuple):
    """The critical values at each row's lower and upper end."""

    # Of LR, with shape (2, rows). NaN if the end is not wanted, and below 0 if it is on the estimate's other side.
    root: np.ndarray
    n_failed: int = 0  # how many resamples gave no statistic
    n_too_few: int = 0  # and how many of those had too few failures to be fitted

    @property
    def lr(self) -> np.ndarray:
        """The critical value of LR below the estimate and above it."""
        own = np.where(self.root < 0, np.nan, self.root)
        opposite = self.root[::-1]
        root = np.where(opposite < 0, opposite, own)
        return np.maximum(root**2, LEAST_LR)

    def at_ends(self, on_sides: np.ndarray) -> np.ndarray:
        """From values below the estimate and above it, take each end's own."""
        sides = np.where(self.root < 0, [[UPPER], [LOWER]], [[LOWER], [UPPER]])
        return np.take_along_axis(on_sides, sides, axis=0)


def asymptotic_critical_values(confidence: Confidence, count: int) -> CriticalValues:
    """The critical values by the normal law of LR's signed root, for this many rows."""
    root = np.full((2, count), np.nan)
    root[confidence.ends] = confidence.z
    return CriticalValues(root)


def skovgaard_critical_values(profile: Profile, confidence: Confidence) -> CriticalValues:
    """The roots of LR at which Skovgaard's r* is normal's critical value, by iteration, as r* - r changes slowly."""
    check_regular(profile.fit)
    critical = asymptotic_critical_values(confidence, profile.fit.batch.count)
    for _ in range(_MOST_ADJUSTMENTS):
        ends = critical.at_ends(profile.exact_ends(critical.lr))
        is_open = critical.at_ends(profile.bracket(critical.lr).unbounded) | np.isinf(ends)
        inside = np.where(np.isfinite(ends) & ~is_open, ends, profile.rough_ends(1.0))
        restricted = profile.restricted_fits([inside[end] for end in confidence.ends])
        root = critical.root.copy()
        for end, fit in zip(confidence.ends, restricted, strict=True):
            adjustment = root_adjustment(NestedFits.of(profile.fit, profile.null_at(inside[end]), fit))
            root[end] = np.where(
                is_open[end] | np.isnan(root[end]), root[end], confidence.z + OUTWARD[end] * adjustment
            )
        has_settled = ~(np.abs(root - critical.root) > _SETTLED)
        critical = CriticalValues(root)
        if has_settled.all():
            break
    return CriticalValues(np.where(has_settled, critical.root, np.nan))


def bootstrap_critical_values(
    profile: Profile, confidence: Confidence, n_resamples: int, seed: Seed | Streams
) -> CriticalValues:
    """The critical values from resamples that are drawn at each end, once a small pilot run has located it.

    The law of LR changes with gamma, whose estimate is biased, so resamples from the estimate itself would not do.
    """
    n_pilot = min(n_resamples, _PILOT_RESAMPLES)
    pilot_rank = min(math.ceil(confidence.level * (n_pilot + 1)), n_pilot)
    asymptotic = asymptotic_critical_values(confidence, profile.fit.batch.count)
    pilot = _calibrated(profile, confidence, asymptotic, pilot_rank, n_pilot, seed)
    return _calibrated(profile, confidence, pilot, rank_for(confidence.level, n_resamples), n_resamples, seed)


def _calibrated(
    profile: Profile, confidence: Confidence, rough: CriticalValues, rank: int, n_resamples: int, seed: Seed | Streams
) -> CriticalValues:
    """A critical value for each wanted end, from resamples of the restricted fit at the end that a rough one gives.

    An interval inverts the test by LR. A bound inverts the one-sided test by its signed root, as that root's two
    tails are far from equal in small samples. Resamples that fail count as extreme.
    """
    fit = profile.fit
    ends = rough.at_ends(profile.rough_ends(rough.lr))

    def roots_at(end: int, slab: Slab) -> list[Values]:
        """Each resample's root of LR for the value at this end, and whether it could not be fitted."""
        matters_above = (_NEAR_CRITICAL * np.nan_to_num(rough.root[end, slab.rows], posinf=0).clip(0)) ** 2
        fits = NestedFits(slab.batch, fit.problem, profile.null_at(ends[end], slab.rows), matters_above)
        # For a bound, only an estimate that lies inward of the end speaks against it.
        roots = np.sqrt(fits.lr()) if confidence.side == "both" else -OUTWARD[end] * fits.signed_root()
        return [roots, fits.full.solution.status == Status.INVALID]

    sources = profile.restricted_fits([ends[end] for end in confidence.ends])
    root = np.full(ends.shape, np.nan)
    n_failed = 0
    n_too_few = 0
    for end, source in zip(confidence.ends, sources, strict=True):
        drawn = replicates(source, partial(roots_at, end), n_resamples, seed, Purpose.INTERVALS, profile.fitted)
        for rows, (roots, invalid) in drawn:
            root[end, rows] = order_statistic(roots, rank)
            n_failed += int(np.isnan(roots).sum())
            n_too_few += int(invalid.sum())
    return CriticalValues(root, n_failed, n_too_few)
