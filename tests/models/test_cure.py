"""Laws in which some units never fail."""

import json
import pickle

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bbsjax as bj
from tests.reference.likelihoods import maximised, standard_errors
from tests.reference.other_laws import Gompertz
from tests.reference.users_models import MyWeibull, SkewBS

slow = pytest.mark.slow
inf = np.inf

LAW = bj.with_cure(bj.Weibull)(2, 10, 0.3)
RNG = np.random.default_rng(0)
Z = RNG.uniform(-1, 1, 120)
LIVES = np.where(RNG.random(120) < special.expit(-0.5 + 1.5 * Z), inf, 10 * RNG.weibull(2, 120))
ENDS = RNG.uniform(10, 40, 120)
X, CENSORED = np.minimum(LIVES, ENDS), LIVES > ENDS


def loglik(shape, scale, cured):
    law = stats.weibull_min(shape, scale=scale)
    return np.log(np.where(CENSORED, cured + (1 - cured) * law.sf(X), (1 - cured) * law.pdf(X))).sum()


def test_the_lives_that_never_end_are_inf():
    failures = stats.weibull_min(2, scale=10)
    assert_allclose(LAW.sf([0, 5, 1e9, inf]), 0.3 + 0.7 * failures.sf([0, 5, 1e9, inf]))
    assert_allclose(LAW.ppf([0, 0.35, 0.71, 1]), [0, failures.median(), inf, inf])
    drawn = LAW.sample(4000)
    assert np.isinf(drawn).mean() == pytest.approx(0.3, abs=0.025)
    assert stats.kstest(drawn[drawn < inf], failures.cdf).pvalue > 0.01


@slow
def test_the_share_is_exact_however_heavy_the_failures_tail():
    assert bj.with_cure(bj.StudentBS)(0.5, 2, 0.02, 0.3).sf(inf) == 0.3


@slow
def test_its_moments_modes_and_information():
    assert (LAW.mean(), LAW.var(), LAW.moment(0)) == (inf, inf, 1)
    assert_allclose(LAW.isf([0.2, 0.65]), [inf, 10 * np.sqrt(np.log(2))])
    assert_allclose(LAW.modes(), [10 / np.sqrt(2)])
    expected = np.pad(0.7 * bj.Weibull(2, 10).fisher_information(), (0, 1)) + np.diag([0, 0, 1 / 0.21])
    assert_allclose(LAW.fisher_information(), expected, atol=1e-8)


@slow
def test_a_users_law_may_have_such_units_of_itself():
    law = Gompertz(-0.002, 0.003)
    assert_allclose(law.sf([inf, 0]), [np.exp(-1.5), 1])
    assert_allclose(law.ppf([0.5, 0.9]), [-500 * np.log1p(np.log(0.5) / 1.5), inf])
    assert (law.isf(0.2), law.mean(), law.var()) == (inf, inf, inf)
    assert np.isinf(law.sample(4000)).mean() == pytest.approx(np.exp(-1.5), abs=0.025)
    proper = Gompertz(0.002, 0.003)
    assert (proper.sf(inf), proper.mean()) == (0, pytest.approx(stats.gompertz(1.5, scale=500).mean()))
    result = bj.fit(X, Gompertz, censored=CENSORED)  # which would warn if its density were thought to lack mass
    assert result.params["shape"] < 0
    assert bj.goodness_of_fit(X, Gompertz, censored=CENSORED, n_resamples=39).n_failed == 0


@slow
@pytest.mark.parametrize("model", ["weibull-cure", bj.with_cure(MyWeibull)])
def test_the_fit_is_scipys(model):
    best = maximised(lambda theta: loglik(*theta), [2, 10, 0.4])
    result = bj.fit(X, model, censored=CENSORED)
    assert_allclose(list(result.params.values()), best.x, rtol=1e-6)
    assert_allclose(list(result.se.values()), standard_errors(lambda theta: loglik(*theta), best.x), rtol=1e-4)
    assert bj.from_dict(json.loads(json.dumps(result.to_dict())), model).dist.ppf(0.9) == inf


@slow
def test_the_share_takes_covariates():
    best = maximised(lambda theta: loglik(*theta[:2], special.expit(theta[2] + theta[3] * Z)), [2, 10, 0, 1])
    result = bj.fit(X, "weibull-cure", censored=CENSORED, covariates={"z": Z}, formula={"cured": "z"})
    assert_allclose(list(result.params.values()), best.x, rtol=1e-5)


@slow
@pytest.mark.parametrize("model", ["bbs", "bs-mixture"])
def test_a_cured_form_keeps_its_models_penalty_and_is_that_model_if_all_fail(model, x):
    with pytest.warns(bj.FitWarning, match="cured = 0"):
        result = bj.fit(x, f"{model}-cure")
    assert result.objective == pytest.approx(bj.fit(x, model).objective, abs=1e-4)


@slow
def test_a_bound_on_a_life_that_may_never_come():
    result = bj.fit(X, "weibull-cure", censored=CENSORED)
    failing = 1 - result.params["cured"]
    with pytest.warns(bj.FitWarning, match="no finite estimate"):
        assert np.isnan(result.quantile_interval(failing + 0.02, n_resamples=39)).all()
    with pytest.warns(bj.FitWarning, match="runs to 0 or inf"):
        (low, high), never = (result.quantile_interval(p, method="profile") for p in (failing + 0.02, 0.95))
    assert 10 < low < 30
    assert np.isposinf([high, *never]).all()


@slow
@pytest.mark.filterwarnings("ignore:No finite maximum")
@pytest.mark.parametrize("kind", ["complete", "censored early", "late entry"])
def test_a_bootstrap_censors_a_unit_that_never_fails_though_it_has_no_censoring_time(kind):
    x = LIVES[inf > LIVES]
    upper = np.where((x < 5) & (kind != "complete"), inf, x)
    data = bj.Lifetimes(x, upper, entry=x / 2 if kind == "late entry" else None)
    test = bj.lr_test(data, {"cured": 0.04}, model="weibull-cure", n_resamples=99)
    assert test.n_failed == 0
    assert 0.01 < test.pvalue < 0.2  # it is about the chance that every unit fails


@slow
def test_a_study_gives_its_procedures_those_units_as_censored():
    study = bj.simulate(LAW, 50, 100)
    assert_allclose(study.columns["fit.cured"], np.isinf(LAW.sample((100, 50))).mean(1), atol=0.05 / 50)


@slow
def test_an_edit_to_the_users_model_reaches_its_cured_form():
    rate = [1.0]

    class Mine(bj.Model):
        scale: float = bj.parameter(above=0)

        def log_density(self, x):
            return -x / self.scale - jnp.log(self.scale)

        def log_survival(self, x):
            return -rate[0] * x / self.scale

    law = bj.with_cure(Mine)(1, 0.5)
    before = law.sf(1.0)
    rate[0] = 2.0
    assert_allclose([before, law.sf(1.0)], 0.5 + 0.5 * np.exp([-1, -2]))


@pytest.mark.parametrize("library", [pickle, cloudpickle])
@pytest.mark.parametrize("model", [bj.Weibull, MyWeibull])
def test_it_can_go_to_another_process(library, model):
    law = bj.with_cure(model)(2, 10, 0.3)
    assert pickle.loads(library.dumps(law)) == law


@pytest.mark.parametrize(
    ("model", "words"), [("normal", "positive lives"), ("weibull-cure", "already"), (SkewBS, "needs the CDF")]
)
def test_a_model_that_cannot_have_one_is_named(model, words):
    with pytest.raises(ValueError, match=words):
        bj.with_cure(model)
