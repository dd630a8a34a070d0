"""Intervals and one-sided bounds for quantiles, such as the 10% life."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bbsjax.inference.fitting.cautions import UNWATCHED, is_unwatched
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.intervals.region import Quantiles, profile_bounds
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.inference.intervals.studentised import Ends, studentised_ends
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

_METHODS = ("bootstrap", "worst-case", "profile")
# With fewer failures than this, among more survivors, the studentised error's law depends on the parameters so much
# that the bootstrap's lower bounds are too high. See bench/bounds.py.
_FEW_FAILURES = 30
_SMALL = 25  # below this n, the same holds for a model with two shape parameters. See bench/calibration.py.
_MOST_QUANTILES = 500


class QuantileBounds(NamedTuple):
    method: str
    shares: list[float]
    ends: Ends

    def is_open(self, confidence: Confidence) -> Values:
        """For each share and row, whether an end that was asked for is 0 or infinite."""
        return np.isin(self.ends[confidence][confidence.ends], (0, np.inf)).any(0)


def has_few_failures(fit: Fit) -> np.ndarray:
    survivors = fit.batch.censored_counts()
    return np.ravel(fit.n) - survivors < np.minimum(survivors, _FEW_FAILURES)


def is_small(fit: Fit) -> np.ndarray:
    return (np.ravel(fit.n) < _SMALL) & (len(fit.problem.shapes) == 2)


def quantile_interval(
    fit: Fit, p: float, terms: np.ndarray | None, confidence: Confidence, method: str, n_resamples: int, seed: Seed
) -> tuple[Values, Values]:
    """With a warning that says why, if an end is missing, unbounded or not to be trusted.

    A regression's ``terms`` lie along a last axis, and its other axes follow the batch's in the result.
    """
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    shape, own, notes = fit.batch.shape, () if terms is None else terms.shape[:-1], []
    shares = _checked(fit, [p] * math.prod(own), terms)
    if method == "profile":
        bounds, failed, too_few = _by_profile(fit, shares, [confidence]), *np.zeros((2, 1, fit.batch.count), int)
    else:
        found, (failed, too_few) = studentised_ends(fit, shares, [confidence], method, n_resamples, seed)
        bounds = QuantileBounds(method, shares.shares.tolist(), found)
    ends, is_open = bounds.ends[confidence], bounds.is_open(confidence).any(0)

    def note(rows: Values, what: str, why: str) -> None:
        if rows.any():
            notes.append(what + (f" in {rows.sum():,} of {rows.size:,} samples" if shape else "") + f", {why}.")

    missing, remedy = np.isnan(ends).any((0, 1)), 'try method="profile"'
    one_end = f"; for the end that the data do set, {remedy}" if method != "profile" and np.any(fit.reached) else ""
    note(missing, f"There is no interval for the {p:g} quantile", f"as it has no finite estimate{one_end}")
    if count := failed.max(0)[~missing].sum():
        notes.append(f"The {p:g} quantile had no finite estimate in {count:,} of the resamples; they count as extreme.")
    if count := too_few[0, ~missing].sum():
        notes.append(f"{count:,} of the resamples had too few failures to be fitted; they count as extreme.")
    runs_out, by_resamples = f"The interval for the {p:g} quantile runs to 0 or inf", (failed + too_few).any(0)
    note(is_open & ~by_resamples, runs_out, "as the likelihood is nearly flat that way")
    note(is_open & by_resamples, runs_out, f"because of such resamples; {remedy}")
    if method != "profile":
        few = has_few_failures(fit) & ~missing & ~is_open
        note(few, f"There are under {_FEW_FAILURES} failures", f"so the lower bound may be too high; {remedy}")
        small = is_small(fit) & ~missing & ~is_open & ~few & (method == "bootstrap")
        note(small, f"There are under {_SMALL} values", 'so the interval may be too short; try method="worst-case"')
    if "entry" in fit.batch.parts:
        unseen = is_unwatched(fit.batch, ends[confidence.ends].min((0, 1))) & fit.batch.having("entry") & ~missing
        note(
            unseen, f"The interval for the {p:g} quantile reaches {UNWATCHED}", "and there it rests on the model alone"
        )
    if notes:
        warn(Code.INTERVAL, " ".join(notes))
    return ends[0].T.reshape(shape + own)[()], ends[1].T.reshape(shape + own)[()]


def best_bounds(
    fit: Fit,
    shares: Sequence[float],
    confidences: Sequence[Confidence],
    n_resamples: int,
    seed: Seed,
    terms: Any = None,
) -> QuantileBounds:
    """For one sample: by the bootstrap that suits its size, or by the profile if failures are few or it sets no limit.

    A regression needs a row of terms for each share.
    """
    wanted = _checked(fit, shares, terms)
    if not has_few_failures(fit).any():
        method = "worst-case" if is_small(fit).any() else "bootstrap"
        ends, _ = studentised_ends(fit, wanted, confidences, method, n_resamples, seed)
        bounds = QuantileBounds(method, wanted.shares.tolist(), ends)
        if not any(bounds.is_open(c).any() or np.isnan(bounds.ends[c]).any() for c in confidences):
            return bounds
    return _by_profile(fit, wanted, confidences)


def _checked(fit: Fit, shares: Sequence[float], terms: np.ndarray | None) -> Quantiles:
    if not 0 < len(shares) <= _MOST_QUANTILES:
        raise ValueError(f"intervals can be found for 1 to {_MOST_QUANTILES} quantiles at once, not {len(shares):,}")
    shares = [as_probability(p, "p") for p in shares]
    if not fit.problem.free:
        raise ValueError("every parameter is fixed, so the quantile is known: use dist.ppf")
    return Quantiles(
        np.array(shares), np.reshape(() if terms is None else terms, (len(shares), len(fit.problem.terms)))
    )


def _by_profile(fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence]) -> QuantileBounds:
    return QuantileBounds("profile", wanted.shares.tolist(), profile_bounds(fit, wanted, confidences))
