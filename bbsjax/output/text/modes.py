"""What the evidence says about the number of modes, in the same words wherever it is printed.

gamma < 0 measures a flat top as well as a trough, so only the dip can support a claim of two modes.
"""

import math

import numpy as np

from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.models.registry import title
from bbsjax.numerics.dip_law import smallest_pvalue
from bbsjax.output.text.formatting import digits_to_tell_apart, rounded
from bbsjax.output.text.layout import wrapped

LEVEL = 0.05


def modes_paragraphs(test: HypothesisResult) -> list[str]:
    """What a test shows about the number of modes, which is nothing unless it is the dip or the bimodality test."""
    is_dip = test.test == "dip"
    if not is_dip and test.modes is None:
        return []
    if not np.ndim(test.pvalue):
        return [wrapped(_dip_verdict(test.pvalue) if is_dip else modes_verdict(test))]
    notes = [] if is_dip else ["gamma < 0 shows a flatter top than BS's. Only the dip shows two modes."]
    dip_pvalues = test.pvalue if is_dip else test.dip_pvalue
    count = 0 if dip_pvalues is None else np.isnan(dip_pvalues).sum()
    if count:
        notes.append(f"No dip for {count:,} samples, which are censored, invalid or have weights that are not counts.")
    return notes


def _dip_evidence(pvalue: float) -> str:
    relation = "<" if pvalue <= smallest_pvalue() else "="
    return f"p {relation} {pvalue:.2g}"


def _dip_verdict(pvalue: float) -> str:
    if pvalue <= LEVEL:
        return f"More than one mode: the data have a trough ({_dip_evidence(pvalue)})."
    return "No evidence of more than one mode, though this test seldom detects a shallow trough."


def modes_verdict(test: HypothesisResult) -> str:
    """What the bimodality test of one sample shows: two modes, a flatter top than BS's, or no evidence."""
    if test.dip_pvalue is not None and test.dip_pvalue <= LEVEL:
        return _verdict_with_trough(test)
    trough = _why_no_trough(test.dip_pvalue)
    if math.isnan(test.pvalue):
        return f"The test of gamma < 0 could not be computed. {trough}"
    if test.pvalue > LEVEL:
        return f"No clear evidence of two modes ({_gamma_evidence(test)}). {trough}"
    shape = "one broad mode"
    if _has_two_peaks(test):
        shape = f"two modes, {_peaks(test)}, but one broad mode is not ruled out"
    model = title(test.models[0])
    return f"The data are flatter than BS ({_gamma_evidence(test)}). {model} describes that with {shape}. {trough}"


def _verdict_with_trough(test: HypothesisResult) -> str:
    model = title(test.models[0])
    trough = f"the data have a trough (dip test, {_dip_evidence(test.dip_pvalue)})"
    if math.isnan(test.pvalue):
        why = ""
    elif test.pvalue > LEVEL:
        why = f" ({_gamma_evidence(test)})"
    elif not _has_two_peaks(test):
        why = " (its density has one peak)"
    else:
        return f"Two modes: {trough}, and the {model} fit has its peaks {_peaks(test)} ({_gamma_evidence(test)})."
    return f"Two modes or more: {trough}. The {model} fit does not establish them{why}, so look at the histogram."


def _why_no_trough(dip_pvalue: float | None) -> str:
    if dip_pvalue is None:
        return "This result was stored without a dip test."
    if math.isnan(dip_pvalue):
        return "The dip test for a trough does not apply to censoring, late entry, or weights that are not counts."
    return f"The dip test finds no clear trough ({_dip_evidence(dip_pvalue)})."


def _gamma_evidence(test: HypothesisResult) -> str:
    return f"test of gamma < 0, p = {test.pvalue:.2g}"


def _has_two_peaks(test: HypothesisResult) -> bool:
    return len(test.modes) > 1


def _peaks(test: HypothesisResult) -> str:
    """Where the fitted density has its peaks."""
    digits = digits_to_tell_apart(test.modes)
    places = " and ".join(rounded(mode, digits) for mode in test.modes)
    is_regression = "terms" in test.options[test.models[0]]
    return f"near {places} times the median" if is_regression else f"near {places}"
