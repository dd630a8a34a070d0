"""Files of inspections, detection limits, late entry and rounded values. Each gives the right ends, or a question."""

import io
from math import inf

import numpy as np
import openpyxl
import pytest

from bbsjax.data.lifetimes import Lifetimes
from bbsjax.readers.reader import read_column


def read(text, wanted=None, **options):
    return read_column(text.encode(), wanted, **options)


def ends(column):
    values = column.values
    if isinstance(values, Lifetimes):
        return list(zip(values.lower.tolist(), values.upper.tolist(), strict=True))
    return list(zip(values, values if column.censored is None else np.where(column.censored, inf, values), strict=True))


BOTH = {"wanted": "a", "upper": "b"}
ONE_OF_EACH = [(0, 40), (40, 60), (55, 55), (60, inf)]
BOUNDS = {
    "empty": ("from,to\n,40\n40,60\n55,55\n60,\n", {}),
    "NA": ('"","left","right"\n"1",NA,40\n"2",40,60\n"3",55,55\n"4",60,NA\n"5",NA,NA\n', {}),
    "stars": ("Start,End\n*,40\n40,60\n55,55\n60,*\n", {"wanted": "start", "upper": "end"}),
    "no header": ("*,40\n40,60\n55,55\n60,*\n", {"wanted": "1", "upper": "2"}),
    "0 and Inf": ("id\tlower_bound\tupper_bound\n1\t0\t40\n2\t40\t60\n3\t55\t55\n4\t60\tInf\n", {}),
    "spaces": ("L R\n. 40\n40 60\n55 55\n60 .\n", {}),
    "only the upper named": ("a,b\n,40\n40,60\n55,55\n60,\n", {"upper": "b"}),
    "decimal commas": ("a;b\n-;40,0\n40;60,0\n55;55,0\n60;-\n", BOTH),
    "units": ("a,b\n0,40 h\n40 h,2.5 days\n55 h,55 h\n2.5 days,\n", BOTH),
    "a unit column": ("a,b,unit\n,40,h\n40,60,h\n55,55,h\n2.5,,days\n", BOTH),
    "marks": ("a,b\n<40,40\n40,60\n55,55\n60,>60\n", BOTH),
    "a status": ("a,b,state\n0,40,F\n40,60,F\n55,55,F\n60,60,S\n", BOTH),
    "a status that repeats": ("a,b,failed\n0,40,1\n40,60,1\n55,55,1\n60,,0\n", BOTH | {"event": "failed"}),
    "codes passed over": ("a,b,status\n,40,2\n40,60,3\n55,55,1\n60,,0\n", BOTH | {"event": "none"}),
    "kinds": ("a,b,type\n40,40,left\n40,60,interval\n55,55,exact\n60,60,right\n", BOTH),
    "one column": ("life\n<40\n40-60\n55\n>60\n", {}),
    "R's classes": ('life\n"(0,40]"\n"(40,60]"\n55\n"(60, Inf)"\n', {}),
}


@pytest.mark.parametrize("name", BOUNDS)
def test_two_bounds(name):
    text, options = BOUNDS[name]
    column = read(text, **options)
    assert (ends(column), len(column.notes)) == (ONE_OF_EACH, "days" in text)
    assert "4 values, 1 exact, 1 left-censored, 1 interval-censored, 1 right-censored" in column.describe()


LIMITS = {
    "marks": ("lead\n<0.5\n1.2\n< 0.2\n0.5\n", {}),
    "no header": ("<0.5\n1.2\n\u22640.2\n0.5\n", {}),
    "decimal commas": ("Blei\n<0,5\n1,2\n<0,2\n0,5\n", {}),
    "units": ("site,lead\nA,<0.5 mg/L\nB,1.2 mg/L\nC,<0.2 mg/L\nD,0.5 mg/L\n", {}),
    "a flag": ("lead,nondetect\n0.5,yes\n1.2,no\n0.2,yes\n0.5,no\n", {}),
    "the reverse flag": ("lead,Detected\n0.5,N\n1.2,Y\n0.2,N\n0.5,Y\n", {}),
    "ProUCL's flag": ("lead,D_lead\n0.5,0\n1.2,1\n0.2,0\n0.5,1\n", {"wanted": "lead"}),
    "a sign": ("flag,lead\n<,0.5\n,1.2\n<,0.2\n,0.5\n", {}),
    "qualifiers": ("lead,Qualifier\n0.5,U\n1.2,J\n0.2,U\n0.5,\n", {"left_censored": "qualifier"}),
    "two analytes": ("lead,lead flag,zinc,zinc flag\n0.5,<,3,\n1.2,,2,<\n0.2,<,4,\n0.5,,5,\n", {"wanted": "lead"}),
    "a named flag": ("x,censored\n0.5,1\n1.2,0\n0.2,1\n0.5,0\n", {"left_censored": "censored"}),
    "kinds": ("x,censoring\n0.5,left\n1.2,none\n0.2,left\n0.5,none\n", {"event": "censoring"}),
}
AS_REPORTED = "reported,lead,Censored\n<0.5,0.5,TRUE\n 1.2,1.2,FALSE\n<0.20,0.2,TRUE\n 0.5,0.5,FALSE\n"
LIMITS |= {
    f"as reported, {wanted} {options}": (AS_REPORTED, {"wanted": wanted} | options)
    for wanted in ("reported", "lead")
    for options in ({}, {"censored": "Censored"}, {"left_censored": "Censored"}, {"event": "none"})
}


