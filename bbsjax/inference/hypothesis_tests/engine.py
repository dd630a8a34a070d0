"""Any set of tests of one null hypothesis, sharing their fits and resamples."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.data.arguments import SampleData
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.corrections.at_fit import lawley_factor, objection_to_lawley
from bbsjax.inference.fitting.cautions import kinks_warning
from bbsjax.inference.fitting.likelihood_ratio import twice_the_gap
from bbsjax.inference.fitting.options import fixed_values, set_up
from bbsjax.inference.hypothesis_tests.pvalues import Tally, warn_of_gaps
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, result_of_test
from bbsjax.inference.hypothesis_tests.statistics import CORRECTIONS, STATISTICS, Fits
from bbsjax.models.regression import kinked_in
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn

LEVELS = {"bootstrap": 1, "bartlett": 1, "double-bootstrap": 2}  # of resampling
# Each makes the extreme values large.
_TOWARDS: dict[str, Callable[[Any], Any]] = {"less": operator.neg, "greater": operator.pos, "two-sided": abs}


def fits_for(x: SampleData, null: Any, options: Mapping[str, Any]) -> Fits:
    batch, problem = set_up(x, options)
    values = fixed_values(problem.model, null, "null")
    if not values:
        raise ValueError('null must give at least one parameter a value, as in {"gamma": 0.0}')
    if both := values.keys() & problem.fixed.keys():
        raise ValueError(f"{min(both)} is fixed, so it cannot be tested")
    return Fits(batch, problem, values)


def _kinked(fits: Fits) -> list[str]:
    return [name for name in fits.null if name in kinked_in(fits.problem.model)]


def objection(fits: Fits, test: str, method: str) -> str | None:
    """Why this test by this method does not apply, if it does not."""
    statistic, corrected = STATISTICS[test], method in CORRECTIONS
    if method not in (methods := (*statistic.methods, "double-bootstrap", *statistic.on_request)):
        return f"method must be one of {methods}, not {method!r}"
    if method == "lawley":
        return objection_to_lawley(fits.batch, fits.problem)
    if statistic.signed and len(fits.null) > 1:
        return f"the signed LR test is for one parameter, but the null has {' and '.join(fits.null)}"
    if corrected and (kinked := _kinked(fits)):
        return f'method="{method}" is invalid for {kinked[0]}, in which the likelihood has kinks; use "bootstrap"'
    if (corrected or statistic.needs_complete_data) and not fits.batch.uncensored:
        what = f'method="{method}"' if corrected else f"the {test} test"
        return f"{what} is not valid for {fits.batch.kind} data; use the LR or signed LR test, by bootstrap"
    return None


def _as_run(fits: Fits, method: str) -> str:
    """In a regression with kinks, one level is liberal: a statistic's law moves with gamma, which is biased."""
    kinked_regression = fits.problem.terms and kinked_in(fits.problem.model)
    return "double-bootstrap" if method == "bootstrap" and kinked_regression else method


def _resample(
    fits: Fits, wanted: Sequence[tuple[str, str]], alternative: str, n_resamples: int, seed: Seed
) -> dict[tuple[str, str], Tally]:
    """One set of resamples from the restricted fit, for each (test, method) that needs them."""
    tallies = {(test, method): Tally.blank(fits.batch.count) for test, method in wanted if method in LEVELS}
    tests = [*dict.fromkeys(test for test, _ in tallies)]
    depth = max((LEVELS[method] for _, method in tallies), default=0)

    def extremeness(fits: Fits) -> list[np.ndarray]:
        return [
            _TOWARDS[alternative if s.signed else "greater"](s.of(fits)) for s in map(STATISTICS.__getitem__, tests)
        ]

    def at_each_level(slab: Slab) -> list[np.ndarray]:
        found = extremeness(first := replace(fits, batch=slab.batch))
        return found + (extremeness(replace(fits, batch=slab.redraw(first.restricted.dist))) if depth > 1 else [])

    if tallies:
        observed = extremeness(fits)
        usable = ~np.isnan(observed).all(0)
        for rows, values in replicates(
            fits.restricted, at_each_level, n_resamples, seed, Purpose.NULL_RESAMPLES, usable
        ):
            by_level = values.reshape(depth, len(tests), *values.shape[1:])
            for (test, method), tally in tallies.items():
                place = tests.index(test)
                tally.record(rows, observed[place], *by_level[: LEVELS[method], place])
    return tallies


def _asymptotic_pvalue(statistic: np.ndarray, df: int, alternative: str | None) -> np.ndarray:
    """By the normal law for a signed statistic, which has an alternative, and otherwise by the chi-squared."""
    from scipy.special import chdtrc, ndtr  # slow to import

    if alternative:
        return ndtr(-_TOWARDS[alternative](statistic)) * (1 + (alternative == "two-sided"))
    return chdtrc(df, np.maximum(statistic, 0))  # the gradient statistic can be negative


def run_tests(
    fits: Fits, wanted: Sequence[tuple[str, str]], alternative: str, n_resamples: int, seed: Seed
) -> dict[str, HypothesisResult]:
    """Each (test, method) by the name "test_method". ``alternative`` is the signed LR test's."""
    if reason := next(filter(None, (objection(fits, *pair) for pair in wanted)), None):
        raise ValueError(reason)
    if alternative not in _TOWARDS:
        raise ValueError(f"alternative must be one of {tuple(_TOWARDS)}, not {alternative!r}")
    n_resamples, df, results = check_resamples(n_resamples), len(fits.null), {}
    named = {f"{test}_{method}": (test, _as_run(fits, method)) for test, method in wanted}
    tallies = _resample(fits, [*named.values()], alternative, n_resamples, seed)
    for name, (test, method) in named.items():
        kind = STATISTICS[test]
        statistic, flat, tally = kind.of(fits), {}, tallies.get((test, method))
        if tally:
            flat["n_failed"] = tally.failed
        if kind.uses_information:
            flat["cov_fallback"] = np.ravel(fits.covariance(test).fallback)
        if method in CORRECTIONS:
            statistic, flat["uncorrected"] = fits.corrected_signed_lr(method)
        elif tally and method == "bartlett":
            with np.errstate(invalid="ignore", divide="ignore"):
                statistic = df * statistic / tally.mean
        elif method == "lawley":
            statistic = statistic / lawley_factor(fits.restricted, fits.problem.free, tuple(fits.null))
        if tally and method != "bartlett":
            pvalue, flat["mc_se"] = tally[:2]
        else:
            pvalue = _asymptotic_pvalue(statistic, df, alternative if kind.signed else None)
        results[name] = result_of_test(
            [fits.full],
            flat | {"statistic": statistic, "pvalue": pvalue},
            test=test,
            method=method,
            null={name: float(value) for name, value in fits.null.items()},
            alternative=alternative if kind.signed else "two-sided",
            n_resamples=n_resamples if tally else 0,
            replicates=tally.kept if tally and method != "bartlett" else (),
        )
    both = fits.full, fits.restricted
    warn_of_gaps(results, both, beaten=twice_the_gap(*both) < 0)
    uses_information = any(STATISTICS[test].uses_information for test, _ in wanted) and _kinked(fits)
    if uses_information and (message := kinks_warning(fits.problem)):
        warn(Code.KINKS, message)
    return results
