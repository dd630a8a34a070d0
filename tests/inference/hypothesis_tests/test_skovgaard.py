import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bbsjax as bj
from tests.models.examples import ByReliability

slow = pytest.mark.slow
X = np.array([31.0, 48, 55, 62, 70, 77, 85, 93, 104, 118, 131, 150])


def r_star(x, null, **options):
    return bj.signed_lr_test(x, null, method="skovgaard", **options).statistic


@slow
def test_the_exponentials_has_its_closed_form_and_passes_smoothly_through_zero():
    """In an exponential family it is Barndorff-Nielsen's, whose limit at r = 0 is 1 / (3 sqrt(n))."""
    ratios = np.r_[0.5, 1 + np.linspace(-0.04, 0.04, 17), 1 + 1e-7, 3]
    test = bj.signed_lr_test(
        ratios[:, None] * X[None, :5] / X[:5].mean(), {"scale": 1}, model="exponential", method="skovgaard"
    )
    r = np.sign(ratios - 1) * np.sqrt(10 * (ratios - 1 - np.log(ratios)))
    with np.errstate(all="ignore"):
        expected = r + np.where(np.abs(r) < 1e-5, 1 / (3 * 5**0.5), np.log(5**0.5 * (ratios - 1) / r) / r)
    assert_allclose(test.statistic, expected, atol=2e-5)
    assert_allclose(test.pvalue, stats.gamma.cdf(5 * ratios, 5), atol=3e-4)
    assert not test.uncorrected.any()


@slow
def test_under_censoring_the_covariances_take_in_the_survivors():
    x, null = np.minimum(X, 100), 60.0
    failures, rate = np.sum(X < 100), np.sum(X < 100) / x.sum()

    def covariance(first, second):
        of_failures = integrate.quad(lambda t: first(1, t) * second(1, t) * rate * np.exp(-rate * t), 0, 100)[0]
        return of_failures + first(0, 100) * second(0, 100) * np.exp(-100 * rate)

    def score(failed, t):
        return rate * t - failed

    def fall(failed, t):
        return failed * np.log(rate * null) - t * (rate - 1 / null)

    r = np.sqrt(2 * fall(failures, x.sum()))
    u = covariance(score, fall) / covariance(score, score) * np.sqrt(failures)
    assert r_star(x, {"scale": null}, model="exponential", censored=X > 100) == pytest.approx(r + np.log(u / r) / r)


@slow
@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0.5, 0.95))
def test_r_star_and_the_factor_do_not_depend_on_the_parametrisation(seed, share):
    x = np.minimum(bj.Weibull(2.0, 90.0).sample(15, seed=seed), 120)
    function = {"null": {lambda law: jnp.log(-law.logsf(50.0)): np.log(-np.log(share))}, "model": "weibull"}
    parameter = {"null": {"reliability": share}, "model": ByReliability}
    options = {"censored": np.r_[x == 120, True], "x": np.r_[x, 120]}
    assert r_star(**options, **function) == pytest.approx(-r_star(**options, **parameter), abs=1e-4)
    corrected = [bj.lr_test(**options, **way, method="lawley").statistic for way in (function, parameter)]
    assert corrected[0] == pytest.approx(corrected[1], rel=1e-6, abs=1e-9)


@slow
def test_an_interval_ends_where_the_test_rejects():
    result = bj.fit(X, "weibull")
    ends = result.confint(method="skovgaard", names="shape")["shape"]
    z = stats.norm.ppf(0.975)
    assert [r_star(X, {"shape": end}, model="weibull") for end in ends] == pytest.approx([z, -z], abs=1e-4)

    def reliability(law):
        return law.sf(50.0)

    low, high = result.interval(reliability, 0.975, side="lower", method="skovgaard")
    assert (r_star(X, {reliability: low}, model="weibull"), high) == (pytest.approx(z, abs=1e-4), 1)


@slow
def test_the_adjusted_lr_of_a_normal_regression_is_skovgaards_for_an_exponential_family():
    """There xi = ((t - t0)' i0^-1 (t - t0))^(q/2) / (w^(q/2 - 1) (phi - phi0)' (t - t0)) sqrt(|i0| / |i|)."""
    rng = np.random.default_rng(0)
    terms = np.column_stack([np.ones(12), rng.random((12, 3))])
    y = np.log(X)

    def fitted(size):
        beta = np.r_[np.linalg.lstsq(terms[:, :size], y)[0], np.zeros(4 - size)]
        mu = terms @ beta
        v = np.mean((y - mu) ** 2)
        cross = 2 * v * terms.T @ mu
        information = np.block([[v * terms.T @ terms, cross[:, None]], [cross, 4 * v * mu @ mu + 24 * v * v]])
        return np.r_[beta / v, -0.5 / v], np.r_[terms.T @ mu, mu @ mu + 12 * v], information, v

    (phi, t, i, v), (phi0, t0, i0, v0) = fitted(4), fitted(2)
    w = 12 * np.log(v0 / v)
    xi = (
        (t - t0)
        @ np.linalg.solve(i0, t - t0)
        / ((phi - phi0) @ (t - t0))
        * np.sqrt(np.linalg.det(i0) / np.linalg.det(i))
    )
    covariates = dict(zip("abc", terms.T[1:], strict=True))
    test = bj.lr_test(X, {"b": 0, "c": 0}, model="lognormal", covariates=covariates, method="skovgaard")
    assert test.statistic == pytest.approx(w * (1 - np.log(xi) / w) ** 2, rel=1e-6)
    one = bj.lr_test(X, {"c": 0}, model="lognormal", covariates=covariates, method="skovgaard")
    assert one.statistic == pytest.approx(r_star(X, {"c": 0}, model="lognormal", covariates=covariates) ** 2)
    assert "Skovgaard" in str(bj.from_dict(one.to_dict()))


@slow
def test_published_data(public_data):
    table = public_data("leukaemia", as_table=True)
    null = {lambda d: d.at({"wbc": 10_000}).logsf(130): np.log(0.03)}
    found = r_star(table.time, null, model="weibull", covariates=table, formula="log10(wbc)")
    assert found == pytest.approx(2.10134, abs=5e-6)
