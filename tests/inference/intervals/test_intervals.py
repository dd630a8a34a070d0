import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bbsjax as bj
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.quantiles import best_bounds
from bbsjax.inference.intervals.sides import Confidence
from tests.reference.exhaustive import Likelihood

TIGHT = 1000 + np.random.default_rng(0).normal(size=10)  # BS is then all but normal, whose intervals are known


def exhaustive_lr(x, name, value, **options):
    return (
        2
        * (Likelihood(x[None], **options).maximum() - Likelihood(x[None], fixed={name: value}, **options).maximum())[0]
    )


def test_wald(x):
    z, intervals = stats.norm.ppf(0.95), bj.fit(x).confint(0.9, "wald")
    assert intervals["gamma"] == pytest.approx(-1.386421 + np.array([-z, z]) * 0.35253, rel=1e-5)
    assert intervals["alpha"] == pytest.approx(0.307588 * np.exp(np.array([-z, z]) * 0.046013 / 0.307588), rel=1e-5)
    assert list(bj.fit(x, fixed={"beta": 7}).confint(method="wald")) == ["alpha", "gamma"]


@pytest.mark.parametrize("model", ["bbs", "bs", "gbs2"])
def test_profile_ends_are_where_the_exhaustive_lr_is_critical(x, model):
    fit = bj.fit(x, model)
    for name, (low, high) in fit.confint(0.9, "profile").items():
        assert low < fit.params[name] < high
        lr = [exhaustive_lr(x, name, end, model=model) for end in (low, high)]
        assert lr == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, abs=1e-4)


@pytest.mark.statistical
def test_the_bootstrap_gives_the_exact_intervals_of_a_normal_sample():
    fit, mean, error = bj.fit(TIGHT, "bs"), TIGHT.mean(), stats.sem(TIGHT)
    # With 19,999 resamples, these quantiles have standard errors of about 0.02 and 0.08.
    beta = np.array(fit.confint(n_resamples=19_999)["beta"])
    assert (beta - mean) / error == pytest.approx(stats.t.interval(0.95, 9), abs=0.07)
    life = np.array(fit.quantile_interval(0.1, n_resamples=19_999))
    assert (life - mean) / error == pytest.approx(stats.nct.interval(0.95, 9, stats.norm.ppf(0.1) * 10**0.5), abs=0.28)


@pytest.mark.slow
def test_the_bootstrap_test_is_on_the_edge_at_the_default_intervals_ends(x):
    for end in bj.fit(x).confint(n_resamples=4999)["gamma"]:
        assert bj.lr_test(x, {"gamma": end}, n_resamples=4999).pvalue == pytest.approx(0.05, abs=0.015)


def test_an_unbounded_set_is_reported():
    x = bj.datasets.load("runoff")
    with pytest.warns(bj.FitWarning, match="no upper limit on gamma, so its interval runs to inf"):
        intervals = bj.fit(x, penalty="none").confint(method="profile")
    assert intervals["gamma"][1] == intervals["alpha"][1] == np.inf
    assert exhaustive_lr(x, "gamma", 200.0, penalty="none") < 3.84
    assert exhaustive_lr(x, "gamma", intervals["gamma"][0], penalty="none") == pytest.approx(3.84146, abs=1e-4)


def test_a_fit_at_a_limit_has_intervals_that_reach_it():
    x = bj.datasets.load("runoff")
    with pytest.warns(bj.FitWarning, match="lognormal"):
        fit = bj.fit(x, "gbs2")
    with pytest.warns(bj.FitWarning, match="no lower limit on nu, so its interval runs to 0"):
        intervals = fit.confint(method="profile")
    for name in ("alpha", "nu"):
        assert intervals[name][0] == 0
        assert exhaustive_lr(x, name, intervals[name][1], model="gbs2") == pytest.approx(3.84146, abs=1e-4)
    with pytest.warns(bj.FitWarning, match="no wald interval for alpha"):
        assert np.isnan(fit.confint(method="wald")["alpha"]).all()


