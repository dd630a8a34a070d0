"""Any set of tests of one null hypothesis, sharing their fits and resamples."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.diagnosis import missed_kinks, warn
from bbsjax.inference.fit import set_up
from bbsjax.inference.hypotheses.pvalues import Tally, warn_of_gaps
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.inference.hypotheses.statistics import Fits
from bbsjax.inference.options import fixed_values
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose

METHODS = {
    "lr": ("bootstrap", "asymptotic", "bartlett"),
    "score": ("bootstrap", "asymptotic"),
    "wald": ("bootstrap", "asymptotic"),
    "gradient": ("bootstrap", "asymptotic"),
    "signed_lr": ("bootstrap", "asymptotic", "fraser", "severini"),
}
CORRECTIONS = ("fraser", "severini")
_RESAMPLED = ("bootstrap", "bartlett")
# Each makes the extreme values large.
_TOWARDS: dict[str, Callable[[Any], Any]] = {"less": operator.neg, "greater": operator.pos, "two-sided": abs}


def fits_for(x: Any, null: Any, options: Mapping[str, Any]) -> Fits:
    samples, problem, information = set_up(x, options)
    values = fixed_values(problem.model, null, "null")
    if not values:
        raise ValueError('null must give at least one parameter a value, as in {"gamma": 0.0}')
    if both := values.keys() & problem.fixed.keys():
        raise ValueError(f"{min(both)} is fixed, so it cannot be tested")
    return Fits(samples, problem, values, information)


def _check(fits: Fits, test: str, method: str, alternative: str) -> None:
    if method not in METHODS[test]:
        raise ValueError(f"method must be one of {METHODS[test]}, not {method!r}")
    if alternative not in _TOWARDS:
        raise ValueError(f"alternative must be one of {tuple(_TOWARDS)}, not {alternative!r}")
    if test == "signed_lr" and len(fits.null) > 1:
        raise ValueError(f"the signed LR test is for one parameter, but the null has {' and '.join(fits.null)}")
    if method in CORRECTIONS and (kinked := fits.problem.model._kinked) in fits.null:
        raise ValueError(
            f'method="{method}" is invalid for {kinked}, in which the likelihood has kinks; use "bootstrap"'
        )
    if needs_complete_data(test, method):
        what = "the score test" if test == "score" else f'method="{method}"'
        fits.samples.refuse_censoring(what, "use the LR or signed LR test, by bootstrap")


def needs_complete_data(test: str, method: str) -> bool:
    """The score test needs the expected information, and the corrections need every observation to move freely."""
    return test == "score" or method in CORRECTIONS


def _resample(fits: Fits, tests: set[str], alternative: str, n_resamples: int, seed: Any) -> dict[str, Tally]:
    """One set of resamples from the restricted fit, for all these tests."""
    tallies = {test: Tally.blank(fits.samples.count) for test in METHODS if test in tests}

    def extremeness(fits: Fits) -> list[np.ndarray]:
        return [_TOWARDS[alternative](fits.signed_lr()) if t == "signed_lr" else getattr(fits, t)() for t in tallies]

    if tallies:
        observed = extremeness(fits)
        for rows, values in replicates(
            fits.restricted,
            lambda slab: extremeness(replace(fits, samples=slab.samples)),
            n_resamples,
            seed,
            Purpose.NULL_RESAMPLES,
            wanted=~np.isnan(observed).all(0),
        ):
            for tally, statistic, replicated in zip(tallies.values(), observed, values, strict=True):
                tally.record(rows, statistic, replicated)
    return tallies


def run_tests(
    fits: Fits, wanted: Sequence[tuple[str, str]], alternative: str, n_resamples: int, seed: Any
) -> dict[str, HypothesisResult]:
    """Each (test, method) by the name "test_method". ``alternative`` is the signed LR test's."""
    from scipy.special import chdtrc, ndtr  # slow to import

    for test, method in wanted:
        _check(fits, test, method, alternative)
    n_resamples, df, results = check_resamples(n_resamples), len(fits.null), {}
    tallies = _resample(fits, {test for test, method in wanted if method in _RESAMPLED}, alternative, n_resamples, seed)
    for test, method in wanted:
        statistic, flat, resampled = getattr(fits, test)(), {}, method in _RESAMPLED
        if resampled:
            flat["n_failed"] = tallies[test].failed
        if test in ("score", "wald"):
            flat["cov_fallback"] = np.ravel(fits.covariance(test).fallback)
        if method in CORRECTIONS:
            statistic, flat["uncorrected"] = fits.corrected_signed_lr(method)
        elif method == "bartlett":
            with np.errstate(invalid="ignore", divide="ignore"):
                statistic = df * statistic / tallies[test].mean
        if method == "bootstrap":
            pvalue, flat["mc_se"] = tallies[test][:2]
        elif test == "signed_lr":
            pvalue = ndtr(-_TOWARDS[alternative](statistic)) * (1 + (alternative == "two-sided"))
        else:
            pvalue = chdtrc(df, np.maximum(statistic, 0))  # the gradient statistic can be negative
        results[f"{test}_{method}"] = HypothesisResult._of(
            [fits.full],
            flat | {"statistic": statistic, "pvalue": pvalue},
            test=test,
            method=method,
            null={name: float(value) for name, value in fits.null.items()},
            alternative=alternative if test == "signed_lr" else "two-sided",
            n_resamples=n_resamples if resampled else 0,
            _replicates=tallies[test].kept if method == "bootstrap" else (),
        )
    warn_of_gaps(results, (fits.full, fits.restricted), stacklevel=3)
    uses_information = {"score", "wald"} & {test for test, _ in wanted} and fits.problem.model._kinked in fits.null
    if uses_information and (message := missed_kinks(fits.problem, fits.information)):
        warn(message, stacklevel=3)
    return results
