"""Where a table's header and its data are."""

import re
from collections.abc import Callable, Collection
from typing import Any

from bbsjax.readers.cells import MISSING, OPEN_ENDS, is_number
from bbsjax.readers.closing_rows import without_summaries
from bbsjax.readers.frame import Frame
from bbsjax.readers.text_files import Row
from bbsjax.readers.values import interval, is_qualified, is_unit, is_value, parse

_MISTYPED = re.compile(r"[<>=~+-]*[.,]?\d[\d.,]*\S?\d*|[+-]?inf(inity)?|#\S+[!?]", re.IGNORECASE)
_ANNOTATED = re.compile(r"\D+ \d[\d.,]*|\d[\d.,]* \D+|\d\S*")  # such as "about 12", "12 h" or "12hrs"
_BRACKETED = re.compile(r"\[.*\]|\(.*\)|[01]/[01]")
_LOOK = 1000  # rows that are looked at to tell the layout
_WIDEST = 20_000  # and columns


def lay_out(rows: list[Row], names: Collection[str]) -> Frame:
    """``names`` are those that the user gave, and a line that has one is the header."""
    rows, units = _without_units(rows, names)
    above, rows = _split_at_name(rows, names) or _split_header(rows)
    header = above[-1].cells if above else []
    remark = f"taking line {above[-1].line} as the header" if len(above) > 1 else ""
    if len(rows) == 1 and len(header) < 2 and sum(map(is_value, rows[0].cells[:_LOOK])) > 1:  # bare values in a row
        header, rows = [], _one_a_row(rows)
    elif header and all(len(row.cells) > len(header) and row.cells[len(header)] for row in rows):
        if has_row_numbers(rows):
            header = ["", *header]  # R's write.table gives its row names no heading
        elif len(header) == 1:
            header, remark = [], f"taking line {above[-1].line} as a title"
    if not above and any(re.search(r"[^\W\d]", text) and not _is_datum(text) for text in rows[0].cells):
        remark = f"taking line {rows[0].line} as data, not as a header"
    width = len(header) or len(rows[0].cells)
    for row in rows:
        if len(row.cells) > width and any(row.cells[width:]):
            advice = "; if every cell is a value of one sample, pass --column all" if len(header) < 2 else ""
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but the first line of the table has {width}{advice}"
            )
    rows, notes = without_summaries(rows)
    return Frame(header, rows, width, units, remark, notes)


def as_one_sample(rows: list[Row]) -> Frame:
    """Every cell below any lines of words, as one column."""
    start = next((i for i, row in enumerate(rows) if _is_datum(next(filter(None, row.cells)))), None)
    if start is None:
        raise ValueError("--column all needs lines of values alone, and every line starts with a word")
    if stray := [row for row in rows[1:start] if sum(map(is_number, row.cells)) * 2 > len(row.cells)]:
        raise ValueError(f"line {stray[0].line} has both words and numbers, and --column all needs values alone")
    cells = [row for row in _one_a_row(rows[start:]) if row.cells[0]]
    return Frame([], cells, 1, remark=f"from line {rows[start].line}" if start else "")


def _one_a_row(rows: list[Row]) -> list[Row]:
    cells = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    cells[-1].cells[0] = cells[-1].cells[0].removesuffix(".")  # a list may end a sentence
    return cells


def _is_datum(text: str) -> bool:
    return is_number(text) or is_qualified(text)


def _without_units(rows: list[Row], names: Collection[str]) -> tuple[list[Row], list[str]]:
    """A row of units lies between the columns' names and their numbers."""
    for index, (above, row, below) in enumerate(zip(rows[:50], rows[1:51], rows[2:52], strict=False), 1):
        if len(row.cells) > _LOOK or any(map(is_number, above.cells + row.cells)):
            continue
        # A name that is merged over both rows is no unit.
        own = ["" if text == above.cell(place) else text for place, text in enumerate(row.cells)]
        given = {place: text for place, text in enumerate(own) if text.strip("-\u2013")}
        sure = [text for text in given.values() if _BRACKETED.fullmatch(text) or is_unit(text)]
        numeric = [place for place in given if _is_datum(below.cell(place))]
        data = [place for place, text in enumerate(below.cells) if _is_datum(text)]
        dashes = not given and any(text for place, text in enumerate(own) if place in data)
        if not (numeric or dashes) or not all(map(above.cell, given)) or any(given[p] not in sure for p in numeric):
            continue
        alone = sum(map(bool, above.cells)) == 1  # then it may be a title, above a column named "hours"
        if alone and not all(_BRACKETED.fullmatch(text) or len(text) < 4 for text in given.values()):
            continue
        if not {name.casefold() for name in names} & {text.casefold() for text in given.values()}:
            return rows[:index] + rows[index + 1 :], [text.strip("[]() -") for text in own]
    return rows, []


