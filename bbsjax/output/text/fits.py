"""Fits as text: one sample's, a batch's, and those of several models side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.covariates.formula import FormulaTerms
from bbsjax.inference.fitting.diagnosis import limit_words
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.result import STATUS_NAMES, FitResult, fit_of
from bbsjax.models.registry import title, titles
from bbsjax.models.regression import Predictor, kinked_in
from bbsjax.output.text.formatting import count_text, listed, number, printable
from bbsjax.output.text.layout import paragraphs, text_table
from bbsjax.solvers.problem import MOST_MAXIMA

_PENALTIES = {
    "none": "maximum likelihood",
    "modified-jeffreys": "modified Jeffreys penalty",
    "jeffreys": "Jeffreys penalty",
    "alpha-ratio": "penalty on the ratio of the alphas",
    "function": "the user's penalty",
}
_USUAL_DIGITS = 6  # of an estimate
_MOST_DIGITS = 15


def summarise(result: FitResult) -> str:
    """The text that a fit prints as."""
    fit = fit_of(result)
    return _describe_batch(result, fit) if fit.batch.shape else _describe_sample(result, fit)


def describe_estimator(model: str, options: Mapping[str, Any]) -> str:
    """The model and its penalty, as in "BBS fit, modified Jeffreys penalty"."""
    kind = "regression" if "terms" in options else "fit"
    if options.get("estimator") == "firth":
        return f"{title(model)} {kind}, Firth's bias reduction"
    strength = f" of strength {options['strength']:g}" if options["strength"] != 1 else ""
    return f"{title(model)} {kind}, {_PENALTIES[options['penalty']]}{strength}"


def incomplete_counts(batch: Batch) -> dict[str, np.ndarray]:
    """For each way in which some value is incomplete, how many of each sample's are."""
    if batch.uncensored:
        return {}
    batch.check_unchanged()
    right, left, interval, late = np.zeros((4, batch.count))
    for group in batch.groups:
        if group.data.uncensored:
            continue
        data = group.rows(slice(None))
        inexact_failure = data.failed & ~data.exact
        right[group.places] = np.sum(data.counts * data.part("censored"), axis=1)
        left[group.places] = np.sum(data.counts * (inexact_failure & data.left_censored), axis=1)
        interval[group.places] = np.sum(data.counts * (inexact_failure & ~data.left_censored), axis=1)
        late[group.places] = np.sum(data.counts * data.entered_late, axis=1)
    right_name = "right-censored" if left.any() or interval.any() else "censored"
    counts = {right_name: right, "left-censored": left, "in an interval": interval, "entered late": late}
    return {name: totals for name, totals in counts.items() if totals.any()}


def _describe_sample(result: FitResult, fit: Fit) -> str:
    heading = f"{describe_estimator(fit.model, fit.options)}, n = {count_text(result.n)}"
    incomplete = [f"{count_text(count)} {kind}" for kind, (count,) in incomplete_counts(fit.batch).items()]
    if incomplete:
        heading += f", of which {listed(incomplete)}"

    estimates = []
    for name, value in result.params.items():
        se = result.se[name]
        error = "fixed" if name in fit.problem.fixed else number(se, ".6g")
        estimates.append([printable(name), f"{value:.{_digits_of_estimate(value, se)}g}", error])

    criteria = {"log-likelihood": result.loglik, "penalised": result.objective, "AIC": result.aic, "BIC": result.bic}
    if fit.problem.penalty.kind == "none":
        del criteria["penalised"]
    summary = [[label, f"{value:.4f}"] for label, value in criteria.items()]
    summary.append(["status", result.status])
    return paragraphs(
        heading,
        text_table(estimates, ["parameter", "estimate", "std. error"]),
        text_table(summary),
        "\n".join(fit_notes(result)),
    )


def _digits_of_estimate(value: float, se: float) -> int:
    """The significant digits to print. A tight sample needs more, or rounding would exceed its standard error."""
    if not (se > 0 and np.isfinite(value)):
        return _USUAL_DIGITS
    certain_digits = np.log10(abs(value) / se + 1)
    return int(np.clip(certain_digits + 3, _USUAL_DIGITS, _MOST_DIGITS))