def test_a_set_in_pieces_is_reported_and_spanned():
    """Two clusters: beta fits between them, or as the centre of the larger with the smaller as a heavy tail."""
    x = np.exp(np.r_[np.linspace(0, 0.5, 17), 1, 1.5])
    with pytest.warns(bj.FitWarning, match="interval for beta spans separate ranges"):
        low, high = bj.fit(x).confint(method="profile")["beta"]
    lr = [exhaustive_lr(x, "beta", beta) for beta in np.geomspace(low, high, 9)]
    assert [lr[0], lr[-1]] == pytest.approx([3.84146] * 2, abs=1e-4)
    assert max(lr) > 4


def test_a_batch_gives_each_sample_its_own_interval(x):
    samples = [x, [1.0], 1e100 * x[:30]]
    with pytest.warns(bj.FitWarning):
        fit = bj.fit(samples)
    message = "no profile interval for beta, as a fit or its standard error failed for 1 of 3 samples"
    with pytest.warns(bj.FitWarning, match=message):
        together = np.array(fit.confint(method="profile")["beta"])
    alone = [bj.fit(sample).confint(method="profile")["beta"] for sample in (x, x[:30])]
    assert_allclose(together.T, [alone[0], [np.nan] * 2, 1e100 * np.array(alone[1])], rtol=1e-6)
    with pytest.warns(bj.FitWarning, match=r"no interval for the 0\.\d+ quantile in 1 of \d samples"):
        assert_allclose(np.array(fit.quantile_interval(0.1))[:, 0], bj.fit(x).quantile_interval(0.1), rtol=1e-6)


def test_a_stored_fit_and_a_table_of_counts_give_the_same_intervals(x):
    fit, (values, counts) = bj.fit(x), np.unique(x, return_counts=True)
    other = bj.from_dict(bj.fit(values, weights=counts).to_dict())
    assert_allclose(list(other.confint().values()), list(fit.confint().values()), rtol=1e-5)
    assert_allclose(other.quantile_interval(0.1), fit.quantile_interval(0.1), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.confint(95), "level must be one number between 0 and 1"),
        (lambda fit: fit.confint(method="percentile"), "method must be one of"),
        (lambda fit: fit.confint(side="less"), "side must be one of"),
        (lambda fit: fit.quantile_interval(0.1, method="percentile"), "method must be one of"),
        (lambda fit: bj.goodness_of_fit([1.0, 2, 4], method="asymptotic"), "method must be one of"),
        (lambda fit: fit.confint(0.99, n_resamples=50), "at least 99 resamples"),
        (lambda fit: fit.quantile_interval(10), "p must be one number between 0 and 1"),
        (lambda fit: fit.quantile_interval(0.1, n_resamples=20), "at least 39 resamples"),
    ],
)
def test_a_wrong_option_is_named(x, call, message):
    with pytest.raises(ValueError, match=message):
        call(bj.fit(x))


@pytest.mark.parametrize("model", ["bs", "bbs", "gbs2"])
def test_an_empty_batch_has_empty_intervals(model):
    fit = bj.fit(np.empty((0, 20)), model)
    for method in ("bootstrap", "profile", "wald"):
        assert np.shape(list(fit.confint(method=method).values())) == (len(fit.params), 2, 0)
    for method in ("bootstrap", "worst-case"):
        assert np.shape(fit.quantile_interval(0.1, method=method)) == (2, 0)


@pytest.mark.parametrize("method", ["profile", "wald"])
def test_a_bound_is_one_end_of_an_interval_with_twice_its_tail(x, method):
    fit = bj.fit(x)
    both, lower, upper, reverse = (
        fit.confint(level, method, side=side)
        for level, side in ((0.9, "both"), (0.95, "lower"), (0.95, "upper"), (0.05, "lower"))
    )
    for name, (low, high) in both.items():
        assert lower[name] == pytest.approx((low, np.inf))
        assert upper[name] == pytest.approx((-np.inf if name == "gamma" else 0, high))
        assert reverse[name] == pytest.approx((high, np.inf))


