"""A fit's bias, and the Bartlett factor at a restricted fit."""

from typing import Any

import jax
import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.data.batch import Batch
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.corrections.expanded import REMEDY, Expanded, first_order_bias, first_order_factor, irregularity
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem

METHODS = ("bootstrap", "cox-snell")
_LARGEST_FACTOR = 2.0  # beyond this, or its inverse, the term of order 1/n is no small correction


def _objection(batch: Batch, problem: Problem, method: str) -> str | None:
    if not batch.complete:
        return f'method="{method}" is only for complete data: not censored, truncated or with covariates; {REMEDY}'
    return irregularity(problem.model, problem.free, problem.fixed)


def objection_to_lawley(batch: Batch, problem: Problem) -> str | None:
    if (reason := _objection(batch, problem, "lawley")) or problem.penalty.kind == "none":
        return reason
    return 'method="lawley" has no term for a penalty; use method="bootstrap" or "bartlett", or penalty="none"'


def _law(fit: Fit) -> Distribution:
    """With NaN parameters wherever the fit is no success."""
    return jax.tree.map(lambda values: np.where(fit.success, values, np.nan), fit.law(Limit.NONE))


def _values(found: Expanded, fit: Fit) -> Any:
    """As with a bad sample, a failure is an error for one fit and a warning for a batch."""
    if found.failed and not fit.batch.shape:
        raise ValueError(found.fault)
    if found.failed:
        warn(Code.CORRECTION, f"No correction for {_samples(found.failed, fit)}. In the first, {found.fault}.")
    return found.values


def _samples(count: Values, fit: Fit) -> str:
    return f"{count:,} of {fit.batch.count:,} samples" if fit.batch.shape else "the sample"


def _doubt(large: Values, what: str, fit: Fit) -> None:
    if count := np.count_nonzero(large):
        warn(Code.CORRECTION, f"For {_samples(count, fit)}, {what}, so n is too small for the expansion; {REMEDY}.")


def lawley_factor(restricted: Fit, free: tuple[str, ...], tested: tuple[str, ...]) -> np.ndarray:
    """Flat, and NaN where there is none or it is not positive."""
    found = first_order_factor(_law(restricted), free, tested, np.where(restricted.success, restricted.n, np.nan))
    factor = np.ravel(_values(found, restricted))
    large = (factor > _LARGEST_FACTOR) | (factor < 1 / _LARGEST_FACTOR)
    _doubt(large, "the Bartlett factor is above 2 or below 1/2", restricted)
    return np.where(factor > 0, factor, np.nan)


def bias_of(fit: Fit, method: str, n_resamples: int, seed: Seed) -> dict[str, Values]:
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, not {method!r}")
    if method == "cox-snell" and (reason := _objection(fit.batch, fit.problem, method)):
        raise ValueError(reason)
    if count := np.count_nonzero(~np.asarray(fit.success)):
        warn(Code.CORRECTION, f'No bias for {_samples(count, fit)}, whose status is not "ok".')
    if not fit.problem.free:
        return {name: np.where(fit.success, 0.0, np.nan)[()] for name in fit.params}
    return _by_bootstrap(fit, check_resamples(n_resamples), seed) if method == "bootstrap" else _by_expansion(fit)


def _by_expansion(fit: Fit) -> dict[str, Values]:
    found = first_order_bias(_law(fit), fit.problem.free, np.where(fit.success, fit.n, np.nan), fit.problem.penalty)
    bias = _values(found, fit)
    large = np.any([np.abs(bias[name]) > fit.se[name] for name in fit.problem.free], axis=0)
    _doubt(large, "a bias exceeds its standard error", fit)
    return bias


def _by_bootstrap(fit: Fit, n_resamples: int, seed: Seed) -> dict[str, Values]:
    def estimates(slab: Slab) -> list[Values]:
        (again,) = fit_each(slab.batch, [fit.problem])
        return [namespace(values).where(again.success, values, np.nan) for values in again.params.values()]

    params = np.array([np.ravel(values) for values in fit.params.values()])
    bias, lost = np.full(params.shape, np.nan), 0
    for rows, values in replicates(fit, estimates, n_resamples, seed, Purpose.BIAS, np.ravel(fit.success)):
        kept = np.count_nonzero(~np.isnan(values[0]), axis=1)
        lost += np.sum(n_resamples - kept)
        bias[:, rows] = np.nansum(values - params[:, rows, None], axis=2) / np.where(kept, kept, np.nan)
    if lost:
        warn(
            Code.CORRECTION,
            f"{lost:,} of {n_resamples * np.count_nonzero(fit.success):,} resamples have no finite maximum, or none "
            "was found. They are left out, so this is the bias of the finite estimates alone.",
        )
    return {name: row.reshape(fit.batch.shape)[()] for name, row in zip(fit.params, bias, strict=True)}
