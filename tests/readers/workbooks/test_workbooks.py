"""Workbooks: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

from bbsjax.readers import text_files as tables
from bbsjax.readers.reader import read_column
from bbsjax.readers.workbooks import workbook

FILES = Path(__file__).parents[1] / "files"


def xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def edited(content, pattern, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as archive:
        for name in old.namelist():
            archive.writestr(name, re.sub(pattern, new, old.read(name)))
    return file.getvalue()


LIVES = [["life"], [1.234], [20.5], [1300], [4.0]]


@pytest.mark.parametrize(
    "content",
    [
        xlsx(a=LIVES),
        xlsx(a=LIVES[1:]),
        xlsx(a=[[1.234, 20.5, 1300, 4]]),
        xlsx(
            notes=[["Rig 2"]], a=[[], [None, "Fatigue test"], [], *([None, "x" * len(str(row)), *row] for row in LIVES)]
        ),
        xlsx(a=[["life"], [1.234], [" 20.5 "], ["N/A"], ["1,300"], [None], [4]]),
        xlsx(a=[["when", "life"], *([datetime.date(2020, 1, 2), *row] for row in LIVES[1:])]),
        edited(xlsx(a=LIVES), rb'ref="A1:A5"', b'ref="A1:A2"'),
        edited(xlsx(a=[*LIVES[:4], ["=2*2"]]), rb"<v ?/>|<v></v>", b"<v>4</v>"),
    ],
    ids=["plain", "no header", "a row", "title and margins", "text", "dates", "wrong size", "formula"],
)
def test_a_workbook_gives_the_clean_result(content):
    assert read_column(content).values.tolist() == [1.234, 20.5, 1300, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (xlsx(a=LIVES, b=LIVES), r"several sheets hold numbers \('a', 'b'\).*--sheet"),
        (xlsx(a=[*LIVES, ["=2*2"]]), "cell A6 is a formula with no saved value"),
        (xlsx(a=[*LIVES, [datetime.date(2020, 1, 2)]]), "line 6, column 'life': '2020-01-02"),
        (xlsx(a=[*LIVES, [True]]), "line 6.*'True'"),
        (xlsx(a=[*LIVES, ["#DIV/0!"]]), "line 6.*'#DIV/0!'"),
        (xlsx(a=LIVES)[:-200], "damaged"),
        (xlsx(), "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unclear_workbook_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        read_column(content)


def test_a_sheet_is_chosen_by_name_or_number():
    content = xlsx(First=LIVES, Second=LIVES[:3])
    assert [read_column(content, sheet=sheet).values.size for sheet in ("first", "SECOND", "3")] == [4, 2, 2]
    with pytest.raises(ValueError, match="no sheet 'third'"):
        read_column(content, sheet="third")


def test_input_past_a_limit_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="limit of 5,000,000 lines"):
        read_column(b"1\n" * (tables.MAX_ROWS + 2))
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to more than"):
        read_column(xlsx(a=LIVES))


def ods(*rows):
    """A sheet of these rows' XML."""
    table = "".join(rows).encode()
    return edited((FILES / "old.ods").read_bytes(), rb"(?s)<table:table-row.*</table:table-row>", table)


def ods_row(*cells, attributes=""):
    return f"<table:table-row {attributes}>{''.join(cells)}</table:table-row>"


def ods_cell(value, attributes=""):
    return f'<table:table-cell office:value-type="float" office:value="{value}" {attributes}/>'


def test_a_sheets_number_counts_the_visible_ones():
    content = edited(xlsx(a=LIVES, b=LIVES[:3]), rb'(name="Sheet"[^>]*)"visible"', rb'\1"hidden"')
    assert read_column(content, sheet="2").origin.sheet == "b"


@pytest.mark.parametrize("address", ["XFD1", "XFD3", "XFD1048576", "C1048576"])
def test_a_stray_far_cell_is_passed_over(address):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [[], [None, "life"], *([None, value * value] for value in range(1, 1001))]:
        book.active.append(row)
    book.active[address] = "x"
    book.save(file)
    assert read_column(file.getvalue()).values.tolist() == [value * value for value in range(1, 1001)]


def test_a_far_cell_that_would_fill_the_memory_is_refused():
    gap = '<table:table-cell table:number-columns-repeated="16383"/>'
    content = ods(ods_row(ods_cell(5), attributes='table:number-rows-repeated="20000"'), ods_row(gap, ods_cell(1)))
    with pytest.raises(ValueError, match="as far as XFD20001"):
        read_column(content)
    with pytest.raises(ValueError, match="as far as IV65536"):
        read_column((FILES / "far_cell.xls").read_bytes())


@pytest.mark.parametrize(
    "content",
    [
        (FILES / "hidden_average.xls").read_bytes(),
        ods(
            ods_row(attributes='table:number-rows-repeated="1"'),
            ods_row(ods_cell(1.234)),
            ods_row(ods_cell(20.5), attributes='table:visibility="filter"'),
            ods_row(ods_cell(1300)),
            ods_row(ods_cell(4), '<table:table-cell table:number-columns-repeated="16383"/>'),
            ods_row(ods_cell(331.4335, 'table:formula="of:=AVERAGE([.A2:.A5])"')),
            ods_row(attributes='table:number-rows-repeated="1048570"'),
        ),
    ],
    ids=["xls", "ods"],
)
def test_hidden_rows_and_summaries_in_the_other_formats(content):
    column = read_column(content)
    assert column.values.tolist() == [1.234, 20.5, 1300, 4]
    assert "left out: A6" in column.notes[0]
    assert "1 hidden" in column.notes[1]


def test_an_error_in_an_xls_cell_is_not_taken_for_an_empty_one():
    with pytest.raises(ValueError, match=r"line 4.*#DIV/0!"):
        read_column((FILES / "error.xls").read_bytes())


def test_a_formula_across_a_row_or_down_a_running_total_is_a_value():
    rows = [["a", "b", "life"], [1, 3, "=SUM(A2:B2)"], [2, 2, "=SUM(A$2:A3)"], [3, 5, "=MAX(A2:A3)"]]
    assert read_column(edited(xlsx(a=rows), rb"<v ?/>|<v></v>", b"<v>4</v>"), "life").values.tolist() == [4, 4, 4]


def test_durations_below_and_above_a_day():
    rows = [["run time"], [datetime.time(1, 30)], [datetime.timedelta(hours=30)], [datetime.timedelta(minutes=15)]]
    assert read_column(xlsx(a=rows)).values.tolist() == [1.5, 30, 0.25]
    cell = '<table:table-cell office:value-type="time" office:time-value="PT{}H30M00S"/>'
    assert read_column(ods(*(ods_row(cell.format(hours)) for hours in ("01", "800")))).values.tolist() == [1.5, 800.5]
