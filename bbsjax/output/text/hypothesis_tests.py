"""Test results as text: what was tested, how, and how sure the p-value is."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, Verdict, undecided
from bbsjax.models.registry import titles
from bbsjax.output.text.fits import describe_estimator
from bbsjax.output.text.formatting import count_text, number
from bbsjax.output.text.layout import paragraphs, text_table
from bbsjax.output.text.modes import modes_paragraphs

_TITLES = {
    "lr": "Likelihood ratio",
    "signed_lr": "Signed likelihood ratio",
    "ad": "Anderson-Darling",
    "ks": "Kolmogorov-Smirnov",
    "dip": "Hartigan's dip",
    "cvm": "Cramer-von Mises",
}
_METHODS = {
    "double-bootstrap": "fast double bootstrap",
    "worst-case": "worst-case bootstrap",
    "bartlett": "bootstrap Bartlett",
    "lawley": "Bartlett by Lawley's expansion",
    "fraser": "Fraser-Reid-Wu",
    "severini": "Severini",
    "skovgaard": "Skovgaard",
    "table": "tabulated for uniform samples",
}
_ONE_SIDED_SIGNS = {"less": (">=", "<"), "greater": ("<=", ">")}  # in the null, and in the alternative


class HypothesisWords(NamedTuple):
    """What is said of a test wherever it is shown."""

    title: str
    method: str
    hypotheses: str  # as in "a test of ..."
    notes: list[str]


def words_for(result: HypothesisResult) -> HypothesisWords:
    title = _TITLES.get(result.test, result.test.replace("_", " ").capitalize())
    method = _METHODS.get(result.method, result.method)
    notes = [f"{title}, {method}: {note}" for note in _notes(result)]
    return HypothesisWords(title, method, _hypotheses(result), notes)


def _hypotheses(result: HypothesisResult) -> str:
    model = " and ".join(titles(result.models).values())
    if result.test == "vuong":
        return f"an equally good fit by {model}"
    if result.test == "dip":
        return "one mode against more"
    if not result.null:
        return f"the {model} model"
    if result.alternative in _ONE_SIDED_SIGNS:
        ((name, value),) = result.null.items()
        null_sign, alternative_sign = _ONE_SIDED_SIGNS[result.alternative]
        return f"{name} {null_sign} {value:g} against {name} {alternative_sign} {value:g} in {model}"
    equalities = ", ".join(f"{name} = {value:g}" for name, value in result.null.items())
    return f"{equalities} in {model}"


def _notes(result: HypothesisResult) -> list[str]:
    def for_samples(flags: np.ndarray) -> str:
        return f" for {np.sum(flags):,} samples" if np.ndim(result.statistic) else ""

    notes = []
    if np.sum(result.n_failed):
        fate = "are not in the mean" if result.method == "bartlett" else "count as extreme"
        notes.append(_failed_resamples(result, fate))
    if not np.ndim(result.pvalue) and np.isnan(result.pvalue):
        notes.append("undefined, as a fit has no finite maximum, has missed it, or has no usable information.")
    if np.any(result.uncorrected):
        where = for_samples(result.uncorrected)
        symbol = "W" if result.test == "lr" else "R"
        notes.append(f"{symbol} is near 0 or the correction is undefined{where}, so {symbol} itself is given.")
    if np.any(result.cov_fallback):
        where = for_samples(result.cov_fallback)
        notes.append(f"the penalty's curvature is left out{where}, as it makes the information indefinite.")
    return notes


def _failed_resamples(result: Verdict, fate: str) -> str:
    sentence = f"{np.sum(result.n_failed):,} resamples gave no statistic, and {fate}."
    doubt = undecided(result)
    return f"{sentence} {doubt}" if doubt else sentence


def _with_estimators(heading: str, result: Verdict) -> str:
    """The heading, and below it a line on how each model was fitted."""
    lines = [heading]
    for model, options in result.options.items():
        parts = [describe_estimator(model, options)]
        parts += [f"{name} fixed at {value:g}" for name, value in options["fixed"].items()]
        if options["information"] != "fisher":
            parts.append(f"{options['information']} information")
        lines.append(", ".join(parts))
    return "\n".join(lines)


def _figures(result: HypothesisResult) -> dict[str, str]:
    """The numbers of one sample's test, by their labels."""
    return {
        "statistic": number(result.statistic, ".4f"),
        "p-value": number(result.pvalue, ".3g"),
        "Monte Carlo error": number(result.mc_se, ".2g"),
    }