@pytest.mark.statistical
def test_the_bootstrap_gives_the_exact_bounds_of_a_normal_sample():
    """Halving a two-sided level would put these chi-squared points at 20.4 and 3.9, and not at 16.9 and 3.3.

    With 4,999 resamples, their standard errors are at most 2%, and that of the life's t is about 0.1.
    """
    fit, squares, options = bj.fit(TIGHT, "bs"), 10 * TIGHT.var() / 1000**2, {"n_resamples": 4999}
    low, high = (fit.confint(side=side, **options)["alpha"][end] for end, side in enumerate(("lower", "upper")))
    assert squares / np.array([low, high]) ** 2 == pytest.approx(stats.chi2.ppf([0.95, 0.05], 9), rel=0.06)
    exact = stats.nct.ppf(0.05, 9, stats.norm.ppf(0.1) * 10**0.5)
    for method in ("bootstrap", "worst-case"):
        life, top = fit.quantile_interval(0.1, side="lower", method=method, **options)
        assert ((life - TIGHT.mean()) / stats.sem(TIGHT), top) == pytest.approx((exact, np.inf), abs=0.3)


def test_the_band_of_a_small_sample_is_by_the_worst_case_bootstrap(x):
    fit, both = bj.fit(x[::3]), Confidence(0.95, "both")
    bounds = best_bounds(fit_of(fit), [0.1, 0.5], [both], 99, 0)
    assert bounds.method == "worst-case"
    assert_allclose(bounds.ends[both][:, 1, 0], fit.quantile_interval(0.5, n_resamples=99, method="worst-case"))


def test_the_worst_case_test_of_fit_keeps_each_rows_largest_pvalue(x):
    samples, options = [x[::3], [1.0], x[1::3]], {"method": "worst-case", "n_resamples": 99}
    keys = jax.random.split(jax.random.key(0), 3)
    with pytest.warns(bj.FitWarning):
        together = bj.goodness_of_fit(samples, seed=keys, **options).pvalue
    alone = [bj.goodness_of_fit(samples[row], seed=keys[row], **options) for row in (0, 2)]
    assert_allclose(together, [alone[0].pvalue, np.nan, alone[1].pvalue])
    assert "worst-case bootstrap" in str(bj.from_dict(alone[0].to_dict()))


@pytest.fixture
def field():
    """Three failures among 63 units."""
    times, weights = np.array([300.0, 420, 500, 700, 800]), np.array([1, 1, 30, 1, 30])
    return times, weights, weights > 1


@pytest.mark.slow
def test_a_quantiles_profile_bounds_are_where_scipys_lr_is_critical(field):
    times, weights, censored = field
    fit = bj.fit(times, "weibull", weights=weights, censored=censored)

    def lr(life, p):
        def loss(shape):
            law = stats.weibull_min(shape, scale=life / stats.weibull_min.ppf(p, shape))
            return -weights @ np.where(censored, law.logsf(times), law.logpdf(times))

        return 2 * (fit.loglik + optimize.minimize_scalar(loss, bounds=(0.1, 20)).fun)

    for p in (0.01, 0.5):
        low, high = fit.quantile_interval(p, 0.9, method="profile")
        assert low < fit.dist.ppf(p) < high
        assert [lr(low, p), lr(high, p)] == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, abs=0.005)
        assert fit.quantile_interval(p, method="profile", side="upper") == pytest.approx((0, high), rel=1e-3)


@pytest.mark.slow
def test_an_unbounded_interval_says_why(field):
    times, weights, censored = field
    fit = bj.fit(times, "weibull", weights=weights, censored=censored)
    with pytest.warns(bj.FitWarning, match=r'too few failures to be fitted.*runs to 0 or inf.*method="profile"'):
        assert fit.quantile_interval(0.1, n_resamples=99) == (0, np.inf)
    with pytest.warns(bj.FitWarning, match=r"bootstrap sets no \w+ limit on shape.*had too few failures to be fitted"):
        fit.confint(n_resamples=99)
    with pytest.warns(bj.FitWarning, match="runs to 0 or inf, as the likelihood is nearly flat"):
        low, high = bj.fit(times, "bs", weights=weights, censored=censored).quantile_interval(0.9, method="profile")
    assert times[-1] < low < high == np.inf
