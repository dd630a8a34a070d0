"""Tests, intervals, predictions and stored fits with covariates. The lognormal's are those of the linear model."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.batching.resampling import resamples
from bbsjax.inference.fitting.result import fit_of
from bbsjax.numerics.keys import Purpose, row_streams
from tests.behaviour import assert_behaves_alike, assert_survives_storage
from tests.reference.users_models import MyWeibull

N = 30
Z = np.repeat([-1, -0.5, 0, 0.5, 1], 6)
X = bj.Lognormal(0.5, 3).sample(N, seed=0) * np.exp(0.3 * Z)
LINE = stats.linregress(Z, np.log(X))
LOGNORMAL = {"model": "lognormal", "covariates": {"z": Z}}
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    return bj.fit(X, **LOGNORMAL)


def test_the_laws_at_new_covariates(result):
    law = result.at({"z": [[0.25], [1.0]]})
    assert type(law) is bj.Lognormal
    np.testing.assert_allclose(law.scale, np.exp(LINE.intercept + LINE.slope * np.array([[0.25], [1.0]])))
    np.testing.assert_allclose(result.dist.scale, np.exp(LINE.intercept + LINE.slope * Z))
    with pytest.warns(bj.FitWarning, match="z = 3 lies outside the observed range, -1 to 1") as caught:
        result.at({"z": 3})
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match=r"say which, as in at=\{'z': ...\}"):
        result.quantile_interval(0.1)
    with pytest.raises(ValueError, match="no covariates"):
        bj.fit(X).at({"z": 1})
    assert bj.fit([X, 2 * X, 3 * X], **LOGNORMAL).at({"z": [0, 1]}).scale.shape == (3, 2)


def test_residuals_are_in_the_rows_order(result):
    errors = np.log(X) - LINE.intercept - LINE.slope * Z
    np.testing.assert_allclose(result.residuals(), errors / errors.std(), atol=1e-8)
    plain = bj.fit([X, X[:7]])
    np.testing.assert_allclose(plain.residuals()[1], stats.norm.ppf(plain.dist.cdf(X[:7, None])[:, 1]), atol=1e-8)


@slow
def test_residuals_of_incomplete_data_are_standard_normal():
    rng, z = np.random.default_rng(0), np.linspace(-1, 1, 3000)
    lives, entry = np.exp(z + rng.normal(size=3000)), rng.uniform(0, 1, 3000)
    lower = np.clip(np.floor(lives), entry, 3)
    kept, upper = lives > entry, np.where(lives > 3, np.inf, np.ceil(lives))
    fitted = bj.fit(bj.Lifetimes(lower[kept], upper[kept], entry[kept]), "lognormal", covariates={"z": z[kept]})
    assert stats.kstest(fitted.residuals(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(fitted.residuals(), z[kept])[0, 1]) < 0.06
    assert not np.array_equal(fitted.residuals(), fitted.residuals(seed=1))


def test_a_stored_regression_predicts_as_before():
    table = pd.DataFrame({"load (kN)": np.exp(Z), "lot": list("ab") * 15})
    fitted = bj.fit(X, "lognormal", covariates=table, formula="0 + center(log(`load (kN)`)):lot")
    stored = json.loads(json.dumps(fitted.to_dict(), sort_keys=True, allow_nan=False))
    assert stored["version"] == 4
    for again in (bj.from_dict(stored), pickle.loads(pickle.dumps(fitted))):
        assert_behaves_alike(again, fitted)
        assert again.at(table.iloc[3]) == fitted.at(table.iloc[3])
    assert "Lognormal regression" in str(fitted).replace("lognormal", "Lognormal")


def test_a_stored_formula_runs_no_code(result, tmp_path):
    stored = result.to_dict()
    stored["design"]["formula"] = f"I(open({str(tmp_path / 'made')!r}, 'w'))"
    with pytest.raises(ValueError, match="a formula cannot hold"):
        bj.from_dict(stored).at({"z": 0})
    assert not list(tmp_path.iterdir())
    stored["design"]["formula"] = "exp(z)"
    with pytest.raises(ValueError, match="no longer gives the terms"):
        bj.from_dict(stored).at({"z": 0})


@slow
def test_a_users_censored_regression_is_stored_whole():
    fitted = bj.fit(np.minimum(X, 5), MyWeibull, censored=X > 5, covariates={"z": Z})
    assert bj.from_dict(fitted.to_dict()) == fitted
    assert_survives_storage(fitted, MyWeibull)


@pytest.mark.slow
def test_the_bootstrap_test_of_a_slope_is_students():
    test = bj.lr_test(X, {"z": 0.2}, n_resamples=2999, **LOGNORMAL)
    t = (LINE.slope - 0.2) / LINE.stderr
    assert test.statistic == pytest.approx(N * np.log1p(t * t / (N - 2)))
    assert test.pvalue == pytest.approx(2 * stats.t.sf(abs(t), N - 2), abs=3 * test.mc_se)


@slow
def test_every_statistic_is_the_linear_models():
    options = {"model": "lognormal", "covariates": {"z": 2000 + Z}}
    tests, t = bj.all_tests(X, {"z": 0.0}, n_resamples=2999, **options), LINE.slope / LINE.stderr
    score, exact = N * LINE.rvalue**2, LINE.pvalue
    for name, expected in {"score": score, "gradient": score, "wald": t * t * N / (N - 2)}.items():
        assert tests[f"{name}_asymptotic"].statistic == pytest.approx(expected)
    assert tests["signed_lr_fraser"].pvalue == pytest.approx(exact, rel=0.04)
    assert tests["signed_lr_asymptotic"].pvalue < 0.9 * exact
    assert tests["lr_bartlett"].pvalue == pytest.approx(exact, rel=0.2)


@slow
def test_the_intervals_are_students(result):
    half = stats.t.ppf(0.975, N - 2) * LINE.stderr
    found = result.confint(n_resamples=3999, names=["z"])
    np.testing.assert_allclose(found.pop("z"), [LINE.slope - half, LINE.slope + half], atol=0.05 * half)
    assert not found
    root = LINE.stderr * np.sqrt((N - 2) * np.expm1(stats.chi2.ppf(0.95, 1) / N))
    np.testing.assert_allclose(result.confint(method="profile")["z"], [LINE.slope - root, LINE.slope + root], atol=1e-6)

    z, s = np.array([-1.0, 0.25]), LINE.stderr * np.linalg.norm(Z)
    lever, median = np.sqrt(1 / N + z**2 / (Z @ Z)), LINE.intercept + LINE.slope * z
    bound = median - s * lever * stats.nct.ppf(0.95, N - 2, stats.norm.ppf(0.9) / lever)
    low, high = result.quantile_interval(0.1, n_resamples=3999, side="lower", at={"z": z})
    np.testing.assert_allclose(np.log(low), bound, atol=0.02)
    assert high.tolist() == [np.inf] * 2
    ends = result.quantile_interval(0.5, method="profile", at={"z": z})
    np.testing.assert_allclose(np.log(ends), median + [[-1], [1]] * lever * root * np.linalg.norm(Z), atol=1e-3)


@slow
def test_on_a_kink_the_score_does_not_depend_on_the_origin_of_the_covariate():
    x = bj.BBS(0.5, 1, 2).sample((20, N + 1), seed=0)
    z = np.linspace(0, 1, N + 1)
    assert bj.fit(x, covariates={"z": z}, fixed={"z": 0.0}).on_kink.sum() >= 3
    here, there = (bj.score_test(x, {"z": 0.0}, covariates={"z": z + c}, method="asymptotic") for c in (0, 100))
    np.testing.assert_allclose(here.statistic, there.statistic, rtol=1e-5)
    with pytest.raises(ValueError, match="invalid for z, in which the likelihood has kinks"):
        bj.signed_lr_test(x, {"z": 0.0}, covariates={"z": z}, method="fraser")


@slow
def test_the_standard_errors_of_a_censored_bbs_slope_have_the_kinks_term():
    """With next to no censoring, they must be those of the expected information, which the Hessian alone is not."""
    law, z = bj.BBS(0.5, 1, -1), np.tile([0.0, 1.0], 75)
    x = law.ppf(np.repeat(np.arange(0.5, 75), 2) / 75)
    options = {"censored": np.arange(150) == 149, "covariates": {"z": z}}
    expected = bj.fit(x, covariates={"z": z}).se["z"]
    assert bj.fit(x, **options).se["z"] == pytest.approx(expected, rel=0.03)
    with pytest.warns(bj.FitWarning, match="misses the kinks in the coefficients"):
        assert bj.fit(x, information="observed", **options).se["z"] < 0.9 * expected


@slow
def test_modes_and_fit_are_judged_after_the_covariates():
    group = {"covariates": {"hot": np.arange(120) % 2}}
    x = bj.BS(0.15, 1).sample(120, seed=0) * 3.0 ** group["covariates"]["hot"]
    assert bj.dip_test(x).pvalue < 0.001
    test = bj.bimodality_test(x, n_resamples=99, **group)
    assert test.pvalue > 0.05
    assert test.dip_pvalue == bj.dip_test(x, **group).pvalue > 0.05
    assert bj.goodness_of_fit(x, "bs", n_resamples=99).pvalue == 0.01
    fit = bj.goodness_of_fit(x, "bs", statistic="cvm", n_resamples=99, **group)
    assert fit.pvalue > 0.05
    assert fit.statistic == pytest.approx(stats.cramervonmises(bj.fit(x, "bs", **group).residuals(), "norm").statistic)
    assert bj.nonnested_test(x, "bs", "weibull", n_resamples=99, **group).selected == "bs"


@pytest.mark.slow
def test_resamples_keep_each_stresss_own_end_of_test():
    ends = np.where(Z < 0, 2.5, np.where(Z < 1, 4.5, np.inf))
    fit = fit_of(bj.fit(X, **LOGNORMAL))
    cut = fit_of(bj.fit(np.minimum(X, ends), censored=ends < X, **LOGNORMAL))
    (slab,) = resamples(fit.dist, cut.batch, np.array([N]), 400, row_streams(0, ()), Purpose.INTERVALS)
    data = slab.batch.groups[0].data
    z = data.covariates[1]
    for stress, end in {-1: 2.5, 0.5: 4.5}.items():
        assert data.x[z == stress].max() == end == data.x[(z == stress) & data.censored].min()
        survival = stats.lognorm(fit.params["sigma"], scale=np.exp(LINE.intercept + LINE.slope * stress)).sf(end)
        assert data.censored[z == stress].mean() == pytest.approx(survival, abs=0.03)


@pytest.mark.slow
def test_a_bbs_regression_takes_the_double_bootstrap():
    options = {"covariates": {"z": Z}, "n_resamples": 39}
    default = bj.all_tests(X, {"z": 0.2}, **options)["lr_bootstrap"]
    asked = bj.lr_test(X, {"z": 0.2}, method="double-bootstrap", **options)
    assert (default.method, default.pvalue) == ("double-bootstrap", asked.pvalue)
    assert bj.lr_test(X, {"z": 0.2}, model="lognormal", **options).method == "bootstrap"


def test_a_null_may_spell_a_term_as_its_formula_does():
    options = {"model": "lognormal", "covariates": {"z (MPa)": Z}, "formula": "I(`z (MPa)`)", "method": "asymptotic"}
    test = bj.lr_test(X, {"I(`z (MPa)`)": 0}, **options)
    assert test.null == {"I(z (MPa))": 0}
    assert test.statistic == pytest.approx(-N * np.log1p(-(LINE.rvalue**2)))
