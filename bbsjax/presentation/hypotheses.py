"""Test results as text: what was tested, how, and how sure the p-value is."""

from collections.abc import Mapping

import numpy as np

from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.presentation.summary import table

_TESTS = {
    "lr": "Likelihood ratio",
    "score": "Score",
    "wald": "Wald",
    "gradient": "Gradient",
    "signed_lr": "Signed likelihood ratio",
    "ad": "Anderson-Darling",
    "ks": "Kolmogorov-Smirnov",
    "cvm": "Cramer-von Mises",
}
_METHODS = {"bartlett": "bootstrap Bartlett", "fraser": "Fraser-Reid-Wu", "severini": "Severini"}
_SIGNS = {"less": (">=", "<"), "greater": ("<=", ">")}


def _hypotheses(result: HypothesisResult) -> str:
    model = result.model.upper()
    if not result.null:
        return f"the {model} model"
    if result.alternative not in _SIGNS:
        return ", ".join(f"{name} = {value:g}" for name, value in result.null.items()) + f" in {model}"
    ((name, value),) = result.null.items()
    return " against ".join(f"{name} {sign} {value:g}" for sign in _SIGNS[result.alternative]) + f" in {model}"


def _method(result: HypothesisResult) -> str:
    return _METHODS.get(result.method, result.method)


def _number(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


def _cells(result: HypothesisResult) -> list[str]:
    return [_number(result.statistic, ".4f"), _number(result.pvalue, ".3g"), _number(result.mc_se, ".2g")]


def _notes(result: HypothesisResult) -> list[str]:
    notes, name = [], f"{_TESTS[result.test]}, {_method(result)}"
    if failed := np.sum(result.n_failed):
        fate = "count as extreme" if result.method == "bootstrap" else "are not in the mean"
        notes.append(f"{name}: {failed:,} resamples gave no statistic, and {fate}.")
    if not np.ndim(result.pvalue) and np.isnan(result.pvalue):
        notes.append(f"{name}: undefined, as a fit has no finite maximum or no usable information.")
    if count := np.sum(result.uncorrected):
        where = f" for {count:,} samples" if np.ndim(result.statistic) else ""
        notes.append(f"{name}: R is near 0 or the correction is undefined{where}, so R itself is given.")
    if np.ndim(result.modes) == 1 and len(result.modes):
        places = " and ".join(f"{mode:.6g}" for mode in result.modes)
        notes.append(f"The fitted density has {('one mode', 'two modes')[len(result.modes) - 1]}, at {places}.")
    return notes


def describe_test(result: HypothesisResult) -> str:
    method = _method(result) + (f", {result.n_resamples:,} resamples" if result.n_resamples else "")
    if np.ndim(result.pvalue):
        counts = {
            "samples": result.pvalue.size,
            "p <= 0.05": np.sum(result.pvalue <= 0.05),
            "no p-value": np.isnan(result.pvalue).sum(),
        }
        rows = [[label, f"{count:,}"] for label, count in counts.items()]
    else:
        labels = ["statistic", "p-value", "Monte Carlo error"][: 2 + (result.method == "bootstrap")]
        rows = [["n", f"{result.n:,.10g}"], *map(list, zip(labels, _cells(result), strict=False))]
    blocks = [f"{_TESTS[result.test]} test of {_hypotheses(result)} ({method})", table(rows, []), *_notes(result)]
    return "\n\n".join(blocks)


def side_by_side(results: Mapping[str, HypothesisResult]) -> str:
    """The tests of one null on one sample. The first is two-sided, and uses the resamples."""
    first, *_, last = results.values()
    blocks = [f"Tests of {_hypotheses(first)}, n = {first.n:,.10g}, with {first.n_resamples:,} resamples"]
    rows = [[f"{_TESTS[r.test]}, {_method(r)}", *_cells(r)] for r in results.values()]
    blocks.append(table(rows, ["test", "statistic", "p-value", "Monte Carlo error"]))
    notes = [note for result in results.values() for note in _notes(result)]
    if last.alternative in _SIGNS:
        notes.append(f"The signed tests are of {_hypotheses(last)}.")
    notes.append("Prefer the bootstrap p-values: in small samples the others reject a true null too often.")
    return "\n\n".join([*blocks, "\n".join(notes)])
