from functools import partial

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bbsjax as bj
from bbsjax.data.empirical import Empirical
from bbsjax.data.parsing import as_batch
from bbsjax.data.scheme import Censoring
from tests.behaviour import assert_survives_storage
from tests.reference.censored import CensoredLikelihood


@pytest.fixture
def cut(x):
    """The adhesive data, with 14 of the 48 censored."""
    limit = np.resize([4.5, 9.0, 30.0, 13.0], 48)
    return np.minimum(x, limit), x > limit


def test_the_locomotive_controls(public_data):
    time, event = public_data("locomotive_censored").T
    bs, bbs = (bj.fit(time, model, censored=event == 0) for model in ("bs", "bbs"))
    assert [*bs.params.values(), bs.loglik] == pytest.approx([0.771645, 170.3655, -237.4185], rel=1e-6)
    assert list(bbs.params.values()) == pytest.approx([0.7709, 169.185, 0.0250], rel=3e-6, abs=5e-5)
    assert bbs.objective == pytest.approx(-239.20001, abs=1e-5)


def test_the_fans_have_a_limit_and_not_a_huge_beta(public_data):
    time, event = public_data("fans_censored").T
    with pytest.warns(bj.FitWarning, match="half of the mass"):
        fit = bj.fit(time, "bs", censored=event == 0)
    assert (fit.status, fit.params["beta"]) == ("limit", np.inf)
    assert fit.loglik == pytest.approx(-134.4873, abs=5e-5)


def test_bs_agrees_with_scipy_and_its_errors_with_a_numerical_hessian(cut):
    x, censored = cut
    fit, data = bj.fit(x, "bs", censored=censored), stats.CensoredData.right_censored(x, censored)
    alpha, _, beta = stats.fatiguelife.fit(data, 0.5, floc=0, scale=7, optimizer=partial(optimize.fmin, xtol=1e-9))
    assert list(fit.params.values()) == pytest.approx([alpha, beta], rel=1e-6)
    at, steps = CensoredLikelihood(x, censored, "bs").at, 1e-4 * np.diag([alpha, beta])
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    sums = [[sum(s * at(*(alpha, beta) + i * u + j * v) for i, j, s in corners) for u in steps] for v in steps]
    hessian = sums / (4 * np.outer(*[steps.diagonal()] * 2))
    np.testing.assert_allclose(fit.cov, np.linalg.inv(-hessian), rtol=1e-4)
    np.testing.assert_allclose(bj.hessian(fit.dist, x, censored=censored), hessian, rtol=1e-4)
    assert bj.log_likelihood(fit.dist, x, censored=censored) == pytest.approx(at(alpha, beta))
    assert f"n = 48, of which {censored.sum()} censored" in str(fit)


@pytest.mark.statistical
def test_the_standard_error_of_beta_counts_the_kink():
    lives = bj.BBS(0.5, 1, 1).sample((3000, 60), seed=0)
    fit = bj.fit(np.minimum(lives, 1.3), censored=lives > 1.3, fixed={"alpha": 0.5, "gamma": 1.0})
    # Without the kink it would be 1.6 times too large. At this n the spread is still a little above its limit.
    assert np.median(fit.se["beta"]) == pytest.approx(fit.params["beta"].std(), rel=0.12)


def test_counts_order_units_and_the_rest_of_the_batch_change_nothing(cut):
    x, censored = cut
    alone = bj.fit(x, censored=censored)
    (values, flags), counts = np.unique([x, censored], axis=1, return_counts=True)
    options = {"weights": counts[::-1], "censored": flags[::-1]}
    table = bj.fit(values[::-1] * 1e9, **options)
    assert list(table.params.values()) == pytest.approx(np.multiply(list(alone.params.values()), [1, 1e9, 1]), rel=1e-6)
    test = partial(bj.lr_test, null={"gamma": -1}, n_resamples=39, method="bartlett")
    assert test(values[::-1], **options).pvalue == pytest.approx(test(x, censored=censored).pvalue, rel=1e-6)
    with pytest.warns(bj.FitWarning, match="0 distinct failure times"):
        batch = bj.fit([x, x, x], censored=[censored, 0 * censored, censored | True])
    assert batch.status.tolist() == ["ok", "ok", "invalid"]
    assert batch.se["beta"][:2] == pytest.approx([alone.se["beta"], bj.fit(x).se["beta"]])
    assert_survives_storage(batch)
    assert_survives_storage(alone)


