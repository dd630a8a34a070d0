"""The exponential, gamma, generalised gamma, log-logistic, Student BS, normal and beta laws, against SciPy."""

import json
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import bbsjax as bj
from bbsjax.models.registry import as_model
from tests.reference.standard_laws import CASES, maximum
from tests.reference.users_models import Gamma as UsersGamma

slow = pytest.mark.slow
NAMES = [name if name == "log-logistic" else pytest.param(name, marks=slow) for name in CASES]
SHARES = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-5])


def both(name):
    return as_model(name)(*CASES[name].example), CASES[name].scipy(*CASES[name].example)


@pytest.mark.parametrize("name", NAMES)
def test_the_functions_are_scipys(name):
    law, expected = both(name)
    x = expected.ppf(SHARES)
    assert_allclose(law.ppf(SHARES), x, rtol=1e-9)
    for method in ("logpdf", "logsf", "logcdf"):
        assert_allclose(getattr(law, method)(x), getattr(expected, method)(x), rtol=1e-7, err_msg=method)


@slow
@pytest.mark.parametrize("name", CASES)
def test_the_mean_mode_and_information_are_those_of_the_density(name):
    law, expected = both(name)
    theta = np.array(CASES[name].example)

    def score(x):
        at = [
            CASES[name].scipy(*(theta + step)).logpdf(x)
            for step in 1e-5 * np.r_[np.eye(len(theta)), -np.eye(len(theta))]
        ]
        return np.subtract(*np.split(np.array(at), 2)) / 2e-5

    shares = 1 / (1 + np.exp(-np.linspace(-30, 30, 601)))
    x, weights = expected.ppf(shares), shares * (1 - shares) / 10
    assert law.mean() == pytest.approx(weights @ x, rel=1e-7)
    assert_allclose(law.fisher_information(), (score(x) * weights) @ score(x).T, rtol=1e-5, atol=1e-8)
    peak = optimize.minimize_scalar(lambda x: -expected.logpdf(x), bounds=x[[0, 350]], options={"xatol": 1e-9})
    assert_allclose(law.modes(), [peak.x], atol=1e-6)


@slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:No finite maximum")
def test_fits_reach_a_many_start_search_and_are_stored(name):
    x = both(name)[0].sample((4, 50), seed=3)
    result = bj.fit(x, name)
    assert_allclose(result.loglik, [maximum(name, sample, starts=4) for sample in x], atol=1e-4)
    stored = json.loads(json.dumps(result.to_dict()))
    assert stored["version"] == 5
    assert bj.from_dict(stored) == result


@slow
def test_a_study_does_not_take_one_laws_shape_for_anothers():
    run = {name: partial(bj.fit, model=name) for name in ("gamma", "weibull")}
    for law, own in [(bj.Gamma(2, 1), ["gamma"]), (bj.Weibull(2, 1), ["weibull"]), (bj.Exponential(1), list(run))]:
        summary = bj.simulate(law, 30, 20, run=run).summary
        with_bias = [
            output for output, what in zip(summary["output"], summary["quantity"], strict=True) if what == "bias"
        ]
        assert with_bias == [f"{name}.{parameter}" for name in own for parameter in ("shape", "scale")]


@slow
def test_a_users_class_may_have_a_built_in_ones_name(x):
    fits = bj.compare(x, ["gamma", UsersGamma])
    assert fits["gamma"].loglik == pytest.approx(fits["Gamma"].loglik)
    assert "your Gamma" in str(fits)
    assert list(bj.from_dict(fits["Gamma"].to_dict()).params) == list(UsersGamma.__annotations__)
    with pytest.raises(ValueError, match="another name"):
        bj.from_dict(fits["Gamma"].to_dict(), bj.Gamma)


@slow
def test_the_gamma_familys_tails_hold_to_the_ends_of_the_floats():
    assert bj.Gamma(2, 1).logsf(1e300) == pytest.approx(-1e300)
    laws = bj.GeneralisedGamma(2, 0.01, np.array([[-2], [-0.05], [0], [0.05], [2]]))
    assert_allclose(laws.cdf(np.array([[1e-300, 1e300]])), [[0, 1]] * 5)


def test_vuongs_test_refuses_a_model_within_another(x):
    for pair in [("generalised-gamma", "weibull"), ("bs", "student-bs"), ("exponential", "gamma"), ("bs", "bs-cure")]:
        with pytest.raises(ValueError, match="special case"):
            bj.vuong_test(x, *pair)


@slow
def test_a_quantile_and_a_mode_have_their_derivatives():
    with jax.enable_x64(True):
        slope = jax.grad(lambda law: law.ppf(0.1))(bj.Gamma(2.5, 2.0)).shape
        of_mode = jax.grad(lambda law: law.modes()[0])(bj.Gamma(2.5, 2.0))
    scipy = CASES["gamma"].scipy
    assert slope == pytest.approx((scipy(2.5001, 2).ppf(0.1) - scipy(2.4999, 2).ppf(0.1)) / 2e-4, rel=1e-6)
    assert_allclose([of_mode.shape, of_mode.scale], [2, 1.5], rtol=1e-8)
