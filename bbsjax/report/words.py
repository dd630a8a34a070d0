"""The plain sentences with which a report opens. None claims more than its test shows."""

import numpy as np

from bbsjax.inference.estimates import fit_of
from bbsjax.models.registry import MODELS
from bbsjax.presentation.modes import modes_verdict
from bbsjax.presentation.text import digits_to_tell_apart, rounded
from bbsjax.report.findings import Findings

_FEW = 20


def opening(findings: Findings) -> list[str]:
    return [sentence for part in (_fit, _modes, _life, _cautions) for sentence in part(findings)]


def _fit(findings: Findings) -> list[str]:
    chosen, rejected = findings.chosen, [model.upper() for model in findings.rejected]
    name = f"the {MODELS[chosen].full_name} model" + (
        ", in a limiting form," if findings.fits[chosen].status == "limit" else ""
    )
    if not findings.goodness:
        return [
            f"Of the three models, {name} has the best AIC, which does not show that it fits.",
            "There is no test of fit for censored data, so check it against the Kaplan-Meier curve.",
        ]
    if len(rejected) == len(findings.fits):
        return [
            "No model fits these data: the goodness-of-fit test rejects all three of BS, BBS and GBS2.",
            f"{name[0].upper()}{name[1:]} comes closest, so take what follows as rough at best.",
        ]
    others = f" That test rejects {' and '.join(rejected)}." if rejected else ""
    return [
        f"{name[0].upper()}{name[1:]} is consistent with these data (goodness of fit, "
        f"p = {findings.goodness[chosen].pvalue:.2g}), and has the best AIC of the models that are.{others}"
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
