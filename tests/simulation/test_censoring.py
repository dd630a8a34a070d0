"""Studies of censored samples, and the tables of a paper."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bbsjax as bj
from bbsjax.cli.main import main

LAW = bj.Lognormal(1.0, 1.0)
LIVES = LAW.sample((400, 6), seed=5)


def seen(x):
    return {"failures": np.isfinite(x.upper).sum(axis=1), "total": x.lower.sum(axis=1)}


def columns(**options):
    found = bj.simulate(LAW, 6, 400, seed=5, run={"x": seen}, **options).columns
    return found["x.failures"], found["x.total"]


@pytest.mark.parametrize(
    ("options", "ends"),
    [
        ({"censoring": 1.5}, 1.5),
        ({"censoring": [1, 2, 3, 4, 5, np.inf]}, np.array([[1, 2, 3, 4, 5, np.inf]])),
        ({"failures": 4}, np.sort(LIVES)[:, 3:4]),
        ({"failures": 4, "censoring": 1.5}, np.minimum(np.sort(LIVES)[:, 3:4], 1.5)),
    ],
)
def test_the_lives_are_those_of_the_complete_study(options, ends):
    failures, total = columns(**options)
    assert_array_equal(failures, (ends >= LIVES).sum(axis=1))
    assert_allclose(total, np.minimum(LIVES, ends).sum(axis=1))


def test_random_censoring_is_independent_of_the_lives_and_of_the_chunks():
    failures, total = columns(censoring=stats.lognorm(1.0, scale=np.e))
    assert failures.mean() / 6 == pytest.approx(stats.norm.cdf(0.5**0.5), abs=0.03)  # 3.5 standard errors
    assert_allclose(columns(censoring=bj.Lognormal(1.0, np.e), chunk_size=77)[1], total)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"failures": 7}, "failures must be"),
        ({"censoring": -1.0}, "must be above 0"),
        ({"censoring": [1.0, 2.0]}, "one for each of the n units"),
        ({"censoring": stats.norm(1)}, "one law, whose times are above 0"),
    ],
)
def test_a_wrong_scheme_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        columns(**options)


def test_a_folder_knows_its_censoring(tmp_path):
    columns(censoring=1.5, out=tmp_path)
    with pytest.raises(ValueError, match="another study"):
        columns(censoring=2.5, out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "schemes"),
    [
        ("censoring = [1.5, 3]\nfailures = 15", ["at 1.5 or at failure 15", "at 3 or at failure 15"]),
        ('censoring = { model = "exponential", scale = 4 }', ["at draws from Exponential(scale=4.0)"]),
        ("design = { covariates = { z = [0, 1] }, censoring = [2, 3] }", ["at times from 2 to 3"]),
    ],
)
def test_a_study_file(tmp_path, keys, schemes):
    text = f"""replications = 8\nn = 20\n{keys}
        distribution = {{ model = "weibull", shape = 2, scale = 1 }}
        run.firth = {{ model = "weibull" }}
        run.bias_corrected = {{ model = "weibull", method = "cox-snell" }}"""
    (tmp_path / "study.toml").write_text(text)
    main(["simulate", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")])
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary.censored.unique().tolist() == schemes
    biases = summary[summary.quantity == "bias"].set_index("output").value
    assert_allclose(biases["firth.shape"], biases["bias_corrected.shape"], atol=0.03)
    assert schemes[0] in str(bj.table(summary, quantities=["rmse"]))


def test_relative_bias_and_root_mse_and_a_note_that_states_the_design():
    design = {"covariates": {"z": np.arange(6.0)}, "coefficients": {"z": 0.1}, "censoring": 9.0}
    study = bj.simulate(LAW, 6, 400, run={"x": seen}, truth={"x.total": -8.0}, **design)
    table = bj.table(study, quantities=["relative_bias", "rmse"])
    errors = study.columns["x.total"] + 8
    assert_allclose(table["value"], [errors.mean() / 8, np.sqrt(np.mean(errors**2))])
    assert_allclose(table["mc_se"], [stats.sem(errors) / 8, stats.sem(errors**2) / 2 / table["value"][1]])
    text = " ".join(str(table).split())
    assert "Relative bias (%)" in text
    assert "n = 6, censored at 9. The terms are z. The effects are z = 0.1, and otherwise 0." in text
    with pytest.raises(ValueError, match="needs the study under the null"):
        bj.table(study, quantities="size_corrected")


def test_size_corrected_power_is_that_of_the_test_with_the_right_level():
    z = np.repeat([0.0, 1.0], 3)

    def tests(x, covariates):
        statistic = np.log(x) @ (2 * z - 1) / 6**0.5
        return {name: {"pvalue": stats.norm.sf(factor * statistic)} for name, factor in (("exact", 1), ("liberal", 2))}

    def study(effect):
        options = {"covariates": {"z": z}, "coefficients": {"z": effect}, "levels": [0.05]}
        return bj.simulate(LAW, 6, 4000, seed=int(10 * effect), run={"t": tests}, **options)

    studies = [study(effect) for effect in (0.0, 1.0, 2.0)]
    table = bj.table(studies, null=studies[0])
    rows = pd.DataFrame(table).query("quantity == 'size_corrected' and output == 't.liberal.pvalue'")
    power = stats.norm.cdf(rows["coefficient.z"] * 1.5**0.5 - stats.norm.ppf(0.95))
    assert (np.abs(rows.value - power) <= 3 * rows.mc_se + 1e-12).all()
    assert rows.mc_se.iloc[1] == pytest.approx(0.014, rel=0.25)
    assert "Size-corrected" in table.to_latex()
    with pytest.raises(ValueError, match="several equally close studies"):
        bj.table(studies[0], null=studies[1:])
