"""Standard errors and intervals for functions of the law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bbsjax as bj

slow = pytest.mark.slow
LIVES = np.array([31.0, 48, 55, 62, 70, 77, 85, 93, 104, 118, 120, 120, 120, 120])
CENSORED = LIVES == 120
CRITICAL = stats.chi2.ppf(0.95, 1)


def reliability(law):
    return law.sf(50.0)


@pytest.fixture(scope="module")
def result():
    return bj.fit(LIVES, "weibull", censored=CENSORED)


def scipys_lr(result, scale_at):
    """For the laws whose scale is this function of their shape."""

    def loss(shape):
        law = stats.weibull_min(shape, scale=scale_at(shape))
        return -np.where(CENSORED, law.logsf(LIVES), law.logpdf(LIVES)).sum()

    return 2 * (result.loglik + optimize.minimize_scalar(loss, bounds=(0.3, 10), options={"xatol": 1e-9}).fun)


def test_profile_ends_are_where_scipys_lr_is_critical(result):
    low, high = result.interval(reliability, method="profile")
    assert low < reliability(result.dist) < high
    for end in (low, high):
        lr = scipys_lr(result, lambda shape, end=end: 50 / (-np.log(end)) ** (1 / shape))
        assert lr == pytest.approx(CRITICAL, abs=1e-5)
    assert result.interval(reliability, 0.975, method="profile", side="lower") == pytest.approx((low, 1))
    assert result.interval(reliability, 0.975, method="profile", side="upper") == pytest.approx((0, high))


def test_the_standard_error_is_the_delta_methods_and_walds_interval_stays_in_range(result):
    shape, scale = result.params.values()
    exposure = (50 / scale) ** shape
    gradient = -np.exp(-exposure) * exposure * np.array([np.log(50 / scale), -shape / scale])
    se = np.sqrt(gradient @ result.cov @ gradient)
    assert result.standard_error(reliability) == pytest.approx(se)
    low = np.exp(-exposure) - stats.norm.ppf(0.995) * se
    assert result.interval(reliability, 0.99, method="wald") == pytest.approx((low, 1))


def test_a_quantiles_wald_interval_is_on_the_log_scale(result):
    shape, scale = result.params.values()
    w = np.log(-np.log(0.9))
    gradient = np.array([-w / shape**2, 1 / scale])
    margin = stats.norm.ppf(0.975) * np.sqrt(gradient @ result.cov @ gradient)
    expected = scale * np.exp(w / shape + np.array([-margin, margin]))
    assert result.quantile_interval(0.1, method="wald") == pytest.approx(expected)


def test_a_new_number_needs_no_new_program_and_takes_effect(result, compilations):
    age = [50.0]

    def at_age(law):
        return law.sf(age[0])

    first = result.interval(at_age, method="profile")
    compilations.clear()
    age[0] = 80.0
    assert result.interval(at_age, method="profile")[1] < first[1] - 0.1
    assert not compilations


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda r: r.interval(0.1), ValueError, "f must be a function of a law"),
        (lambda r: r.interval(reliability, method="worst-case"), ValueError, "method must be one of"),
        (lambda r: r.interval(reliability, n_resamples=9), ValueError, "at least 19 resamples"),
        (lambda r: r.interval(lambda law: law.shape > 1), ValueError, "must return a real number"),
        (lambda r: r.interval(lambda law: law.sf(np.arange(501.0))), ValueError, "1 to 500 values, not 501"),
        (lambda r: r.interval(lambda law: jnp.log(-law.shape)), ValueError, "f is NaN at the estimate"),
        (lambda r: r.standard_error(lambda law: np.log(law.shape)), TypeError, "write it with jax.numpy"),
        (lambda r: r.standard_error(lambda d: d.at({})), AttributeError, "The function takes a law"),
    ],
)
def test_a_wrong_argument_is_named(result, call, error, message):
    with pytest.raises(error, match=message):
        call(result)


@slow
def test_the_default_does_not_depend_on_the_scale_and_is_a_parameters_for_a_parameter(result):
    options = {"n_resamples": 199, "seed": 3}
    plain = result.interval(reliability, **options)
    high, low = np.exp(-np.exp(result.interval(lambda law: jnp.log(-law.logsf(50.0)), **options)))
    assert (low, high) == pytest.approx(plain, rel=1e-5)
    # The two draw at ends that they have placed a little differently.
    for side in ("both", "lower"):
        expected = result.confint(names="shape", side=side, **options)["shape"]
        assert result.interval(lambda law: law.shape, side=side, **options) == pytest.approx(expected, rel=0.01)


@pytest.mark.statistical
def test_the_default_gives_the_exact_bound_of_an_exponential_sample():
    """With 4,999 resamples the bound's standard error is under 1%. The profile's is 5% higher."""
    x = LIVES[:4]
    low, high = bj.fit(x, "exponential").interval(reliability, n_resamples=4999, side="lower")
    assert -50 / np.log(low) == pytest.approx(2 * x.sum() / stats.chi2.ppf(0.95, 8), rel=0.025)
    assert high == 1


@slow
def test_a_band_is_monotone_and_holds_each_values_own_interval(result):
    ages = np.array([[50, 50.01, 50.02, 50.03], [50.04, 70, 100, 200]])
    options = {"n_resamples": 39, "seed": 1}
    low, high = result.interval(lambda law: law.sf(ages), **options)
    alone = np.array([result.interval(lambda law, age=age: law.sf(age), **options) for age in ages.ravel()]).T
    assert low.shape == ages.shape
    assert (np.diff([low.ravel(), high.ravel()]) <= 0).all()
    assert_allclose(low.ravel(), np.minimum.accumulate(alone[0]), rtol=1e-5)
    assert_allclose(high.ravel(), np.maximum.accumulate(alone[1][::-1])[::-1], rtol=1e-5)


@slow
def test_noise_in_the_critical_values_cannot_fold_a_band(result, monkeypatch):
    from bbsjax.inference.intervals import critical_values, inversion

    roots = critical_values.CriticalValues(np.array([[1.0, 3.0, 1.0]] * 2))
    monkeypatch.setattr(inversion, "bootstrap_critical_values", lambda *_: roots)
    low, high = result.interval(lambda law: law.sf(np.array([50.0, 51.0, 52.0])))
    assert low[0] > low[1] == low[2]
    assert high[0] == high[1] > high[2]


@slow
def test_a_batch_gives_each_sample_its_own_interval():
    samples, keys = [LIVES, [1.0], LIVES[:9] * 2], jax.random.split(jax.random.key(0), 3)
    with pytest.warns(bj.FitWarning):
        batch = bj.fit(samples, "weibull")
    with pytest.warns(bj.FitWarning, match="no bootstrap interval for f, as a fit .* failed for 1 of 3 samples"):
        together = np.array(batch.interval(reliability, n_resamples=39, seed=keys))
    alone = [bj.fit(samples[row], "weibull").interval(reliability, n_resamples=39, seed=keys[row]) for row in (0, 2)]
    assert_allclose(together.T, [alone[0], [np.nan] * 2, alone[1]], rtol=1e-6)
    assert np.shape(bj.fit(np.empty((0, 9)), "weibull").interval(reliability)) == (2, 0)


@slow
def test_an_end_that_the_data_do_not_set_is_that_of_the_range(result):
    low, high = result.confint(method="profile")["shape"]
    with pytest.warns(bj.FitWarning, match="no lower limit on f, so its interval runs to 0"):
        ends = result.interval(lambda law: (law.shape - 2) ** 2, method="profile")
    assert ends == (0, pytest.approx(max(2 - low, high - 2) ** 2))
    few = bj.fit([300.0, 420, 500, 700, 800], "bs", weights=[1, 1, 30, 1, 30], censored=[0, 0, 1, 0, 1])
    with pytest.warns(bj.FitWarning, match="no upper limit on f, so its interval runs to inf"):
        assert few.interval(lambda law: law.mean(), method="profile")[1] == np.inf


@slow
@pytest.mark.filterwarnings("ignore:No finite maximum", "ignore:The data set no")
@pytest.mark.parametrize(("name", "model"), [("adhesive", "bbs"), ("depressive", "bbs"), ("runoff", "gbs2")])
def test_the_median_has_the_exact_solvers_interval_for_beta_at_a_kink_or_a_limit(name, model):
    found = bj.fit(bj.datasets.load(name), model)
    expected = found.confint(method="profile", names="beta")["beta"]
    assert found.quantile_interval(0.5, method="profile") == pytest.approx(expected, rel=1e-5)


@slow
def test_a_quantile_is_unbounded_if_as_many_units_may_never_fail():
    x = bj.BBS(0.5, 1, -1).sample(25, seed=0)
    options = {"model": "weibull-cure", "censored": x > np.quantile(x, 0.6)}
    x = np.minimum(x, np.quantile(x, 0.6))
    assert bj.lr_test(x, {"cured": 0.5}, method="asymptotic", **options).statistic < CRITICAL
    found = bj.fit(x, **options)
    with pytest.warns(bj.FitWarning):
        ends = found.quantile_interval(0.5, method="profile"), found.interval(lambda w: w.ppf(0.5), method="profile")
    assert ends[0][1] == np.inf
    assert ends[1] == pytest.approx(ends[0], rel=1e-5)


@slow
def test_an_acceleration_factor_is_a_function_of_the_slope_and_warns_of_extrapolation():
    load = np.tile([1.0, 2.0], 7)
    found = bj.fit(LIVES / load, "lognormal", censored=CENSORED, covariates={"load": load})
    with pytest.warns(bj.FitWarning, match="load = 0 lies outside the observed range"):
        ends = found.interval(lambda d: d.at({"load": 2}).mean() / d.at({"load": 0}).mean(), method="profile")
    assert ends == pytest.approx(np.exp(2 * np.array(found.confint(method="profile")["load"])), rel=1e-6)
    assert found.standard_error(lambda d: 3 * d.params["load"]) == pytest.approx(3 * found.se["load"])


@slow
def test_a_searched_quantile_has_second_derivatives():
    def life(shape):
        return bj.Gamma(shape, 1.0).ppf(0.1)

    with jax.enable_x64(True):
        curvature = jax.jacfwd(jax.jacfwd(life))(2.0)
    at = special.gammaincinv([1.999, 2, 2.001], 0.1)
    assert curvature == pytest.approx(np.diff(at, 2)[0] / 1e-6, rel=1e-5)


@slow
def test_published_data(public_data):
    table = public_data("shock_absorbers", as_table=True)
    found = bj.fit(table.miles, "weibull", censored=table.event == "Censored")
    ends = np.array(found.interval(lambda law: [law.cdf(1e4), law.mean()], method="profile"))
    assert_allclose(ends, [[0.009248, 20_924.5], [0.113581, 33_619.8]], rtol=2e-5)

    table = public_data("device_a", as_table=True)
    options = {"covariates": {"kelvin": table.celsius + 273.15}, "formula": "I(1 / kelvin)", "weights": table["count"]}
    found = bj.fit(table.hours, "lognormal", censored=table.event == "Censored", **options)

    def factor(d):
        return d.at({"kelvin": 283.15}).ppf(0.5) / d.at({"kelvin": 353.15}).ppf(0.5)

    assert (factor(found), *found.interval(factor, method="profile")) == pytest.approx((164.13, 50.883, 780.61), 3e-5)
