"""The usual simulation table: a row for each design and procedure, and a group of columns for each quantity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.models.base import Distribution
from bbsjax.models.registry import entry_for, title
from bbsjax.numerics.inputs import as_numbers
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
from bbsjax.simulation.simulate import SimulationResult, fits_another_model, fitted_models
from bbsjax.simulation.summary import Figure

Row = dict[str, Any]

_PANELS = (
    {"bias": "Bias", "mse": "MSE"},
    {"rejection": "Rejections (%)"},
    {"coverage": "Coverage (%)", "length": "Length"},
    {"mean": "Mean", "rate": "Rate (%)", "count": "Count"},
)
_PERCENTAGES = ("rejection", "coverage", "rate")
_BY_PRODUCTS = ("loglik", "on_kink", "statistic", "n_failed", "uncorrected", "cov_fallback", "status", "model")


def tidy(studies: Mapping[str, SimulationResult], labelled: bool) -> Columns:
    """Each study's summary, after its design. If any fits another model than its law's, ``fitted`` names them all."""
    parts = []
    names_models = any(map(fits_another_model, studies.values()))
    for label, study in studies.items():
        law = study.dist if isinstance(study.dist, Distribution) else None
        params = {_unreserved(name): float(value) for name, value in (law.params if law else {}).items()}
        design = {"model": entry_for(type(law)).name if law else "", **params, "n": study.n}
        fitted = {"fitted": np.array(fitted_models(study))} if names_models else {}
        parts.append(({"label": label} if labelled else {}) | design | study.summary | fitted)
    columns = stacked(parts)
    last = [name for name in ("n", *Figure._fields, "fitted") if name in columns]
    return {name: columns[name] for name in (*(name for name in columns if name not in last), *last)}


def _unreserved(name: str) -> str:
    return f"{name}_" if name in ("label", "model", "n", "seed", "fitted", *Figure._fields) else name


def from_summary(summary: Any) -> Columns:
    """The columns of a summary, of summary.csv or of some of their rows."""
    columns = {str(name): np.asarray(values) for name, values in summary.items()}
    if missing := [name for name in Figure._fields if name not in columns]:
        raise ValueError(f"a study's summary needs the column {missing[0]!r}")
    if (
        len({column.shape for column in columns.values()}) > 1
        or columns["value"].ndim != 1
        or not len(columns["value"])
    ):
        raise ValueError("a study's summary needs one or more rows, with a value in each column")
    if unknown := {*columns["quantity"].tolist()}.difference(*_PANELS):
        raise ValueError(f"a study's summary has no quantity {min(map(str, unknown))!r}")
    return columns | {name: as_numbers(columns[name], name) for name in Figure._fields[2:]}


def layout(columns: Columns, digits: int, errors: bool) -> Layout:
    design = [name for name in columns if name not in (*Figure._fields, "seed", "fitted")]
    rows = _worth_showing(rows_of(columns))
    for row in rows:
        row["design"] = {name: _word(name, row[name]) for name in design}
    varying = [name for name in design if len({row["design"][name] for row in rows}) > 1]
    panels = [
        _panel(own, varying, headings, digits, errors)
        for headings in _PANELS
        if (own := [row for row in rows if row["quantity"] in headings])
    ]
    shared = {name: word for name, word in rows[0]["design"].items() if name not in varying and word not in ("", "-")}
    counts = " or ".join(f"{count:,.0f}" for count in sorted({row["used"] + row["left_out"] for row in rows}))
    source = f" from {shared.pop('model')}" if "model" in shared else ""
    settings = ", ".join(f"{name} = {word}" for name, word in shared.items())
    notes = [f"{counts} samples{source}" + (f", with {settings}." if settings else ".")]
    notes += ["Monte Carlo errors are in brackets."] * errors
    if short := {
        row["output"]: row["left_out"] for row in sorted(rows, key=lambda r: r["left_out"]) if row["left_out"]
    }:
        most = ", ".join(f"{count:,.0f} for {output}" for output, count in short.items())
        notes.append(f"Samples with no finite, converged value are left out: at most {most}.")
    return Layout(panels, notes)


def _word(name: str, value: Any) -> str:
    return plain(value) if isinstance(value, int | float) else title(value) if name == "model" else str(value)


def _worth_showing(rows: list[Row]) -> list[Row]:
    """All but a mean that has a bias, and the by-products of fits and tests, unless that would leave nothing."""
    biased = {row["output"] for row in rows if row["quantity"] == "bias"}
    owners = {_split(row)[0] for row in rows if _split(row)[1] in ("pvalue", "on_kink", "loglik", "n_failed")}

    def is_minor(row: Row) -> bool:
        owner, part = _split(row)
        by_product = owner in owners and part.partition("=")[0] in _BY_PRODUCTS
        return by_product or (row["quantity"] == "mean" and row["output"] in biased)

    return [row for row in rows if not is_minor(row)] or rows


def _split(row: Row) -> tuple[str, str]:
    """An output's procedure, and which part of its result it is. A count's output ends in its label."""
    name, equals, label = (
        str(row["output"]).partition("=") if row["quantity"] == "count" else (str(row["output"]), "", "")
    )
    owner, dot, part = name.rpartition(".")
    return (owner, part + equals + label) if dot else (name, label)


def _panel(rows: list[Row], varying: list[str], headings: dict[str, str], digits: int, errors: bool) -> Panel:
    cells: dict[tuple[str, str], dict[tuple[str, ...], Row]] = {}
    stubs: dict[tuple[str, ...], None] = {}
    for row in rows:
        owner, part = _split(row)
        heading = f"{100 * row['level']:g}% level" if row["quantity"] == "rejection" else Symbol(part)
        stub = (*(row["design"][name] for name in varying), owner)
        if "fitted" in row:
            stub += (row["fitted"] if isinstance(row["fitted"], str) else "",)  # pandas reads an empty cell as NaN
        stubs[stub] = None
        if cells.setdefault((row["quantity"], heading), {}).setdefault(stub, row) is not row:
            raise ValueError(
                f"two studies of one design give {row['output']}; label them, as in table({{'first': a, 'second': b}})"
            )
    keys = sorted(cells, key=lambda key: [*headings].index(key[0]))
    texts = [_column(cells[key], digits, errors) for key in keys]
    headers = [("", "" if name == "label" else Symbol(name)) for name in varying] + [("", "Procedure")]
    if "fitted" in rows[0]:
        headers.append(("", "Model fitted"))
    body = [[*stub, *(column.get(stub, "") for column in texts)] for stub in stubs]
    return Panel(headers + [(headings[quantity], own) for quantity, own in keys], body, len(headers))


def _column(rows: dict[tuple[str, ...], Row], digits: int, errors: bool) -> dict[tuple[str, ...], str]:
    """To the decimal place that its largest error calls for, or further where a figure would be lost."""
    quantity = next(iter(rows.values()))["quantity"]
    unit = 100 if quantity in _PERCENTAGES else 1
    known = [unit * row["mc_se"] for row in rows.values() if has_error(row["mc_se"])]
    usual = 0 if quantity == "count" else last_place(max(known), digits) if known else None
    texts: dict[tuple[str, ...], str] = {}
    for stub, row in rows.items():
        place, error = usual, unit * row["mc_se"]
        if quantity in ("bias", "mse", "length", "mean"):
            place = max(usual, last_place(error, 1)) if usual is not None and has_error(error) else None
        texts[stub] = measured(unit * row["value"], error, place, digits, errors)
    return texts
