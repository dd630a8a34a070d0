"""One sample written in many ways. Most of ``files/`` are ``base.csv``: 30 units, of which 12 are censored."""

import csv
import datetime
import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import optimize, stats

from bbsjax.readers.reader import read_column

FILES, PUBLIC = Path(__file__).parent / "files", Path(__file__).parents[3] / "shared" / "data"
BASE = sorted((hours, not failed) for hours, failed in np.loadtxt(FILES / "base.csv", delimiter=",", skiprows=1))
LIVES = [412.5, 530.1, 288.9, 701.3, 655, 390.2, 480.7, 820.4, 515.6, 602.8]


def read(name, *arguments, **options):
    return read_column((FILES / name).read_bytes(), *arguments, **options)


def public(name):
    if not (PUBLIC / name).exists():
        pytest.skip(f"{name} is not at hand")
    return (PUBLIC / name).read_bytes()


def units(column):
    """Each unit's time, and whether it is censored."""
    counts = 1 if column.counts is None else column.counts.astype(int)
    censored = np.zeros(column.values.size, bool) if column.censored is None else column.censored
    return sorted(zip(np.repeat(column.values, counts), np.repeat(censored, counts), strict=True))


def fitted(law, column):
    """SciPy's shape and scale."""
    times, censored = map(np.array, zip(*units(column), strict=True))

    def minus_loglik(logs):
        frozen = law(np.exp(logs[0]), scale=np.exp(logs[1]))
        return -frozen.logpdf(times[~censored]).sum() - frozen.logsf(times[censored]).sum()

    options = {"xatol": 1e-7, "fatol": 1e-11, "maxiter": 2000}
    return np.exp(
        optimize.minimize(minus_loglik, [-0.5, np.log(times.mean())], method="Nelder-Mead", options=options).x
    )


READINGS = [
    ("base.csv", {}, "'1' read as failed and '0' read as censored"),
    ("category_FC.csv", {}, "status from column 'category'; 'F' read as failed and 'C' read as censored"),
    ("state_FS.csv", {}, "'F' read as failed and 'S' read as censored"),
    ("units_row.csv", {}, "'Failed' read as failed and 'Suspended' read as censored"),
    ("plus_own_column.csv", {}, "an empty cell read as failed and '+' read as censored"),
    ("plus.csv", {}, "a value marked '+' is censored"),
    ("greater.csv", {}, "a value marked '>' is censored"),
    ("suffix_FS.csv", {}, "a value marked 'S' is censored"),
    ("status_FT.csv", {"event": "status", "failure": "F"}, "'F' read as failed and 'T' read as censored"),
    ("status_12.csv", {"failure": "2"}, "'2' read as failed"),
    ("status_12.csv", {"event": "status", "failure": "2"}, "'1' read as censored"),
    ("status_3level.csv", {"failure": "Seal,Bearing"}, "'Bearing', 'Seal' read as failed"),
    ("runout_01.csv", {"censored": "runout"}, "'1' read as censored"),
    ("runout_01.csv", {}, "'1' read as censored"),
    ("cnsr.csv", {"censored": "CNSR"}, "'1' read as censored"),
    ("number_in_state.csv", {"wanted": "State End Time", "count": "Number in State"}, "30 values in 20 rows"),
    ("xcn_grouped.csv", {"wanted": "time", "count": "quantity"}, "counts from column 'quantity'"),
    ("left_right_NA.csv", {}, "upper bounds from column 'right'"),
    ("two_lists.csv", {"wanted": "failures"}, "censored values from column 'right censored'"),
    ("two_lists.csv", {"censored": "right censored"}, "censored values from column 'right censored'"),
]


@pytest.mark.parametrize(("name", "options", "said"), [*READINGS, ("old.ods", {}, "sheet 'Sheet1', column 'hours'")])
def test_a_file_gives_the_base_sample_and_says_how(name, options, said):
    column = read(name, **options)
    assert (units(column), column.notes) == (BASE, ())
    assert said in column.describe()
    assert "12 of them censored and 18 failed" in column.describe()


@pytest.mark.parametrize(("name", "options"), [reading[:2] for reading in READINGS])
@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_however_it_is_saved(name, options, delimiter, encoding):
    rows = list(csv.reader((FILES / name).read_text().splitlines()))
    blank = [""] * len(rows[0])
    for changed in (rows, [["Essai n\xb0 2", *blank[1:]], blank, *rows[:5], blank, *rows[5:], blank]):
        for case in (str, str.upper, str.lower):
            csv.writer(file := io.StringIO(), delimiter=delimiter).writerows(changed)
            assert units(read_column(case(file.getvalue()).encode(encoding), **options)) == BASE


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("status_FT.csv", {"event": "status"}, "failed or false; pass --failure F"),
        ("status_FT.csv", {}, "--failure"),
        ("status_12.csv", {}, "holds '1', '2'.*--failure"),
        ("status_12.csv", {"wanted": "time"}, "--failure"),
        ("status_12.csv", {"event": "status"}, "--failure"),
        ("status_3level.csv", {}, "'Bearing', 'Seal', 'Suspended'.*--failure"),
        ("number_in_state.csv", {"wanted": "State End Time", "event": "Failed"}, "--count 'Number in State'"),
        ("xcn_grouped.csv", {"wanted": "time"}, "--count 'quantity', or --count none"),
        ("dates.csv", {}, "serial numbers.*'installed', 'removed'.*--column"),
        ("power_notation.csv", {}, "'stress', 'cycles'.*--column"),
        ("small_numbers_sheet.xlsx", {}, "'Data', 'Setup'.*--sheet"),
        ("wrapped.txt", {}, "--column all"),
        ("inspections.csv", {"count": "Frequency"}, "two ends of an interval"),
        ("left_right_NA.csv", {"wanted": "left"}, "two ends of an interval"),
    ],
)
def test_a_file_with_two_readings_asks(name, options, message):
    with pytest.raises(ValueError, match=message):
        read(name, **options)