@pytest.mark.slow
def test_estimate_takes_traced_censoring(cut):
    with jax.enable_x64(True):
        found = jax.jit(bj.estimate)(cut[0], censored=cut[1])
    assert float(found.objective) == pytest.approx(CensoredLikelihood(*cut).maximum(), abs=1e-6)


@pytest.mark.slow
def test_bfgs_finds_the_same_smooth_maximum(cut):
    profile, bfgs = (bj.fit(cut[0], "bs", censored=cut[1], solver=solver) for solver in ("profile", "bfgs"))
    assert bfgs.params == pytest.approx(profile.params, rel=1e-5)


@pytest.mark.slow
def test_profile_intervals_end_where_the_reference_says(cut):
    fit = bj.fit(cut[0], censored=cut[1])
    for name, ends in fit.confint(method="profile").items():
        drops = [fit.objective - CensoredLikelihood(*cut, fixed={name: end}).maximum() for end in ends]
        assert drops == pytest.approx([stats.chi2.ppf(0.95, 1) / 2] * 2, abs=1e-5)
    low, high = fit.quantile_interval(0.1, n_resamples=99)
    assert low < fit.dist.ppf(0.1) < high < 1.6 * low


def test_a_resample_keeps_the_censoring_pattern():
    sample = as_batch([5, 2, 2, 1, 3, 4], censored=[0, 1, 0, 0, 0, 1]).sample_at(0)  # sorted, a failure before its tie
    times = Censoring.of(sample.x, sample.censored, sample.counts).draw(
        np.arange(6), np.arange(0.5, 800)[:, None] / 800
    )
    shares = [[np.mean(column == time) for time in (2, 4, np.inf)] for column in np.asarray(times).T]
    # Four units are at risk of censoring at time 2, and two at time 4.
    early = [1 / 4, 3 / 8, 3 / 8]
    assert shares == [early, early, [1, 0, 0], [0, 1 / 2, 1 / 2], [0, 1, 0], [0, 0, 1]]


@pytest.mark.statistical
def test_the_bootstrap_holds_its_level_under_censoring():
    lives, limits = bj.BBS(0.5, 1, 0).sample((300, 30), seed=1), 1.4 * bj.BS(0.5, 1).sample((300, 30), seed=2)
    test = partial(bj.lr_test, np.minimum(lives, limits), {"gamma": 0}, censored=lives > limits, n_resamples=19)
    error = (0.25 * 0.75 / 300) ** 0.5
    assert abs(np.mean(test().pvalue <= 0.25) - 0.25) < 3 * error
    assert np.mean(test(method="asymptotic").pvalue <= 0.25) > 0.25 + 3 * error


def test_the_kaplan_meier_curve_is_scipys(cut):
    ours = Empirical.of(as_batch(cut[0], censored=cut[1]).sample_at(0))
    np.testing.assert_allclose(ours.cdf, stats.ecdf(stats.CensoredData.right_censored(*cut)).cdf.evaluate(ours.times))


@pytest.mark.parametrize(
    "call",
    [
        bj.better_bootstrap,
        partial(bj.fit, penalty="jeffreys"),
        partial(bj.fit, information="published"),
        partial(bj.score_test, null={"gamma": 0}),
        partial(bj.bimodality_test, method="fraser"),
        partial(bj.bimodality_test, method="severini"),
    ],
)
def test_what_needs_complete_data_refuses(call, cut):
    with pytest.raises(ValueError, match="not valid for censored data"):
        call(cut[0], censored=cut[1])


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        ([0, 2, 0, 0], "must be booleans"),
        ([0, np.nan, 0, 0], "must be booleans"),
        ([True], "censored of shape"),
        ([1, 1, 0, 0], "2 distinct failure times, and this BBS fit needs at least 3"),
    ],
)
def test_wrong_censoring_is_named(censored, message):
    with pytest.raises(ValueError, match=message):
        bj.fit([1, 2, 3, 4], censored=censored)


@pytest.mark.slow
def test_a_quantile_that_has_escaped_gets_no_interval_and_says_why(public_data):
    times, failed = public_data("fans_censored").T
    with pytest.warns(bj.FitWarning, match="No finite maximum"):
        fit = bj.fit(times, "bs", censored=failed == 0)
    with pytest.warns(
        bj.FitWarning,
        match=r"^There is no interval for the 0\.6 quantile, as it has no finite estimate; .* try method=",
    ):
        assert np.isnan(fit.quantile_interval(0.6, n_resamples=39)).all()