def _predictor_words(predictor: Predictor, formula: FormulaTerms) -> str:
    """What a parameter's coefficients mean."""
    low, high = predictor.link.reach
    name = predictor.parameter
    if np.isfinite(low) and np.isfinite(high):
        name = name if (low, high) == (0, 1) else f"the share of the way that {name} is from {low:g} to {high:g}"
    elif np.isfinite(high):
        name = f"1 / ({high:g} - {name})"
    elif np.isfinite(low) and low != 0:
        name = f"{name} - {low:g}".replace("- -", "+ ")
    linked = name if predictor.link.name == "identity" else f"{predictor.link.name}({name})"
    parts = []
    if predictor.terms:
        terms = "each term" if formula.parameter is None else "each of its terms"
        parts.append(f"the sum of {terms} times its coefficient")
    if formula.offset:
        parts.append(printable(formula.offset.removeprefix(f"{formula.parameter}~")))
    return f"{linked} is {', plus '.join(parts)}."


def fit_notes(result: FitResult) -> list[str]:
    """What a reader must know of one sample's fit."""
    fit = fit_of(result)
    problem = fit.problem
    notes = []
    for predictor, formula in zip(problem.map.predictors, fit.batch.formulas, strict=False):
        notes.append(_predictor_words(predictor, formula))
    if result.status == "limit":
        notes.append(f"No finite maximum: the supremum is at {limit_words(fit, 0)}.")
    if result.status == "not_converged":
        notes.append("The solver did not converge, so these are not the estimates, only where it stopped.")
    n_maxima = result.n_maxima or 0
    if n_maxima > 1:
        found = f"{n_maxima} or more" if n_maxima >= MOST_MAXIMA else n_maxima
        notes.append(f"The starts found {found} local maxima, of which this is the best. More starts may find others.")
    if result.on_kink and problem.spec.kinked in problem.free:
        notes.append(f"{problem.spec.kinked} is one of the observations: the maximum is on a kink of the likelihood.")
    if result.on_kink and any(term in problem.free for term in kinked_in(problem.model) if term in problem.terms):
        notes.append("The fitted scale passes through an observation: the maximum is on a kink of the likelihood.")
    if result.success and any(np.isnan(result.se[name]) for name in problem.free):
        notes.append("No standard errors: the information is infinite, or not positive definite.")
    elif result.cov_fallback:
        notes.append("The standard errors leave out the penalty's curvature, which makes the information indefinite.")
    return notes


def _describe_batch(result: FitResult, fit: Fit) -> str:
    """A summary of many fits. It has no standard errors, which a large batch computes only when asked."""
    heading = f"{describe_estimator(fit.model, fit.options)}, {fit.batch.count:,} samples"
    if not fit.batch.count:
        return heading
    heading += f" of n = {count_text(np.min(result.n))}"
    if np.max(result.n) > np.min(result.n):
        heading += f" to {count_text(np.max(result.n))}"

    counts = np.bincount(fit.solution.status.ravel(), minlength=len(STATUS_NAMES))
    statuses = [f"{count:,} {name}" for name, count in zip(STATUS_NAMES, counts, strict=True) if count]
    blocks = [heading, f"status: {', '.join(statuses)}"]

    n_multimodal = 0 if result.n_maxima is None else np.sum(result.n_maxima > 1)
    if n_multimodal:
        blocks.append(f"The starts found several local maxima in {n_multimodal:,} of the samples.")
    if result.success.any():
        rows = []
        for name, values in result.params.items():
            quantiles = np.quantile(values[result.success], [0.025, 0.5, 0.975])
            rows.append([printable(name), *(f"{quantile:.6g}" for quantile in quantiles)])
        blocks.append(text_table(rows, ["among the ok fits", "2.5%", "median", "97.5%"]))
    return paragraphs(*blocks)


def describe_comparison(fits: Mapping[str, FitResult]) -> str:
    """Several models' criteria for one sample, or how often each has the lowest AIC in a batch."""
    names = titles(fits)
    aic = np.array([fit.aic for fit in fits.values()])
    if aic.ndim > 1:
        is_lowest = aic == np.fmin.reduce(aic, axis=0)
        rows = [[names[model], f"{wins.sum():,}"] for model, wins in zip(fits, is_lowest, strict=True)]
        return text_table(rows, ["model", "lowest AIC in"])
    rows = []
    for model, fit in fits.items():
        rows.append([names[model], f"{fit.loglik:.4f}", f"{fit.aic:.4f}", f"{fit.bic:.4f}", fit.status])
    return text_table(rows, ["model", "log-likelihood", "AIC", "BIC", "status"])
