"""The usual simulation table: a row for each design and procedure, and a group of columns for each quantity."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.models.base import Distribution
from bbsjax.models.registry import entry_for, title
from bbsjax.numerics.inputs import as_numbers
from bbsjax.output.tables.derived import size_corrected
from bbsjax.output.tables.panels import Heading, Panel, PaperTable, Symbol
from bbsjax.output.tables.rounding import has_error, last_place, measured, plain
from bbsjax.output.tables.tidy import Columns, Row, rows_of, stacked
from bbsjax.output.text.studies import describe_formula, describe_stopping
from bbsjax.simulation.simulate import SimulationResult, design_of, fits_another_model, fitted_models
from bbsjax.simulation.summary import Figure

_PANELS = (  # the quantities of each, with their headings
    {"bias": "Bias", "relative_bias": "Relative bias (%)", "mse": "MSE", "rmse": "Root MSE"},
    {"rejection": "Rejections (%)", "size_corrected": "Size-corrected (%)"},
    {"coverage": "Coverage (%)", "length": "Length"},
    {"mean": "Mean", "rate": "Rate (%)", "count": "Count"},
)
QUANTITIES = tuple(quantity for panel in _PANELS for quantity in panel)
_PERCENTAGES = ("relative_bias", "rejection", "size_corrected", "coverage", "rate")
_OF_ANY_SIZE = ("bias", "mse", "rmse", "length", "mean")  # their figures in one column may differ by powers of ten
_TEXT_COLUMNS = ("output", "quantity")  # of a summary; its others are numbers
_RESERVED_COLUMNS = ("label", "model", "n", "seed", "fitted", "formula", "censored", *Figure._fields)
_COEFFICIENT = "coefficient."  # before a term's name, in that of its column

# The parts that show a procedure to be a fit or a test, and the parts of those that a paper would leave out.
_SIGNS_OF_A_RESULT = ("pvalue", "on_kink", "loglik", "n_failed")
_BY_PRODUCTS = ("loglik", "on_kink", "statistic", "n_failed", "uncorrected", "cov_fallback", "status", "model")

_Stub = tuple[str, ...]  # the cells that label a row


class _OutputName(NamedTuple):
    """An output such as "mle.alpha", taken apart."""

    procedure: str
    part: str  # of the procedure's result. That of a count ends in the label that is counted, as in "status=ok".


class _ColumnKey(NamedTuple):
    quantity: str
    heading: str  # the part of the result, or the level of a test


def tidy(studies: Mapping[str, SimulationResult], labelled: bool, nulls: Sequence[SimulationResult]) -> Columns:
    """Each study's summary, after its design. If any fits another model than its law's, ``fitted`` names them all."""
    names_models = any(map(fits_another_model, studies.values()))
    designs = [_design_of(study) for study in studies.values()]
    blanks = {name: "" for design in designs for name, value in design.items() if isinstance(value, str)}
    parts = []
    for (label, study), design in zip(studies.items(), designs, strict=True):
        summaries = [study.summary, size_corrected(study, _null_for(study, nulls))] if nulls else [study.summary]
        fitted = dict(zip(study.summary["output"], fitted_models(study), strict=True))
        for summary in summaries:
            part: dict[str, ArrayLike] = {"label": label} if labelled else {}
            part |= design | {name: blank for name, blank in blanks.items() if name not in design} | summary
            if names_models:
                part["fitted"] = np.array([fitted[output] for output in summary["output"]], str)
            parts.append(part)
    columns = stacked(parts)
    last = [name for name in ("n", *Figure._fields, "fitted") if name in columns]
    first = [name for name in columns if name not in last]
    return {name: columns[name] for name in first + last}


def _design_of(study: SimulationResult) -> dict[str, ArrayLike]:
    design: dict[str, ArrayLike] = {"model": ""}
    if isinstance(study.dist, Distribution):
        params = {_unreserved(name): float(value) for name, value in study.dist.params.items()}
        design = {"model": entry_for(type(study.dist)).name, **params}
    effects, stopping = design_of(study)
    if effects:
        design["formula"] = describe_formula(effects)
        design |= {f"{_COEFFICIENT}{term}": value for term, value in effects.coefficients.items()}
    if stopping:
        design["censored"] = describe_stopping(stopping)
    return design | {"n": study.n}


def _null_for(study: SimulationResult, nulls: Sequence[SimulationResult]) -> SimulationResult:
    """The one with the study's n and censoring, whose design has most in common with the study's."""
    design = _design_of(study)
    shared = {}
    for place, null in enumerate(nulls):
        other = _design_of(null)
        if all(design.get(name) == other.get(name) for name in ("n", "censored")):
            shared[place] = len(design.items() & other.items())
    closest = [place for place, count in shared.items() if count == max(shared.values())]
    if len(closest) != 1:
        count = "no study" if not closest else "several equally close studies"
        raise ValueError(f"null has {count} with the n and the censoring of the one with n = {study.n}")
    return nulls[closest[0]]


def _unreserved(parameter: str) -> str:
    return f"{parameter}_" if parameter in _RESERVED_COLUMNS else parameter


def from_summary(summary: Mapping[str, object]) -> Columns:
    """The columns of a summary, of summary.csv or of some of their rows."""
    columns = {str(name): np.asarray(values) for name, values in summary.items()}
    for name in Figure._fields:
        if name not in columns:
            raise ValueError(f"a study's summary needs the column {name!r}")
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or columns["value"].ndim != 1 or not len(columns["value"]):
        raise ValueError("a study's summary needs one or more rows, with a value in each column")
    unknown = set(columns["quantity"].tolist()).difference(*_PANELS)
    if unknown:
        raise ValueError(f"a study's summary has no quantity {min(map(str, unknown))!r}")
    return columns | {name: as_numbers(columns[name], name) for name in Figure._fields if name not in _TEXT_COLUMNS}


def layout(columns: Columns, digits: int, errors: bool) -> PaperTable:
    """A panel for each kind of quantity. What the designs share goes into a note."""
    design = [name for name in columns if name not in (*Figure._fields, "seed", "fitted")]
    rows = _worth_showing(rows_of(columns))
    for row in rows:
        row["design"] = {name: _design_cell(name, row[name]) for name in design}
    varying = [name for name in design if len({row["design"][name] for row in rows}) > 1]
    panels = []
    for headings in _PANELS:
        own_rows = [row for row in rows if row["quantity"] in headings]
        if own_rows:
            panels.append(_panel(own_rows, varying, headings, digits, errors))
    notes = [_shared_design_note(rows, varying)]
    if "size_corrected" in columns["quantity"]:
        notes.append("A size-corrected rate takes its critical value from the samples under the null.")
    if errors:
        notes.append("Monte Carlo errors are in brackets.")
    return PaperTable(panels, notes + _left_out_notes(rows))


def _design_cell(name: str, value: str | float) -> str:
    if isinstance(value, int | float):
        return plain(value)
    return title(value) if name == "model" else str(value)


def _shared_design_note(rows: list[Row], varying: list[str]) -> str:
    shared = {name: cell for name, cell in rows[0]["design"].items() if name not in varying and cell not in ("", "-")}
    replications = sorted({row["used"] + row["left_out"] for row in rows})
    note = " or ".join(f"{count:,.0f}" for count in replications) + " samples"
    if "model" in shared:
        note += f" from {shared.pop('model')}"
    censored = shared.pop("censored", None)
    formula = shared.pop("formula", None)
    effects = {
        name.removeprefix(_COEFFICIENT): shared.pop(name) for name in list(shared) if name.startswith(_COEFFICIENT)
    }
    if shared:
        note += f", with {_equalities(shared)}"
    if censored:
        note += f", censored {censored}"
    sentences = [note]
    if formula:
        sentences.append(f"The terms are {formula}")
    some = {term: cell for term, cell in effects.items() if cell != "0"}
    if some:
        sentences.append(f"The effects are {_equalities(some)}" + (", and otherwise 0" if some != effects else ""))
    return ". ".join(sentences) + "."


def _equalities(cells: dict[str, str]) -> str:
    return ", ".join(f"{name} = {cell}" for name, cell in cells.items())


def _left_out_notes(rows: list[Row]) -> list[str]:
    most_left_out = {}
    for row in sorted(rows, key=lambda row: row["left_out"]):
        if row["left_out"]:
            most_left_out[row["output"]] = row["left_out"]
    if not most_left_out:
        return []
    counts = ", ".join(f"{count:,.0f} for {output}" for output, count in most_left_out.items())
    return [f"Samples with no finite, converged value are left out: at most {counts}."]


def _worth_showing(rows: list[Row]) -> list[Row]:
    """All but a mean that has a bias, and the by-products of fits and tests, unless that would leave nothing."""
    with_bias = {row["output"] for row in rows if row["quantity"] in ("bias", "relative_bias")}
    fits_and_tests = {name.procedure for name in map(_output_name, rows) if name.part in _SIGNS_OF_A_RESULT}

    def is_minor(row: Row) -> bool:
        name = _output_name(row)
        field, _, _ = name.part.partition("=")
        is_by_product = name.procedure in fits_and_tests and field in _BY_PRODUCTS
        return is_by_product or (row["quantity"] == "mean" and row["output"] in with_bias)

    return [row for row in rows if not is_minor(row)] or rows


def _output_name(row: Row) -> _OutputName:
    output = str(row["output"])
    equals = label = ""
    if row["quantity"] == "count":
        output, equals, label = output.partition("=")
    if "." not in output:
        return _OutputName(output, label)
    procedure, _, part = output.rpartition(".")
    return _OutputName(procedure, part + equals + label)


def _panel(rows: list[Row], varying: list[str], headings: dict[str, str], digits: int, errors: bool) -> Panel:
    columns: dict[_ColumnKey, dict[_Stub, Row]] = {}
    for row in rows:
        column = columns.setdefault(_column_key(row), {})
        stub = _stub(row, varying)
        if stub in column:
            raise ValueError(
                f"two studies of one design give {row['output']}; label them, as in table({{'first': a, 'second': b}})"
            )
        column[stub] = row
    keys = sorted(columns, key=lambda key: list(headings).index(key.quantity))
    cells = [_column_cells(key.quantity, columns[key], digits, errors) for key in keys]
    stubs = dict.fromkeys(_stub(row, varying) for row in rows)
    body = [[*stub, *(column.get(stub, "") for column in cells)] for stub in stubs]

    stub_headings = [Heading("" if name == "label" else Symbol(name.removeprefix(_COEFFICIENT))) for name in varying]
    stub_headings.append(Heading("Procedure"))
    if "fitted" in rows[0]:
        stub_headings.append(Heading("Model fitted"))
    figure_headings = [Heading(key.heading, group=headings[key.quantity]) for key in keys]
    return Panel(stub_headings + figure_headings, body, stubs=len(stub_headings))


def _column_key(row: Row) -> _ColumnKey:
    if row["quantity"] in ("rejection", "size_corrected"):
        return _ColumnKey(row["quantity"], f"{100 * row['level']:g}% level")
    return _ColumnKey(row["quantity"], Symbol(_output_name(row).part))


def _stub(row: Row, varying: list[str]) -> _Stub:
    cells = [row["design"][name] for name in varying]
    cells.append(_output_name(row).procedure)
    if "fitted" in row:
        cells.append(row["fitted"] if isinstance(row["fitted"], str) else "")  # pandas reads an empty cell as NaN
    return tuple(cells)


def _column_cells(quantity: str, rows: dict[_Stub, Row], digits: int, errors: bool) -> dict[_Stub, str]:
    """A column's figures, to the decimal place that its largest error calls for, or further where one would be lost."""
    unit = 100 if quantity in _PERCENTAGES else 1
    known_errors = [unit * row["mc_se"] for row in rows.values() if has_error(row["mc_se"])]
    usual_place = last_place(max(known_errors), digits) if known_errors else None
    if quantity == "count":
        usual_place = 0
    cells: dict[_Stub, str] = {}
    for stub, row in rows.items():
        error = unit * row["mc_se"]
        if quantity not in _OF_ANY_SIZE:
            place = usual_place
        elif usual_place is not None and has_error(error):
            place = max(usual_place, last_place(error, 1))
        else:
            place = None
        cells[stub] = measured(unit * row["value"], error, place, digits, errors)
    return cells
