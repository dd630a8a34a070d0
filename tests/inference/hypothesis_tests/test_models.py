"""Tests of whole models: goodness of fit, and the choice between two."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import bbsjax as bj


@pytest.mark.parametrize("statistic", ["ad", "ks", "cvm"])
@pytest.mark.parametrize("power", [1, -1])  # which puts the largest gap on either side of the CDF
def test_distances_against_scipy(x, statistic, power):
    x = x**power
    known = {"c": bj.fit(x, "bs").params["alpha"], "loc": 0, "scale": bj.fit(x, "bs").params["beta"]}
    expected = stats.goodness_of_fit(stats.fatiguelife, x, known_params=known, statistic=statistic, n_mc_samples=9)
    result = bj.goodness_of_fit(x, "bs", statistic=statistic)
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-9)
    values, counts = np.unique(x, return_counts=True)
    tabulated = bj.goodness_of_fit([np.nan, *values], "bs", statistic=statistic, weights=[0, *counts])
    assert (tabulated.statistic, tabulated.pvalue) == pytest.approx((result.statistic, result.pvalue))


def test_a_tight_bs_sample_gets_the_pvalue_of_a_normality_test():
    x = 1000 + np.random.default_rng(3).standard_t(8, size=50)
    z = stats.zscore(np.random.default_rng(4).normal(size=(40_000, 50)), axis=1)
    log_cdf = stats.norm.logcdf(np.sort(z)) + stats.norm.logsf(np.sort(z))[:, ::-1]
    reference = -50 - np.mean(np.arange(1, 100, 2) * log_cdf, axis=1)
    result = bj.goodness_of_fit(x, "bs", n_resamples=9999)
    assert result.pvalue == pytest.approx(np.mean(reference >= result.statistic), abs=3.5 * result.mc_se)
    assert "Anderson-Darling test of the BS model (fast double bootstrap, 9,999 resamples)" in str(result)


@pytest.mark.statistical
def test_the_monte_carlo_error_is_the_spread_of_the_pvalue(x):
    result = bj.goodness_of_fit(np.tile(x, (100, 1)), n_resamples=299)
    assert result.pvalue.std() == pytest.approx(result.mc_se.mean(), rel=0.25)  # 3.5 standard errors


def test_a_wrong_model_gets_the_least_pvalue():
    assert bj.goodness_of_fit(np.r_[np.linspace(1, 1.1, 40), np.linspace(3, 90, 8)]).pvalue == 1 / 1000


def test_a_limit_is_tested_as_its_limiting_law():
    x = bj.datasets.load("runoff")
    lognormal = stats.lognorm(np.log(x).std(), scale=stats.gmean(x))
    with pytest.warns(bj.FitWarning, match="lognormal limit"):
        distance = bj.goodness_of_fit(x, "gbs2", statistic="ks", n_resamples=299).statistic
    assert distance == pytest.approx(stats.kstest(x, lognormal.cdf).statistic)
    with pytest.warns(bj.FitWarning, match="lognormal limit"):
        result = bj.nonnested_test(x)
    assert result.statistic == pytest.approx(-14.899633 - lognormal.logpdf(x).sum(), abs=1e-5)
    assert (result.outcome, result.selected, result.n_failed) == ("R1", "gbs2", 0)
    assert "neither is rejected (R1). Selected: GBS2, only for its higher likelihood." in str(result)


def test_every_outcome_and_its_selection():
    stored = {
        "format": "bbsjax.nonnested",
        "version": 1,
        "shape": [6],
        "models": ["bbs", "gbs2"],
        "options": {"bbs": {}, "gbs2": {}},
        "n": [30] * 6,
        "statistic": [1, -1, -1, 1, 1, None],
        "pvalues": {"bbs": [0.5, 0.05, 0.5, 0.01, 0.01, None], "gbs2": [0.5, 0.5, 0.01, 0.5, 0.01, None]},
        "level": 0.05,
        "n_resamples": 99,
        "n_failed": [0] * 6,
    }
    result = bj.from_dict(stored)
    assert_array_equal(result.outcome, ["R1", "R1", "R2", "R3", "R4", ""])
    assert result.selected.tolist() == ["bbs", "gbs2", "bbs", "gbs2", None, None]


def test_vuong(x):
    terms = bj.fit(x).dist.logpdf(x) - bj.fit(x, "gbs2").dist.logpdf(x)
    z = np.sqrt(x.size) * terms.mean() / terms.std()
    result = bj.vuong_test(x, "bbs", "gbs2")
    assert (result.statistic, result.pvalue) == pytest.approx((z, 2 * stats.norm.sf(z)))
    assert bj.vuong_test([x, x[:30]], "gbs2", "bbs").statistic[0] == pytest.approx(-z)


@pytest.mark.slow
def test_vuong_has_no_statistic_where_both_fits_are_one_law():
    x = bj.BBS(0.5, 1, 0).sample((12, 30), seed=0)
    with pytest.warns(bj.FitWarning, match="lognormal limit"):
        at_lognormal = bj.fit(x, "gbs2").status == "limit"
    with pytest.warns(bj.FitWarning, match="No p-value from vuong_test for 3 of 12"):
        result = bj.vuong_test(x, "gbs2", "lognormal")
    assert_array_equal(np.isnan(result.statistic), at_lognormal)


def test_compare(x):
    fits = bj.compare(x)
    assert fits == {model: bj.fit(x, model) for model in ("bs", "bbs", "gbs2")}
    assert ["BBS", "-127.0315", "260.0631", "265.6767", "ok"] in [line.split() for line in str(fits).splitlines()]
    assert bj.compare(x, strength=0.5) == fits | {"bbs": bj.fit(x, strength=0.5)}
    assert ["BBS", "2"] in [line.split() for line in str(bj.compare([x, 2 * x])).splitlines()]


def test_a_comparison_refuses_a_single_model(x):
    with pytest.raises(TypeError, match="'model'"):
        bj.compare(x, model="bs")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: bj.goodness_of_fit(x, statistic="chi2"), "statistic must be one of"),
        (lambda x: bj.goodness_of_fit([1, 1, 2]), "two distinct values"),
        (lambda x: bj.nonnested_test(x, "bbs", "BBS"), "different models"),
        (lambda x: bj.nonnested_test(x, level=5), "level must be one number between 0 and 1"),
        (lambda x: bj.nonnested_test(x, level=0.01, n_resamples=99), "ask for 100 or more"),
        (lambda x: bj.vuong_test(x, "bs", "bbs"), "special case"),
        (lambda x: bj.compare(x, ["bs", "gompertz"]), "model must be one of"),
    ],
)
def test_a_wrong_option_is_named(x, call, message):
    with pytest.raises(ValueError, match=message):
        call(x)
