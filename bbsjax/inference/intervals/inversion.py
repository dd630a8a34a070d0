"""An interval as the span of the values that the LR test does not reject, and what the user is told of it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.inference.bootstrap import rank_for
from bbsjax.inference.corrections.regularity import objection_to_adjustment
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.inference.intervals.critical_values import (
    asymptotic_critical_values,
    bootstrap_critical_values,
    skovgaard_critical_values,
)
from bbsjax.inference.intervals.crossings import Profile
from bbsjax.inference.intervals.sides import END_NAMES, LOWER, UPPER, Confidence
from bbsjax.numerics.keys import Seed, Streams
from bbsjax.runtime.notes import Code, warn

_METHODS = ("bootstrap", "profile", "wald", "skovgaard")


class Intervals(NamedTuple):
    """One quantity's intervals. Each field has the shape (2, ..., rows), and an unwanted end holds nothing of use."""

    ends: np.ndarray
    is_flat: np.ndarray  # the data set no limit on that side
    is_uncalibrated: np.ndarray  # the bootstrap sets none
    in_pieces: np.ndarray
    beaten: np.ndarray  # some value does better than the fit
    n_failed: int = 0  # as in ``CriticalValues``
    n_too_few: int = 0

    @classmethod
    def plain(cls, ends: np.ndarray) -> "Intervals":
        no = np.zeros(ends.shape, bool)
        return cls(ends, no, no, no, no)

    def is_missing(self, confidence: Confidence) -> np.ndarray:
        return np.isnan(self.ends[confidence.ends]).any(axis=0)

    def ends_within(self, limits: np.ndarray, confidence: Confidence) -> np.ndarray:
        """The ends, with one that is not wanted at the limit of the quantity's range."""
        unwanted = np.where(self.is_missing(confidence), np.nan, limits)
        return np.array([self.ends[end] if end in confidence.ends else unwanted[end] for end in (LOWER, UPPER)])


def fit_for_method(fit: Fit, method: str, confidence: Confidence, n_resamples: int) -> Fit:
    """The fit on which the method rests. What the method cannot do is refused before any work is done."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    if method == "bootstrap":
        rank_for(confidence.level, n_resamples)
    if method == "skovgaard" and (reason := objection_to_adjustment(fit.batch, fit.problem, method)):
        raise ValueError(reason)
    return fit if method == "wald" else fit.maximum


def inverted_test(
    profile: Profile, confidence: Confidence, method: str, n_resamples: int, seed: Seed | Streams
) -> Intervals:
    """By a bootstrap's critical values, Skovgaard's or asymptotic ones."""
    if method == "bootstrap":
        critical = bootstrap_critical_values(profile, confidence, n_resamples, seed)
    elif method == "skovgaard":
        critical = skovgaard_critical_values(profile, confidence)
    else:
        critical = asymptotic_critical_values(confidence, profile.fit.batch.count)
    ends = critical.at_ends(profile.exact_ends(critical.lr))
    bracket = profile.bracket(critical.lr)
    unbounded = critical.at_ends(bracket.unbounded) | np.isinf(ends)
    by_resamples = np.isinf(critical.root)
    return Intervals(
        ends=ends,
        is_flat=unbounded & ~by_resamples,
        is_uncalibrated=unbounded & by_resamples,
        in_pieces=bracket.in_pieces,
        beaten=np.broadcast_to(profile.beaten, ends.shape),
        n_failed=critical.n_failed,
        n_too_few=critical.n_too_few,
    )


def warn_of_intervals(by_name: Mapping[str, Intervals], batch: Batch, confidence: Confidence, method: str) -> None:
    """Give one warning on all that need care."""
    notes = []

    def note(flags: np.ndarray, what: str, why: str = "") -> None:
        rows = flags.any(axis=tuple(range(flags.ndim - 1)))
        if rows.any():
            which = f" for {count_of_samples(rows.sum(), batch)}" if batch.shape else ""
            notes.append(f"{what}{which}{why}.")

    for name, found in by_name.items():
        causes = (
            (found.is_flat, "The data set", "the likelihood is nearly flat that way"),
            (
                found.is_uncalibrated,
                "The bootstrap sets",
                'too many resamples gave no statistic (try method="profile")',
            ),
        )
        for end in confidence.ends:
            for flags, subject, why in causes:
                if flags[end].any():
                    limit = found.ends[end][flags[end]][0]
                    what = f"{subject} no {END_NAMES[end]} limit on {name}, so its interval runs to {limit:g}"
                    note(flags[end], what, f": {why}")
        note(found.in_pieces, f"The interval for {name} spans separate ranges, and values between them are rejected")
        note(
            found.beaten, f"Another {name} does better than the fit, which needs more starts; its interval is too wide"
        )
        missing = f"There is no {method} interval for {name}, as a fit or its standard error failed"
        note(found.is_missing(confidence), missing)

    n_failed = sum(found.n_failed for found in by_name.values())
    n_too_few = sum(found.n_too_few for found in by_name.values())
    if n_failed:
        few = f"; {n_too_few:,} of them had too few failures to be fitted" if n_too_few else ""
        notes.append(f"{n_failed:,} resamples gave no statistic, and were counted as extreme{few}.")
    warn(Code.INTERVAL, " ".join(notes))
