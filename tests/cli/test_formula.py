"""Regression from a file."""

import base64
import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bbsjax as bj
from bbsjax.cli.common import assignments
from bbsjax.cli.main import main
from bbsjax.readers.reader import read_column
from bbsjax.report.models import options_for

SN = str(Path(__file__).parents[2] / "docs" / "sn.csv")
LOADS, LIVES = [0.5, 0.5, 1.25, 1.25, 2.0, 2.0], [900, 1100, 400, 620, 200, 310]


def table(loads, lives=LIVES, between=","):
    return "\n".join(f"{a}{between}{b}" for a, b in [("load", "life"), *zip(loads, lives, strict=True)]).encode()


@pytest.mark.parametrize(
    "content",
    [
        table(LOADS),
        table([f"{load}".replace(".", ",") for load in LOADS], between=";"),
        table([f"{load} kN" for load in LOADS]),
        table([f"{load}kN" for load in LOADS], between="\t"),
        table([f"{load:.3f}".replace(".", ",") for load in LOADS], [f"{life},0" for life in LIVES], ";"),
        table([f"{load}".replace(".", ",") for load in LOADS], [900, "1.100", 400, 620, 200, 310], ";"),
        table([*LOADS, 7], [*LIVES, "NA"]),
        table(LOADS).upper(),
    ],
)
def test_a_covariate_is_read_however_it_is_written(content):
    column = read_column(content, formula="log(load)")
    assert (column.values.tolist(), column.covariates["load"].tolist()) == (LIVES, LOADS)
    assert "covariate 'load' read as numbers" in column.describe()


def test_a_covariate_of_zeros_and_ones_is_not_taken_for_a_status():
    column = read_column(table([0, 1, 0, 1, 1, 1]).replace(b"load", b"failed"), formula="failed")
    assert column.censored is None


@pytest.mark.slow
def test_a_formula_may_be_repeated_for_other_parameters(capsys, tmp_path):
    named = ["--formula", "log(stress)", "--formula", "sigma ~ lot"]
    main(["fit", SN, "--model", "lognormal", *named, "--link", "sigma=identity", "--json"])
    found = bj.from_dict(json.loads(capsys.readouterr().out))
    column = read_column(Path(SN).read_bytes(), formula={"scale": "log(stress)", "sigma": "lot"})
    assert found == bj.fit(column.values, "lognormal", link={"sigma": "identity"}, **column.options)
    main(["test", SN, "--model", "lognormal", *named, "--null", "sigma~lot[T.B]=0", "--resamples", "19", "--json"])
    expected = bj.lr_test(
        column.values, {"sigma~lot[T.B]": 0}, model="lognormal", method="asymptotic", **column.options
    )
    assert json.loads(capsys.readouterr().out)["lr_asymptotic"]["pvalue"] == pytest.approx(expected.pvalue)


def test_a_reports_formulas_go_to_each_models_own_scale_and_spread():
    options = {"formula": {"scale": "log(stress)", "alpha": "lot"}}
    assert options_for("weibull", options) == {"formula": {"scale": "log(stress)", "shape": "lot"}}
    assert options_for("gbs2", options) == {"formula": {"beta": "log(stress)", "alpha": "lot"}}
    with pytest.raises(ValueError, match="for the scale or the spread"):
        options_for("bbs", {"formula": {"gamma": "lot"}})


def test_labels_are_categories():
    assert read_column(table("ABABAB"), formula="load").covariates["load"].tolist() == [*"ABABAB"]
    assert {*read_column(table(["b\u00e9", "be\u0301", "a"] * 2), formula="load").covariates["load"]} == {
        "a",
        "b\u00e9",
    }
    labels = ["1", "1", "2", "2", "2b", "2b"]
    assert read_column(table(labels), formula="C(load)").covariates["load"].tolist() == labels


@pytest.mark.parametrize(
    ("loads", "options", "message"),
    [
        ([1, 2, "", 4, 5, 6], {}, "line 4, column 'load': '' gives the covariate no value"),
        ([1, 2, 3, "high", 5, 6], {}, r"line 5, column 'load': 'high' is not a number.*C\(load\)"),
        (["1 kN", "2 kN", "3 N", 4, 5, 6], {}, "several units"),
        (['"1,250"', '"1,500"', 2, 2, 3, 3], {}, "pass --decimal"),
        (LOADS, {"formula": "stress"}, "there is no column 'stress'"),
        (LOADS, {"wanted": "load"}, "cannot be both --column and a covariate"),
        (LOADS, {"by": "load"}, "--by cannot go with --formula"),
        (LOADS, {"formula": "open(load)"}, "a formula cannot hold"),
    ],
)
def test_a_bad_covariate_is_named(loads, options, message):
    with pytest.raises(ValueError, match=message):
        read_column(table(loads), **{"formula": "load"} | options)


