"""From an xlsx, xls or ods workbook to rows of text cells."""

import datetime
import io
import re
from bisect import bisect_left
from itertools import pairwise
from typing import Any

from bbsjax.readers.cells import is_number
from bbsjax.readers.text_files import Merge, Row, Table
from bbsjax.readers.values import is_qualified, is_value, tidied
from bbsjax.readers.workbooks.merges import fill_down
from bbsjax.readers.workbooks.number_formats import as_shown
from bbsjax.readers.workbooks.ods import survey_ods
from bbsjax.readers.workbooks.survey import Area, Refusal, Survey, cell_name
from bbsjax.readers.workbooks.xls import survey_xls
from bbsjax.readers.workbooks.xlsx import survey_xlsx

MAX_UNPACKED = 200_000_000
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_GAP = 50  # a longer run of empty columns is closed up


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND))


def read_workbook(content: bytes, sheet: str | None) -> Table:
    """The named sheet, or else the only visible one that holds a number."""
    import python_calamine as calamine

    try:
        content, surveys = _surveyed(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
        visible = [one.name for one in sheets if one.visible == calamine.SheetVisibleEnum.Visible]
        every = [one.name for one in sheets]
        by_name = dict(zip(book.sheet_names, surveys, strict=True))
        names = (visible or every) if sheet is None else [_named(sheet, visible, every)]
        tables = {name: _table(book, name, by_name[name]) for name in names}
    except (Refusal, KeyboardInterrupt):
        raise
    except BaseException:  # a damaged file can fail anywhere in the readers, and Rust's panics are no Exceptions
        raise ValueError(
            "this is not an xlsx workbook, nor xls or ods, or it is damaged or has a password; save it as CSV or xlsx"
        ) from None
    used = [name for name in names if _has_numbers(tables[name])]
    if len(used) > 1:
        raise ValueError(f"several sheets hold numbers ({', '.join(map(repr, used))}); choose one with --sheet")
    name = (used or [name for name in names if tables[name].rows] or names)[0]
    if unsaved := by_name[name].unsaved:
        raise ValueError(
            f"cell {cell_name(*unsaved[0])} is a formula with no saved value; "
            "open the workbook, recalculate it and save it"
        )
    if marked := by_name[name].conditional_marks:
        raise ValueError(
            f"a conditional format may show a censoring mark in cells {marked[0]}; "
            "save the sheet as CSV, which holds what is shown"
        )
    if not tables[name].rows:
        raise ValueError(f"there are no data: sheet {name!r} is empty")
    return tables[name]


def _surveyed(content: bytes) -> tuple[bytes, list[Survey]]:
    import zipfile

    if content.startswith(_COMPOUND):
        return content, survey_xls(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
            raise Refusal(f"the workbook unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB; save it as CSV")
        if "content.xml" in archive.namelist():
            return content, survey_ods(archive.read("content.xml"))
        return survey_xlsx(content, archive)


def _named(wanted: str, visible: list[str], every: list[str]) -> str:
    by_word = {str(place): name for place, name in enumerate(visible, 1)} | {name.casefold(): name for name in every}
    if wanted.casefold() not in by_word:
        raise Refusal(f"there is no sheet {wanted!r}; the sheets are {', '.join(map(repr, visible))}")
    return by_word[wanted.casefold()]


def _has_numbers(table: Table) -> bool:
    """A lone duration on a sheet of notes does not make it a sheet of data."""
    cells = [text for row in table.rows for text in row.cells if text]
    return any(map(is_number, cells)) or sum(map(is_qualified, cells)) > 4


def _table(book: Any, name: str, survey: Survey) -> Table:
    survey.check_size(f"sheet {name!r}")
    sheet = book.get_sheet_by_name(name)
    cells: dict[int, dict[int, str]] = {}
    lines, columns = survey.axes()
    # Its rows start at the sheet's first, but its columns at the first that is used.
    for index, values in enumerate(sheet.iter_rows() if sheet.start else []):
        if values.count("") < len(values):
            found = enumerate(values, sheet.start[1])
            cells[lines[index]] = {columns[place]: _text(value) for place, value in found if value != ""}
    for (line, column), error in survey.errors.items():
        cells.setdefault(line, {})[column] = error
    summaries = sorted(cell for cell in survey.summaries if cells.get(cell[0], {}).pop(cell[1], None))
    for line in {line for line, _ in summaries}:
        if not any(map(is_number, cells[line].values())):  # only its label is left
            del cells[line]
    _add_words_of_formats(cells, survey)
    areas = survey.merged + [
        Area(range(top, bottom + 1), range(left, right + 1))
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ()
    ]
    areas.sort(key=lambda area: (area.lines[0], area.columns[0]))
    fill_down(cells, areas)
    used = sorted({column for row in cells.values() for column, text in row.items() if text})
    kept = used[:1] + [c for a, b in pairwise(used) for c in range(a + 1 if b - a <= _GAP else b, b + 1)]
    rows = [Row(line + 1, [row.get(c, "") for c in kept]) for line, row in sorted(cells.items()) if any(row.values())]
    listed = ", ".join(cell_name(*cell) for cell in summaries[:8]) + (", ..." if summaries[8:] else "")
    notes = (f"Note: formulas that sum up the cells above them are left out: {listed}.",) if summaries else ()
    merges = tuple(_merge(area, kept) for area in areas if cells.get(area.lines[0], {}).get(area.columns[0]))
    return Table(rows, "\t", notes, name, frozenset(line + 1 for line in survey.hidden), merges)


def _add_words_of_formats(cells: dict[int, dict[int, str]], survey: Survey) -> None:
    codes: dict[int, dict[int, str]] = {}
    for (line, column), code in survey.formats.items():
        codes.setdefault(column, {})[line] = code
    numbers: dict[int, dict[int, str]] = {column: {} for column in codes}
    for line, row in cells.items():
        for column in row.keys() & codes.keys():
            if is_number(row[column]) or (":" in row[column] and is_value(row[column])):  # or a duration
                numbers[column][line] = row[column]
    for column in codes:
        for line, text in as_shown(numbers[column], codes[column]).items():
            cells[line][column] = text


def _merge(area: Area, kept: list[int]) -> Merge:
    """In the table's terms: its lines count from 1, and it has only the columns that are ``kept``."""
    lines = range(area.lines.start + 1, area.lines.stop + 1)
    places = range(bisect_left(kept, area.columns.start), bisect_left(kept, area.columns.stop))
    return Merge(area.name, lines, places)


def _text(value: Any) -> str:
    if isinstance(value, float):  # a fourth decimal, since 1.234 could pass for a thousand and more
        text = repr(value).removesuffix(".0")
        return text + "0" * (text[-4:-3] == "." and "e" not in text)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    if isinstance(value, str) and (span := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", value)):  # an ods duration
        return _text(datetime.timedelta(hours=int(span[1]), minutes=int(span[2]), seconds=float(span[3])))
    return tidied(str(value))
