"""Fits of public data, against betareg 3.2.4, flexsurv 2.3.2 and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "shape", "logliks"),
    [
        ("gamma", "shape", (-805.79804, -804.99101)),
        ("log-logistic", "shape", (-799.05229, -798.64699)),
        ("generalised-gamma", "sigma", (-787.56835, -786.21719)),
    ],
)
def test_breast_cancer(public_data, model, shape, logliks):
    table = public_data("breast_cancer", as_table=True)
    data = {"censored": table.event == 0, "covariates": table}
    fits = [
        bj.fit(table.years, model, formula=formula, **data) for formula in ("group", {"scale": "group", shape: "group"})
    ]
    assert_allclose([fit.loglik for fit in fits], logliks, atol=1e-5)
    assert all(se > 0 for fit in fits for se in fit.se.values())
    if model == "generalised-gamma":
        # These are SciPy's. flexsurv stops at q = -0.5932, where the log-likelihood is 1.3e-6 lower.
        assert_allclose([fits[0].params["sigma"], fits[0].params["q"]], [1.056123, -0.592821], atol=2e-6)


def test_food_expenditure(public_data):
    table = public_data("food", as_table=True)
    share = table.food / table.income
    result = bj.fit(share, "beta", covariates=table, formula="income + persons")
    assert result.loglik == pytest.approx(45.333509, abs=1e-6)
    assert_allclose(list(result.params.values())[1:], [-0.622548, -0.012299, 0.118462], atol=1e-6)
    assert_allclose([result.params["phi"], result.se["phi"]], [35.6098, 8.0796], atol=1e-4)
    formula = {"mu": "income + persons", "phi": "persons"}
    for link, loglik in {"logit": 49.184954, "probit": 49.080444, "cloglog": 49.358878}.items():
        found = bj.fit(share, "beta", covariates=table, formula=formula, link={"mu": link})
        assert found.loglik == pytest.approx(loglik, abs=1e-6)


def test_circuits_of_which_few_ever_fail(public_data):
    table = public_data("circuits", as_table=True)
    result = bj.fit(table.hours, "weibull-cure", censored=table.event != "Failure", weights=table["count"])
    assert result.loglik == pytest.approx(-293.03289, abs=1e-5)
    shape, scale, cured = result.params.values()
    assert_allclose([100 * (1 - cured), shape, scale], [0.67445, 0.49598, 28.367], rtol=3e-5)
    assert all(se > 0 for se in result.se.values())
    assert result.dist.ppf(0.1) == np.inf


@pytest.mark.filterwarnings("ignore:The values lie on a step")
def test_aluminium_with_heavy_tails(public_data):
    x = public_data("aluminium_31k")
    result = bj.fit(np.minimum(x, 160), "student-bs", censored=x > 160)
    assert result.loglik == pytest.approx(-416.00585, abs=1e-5)
    assert_allclose(list(result.params.values()), [0.14736, 132.667, 6.388], rtol=1e-4)
    assert all(se > 0 for se in result.se.values())
