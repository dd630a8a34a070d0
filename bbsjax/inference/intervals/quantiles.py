"""Intervals and one-sided bounds for quantiles, such as the 10% life: the choice of method, and the warnings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.inference.fitting.cautions import UNWATCHED, is_unwatched
from bbsjax.inference.fitting.constrained import finite_params, function_values
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import unbounded_quantiles
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.inference.intervals.critical_values import asymptotic_critical_values
from bbsjax.inference.intervals.function_profile import FunctionProfile
from bbsjax.inference.intervals.functions import in_copies, standard_errors
from bbsjax.inference.intervals.log_quantiles import QuantileEnds, Quantiles
from bbsjax.inference.intervals.quantile_bootstrap import FailedResamples, studentised_ends
from bbsjax.inference.intervals.sides import LOWER, OUTWARD, UPPER, Confidence
from bbsjax.models.functions import MOST_VALUES, quantile_functions
from bbsjax.numerics.bounds import Bounds
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

_METHODS = ("bootstrap", "worst-case", "profile", "wald")
# With fewer failures than this, among more survivors, the studentised error's law depends on the parameters so much
# that the bootstrap's lower bounds are too high. See bench/bounds.py.
_FEW_FAILURES = 30
_SMALL = 25  # below this n, the same holds for a model with two shape parameters. See bench/calibration.py.
_TRY_PROFILE = 'try method="profile"'


class QuantileBounds(NamedTuple):
    """The ends for several quantiles and confidences, and the method that gave them."""

    method: str
    shares: list[float]
    ends: QuantileEnds
    failed: FailedResamples
    support: Bounds

    def is_open(self, confidence: Confidence) -> Values:
        """For each quantile and row, whether an end that was asked for is an end of the support."""
        return np.isin(self.ends[confidence][confidence.ends], self.support).any(axis=0)


def has_few_failures(fit: Fit) -> np.ndarray:
    """For each row, whether it has too few failures among its survivors for a bootstrap's bound."""
    survivors = fit.batch.censored_counts()
    failures = np.ravel(fit.n) - survivors
    return failures < np.minimum(survivors, _FEW_FAILURES)


def is_small(fit: Fit) -> np.ndarray:
    """For each row, whether it is so small that its model needs the worst-case bootstrap."""
    return (np.ravel(fit.n) < _SMALL) & (len(fit.problem.shapes) == 2)


def quantile_interval(
    fit: Fit, p: float, terms: np.ndarray | None, confidence: Confidence, method: str, n_resamples: int, seed: Seed
) -> tuple[Values, Values]:
    """The interval for one quantile, with a warning that says why, if an end is missing, unbounded or doubtful.

    A regression's ``terms`` lie along a last axis, and its other axes follow the batch's in the result.
    """
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    if method != "wald":
        fit = fit.maximum
    own_shape = () if terms is None else terms.shape[:-1]
    wanted = _checked(fit, [p] * math.prod(own_shape), terms)
    bounds = bounds_by(method, fit, wanted, [confidence], n_resamples, seed)
    notes = _notes(fit, p, bounds, confidence)
    if notes:
        warn(Code.INTERVAL, " ".join(notes))
    low, high = bounds.ends[confidence]
    shape = fit.batch.shape + own_shape
    return low.T.reshape(shape)[()], high.T.reshape(shape)[()]


def best_bounds(
    fit: Fit,
    shares: Sequence[float],
    confidences: Sequence[Confidence],
    n_resamples: int,
    seed: Seed,
    terms: np.ndarray | None = None,
) -> QuantileBounds:
    """One sample's bounds by the bootstrap that suits its size, or by the profile if failures are few or that fails.

    A regression needs a row of terms for each share.
    """
    fit = fit.maximum
    wanted = _checked(fit, shares, terms)
    if not has_few_failures(fit).any():
        method = "worst-case" if is_small(fit).any() else "bootstrap"
        bounds = bounds_by(method, fit, wanted, confidences, n_resamples, seed)
        any_open = any(bounds.is_open(confidence).any() for confidence in confidences)
        any_missing = any(np.isnan(values).any() for values in bounds.ends.values())
        if not any_open and not any_missing:
            return bounds
    return bounds_by("profile", fit, wanted, confidences, n_resamples, seed)


def bounds_by(
    method: str, fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence], n_resamples: int, seed: Seed
) -> QuantileBounds:
    """The bounds by one method, with no checks and no warnings."""
    failed = FailedResamples.none(len(wanted.shares), fit.batch.count)
    if method == "profile":
        ends = profile_bounds(fit, wanted, confidences)
    elif method == "wald":
        ends = {confidence: _wald_ends(fit, wanted, confidence) for confidence in confidences}
    else:
        ends, failed = studentised_ends(fit, wanted, confidences, method, n_resamples, seed)
    return QuantileBounds(method, wanted.shares.tolist(), ends, failed, fit.problem.spec.support)


