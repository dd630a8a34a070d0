"""The columns that go with the values."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbsjax.readers.reader import read_column


@pytest.mark.parametrize("flags", [("1", "0"), ("TRUE", "false"), ("Yes", "no"), ("1,0", "0,0")])
def test_events_counts_and_groups(flags):
    text = "Lot;Hours;Failed;Qty\nb;1,5;{0};2\nNA;NA;;\nNA;2,5;{1};1.200\nb;4;{0};0\n".format(*flags)
    column = read_column(text.encode(), event="failed", count="QTY", by="lot")
    assert column.describe().startswith(
        "column 'Hours', 1,202 values in 2 rows, 1,200 of them censored and 2 failed, 1 empty or NA skipped, "
        "1 of count 0 left out; status from column 'Failed'; counts from column 'Qty'; groups from column 'Lot'"
    )
    labels, values, options = column.by_group()
    assert (labels, [part.tolist() for part in values]) == (["b", "NA"], [[1.5], [2.5]])
    assert [part.tolist() for part in (*options["weights"], *options["censored"])] == [[2], [1200], [0], [1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,e\n1,1\n2,2\n", {"event": "e"}, "column 'e' holds '1', '2'.*--failure"),
        ("t,e\n1,1\n2,\n", {"event": "e"}, "line 3, column 'e': ''"),
        ("t,c\n1,1\n2,2.5\n", {"count": "c"}, "line 3, column 'c': '2.5' is not a whole number"),
        ("t,c\n1,1\n2,-2\n", {"count": "c"}, "line 3"),
        ("t,g\n1,a\n2,\n", {"by": "g"}, "line 3, column 'g': '' is not a group's label"),
        ("t,e\n1,1\n2,0\n", {"event": "e", "count": "E"}, "each name a different column"),
        ("t,e\n1,1\n2,0\n", {"event": "status"}, "no column 'status'"),
        ("t,e\n1,1\n2,0\n", {}, "--column.*--event"),
        ("t,g\n1,a\n2,b\n", {"by": "g"}, "every row has its own label"),
        ("t,e\n1,1\n2,0\n", {"event": "e", "censored": "e"}, "--censored cannot go with"),
        ("t,e\n1,1\n2,0\n", {"event": "none", "failure": "1"}, "--failure cannot go with"),
        ("t,e\n1,a\n2,b\n", {"event": "e", "failure": "a,z"}, "--failure names 'z', but column 'e' holds 'a', 'b'"),
        ("t,e\n1,2\n2,1\n3,\n", {"event": "e", "failure": "2"}, "line 4, column 'e': '' is not a status"),
        ("t,a,b\n1,p,q\n2,q,p\n", {"failure": "p"}, "name it with --event"),
        ("t,e\n1+,1\n2,1\n", {"event": "e"}, "line 2: the value is marked as censored"),
        ("1,2,3\n4,5,6\n", {"wanted": "all", "count": "2"}, "no other column can be named"),
        ("t\n1\n2\n", {"encoding": "klingon"}, "no encoding 'klingon'"),
        ("dur\xe9e\n1\n2\n", {"encoding": "ascii"}, "not in the encoding 'ascii'"),
        ("t\n1\n2\n", {"sheet": "a"}, "--sheet is for an xlsx"),
    ],
)
def test_a_wrong_event_count_or_group_is_named(text, options, message):
    with pytest.raises(ValueError, match=message):
        read_column(text.encode(), **options)


def test_a_column_that_looks_forgotten_or_reversed_gets_a_note():
    assert "--event" in read_column(b"t,d\n1,1\n2,0\n", "t").notes[0]
    assert "--count" in read_column(b"t,n\n3,4\n2,3\n", "t").notes[0]
    assert "with --censored" in read_column(b"t,censored\n1,1\n2,0\n", event="censored").notes[0]
    assert "with --event" in read_column(b"t,dead\n1,1\n2,0\n", censored="dead").notes[0]
    assert read_column(b"t,event\n1,1\n2,0\n", event="event").notes == ()


def test_none_turns_a_role_off_unless_a_column_has_that_name():
    column = read_column(b"t,failed,qty\n5,1,2\n7,0,3\n", "t", event="none", count="None")
    assert (column.censored, column.counts, column.notes, column.origin.unused) == (None, None, (), ("failed", "qty"))
    assert read_column(b"all,none\n5,1\n7,0\n", "all", event="none").censored.tolist() == [False, True]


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
