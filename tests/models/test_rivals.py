"""The built-in Weibull and lognormal models, against SciPy and mpmath, and in every place that takes a model."""

from functools import partial

import mpmath
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bbsjax as bj
from bbsjax.cli.main import main
from tests.behaviour import assert_survives_storage
from tests.release.programs import Weibull as UsersWeibull

SCIPY = {bj.Weibull: stats.weibull_min, bj.Lognormal: stats.lognorm}
both = pytest.mark.parametrize("model", SCIPY, ids=lambda model: model.__name__)


@both
def test_the_law_is_scipys(model):
    shape, p = np.array([[0.4], [1.0], [2.5]]), np.array([1e-200, 1e-12, 0.01, 0.5, 0.9, 1 - 1e-12])
    ours, theirs = model(shape, 7.0), SCIPY[model](shape, scale=7.0)
    x = np.c_[theirs.ppf(p[1:]), theirs.isf(p[:1])]
    for method in ("pdf", "logpdf", "cdf", "sf", "logsf"):
        assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), rtol=1e-11, err_msg=method)
    assert_allclose(ours.logcdf(x), np.where(x > theirs.median(), np.log1p(-theirs.sf(x)), theirs.logcdf(x)), 1e-11)
    assert_allclose([ours.ppf(p), ours.isf(p)], [theirs.ppf(p), theirs.isf(p)], rtol=1e-11)
    assert_allclose(ours.hazard(x), np.exp(theirs.logpdf(x) - theirs.logsf(x)), rtol=1e-11)
    assert_allclose([ours.mean(), ours.var(), ours.moment(3.0)], [*theirs.stats(), theirs.moment(3)], rtol=1e-10)
    assert ours.cdf(np.array([-1, 0, np.inf])).tolist() == [[0, 0, 1]] * 3
    assert stats.kstest(model(2.5, 7.0).sample(5000), SCIPY[model](2.5, scale=7.0).cdf).pvalue > 0.001


def test_weibulls_variance_and_lower_tail_keep_their_digits():
    with mpmath.workdps(60):
        shapes = [99.0, 101.0, 1e4, 1e9]
        exact = [mpmath.gamma(1 + mpmath.mpf(2) / k) - mpmath.gamma(1 + mpmath.mpf(1) / k) ** 2 for k in shapes]
    assert_allclose(bj.Weibull(np.array(shapes), 1.0).var(), np.array(exact, float), rtol=1e-9)
    assert bj.Weibull(50.0, 1.0).logcdf(1e-10) == pytest.approx(-500 * np.log(10))
    assert bj.Weibull(2.0, 1.0).moment(-2.5) == np.inf
    assert bj.Weibull(0.5, 1.0).modes().tolist() == [0]


@both
def test_the_mode_and_the_information(model):
    def log_density(x, theta):
        return SCIPY[model].logpdf(x, theta[0], scale=theta[1])

    theta = np.array([1.5, 2.0])
    mode = optimize.minimize_scalar(lambda x: -log_density(x, theta), bounds=(0.01, 9), options={"xatol": 1e-9}).x
    assert_allclose(model(*theta).modes(), [mode], rtol=1e-6)

    def term(y):
        x = np.exp(y)
        score = [(log_density(x, theta + h) - log_density(x, theta - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        return np.outer(score, score) * np.exp(log_density(x, theta) + y)

    expected = integrate.fixed_quad(lambda y: np.stack([*map(term, y)], -1), -20, 12, n=300)[0]
    assert_allclose(model(*theta).fisher_information(), expected, atol=1e-7)


@pytest.mark.slow
@both
@pytest.mark.parametrize("limit", [np.inf, pytest.param(9.0, marks=pytest.mark.slow)])
def test_the_fit_is_scipys_in_any_unit(model, limit, x):
    censored, x = x > limit, np.minimum(x, limit)
    shape, _, scale = SCIPY[model].fit(stats.CensoredData.right_censored(x, censored), floc=0)
    for unit in (1, 1e-90, 1e90):
        result = bj.fit(x * unit, model.__name__, censored=censored)
        assert_allclose([*result.params.values()], [shape, scale * unit], rtol=2e-5)
        assert_survives_storage(result)


def test_weibull_on_the_glass_fibres(public_data):
    result = bj.fit(public_data("glass_fibres"), "weibull")
    assert_allclose([*result.params.values(), result.loglik], [5.7807, 1.62811, -15.20684], atol=1e-5)


@pytest.mark.slow
def test_the_lognormals_test_and_intervals_are_students(x):
    """The LR statistic is a function of Student's t, so that is what an exact calibration gives."""
    y = np.log(x)
    test = bj.lr_test(x, {"scale": 9.0}, model="lognormal", n_resamples=1999)
    assert test.pvalue == pytest.approx(stats.ttest_1samp(y, np.log(9)).pvalue, abs=3.5 * test.mc_se)
    result, expected = bj.fit(x, "lognormal"), np.exp(stats.ttest_1samp(y, 0).confidence_interval())
    assert_allclose([result.confint()["scale"], result.quantile_interval(0.5)], [expected] * 2, rtol=0.02)
    assert_allclose([*result.se.values()], y.std() / np.sqrt([96, 48]) * [1, np.exp(y.mean())])


@pytest.mark.slow
def test_weibull_goes_in_tests_comparisons_and_plots_beside_a_users_own():
    x = bj.Weibull(6.0, 2.0).sample(120, seed=0)
    fits = bj.compare(x, ["weibull", "lognormal", "bs", UsersWeibull])
    assert fits["weibull"].loglik == pytest.approx(fits["Weibull"].loglik)
    assert [line.split("  ")[0] for line in str(fits).splitlines()[2:]] == [
        "Weibull",
        "Lognormal",
        "BS",
        "your Weibull",
    ]
    assert bj.plots.cdf(fits, ax=Figure().subplots()).get_legend_handles_labels()[1][-1] == "your Weibull"
    assert bj.nonnested_test(x, "weibull", "lognormal", n_resamples=99).outcome == "R2"
    assert [bj.goodness_of_fit(x, model, n_resamples=99).pvalue > 0.05 for model in SCIPY] == [True, False]


@pytest.mark.slow
def test_in_a_study_another_models_scale_has_no_true_value(tmp_path):
    run = {name: partial(bj.fit, model=name) for name in ("weibull", "lognormal")}
    summary = pd.DataFrame(bj.simulate(bj.Weibull(2.0, 3.0), 50, 8, run=run).summary)
    assert summary[summary.quantity == "bias"].output.tolist() == ["weibull.shape", "weibull.scale"]
    study = 'replications = 8\nn = 50\n[distribution]\nmodel = "lognormal"\nsigma = 0.5\nscale = 2\n[run.fit]\n'
    (tmp_path / "study.toml").write_text(study + 'model = "lognormal"\n')
    assert main(["simulate", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary[summary.quantity == "bias"].output.tolist() == ["fit.sigma", "fit.scale"]


@both
def test_the_command_fits_it(model, x, capsys):
    assert main(["fit", "adhesive", "--model", model.__name__]) == 0
    assert str(bj.fit(x, model)) in capsys.readouterr().out
