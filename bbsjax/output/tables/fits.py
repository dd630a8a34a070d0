"""Fits side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.output.tables.panels import (
    Columns,
    Layout,
    Panel,
    Symbol,
    has_error,
    last_place,
    measured,
    plain,
    rows_of,
    stacked,
)
from bbsjax.output.text.fits import describe_estimator, fit_notes

_CRITERIA = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}


def tidy(fits: Mapping[str, FitResult]) -> Columns:
    """A row for each parameter of each sample's fit."""
    parts, batches = [], any(fit_of(fit).batch.shape for fit in fits.values())
    for label, fit in fits.items():
        criteria = {name: np.reshape(getattr(fit, name), (-1, 1)) for name in ("n", *_CRITERIA, "status")}
        parts.append(
            {"label": label, "model": fit.model}
            | ({"sample": np.arange(np.size(fit.n))[:, None]} if batches else {})
            | {"parameter": [*fit.params], "estimate": _side_by_side(fit.params), "se": _side_by_side(fit.se)}
            | {"fixed": [name in fit_of(fit).problem.fixed for name in fit.params]}
            | criteria
        )
    return stacked(parts)


def _side_by_side(by_name: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.stack([*map(np.ravel, by_name.values())], axis=1)


def layout(fits: Mapping[str, FitResult], digits: int, errors: bool) -> Layout:
    """A column for each fit, or with a batch among them, a row for each sample."""
    columns, entries = tidy(fits), dict[tuple[str, int], dict[Any, str]]()
    for row in rows_of(columns):
        entry = entries.setdefault((row["label"], row.get("sample", 0)), {})
        place = last_place(row["se"], digits) if has_error(row["se"]) else None
        estimate = measured(row["estimate"], row["se"], place, digits, errors)
        entry["parameter", row["parameter"]] = f"{row['estimate']:.10g} (fixed)" if row["fixed"] else estimate
        entry["n"], entry["status"] = plain(row["n"]), row["status"].replace("_", " ")
        entry |= {name: plain(row[name], ".2f") for name in _CRITERIA}
    titles: dict[Any, str] = {("parameter", name): Symbol(name) for name in columns["parameter"].tolist()}
    titles |= {"n": Symbol("n"), **_CRITERIA}
    titles |= {} if (columns["status"] == "ok").all() else {"status": "Status"}
    if "sample" in columns:
        first = 0 if len(fits) > 1 else 1
        rows = [
            [label, str(sample), *(e.get(key, "") for key in titles)][first:] for (label, sample), e in entries.items()
        ]
        panel = Panel([("", title) for title in ["Fit", "Sample", *titles.values()][first:]], rows, 2 - first)
    else:
        rows = [[title, *(entry.get(key, "") for entry in entries.values())] for key, title in titles.items()]
        panel = Panel([("", label) for label in ("", *fits)], rows, 1)
    return Layout([panel], ["Standard errors are in brackets."] * errors + _notes(fits))


def _notes(fits: Mapping[str, FitResult]) -> list[str]:
    notes = []
    for label, fit in fits.items():
        own = [] if fit_of(fit).batch.shape else fit_notes(fit)
        words = " ".join([describe_estimator(fit.model, fit_of(fit).options) + ".", *own])
        notes.append(words if len(fits) == 1 or words.startswith(f"{label} fit") else f"{label}: {words}")
    return notes
