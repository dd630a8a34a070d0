import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbsjax.readers.reader import read_column
from bbsjax.readers.text_files import MAX_BYTES, MAX_IN_LINE, read_bytes

VALUES = [1.5, 20.25, 1300.0, 4.0]
CLEAN = "life\n1.5\n20.25\n1300\n4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-8-sig"),
        CLEAN[5:].encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("life", "durée (µs)").encode("cp1252"),
        CLEAN[5:],
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("life", "31k life"),
        "Fatigue test; rig 2, bay 4\n\n" + CLEAN,
        "1.5,20.25,1300,4",
        "1.5 20.25  1300 4\n",
        " life \n\n 1.5\n20.25 \n\n\n1.3e3\n+4.\n\n",
        '"life"\n"1.5"\n"20.25"\n"1,300"\n"4"\n',
        "life\n1.5\n20.25\n1,300\n4\n",
        "life\n1,5\n20,25\n1.300\n4\n",
        "life\n1,5\n20,25\n1\u00a0300,0\n4\n",
        "1,5\n20,25\n1300\n4\n",
        "id;life\na;1,5\nb;20,25\nc;1.300,0\nd;4\n",
        "sep=;\nid;life\na;1.5\nb;20.25\nc;1300\nd;4\n",
        "id\tlife\na, b\t1.5\nb\t20.25\nc\t1300\nd\t4\n",
        "a,1.5\nb,20.25\nc,1300\nd,4\n",
        '"","x"\n"1",1.5\n"2",20.25\n"3",1300\n"4",4\n',
        '"x"\n"1" 1.5\n"2" 20.25\n"3" 1300\n"4" 4\n',
        "Strength, MPa;id\n1,5;a\n20,25;b\n1300;c\n4;d\n",
        "life\n1.5\n20.25\n1 300\n4\n",
        "Bearing lives\na;1.5\nb;20.25\nc;1300\nd;4\n",
        "[1.5, 20.25,\n 1300, 4]\n",
        "x <- c(1.5, 20.25, 1300, 4)",
        "array([1.5e+00, 2.025e+01, 1.3e+03, 4.])",
        "[1]    1.50   20.25\n[3] 1300.00    4.00\n",
        "1.5, 20.25, 1300, 4.\n",
        "```csv\n" + CLEAN + "```\n",
        "| id | life |\n|---|---:|\n| a | 1.5 |\n| b | 20.25 |\n| c | 1300 |\n| d | 4 |\n",
        CLEAN.translate({code: code + 0xFEE0 for code in b"0123456789."}),
        "1.5\uff0c20.25\uff0c1300\uff0c4",
        "life\n1.5\n2.025 x 10^1\n1.3\xd710\xb3\n4\n",
        CLEAN.replace("life", "life\n[h]"),
        "id,life\n-,-\na,1.5\nb,20.25\nc,1300\nd,4\n",
        "id,life\n1,1.5 h\n2,20.25\xa0hours\n3,1300 H\n4,4hrs\n",
        "life\n1h 30m\n20:15\n54 days 04:00\n4 h\n",
        "id,life\na,1.5\nb,20.25\nc,1300\nd,4\nMean,331.4\nStDev,645.8\nSource: lab\n",
        ",0\n0,1.5\n1,20.25\n2,1300\n3,4\n",
        'note,life\n"two\nlines",1.5\n,20.25\nok,1300\n,,\n,4\n',
    ],
    ids=repr,
)
def test_ordinary_files_give_the_clean_result(content):
    assert read_column(content if isinstance(content, bytes) else content.encode()).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (b'"x"\n"1" 370\n"2" 706\n', None),
        (b'"","x"\n"1",370\n"2",706\n', None),
        (b"id life\n1 370\n2 706\n", "life"),
        (b'Rig 2\n"time","load"\n370,12\n706,3\n', "time"),
        (b"Temperature,25\nspecimen,life\nA,370\nB,706\n", "life"),
        (b"specimen,21000,26000\nA,370,1\nB,706,2\n", "21000"),
    ],
)
def test_whole_numbers_are_not_joined_to_their_neighbours(content, wanted):
    assert read_column(content, wanted).values.tolist() == [370, 706]


def test_missing_cells_are_skipped_and_counted():
    column = read_column(b"id,Life\n1,NA\n2,1.5\n3,\n4,nan\n5,4\n", "LIFE")
    assert column.values.tolist() == [1.5, 4]
    assert column.describe() == (
        "column 'Life', 2 values, none of them censored and 2 failed, 3 empty or NA skipped; column not used: 'id'"
    )
    assert read_column(b"life\nNA\n1.5\n4\n").missing == 1


def test_what_was_assumed_is_reported():
    assert read_column(b'life\n1.5\n""\n3\n\n').missing == 1
    assert "taking line 1 as data" in read_column(b"specimen,2024\nA,1.5\nB,2.5\n").describe()
    assert "column 'life' (taking line 3 as the header)" in read_column(b"Rig 2\n\nlife\n1\n3\n").describe()


def test_options_settle_what_the_file_leaves_open():
    assert read_column(b"x\n1,234\n2,500\n", decimal="comma").values.tolist() == [1.234, 2.5]
    assert read_column(b"x\n1,234\n2,500\n", decimal="point").values.tolist() == [1234, 2500]
    assert read_column(b"1,5\n2,25\n", decimal="comma").values.tolist() == [1.5, 2.25]
    assert read_column(b"1,5\n2,25\n", "2", decimal="point").values.tolist() == [5, 25]


