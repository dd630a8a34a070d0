"""Any set of tests of one null hypothesis, sharing their fits and resamples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bbsjax.batching.samples import Samples, as_samples
from bbsjax.inference.fit import check_one_sample
from bbsjax.inference.hypotheses.bootstrap import Tally, bootstrap_pvalue, tally, warn_of_gaps
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.inference.hypotheses.statistics import Fits
from bbsjax.inference.options import fixed_values, make_problem
from bbsjax.numerics.keys import Purpose, check_resamples
from bbsjax.solvers.problem import Problem

METHODS = {
    "lr": ("bootstrap", "asymptotic", "bartlett"),
    "score": ("bootstrap", "asymptotic"),
    "wald": ("bootstrap", "asymptotic"),
    "gradient": ("bootstrap", "asymptotic"),
    "signed_lr": ("bootstrap", "asymptotic", "fraser", "severini"),
}
CORRECTIONS = ("fraser", "severini")
_TOWARDS = {"less": np.negative, "greater": np.positive, "two-sided": np.abs}  # makes the extreme values large
_FIT_OPTIONS = {
    "model": "bbs",
    "penalty": "auto",
    "strength": 1.0,
    "fixed": None,
    "information": "fisher",
    "solver": "auto",
}


def problem_for(options: Mapping[str, Any]) -> Problem:
    """The problem that ``fit`` would make of these options."""
    if unknown := options.keys() - {*_FIT_OPTIONS, "weights"}:
        known = ", ".join([*_FIT_OPTIONS, "weights"])
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; fit's options are {known}")
    return make_problem(**{name: options.get(name, default) for name, default in _FIT_OPTIONS.items()})


def set_up(x: Any, options: Mapping[str, Any]) -> tuple[Samples, Problem, str]:
    """The data, the problem and the information, from ``fit``'s options."""
    problem, samples = problem_for(options), as_samples(x, options.get("weights"))
    check_one_sample(samples, problem)
    return samples, problem, options.get("information", "fisher")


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


def run_tests(
    fits: Fits, wanted: Sequence[tuple[str, str]], alternative: str, n_resamples: int, seed: Any
) -> dict[str, HypothesisResult]:
    """Each (test, method) by the name "test_method". ``alternative`` is the signed LR test's."""
    from scipy.special import chdtrc, ndtr  # slow to import

    for test, method in wanted:
        _check(fits, test, method, alternative)
    n_resamples, df, shape = check_resamples(n_resamples), len(fits.null), fits.samples.shape
    resampled = list(dict.fromkeys(test for test, method in wanted if method in ("bootstrap", "bartlett")))

    def extremeness(fits: Fits) -> dict[str, np.ndarray]:
        return {
            t: _TOWARDS[alternative](fits.signed_lr()) if t == "signed_lr" else getattr(fits, t)() for t in resampled
        }

    tallies: dict[str, Tally] = {}
    if resampled:
        observed = extremeness(fits)
        tallies = tally(
            fits.restricted,
            observed,
            lambda samples: extremeness(replace(fits, samples=samples)),
            n_resamples,
            seed,
            Purpose.NULL_RESAMPLES,
        )

    results = {}
    for test, method in wanted:
        statistic = getattr(fits, test)()
        counts = tallies[test] if method in ("bootstrap", "bartlett") else None
        uncorrected = np.zeros(statistic.shape, bool)
        if method in CORRECTIONS:
            statistic, uncorrected = fits.corrected_signed_lr(method)
        elif counts and method == "bartlett":
            with np.errstate(invalid="ignore", divide="ignore"):
                statistic = df * statistic * (n_resamples - counts.failed) / counts.total
        if counts and method == "bootstrap":
            pvalue = bootstrap_pvalue(statistic, counts, n_resamples)
        elif test == "signed_lr":
            pvalue = ndtr(-_TOWARDS[alternative](statistic)) * (1 + (alternative == "two-sided"))
        else:
            pvalue = chdtrc(df, np.maximum(statistic, 0))  # the gradient statistic can be negative
        results[f"{test}_{method}"] = HypothesisResult(
            test=test,
            method=method,
            model=fits.restricted.model,
            null={name: float(value) for name, value in fits.null.items()},
            alternative=alternative if test == "signed_lr" else "two-sided",
            n=fits.restricted.n,
            statistic=statistic.reshape(shape)[()],
            pvalue=pvalue.reshape(shape)[()],
            n_resamples=n_resamples if counts else 0,
            n_failed=(counts.failed if counts else np.zeros(statistic.shape)).astype(int).reshape(shape)[()],
            uncorrected=uncorrected.reshape(shape)[()],
        )
    warn_of_gaps(results, fits.full, stacklevel=3)
    return results