@pytest.mark.parametrize(("name", "event"), [("runout_01.csv", "runout"), ("cnsr.csv", "CNSR")])
def test_event_is_obeyed_with_a_note_if_its_name_suggests_the_reverse(name, event):
    column = read(name, event=event)
    assert units(column) == sorted((hours, not censored) for hours, censored in BASE)
    assert "its name suggests the reverse" in column.notes[0]


def test_mixed_units_are_converted():
    cells = [line.split() for line in (FILES / "mixed_units.csv").read_text().splitlines()[1:]]
    column = read("mixed_units.csv")
    assert column.values.tolist() == [int(amount) * {"days": 24, "hours": 1}[unit] for amount, unit in cells]
    assert "in hours" in column.describe()
    assert fitted(stats.fatiguelife, column)[1] == pytest.approx(691.7, abs=0.05)


@pytest.mark.parametrize(("name", "step"), [("timedelta.csv", 0), ("duration_cells.xlsx", 0), ("hhmm.csv", 0.05)])
def test_durations_are_read_in_hours(name, step):
    sheet = openpyxl.load_workbook(FILES / "duration_cells.xlsx").active
    hours = [cell.value / datetime.timedelta(hours=1) for cell in sheet["B"][1:]]
    column = read(name)
    assert column.values == pytest.approx(hours, abs=step + 1e-9)  # that file has more digits than the other two
    assert "in hours" in column.describe()


def test_powers_of_ten_are_numbers():
    assert read("power_notation.csv", "cycles").values[:3].tolist() == [334_000, 387_000, 291_000]


def test_the_sheet_is_named():
    column = read("small_numbers_sheet.xlsx", sheet="1")
    assert column.values == pytest.approx(np.array(LIVES) * 1e-8)
    assert column.describe().startswith("sheet 'Data', column 'rate'")


def test_hidden_rows_and_a_closing_average_are_pointed_out():
    filtered, averaged = read("filtered.xlsx"), read("closing_average.xlsx")
    assert (filtered.values.size, averaged.values.tolist()) == (30, LIVES)
    assert "15 hidden or filtered rows are included" in filtered.notes[0]
    assert "left out: A12" in averaged.notes[0]


def test_every_cell_as_one_sample():
    column = read("wrapped.txt", "all")
    assert column.values.size == 23
    assert fitted(stats.fatiguelife, column)[1] == pytest.approx(156.233, abs=5e-4)


def test_an_old_workbook_and_another_code_page():
    assert sorted(read("old.xls").values) == [hours for hours, _ in BASE]
    column = read("cp1251.csv", encoding="cp1251")
    assert (column.values.tolist(), column.name, column.notes) == (LIVES, "\u0440\u0435\u0441\u0443\u0440\u0441", ())
    assert "--encoding" in read("cp1251.csv").notes[0]


def test_run_outs_in_a_column_of_comments():
    twin = b"Stress S [Mpa],Cycles N [-],Comment\n280.5,10000000,RunOut\n280.5,912000,Failure\n300.5,455000,Failure\n"
    assert units(read_column(twin, "2")) == [(455_000, False), (912_000, False), (10**7, True)]


def test_status_words_with_counts():
    twin = b"hours,event,count\n40,Censored,2\n210,Failed,1\n260,Censored,1\n"
    assert units(read_column(twin, count="count")) == [(40, True), (40, True), (210, False), (260, True)]


def test_woehlers_run_outs():
    assert fitted(stats.fatiguelife, read_column(public("woehler.csv"), "2"))[1] == pytest.approx(2.83606e6, abs=5)


def test_the_bearing_cages():
    column = read_column(public("bearing_cages.csv"), count="count")
    assert fitted(stats.weibull_min, column) == pytest.approx([2.03532, 11792.2], rel=5e-6)


@pytest.mark.parametrize(
    ("name", "options", "maximum", "loglik"),
    [
        ("cracks.csv", {"count": "parts"}, (1.10818, 1657.38), -315.89928),
        ("ammonium.csv", {"wanted": "NH4.Orig.mg.per.L"}, (1.48548, 0.00914065), 87.15927),
        ("ammonium.csv", {"wanted": "NH4.mg.per.L"}, (1.48548, 0.00914065), 87.15927),
        ("ammonium.csv", {"wanted": "NH4.mg.per.L", "censored": "Censored"}, (1.48548, 0.00914065), 87.15927),
        ("late_entry.tsv", {"wanted": "T", "event": "D", "entry": "W"}, (1.31442, 3.89496), -70.57087),
    ],
)
def test_inspections_limits_and_late_entry_have_their_known_likelihood(name, options, maximum, loglik):
    data, law = read_column(public(name), **options).values, stats.fatiguelife(maximum[0], scale=maximum[1])
    terms = np.where(data.lower == data.upper, law.pdf(data.lower), law.sf(data.lower) - law.sf(data.upper))
    terms = np.log(terms) - (0 if data.entry is None else law.logsf(data.entry))
    assert np.sum(terms * (1 if data.weights is None else data.weights)) == pytest.approx(loglik, abs=1e-5)
