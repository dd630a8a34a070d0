"""A supremum at a parameter's bound, in every result, test and interval."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bbsjax as bj
from bbsjax.inference.hypothesis_tests.cautions import warn_of_gaps
from bbsjax.runtime.session import Session, within
from tests.behaviour import assert_survives_storage
from tests.models.examples import TwoRates
from tests.reference.users_models import Burr, HeavyBS

slow = pytest.mark.slow
LEVELS = (np.arange(40) + 0.5) / 40
LIGHT = np.exp(LEVELS)  # its tails are lighter than BS's, so nu = inf
HEAVY = np.exp(2 * np.arcsinh(0.1 * stats.t.ppf(LEVELS, 1.5)))
BS = stats.fatiguelife(*stats.fatiguelife.fit(LIGHT, floc=0))
quiet = pytest.mark.filterwarnings("ignore:No finite maximum")


def test_a_share_goes_to_either_bound():
    x = -np.log(LEVELS)
    with pytest.warns(bj.FitWarning, match="No finite maximum for 2 of 3 samples.*at a bound"):
        result = bj.fit([x / 2, x * 3, 10 + x * 30], TwoRates)
    assert result.status.tolist() == ["limit", "ok", "limit"]
    assert result.params["share"][::2].tolist() == [1, 0]
    expected = stats.expon.logpdf(x / 2).sum(), stats.expon.logpdf(10 + x * 30, scale=10).sum()
    assert_allclose(result.loglik[::2], expected, atol=1e-7, rtol=0)
    assert np.isnan(result.se["share"]).tolist() == [True, False, True]


@pytest.mark.parametrize("batch", [False, True])
def test_it_is_stored_whole_in_version_2(batch):
    x = -np.log(LEVELS)
    with pytest.warns(bj.FitWarning):
        result = bj.fit([10 + x * 30, x * 3, -x] if batch else 10 + x * 30, TwoRates)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["version"] == 2
    assert (bj.from_dict(stored), str(bj.from_dict(stored))) == (result, str(result))
    assert_survives_storage(result, TwoRates)
    assert batch or "the supremum is at the bound share = 0." in str(result)


@slow
def test_infinite_degrees_of_freedom_give_the_bs_fit():
    with pytest.warns(bj.FitWarning, match="the supremum is at the bound nu = inf"):
        result = bj.fit(LIGHT, HeavyBS)
    assert (result.status, result.success, result.params["nu"]) == ("limit", False, np.inf)
    assert result.loglik == pytest.approx(BS.logpdf(LIGHT).sum(), abs=1e-6)
    assert_allclose([result.params["alpha"], result.params["beta"]], BS.args[::2], rtol=1e-4)
    assert_allclose(result.dist.pdf(LIGHT), BS.pdf(LIGHT), rtol=1e-3)


@slow
@quiet
def test_real_data(public_data):
    result = bj.fit(public_data("enzyme"), HeavyBS)
    assert (result.status, result.params["nu"], result.loglik) == ("limit", np.inf, pytest.approx(-105.5071, abs=5e-5))
    test = bj.lr_test(public_data("galaxies"), {"nu": 100}, model=HeavyBS, n_resamples=199)
    assert (test.statistic, test.pvalue, test.n_failed) == (pytest.approx(50.1, abs=0.05), 0.005, 0)


@slow
def test_resamples_at_the_bound_count_with_their_statistic():
    """Over half of them have nu = inf. Counted as extreme, they would keep the p-value above a half."""
    expected = bj.lr_test(HEAVY, {"nu": 100}, model=HeavyBS, n_resamples=99)
    assert (expected.pvalue, expected.n_failed) == (0.01, 0)
    with within(Session(on_device=True)):
        found = bj.lr_test(HEAVY, {"nu": 100}, model=HeavyBS, n_resamples=99)
    assert (found.statistic, found.pvalue, found.n_failed) == (pytest.approx(expected.statistic), 0.01, 0)


@slow
@quiet
def test_with_a_nuisance_parameter_at_its_bound_the_statistics_are_the_limiting_models():
    for test in (bj.lr_test, bj.score_test, bj.wald_test, bj.gradient_test, bj.signed_lr_test):
        found, expected = (test(LIGHT, {"beta": 1.55}, model=model, n_resamples=39) for model in (HeavyBS, "bs"))
        assert (found.statistic, found.n_failed) == (pytest.approx(expected.statistic, rel=1e-3), 0)


@slow
@quiet
@pytest.mark.filterwarnings("ignore:The data set no upper limit on nu(?!.*better than the fit)")
def test_intervals_at_the_bound():
    def excess(nu):
        def loss(z):
            half = np.log(LIGHT / np.exp(z[1])) / 2
            return -np.sum(stats.t.logpdf(2 * np.sinh(half) / np.exp(z[0]), nu) + np.log(np.cosh(half) / LIGHT) - z[0])

        return 2 * (result.loglik + optimize.minimize(loss, [-1, 0.5]).fun) - special.chdtri(1, 0.05)

    result = bj.fit(LIGHT, HeavyBS)
    profile = result.confint(method="profile")
    assert profile["nu"] == (pytest.approx(optimize.brentq(excess, 1, 100), rel=1e-4), np.inf)
    assert profile["beta"] == pytest.approx(bj.fit(LIGHT, "bs").confint(method="profile")["beta"], rel=1e-4)
    bootstrap = result.confint(n_resamples=39)
    assert bootstrap["beta"] == pytest.approx(profile["beta"], rel=0.05)
    assert 2 < bootstrap["nu"][0] < bootstrap["nu"][1] == np.inf
    ax = bj.plots.profile(result, "nu", interval=profile["nu"], ax=Figure().subplots())
    assert (np.diff(ax.lines[0].get_ydata()) > 0).all()


@slow
@quiet
def test_its_law_serves_plots_quantiles_and_tests_of_models():
    result, weibull = bj.fit(LIGHT, Burr), stats.weibull_min(*stats.weibull_min.fit(LIGHT, floc=0))
    assert result.params == {"c": pytest.approx(weibull.args[0], rel=1e-4), "k": np.inf, "scale": np.inf}
    assert result.dist.ppf(0.1) == pytest.approx(weibull.ppf(0.1), rel=1e-4)
    assert len(result.plot().axes) == 4
    low, high = result.quantile_interval(0.5, level=0.8, n_resamples=39)
    assert 1.3 < low < weibull.ppf(0.5) < high < 2
    test, distance = bj.goodness_of_fit(LIGHT, Burr, statistic="ks", n_resamples=19), stats.kstest(LIGHT, weibull.cdf)
    assert (test.statistic, test.n_failed) == (pytest.approx(distance.statistic, rel=1e-3), 0)
    assert bj.nonnested_test(LIGHT, Burr, "bs", n_resamples=39).n_failed == 0


@pytest.mark.parametrize(
    ("pvalue", "failed", "words"),
    [(0.2, 32, "at the 5% or 10% level: the p-value could be as low as 0.04"), (0.2, 10, None), (0.04, 2, None)],
)
def test_it_says_when_failed_resamples_could_change_the_verdict(x, pvalue, failed, words):
    stored = bj.lr_test(x, {"gamma": 0.0}, method="asymptotic").to_dict()
    result = bj.from_dict(stored | {"method": "bootstrap", "pvalue": pvalue, "n_failed": failed, "n_resamples": 199})
    with pytest.warns(bj.FitWarning, match=f"{failed} resamples gave no statistic") as caught:
        warn_of_gaps({"lr_bootstrap": result}, [])
    for text in (str(caught[0].message), " ".join(str(result).split())):
        assert words in text if words else "verdict" not in text