def describe_test(result: HypothesisResult) -> str:
    """The text that a test prints as."""
    words = words_for(result)
    resamples = f", {result.n_resamples:,} resamples" if result.n_resamples else ""
    heading = f"{words.title} test of {words.hypotheses} ({words.method}{resamples})"
    rows = _rows_of_batch(result) if np.ndim(result.pvalue) else _rows_of_sample(result)
    return paragraphs(_with_estimators(heading, result), text_table(rows), *words.notes, *modes_paragraphs(result))


def _rows_of_sample(result: HypothesisResult) -> list[tuple[str, str]]:
    figures = _figures(result)
    if not result.method.endswith("bootstrap"):
        del figures["Monte Carlo error"]
    return [("n", count_text(result.n)), *figures.items()]


def _rows_of_batch(result: HypothesisResult) -> list[tuple[str, str]]:
    counts = {
        "samples": result.pvalue.size,
        "p <= 0.05": np.sum(result.pvalue <= 0.05),
        "no p-value": np.isnan(result.pvalue).sum(),
    }
    if result.dip_pvalue is not None:
        counts["dip test, p <= 0.05"] = np.sum(result.dip_pvalue <= 0.05)
    return [(label, f"{count:,}") for label, count in counts.items()]


def side_by_side(results: Mapping[str, HypothesisResult]) -> str:
    """The tests of one null on one sample. The first is two-sided, and uses the resamples."""
    first, *_, last = results.values()
    heading = f"Tests of {_hypotheses(first)}, n = {count_text(first.n)}, with {first.n_resamples:,} resamples"
    rows = []
    notes = []
    on_modes = []
    for result in results.values():
        words = words_for(result)
        rows.append([f"{words.title}, {words.method}", *_figures(result).values()])
        notes += words.notes
        on_modes += modes_paragraphs(result)
    if last.alternative in _ONE_SIDED_SIGNS:
        notes.append(f"The signed tests are of {_hypotheses(last)}.")
    notes.append("Prefer the bootstrap p-values: in small samples the others reject a true null too often.")
    table = text_table(rows, ["test", *_figures(first)])
    return paragraphs(_with_estimators(heading, first), table, "\n".join(notes), *on_modes)


def describe_nonnested(result: NonnestedResult) -> str:
    """The text that a nonnested test prints as."""
    names = titles(result.pvalues)
    first, second = names.values()
    meanings = {
        "R1": "neither is rejected",
        "R2": f"{second} is rejected",
        "R3": f"{first} is rejected",
        "R4": "both are rejected",
        "": "undefined",
    }
    heading = f"Nonnested tests of {first} and {second} (bootstrap, {result.n_resamples:,} resamples under each)"
    blocks = [_with_estimators(heading, result)]
    rows = []
    if np.ndim(result.statistic):
        for code, meaning in meanings.items():
            rows.append([f"{code} {meaning}".strip(), f"{np.sum(result.outcome == code):,}"])
        blocks.append(text_table(rows, [f"outcome at level {result.level:g}", "samples"]))
    else:
        for model, pvalue in result.pvalues.items():
            rows.append([names[model], number(pvalue, ".3g"), number(result.mc_se[model], ".2g")])
        blocks.append(f"log-likelihood of {first} less that of {second}: {result.statistic:.4f}")
        blocks.append(text_table(rows, ["null model", "p-value", "Monte Carlo error"]))
        blocks.append(_selection(result, names, meanings[result.outcome]))
    if np.sum(result.n_failed):
        blocks.append(_failed_resamples(result, "count as extreme"))
    return paragraphs(*blocks)


def _selection(result: NonnestedResult, names: Mapping[str, str], meaning: str) -> str:
    """The outcome of one sample's nonnested test, and the model that it selects."""
    if not result.outcome:
        return "There is no verdict, as a fit has no finite maximum."
    selected = names[result.selected] if result.selected else "neither"
    basis = ", only for its higher likelihood" if result.outcome == "R1" else ""
    return f"At level {result.level:g}, {meaning} ({result.outcome}). Selected: {selected}{basis}."
