"""From the columns of times to each row's bounds, before any column of status has its say."""

from dataclasses import replace

import numpy as np

from bbsjax.numerics.bounds import Bounds
from bbsjax.readers.cells import INFINITIES, is_missing, is_open
from bbsjax.readers.column_roles import ColumnRoles
from bbsjax.readers.row_bounds import RowBounds
from bbsjax.readers.times import ParsedTimes, read_times
from bbsjax.readers.values import interval
from bbsjax.readers.wording import listed

TimeTexts = dict[str, list[str]]  # each row's text, for the role "values" and for any "upper" and "entry"


def time_texts(roles: ColumnRoles) -> TimeTexts:
    """Each time as one text, with its unit and any mark, however the file spreads it over cells."""
    if "censored_values" in roles.places:
        texts = {"values": _join_censored_list(roles)}
    else:
        texts = {"values": roles.table.texts(roles.value)}
    table = roles.table
    for role in ("upper", "entry"):
        if role in roles.places:
            texts[role] = table.texts(roles.places[role])
    if "upper" not in texts:
        texts |= _split_intervals(texts["values"], table.levels(roles.value))
    elif roles.raw.delimiter == " ":
        for row in table.rows:
            if len(row.cells) < table.width:
                raise ValueError(
                    f"line {row.line} lacks a cell, and spaces do not show which; write NA for an open end"
                )
    if "unit" in roles.places:
        row_units = table.texts(roles.places["unit"])
        return {role: list(map(_with_unit, column, row_units)) for role, column in texts.items()}
    units = {table.unit(roles.places.get(role, roles.value)) for role in texts} - {""}
    if len(units) > 1:
        raise ValueError(f"the times are in several units, {listed(units)}; write them all in one")
    return texts


def _join_censored_list(roles: ColumnRoles) -> list[str]:
    """The failures' times and then the censored ones, marked with +. The table is given a row for each."""
    place = roles.places["censored_values"]
    failed = [row for row in roles.table.rows if not is_missing(row.cell(roles.value))]
    censored = [row for row in roles.table.rows if not is_missing(row.cell(place))]
    roles.table = replace(roles.table, rows=failed + censored)
    return [row.cell(roles.value) for row in failed] + [row.cell(place).rstrip("+") + "+" for row in censored]


def _split_intervals(texts: list[str], levels: set[str]) -> TimeTexts:
    """The lower and upper bounds of a column with cells such as 2-4. Empty if it has no such cell."""
    lower = {}
    upper = {}
    for text in levels:
        if ends := interval(text):
            lower[text], upper[text] = ends
    if not lower:
        return {}
    return {"values": [lower.get(text, text) for text in texts], "upper": [upper.get(text, text) for text in texts]}


def _with_unit(text: str, unit: str) -> str:
    if is_open(text):
        return text
    mark = "+" if text.endswith("+") else ""
    return f"{text.rstrip('+')} {unit}{mark}"


def read_bounds(
    roles: ColumnRoles, texts: TimeTexts, decimal: str, support: Bounds, is_rounded: bool
) -> tuple[RowBounds, ParsedTimes]:
    """Each row's bounds by the cells of times alone, and those cells as they were parsed."""
    rows = roles.table.rows
    has_upper = "upper" in texts
    times = _parse_together(roles, texts, decimal, support, is_rounded)
    if not has_upper and "--event" in roles.keywords:  # --event none overrules a mark such as +
        times = times._replace(right_censored=np.zeros_like(times.right_censored), right_account="")

    def by_role(cells: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(texts, cells.reshape(len(texts), len(rows)), strict=True))

    numbers = by_role(times.numbers)
    left_censored = by_role(times.left_censored)
    right_censored = by_role(times.right_censored)
    lower = np.where(left_censored["values"], support.low, numbers["values"])
    if has_upper:
        lower = np.where([_leaves_open("values", text) for text in texts["values"]], support.low, lower)
        endless = right_censored["upper"] | np.array([is_open(text) for text in texts["upper"]])
        upper = np.where(endless, np.inf, numbers["upper"])
    else:
        upper = np.where(right_censored["values"], np.inf, numbers["values"])
    bounds = RowBounds(rows, lower, upper, numbers.get("entry"), support)
    if "entry" in texts:
        bounds.refuse(left_censored["entry"] | right_censored["entry"], "an age at entry cannot be censored")
    return bounds, times


def _parse_together(
    roles: ColumnRoles, texts: TimeTexts, decimal: str, support: Bounds, is_rounded: bool
) -> ParsedTimes:
    """Parses the columns of times as one list, each after the other, so that all come out in one unit."""
    table = roles.table
    if "entry" in texts:
        for row, text in zip(table.rows, texts["entry"], strict=True):
            if is_open(text):
                raise ValueError(
                    f"line {row.line} has no age at entry; write 0 for a unit that was observed from the start"
                )
    cells = []
    for role, column in texts.items():
        if "upper" in texts and role != "entry":  # an open end is parsed as 0, which needs no unit
            cells += ["0" if _leaves_open(role, text) else text for text in column]
        else:
            cells += column

    def where(index: int) -> str:
        which_column, which_row = divmod(index, len(table.rows))
        place = roles.places.get(list(texts)[which_column], roles.value)
        return f"line {table.rows[which_row].line}, column {table.label(place)}"

    return read_times(cells, where, decimal, allow_zero=is_rounded or len(texts) > 1, allow_sign=support.is_real)


def _leaves_open(role: str, text: str) -> bool:
    """Whether the cell leaves this bound open. An infinity on the wrong side does not."""
    if text.lower() not in INFINITIES:
        return is_open(text)
    is_negative = text.startswith("-")
    return not is_negative if role == "upper" else is_negative