def profile_bounds(fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence]) -> QuantileEnds:
    """The least and greatest quantiles among the laws that LR does not reject. They are NaN for a row with no fit."""
    fit.batch.check_unchanged()
    functions = quantile_functions(fit.problem.model, *wanted)
    support = fit.problem.spec.support
    parts: dict[Confidence, list[np.ndarray]] = {confidence: [] for confidence in confidences}
    for copies, which in in_copies(fit, len(wanted.shares)):
        profile = FunctionProfile(copies, functions, which, support)
        for confidence, found in parts.items():
            critical = asymptotic_critical_values(confidence, copies.batch.count)
            ends = critical.at_ends(profile.exact_ends(critical.lr))
            found.append(_with_open_side(ends, support, confidence, profile.fitted))
    shape = (2, len(wanted.shares), fit.batch.count)
    bounds = {confidence: np.concatenate(found, axis=1).reshape(shape) for confidence, found in parts.items()}

    # The scan may not go far enough to see these.
    to_zero, to_infinity = unbounded_quantiles(fit, wanted.shares, wanted.terms)
    for ends in bounds.values():
        ends[LOWER, to_zero] = support.low
        ends[UPPER, to_infinity] = support.high
    return bounds


def _wald_ends(fit: Fit, wanted: Quantiles, confidence: Confidence) -> np.ndarray:
    """The estimate less and plus z standard errors, on the log scale, or for values in (0, 1) on the logit's."""
    functions = quantile_functions(fit.problem.model, *wanted)
    support = fit.problem.spec.support
    which = np.arange(len(wanted.shares))[:, None]
    estimate = function_values(functions, which, finite_params(fit)[:, None])
    with np.errstate(all="ignore"):
        se = standard_errors(fit, functions, len(which)) * support.slope(estimate)
        ends = np.array([support.moved(estimate, outward * confidence.z * se) for outward in OUTWARD])
    return _with_open_side(ends, support, confidence, ~np.isnan(se))


def _with_open_side(ends: np.ndarray, support: Bounds, confidence: Confidence, known: np.ndarray) -> np.ndarray:
    """The ends, with any that is not wanted at the end of the support."""
    unwanted = np.where(known, np.expand_dims(support, tuple(range(1, ends.ndim))), np.nan)
    return np.array([ends[end] if end in confidence.ends else unwanted[end] for end in (LOWER, UPPER)])


def _checked(fit: Fit, shares: Sequence[float], terms: np.ndarray | None) -> Quantiles:
    if not 0 < len(shares) <= MOST_VALUES:
        raise ValueError(f"intervals can be found for 1 to {MOST_VALUES} quantiles at once, not {len(shares):,}")
    shares = [as_probability(p, "p") for p in shares]
    if not fit.problem.free:
        raise ValueError("every parameter is fixed, so the quantile is known: use dist.ppf")
    if terms is None:
        terms = np.empty(0)
    return Quantiles(np.array(shares), np.reshape(terms, (len(shares), len(fit.problem.map.of_scale))))


def _notes(fit: Fit, p: float, bounds: QuantileBounds, confidence: Confidence) -> list[str]:
    """A sentence on each way in which some rows' intervals for the quantile p are missing, unbounded or doubtful."""
    notes = []

    def note(rows: Values, what: str, why: str) -> None:
        if rows.any():
            which = f" in {count_of_samples(rows.sum(), fit.batch)}" if fit.batch.shape else ""
            notes.append(f"{what}{which}, {why}.")

    ends = bounds.ends[confidence]
    failed = bounds.failed
    by_bootstrap = bounds.method not in ("profile", "wald")
    subject = f"The interval for the {p:g} quantile"

    missing = np.isnan(ends).any(axis=(0, 1))
    why_missing = "as it has no finite estimate"
    if bounds.method != "profile" and np.any(fit.reached):
        why_missing += f"; for the end that the data do set, {_TRY_PROFILE}"
    note(missing, f"There is no interval for the {p:g} quantile", why_missing)

    if count := failed.no_estimate.max(axis=0)[~missing].sum():
        notes.append(f"The {p:g} quantile had no finite estimate in {count:,} of the resamples; they count as extreme.")
    if count := failed.too_few[0, ~missing].sum():
        notes.append(f"{count:,} of the resamples had too few failures to be fitted; they count as extreme.")

    is_open = bounds.is_open(confidence).any(axis=0)
    some_failed = (failed.no_estimate + failed.too_few).any(axis=0)
    runs_out = f"{subject} runs to {bounds.support.low:g} or {bounds.support.high:g}"
    note(is_open & ~some_failed, runs_out, "as the likelihood is nearly flat that way")
    note(is_open & some_failed, runs_out, f"because of such resamples; {_TRY_PROFILE}")

    if by_bootstrap:
        finite = ~missing & ~is_open
        few = finite & has_few_failures(fit)
        note(few, f"There are under {_FEW_FAILURES} failures", f"so the lower bound may be too high; {_TRY_PROFILE}")
        if bounds.method == "bootstrap":
            small = finite & ~few & is_small(fit)
            note(small, f"There are under {_SMALL} values", 'so the interval may be too short; try method="worst-case"')

    if "entry" in fit.batch.parts:
        earliest = ends[confidence.ends].min(axis=(0, 1))
        unseen = is_unwatched(fit.batch, earliest) & fit.batch.having("entry") & ~missing
        note(unseen, f"{subject} reaches {UNWATCHED}", "and there it rests on the model alone")
    return notes