def has_row_numbers(rows: list[Row]) -> bool:
    return len({row.cells[0] for row in rows if row.cells[0].isdecimal()}) == len(rows)


def _split_at_name(rows: list[Row], names: Collection[str]) -> tuple[list[Row], list[Row]] | None:
    wanted = {name.strip().casefold() for name in names if not (name.isdecimal() and int(name) <= len(rows[-1].cells))}
    for index, row in enumerate(rows[: min(_LOOK, len(rows) - 1)] if wanted else []):
        cells = {text.casefold() for text in row.cells}
        if wanted <= cells and (index == 0 or not all(map(is_number, wanted))):
            return rows[: index + 1], rows[index + 1 :]
    return None


def numeric_columns(rows: list[Row], counts: Callable[[str], Any]) -> list[int]:
    """Those in which most cells are numbers. A stray word among them is an error, not a reason to pass them over."""
    balance = [0.0] * min(_WIDEST, max(len(row.cells) for row in rows[-_LOOK:]))
    for row in rows[-_LOOK:]:
        for index, text in enumerate(row.cells[:_WIDEST]):
            balance[index] += 1.001 if counts(text) else -(text.lower() not in MISSING)
    return [index for index, excess in enumerate(balance) if excess > 0]


def _first_datum(rows: list[Row]) -> int | None:
    """The first line with a number. Only a table without any starts at a value such as 33 days or 2-4."""
    for is_datum in (is_number, is_value, interval):
        if (start := next((i for i, row in enumerate(rows) if any(map(is_datum, row.cells))), None)) is not None:
            return start
    return None


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines of words before the numbers start, of which the last is the header, and the lines of data."""
    start = _first_datum(rows)
    if start is None:
        raise ValueError(f"there are no numbers in the data; the last line reads {' '.join(rows[-1].cells)[:60]!r}")
    is_datum = _is_datum if any(map(is_number, rows[-1].cells)) or any(map(is_qualified, rows[-1].cells)) else is_value
    numeric = numeric_columns(rows[start:], is_datum)

    def is_words(row: Row) -> bool:
        if row is rows[0] and any(
            _is_name_with_unit(text, rows[-1].cell(i)) for i, text in enumerate(row.cells[:_LOOK])
        ):
            return True
        cells = [row.cells[i] for i in numeric if i < len(row.cells)] if len(row.cells) > 1 else row.cells
        blank = MISSING | OPEN_ENDS if len(row.cells) > 1 else MISSING
        return any(text.lower() not in blank and not is_datum(text) and not interval(text) for text in cells)

    # Some column names may be numbers, and pandas names an unnamed column 0.
    names = rows[start].cells
    if (names[0] == "" and names[1:] == list(map(str, range(len(names) - 1)))) or (start == 0 and is_words(rows[0])):
        start += 1
    while start and not is_words(rows[start - 1]) and not any(map(is_number, rows[start - 1].cells)):
        start -= 1  # a row of missing or marked values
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


def _is_name_with_unit(text: str, value: str) -> bool:
    """Above numbers with no unit, "24 h" is a column's name."""
    return is_number(value) and not is_number(text) and (written := parse(text)) is not None and not written.mark


def _labelled_alike(*rows: Row) -> bool:
    """Whether the lines start with labels of one pattern, such as A and B, or U-07 and U-08."""
    patterns = {re.sub(r"\d+", "0", re.sub("^[A-Z]", "A", row.cells[0])) for row in rows}
    return len(patterns) == 1 and patterns != {""}
