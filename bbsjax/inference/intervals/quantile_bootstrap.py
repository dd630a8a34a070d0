"""Bounds for quantiles from the studentised error of their logs, whose critical values come from a bootstrap."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.inference.bootstrap import bootstrap_plan, order_statistic, rank_for, replicates
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import unbounded_quantiles
from bbsjax.inference.intervals.late_entry import widen_for_other_shapes
from bbsjax.inference.intervals.log_quantiles import QuantileEnds, Quantiles, log_quantiles
from bbsjax.inference.intervals.sides import OUTWARD, Confidence
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Status


class _Errors(NamedTuple):
    """The studentised errors in the resamples of some rows."""

    rows: np.ndarray
    values: np.ndarray  # of shape (levels, quantiles, rows, resamples)
    invalid: np.ndarray  # which resamples could not be fitted, with shape (levels, 1, rows, resamples)


class FailedResamples(NamedTuple):
    """For each quantile and row, how many resamples gave no studentised error."""

    no_estimate: np.ndarray  # because the quantile had no finite estimate
    too_few: np.ndarray  # because they had too few failures to be fitted

    @classmethod
    def none(cls, n_quantiles: int, n_rows: int) -> "FailedResamples":
        return cls(np.zeros((n_quantiles, n_rows), int), np.zeros((n_quantiles, n_rows), int))

    def record(self, errors: _Errors) -> None:
        self.no_estimate[:, errors.rows] += (np.isnan(errors.values) & ~errors.invalid).sum(axis=(0, 3))
        self.too_few[:, errors.rows] += errors.invalid.sum(axis=(0, 3))


def studentised_ends(
    fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence], method: str, n_resamples: int, seed: Seed
) -> tuple[QuantileEnds, FailedResamples]:
    """The ends for every quantile and confidence, from one set of resamples."""
    ranks = {confidence: rank_for(confidence.of_each_end, n_resamples) for confidence in confidences}
    estimate, se = log_quantiles(fit, wanted)
    estimate = np.where(unbounded_quantiles(fit, wanted.shares, wanted.terms).any(axis=0), np.nan, estimate)
    failed = FailedResamples.none(*estimate.shape)
    # Each critical value is the largest from any source, and is -inf until one has given it.
    critical = {confidence: np.full((2, *estimate.shape), -np.inf) for confidence in confidences}
    with np.errstate(all="ignore"):
        plan = bootstrap_plan(fit, method, level=max(confidence.level for confidence in confidences))
        for source in plan.sources:
            truth = estimate if source is fit else log_quantiles(source, wanted).estimate
            for errors in _studentised_errors(source, truth, plan.refit, wanted, n_resamples, seed):
                failed.record(errors)
                for confidence, rank in ranks.items():
                    for end in confidence.ends:
                        so_far = critical[confidence][end]
                        so_far[:, errors.rows] = np.maximum(so_far[:, errors.rows], _critical_values(errors, end, rank))

        ends = {}
        for confidence, values in critical.items():
            below, above = np.where(values == -np.inf, np.inf, values)
            ends[confidence] = fit.problem.spec.support.from_line(
                np.array([estimate - se * below, estimate + se * above])
            )
        if "entry" in fit.batch.parts:
            widen_for_other_shapes(fit, wanted, ends)
    return ends, failed


def _studentised_errors(
    source: Fit, truth: np.ndarray, refit: Callable[[Slab], list[Fit]], wanted: Quantiles, n_resamples: int, seed: Seed
) -> Iterator[_Errors]:
    """(estimate - truth) / se in the resamples of a fit whose log quantiles are ``truth``, a few rows at a time."""

    def at_each_level(slab: Slab) -> list[Values]:
        """For each level, the error of each quantile, and then whether the resample could not be fitted."""
        columns: list[Values] = []
        drawn_from = truth[:, slab.rows]
        for refitted in refit(slab):
            estimate, se = log_quantiles(refitted, wanted)
            columns.extend((estimate - drawn_from) / se)
            columns.append(refitted.solution.status == Status.INVALID)
            drawn_from = estimate
        return columns

    for rows, values in replicates(source, at_each_level, n_resamples, seed, Purpose.INTERVALS):
        by_level = values.reshape(-1, len(truth) + 1, *values.shape[1:])
        yield _Errors(rows, values=by_level[:, :-1], invalid=by_level[:, -1:] == 1)


def _critical_values(errors: _Errors, end: int, rank: int) -> np.ndarray:
    """How many standard errors out this end lies, with shape (quantiles, rows)."""
    n_levels, n_quantiles, n_rows, n_resamples = errors.values.shape
    # An estimate that is too high calls for a lower end that is far out, and the reverse.
    by_level = -OUTWARD[end] * errors.values.reshape(n_levels, -1, n_resamples)
    critical = order_statistic(by_level[0], rank)
    if n_levels == 2:
        # The rank at which the second level meets the first's critical value is the one that holds the confidence.
        corrected_rank = 1 + np.sum(~(by_level[1] >= critical[:, None]), axis=1)
        critical = order_statistic(by_level[0], np.minimum(corrected_rank, n_resamples))
    return critical.reshape(n_quantiles, n_rows)
