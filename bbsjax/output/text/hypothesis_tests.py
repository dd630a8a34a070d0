"""Test results as text: what was tested, how, and how sure the p-value is."""

import textwrap
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, Verdict, undecided
from bbsjax.models.registry import titles
from bbsjax.output.text.fits import describe_estimator, table
from bbsjax.output.text.formatting import number
from bbsjax.output.text.modes import dip_verdict, modes_verdict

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
    "table": "tabulated for uniform samples",
}
_SIGNS = {"less": (">=", "<"), "greater": ("<=", ">")}


def _title(result: HypothesisResult) -> str:
    return _TITLES.get(result.test, result.test.replace("_", " ").capitalize())


def _hypotheses(result: HypothesisResult) -> str:
    model = " and ".join(titles(result.models).values())
    if result.test == "vuong":
        return f"an equally good fit by {model}"
    if result.test == "dip":
        return "one mode against more"
    if not result.null:
        return f"the {model} model"
    if result.alternative not in _SIGNS:
        return ", ".join(f"{name} = {value:g}" for name, value in result.null.items()) + f" in {model}"
    ((name, value),) = result.null.items()
    return " against ".join(f"{name} {sign} {value:g}" for sign in _SIGNS[result.alternative]) + f" in {model}"


def _estimators(result: Verdict) -> str:
    lines = []
    for model, options in result.options.items():
        parts = [describe_estimator(model, options), *(f"{k} fixed at {v:g}" for k, v in options["fixed"].items())]
        if options["information"] != "fisher":
            parts.append(f"{options['information']} information")
        lines.append(", ".join(parts))
    return "\n".join(lines)


def _method(result: HypothesisResult) -> str:
    return _METHODS.get(result.method, result.method)


def _cells(result: HypothesisResult) -> list[str]:
    return [number(result.statistic, ".4f"), number(result.pvalue, ".3g"), number(result.mc_se, ".2g")]


def _notes(result: HypothesisResult) -> list[str]:
    notes, name = [], f"{_title(result)}, {_method(result)}"
    if failed := np.sum(result.n_failed):
        fate = "are not in the mean" if result.method == "bartlett" else "count as extreme"
        notes.append(f"{name}: {failed:,} resamples gave no statistic, and {fate}. {undecided(result) or ''}".strip())
    if not np.ndim(result.pvalue) and np.isnan(result.pvalue):
        notes.append(f"{name}: undefined, as a fit has no finite maximum, has missed it, or has no usable information.")
    if count := np.sum(result.uncorrected):
        where = f" for {count:,} samples" if np.ndim(result.statistic) else ""
        notes.append(f"{name}: R is near 0 or the correction is undefined{where}, so R itself is given.")
    if count := np.sum(result.cov_fallback):
        where = f" for {count:,} samples" if np.ndim(result.statistic) else ""
        notes.append(f"{name}: the penalty's curvature is left out{where}, as it makes the information indefinite.")
    return notes


class Words(NamedTuple):
    title: str
    method: str
    hypotheses: str
    notes: list[str]


def words_for(result: HypothesisResult) -> Words:
    return Words(_title(result), _method(result), _hypotheses(result), _notes(result))


def _verdict(result: HypothesisResult) -> list[str]:
    """What a test of the number of modes shows."""
    if result.test != "dip" and result.modes is None:
        return []
    if not np.ndim(result.pvalue):
        return [textwrap.fill(dip_verdict(result.pvalue) if result.test == "dip" else modes_verdict(result), 100)]
    notes = [] if result.test == "dip" else ["gamma < 0 shows a flatter top than BS's. Only the dip shows two modes."]
    if (dip := result.pvalue if result.test == "dip" else result.dip_pvalue) is not None and np.isnan(dip).any():
        count = np.isnan(dip).sum()
        notes.append(f"No dip for {count:,} samples, which are censored, invalid or have weights that are not counts.")
    return notes


