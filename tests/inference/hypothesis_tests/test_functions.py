"""Functions in a null, against the same quantity as a parameter of a reparametrised model."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from tests.models.examples import ByReliability

slow = pytest.mark.slow
X = np.array([31.0, 48, 55, 62, 70, 77, 85, 93, 104, 118, 131, 150])


def reliability(law):
    return law.sf(50.0)


def assert_alike(found, expected, tolerance=1e-5):
    assert found.keys() <= expected.keys()
    for name, test in found.items():
        assert test.statistic == pytest.approx(expected[name].statistic, rel=tolerance), name
        assert test.pvalue == pytest.approx(expected[name].pvalue, rel=10 * tolerance), name


def test_the_result_names_the_function_and_holds_no_code():
    test = bj.lr_test(X, {reliability: 0.95}, model="weibull", censored=X > 120, method="asymptotic")
    assert "test of reliability = 0.95 in Weibull" in str(test)
    stored = json.loads(json.dumps(test.to_dict()))
    assert stored["null"] == {"reliability": 0.95}
    assert bj.from_dict(stored) == test


@pytest.mark.parametrize(
    ("null", "message"),
    [
        ({reliability: 1.5}, r"no law of the model was found with reliability = 1.5; is that within"),
        ({reliability: [0.5, 0.6]}, "must give reliability one finite number"),
        ({reliability: np.nan}, "must give reliability one finite number"),
        ({reliability: 0.5, "shape": 1, "scale": 1}, "holds 3 values, but only 2 parameters are free"),
    ],
)
def test_a_wrong_null_is_named(null, message):
    with pytest.raises(ValueError, match=message):
        bj.lr_test(X, null, model="weibull", censored=X > 120, method="asymptotic")


@slow
@pytest.mark.parametrize(
    "null",
    [
        {lambda law: (law.shape - 2) ** 2: 0.0},
        {lambda law: 0 * law.shape: 0.0},
        {lambda law: jnp.log(law.shape): 0.0, "shape": 1.0},
        {lambda law: jnp.array([1, 2]) * law.shape: [1.0, 2.0]},
    ],
)
def test_a_gradient_that_vanishes_is_named(null):
    with pytest.raises(ValueError, match="gradient vanishes, or follows from the others'"):
        bj.lr_test(X, null, model="weibull", method="asymptotic")


@slow
def test_in_a_batch_a_null_that_cannot_be_met_is_a_warning():
    with pytest.warns(bj.FitWarning) as caught:
        test = bj.lr_test([X, 2 * X], {reliability: -0.1}, model="weibull", method="asymptotic")
    assert "For 2 of 2 samples, no law of the model was found" in str(caught[0].message)
    assert np.isnan(test.pvalue).all()


@slow
@pytest.mark.parametrize("censored", [None, X > 120], ids=["complete", "censored"])
def test_every_test_is_that_of_the_parameter(censored):
    options = {"censored": censored, "n_resamples": 39}
    found = bj.all_tests(X, {reliability: 0.95}, model="weibull", **options)
    expected = bj.all_tests(X, {"reliability": 0.95}, model=ByReliability, **options)
    assert found.keys() == expected.keys()
    assert_alike(found, expected)


@slow
@pytest.mark.parametrize("kind", ["inspections", "late entry"])
def test_every_kind_of_data(kind):
    data = bj.Lifetimes(X // 20 * 20, X // 20 * 20 + 20) if kind == "inspections" else bj.Lifetimes(X, X, X / 3)
    found = bj.signed_lr_test(data, {reliability: 0.4}, model="weibull", method="asymptotic")
    expected = bj.signed_lr_test(data, {"reliability": 0.4}, model=ByReliability, method="asymptotic")
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-7)


@slow
def test_several_functions_beside_a_name():
    rng = np.random.default_rng(0)
    a, b, c = rng.random((3, 15))
    y = rng.normal(a + b + c)
    options = {"model": "normal", "n_resamples": 39}

    def contrasts(d):
        return [d.params["a"] - d.params["b"], d.params["c"] - d.params["b"]]

    found = bj.all_tests(y, {contrasts: 0.0, "Intercept": 0.0}, covariates={"a": a, "b": b, "c": c}, **options)
    terms = {"a": a, "total": a + b + c, "c": c}
    assert_alike(found, bj.all_tests(y, {"a": 0, "c": 0, "Intercept": 0}, covariates=terms, **options))
    assert list(found["lr_asymptotic"].null) == ["contrasts[0]", "contrasts[1]", "Intercept"]
    squares = [np.linalg.lstsq(np.transpose(columns), y)[1][0] for columns in ([a + b + c], [a, b, c, a**0])]
    assert found["lr_asymptotic"].pvalue == pytest.approx(stats.chi2.sf(15 * np.log(squares[0] / squares[1]), 3))


@slow
def test_at_a_kink_the_tests_are_the_exact_solvers():
    x = bj.BBS(0.5, 1.0, 1.0).sample(25, seed=1)
    for test in (bj.lr_test, bj.score_test, bj.wald_test, bj.gradient_test):
        found = test(x, {lambda law: law.gamma: 2.0}, method="asymptotic")
        assert found.statistic == pytest.approx(test(x, {"gamma": 2.0}, method="asymptotic").statistic, rel=1e-5)
    assert bj.fit(x, fixed={"gamma": 2.0}).on_kink


@slow
def test_published_data(public_data):
    table = public_data("leukaemia", as_table=True)
    options = {"model": "weibull", "covariates": table, "formula": "log10(wbc)"}

    def log_reliability(d):
        return d.at({"wbc": 10_000}).logsf(130)

    assert log_reliability(bj.fit(table.time, **options)) == pytest.approx(-2.310781, abs=1e-6)
    test = bj.signed_lr_test(table.time, {log_reliability: np.log(0.03)}, method="asymptotic", **options)
    assert test.statistic == pytest.approx(1.668399, abs=1e-6)
