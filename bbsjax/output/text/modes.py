"""What the evidence says about the number of modes, in the same words wherever it is printed.

gamma < 0 measures a flat top as well as a trough, so only the dip can support a claim of two modes.
"""

import math

from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.models.registry import title
from bbsjax.numerics.dip_law import smallest_pvalue
from bbsjax.output.text.formatting import digits_to_tell_apart, rounded

LEVEL = 0.05


def dip_evidence(pvalue: float) -> str:
    return f"p {'<' if pvalue <= smallest_pvalue() else '='} {pvalue:.2g}"


def dip_verdict(pvalue: float) -> str:
    """For the dip test alone."""
    if pvalue <= LEVEL:
        return f"More than one mode: the data have a trough ({dip_evidence(pvalue)})."
    return "No evidence of more than one mode, though this test seldom detects a shallow trough."


def modes_verdict(test: HypothesisResult) -> str:
    """For the bimodality test of one sample: two modes, flatter than BS, or no evidence."""
    model, dip = title(test.models[0]), test.dip_pvalue
    negative, two_peaks = test.pvalue <= LEVEL, len(test.modes) > 1
    gamma = f"test of gamma < 0, p = {test.pvalue:.2g}"
    peaks = "near " + " and ".join(rounded(mode, digits_to_tell_apart(test.modes)) for mode in test.modes)
    peaks += " times the median" * ("terms" in test.options[test.models[0]])
    if dip is not None and dip <= LEVEL:
        trough = f"the data have a trough (dip test, {dip_evidence(dip)})"
        if negative and two_peaks:
            return f"Two modes: {trough}, and the {model} fit has its peaks {peaks} ({gamma})."
        why = "" if math.isnan(test.pvalue) else f" ({'its density has one peak' if negative else gamma})"
        return f"Two modes or more: {trough}. The {model} fit does not establish them{why}, so look at the histogram."
    if dip is None:
        trough = "This result was stored without a dip test."
    elif math.isnan(dip):
        trough = "The dip test for a trough does not apply to censoring, late entry, or weights that are not counts."
    else:
        trough = f"The dip test finds no clear trough ({dip_evidence(dip)})."
    if math.isnan(test.pvalue):
        return f"The test of gamma < 0 could not be computed. {trough}"
    if not negative:
        return f"No clear evidence of two modes ({gamma}). {trough}"
    shape = f"two modes, {peaks}, but one broad mode is not ruled out" if two_peaks else "one broad mode"
    return f"The data are flatter than BS ({gamma}). {model} describes that with {shape}. {trough}"
