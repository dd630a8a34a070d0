import json
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bbsjax as bj
from bbsjax.batching import drawing, resampling
from bbsjax.inference.fitting.result import fit_of
from bbsjax.numerics.keys import Purpose, row_streams
from tests.behaviour import assert_behaves_alike, through_json
from tests.reference.exhaustive import Likelihood

NULL = {"gamma": 0.0}
PEAKED = [0.2, 0.9, 0.95, 0.98, 1, 1.01, 1.03, 1.06, 1.1, 4.5]


@pytest.mark.parametrize(
    ("model", "null"),
    [
        ("bbs", {"alpha": 0.4}),
        ("bbs", {"beta": 7.0, "gamma": -1.0}),
        ("bbs", {"alpha": 0.3, "beta": 7.5, "gamma": -1.0}),
        ("bs", {"alpha": 0.45}),
        ("gbs2", {"nu": 0.5}),
    ],
)
def test_lr_against_the_exhaustive_search(x, model, null):
    expected = 2 * (Likelihood(x[None], model).maximum() - Likelihood(x[None], model, fixed=null).maximum())[0]
    result = bj.lr_test(x, null, model=model, method="asymptotic")
    assert (result.statistic, result.pvalue) == pytest.approx((expected, stats.chi2.sf(expected, len(null))), rel=1e-6)


@pytest.mark.parametrize("null", [{"beta": 7.1}, {"alpha": 0.4, "beta": 7.7}, {"alpha": 0.3, "beta": 7.5, "gamma": -1}])
def test_score_wald_and_gradient_from_their_formulas(x, null):
    full, restricted = bj.fit(x, penalty="none"), bj.fit(x, penalty="none", fixed=null)
    tested = [list(full.params).index(name) for name in null]
    score, step = bj.score(restricted.dist, x)[tested], np.array([full.params[k] - v for k, v in null.items()])
    block = np.ix_(tested, tested)
    expected = {
        bj.score_test: score @ np.linalg.inv(x.size * restricted.dist.fisher_information())[block] @ score,
        bj.wald_test: step @ np.linalg.solve(np.linalg.inv(x.size * full.dist.fisher_information())[block], step),
        bj.gradient_test: score @ step,
    }
    for test, statistic in expected.items():
        assert test(x, null, penalty="none", method="asymptotic").statistic == pytest.approx(statistic, rel=1e-8)


@pytest.mark.slow
def test_a_tight_bs_sample_is_normal_so_the_t_test_is_the_exact_answer():
    x = 1000 + np.random.default_rng(0).normal(size=8)
    beta = x.mean() + 2 * stats.sem(x)
    results = bj.all_tests(x, {"beta": beta}, model="bs", alternative="less", n_resamples=19_999)
    both = 2 * stats.t.sf(2, 7)
    for test, exact in {"lr": both, "score": both, "wald": both, "gradient": both, "signed_lr": both / 2}.items():
        result = results[f"{test}_bootstrap"]
        assert result.pvalue == pytest.approx(exact, abs=3.5 * result.mc_se), test
    assert results["signed_lr_fraser"].pvalue == pytest.approx(both / 2, rel=0.06)
    assert results["signed_lr_asymptotic"].pvalue < 0.75 * both / 2


@pytest.mark.parametrize("name", ["alpha", "gamma"])
def test_the_null_equal_to_the_estimate(x, name):
    results = bj.all_tests(x, {name: bj.fit(x).params[name]})
    assert results["lr_bootstrap"].statistic >= 0
    assert [result.statistic for result in results.values()] == pytest.approx([0] * 13, abs=1e-5)
    assert results["lr_bootstrap"].pvalue == 1 > results["lr_bootstrap"].mc_se > 0
    assert results["signed_lr_fraser"].uncorrected
    assert "R itself is given" in str(results["signed_lr_severini"])


def test_a_pvalue_is_never_0(x):
    result = bj.lr_test(x, {"beta": 30.0})
    assert (result.pvalue, result.mc_se) == pytest.approx((0.001, 0.001), rel=1e-3)


def test_failed_resamples_are_counted_as_extreme():
    """An unpenalised fit at the Laplace limit has no gradient statistic for gamma."""
    with pytest.warns(bj.FitWarning, match="resamples gave no statistic"):
        result = bj.gradient_test(bj.datasets.load("runoff"), {"gamma": 6.0}, penalty="none", n_resamples=299)
    assert 10 < result.n_failed < 299
    assert result.pvalue >= (result.n_failed + 1) / 300
    assert f"{result.n_failed} resamples gave no statistic" in str(result)


def test_a_fit_at_a_limit():
    restricted = bj.fit(PEAKED, penalty="none", fixed=NULL).loglik
    with pytest.warns(bj.FitWarning, match="Laplace"):
        lr = bj.lr_test(PEAKED, NULL, penalty="none", method="asymptotic")
    assert lr.statistic == pytest.approx(2 * (-6.632770 - restricted), abs=1e-5)
    with pytest.warns(bj.FitWarning, match="No p-value from wald"):
        assert np.isnan(bj.wald_test(PEAKED, {"beta": 2}, penalty="none").pvalue)


