"""Standard errors and intervals for a user's function of the law. One that returns an array gets a pointwise band."""

import math
from collections.abc import Iterator

import numpy as np

from bbsjax.inference.fitting.constrained import finite_params, function_slopes, function_values
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.intervals.function_profile import FunctionProfile
from bbsjax.inference.intervals.inversion import Intervals, fit_for_method, inverted_test, warn_of_intervals
from bbsjax.inference.intervals.sides import LOWER, OUTWARD, UPPER, Confidence
from bbsjax.inference.intervals.walk import Walk
from bbsjax.models.functions import Functions, LawFunction, users_functions
from bbsjax.numerics.keys import Seed, Streams, row_streams
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values
from bbsjax.runtime.session import Estimand, current

_MOST_COPIED = 2_000_000  # values in a batch of copies


def in_copies(fit: Fit, count: int) -> Iterator[tuple[Fit, np.ndarray]]:
    """Copies of the fit for each of so many functions in turn, some at a time, with the function of each row."""
    size = sum(group.data.x.size for group in fit.batch.groups)
    step = max(1, _MOST_COPIED // max(size, 1))
    for start in range(0, count, step):
        numbers = np.arange(start, min(start + step, count))
        yield fit.repeated(len(numbers)), np.repeat(numbers, fit.batch.count)


def standard_errors(fit: Fit, functions: Functions, count: int) -> np.ndarray:
    """By the delta method, with the shape (functions, rows)."""
    slopes = function_slopes(functions, np.arange(count)[:, None], finite_params(fit)[:, None])
    names = fit.problem.spec.names
    is_used = (slopes != 0) & np.isin(names, fit.problem.free)[None, None]
    with np.errstate(all="ignore"):
        steps = np.where(is_used, slopes * fit.covariance.se.reshape(1, -1, len(names)), 0.0)
        size = np.abs(steps).max(axis=-1)  # by which they are divided, so that no square overflows
        steps /= np.where(size > 0, size, 1.0)[..., None]
        return size * np.sqrt(np.einsum("fri,rij,frj->fr", steps, np.nan_to_num(fit.correlation), steps))


def _checked(fit: Fit, f: LawFunction) -> tuple[Functions, tuple[int, ...]]:
    if not callable(f):
        raise ValueError(f"f must be a function of a law, as in lambda law: law.sf(100), not {f!r:.60}")
    if not fit.problem.free:
        raise ValueError("every parameter is fixed, so the function's value is known")
    functions, (shape,) = users_functions([f], fit.problem.model, fit.batch.design)
    return functions, shape


def _as_returned(values: np.ndarray, fit: Fit, shape: tuple[int, ...]) -> Values:
    """From the shape (functions, rows)."""
    return values.T.reshape(fit.batch.shape + shape)[()]


def function_standard_error(fit: Fit, f: LawFunction) -> Values:
    functions, shape = _checked(fit, f)
    se = standard_errors(fit, functions, math.prod(shape))
    if (se == 0).any():
        warn(Code.INTERVAL, "The gradient of f vanishes at the estimate, so the delta method gives an error of 0.")
    return _as_returned(se, fit, shape)


def function_interval(
    fit: Fit, f: LawFunction, confidence: Confidence, method: str, n_resamples: int, seed: Seed
) -> tuple[Values, Values]:
    """The interval for each of f's values, with one warning on any that need care."""
    fit = fit_for_method(fit, method, confidence, n_resamples)
    functions, shape = _checked(fit, f)
    count = math.prod(shape)
    estimate = function_values(functions, np.arange(count)[:, None], finite_params(fit)[:, None])
    if not fit.batch.shape and fit.reached and np.isnan(estimate).any():
        raise ValueError("f is NaN at the estimate, so it has no interval")
    if method == "wald":
        found, limits = _wald_intervals(fit, functions, estimate, confidence)
    else:
        found, limits = _inverted_tests(fit, functions, count, confidence, method, n_resamples, seed)
    warn_of_intervals({"f": found}, fit.batch, confidence, method)
    low, high = (_as_returned(end, fit, shape) for end in found.ends_within(limits, confidence))
    estimands = current().estimands
    if estimands is not None:
        estimands.append(Estimand(low, f, shape, fit.problem.model))
    return low, high


def _wald_intervals(
    fit: Fit, functions: Functions, estimate: np.ndarray, confidence: Confidence
) -> tuple[Intervals, np.ndarray]:
    """The estimate less and plus z standard errors, cut to the function's range, and that range."""
    ranges = []
    for copies, which in in_copies(fit, len(estimate)):
        walk = Walk(copies, functions, which)
        params = np.stack([finite_params(copies)] * 2, axis=1)
        ranges.append(walk.range_from(params, walk.values(params)))
    limits = np.concatenate(ranges, axis=1).reshape(2, *estimate.shape)
    se = standard_errors(fit, functions, len(estimate))
    se = np.where((se == 0) & (limits[LOWER] < limits[UPPER]), np.nan, se)  # as the gradient vanishes
    ends = np.array([estimate + outward * confidence.z * se for outward in OUTWARD])
    return Intervals.plain(ends.clip(*limits)), limits


def _inverted_tests(
    fit: Fit, functions: Functions, count: int, confidence: Confidence, method: str, n_resamples: int, seed: Seed
) -> tuple[Intervals, np.ndarray]:
    """The intervals, and for a one-sided bound the functions' ranges. Each value has the resamples of a lone one."""
    fit.batch.check_unchanged()
    words, numbers = row_streams(seed, fit.batch.shape)
    parts = []
    ranges = []
    laws = []
    for copies, which in in_copies(fit, count):
        profile = FunctionProfile(copies, functions, which)
        rows = np.resize(np.arange(fit.batch.count), len(which))
        part = inverted_test(profile, confidence, method, n_resamples, Streams(words[rows], numbers[rows]))
        parts.append(part)
        ranges.append(part.ends if confidence.side == "both" else profile.limits)
        laws.append(profile.laws)

    def joined(arrays: list[np.ndarray] | tuple[np.ndarray, ...]) -> np.ndarray:
        whole = np.concatenate(arrays, axis=-1)
        return whole.reshape(*whole.shape[:-1], count, fit.batch.count)

    *arrays, n_failed, n_too_few = zip(*parts, strict=True)
    ends, is_flat, is_uncalibrated, in_pieces, beaten = map(joined, arrays)
    if count > 1:
        ends = _in_order(ends, functions, joined(laws))
    return Intervals(ends, is_flat, is_uncalibrated, in_pieces, beaten, sum(n_failed), sum(n_too_few)), joined(ranges)


def _in_order(ends: np.ndarray, functions: Functions, laws: np.ndarray) -> np.ndarray:
    """A band's ends, widened so that they are monotone wherever the function is.

    Each value has its own critical values, whose noise could fold the band. So if the law at one value's end puts
    another value further out than both their ends, the other's end moves out as far as the first's.
    """
    outward = np.array(OUTWARD)[:, None, None]
    every = np.arange(ends.shape[1])[:, None]
    widened = outward * ends
    for own in range(len(every)):
        at_law = outward * function_values(functions, every, laws[:, :, own, None])
        is_beyond = (at_law >= at_law[:, own, None]) & (at_law > outward * ends)
        widened = np.where(is_beyond, np.maximum(widened, np.fmax(widened, outward * ends[:, own, None])), widened)
    return outward * widened
