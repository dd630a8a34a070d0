"""Fits side by side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.output.tables.panels import Heading, Panel, PaperTable, Symbol
from bbsjax.output.tables.rounding import measured, place_for, plain
from bbsjax.output.tables.tidy import Columns, Row, rows_of, stacked
from bbsjax.output.text.fits import describe_estimator, fit_notes

_CRITERIA = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}


class _FitCells(NamedTuple):
    """What the table shows of one sample's fit."""

    label: str
    sample: int
    cells: list[str]  # the estimates, n, the criteria, and perhaps the status


def tidy(fits: Mapping[str, FitResult]) -> Columns:
    """A row for each parameter of each sample's fit."""
    has_batch = any(np.ndim(result.n) for result in fits.values())
    return stacked([_tidy_part(label, result, has_batch) for label, result in fits.items()])


def _tidy_part(label: str, result: FitResult, has_batch: bool) -> dict[str, ArrayLike]:
    """One fit's columns. They broadcast to the shape (samples, parameters)."""
    fixed = fit_of(result).problem.fixed
    part: dict[str, ArrayLike] = {"label": label, "model": result.model}
    if has_batch:
        part["sample"] = np.arange(np.size(result.n))[:, None]
    part["parameter"] = list(result.params)
    part["estimate"] = _side_by_side(result.params)
    part["se"] = _side_by_side(result.se)
    part["fixed"] = [name in fixed for name in result.params]
    for name in ("n", *_CRITERIA, "status"):
        part[name] = np.reshape(getattr(result, name), (-1, 1))
    return part


def _side_by_side(by_parameter: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.stack([np.ravel(values) for values in by_parameter.values()], axis=1)


def layout(fits: Mapping[str, FitResult], digits: int, errors: bool) -> PaperTable:
    """A column for each fit, or with a batch among them, a row for each sample."""
    columns = tidy(fits)
    parameters = list(dict.fromkeys(columns["parameter"].tolist()))
    shows_status = not (columns["status"] == "ok").all()
    titles = [*map(Symbol, parameters), Symbol("n"), *_CRITERIA.values()]
    if shows_status:
        titles.append("Status")

    rows_by_sample: dict[tuple[str, int], list[Row]] = {}
    for row in rows_of(columns):
        rows_by_sample.setdefault((row["label"], row.get("sample", 0)), []).append(row)
    entries = []
    for (label, sample), rows in rows_by_sample.items():
        estimates = {row["parameter"]: _estimate(row, digits, errors) for row in rows}
        cells = [estimates.get(name, "") for name in parameters] + _summary(rows[0], shows_status)
        entries.append(_FitCells(label, sample, cells))

    if "sample" in columns:
        panel = _row_for_each_sample(entries, titles, shows_labels=len(fits) > 1)
    else:
        panel = _column_for_each_fit(entries, titles)
    notes = ["Standard errors are in brackets."] if errors else []
    notes += [_note(label, result, is_alone=len(fits) == 1) for label, result in fits.items()]
    return PaperTable([panel], notes)


def _estimate(row: Row, digits: int, errors: bool) -> str:
    if row["fixed"]:
        return f"{row['estimate']:.10g} (fixed)"
    return measured(row["estimate"], row["se"], place_for(row["se"], digits), digits, errors)


def _summary(row: Row, shows_status: bool) -> list[str]:
    cells: list[str] = [plain(row["n"]), *(plain(row[name], ".2f") for name in _CRITERIA)]
    if shows_status:
        cells.append(row["status"].replace("_", " "))
    return cells


def _row_for_each_sample(entries: list[_FitCells], titles: list[str], shows_labels: bool) -> Panel:
    stub_titles = ["Fit", "Sample"] if shows_labels else ["Sample"]
    rows = []
    for entry in entries:
        stub = [entry.label, str(entry.sample)] if shows_labels else [str(entry.sample)]
        rows.append(stub + entry.cells)
    return Panel([Heading(title) for title in stub_titles + titles], rows, stubs=len(stub_titles))


def _column_for_each_fit(entries: list[_FitCells], titles: list[str]) -> Panel:
    headings = [Heading(""), *(Heading(entry.label) for entry in entries)]
    rows = [list(row) for row in zip(titles, *(entry.cells for entry in entries), strict=True)]
    return Panel(headings, rows, stubs=1)


def _note(label: str, result: FitResult, is_alone: bool) -> str:
    """How one fit was made, and what a reader must know of it."""
    fit = fit_of(result)
    sentences = [f"{describe_estimator(fit.model, fit.options)}."]
    if not fit.batch.shape:
        sentences += fit_notes(result)
    words = " ".join(sentences)
    return words if is_alone or words.startswith(f"{label} fit") else f"{label}: {words}"
