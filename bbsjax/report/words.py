"""A report's plain sentences. None claims more than its test shows."""

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.registry import MODELS, title
from bbsjax.output.plots.view import extent, failed_before
from bbsjax.output.text.formatting import digits_to_tell_apart, listed, percent, rounded
from bbsjax.output.text.modes import modes_verdict
from bbsjax.report.choice import Choice, Interval
from bbsjax.report.findings import Findings
from bbsjax.report.models import DEFAULT_MODEL, is_mixture

_FEW = 20  # failures, below which the tests can detect little


def opening(findings: Findings) -> list[str]:
    """The sentences with which the report of one sample begins."""
    return [
        *best_fit(findings),
        *_misfit(findings),
        *_populations(findings),
        *_modes(findings),
        *_life(findings),
        *_cautions(findings),
    ]


def best_fit(findings: Choice) -> list[str]:
    chosen = findings.chosen
    rejected = listed([title(model) for model in findings.rejected])
    subject = f"The {MODELS[chosen].full_name} model"
    if findings.fits[chosen].status == "limit":
        subject += ", in a limiting form,"
    if chosen in findings.rejected:
        return [
            f"No model fits these data: the goodness-of-fit test rejects {rejected}.",
            f"{subject} comes closest, so take what follows as rough at best.",
        ]
    criterion = "BIC" if is_mixture(chosen) else "AIC"
    among = "models" if findings.mixture_is_needed or findings.column.covariates else "single-population models"
    others = f" That test rejects {rejected}." if rejected else ""
    return [
        f"{subject} is consistent with these data (goodness of fit, p = {findings.goodness[chosen].pvalue:.2g}), "
        f"and has the best {criterion} of the {among} that are.{others}"
    ]


def misfit(findings: Findings, model: str) -> str:
    """The data's share and the fit's, at the failure or the end of observation where they are furthest apart."""
    empirical = findings.empirical
    dist = findings.fits[model].dist
    ages = np.append(empirical.times, empirical.end)
    shown = np.append(empirical.cdf, empirical.cdf.max(initial=0))
    before = failed_before(empirical, dist)
    fitted = (dist.cdf(ages) - before) / (1 - before)
    worst = np.argmax(np.nan_to_num(np.abs(fitted - shown)))
    among = f" of those that reach {rounded(empirical.start)}" if empirical.start else ""
    return (
        f"{title(model)} does not fit: it has {percent(fitted[worst])}{among} failed by {rounded(ages[worst])}, "
        f"where the data show {percent(shown[worst])}."
    )


def _misfit(findings: Findings) -> list[str]:
    """How the chosen and the default model fail, if they do. Among survivors, a wrong model is easily missed."""
    if not findings.sample.censored.any():
        return []
    models = dict.fromkeys([findings.chosen, DEFAULT_MODEL])
    return [misfit(findings, model) for model in models if model in findings.rejected]


def _populations(findings: Findings) -> list[str]:
    ordering = MODELS[findings.chosen].ordering
    if ordering is None:
        return []
    params = findings.fits[findings.chosen].params
    first_median = rounded(params[ordering.low])
    second_median = rounded(params[ordering.high])
    return [
        f"The mixture describes {100 * params['p']:.3g}% of the units by a median of {first_median} and the rest by "
        f"one of {second_median}, which does not prove that there are two kinds of unit."
    ]


def modes(findings: Findings) -> str:
    if findings.bimodality:
        return modes_verdict(findings.bimodality)
    return "Too few units have failed to show the shape of the whole distribution, so there is no test for two modes."


def _modes(findings: Findings) -> list[str]:
    sentences = [modes(findings)]
    if findings.bimodality:
        (model,) = findings.bimodality.models
        if model in findings.rejected:
            sentences.append(
                f"{title(model)} fails the test of fit, so its peaks and its test of gamma are rough guides at best."
            )
    return sentences


def _life(findings: Findings) -> list[str]:
    bounds = findings.quantiles[0.1]
    return tenth_life(findings.fits[findings.chosen].dist.ppf(0.1), bounds.interval, bounds.lower_bound)


def tenth_life(value: float, ends: Interval, least: float, opening: str = "The") -> list[str]:
    """Sentences on the 10% life, its interval, and ``least``, its one-sided lower bound."""
    low, high = ends
    digits = digits_to_tell_apart((low, least, value, high))
    interval = "" if np.isnan(low + high) else f" (95% interval {rounded(low, digits)} to {rounded(high, digits)})"
    subject = f"{opening} 10% life (B10), below which a tenth of all units fall,"
    sentences = [f"{subject} is {rounded(value, digits)}{interval}."]
    if 0 < least < np.inf:
        sentences.append(f"With 95% confidence it is at least {rounded(least, digits)}.")
    side = _open_side(low, high)
    if side:
        sentences.append(f"The likelihood is nearly flat {side}, so the data set no limit there.")
    return sentences


def _open_side(low: float, high: float) -> str | None:
    if low == 0:
        return "in either direction" if high == np.inf else "downwards"
    return "upwards" if high == np.inf else None


def few_failures(findings: Choice) -> list[str]:
    if findings.failures >= _FEW:
        return []
    kind = "failures" if findings.sample.censored.any() else "values"
    return [f"With only {findings.failures:.0f} {kind}, the tests can detect little."]


def _cautions(findings: Findings) -> list[str]:
    sample = findings.sample
    life = findings.fits[findings.chosen].dist.ppf(0.1)
    smallest_bound, _ = extent(sample)
    cautions = few_failures(findings)
    if life > sample.x[-1]:
        cautions.append("The 10% life lies beyond the longest time observed, so it rests on the model alone.")
    if life < sample.part("entry").min():
        cautions.append("The 10% life lies before the first entry, so it rests on the model alone.")
    elif life < smallest_bound and (sample.part("lower") == 0).any():
        cautions.append("The 10% life lies below the first limit or inspection, so it rests on the model alone.")
    if findings.rounding:
        cautions.append("The values look coarsely rounded, which by itself can count against a model.")
    if findings.groups:
        cautions.append("All of this pools the groups, whose differences alone can give two modes.")
    return cautions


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
    return f"The resamples are observed as the data were: {'; '.join(clauses)}. {assumption}"