@pytest.mark.parametrize("name", LIMITS)
def test_detection_limits(name):
    text, options = LIMITS[name]
    column = read(text, **options)
    assert ends(column) == [(0, 0.5), (1.2, 1.2), (0, 0.2), (0.5, 0.5)]
    assert "4 values, 2 exact, 2 left-censored" in column.describe()
    assert "as censored" not in column.describe()


@pytest.mark.parametrize(
    "text", ["t,type\n4,left\n5,none\n6,right\n", "t,failed\n<4,1\n5,1\n6,0\n", "t,censored\n<4,1\n5,0\n6,1\n"]
)
def test_censoring_on_both_sides(text):
    assert ends(read(text)) == [(0, 4), (5, 5), (6, inf)]


LOW = "{},censored\n1,1\n1,1\n1,1\n2,0\n5,0\n3,0\n"
QUESTIONS = [
    ("Start,End,Frequency\n*,4,3\n4,6,9\n6,*,2\n", {}, "--column 'Start' --upper 'End' if"),
    ("from,to,died\n1,4,1\n2,6,0\n", {}, "--column 'to' --entry 'from' if"),
    ("left,right\n1,NA\n2,2\n", {"wanted": "left"}, "two ends of an interval.*--upper none"),
    ("left,right\n1,NA\nNA,2\n", {"wanted": "right"}, "two ends of an interval"),
    ("lower,upper\n1,2\n2,3\n5,4\n3,4\n4,5\n", {"wanted": "upper"}, "two ends of an interval"),
    ("desde,hasta\n0,2\n2,3\n3,5\n5,8\n8,9\n", {"wanted": "hasta"}, "--column 'desde' --upper 'hasta'"),
    ("p,q\n1,2\n4,Inf\n", {"wanted": "p"}, "--column 'p' --upper 'q'"),
    ("from,to,cracked\n0,2,5\n2,3,16\n3,5,12\n5,,73\n", {}, "--count 'cracked'"),
    ("from,to,failed,censored\n0,2,5,0\n2,3,6,1\n3,5,0,4\n", {}, "numbers of failures and of censored"),
    ("entry,exit,died\n60,72,1\n65,80,0\n", {"wanted": "exit"}, "--entry 'entry', or --entry none"),
    ("W,T\n1,3\n0,2\n9,4\n2,5\n", {"wanted": "T"}, "--entry 'W'"),
    ("entry,from,to\n1,2,3\n0,2,5\n", {}, "--entry 'entry'"),
    (LOW.format("lead"), {}, "look like detection limits; pass --left-censored 'censored'"),
    ("NH4 mg/L,censored\n1,1\n3,0\n4,1\n2,0\n", {}, "look like detection limits"),
    ("Zn,ZnCen\n10,TRUE\n12,FALSE\n9,FALSE\n", {}, "--left-censored 'ZnCen'"),
    ("lead,qualifier\n1,U\n2,J\n3,\n", {}, "--left-censored 'qualifier'"),
    ("lead,nondetect\n1,yes\n2,\n3,no\n", {}, "--left-censored 'nondetect'"),
    ("lead,a,b\n1,<,\n2,,<\n3,,\n", {}, "'a', 'b' could each"),
    ("raw,half\n<1,0.5\n2,2\n3,3\n", {"wanted": "half"}, "line 2.*--column 'raw'"),
    ("lead,flag\n2,\nNA,ND\n3,\n", {}, "line 3.*write the limit there"),
    ("raw,lead\n2,2\n<1,NA\n3,3\n", {"wanted": "lead"}, "line 3.*write the limit there"),
    ("lead\n2\nND\n3\n", {}, "line 3.*does not give its limit"),
    ("lead\n2\n<LOD\n3\n", {}, "line 3.*does not give its limit"),
    ("t,type\n2,interval\n3,exact\n", {}, "line 2.*--upper"),
    ("t,k\n2,a\n3,b\n", {"left_censored": "k"}, "needs 1 and 0"),
    ("t,k\n2,1\n3,\n4,0\n", {"left_censored": "k"}, "line 3.*not a flag"),
    ("t,k\n2+,1\n3,0\n", {"left_censored": "k"}, "line 2.*no upper bound"),
    ("a,b\n1,2\n\n5,4\n7,6\n", BOTH, r"line 4 \(and 1 more\): the lower bound, 5, is above the upper bound, 4"),
    ("a,b\n1,2\n0,\n", BOTH, "line 3.*says nothing"),
    ("a,b\n1,2\n0,0\n", BOTH, "line 3.*not a positive number"),
    ("a,b\n1,2\n-1,3\n", BOTH, "line 3, column 'a': '-1'"),
    ("a,b\n1,2\nInf,3\n", BOTH, "line 3, column 'a': 'Inf'"),
    ("a,b\n-Inf,2\n3,-Inf\n", BOTH, "line 3, column 'b': '-Inf'"),
    ("a,b\n1,2\n2,soon\n", BOTH, "line 3, column 'b': 'soon'"),
    ("a,b\nh,days\n1,2\n2,3\n", BOTH, "several units"),
    ("a b n\n1 2 4\n3 5\n2 4 1\n", BOTH | {"count": "n"}, "line 3 lacks a cell"),
    ("a,b,state\n1,2,F\n0,8,S\n", BOTH, "line 3.*says censored.*--event none"),
    ("a,b,state\n1,,F\n8,,S\n", BOTH, "line 2.*says failed.*--event none"),
    ("a,b,c\n1,2,3\n2,3,5\n", {"upper": "b"}, "--upper needs --column"),
    ("t,e\n5,1\n4,4.5\n", {"entry": "e"}, "line 3: the entry, 4.5, is after the time, 4"),
    ("t,e\n5,1\n4,4.5\n", {"entry": "e", "resolution": "1"}, "line 3: the entry, 4.5, is after the time, 4"),
    ("t,e\n5,1\n<4,4\n", {"entry": "e"}, "line 3: the entry, 4, is not before the upper bound"),
    ("t,e\n5,1\n4,\n", {"entry": "e"}, "line 3 has no age at entry; write 0"),
    ("t,e\n5,1\n4,2+\n", {"entry": "e"}, "line 3.*cannot be censored"),
    *(("t\n1\n2\n", {"resolution": step}, "--resolution takes") for step in ("0", "-1", "inf", "1,000", "1e999", "h")),
]