@pytest.mark.parametrize(
    ("content", "wanted", "message"),
    [
        (b"", None, "empty"),
        (b"life\n", None, "no numbers"),
        (b"life\n1\nabc\n3\n", None, "line 3, column 'life': 'abc' is not a positive number"),
        (b"life\n1\n4-2\n3\n", None, "line 3.*is above the upper bound"),
        (b"life\n1 km\n2 mi\n", None, "cannot be converted"),
        (b"life\n1:02:03\n45:10\n", None, "line 3.*h:mm or m:ss"),
        (b"life\n1 F\n2\n", None, "other values have no mark"),
        (b"life\nabout 12\n1\n3\n", None, "line 2.*'about 12'"),
        (b"id,life\na,1\nTotal,4\nb,3\n", None, "line 3 is labelled 'Total'"),
        (b"name,life\nAnn,10\nBo,14\nMax,2\n", None, "line 4 is labelled 'Max'"),
        (b"id,life\nA,runout\nB,12\nC,13\n", None, "line 2 looks like data"),
        (b"life\n12hrs\n1\n3\n", None, "line 2.*'12hrs'"),
        (b"load,hours\n1,450 h\n2,460 h\n", None, "several columns are numeric"),
        (b"370 706 716\n746 785 797\n", None, "several columns are numeric"),
        (b"Lives\n152.7;3\n172.0;5\n", None, "several columns are numeric"),
        (b"name,life\nA,1,234\nB,2,500\n", "life", "line 2 has 3 cells"),
        (b"Strength, MPa\n12,5\n13,25\n", "Strength", "one number or two columns"),
        (b"time,event\n12,1\n15,0\n20\n", None, "one number or two columns"),
        (b"life\n1\n0\n3\n", None, "line 3.*'0'"),
        (b"life\n1\n-2\n3\n", None, "line 3.*'-2'"),
        (b"life\n1\n1e999\n3\n", None, "line 3"),
        (b"life\n1\n1_0\n3\n", None, "line 3"),
        (b"1.5.2\n2\n3\n", None, "line 1: '1.5.2'"),
        (b"life\n1.5\n2,25\n3\n", None, "line 3.*decimal point"),
        (b"life\n1,234\n2,500\n", None, "line 2: '1,234' could.*--decimal"),
        (b"id;life\na;1.234\nb;2.500\n", None, "--decimal"),
        (b"life\n950\n1.200\n", None, "line 3: '1.200' could"),
        (b"1,5\n2,25\n", None, "one number or two columns"),
        (b"a,b\n1,2\n3,4\n", None, "several columns are numeric \\('a', 'b'\\).*--column"),
        (b"a,b\n1,2\n3,4\n", "c", "no column 'c'; the columns are 'a', 'b'"),
        (b"a,a\n1,2\n3,4\n", "a", "several columns are named"),
        (b"id,life\na,1.5\nb,2,25\nc,3\n", "life", "line 3 has 3 cells"),
        (b'id,life\na,1.5\n"b,2\nc,3\n', "life", "line 3 opens a quotation mark"),
        (b"PK\x03\x04....", None, "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0....", None, "save it as CSV or xlsx"),
        (bytes(range(256)), None, "not a text file"),
    ],
)
def test_anything_else_is_refused_with_its_cause(content, wanted, message):
    with pytest.raises(ValueError, match=message):
        read_column(content, wanted)


@settings(max_examples=400)
@given(
    st.lists(st.integers(1, 10**8), min_size=3, max_size=8),
    st.integers(0, 4),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.tuples(*[st.booleans()] * 3),
)
def test_the_reader_returns_what_was_written_or_asks(digits, places, style, encoding, choices):
    (delimiter, mark), (header, labels, quoted) = style, choices
    texts = [f"{value / 10**places:.{places}f}" for value in digits]
    rows = [["n°", "life"]] * header + [[f"é{i}", text.replace(".", mark)] for i, text in enumerate(texts)]
    lines = [delimiter.join(f'"{cell}"' if quoted else cell for cell in row[not labels :]) for row in rows]
    content = "\r\n".join(lines).encode(encoding)
    try:
        values = read_column(content).values
    except ValueError as error:
        if "--decimal" not in str(error):
            raise
        values = read_column(content, decimal="point" if mark == "." else "comma").values
    assert values.tolist() == list(map(float, texts))


def test_input_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="limit of 50 MB"):
        read_bytes(io.BytesIO(b"1" * (MAX_BYTES + 1)))


def test_a_huge_row_is_refused():
    with pytest.raises(ValueError, match="line 1 has more than the limit of 1,000,000 cells"):
        read_column(b"1," * (MAX_IN_LINE + 1))


def test_thousands_are_told_by_the_hundreds_beside_them():
    for text in ('life\n800\n"1,277"\n950\n305\n', "id;life\na;800\nb;1.277\nc;950\nd;305\n"):
        column = read_column(text.encode())
        assert column.values.tolist() == [800, 1277, 950, 305]
        assert "thousands separator" in column.notes[0]


@pytest.mark.parametrize(("last", "size", "note"), [("2587.8", 5, "sum"), ("517.56", 5, "mean"), ("517", 6, None)])
def test_an_unlabelled_closing_sum_or_mean_is_left_out(last, size, note):
    column = read_column(f"life\n412.5\n530.1\n288.9\n701.3\n655\n{last}\n".encode())
    assert (column.values.size, column.missing) == (size, 0)
    assert [f"the {note} of" in text for text in column.notes] == [True] * bool(note)
