"""The fits of labelled groups as text, with a row for each group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.inference.fitting.diagnosis import fault_at, limit_words
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.output.text.fits import describe_estimator, incomplete_counts
from bbsjax.output.text.formatting import count_text, number, printable
from bbsjax.output.text.layout import paragraphs, text_table


class GroupTable(NamedTuple):
    headers: list[str]
    rows: list[list[str]]
    notes: list[str]  # why each group that is not a success is not


def describe_groups(result: FitResult, heading: str, labels: Sequence[str]) -> str:
    """A batch whose samples have these labels. ``heading`` says what they label."""
    table = group_table(result, heading, labels)
    estimator = describe_estimator(result.model, fit_of(result).options)
    return paragraphs(estimator, text_table(table.rows, table.headers), "\n".join(table.notes))


def group_table(result: FitResult, heading: str, labels: Sequence[str]) -> GroupTable:
    fit = fit_of(result)
    columns = {"n": [count_text(n) for n in result.n]}
    for kind, counts in incomplete_counts(fit.batch).items():
        columns[kind] = [count_text(count) for count in counts]
    for name, estimates in result.params.items():
        columns[name] = [number(estimate, ".6g") for estimate in estimates]
        columns[f"SE({name})"] = [number(se, ".3g") for se in result.se[name]]
    columns["log-likelihood"] = [number(loglik, ".4f") for loglik in result.loglik]
    columns["status"] = list(result.status)
    rows = [list(row) for row in zip(map(printable, labels), *columns.values(), strict=True)]

    notes = []
    for place in np.flatnonzero(~result.success).tolist():
        if fit.solution.limit[place]:
            reason = f"no finite maximum; the supremum is at {limit_words(fit, place)}"
        else:
            reason = fault_at(fit.batch, place, fit.problem) or "the solver did not converge"
        notes.append(f"{printable(labels[place])}: {reason}.")
    return GroupTable([printable(heading), *columns], rows, notes)