@pytest.mark.parametrize(("text", "options", "message"), QUESTIONS)
def test_an_unclear_file_or_an_impossible_row(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_none_settles_each_question():
    assert ends(read("left,right\n1,NA\n2,2\n", "left", upper="none")) == [(1, 1), (2, 2)]
    assert ends(read("entry,exit\n60,72\n65,80\n", "exit", entry="none")) == [(72, 72), (80, 80)]
    column = read(LOW.format("lead"), left_censored="none")
    assert (ends(column)[2:4], column.notes) == ([(1, inf), (2, 2)], ())


def test_low_censored_values_that_an_option_names_so_get_a_note():
    column = read(LOW.format("lead"), censored="censored")
    assert ends(column)[0] == (1, inf)
    assert ["--left-censored 'censored'" in note for note in column.notes] == [True]


def test_bounds_are_recognised_with_thousands_separators():
    for text in ('from,to\n0.5,900\n900,"2,500"\n', "from;to\n0,5;900\n900;2.500\n"):
        assert ends(read(text)) == [(0.5, 900), (900, 2500)]


def test_sides_and_widths_are_no_bounds_or_entries():
    assert ends(read("left,right\n5,4\n3,6\n7,2\n", "left")) == [(5, 5), (3, 3), (7, 7)]
    assert ends(read("w,t\n5,4\n3,6\n7,2\n", "t")) == [(4, 4), (6, 6), (2, 2)]


def test_rounding_spares_censored_values_and_stops_at_zero_and_at_the_entry():
    text = "age,entry,died\n0,0,1\n4,4,1\n6,0,1\n6,5.5,1\n8,2,0\n<2,0,1\n"
    column = read(text, "age", entry="entry", resolution="2")
    assert ends(column) == [(0, 1), (4, 5), (5, 7), (5.5, 7), (8, inf), (0, 2)]
    assert (column.values.entry.tolist(), column.options, column.notes) == (
        [0, 4, 0, 5.5, 2, 0],
        {"weights": None, "censored": None},
        (),
    )
    source = column.source()
    assert source["kinds"] == {"exact": 0, "left": 2, "interval": 3, "right": 1}
    assert (source["late"], source["resolution"], source["failures"]) == (3, 2, 5)
    assert "3 entered late; ages at entry from column 'entry'" in column.describe()
    assert "whole steps of 2" in read("t\n2\n4\n5\n", resolution="2").notes[0]


def test_a_workbook_with_bounds_counts_and_groups():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["lot", "from", "to", "n"], ["b", None, 4, 3], ["a", 2, 4, 5], ["b", 4, None, 7], ["a", 4, "*", 1]):
        book.active.append(row)
    book.save(file)
    column = read_column(file.getvalue(), count="n", by="lot")
    assert "16 values in 4 rows, 3 left-censored, 5 interval-censored, 8 right-censored" in column.describe()
    labels, samples, _ = column.by_group()
    assert labels == ["b", "a"]
    fields = [[one.lower.tolist(), one.upper.tolist(), one.weights.tolist()] for one in samples]
    assert fields == [[[0, 4], [4, inf], [3, 7]], [[2, 4], [4, inf], [5, 1]]]
