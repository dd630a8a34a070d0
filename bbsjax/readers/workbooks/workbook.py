"""From an xlsx, xls or ods workbook to rows of text cells."""

import datetime
import io
import re
from bisect import bisect_left
from itertools import pairwise
from typing import TYPE_CHECKING

from bbsjax.readers.cells import is_number
from bbsjax.readers.raw_table import MergedCells, RawTable, Row
from bbsjax.readers.text_files import XLS_SIGNATURE, ZIP_SIGNATURE
from bbsjax.readers.values import is_qualified, is_value, tidied
from bbsjax.readers.wording import first_few
from bbsjax.readers.workbooks.merges import fill_down
from bbsjax.readers.workbooks.number_formats import as_shown
from bbsjax.readers.workbooks.ods import survey_ods
from bbsjax.readers.workbooks.survey import Address, CellRange, SheetSurvey, SheetTexts, UnusableWorkbook, cell_name
from bbsjax.readers.workbooks.xls import survey_xls
from bbsjax.readers.workbooks.xlsx import survey_xlsx

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

MAX_UNPACKED = 200_000_000  # bytes
_WIDEST_GAP = 50  # between two used columns: a longer run of empty columns is closed up
_FEWEST_QUALIFIED = 5  # values such as 33 days that make a sheet with no plain number a sheet of data
_ODS_DURATION = re.compile(r"PT(?P<hours>\d+)H(?P<minutes>\d+)M(?P<seconds>[\d.]+)S")


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE))


