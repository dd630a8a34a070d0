"""From rows of text cells to one column of positive numbers. Whatever is unclear is refused, never guessed."""

import re
from typing import NamedTuple

import numpy as np

from bbsjax.data.tables import Row, read_table

_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_SPACERS = "'\u2019 \xa0\u202f"  # these, too, can separate thousands
_NUMBER = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {
    "point": str.maketrans("", "", "," + _SPACERS),
    "comma": str.maketrans(",", ".", "." + _SPACERS),
}
_MISTYPED = re.compile(r"[<>=~+-]*[.,]?\d[\d.,]*\S?\d*|[+-]?inf(inity)?|#\S+[!?]", re.IGNORECASE)
_ANNOTATED = re.compile(r"\D+ \d[\d.,]*|\d[\d.,]* \D+")  # such as "about 12" or "12 h"
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median|sd|std\.? ?dev\.?|min|max|count):?", re.IGNORECASE)
_LOOK = 1000  # rows that are looked at to tell the layout


class Column(NamedTuple):
    label: str
    values: np.ndarray
    missing: int

    def describe(self) -> str:
        skipped = f", {self.missing:,} empty or NA skipped" if self.missing else ""
        return f"{self.label}, {self.values.size:,} values{skipped}"


def read_column(content: bytes, wanted: str | None = None, decimal: str | None = None) -> Column:
    """The column of this name or number, or else the only numeric one."""
    rows, delimiter = read_table(content, decimal)
    above, rows = _split_header(rows)
    header = above[-1].cells if above else []
    if len(rows) == 1 and len(header) < 2 and sum(map(_is_number, rows[0].cells)) > 1:  # bare numbers in a row
        header, rows = [], [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    if header and all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in rows):
        header = ["", *header]  # R's write.table gives its row names no heading
    width = len(header) or len(rows[0].cells)
    for row in rows:
        if any(row.cells[width:]):
            raise ValueError(f"line {row.line} has {len(row.cells)} cells, but the first line of the table has {width}")

    _refuse_summary_row(rows)

    index = _named_column(header, width, wanted) if wanted is not None else _only_numeric_column(header, width, rows)
    label = f"column {_label(header, index)}"
    cells = [(row.line, row.cells[index] if index < len(row.cells) else "") for row in rows]
    present = [(line, text) for line, text in cells if text.lower() not in _MISSING]
    decimal = decimal or _decimal_mark(present, delimiter)
    values = np.empty(len(present))
    for i, (line, text) in enumerate(present):
        values[i] = float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else np.nan
        if not 0 < values[i] < np.inf:
            mark = f" with a decimal {decimal}" if np.isnan(values[i]) and _is_number(text) else ""
            raise ValueError(f"line {line}, {label}: {text[:40]!r} is not a positive number{mark}")
    if len(above) > 1:
        label += f" (taking line {above[-1].line} as the header)"
    return Column(label, values, len(cells) - len(present))


def _is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def _label(header: list[str], index: int) -> str:
    return repr(header[index]) if index < len(header) and header[index] else str(index + 1)


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Those in which most cells are numbers. A stray word among them is an error, not a reason to pass them over."""
    balance = [0.0] * max(len(row.cells) for row in rows[-_LOOK:])
    for row in rows[-_LOOK:]:
        for index, text in enumerate(row.cells):
            balance[index] += 1.001 if _is_number(text) else -(text.lower() not in _MISSING)
    return [index for index, excess in enumerate(balance) if excess > 0]


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines of words before the numbers start, of which the last is the header, and the lines of data."""
    start = next((i for i, row in enumerate(rows) if any(map(_is_number, row.cells))), None)
    if start is None:
        raise ValueError(f"there are no numbers in the data; the last line reads {' '.join(rows[-1].cells)[:60]!r}")
    numeric = _numeric_columns(rows[start:])

    def is_words(row: Row) -> bool:
        cells = [row.cells[i] for i in numeric if i < len(row.cells)] if len(row.cells) > 1 else row.cells
        return any(text.lower() not in _MISSING and not _is_number(text) for text in cells)

    # Some column names may be numbers, and pandas names an unnamed column 0.
    names = rows[start].cells
    if names == ["", *map(str, range(len(names) - 1))] or (start == 0 and is_words(rows[0])):
        start += 1
    while start and not is_words(rows[start - 1]) and not any(map(_is_number, rows[start - 1].cells)):
        start -= 1  # a row of missing values
    # Taking a mistyped first value for a header would lose it in silence. Only a table's first line is beyond doubt.
    for row in rows[len(names) > 1 : start]:
        for text in (row.cells[i] for i in numeric if i < len(row.cells)):
            if _MISTYPED.fullmatch(text) or (start > 1 and row is rows[start - 1] and _ANNOTATED.fullmatch(text)):
                raise ValueError(f"line {row.line}: {text!r} is neither a number nor a column's name")
    if start == len(rows):
        raise ValueError("there are no data below the header")
    return rows[:start], rows[start:]


def _refuse_summary_row(rows: list[Row]) -> None:
    """A spreadsheet's closing total would pass for an observation. A label that other rows share is just a label."""
    labels = [row.cells[0] for row in rows]
    if _SUMMARY.fullmatch(labels[-1]) and labels.count(labels[-1]) == 1 and len(rows[-1].cells) > 1:
        raise ValueError(f"line {rows[-1].line} is labelled {labels[-1]!r}, so it looks like a summary; remove it")


def _named_column(header: list[str], width: int, wanted: str) -> int:
    matches = [i for i, name in enumerate(header) if name == wanted]
    matches = matches or [i for i, name in enumerate(header) if name.casefold() == wanted.strip().casefold()]
    if len(matches) > 1:
        raise ValueError(f"several columns are named {wanted!r}; pass its number, as in --column {matches[0] + 1}")
    if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= width):
        raise ValueError(f"there is no column {wanted!r}; the columns are {_listed(header, list(range(width)))}")
    return matches[0] if matches else int(wanted) - 1


def _only_numeric_column(header: list[str], width: int, rows: list[Row]) -> int:
    numeric = _numeric_columns(rows) if width > 1 else [0]
    if header[:1] == [""] and numeric[:1] == [0] and len(numeric) > 1:
        numeric = numeric[1:]  # the row names of R or pandas
    if len(numeric) != 1:
        found = f"several columns are numeric ({_listed(header, numeric)})" if numeric else "no column is numeric"
        raise ValueError(f"{found}; choose one with --column")
    return numeric[0]


def _listed(header: list[str], indices: list[int]) -> str:
    return ", ".join(_label(header, index) for index in indices[:20]) + (", ..." if len(indices) > 20 else "")


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The mark that the first unambiguous number uses."""
    unclear = None
    for line, text in cells:
        marks = [name for name, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]
        # 1.234 is taken at face value, except in the semicolon files of countries that write 1.234,5.
        if marks and not unclear and ("," in text or ("." in text and delimiter == ";")):
            unclear = line, text
    if unclear:
        raise ValueError(
            f"line {unclear[0]}: {unclear[1]!r} could have a decimal mark or a thousands separator; "
            "pass --decimal point or --decimal comma"
        )
    return "point"