def test_a_terms_name_may_hold_commas():
    name = 'C(lot, contr.treatment("B"))[T.A, old]'
    assert assignments([f"{name}=0, I(z == 1)=2", "z=-1"], "--null") == {name: "0", "I(z == 1)": "2", "z": "-1"}


def library_options():
    rows = np.genfromtxt(SN, delimiter=",", names=True, dtype=None, encoding="utf-8")
    return rows["kilocycles"], {"censored": rows["status"] == "run-out", "covariates": rows}


@pytest.mark.slow
def test_the_commands_agree_with_the_library(capsys, tmp_path):
    (x, options), common = library_options(), [SN, "--formula", "log(stress) + lot", "--model", "weibull", "--json"]
    assert main(["fit", *common, "--plot", str(tmp_path / "fit.svg")]) == 0
    stored, fit = json.loads(capsys.readouterr().out), bj.fit(x, "weibull", formula="log(stress) + lot", **options)
    assert bj.from_dict(stored).params == fit.params
    assert stored["source"]["covariates"] == ["stress", "lot"]
    assert {"kilocycles", "run-out", "median"} <= set(ElementTree.parse(tmp_path / "fit.svg").getroot().itertext())

    assert main(["test", *common, "--null", "lot[T.B]=0", "--resamples", "19"]) == 0
    without = bj.fit(x, "weibull", formula="log(stress)", **options)
    statistic = bj.from_dict(json.loads(capsys.readouterr().out)["lr_bootstrap"]).statistic
    assert statistic == pytest.approx(2 * (fit.loglik - without.loglik), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--at", "stress=200"], "--at needs --formula"),
        (["--formula", "stress + lot", "--at", "stress=200"], "--at must give each covariate a value"),
        (["--formula", "stress + lot", "--at", "stress=200,lot=C"], "has not seen lot = 'C'"),
        (["--formula", "1"], "must name a column"),
    ],
)
def test_a_bad_setting_stops_the_report(options, message, capsys, tmp_path):
    assert main(["report", SN, "--column", "kilocycles", *options, "--out", str(tmp_path / "report.html")])
    assert message in capsys.readouterr().err


@pytest.mark.browser
def test_the_report_gives_the_librarys_bound_and_keeps_names_as_text(browser, tmp_path):
    name, level = "load $^$ <i>", "B<script>alert(1)</script>"
    with open(SN, newline="") as source, open(tmp_path / "sn.csv", "w", newline="") as file:
        csv.writer(file).writerows([{"stress": name, "B": level}.get(c, c) for c in row] for row in csv.reader(source))
    command = ["report", file.name, "--formula", f"log(`{name}`) + lot", "--at", f"{name}=200,lot=A"]
    assert main([*command, "--model", "weibull", "--resamples", "39", "--out", str(tmp_path / "report.html")]) == 0

    page, events = browser.new_page(offline=True, viewport={"width": 360, "height": 800}), []
    for event in ("dialog", "pageerror"):
        page.on(event, events.append)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    text = page.inner_text("body")
    assert not events
    assert all(words in text for words in (f"The lives against {name}", f"lot {level}", "is an extrapolation"))
    pictures = [base64.b64decode(picture) for picture in re.findall('base64,([^"]*)', page.content())]
    assert any({name, "run-out", "10% life"} <= set(ElementTree.fromstring(each).itertext()) for each in pictures)

    x, options = library_options()
    fit = bj.fit(x, "weibull", formula="log(stress) + lot", **options)
    with pytest.warns(bj.FitWarning, match="extrapolation"):
        bound = fit.quantile_interval(0.1, n_resamples=39, side="lower", at={"stress": 200, "lot": "A"})[0]
    assert float(re.search(r"at least ([\d,]+)", text)[1].replace(",", "")) == pytest.approx(bound, rel=5e-3)
