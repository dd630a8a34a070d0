"""Where a table's header and its data are."""

import re
from collections.abc import Callable, Collection

from bbsjax.readers.cells import MISSING, OPEN_ENDS, is_number
from bbsjax.readers.headed_table import COLUMNS_JUDGED, ROWS_JUDGED, HeadedTable
from bbsjax.readers.raw_table import Row
from bbsjax.readers.summary_rows import without_summaries
from bbsjax.readers.units import is_unit
from bbsjax.readers.values import interval, is_qualified, is_value, parse

HEAD_ROWS = 50  # at the top of a file, among which a header and a row of units are sought
_WIDEST = 20_000  # columns that are tested for being numeric
_NUMBER_VOTE = 1.001  # against a word's 1, so that a column with as many numbers as words is numeric
_LONGEST_SYMBOL = 3  # letters in a unit that is too short to be a column's name

_MISTYPED = re.compile(r"[<>=~+-]*[.,]?\d[\d.,]*\S?\d*|[+-]?inf(inity)?|#\S+[!?]", re.IGNORECASE)
_ANNOTATED = re.compile(r"\D+ \d[\d.,]*|\d[\d.,]* \D+|\d\S*")  # such as "about 12", "12 h" or "12hrs"
_BRACKETED = re.compile(r"\[.*\]|\(.*\)|[01]/[01]")  # in a row of units, as are [h], (MPa) and 0/1
_LETTER = re.compile(r"[^\W\d]")


def lay_out(rows: list[Row], names: Collection[str]) -> HeadedTable:
    """Tells the header from the data. ``names`` are the columns that the user gave: a line with them is the header."""
    rows, units = _without_units(rows, names)
    above, rows = _split_at_names(rows, names) or _split_header(rows)
    header = above[-1].cells if above else []
    remark = f"taking line {above[-1].line} as the header" if len(above) > 1 else ""
    if len(rows) == 1 and len(header) < 2 and sum(map(is_value, rows[0].cells[:COLUMNS_JUDGED])) > 1:
        header = []  # bare values in one row
        rows = _one_cell_a_row(rows)
    elif header and all(row.cell(len(header)) for row in rows):  # every row is longer than the header
        if has_row_numbers(rows):
            header = ["", *header]  # R's write.table gives its row names no heading
        elif len(header) == 1:
            header = []
            remark = f"taking line {above[-1].line} as a title"
    if not above and any(_LETTER.search(text) and not _is_datum(text) for text in rows[0].cells):
        remark = f"taking line {rows[0].line} as data, not as a header"
    width = len(header) or len(rows[0].cells)
    for row in rows:
        if len(row.cells) > width and any(row.cells[width:]):
            advice = "; if every cell is a value of one sample, pass --column all" if len(header) < 2 else ""
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but the first line of the table has {width}{advice}"
            )
    rows, notes = without_summaries(rows)
    return HeadedTable(header, rows, width, units, remark, notes)


def as_one_sample(rows: list[Row]) -> HeadedTable:
    """Makes one column of every cell below any lines of words, as --column all asks."""
    start = next((index for index, row in enumerate(rows) if _starts_with_datum(row)), None)
    if start is None:
        raise ValueError("--column all needs lines of values alone, and every line starts with a word")
    for row in rows[1:start]:
        if sum(map(is_number, row.cells)) > len(row.cells) / 2:
            raise ValueError(f"line {row.line} has both words and numbers, and --column all needs values alone")
    filled = [row for row in _one_cell_a_row(rows[start:]) if row.cells[0]]
    return HeadedTable([], filled, width=1, remark=f"from line {rows[start].line}" if start else "")


def has_row_numbers(rows: list[Row]) -> bool:
    """Whether every row starts with a whole number of its own."""
    return len({row.cells[0] for row in rows if row.cells[0].isdecimal()}) == len(rows)


def numeric_columns(rows: list[Row], is_numeric: Callable[[str], object]) -> list[int]:
    """The columns in which most cells pass ``is_numeric``. A stray word does not hide one: it is an error later."""
    judged = rows[-ROWS_JUDGED:]
    width = min(_WIDEST, max(len(row.cells) for row in judged))
    votes = [0.0] * width
    for row in judged:
        for place, text in enumerate(row.cells[:_WIDEST]):
            if is_numeric(text):
                votes[place] += _NUMBER_VOTE
            elif text.lower() not in MISSING:
                votes[place] -= 1
    return [place for place, vote in enumerate(votes) if vote > 0]


def _is_datum(text: str) -> bool:
    """Whether the text is beyond doubt a value, and not a name."""
    return is_number(text) or is_qualified(text)


def _starts_with_datum(row: Row) -> bool:
    return _is_datum(next(text for text in row.cells if text))


def _one_cell_a_row(rows: list[Row]) -> list[Row]:
    singles = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    last = singles[-1].cells
    last[0] = last[0].removesuffix(".")  # a list may end a sentence
    return singles


def _without_units(rows: list[Row], names: Collection[str]) -> tuple[list[Row], list[str]]:
    """Takes out any row of units between the columns' names and their numbers. Returns the rest, and the units."""
    for index in range(1, min(HEAD_ROWS + 1, len(rows) - 1)):
        units = _units_in(rows[index], above=rows[index - 1], below=rows[index + 1], names=names)
        if units is not None:
            return rows[:index] + rows[index + 1 :], units
    return rows, []