def read_workbook(content: bytes, sheet: str | None) -> RawTable:
    """The named sheet, or else the only visible one that holds a number."""
    import python_calamine as calamine

    try:
        is_ods = _is_ods(content)
        content, surveys = _survey_sheets(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
        visible = [one.name for one in sheets if one.visible == calamine.SheetVisibleEnum.Visible]
        every = [one.name for one in sheets]
        survey_of = dict(zip(book.sheet_names, surveys, strict=True))
        names = (visible or every) if sheet is None else [_find_sheet(sheet, visible, every)]
        tables = {name: _read_sheet(book, name, survey_of[name], is_ods) for name in names}
    except (UnusableWorkbook, KeyboardInterrupt):
        raise
    except BaseException:  # a damaged file can fail anywhere in the readers, and Rust's panics are no Exceptions
        raise ValueError(
            "this is not an xlsx workbook, nor xls or ods, or it is damaged or has a password; save it as CSV or xlsx"
        ) from None
    name = _sheet_of_data(tables)
    _refuse_unknown_content(survey_of[name])
    if not tables[name].rows:
        raise ValueError(f"there are no data: sheet {name!r} is empty")
    return tables[name]


def _sheet_of_data(tables: dict[str, RawTable]) -> str:
    """The name of the only sheet with numbers, or else of the first that holds anything."""
    numeric = [name for name, table in tables.items() if _has_numbers(table)]
    if len(numeric) > 1:
        raise ValueError(f"several sheets hold numbers ({', '.join(map(repr, numeric))}); choose one with --sheet")
    filled = [name for name, table in tables.items() if table.rows]
    return (numeric or filled or list(tables))[0]


def _refuse_unknown_content(survey: SheetSurvey) -> None:
    """Refuses a sheet that shows something that only a spreadsheet can work out."""
    if survey.unsaved:
        raise ValueError(
            f"cell {cell_name(*survey.unsaved[0])} is a formula with no saved value; "
            "open the workbook, recalculate it and save it"
        )
    if survey.conditional_marks:
        raise ValueError(
            f"a conditional format may show a censoring mark in cells {survey.conditional_marks[0]}; "
            "save the sheet as CSV, which holds what is shown"
        )


def _is_ods(content: bytes) -> bool:
    import zipfile

    if not content.startswith(ZIP_SIGNATURE):
        return False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "content.xml" in archive.namelist()


def _survey_sheets(content: bytes) -> tuple[bytes, list[SheetSurvey]]:
    """The workbook for calamine to load, and a survey of each of its sheets."""
    import zipfile

    if content.startswith(XLS_SIGNATURE):
        return content, survey_xls(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
            raise UnusableWorkbook(
                f"the workbook unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB; save it as CSV"
            )
        if _is_ods(content):
            return content, survey_ods(archive.read("content.xml"))
        return survey_xlsx(content, archive)


def _find_sheet(wanted: str, visible: list[str], every: list[str]) -> str:
    """The name of the sheet that --sheet gives by its name, or by its number among the visible ones."""
    by_number = {str(number): name for number, name in enumerate(visible, 1)}
    by_name = {name.casefold(): name for name in every}
    sheets = by_number | by_name
    if wanted.casefold() not in sheets:
        raise UnusableWorkbook(f"there is no sheet {wanted!r}; the sheets are {', '.join(map(repr, visible))}")
    return sheets[wanted.casefold()]


def _has_numbers(table: RawTable) -> bool:
    """Whether this is a sheet of data. A lone duration on a sheet of notes does not make it one."""
    cells = [text for row in table.rows for text in row.cells if text]
    return any(map(is_number, cells)) or sum(map(is_qualified, cells)) >= _FEWEST_QUALIFIED


def _read_sheet(book: "CalamineWorkbook", name: str, survey: SheetSurvey, is_ods: bool) -> RawTable:
    survey.check_size(f"sheet {name!r}")
    sheet = book.get_sheet_by_name(name, load_merged_cells=not is_ods)
    cells = _stored_texts(sheet, survey)
    summaries = _remove_summaries(cells, survey)
    _add_words_of_formats(cells, survey)
    merged = survey.merged if is_ods else _merged_areas(sheet)  # calamine cannot find them in an ods
    areas = sorted(merged, key=lambda area: (area.lines[0], area.columns[0]))
    fill_down(cells, areas)

    kept = _columns_to_keep(cells)
    rows = []
    for line, row in sorted(cells.items()):
        if any(row.values()):
            rows.append(Row(line + 1, [row.get(column, "") for column in kept]))
    merges = []
    for area in areas:
        if cells.get(area.lines[0], {}).get(area.columns[0]):
            merges.append(_in_terms_of_table(area, kept))
    listed = first_few([cell_name(*address) for address in summaries], most=8)
    notes = (f"Note: formulas that sum up the cells above them are left out: {listed}.",) if summaries else ()
    hidden_lines = frozenset(line + 1 for line in survey.hidden)
    return RawTable(rows, "\t", notes, name, hidden_lines, tuple(merges))


def _stored_texts(sheet: "CalamineSheet", survey: SheetSurvey) -> SheetTexts:
    """The text of each cell that holds a value or an error."""
    cells: SheetTexts = {}
    lines, columns = survey.axes()
    if sheet.start:
        # Calamine's rows start at the sheet's first, but its columns at the first that is used.
        _, first_column = sheet.start
        for index, values in enumerate(sheet.iter_rows()):
            if values.count("") < len(values):
                placed = enumerate(values, first_column)
                cells[lines[index]] = {columns[place]: _as_text(value) for place, value in placed if value != ""}
    for (line, column), error in survey.errors.items():
        cells.setdefault(line, {})[column] = error
    return cells


def _remove_summaries(cells: SheetTexts, survey: SheetSurvey) -> list[Address]:
    """Removes the formulas that sum up the cells above them, and returns where they were."""
    removed = []
    for line, column in sorted(survey.summaries):
        if cells.get(line, {}).pop(column, None):
            removed.append((line, column))
    for line in {line for line, _ in removed}:
        if not any(map(is_number, cells[line].values())):  # only its label is left
            del cells[line]
    return removed


def _add_words_of_formats(cells: SheetTexts, survey: SheetSurvey) -> None:
    """Adds to the numbers any marks and units that their formats show."""
    codes: dict[int, dict[int, str]] = {}  # by column and then by line, as are the numbers
    for (line, column), code in survey.formats.items():
        codes.setdefault(column, {})[line] = code
    numbers: dict[int, dict[int, str]] = {column: {} for column in codes}
    for line, row in cells.items():
        for column in row.keys() & codes.keys():
            text = row[column]
            if is_number(text) or (":" in text and is_value(text)):  # or a duration
                numbers[column][line] = text
    for column in codes:
        for line, text in as_shown(numbers[column], codes[column]).items():
            cells[line][column] = text


def _merged_areas(sheet: "CalamineSheet") -> list[CellRange]:
    areas = []
    for (top, left), (bottom, right) in sheet.merged_cell_ranges:
        areas.append(CellRange(range(top, bottom + 1), range(left, right + 1)))
    return areas


def _columns_to_keep(cells: SheetTexts) -> list[int]:
    """The columns that hold anything, with the short runs of empty ones between them."""
    used: set[int] = set()
    for row in cells.values():
        used.update(column for column, text in row.items() if text)
    kept = set(used)
    for previous, column in pairwise(sorted(used)):
        if column - previous <= _WIDEST_GAP:
            kept.update(range(previous, column))
    return sorted(kept)


def _in_terms_of_table(area: CellRange, kept: list[int]) -> MergedCells:
    """The merged area in a table whose lines count from 1, and which has only the columns that are ``kept``."""
    lines = range(area.lines.start + 1, area.lines.stop + 1)
    places = range(bisect_left(kept, area.columns.start), bisect_left(kept, area.columns.stop))
    return MergedCells(area.name, lines, places)


def _as_text(value: object) -> str:
    """A cell's value as a text file would hold it."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        has_three_decimals = text[-4:-3] == "." and "e" not in text
        return text + "0" if has_three_decimals else text  # since 1.234 could pass for a thousand and more
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours:.0f}:{minutes:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    span = _ODS_DURATION.fullmatch(value) if isinstance(value, str) else None
    if span:
        return _as_text(
            datetime.timedelta(hours=int(span["hours"]), minutes=int(span["minutes"]), seconds=float(span["seconds"]))
        )
    return tidied(str(value))
