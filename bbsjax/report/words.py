"""A report's plain sentences. None claims more than its test shows."""

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.registry import MODELS, title
from bbsjax.output.plots.view import extent, failed_before
from bbsjax.output.text.formatting import digits_to_tell_apart, listed, percent, rounded
from bbsjax.output.text.modes import modes_verdict
from bbsjax.report.choice import Choice, Interval, is_mixture
from bbsjax.report.findings import Findings

_FEW = 20


def opening(findings: Findings) -> list[str]:
    return [
        sentence for part in (best_fit, _misfit, _populations, _modes, _life, _cautions) for sentence in part(findings)
    ]


def best_fit(findings: Choice) -> list[str]:
    chosen, rejected = findings.chosen, _listed(findings.rejected)
    name = f"the {MODELS[chosen].full_name} model" + (
        ", in a limiting form," if findings.fits[chosen].status == "limit" else ""
    )
    best = "has the best BIC" if is_mixture(chosen) else "has the best AIC"
    among = "models" if findings.mixture_is_needed or findings.column.covariates else "single-population models"
    if chosen in findings.rejected:
        return [
            f"No model fits these data: the goodness-of-fit test rejects {rejected}.",
            f"{name[0].upper()}{name[1:]} comes closest, so take what follows as rough at best.",
        ]
    others = f" That test rejects {rejected}." if rejected else ""
    return [
        f"{name[0].upper()}{name[1:]} is consistent with these data (goodness of fit, "
        f"p = {findings.goodness[chosen].pvalue:.2g}), and {best} of the {among} that are.{others}"
    ]


def _listed(models: list[str]) -> str:
    return listed([title(model) for model in models])


def misfit(findings: Findings, model: str) -> str:
    """The data's share and the fit's, at the failure or the end of observation where they are furthest apart."""
    empirical, dist = findings.empirical, findings.fits[model].dist
    ages, shown = np.append(empirical.times, empirical.end), np.append(empirical.cdf, empirical.cdf.max(initial=0))
    before = failed_before(empirical, dist)
    fitted = (dist.cdf(ages) - before) / (1 - before)
    worst = np.argmax(np.nan_to_num(np.abs(fitted - shown)))
    among = f" of those that reach {rounded(empirical.start)}" if empirical.start else ""
    return (
        f"{title(model)} does not fit: it has {percent(fitted[worst])}{among} failed by {rounded(ages[worst])}, "
        f"where the data show {percent(shown[worst])}."
    )


def _misfit(findings: Findings) -> list[str]:
    """Among survivors, a wrong model is easily missed. BBS is what the other commands fit unless they are told."""
    models = dict.fromkeys([findings.chosen, "bbs"]) if findings.sample.censored.any() else {}
    return [misfit(findings, model) for model in models if model in findings.rejected]


def _populations(findings: Findings) -> list[str]:
    if not is_mixture(findings.chosen):
        return []
    p, _, first, _, second = findings.fits[findings.chosen].params.values()
    return [
        f"The mixture describes {100 * p:.3g}% of the units by a median of {rounded(first)} and the rest by one of "
        f"{rounded(second)}, which does not prove that there are two kinds of unit."
    ]


def modes(findings: Findings) -> str:
    if findings.bimodality:
        return modes_verdict(findings.bimodality)
    return "Too few units have failed to show the shape of the whole distribution, so there is no test for two modes."


def _modes(findings: Findings) -> list[str]:
    doubt = ["BBS fails the test of fit, so its peaks and its test of gamma are rough guides at best."]
    return [modes(findings), *(doubt if findings.bimodality and "bbs" in findings.rejected else [])]


def _life(findings: Findings) -> list[str]:
    return tenth_life(findings.fits[findings.chosen].dist.ppf(0.1), *findings.quantiles[0.1])


def tenth_life(value: float, ends: Interval, least: float, opening: str = "The") -> list[str]:
    low, high = ends
    digits = digits_to_tell_apart((low, least, value, high))
    interval = "" if np.isnan(low + high) else f" (95% interval {rounded(low, digits)} to {rounded(high, digits)})"
    subject = f"{opening} 10% life (B10), below which a tenth of all units fall,"
    sentences = [f"{subject} is {rounded(value, digits)}{interval}."]
    if 0 < least < np.inf:
        sentences.append(f"With 95% confidence it is at least {rounded(least, digits)}.")
    if low == 0 or high == np.inf:
        side = "in either direction" if low == 0 and high == np.inf else "downwards" if low == 0 else "upwards"
        sentences.append(f"The likelihood is nearly flat {side}, so the data set no limit there.")
    return sentences


def few_failures(findings: Choice) -> list[str]:
    kind = "failures" if findings.sample.censored.any() else "values"
    return [f"With only {findings.failures:.0f} {kind}, the tests can detect little."] * bool(findings.failures < _FEW)


def _cautions(findings: Findings) -> list[str]:
    sample, life, cautions = findings.sample, findings.fits[findings.chosen].dist.ppf(0.1), few_failures(findings)
    if life > sample.x[-1]:
        cautions.append("The 10% life lies beyond the longest time observed, so it rests on the model alone.")
    if life < sample.part("entry").min():
        cautions.append("The 10% life lies before the first entry, so it rests on the model alone.")
    elif life < extent(sample)[0] and (sample.part("lower") == 0).any():
        cautions.append("The 10% life lies below the first limit or inspection, so it rests on the model alone.")
    if findings.rounding:
        cautions.append("The values look coarsely rounded, which by itself can count against a model.")
    if findings.groups:
        cautions.append("All of this pools the groups, whose differences alone can give two modes.")
    return cautions


def scheme(sample: Observations) -> str:
    """How the resamples were observed, if the data are not complete."""
    within, left = sample.failed & ~sample.exact, sample.part("lower") == 0
    parts = {
        "each unit keeps its age at entry, and its life is drawn given that it survives to then": sample.entry
        is not None,
        "a right-censored unit keeps its censoring time, and a failed one draws a later one from the Kaplan-Meier "
        "estimate of those times": sample.censored.any(),
        "a life below its unit's detection limit or first inspection is left-censored": left.any(),
        "a failure is placed between the inspections, or in the step of rounding, that the data's bounds show": (
            within & ~left
        ).any(),
    }
    clauses = "; ".join(clause for clause, applies in parts.items() if applies)
    assumption = "This assumes that how a unit was watched says nothing about its life."
    return f"The resamples are observed as the data were: {clauses}. {assumption}" if clauses else ""