def _units_in(row: Row, above: Row, below: Row, names: Collection[str]) -> list[str] | None:
    """Each column's unit, if this is a row of units. A dash stands for no unit."""
    if len(row.cells) > COLUMNS_JUDGED or any(map(is_number, above.cells + row.cells)):
        return None
    # A name that is merged over both rows is no unit.
    own = ["" if text == above.cell(place) else text for place, text in enumerate(row.cells)]
    given = {place: text for place, text in enumerate(own) if text.strip("-\u2013")}
    over_data = [text for place, text in given.items() if _is_datum(below.cell(place))]
    only_dashes = not given and any(text and _is_datum(below.cell(place)) for place, text in enumerate(own))
    if not over_data and not only_dashes:
        return None
    if not all(above.cell(place) for place in given):
        return None
    if not all(_BRACKETED.fullmatch(text) or is_unit(text) for text in over_data):
        return None
    may_be_title = sum(map(bool, above.cells)) == 1  # above a column that is named "hours"
    if may_be_title and not all(_BRACKETED.fullmatch(text) or len(text) <= _LONGEST_SYMBOL for text in given.values()):
        return None
    if {name.casefold() for name in names} & {text.casefold() for text in given.values()}:
        return None
    return [text.strip("[]() -") for text in own]


def _split_at_names(rows: list[Row], names: Collection[str]) -> tuple[list[Row], list[Row]] | None:
    """The lines down to the first that holds all the names, and the lines below it. None if there is no such line."""
    width = len(rows[-1].cells)
    wanted = {name.strip().casefold() for name in names if not _is_column_number(name, width)}
    if not wanted:
        return None
    for index, row in enumerate(rows[: min(ROWS_JUDGED, len(rows) - 1)]):
        cells = {text.casefold() for text in row.cells}
        if wanted <= cells and (index == 0 or not all(map(is_number, wanted))):
            return rows[: index + 1], rows[index + 1 :]
    return None


def _is_column_number(name: str, width: int) -> bool:
    return name.isdecimal() and int(name) <= width


def _first_data_row(rows: list[Row]) -> int:
    """The index of the first row with a number. Only a table without any starts at a value such as 33 days or 2-4."""
    for is_datum in (is_number, is_value, interval):
        for index, row in enumerate(rows):
            if any(map(is_datum, row.cells)):
                return index
    raise ValueError(f"there are no numbers in the data; the last line reads {' '.join(rows[-1].cells)[:60]!r}")


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines of words before the numbers start, of which the last is the header, and the lines of data."""
    start = _first_data_row(rows)
    first_cells = rows[start].cells
    is_datum = _is_datum if any(map(_is_datum, rows[-1].cells)) else is_value
    numeric = numeric_columns(rows[start:], is_datum)

    def is_words(row: Row) -> bool:
        if row is rows[0] and _has_name_with_unit(row, last=rows[-1]):
            return True
        if len(row.cells) > 1:
            cells = _cells_at(row, numeric)
            blanks = MISSING | OPEN_ENDS
        else:
            cells = row.cells
            blanks = MISSING
        return any(text.lower() not in blanks and not is_datum(text) and not interval(text) for text in cells)

    if _is_default_header_of_pandas(first_cells) or (start == 0 and is_words(rows[0])):
        start += 1  # some columns' names are numbers
    while start and not is_words(rows[start - 1]) and not any(map(is_number, rows[start - 1].cells)):
        start -= 1  # a row of missing or marked values
    _refuse_data_in_header(rows, start, numeric, several_columns=len(first_cells) > 1)
    if start == len(rows):
        raise ValueError("there are no data below the header")
    return rows[:start], rows[start:]


def _refuse_data_in_header(rows: list[Row], start: int, numeric: list[int], several_columns: bool) -> None:
    """Refuses a mistyped value above row ``start``, since to take it for a header would lose it in silence."""
    first_doubted = 1 if several_columns else 0  # the first line of a table of several columns is beyond doubt
    for index in range(first_doubted, start):
        is_header_below_title = index > 0 and index == start - 1
        for text in _cells_at(rows[index], numeric):
            if _MISTYPED.fullmatch(text) or (is_header_below_title and _ANNOTATED.fullmatch(text)):
                raise ValueError(f"line {rows[index].line}: {text!r} is neither a number nor a column's name")
    if 1 < start < len(rows):
        header = rows[start - 1]
        if _labelled_alike(header, rows[start]) and len(rows[start - 2].cells) > 1:
            raise ValueError(f"line {header.line} looks like data, but has no number: {header.cells}")


def _cells_at(row: Row, places: list[int]) -> list[str]:
    return [row.cells[place] for place in places if place < len(row.cells)]


def _is_default_header_of_pandas(cells: list[str]) -> bool:
    """Whether the line is an empty cell and then 0, 1, 2 and so on."""
    return cells == ["", *map(str, range(len(cells) - 1))]


def _has_name_with_unit(first: Row, last: Row) -> bool:
    """Whether the first row has a text such as "24 h" above numbers with no unit, where it is a column's name."""
    for place, text in enumerate(first.cells[:COLUMNS_JUDGED]):
        if is_number(last.cell(place)) and not is_number(text):
            written = parse(text)
            if written is not None and not written.mark:
                return True
    return False


def _labelled_alike(one: Row, other: Row) -> bool:
    """Whether the lines start with labels of one pattern, such as A and B, or U-07 and U-08."""
    return one.cells[0] != "" and _label_pattern(one.cells[0]) == _label_pattern(other.cells[0])


def _label_pattern(label: str) -> str:
    return re.sub(r"\d+", "0", re.sub("^[A-Z]", "A", label))