@pytest.mark.slow
def test_the_wald_statistic_falls_to_0_at_the_lognormal_limit():
    z = stats.norm.ppf((np.arange(48) + 0.5) / 48)
    x = np.exp(z + np.linspace(0, 0.03, 400)[:, None] * z**3)  # the kurtosis rises through 3
    with pytest.warns(bj.FitWarning, match="lognormal"):
        results = bj.all_tests(x, {"nu": 1.0}, model="gbs2", n_resamples=1)
    wald, gradient = results["wald_asymptotic"].statistic, results["gradient_asymptotic"].statistic
    assert wald[0] > 3 > wald[-1] == 0
    steps = np.diff(wald[: np.argmax(wald == 0) + 1])
    assert steps[-1] == pytest.approx(steps[-2], rel=0.05)  # the step onto the limit is no jump
    assert np.isfinite(gradient).all()


def test_doubts_about_the_information_are_flagged(x):
    assert not bj.score_test(x, {"gamma": 2.0}, method="asymptotic").cov_fallback
    result = bj.score_test(x, {"gamma": 3.0}, method="asymptotic")
    assert result.cov_fallback
    assert "curvature is left out" in str(result)
    with pytest.warns(bj.FitWarning, match="misses the kinks"):
        bj.wald_test(x, {"beta": 7}, information="observed", method="asymptotic")


def test_a_result_says_how_it_was_fitted(x):
    result = bj.lr_test(x, NULL, fixed={"alpha": 0.3}, penalty="none", method="asymptotic")
    assert "BBS fit, maximum likelihood, alpha fixed at 0.3" in str(bj.from_dict(result.to_dict()))


def test_neither_the_slabs_nor_the_chunks_change_a_result(x, monkeypatch):
    batch = [x, x[::-1], x[:40], bj.datasets.load("runoff")]
    expected = bj.lr_test(batch, {"gamma": -1.0}, method="bartlett", n_resamples=300, seed=5)
    monkeypatch.setattr(resampling, "_SLAB", 48 * 130)
    monkeypatch.setattr(drawing, "_CHUNK", 2000)
    again = bj.lr_test(batch, {"gamma": -1.0}, method="bartlett", n_resamples=300, seed=5)
    assert_allclose(again.statistic, expected.statistic, rtol=1e-9)
    assert abs(expected.statistic[0] - expected.statistic[1]) > 1e-4  # each row has its own resamples
    for seed, same in ((5, True), (6, False)):
        alone = bj.lr_test(x, {"gamma": -1.0}, method="bartlett", n_resamples=300, seed=seed)
        assert (alone.statistic == pytest.approx(expected.statistic[0], rel=1e-9)) == same


@pytest.mark.slow
def test_a_batch_never_holds_all_its_resamples(monkeypatch):
    monkeypatch.setattr(resampling, "_SLAB", 100_000)
    x = bj.BBS(0.5, 1, 0).sample((100, 50), seed=0)
    for _ in range(2):  # by then every program that it needs has been made
        bj.lr_test(x, NULL)
    tracemalloc.start()
    try:
        bj.lr_test(x, NULL)
        assert tracemalloc.get_traced_memory()[1] < x.nbytes * 999 / 4
    finally:
        tracemalloc.stop()


def test_a_bad_row_leaves_the_others_alone(x):
    batch = np.array([[x, -x], [x[::-1], x**2]])
    with pytest.warns(bj.FitWarning, match=r"x\[0, 1\].*for 1 of 4 samples"):
        results = bj.all_tests(batch, NULL)
    for name, alone in bj.all_tests(x, NULL).items():
        assert_array_equal(np.isnan(results[name].pvalue), [[False, True], [False, False]])
        assert results[name].pvalue[0, 0] == pytest.approx(alone.pvalue, rel=1e-7)
    assert "no p-value  1" in str(results["lr_bootstrap"])


def test_counts_and_units_change_nothing(x):
    values, counts = np.unique(x, return_counts=True)
    expected = bj.all_tests(x, {"alpha": 0.4})
    tabulated = bj.all_tests([*values, -1], {"alpha": 0.4}, weights=[*counts, 0])
    for results in (tabulated, bj.all_tests(1e200 * x, {"alpha": 0.4})):
        for name, result in results.items():
            assert (result.statistic, result.pvalue) == pytest.approx((expected[name].statistic, expected[name].pvalue))


def test_the_printout_claims_only_the_modes_that_the_density_has(x):
    two, one = bj.bimodality_test(x), bj.bimodality_test(bj.datasets.load("runoff"))
    assert two.pvalue == bj.signed_lr_test(x, NULL).pvalue
    assert_array_equal(two.modes, bj.fit(x).dist.modes())
    assert "gamma >= 0 against gamma < 0 in BBS (bootstrap, 999 resamples)" in str(two)
    assert "Monte Carlo error" in str(two)
    assert two.dip_pvalue == bj.dip_test(x).pvalue
    assert "describes that with two modes" in " ".join(str(two).split())
    assert one.statistic < 0
    assert len(one.modes) == 1
    assert "No clear evidence of two modes" in str(one)


@pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
def test_results_come_back_equal_from_json(x):
    batch = [x, x[:2]]
    odd = bj.bimodality_test(np.empty((0, 48))), bj.bimodality_test([x, x], weights=[1 + 0 * x, np.nan * x])
    for result in (bj.bimodality_test(x), *odd, bj.nonnested_test(batch, "gbs2", "bbs")):
        copy = through_json(result)
        assert_behaves_alike(copy, result)
        for name, value in vars(result).items():
            if isinstance(value, np.ndarray):
                assert_array_equal(vars(copy)[name], value, strict=True)
        assert copy != bj.lr_test(x, NULL, method="asymptotic")


def test_version_1_still_opens():
    """The file is never regenerated: it stands for what users have stored."""
    test, nonnested = map(bj.from_dict, json.loads(Path(__file__).with_name("results_v1.json").read_text()))
    assert (test.test, test.null, test.n, len(test.modes)) == ("signed_lr", NULL, 48, 2)
    assert (test.statistic, nonnested.statistic / 48) == pytest.approx((-2.937143, 0.022942), abs=1e-6)
    assert (list(nonnested.pvalues), nonnested.selected) == (["bbs", "gbs2"], "bbs")


@pytest.mark.parametrize(
    ("test", "null", "options", "message"),
    [
        (bj.lr_test, {"gama": 0}, {}, "no parameter 'gama'; it has alpha, beta, gamma"),
        (bj.lr_test, {"alpha": 0}, {}, "alpha must be positive"),
        (bj.lr_test, {"gamma": np.nan}, {}, "one number"),
        (bj.lr_test, {}, {}, "at least one parameter"),
        (bj.lr_test, "gamma=0", {}, "null must map names to values"),
        (bj.lr_test, NULL, {"fixed": NULL}, "gamma is fixed"),
        (bj.lr_test, NULL, {"n_resamples": 0}, "n_resamples"),
        (bj.lr_test, NULL, {"n_resamples": 10**7}, "n_resamples"),
        (bj.lr_test, NULL, {"seed": -1}, "seed"),
        (bj.lr_test, NULL, {"weights": np.full(48, 1.5)}, "whole-number weights"),
        (bj.score_test, NULL, {"method": "bartlett"}, "method must be one of"),
        (bj.signed_lr_test, {"alpha": 1, "gamma": 0}, {}, "for one parameter"),
        (bj.signed_lr_test, NULL, {"alternative": "lower"}, "alternative must be one of"),
        (bj.signed_lr_test, {"beta": 7}, {"method": "fraser"}, 'invalid for beta.*"bootstrap"'),
        (bj.signed_lr_test, {"beta": 7}, {"method": "severini"}, 'invalid for beta.*"bootstrap"'),
    ],
)
def test_a_wrong_null_or_option_is_named(x, test, null, options, message):
    with pytest.raises(ValueError, match=message):
        test(x, null, **options)


def test_a_misspelt_option_is_named(x):
    with pytest.raises(TypeError, match="'penality'"):
        bj.lr_test(x, NULL, penality="none")


@pytest.mark.slow
def test_bartletts_correction_gives_the_resamples_the_mean_of_the_chi_squared_law(x):
    test = partial(bj.lr_test, x, {"alpha": 0.4, "gamma": -1.0}, n_resamples=99)
    plain = test()
    assert test(method="bartlett").statistic == pytest.approx(plain.statistic / (plain._replicates[0].mean() / 2))


@pytest.mark.slow
def test_the_double_bootstrap_agrees_with_an_exact_law(x):
    """With a pivot the second level has nothing to correct: for a lognormal median, W is a function of Student's t."""
    null, options = float(np.exp(np.log(x).mean() + 0.1)), {"model": "lognormal", "n_resamples": 1999}
    result = bj.lr_test(x, {"scale": null}, method="double-bootstrap", **options)
    assert result.pvalue == pytest.approx(stats.ttest_1samp(np.log(x), np.log(null)).pvalue, abs=3 * result.mc_se)
    assert "fast double bootstrap, 1,999 resamples" in str(bj.from_dict(result.to_dict()))


@pytest.mark.slow
def test_the_double_bootstrap_follows_its_definition(x):
    """Davidson & MacKinnon's p-value, from the same resamples refitted through the public functions."""
    null, count = {"alpha": 0.36}, 399

    def fitted(batch):
        (group,) = batch.groups
        return bj.lr_test(group.data.x, null, method="asymptotic").statistic, bj.fit(group.data.x, fixed=null).dist

    start = fit_of(bj.fit(x, fixed=null))
    streams = row_streams(0, ())
    (slab,) = resampling.resamples(start.dist, start.batch, np.array([48]), count, streams, Purpose.NULL_RESAMPLES)
    first, laws = fitted(slab.batch)
    second, result = fitted(slab.redraw(laws))[0], bj.lr_test(x, null, method="double-bootstrap", n_resamples=count)
    threshold = np.sort(second)[-np.sum(first >= result.statistic)]
    assert result.pvalue == (1 + np.sum(first >= threshold)) / (count + 1)
    assert result.pvalue != bj.lr_test(x, null, n_resamples=count).pvalue
