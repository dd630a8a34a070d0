"""The sentences of a report's evidence and method: why each model was set aside, and how the figures were found."""

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.registry import title
from bbsjax.output.plots.view import failed_before
from bbsjax.output.text.formatting import listed, percent
from bbsjax.report.choice import Verdict, can_show_a_mixture
from bbsjax.report.findings import Findings
from bbsjax.report.models import cure_models, explain_penalties, is_mixture
from bbsjax.report.words import age_text, p_text

_CLEAR = 1.5  # standard errors between a model and the data
_METHODS = {
    "bootstrap": "a bootstrap, which draws new samples from the fitted model and fits each",
    "worst-case": "a bootstrap from the most extreme shapes that so few values allow",
    "profile": "the profile likelihood",
    "wald": "the normal approximation, as the failures are many",
}


def reasons(findings: Findings) -> list[str]:
    """Why each model that is not accepted is not."""
    choice = findings.choice
    sentences = []
    for model in choice.records:
        verdict = choice.verdict(model)
        if verdict is Verdict.UNFITTED:
            sentences.append(f"{title(model)} could not be fitted.")
        elif verdict is Verdict.FAR_BEHIND:
            gap = choice.aic(model) - choice.aic(findings.chosen)
            sentences.append(
                f"{title(model)} fits far worse than {title(findings.chosen)}: its AIC is higher by {gap:,.0f}."
            )
        elif verdict is Verdict.REJECTED:
            pvalue = p_text(choice.goodness[model].pvalue)
            reason = f"{title(model)} is further from the data than chance explains ({pvalue})."
            sentences.append(f"{reason} {_where(findings, model)}".strip())
    return sentences


def _where(findings: Findings, model: str) -> str:
    """The age at which the model is clearly further from the data than the accepted one is, if there is one."""
    if findings.design:
        return ""
    empirical = findings.empirical
    sample = findings.choice.sample
    ages = empirical.times[empirical.cdf < 1]
    shown = empirical.cdf[empirical.cdf < 1]
    if not ages.size:
        return ""
    failures = np.cumsum(sample.weights * sample.failed)[np.searchsorted(sample.x, ages, "right") - 1]
    units = np.minimum(failures / shown, sample.weights.sum())  # that would give the curve its precision, if uncensored

    def shares_and_errors(name: str) -> tuple[np.ndarray, np.ndarray]:
        dist = findings.choice.records[name].dist
        before = failed_before(empirical, dist)
        fitted = ((dist.cdf(ages) - before) / (1 - before)).clip(0, 1)
        return fitted, 2 * np.sqrt(units) * np.abs(np.arcsin(np.sqrt(fitted)) - np.arcsin(np.sqrt(shown)))

    fitted, errors = shares_and_errors(model)
    best, its_errors = shares_and_errors(findings.chosen)
    excess = np.where(errors > _CLEAR, errors - (its_errors if findings.choice.accepted else 0), 0)
    worst = np.argmax(np.nan_to_num(excess))
    if not excess[worst] > 0:
        return ""
    among = f" of those that reach {age_text(findings, empirical.start)}" if empirical.starts_late else ""
    rival = f" and {title(findings.chosen)} has {percent(best[worst])}" if findings.choice.accepted else ""
    return (
        f"By {age_text(findings, ages[worst])} it has {percent(fitted[worst])}{among} failed, where the data show "
        f"{percent(shown[worst])}{rival}."
    )


def candidates(findings: Findings) -> list[str]:
    """Why the mixture and the laws with a cured share were weighed, or were not."""
    choice = findings.choice
    if findings.questions.models:
        return []
    sentences = []
    if choice.shape_test and choice.shape_test.varies:
        sentences.append("With a spread that varies, only the best model and its simpler rivals were fitted again.")
    if set(cure_models()) & choice.records.keys():
        sentences.append(
            "The failures stopped long before the test did, so models with units that never fail were tried."
        )
    if any(map(is_mixture, choice.records)):
        sentences.append("No single population fits, so a mixture of two was tried.")
    elif can_show_a_mixture(choice.sample):
        sentences.append(
            "A mixture of two populations can follow chance clumps, so it is tried only if nothing else fits."
        )
    return sentences


def method(findings: Findings) -> list[str]:
    questions = findings.questions
    by_method: dict[str, list[str]] = {}
    for model, found in findings.by_model.items():
        by_method.setdefault(found.method, []).append(title(model))
    sentences = [explain_penalties(findings.choice.records)]
    sentences += [f"The bounds under {listed(models)} are from {_METHODS[name]}." for name, models in by_method.items()]
    sentences.append(
        "The bound that assumes no model counts the failures among the units at risk (Fay and others, 2013)."
    )
    sentences.append(f"A bootstrap takes up to {questions.resamples:,} samples, with seed {questions.seed}.")
    sentences.append("A test stops sooner once its verdict is plain.")
    unfitted = [title(model) for model, test in findings.choice.goodness.items() if test.n_failed]
    if unfitted:
        sentences.append(f"In testing {listed(unfitted)}, some new samples had no fit, and counted for the model.")
    return sentences


def scheme(sample: Observations) -> str:
    """How the resamples were observed, if the data are not complete."""
    is_left_censored = sample.part("lower") == 0
    is_in_interval = sample.failed & ~sample.exact & ~is_left_censored
    clauses = []
    if sample.entry is not None:
        clauses.append("each unit keeps its age at entry, and its life is drawn given that it survives to then")
    if sample.censored.any():
        clauses.append(
            "a right-censored unit keeps its censoring time, and a failed one draws a later one from the Kaplan-Meier "
            "estimate of those times"
        )
    if is_left_censored.any():
        clauses.append("a life below its unit's detection limit or first inspection is left-censored")
    if is_in_interval.any():
        clauses.append(
            "a failure is placed between the inspections, or in the step of rounding, that the data's bounds show"
        )
    if not clauses:
        return ""
    assumption = "This assumes that how a unit was watched says nothing about its life."
    return f"The new samples are observed as the data were: {'; '.join(clauses)}. {assumption}"
