"""A workbook is read as a person sees it: merged cells, number formats, and formulas that were never calculated."""

import datetime
import io
from math import inf

import openpyxl
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

from bbsjax.readers.reader import read_column
from tests.readers.test_censoring import ends
from tests.readers.workbooks.test_workbooks import FILES, edited, ods, ods_cell, ods_row

LIVES = [300, 450, 620, 900, 900]
TWO_RUN_OUTS = [(300, 300), (450, 450), (620, 620), (900, inf), (900, inf)]
ALL_FAILED = [(life, life) for life in LIVES]


def sheet(rows, merged=(), formats=None, rule=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    for area, code in (formats or {}).items():
        for (cell,) in book.active[area]:
            cell.number_format = code
    if rule:
        book.active.conditional_formatting.add(*rule)
    book.save(file)
    return file.getvalue()


def lives(formats, values=LIVES):
    return sheet([["hours"], *([value] for value in values)], formats=formats)


def ods_text(text, attributes=""):
    return f'<table:table-cell office:value-type="string" {attributes}><text:p>{text}</text:p></table:table-cell>'


def ods_shown(value, inside, attributes=""):
    return ods_cell(value, attributes).removesuffix("/>") + f">{inside}</table:table-cell>"


@pytest.mark.parametrize("name", ["merged_status", "merged_value", "mark_in_format"])
def test_four_run_outs_of_twenty(name):
    column = read_column((FILES / f"{name}.xlsx").read_bytes())
    assert column.values.size == 20
    assert column.values[column.censored].tolist() == [900] * 4


COVERED = "<table:covered-table-cell/>"
COMMENT = "<office:annotation><text:p>stopped</text:p></office:annotation>"
STATUSES = [["hours", "status"], [300, "failed"], [450], [620], [900, "run-out"], [900]]
SHOWING_TWO_RUN_OUTS = {
    "merged statuses": sheet(STATUSES, ["B2:B4", "B5:B6"]),
    "merged past the last row": sheet(STATUSES, ["B2:B4", "B5:B9"]),
    "merged into an empty column": sheet(STATUSES, ["B2:C4", "B5:C6"]),
    "merged, with a far cell": sheet([*STATUSES, *[[]] * 2000, {"XFD": "x"}], ["B2:B4", "B5:B6"]),
    "merged title": sheet([["Rig 2"], [], *STATUSES], ["A1:B2", "B4:B6", "B7:B8"]),
    "merged names beside units": sheet(
        [
            ["id", "life", "runout"],
            [None, "(h)"],
            *([i, life, int(life == 900)] for i, life in enumerate(LIVES, 1)),
        ],
        ["A1:A2", "C1:C2"],
    ),
    "merged name in a header of two rows": sheet(
        [["Life", "runout"], ["to failure"], *([life, int(life == 900)] for life in LIVES)], ["B1:B2"]
    ),
    "every row is tall": sheet(
        [["hours"], *(row for text in (300, 450, 620, "900+", "900+") for row in ([text], []))],
        [f"A{line}:A{line + 1}" for line in range(2, 12, 2)],
    ),
    "merged xls": (FILES / "merged.xls").read_bytes(),
    "merged ods": ods(
        ods_row(ods_text("hours"), ods_text("status")),
        ods_row(ods_cell(300), ods_text("failed", 'table:number-rows-spanned="3"')),
        ods_row(ods_cell(450), COVERED),
        ods_row(ods_cell(620), COVERED),
        ods_row(ods_cell(900, 'table:number-rows-spanned="2"'), ods_text("run-out")),
        ods_row(COVERED, ods_text("run-out")),
    ),
    **{
        code: lives({"A5:A6": code})
        for code in (
            '">"0',
            r"\>\ #,##0.00",
            "0+",
            '[Red]General"*"',
            '0" (run-out)"',
            '0" S"',
            '"\u2265 "0.0E+00',
            '_(">"* #,##0_);(0);"-";@',
            '">"0.0,"k"',
            '"run-out"',
        )
    },
    "a condition": lives({"A2:A6": '[>=900]">"0;0'}),
    "two conditions": lives({"A2:A6": '[<400]0.0;[<900]0;0"+"'}),
    "kept as negative": lives({"A2:A6": '0;0"+"'}, [300, 450, 620, -900, -900]),
    "a mark and a unit": lives({"A2:A4": '0" h"', "A5:A6": '">"0" h"'}),
    "durations": lives({"A2:A4": "[h]:mm", "A5:A6": '[h]:mm"+"'}, [datetime.timedelta(hours=h) for h in LIVES]),
    "codes shown as words": sheet(
        [["hours", "status"], *([life, int(life == 900)] for life in LIVES)],
        formats={"B2:B6": '"censored";;"failed"'},
    ),
    "formats in xls": (FILES / "mark_in_format.xls").read_bytes(),
    "formats in ods": ods(
        ods_row(ods_shown(300, f"{COMMENT}<text:p>300</text:p>")),
        ods_row(ods_shown(450, "<text:p>450,00</text:p>")),
        ods_row(ods_cell(620)),
        ods_row(ods_shown(900, f"{COMMENT}<text:p>&gt;900</text:p>"), attributes='table:number-rows-repeated="2"'),
    ),
}


@pytest.mark.parametrize("name", SHOWING_TWO_RUN_OUTS)
def test_what_the_sheet_shows_is_read(name):
    assert ends(read_column(SHOWING_TWO_RUN_OUTS[name])) == TWO_RUN_OUTS


@pytest.mark.parametrize(
    "formats",
    [
        {"A2:A6": '0" s"'},
        {"A2:A6": '0"C"'},
        {"A2:A6": '0" per lot"'},
        {"A2:A3": '0" h"'},
        {"A2:A3": '0" h"', "A4:A5": '0" hours"'},
        {"A2:A3": "+0;-0"},
        {"A2:A3": '_("$"* #,##0_);_("$"* (#,##0);_("$"* "-"??_);_(@_)'},
        {"A2:A3": "[$\u20ac-407] 0.0E+00", "A4:A5": "0%"},
        {"A2:A3": "# ?/?"},
        {"A2:A6": '[>500]0.0,"k";0'},
        {"A2:A6": '[>1000]">"0;0'},
    ],
    ids=str,
)
def test_a_format_that_only_dresses_the_numbers_changes_nothing(formats):
    assert ends(read_column(lives(formats))) == ALL_FAILED


def test_limits_and_units_in_formats():
    assert ends(read_column(lives({"A2:A3": '"<"0'})))[:3] == [(0, 300), (0, 450), (620, 620)]
    column = read_column(lives({"A2:A3": '0" h"', "A4:A4": '0" days"'}, [5, 20, 2]))
    assert (column.values.tolist(), column.origin.unit) == ([5, 20, 48], "hours")


def test_merged_groups_and_covariates_reach_every_row():
    content = sheet([["lot", "hours"], ["a", 300], [None, 450], ["b", 620], [None, 700]], ["A2:A3", "A4:A5"])
    column = read_column(content, by="lot")
    assert column.groups.tolist() == ["a", "a", "b", "b"]
    assert column.notes == ("Note: merged cells count in each of their rows: A2:A3, A4:A5.",)
    assert read_column(content, formula="lot").covariates["lot"].tolist() == ["a", "a", "b", "b"]


def test_a_tall_row_with_a_count_is_one_row():
    content = sheet([["hours", "n"], [300, 2], [450, 3], [], [620, 1]], ["A3:A4", "B3:B4"])
    assert read_column(content, count="n").counts.tolist() == [2, 3, 1]


MARKING = DifferentialStyle(numFmt=NumberFormat(164, '">"0'))
FLAGGED = sheet([["hours", "runout"], *([life, f"=IF(A{i}>=900,1,0)"] for i, life in enumerate(LIVES, 2))])
NO_VALUE = rb"<v ?/>|<v></v>"
ZEROS = edited(FLAGGED, NO_VALUE, b"<v>0</v>")
UNCALCULATED = "cell B2 is a formula with no saved value"
REFUSED = {
    "only merged cells": (sheet([*STATUSES[:2], [900, "run-out"]], ["A3:A6", "B3:B6"]), {}, "A3:A6.*one unit or 4"),
    "one specimen, two remarks": (
        sheet([["specimen", "hours", "remark"], [1, 300, "hot"], [None, None, "loud"], [2, 450]], ["A2:A3", "B2:B3"]),
        {"wanted": "hours"},
        "B2:B3.*one unit or 2",
    ),
    "a merged count": (sheet([["hours", "n"], [300, 4], [450], [620, 1]], ["B2:B3"]), {"count": "n"}, "or a total"),
    "across the bounds": (sheet([["from", "to"], [40, 60], [55], [60, 80]], ["A3:B3"]), {}, "across column 'to'"),
    "an unknown mark": (lives({"A5:A6": '0"\u2020"'}), {}, "line 5.*900\u2020"),
    "brackets": (lives({"A5:A6": "(0)"}), {}, r"line 5.*\(900\)"),
    "a negative with its sign": (lives({"A5:A6": '0"+"'}, [300, 450, 620, -900, 900]), {}, "line 5.*-900"),
    "a conditional format": (
        sheet(
            [[life] for life in LIVES], rule=("A1:A5", Rule("cellIs", dxf=MARKING, operator="equal", formula=["900"]))
        ),
        {},
        "conditional format.*A1:A5",
    ),
    "XlsxWriter": ((FILES / "uncalculated.xlsx").read_bytes(), {}, UNCALCULATED),
    "manual calculation": (edited(ZEROS, rb'fullCalcOnLoad="1"', b'calcOnSave="0"'), {}, UNCALCULATED),
    "text with no value": (edited(edited(FLAGGED, NO_VALUE, b""), rb'(r="B[2-6]")', rb'\1 t="str"'), {}, UNCALCULATED),
    "xlwt": ((FILES / "uncalculated.xls").read_bytes(), {}, UNCALCULATED),
    "ods": (
        ods(ods_row(ods_cell(5), '<table:table-cell office:value-type="string" table:formula="of:=[.A1]"/>')),
        {},
        "cell B1 is a formula with no saved value",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_sheet_with_two_readings_or_none_is_refused(name):
    content, options, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        read_column(content, **options)


def test_formulas_that_were_calculated_may_hold_0():
    assert ends(read_column(edited(ZEROS, rb'fullCalcOnLoad="1"', b""), "hours")) == ALL_FAILED
    supplied = edited(ZEROS, rb"(A[56]&gt;=900,1,0\)</f><v>)0", rb"\g<1>1")
    assert ends(read_column(supplied)) == TWO_RUN_OUTS


def test_a_spreadsheets_own_formulas_may_give_empty_text():
    saved = (FILES / "uncalculated.xls").read_bytes().replace(b"None   ", b"\x04\0\0None")
    assert ends(read_column(saved)) == ALL_FAILED


def test_a_closing_average_need_not_be_calculated():
    content = edited(lives({}, [*LIVES, "=AVERAGE(A2:A6)"]), NO_VALUE, b"<v>0</v>")
    assert ends(read_column(content)) == ALL_FAILED
