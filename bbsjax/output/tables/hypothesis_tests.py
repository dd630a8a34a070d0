"""Tests, one below another."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult
from bbsjax.models.registry import titles
from bbsjax.output.tables.panels import (
    Columns,
    Layout,
    Number,
    Panel,
    Symbol,
    has_error,
    last_place,
    measured,
    plain,
    rows_of,
    stacked,
)
from bbsjax.output.text.hypothesis_tests import Words, words_for

Test = HypothesisResult | NonnestedResult


def _nulls(test: Test) -> list[tuple[Words, dict[str, Any]]]:
    """A nonnested test has two, and a test of bimodality has the dip test's as well as its own."""
    shared = {"n": test.n, "statistic": test.statistic}
    counts = {"n_resamples": test.n_resamples, "n_failed": test.n_failed}
    if isinstance(test, NonnestedResult):
        first, second = (named := titles(test.pvalues)).values()
        notes = [f"The nonnested statistic is the log-likelihood of {first} less that of {second}."]
        if failed := np.sum(test.n_failed):
            notes.append(f"{failed:,} resamples gave no statistic, and count as extreme.")
        return [
            (
                Words("Nonnested", "bootstrap", f"the {named[name]} model", notes),
                {
                    "test": "nonnested",
                    "method": "bootstrap",
                    **shared,
                    "pvalue": p,
                    "mc_se": test.mc_se[name],
                    **counts,
                },
            )
            for name, p in test.pvalues.items()
        ]
    own = {"test": test.test, "method": test.method, **shared, "pvalue": test.pvalue, "mc_se": test.mc_se, **counts}
    nulls = [(words_for(test), own)]
    if test.dip_pvalue is not None:
        dip = replace(test, test="dip", method="table", pvalue=test.dip_pvalue, mc_se=np.nan, dip_pvalue=None)
        ((words, columns),) = _nulls(replace(dip, statistic=np.nan, n_resamples=0, n_failed=0))
        nulls.append((words._replace(notes=[]), columns))
    return nulls


def tidy(tests: Mapping[str, Test]) -> Columns:
    """A row for each null of each sample's test."""
    batches = any(np.ndim(test.n) for test in tests.values())
    return stacked(
        [
            {"label": label, "null": words.hypotheses}
            | ({"sample": np.arange(np.size(test.n))} if batches else {})
            | {name: np.ravel(values) for name, values in columns.items()}
            for label, test in tests.items()
            for words, columns in _nulls(test)
        ]
    )


def layout(tests: Mapping[str, Test], digits: int, errors: bool, *, labelled: bool) -> Layout:
    """What all of the rows share goes into a note."""
    columns, rows = tidy(tests), []
    words = {(label, one.hypotheses): one for label, test in tests.items() for one, _ in _nulls(test)}
    for row in rows_of(columns):
        one, error = words[row["label"], row["null"]], row["mc_se"]
        place = last_place(error, digits) if has_error(error) else None
        pvalue = measured(row["pvalue"], error, place, digits - 1, errors) if row["pvalue"] else "<1e-300"
        stub = [row["label"], one.title, one.method, row["null"], str(row.get("sample")), plain(row["n"])]
        rows.append([*stub, plain(row["statistic"], f".{digits + 1}f"), Number(pvalue)])
    headers = ["", "Test", "Method", "Null hypothesis", "Sample", Symbol("n"), "Statistic", "p-value"]
    varies = [len(set(column)) > 1 for column in zip(*rows, strict=True)]
    shown = [labelled, True, True, *varies[3:6], True, True]
    notes = [f"The {'test is' if len(rows) == 1 else 'tests are'} of {rows[0][3]}."] * (not varies[3])
    notes += [f"n = {rows[0][5]}."] * (not varies[5])
    if counts := sorted({*columns["n_resamples"].tolist()} - {0}):
        notes.append(f"The bootstrap has {' or '.join(f'{count:,}' for count in counts)} resamples.")
    notes += ["Monte Carlo errors are in brackets."] * bool(errors and np.isfinite(columns["mc_se"]).any())
    notes += dict.fromkeys(f"{label}: " * labelled + note for (label, _), one in words.items() for note in one.notes)
    panel = Panel([("", h) for h in compress(headers, shown)], [[*compress(r, shown)] for r in rows], sum(shown[:5]))
    return Layout([panel], notes)
