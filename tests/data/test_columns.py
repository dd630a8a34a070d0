"""Workbooks, and the columns that go with the values."""

import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbsjax.data import tables, workbook
from bbsjax.data.columns import read_column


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


@pytest.mark.parametrize("flags", [("1", "0"), ("TRUE", "false"), ("Yes", "no"), ("1,0", "0,0")])
def test_events_counts_and_groups(flags):
    text = "Lot;Hours;Failed;Qty\nb;1,5;{0};2\nNA;NA;;\nNA;2,5;{1};1.200\nb;4;{0};0\n".format(*flags)
    column = read_column(text.encode(), event="failed", count="QTY", by="lot")
    assert column.describe() == "column 'Hours', 1,202 values in 3 rows, 1,200 of them censored, 1 empty or NA skipped"
    labels, values, options = column.by_group()
    assert (labels, [part.tolist() for part in values]) == (["b", "NA"], [[1.5, 4], [2.5]])
    assert [part.tolist() for part in (*options["weights"], *options["censored"])] == [[2, 0], [1200], [0, 0], [1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,e\n1,1\n2,2\n", {"event": "e"}, "line 3, column 'e': '2' is not 1, true or yes"),
        ("t,e\n1,1\n2,\n", {"event": "e"}, "line 3, column 'e': ''"),
        ("t,c\n1,1\n2,2.5\n", {"count": "c"}, "line 3, column 'c': '2.5' is not a whole number"),
        ("t,c\n1,1\n2,-2\n", {"count": "c"}, "line 3"),
        ("t,g\n1,a\n2,\n", {"by": "g"}, "line 3, column 'g': '' is not a group's label"),
        ("t,e\n1,1\n2,0\n", {"event": "e", "count": "E"}, "each name a different column"),
        ("t,e\n1,1\n2,0\n", {"event": "status"}, "no column 'status'"),
        ("t,e\n1,1\n2,0\n", {}, "--column.*--event"),
        ("t,g\n1,a\n2,b\n", {"by": "g"}, "every row has its own label"),
        ("t\n1\n2\n", {"sheet": "a"}, "--sheet is for an xlsx"),
    ],
)
def test_a_wrong_event_count_or_group_is_named(text, options, message):
    with pytest.raises(ValueError, match=message):
        read_column(text.encode(), **options)


def test_a_column_that_looks_forgotten_or_reversed_gets_a_note():
    assert "--event" in read_column(b"t,failed\n1,yes\n2,no\n").notes[0]
    assert "--count" in read_column(b"t,count\n1,4\n2,3\n", "t").notes[0]
    assert "reverse it" in read_column(b"t,censored\n1,1\n2,0\n", event="censored").notes[0]
    assert read_column(b"t,event\n1,1\n2,0\n", event="event").notes == ()


@settings(max_examples=600)
@given(
    st.lists(st.tuples(st.integers(1, 10**8), st.booleans()), min_size=3, max_size=8),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.fixed_dictionaries(dict.fromkeys(("title", "names", "event", "quoted", "spaces", "gaps"), st.booleans())),
)
def test_the_reader_returns_what_was_written_or_refuses(cells, places, style, delimiter, encoding, ending, has):
    values = [round(digits / 10**places, places) for digits, _ in cells]
    texts = [f"{value:,.{places}f}".translate({ord("."): style[0], ord(","): style[1]}) for value in values]
    rows = [
        ["", "Durée", "Failed"],
        *([str(i + 1), t, str(int(c[1]))] for i, (t, c) in enumerate(zip(texts, cells, strict=True))),
    ]

    def written(cell):
        return f'"{cell}"' if has["quoted"] or delimiter in cell else f" {cell} " if has["spaces"] else cell

    lines = [delimiter.join(map(written, row[not has["names"] : 2 + has["event"]])) for row in rows]
    content = (ending * (1 + has["gaps"])).join(["Rig test"] * has["title"] + lines).encode(encoding)
    event = "failed" if has["event"] else None
    try:
        column = read_column(content, event=event)
        said = "".join(column.notes)
    except ValueError as error:
        said = str(error)
    if said:
        assert "--decimal" in said
        assert style[1] in (",", ".") or places == 3 or style[0] == ","  # only an ambiguous file is questioned
        column = read_column(content, decimal="point" if style[0] == "." else "comma", event=event)
    assert column.values.tolist() == values
    assert not has["event"] or column.censored.tolist() == [not failed for _, failed in cells]