def describe_test(result: HypothesisResult) -> str:
    method = _method(result) + (f", {result.n_resamples:,} resamples" if result.n_resamples else "")
    if np.ndim(result.pvalue):
        counts = {
            "samples": result.pvalue.size,
            "p <= 0.05": np.sum(result.pvalue <= 0.05),
            "no p-value": np.isnan(result.pvalue).sum(),
        }
        if result.dip_pvalue is not None:
            counts["dip test, p <= 0.05"] = np.sum(result.dip_pvalue <= 0.05)
        rows = [[label, f"{count:,}"] for label, count in counts.items()]
    else:
        labels = ["statistic", "p-value", "Monte Carlo error"][: 2 + result.method.endswith("bootstrap")]
        rows = [["n", f"{result.n:,.10g}"], *map(list, zip(labels, _cells(result), strict=False))]
    heading = f"{_title(result)} test of {_hypotheses(result)} ({method})\n{_estimators(result)}"
    return "\n\n".join([heading.strip(), table(rows, []), *_notes(result), *_verdict(result)])


def side_by_side(results: Mapping[str, HypothesisResult]) -> str:
    """The tests of one null on one sample. The first is two-sided, and uses the resamples."""
    first, *_, last = results.values()
    blocks = [f"Tests of {_hypotheses(first)}, n = {first.n:,.10g}, with {first.n_resamples:,} resamples"]
    blocks[0] += "\n" + _estimators(first)
    rows = [[f"{_title(r)}, {_method(r)}", *_cells(r)] for r in results.values()]
    blocks.append(table(rows, ["test", "statistic", "p-value", "Monte Carlo error"]))
    notes = [note for result in results.values() for note in _notes(result)]
    if last.alternative in _SIGNS:
        notes.append(f"The signed tests are of {_hypotheses(last)}.")
    notes.append("Prefer the bootstrap p-values: in small samples the others reject a true null too often.")
    return "\n\n".join([*blocks, "\n".join(notes), *(line for r in results.values() for line in _verdict(r))])


def describe_nonnested(result: NonnestedResult) -> str:
    first, second = (named := titles(result.pvalues)).values()
    meanings = {
        "R1": "neither is rejected",
        "R2": f"{second} is rejected",
        "R3": f"{first} is rejected",
        "R4": "both are rejected",
        "": "undefined",
    }
    blocks = [f"Nonnested tests of {first} and {second} (bootstrap, {result.n_resamples:,} resamples under each)"]
    blocks[0] += "\n" + _estimators(result)
    if np.ndim(result.statistic):
        rows = [
            [f"{code} {meaning}".strip(), f"{np.sum(result.outcome == code):,}"] for code, meaning in meanings.items()
        ]
        blocks.append(table(rows, [f"outcome at level {result.level:g}", "samples"]))
    else:
        rows = [
            [named[name], number(p, ".3g"), number(result.mc_se[name], ".2g")] for name, p in result.pvalues.items()
        ]
        outcome, selected = result.outcome, named[result.selected] if result.selected else "neither"
        basis = ", only for its higher likelihood" if outcome == "R1" else ""
        blocks += [
            f"log-likelihood of {first} less that of {second}: {result.statistic:.4f}",
            table(rows, ["null model", "p-value", "Monte Carlo error"]),
            f"At level {result.level:g}, {meanings[outcome]} ({outcome}). Selected: {selected}{basis}."
            if outcome
            else "There is no verdict, as a fit has no finite maximum.",
        ]
    if failed := np.sum(result.n_failed):
        blocks.append(
            f"{failed:,} resamples gave no statistic, and count as extreme. {undecided(result) or ''}".strip()
        )
    return "\n\n".join(blocks)


def describe_comparison(fits: Mapping[str, FitResult]) -> str:
    aic, named = np.array([fit.aic for fit in fits.values()]), titles(fits)
    if aic.ndim > 1:
        wins = (aic == np.fmin.reduce(aic, axis=0)).reshape(len(aic), -1).sum(1)
        return table(
            [[named[name], f"{won:,}"] for name, won in zip(fits, wins, strict=True)], ["model", "lowest AIC in"]
        )
    rows = [[named[name], *(f"{v:.4f}" for v in (f.loglik, f.aic, f.bic)), f.status] for name, f in fits.items()]
    return table(rows, ["model", "log-likelihood", "AIC", "BIC", "status"])
