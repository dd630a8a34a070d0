"""Flags for non-detects under any name and coding, and rows of count 0."""

import json
import shlex
from math import inf
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bbsjax.cli.main import main
from tests.readers.test_censoring import ends, read

FILES = Path(__file__).parent / "files"
LIMITS = [1] * 6 + [5] * 3
MEASURED = [1.3, 1.8, 2.2, 2.4, 2.9, 3.1, 3.7, 4.4, 5.6, 7.2, 9.5, 14.1]
RIGHT = [(0, limit) for limit in LIMITS] + [(value, value) for value in MEASURED]


def table(name, below, measured):
    rows = [f"{limit},{below}" for limit in LIMITS] + [f"{value},{measured}" for value in MEASURED]
    return "\n".join([f"hours,{name}", *rows])


def fitted(capsys, name, *options):
    assert main(["fit", str(FILES / name), "--model", "lognormal", "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)["params"]


@pytest.mark.parametrize("name", ["E", "event", "status", "censored", "observed", "Befund", "lot"])
@pytest.mark.parametrize("codes", [(0, 1), (1, 0), ("no", "yes"), (2, 1), ("n.n.", "gut"), ("*", ""), ("", "x")])
def test_a_flag_on_the_lowest_values_asks_and_its_remedy_reads_them(name, codes):
    text = table(name, *codes)
    with pytest.raises(ValueError, match="look like detection limits") as question:
        read(text, "hours")
    words = shlex.split(str(question.value).partition("; pass ")[2].partition(", or ")[0])
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert ends(read(text, "hours", **options)) == RIGHT


def test_counts_are_ties():
    text = "x,q,n\n1,0,6\n5,0,3\n" + "".join(f"{value},1,1\n" for value in MEASURED)
    with pytest.raises(ValueError, match="--left-censored 'q' --nondetect 0"):
        read(text, "x", count="n")


def test_a_named_status_is_obeyed_with_a_note_and_none_settles_it():
    column = read(table("E", 0, 1), "hours", event="E")
    assert ends(column)[0] == (1, inf)
    assert ["--nondetect 0" in note for note in column.notes] == [True]
    column = read(table("event", 0, 1), left_censored="none")
    assert (ends(column)[0], column.notes) == ((1, inf), ())
    assert "--nondetect 0" in read(table("detected", 0, 1), left_censored="detected").notes[0]


def test_ordinary_censoring_draws_no_question():
    for word in ("suspended", "censored"):
        assert ends(read(table("state", word, "failed")))[0] == (1, inf)
    generator = np.random.default_rng(0)
    for _ in range(200):  # whole months, so with many ties, and censored at random or at the end of the test
        life = np.ceil(12 * generator.weibull(generator.uniform(0.7, 3), 60))
        end = np.ceil(generator.uniform(0, 30, 60)) if generator.random() < 0.5 else 12
        rows = (f"{time:g},{failed:d}" for time, failed in zip(np.minimum(life, end), life <= end, strict=True))
        assert read("\n".join(["months,failed", *rows])).censored.tolist() == (life > end).tolist()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,k\n2,1\n3,0\n", {}, "name it with --left-censored"),
        ("t,k\n2,1\n3,2\n", {"left_censored": "k"}, "--nondetect names '0', but column 'k' holds '1', '2'"),
        ("t,k\n2,1\n3,\n4,0\n", {"left_censored": "k"}, "line 3.*not a flag"),
        ("t,k\n2,1\n,0\n4,0\n", {"left_censored": "k"}, "line 3.*write the limit there"),
        ("t,k\n2,1\n,0\n4,1\n3,1\n", {"left_censored": "k"}, "--nondetect names '0'"),
    ],
)
def test_a_wrong_list_of_nondetects_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, "t", nondetect="0", **options)


def test_a_measured_value_may_be_missing_and_a_survivor_stays_one():
    assert ends(read("t,k\n2,1\n,1\n4,0\n", "t", left_censored="k", nondetect="0")) == [(2, 2), (0, 4)]
    column = read("t,k\n2,early\n3,failed\n4,alive\n", left_censored="k", nondetect="early")
    assert ends(column) == [(0, 2), (3, 3), (4, inf)]


@pytest.mark.slow
def test_the_command_fits_a_flag_whose_0_is_a_nondetect(capsys):
    assert main(["fit", str(FILES / "detected.csv"), "--column", "T"]) == 2
    assert "--left-censored 'E' --nondetect 0" in capsys.readouterr().err
    params = fitted(capsys, "detected.csv", "--left-censored", "E", "--nondetect", "0")
    sigma, _, scale = stats.lognorm.fit(stats.CensoredData(MEASURED, left=LIMITS), floc=0)
    assert params == pytest.approx({"sigma": sigma, "scale": scale}, rel=1e-4)
    assert params["scale"] == pytest.approx(1.799, abs=5e-4)


@pytest.mark.slow
def test_the_command_fits_a_table_with_a_count_of_0(capsys):
    params = fitted(capsys, "zero_count.csv", "--count", "failures")
    assert params == pytest.approx({"sigma": 0.24297, "scale": 639.13}, rel=2e-5)


@pytest.mark.parametrize(
    ("header", "rows", "empty", "options"),
    [
        ("t,n", "4,2\n6,1", ["0,0", "0,0.0", "Inf,0", "later,0", "-1,0"], {}),
        ("from,to,n", "0,4,2\n4,,1", ["0,0,0", "0,,0", "9,8,0"], {}),
        ("t,state,n", "4,F,2\n6,S,1", ["0,,0", "5,?,0"], {}),
        ("t,mode,n", "4,seal,2\n6,none,1", ["0,gear,0"], {"failure": "seal,gear", "event": "mode"}),
        ("t,e,n", "4,1,2\n6,0,1", ["0,0,0", "3,,0", "3,5,0"], {"entry": "e"}),
        ("t,lot,n", "4,a,2\n6,a,1", ["5,,0", "5,b,0"], {"by": "lot"}),
        ("t,volts,n", "4,1,2\n6,2,1", ["5,,0", "5,off,0"], {"formula": "volts"}),
    ],
)
def test_a_row_of_count_0_may_hold_anything(header, rows, empty, options):
    plain = read(f"{header}\n{rows}\n", count="n", **options | ({"failure": "seal"} if "failure" in options else {}))
    for row in empty:
        column = read(f"{header}\n{row}\n{rows}\n", count="n", **options)
        assert ends(column) == ends(plain)
        assert column.describe().replace(", 1 of count 0 left out", "") == plain.describe()


@pytest.mark.parametrize(
    "text",
    ["t,status,n\n4,run-out,1\n5,run-out,2\n", "t,censored,n\n4,1,1\n5,1,2\n", "t,failed,n\n4,0,1\n5,0,2\n7,1,0\n"],
)
def test_a_status_by_which_no_unit_failed_is_not_passed_over(text):
    with pytest.raises(ValueError, match="the status is unclear"):
        read(text, "t", count="n")


def test_counts_that_are_all_0_are_refused():
    with pytest.raises(ValueError, match="every count in column 'n' is 0"):
        read("t,n\n4,0\n5,0\n", count="n")
