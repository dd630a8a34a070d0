"""Tests, one below another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult
from bbsjax.models.registry import titles
from bbsjax.output.tables.panels import Heading, Number, Panel, PaperTable, Symbol
from bbsjax.output.tables.rounding import measured, place_for, plain
from bbsjax.output.tables.tidy import Columns, Row, rows_of, stacked
from bbsjax.output.text.hypothesis_tests import HypothesisWords, words_for
from bbsjax.runtime.precision import Values

TestResult = HypothesisResult | NonnestedResult


class _NullFigures(NamedTuple):
    """The tidy columns of the test of one null hypothesis."""

    test: str
    method: str
    n: Values
    statistic: Values
    pvalue: Values
    mc_se: Values
    n_resamples: int
    n_failed: Values


class _TestedNull(NamedTuple):
    words: HypothesisWords
    figures: _NullFigures


def _nulls(test: TestResult) -> list[_TestedNull]:
    """A test's null hypotheses. A nonnested test has two, and one of bimodality has the dip test's and its own."""
    if isinstance(test, NonnestedResult):
        return _nonnested_nulls(test)
    if test.dip_pvalue is None:
        return [_own_null(test)]
    dip = replace(
        test,
        test="dip",
        method="table",
        statistic=np.nan,
        pvalue=test.dip_pvalue,
        mc_se=np.nan,
        n_resamples=0,
        n_failed=0,
    )
    words, figures = _own_null(dip)
    return [_own_null(test), _TestedNull(words._replace(notes=[]), figures)]


def _own_null(test: HypothesisResult) -> _TestedNull:
    figures = _NullFigures(*(getattr(test, name) for name in _NullFigures._fields))
    return _TestedNull(words_for(test), figures)


def _nonnested_nulls(test: NonnestedResult) -> list[_TestedNull]:
    names = titles(test.pvalues)
    first, second = names.values()
    notes = [f"The nonnested statistic is the log-likelihood of {first} less that of {second}."]
    if np.sum(test.n_failed):
        notes.append(f"{np.sum(test.n_failed):,} resamples gave no statistic, and count as extreme.")
    nulls = []
    for model, pvalue in test.pvalues.items():
        words = HypothesisWords("Nonnested", "bootstrap", f"the {names[model]} model", notes)
        figures = _NullFigures(
            "nonnested", "bootstrap", test.n, test.statistic, pvalue, test.mc_se[model], test.n_resamples, test.n_failed
        )
        nulls.append(_TestedNull(words, figures))
    return nulls


def tidy(tests: Mapping[str, TestResult]) -> Columns:
    """A row for each null of each sample's test."""
    has_batch = any(np.ndim(test.n) for test in tests.values())
    parts = []
    for label, test in tests.items():
        for null in _nulls(test):
            part: dict[str, ArrayLike] = {"label": label, "null": null.words.hypotheses}
            if has_batch:
                part["sample"] = np.arange(np.size(test.n))
            part |= {name: np.ravel(values) for name, values in null.figures._asdict().items()}
            parts.append(part)
    return stacked(parts)


def layout(tests: Mapping[str, TestResult], digits: int, errors: bool, *, labelled: bool) -> PaperTable:
    """A row for each tidy row. A null hypothesis or an n that all of them share goes into a note."""
    columns = tidy(tests)
    words = {}
    for label, test in tests.items():
        for null in _nulls(test):
            words[label, null.words.hypotheses] = null.words
    rows = [_cells(row, words[row["label"], row["null"]], digits, errors) for row in rows_of(columns)]
    varying = [title for title in ("Null hypothesis", "Sample", "n") if len({row[title] for row in rows}) > 1]

    notes = []
    if "Null hypothesis" not in varying:
        subject = "The test is" if len(rows) == 1 else "The tests are"
        notes.append(f"{subject} of {rows[0]['Null hypothesis']}.")
    if "n" not in varying:
        notes.append(f"n = {rows[0]['n']}.")
    notes += _bootstrap_notes(columns, errors)
    own_notes = []
    for (label, _), own_words in words.items():
        own_notes += [f"{label}: {note}" if labelled else note for note in own_words.notes]
    notes += dict.fromkeys(own_notes)
    return PaperTable([_panel(rows, varying, labelled)], notes)


def _cells(row: Row, words: HypothesisWords, digits: int, errors: bool) -> dict[str, str]:
    """Every cell that a row may show, by its column's title. The label's column has none."""
    if row["pvalue"] == 0:
        pvalue = Number("<1e-300")
    else:
        pvalue = measured(row["pvalue"], row["mc_se"], place_for(row["mc_se"], digits), digits - 1, errors)
    return {
        "": row["label"],
        "Test": words.title,
        "Method": words.method,
        "Null hypothesis": row["null"],
        "Sample": str(row.get("sample")),
        "n": plain(row["n"]),
        "Statistic": plain(row["statistic"], f".{digits + 1}f"),
        "p-value": pvalue,
    }


def _panel(rows: list[dict[str, str]], varying: list[str], labelled: bool) -> Panel:
    stub_titles = ["", "Test", "Method"] if labelled else ["Test", "Method"]
    stub_titles += [title for title in varying if title != "n"]
    number_titles = [Symbol("n"), "Statistic", "p-value"] if "n" in varying else ["Statistic", "p-value"]
    shown = stub_titles + number_titles
    cells = [[row[title] for title in shown] for row in rows]
    return Panel([Heading(title) for title in shown], cells, stubs=len(stub_titles))


def _bootstrap_notes(columns: Columns, errors: bool) -> list[str]:
    notes = []
    counts = sorted(set(columns["n_resamples"].tolist()) - {0})
    if counts:
        notes.append(f"The bootstrap has {' or '.join(f'{count:,}' for count in counts)} resamples.")
    if errors and np.isfinite(columns["mc_se"]).any():
        notes.append("Monte Carlo errors are in brackets.")
    return notes
