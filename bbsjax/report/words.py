"""The plain sentences with which a report opens. None claims more than its test shows."""

import numpy as np

from bbsjax.presentation.text import rounded
from bbsjax.report.findings import LEVEL, Findings

NAMES = {
    "bs": "Birnbaum-Saunders (BS)",
    "bbs": "bimodal Birnbaum-Saunders (BBS)",
    "gbs2": "generalised Birnbaum-Saunders (GBS2)",
}
_FEW = 20


def opening(findings: Findings) -> list[str]:
    return [sentence for part in (_fit, _modes, _life, _cautions) for sentence in part(findings)]


def _fit(findings: Findings) -> list[str]:
    chosen, rejected = findings.chosen, [model.upper() for model in findings.rejected]
    name = f"the {NAMES[chosen]} model" + (", at its limit," if findings.fits[chosen].status == "limit" else "")
    if not findings.goodness:
        return [
            f"Of the three models, {name} describes these data best, by AIC.",
            "There is no test of fit for censored data, so check it against the Kaplan-Meier curve.",
        ]
    if len(rejected) == len(findings.fits):
        return [
            "No model fits these data: the goodness-of-fit test rejects all three.",
            f"{name[0].upper()}{name[1:]} comes closest, so take what follows as rough at best.",
        ]
    others = f" That test rejects {' and '.join(rejected)}." if rejected else ""
    return [
        f"{name[0].upper()}{name[1:]} is consistent with these data (goodness of fit, "
        f"p = {findings.goodness[chosen].pvalue:.2g}), and has the best AIC of the models that are.{others}"
    ]


def _modes(findings: Findings) -> list[str]:
    test = findings.bimodality
    evidence, doubt = (
        f"(p = {test.pvalue:.2g})",
        ", though that model does not fit" if "bbs" in findings.rejected else "",
    )
    if np.isnan(test.pvalue):
        return ["The test for two modes could not be computed."]
    if test.pvalue > LEVEL:
        return [f"The BBS model gives no clear evidence of two modes {evidence}{doubt}."]
    if len(test.modes) < 2:
        return [f"By the BBS model, the logs of the values have two modes {evidence}, but the values have one{doubt}."]
    first, second = (rounded(mode, 3) for mode in test.modes)
    return [f"The BBS model points to two modes, near {first} and {second} {evidence}{doubt}."]


def _life(findings: Findings) -> list[str]:
    value, (low, high) = findings.fits[findings.chosen].dist.ppf(0.1), findings.quantiles[0.1]
    # Enough digits to tell the ends apart.
    digits = next((d for d in range(3, 15) if len({rounded(v, d) for v in (low, value, high)}) == 3), 3)
    interval = "" if np.isnan(low + high) else f" (95% interval {rounded(low, digits)} to {rounded(high, digits)})"
    return [f"The 10% life, below which a tenth of the values fall, is {rounded(value, digits)}{interval}."]


def _cautions(findings: Findings) -> list[str]:
    sample, cautions = findings.fits["bs"]._samples.sample_at(0), []
    failures = sample.weights[~sample.censored].sum()
    if failures < _FEW:
        kind = "failures" if sample.censored.any() else "values"
        cautions.append(f"With only {failures:.0f} {kind}, the tests can detect little.")
    if findings.rejected and len(np.unique(sample.x)) < failures / 3:
        cautions.append(
            "The values are coarsely rounded, which by itself counts against every model in the test of fit."
        )
    if findings.groups:
        cautions.append("All of this pools the groups, whose differences alone can give two modes.")
    return cautions
