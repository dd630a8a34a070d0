"""Where a table's header and its data are, and which column is meant."""

import re
from collections.abc import Callable, Collection
from typing import Any

from bbsjax.data.cells import MISSING, is_number
from bbsjax.data.tables import Row

_MISTYPED = re.compile(r"[<>=~+-]*[.,]?\d[\d.,]*\S?\d*|[+-]?inf(inity)?|#\S+[!?]", re.IGNORECASE)
_ANNOTATED = re.compile(r"\D+ \d[\d.,]*|\d[\d.,]* \D+|\d\S*")  # such as "about 12", "12 h" or "12hrs"
_WITH_UNIT = re.compile(r"[<>~]?\d[\d.,]* ?[^\d\s]{0,8}")
_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|mean|average|avg|median|sd|st(d|andard)?\.? ?dev\w*|variance|cv|(min|max)(imum)?|count)"
    r"\b\D*|n ?[:=]",
    re.IGNORECASE,
)
_LOOK = 1000  # rows that are looked at to tell the layout


def lay_out(rows: list[Row], names: Collection[str]) -> tuple[str, list[str], list[Row]]:
    """What was assumed, if anything; a name or "" for each column; and the lines of data.

    ``names`` are those that the user gave, and a line that has one is the header.
    """
    above, rows = _split_at_name(rows, names) or _split_header(rows)
    header = above[-1].cells if above else []
    remark = f"taking line {above[-1].line} as the header" if len(above) > 1 else ""
    if len(rows) == 1 and len(header) < 2 and sum(map(is_number, rows[0].cells)) > 1:  # bare numbers in a row
        header, rows = [], [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    elif header and all(len(row.cells) > len(header) and row.cells[len(header)] for row in rows):
        if _has_row_numbers(rows):
            header = ["", *header]  # R's write.table gives its row names no heading
        elif len(header) == 1:
            header, remark = [], f"taking line {above[-1].line} as a title"
    if not above and any(re.search(r"[^\W\d]", text) and not is_number(text) for text in rows[0].cells):
        remark = f"taking line {rows[0].line} as data, not as a header"
    width = len(header) or len(rows[0].cells)
    for row in rows:
        if any(row.cells[width:]):
            raise ValueError(f"line {row.line} has {len(row.cells)} cells, but the first line of the table has {width}")
    _refuse_summary_row(rows)
    return remark, header, rows


def _has_row_numbers(rows: list[Row]) -> bool:
    return len({row.cells[0] for row in rows if row.cells[0].isdecimal()}) == len(rows)


def _split_at_name(rows: list[Row], names: Collection[str]) -> tuple[list[Row], list[Row]] | None:
    wanted = {name.strip().casefold() for name in names if not (name.isdecimal() and int(name) <= len(rows[-1].cells))}
    for index, row in enumerate(rows[: min(_LOOK, len(rows) - 1)] if wanted else []):
        cells = {text.casefold() for text in row.cells}
        if wanted <= cells and (index == 0 or not all(map(is_number, wanted))):
            return rows[: index + 1], rows[index + 1 :]
    return None


def column_label(header: list[str], index: int) -> str:
    return repr(header[index]) if index < len(header) and header[index] else str(index + 1)


def _numeric_columns(rows: list[Row], counts: Callable[[str], Any] = is_number) -> list[int]:
    """Those in which most cells are numbers. A stray word among them is an error, not a reason to pass them over."""
    balance = [0.0] * max(len(row.cells) for row in rows[-_LOOK:])
    for row in rows[-_LOOK:]:
        for index, text in enumerate(row.cells):
            balance[index] += 1.001 if counts(text) else -(text.lower() not in MISSING)
    return [index for index, excess in enumerate(balance) if excess > 0]


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines of words before the numbers start, of which the last is the header, and the lines of data."""
    start = next((i for i, row in enumerate(rows) if any(map(is_number, row.cells))), None)
    if start is None:
        raise ValueError(f"there are no numbers in the data; the last line reads {' '.join(rows[-1].cells)[:60]!r}")
    numeric = _numeric_columns(rows[start:])

    def is_words(row: Row) -> bool:
        cells = [row.cells[i] for i in numeric if i < len(row.cells)] if len(row.cells) > 1 else row.cells
        return any(text.lower() not in MISSING and not is_number(text) for text in cells)

    # Some column names may be numbers, and pandas names an unnamed column 0.
    names = rows[start].cells
    if names == ["", *map(str, range(len(names) - 1))] or (start == 0 and is_words(rows[0])):
        start += 1
    while start and not is_words(rows[start - 1]) and not any(map(is_number, rows[start - 1].cells)):
        start -= 1  # a row of missing values
    # Taking a mistyped first value for a header would lose it in silence. Only a table's first line is beyond doubt.
    for row in rows[len(names) > 1 : start]:
        for text in (row.cells[i] for i in numeric if i < len(row.cells)):
            if _MISTYPED.fullmatch(text) or (start > 1 and row is rows[start - 1] and _ANNOTATED.fullmatch(text)):
                raise ValueError(f"line {row.line}: {text!r} is neither a number nor a column's name")
    if 1 < start < len(rows) and _labelled_alike(rows[start - 1], rows[start]) and len(rows[start - 2].cells) > 1:
        raise ValueError(f"line {rows[start - 1].line} looks like data, but has no number: {rows[start - 1].cells}")
    if start == len(rows):
        raise ValueError("there are no data below the header")
    return rows[:start], rows[start:]


def _labelled_alike(*rows: Row) -> bool:
    """Whether the lines start with labels of one pattern, such as A and B, or U-07 and U-08."""
    patterns = {re.sub(r"\d+", "0", re.sub("^[A-Z]", "A", row.cells[0])) for row in rows}
    return len(patterns) == 1 and patterns != {""}


def _refuse_summary_row(rows: list[Row]) -> None:
    """A spreadsheet's closing total would pass for an observation. A label that other rows share is just a label."""
    for row in rows[max(1, len(rows) - 8) :]:
        for index, text in enumerate(row.cells if any(map(is_number, row.cells)) else []):
            if _SUMMARY.fullmatch(text) and sum(other.cells[index : index + 1] == [text] for other in rows) == 1:
                raise ValueError(f"line {row.line} is labelled {text!r}, so it looks like a summary; remove it")


def named_column(header: list[str], width: int, wanted: str, option: str) -> int:
    matches = [i for i, name in enumerate(header) if name == wanted]
    matches = matches or [i for i, name in enumerate(header) if name.casefold() == wanted.strip().casefold()]
    if len(matches) > 1:
        raise ValueError(f"several columns are named {wanted!r}; pass its number, as in {option} {matches[0] + 1}")
    if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= width):
        raise ValueError(f"there is no column {wanted!r}; the columns are {_listed(header, list(range(width)))}")
    return matches[0] if matches else int(wanted) - 1


def only_numeric_column(header: list[str], width: int, rows: list[Row], taken: Collection[int]) -> int:
    """Among those that are not taken for another use."""
    # Values such as "450 h" count too, or a column of serial numbers beside them would be fitted instead.
    found = _numeric_columns(rows, lambda text: is_number(text) or _WITH_UNIT.fullmatch(text)) if width > 1 else [0]
    numeric = [index for index in found if index not in taken]
    if header[:1] == [""] and numeric[:1] == [0] and len(numeric) > 1 and _has_row_numbers(rows):
        numeric = numeric[1:]  # the row names of R or pandas
    if len(numeric) != 1:
        fault = f"several columns are numeric ({_listed(header, numeric)})" if numeric else "no column is numeric"
        raise ValueError(f"{fault}; choose one with --column, and name any failure flags with --event")
    return numeric[0]


def _listed(header: list[str], indices: list[int]) -> str:
    return ", ".join(column_label(header, index) for index in indices[:20]) + (", ..." if len(indices) > 20 else "")
