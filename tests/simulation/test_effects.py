import csv
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.cli.main import main

LAW = bj.Lognormal(0.5, 3)
Z = np.repeat([1.0, 2, 3, 4, 5], 6)
DESIGN = {"covariates": {"z": Z}, "formula": "log(z / 2.5)", "coefficients": {"log(z / 2.5)": -2}}
STUDY = """
version = 2
replications = 60
n = 30
[distribution]
model = "lognormal"
sigma = 0.5
scale = 3
[design]
covariates = { z = [1, 2, 3] }
formula = "FORMULA"
coefficients = { "log(z)" = [0, -2] }
[run.slope]
function = "lr_test"
model = "lognormal"
method = "asymptotic"
null = { "log(z)" = 0 }
[run.fit]
model = "lognormal"
"""


def figure(study, output, quantity):
    (row,) = np.flatnonzero((study.summary["output"] == output) & (study.summary["quantity"] == quantity))
    return {name: column[row] for name, column in study.summary.items()}


def test_the_lives_are_the_laws_draws_times_their_scales():
    study = bj.simulate(
        LAW, 30, 5, seed=3, run={"last": lambda x, covariates: x[:, -1] * covariates["z"][-1]}, **DESIGN
    )
    np.testing.assert_allclose(study.columns["last"], LAW.sample((5, 30), seed=3)[:, -1] / 4 * 5)
    assert "times exp(-2 log(z / 2.5))" in str(study)


def test_the_coefficients_are_known_truths():
    study = bj.simulate(LAW, 30, 200, **DESIGN)
    for name, truth in {"Intercept": np.log(3), "log(z / 2.5)": -2}.items():
        bias = figure(study, f"fit.{name}", "bias")
        assert bias["truth"] == pytest.approx(truth)
        assert abs(bias["value"]) < 3 * bias["mc_se"]


@pytest.mark.slow
def test_another_models_intercept_is_no_estimate_of_this_ones():
    study = bj.simulate(LAW, 30, 4, run={"other": partial(bj.fit, model="weibull")}, **DESIGN)
    assert np.isnan(figure(study, "other.Intercept", "mean")["truth"])
    assert figure(study, "other.log(z / 2.5)", "mean")["truth"] == -2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (DESIGN | {"coefficients": {"z": 1}}, "no term 'z'; it has Intercept, log"),
        ({"coefficients": {"z": 1}}, "need covariates"),
        ({"covariates": {"z": Z[1:]}}, "has 29 values"),
        ({"covariates": {"z": Z}, "coefficients": {"z": 1000}}, "too large"),
        (DESIGN | {"run": {"bb": bj.better_bootstrap}}, "better_bootstrap takes no covariates"),
    ],
)
def test_a_bad_design_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        bj.simulate(LAW, 30, 5, **options)


def test_a_folder_belongs_to_one_design(tmp_path):
    run = {"mean": lambda x: x.mean(1)}
    bj.simulate(LAW, 30, 5, run=run, out=tmp_path, **DESIGN)
    with pytest.raises(ValueError, match="another study"):
        bj.simulate(LAW, 30, 5, run=run, out=tmp_path, **DESIGN | {"covariates": {"z": Z[::-1]}})


def test_a_study_file_takes_a_design_and_runs_no_code(tmp_path, capsys):
    file, command = tmp_path / "study.toml", ["simulate", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]
    file.write_text(STUDY.replace("FORMULA", f"open('{tmp_path / 'made'}', 'w')"))
    assert main(command)
    assert "a formula cannot hold" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]
    file.write_text(STUDY.replace("FORMULA", "log(z)"))
    assert not main(command)
    rows = csv.DictReader((tmp_path / "out" / "summary.csv").read_text().splitlines())
    power = {r["coefficient.log(z)"]: float(r["value"]) for r in rows if r["level"] == "0.05"}
    assert power["0.0"] < 0.2
    assert power["-2.0"] == 1


@pytest.mark.slow
def test_a_study_file_takes_a_formula_and_a_link_for_any_parameter(tmp_path):
    text = STUDY.replace("version = 2", "version = 3").replace('"log(z)"', '"sigma~z"').replace("[0, -2]", "[0, 0.5]")
    text = text.replace('"FORMULA"', '{ sigma = "z" }\nlink = { sigma = "identity" }')
    (tmp_path / "study.toml").write_text(text, "utf-8")
    main(["simulate", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")])
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    truths = summary[(summary.output == "fit.sigma~Intercept") & (summary.quantity == "bias")].truth
    assert truths.tolist() == [0.5, 0.5]
    size, power = summary[(summary.output == "slope.pvalue") & (summary.level == 0.05)].value
    assert size < 0.2 < 0.35 < power
