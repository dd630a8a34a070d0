"""The plain sentences with which a report opens. None claims more than its test shows."""

import numpy as np

from bbsjax.inference.estimates import fit_of
from bbsjax.models.registry import MODELS, title
from bbsjax.presentation.modes import modes_verdict
from bbsjax.presentation.text import digits_to_tell_apart, rounded
from bbsjax.report.findings import MIXTURE, Findings

_FEW = 20


def opening(findings: Findings) -> list[str]:
    return [sentence for part in (_fit, _populations, _modes, _life, _cautions) for sentence in part(findings)]


def _fit(findings: Findings) -> list[str]:
    chosen, rejected = findings.chosen, _listed(findings.rejected)
    name = f"the {MODELS[chosen].full_name} model" + (
        ", in a limiting form," if findings.fits[chosen].status == "limit" else ""
    )
    best = "has the best BIC" if chosen == MIXTURE else "has the best AIC"
    among = "models" if findings.mixture_is_needed else "single-population models"
    if not findings.goodness:
        return [
            f"Of the {among}, {name} {best}, which does not show that it fits.",
            "There is no test of fit for censored data, so check it against the Kaplan-Meier curve.",
        ]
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
    return " and ".join(", ".join(map(title, models)).rsplit(", ", 1))


def _populations(findings: Findings) -> list[str]:
    if findings.chosen != MIXTURE:
        return []
    p, _, first, _, second = findings.fits[MIXTURE].params.values()
    return [
        f"The mixture describes {100 * p:.3g}% of the units by a median of {rounded(first)} and the rest by one of "
        f"{rounded(second)}, which does not prove that there are two kinds of unit."
    ]


def _modes(findings: Findings) -> list[str]:
    doubt = ["BBS fails the test of fit, so its peaks and its test of gamma are rough guides at best."]
    return [modes_verdict(findings.bimodality), *(doubt if "bbs" in findings.rejected else [])]


def _life(findings: Findings) -> list[str]:
    value, (low, high) = findings.fits[findings.chosen].dist.ppf(0.1), findings.quantiles[0.1]
    digits = digits_to_tell_apart((low, value, high))
    interval = "" if np.isnan(low + high) else f" (95% interval {rounded(low, digits)} to {rounded(high, digits)})"
    return [f"The 10% life (B10), below which a tenth of all units fall, is {rounded(value, digits)}{interval}."]


def _cautions(findings: Findings) -> list[str]:
    sample, cautions = fit_of(findings.fits["bs"]).batch.sample_at(0), []
    failures = sample.weights[~sample.censored].sum()
    if failures < _FEW:
        kind = "failures" if sample.censored.any() else "values"
        cautions.append(f"With only {failures:.0f} {kind}, the tests can detect little.")
    if findings.fits[findings.chosen].dist.ppf(0.1) > sample.x[-1]:
        cautions.append("The 10% life lies beyond the longest time observed, so it rests on the model alone.")
    if findings.rejected and len(np.unique(sample.x)) < failures / 3:
        cautions.append(
            "The values are coarsely rounded, which by itself counts against every model in the test of fit."
        )
    if findings.groups:
        cautions.append("All of this pools the groups, whose differences alone can give two modes.")
    return cautions
