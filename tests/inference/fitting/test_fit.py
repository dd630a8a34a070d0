"""Invariances, limits, options and bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bbsjax as bj
from tests.reference.exhaustive import Likelihood
from tests.reference.scenarios import hard_samples

PEAKED = [0.2, 0.9, 0.95, 0.98, 1, 1.01, 1.03, 1.06, 1.1, 4.5]
OPTIONS = [{}, {"penalty": "none"}, {"strength": 0.5}, {"fixed": {"gamma": -1.0}}, {"model": "bs"}, {"model": "gbs2"}]
JEFFREYS = {"penalty": "jeffreys"}
quiet = pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
samples = st.builds(
    lambda seed, n: hard_samples(np.random.default_rng(seed), 1, n)[0], st.integers(0, 10**6), st.integers(4, 56)
)


def theta(result):
    return np.array(list(result.params.values()))


def assert_same_fit(result, expected, beta=lambda beta: beta, shift=0.0):
    assert result.status == expected.status
    assert result.objective == pytest.approx(expected.objective + shift, abs=1e-7)
    assert_allclose(np.delete(theta(result), 1), np.delete(theta(expected), 1), rtol=1e-6, atol=1e-9)
    assert result.params["beta"] == pytest.approx(beta(expected.params["beta"]), rel=1e-8)


@pytest.mark.slow
@quiet
@given(samples, st.sampled_from([*OPTIONS, JEFFREYS]), st.floats(-200, 200))
def test_scale_equivariance(x, options, exponent):
    scale, n = 10**exponent, x.size + (options is JEFFREYS)
    assert_same_fit(bj.fit(scale * x, **options), bj.fit(x, **options), lambda beta: scale * beta, -n * np.log(scale))


@quiet
@given(samples, st.sampled_from(OPTIONS))
def test_reciprocal_equivariance(x, options):
    x = x * (1 + 1e-4 * np.arange(x.size))  # a sample symmetric in log x can have two equal maxima
    with np.errstate(divide="ignore"):
        assert_same_fit(bj.fit(1 / x, **options), bj.fit(x, **options), lambda beta: 1 / beta, 2 * np.log(x).sum())


@quiet
@given(samples, st.sampled_from([*OPTIONS, JEFFREYS]), st.randoms(use_true_random=False))
def test_order_invariance(x, options, random):
    assert np.array_equal(theta(bj.fit(random.sample(list(x), x.size), **options)), theta(bj.fit(x, **options)))


@pytest.mark.slow
@quiet
@given(st.integers(0, 10**6), st.sampled_from([{}, {"penalty": "none"}, {"model": "gbs2"}]), st.sampled_from([5, 300]))
def test_a_row_of_a_batch_is_as_if_fitted_alone(seed, options, count):
    x = np.resize(hard_samples(np.random.default_rng(seed), 5, 50), (count, 50))
    batch = bj.fit(x, **options)
    for row in range(5):
        alone = bj.fit(x[row], **options)
        assert (batch.status[row], batch.on_kink[row]) == (alone.status, alone.on_kink)
        assert batch.objective[row] == pytest.approx(alone.objective, abs=1e-8)
        assert_allclose(theta(batch)[:, row], theta(alone), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-300, 1e-12, 1e12, 1e200, 5e306])
@pytest.mark.parametrize("model", ["bbs", "gbs2"])
def test_standard_errors_scale_too(x, model, scale):
    scaled, plain = bj.fit(x * scale, model), bj.fit(x, model)
    assert_allclose(theta(scaled), theta(plain) * [1, scale, 1], rtol=1e-8)
    assert_allclose(list(scaled.se.values()), np.array(list(plain.se.values())) * [1, scale, 1], rtol=1e-8)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        lambda x: x.astype(int),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        lambda x: x[:, None],
        lambda x: x[:, None].tolist(),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: np.ma.masked_invalid(x),
        lambda x: pd.Series(x, index=np.arange(len(x))[::-1] + 5),
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: pd.DataFrame({"strength": x}),
    ],
)
def test_any_container_gives_the_float64_result_and_is_left_unchanged(x, convert):
    x = np.round(10 * x)
    data = convert(x.copy())
    assert np.array_equal(theta(bj.fit(data)), theta(bj.fit(x)))
    assert np.array_equal(np.ravel(np.asarray(data, float)), x)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "empty"),
        (3.0, {}, "only one value"),
        ([2.0] * 5, {}, "constant"),
        ([2.0] * 5, {"model": "bs"}, "constant.*at least 2"),
        ([1.0, 2.0, 1.0], {}, "two distinct values.*at least 3"),
        ([1.0, 2.0, 1.0], {"model": "gbs2"}, "two distinct values"),
        ([1.0, 2.0, 3.0], {"weights": [1, 0, 1]}, "two distinct values"),
        ([1.0, np.nan, 2.0, 3.0, 0.0], {}, "2 of 5 values.*nan, at position 1"),
        ([1.0, 2.0, 3.0, np.inf], {}, "1 of 4 values.*inf, at position 3"),
        ([-1.0, 2.0, 3.0], {}, "-1, at position 0"),
        ([1.0, 2.0, 3.0, None], {}, "nan, at position 3"),
        (pd.Series([1, 2, None, 3], dtype="Float64"), {}, "position 2"),
        ([1e-320, 1e-300, 2e-300], {}, "at least 2.2e-308"),
        ([1e-60, 1.0, 1e60], {}, "ratio may be at most 1e\\+100"),
        (["1", "2", "3"], {}, "real numbers"),
        ([1j, 2, 3], {}, "real numbers"),
        (np.ma.masked_greater([1.0, 2, 3, 9], 5), {}, "masked"),
        (pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}), {}, "by rows or by columns"),
        (np.broadcast_to(1.0, 5_000_001), {}, "limit is 5,000,000"),
        (PEAKED, {"weights": [1, 2]}, "do not match"),
        (PEAKED, {"weights": [0] * 10}, "all the weights are 0"),
        (PEAKED, {"weights": [1] * 9 + [-1]}, "weights must be.*position 9"),
        (PEAKED, {"model": "gompertz"}, "model must be one of"),
        (PEAKED, {"model": bj.BBS(1, 1, 1)}, "model must be one of"),
        (PEAKED, {"penalty": "ridge"}, "penalty must be"),
        (PEAKED, {"solver": "simplex"}, "solver must be"),
        (PEAKED, {"solver": "profile", "penalty": lambda law: law.alpha}, 'use solver="newton"'),
        (PEAKED, {"information": "expected"}, "information must be"),
        (PEAKED, {"strength": 0}, "strength must be one positive number"),
        (PEAKED, {"strength": 2, "penalty": "jeffreys"}, "strength applies only"),
        (PEAKED, {"fixed": {"gama": 0}}, "no parameter 'gama'; it has alpha, beta, gamma"),
        (PEAKED, {"fixed": {"alpha": 0}}, "alpha must be positive"),
        (PEAKED, {"fixed": {"gamma": np.nan}}, "one number"),
        (PEAKED, {"fixed": "gamma"}, "must map names"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        bj.fit(data, **options)


@pytest.mark.parametrize("options", [{"model": "bs"}, {"fixed": {"alpha": 0.5}}, {"fixed": {"gamma": 0.0}}], ids=str)
def test_two_distinct_values_suffice_with_one_shape_parameter(options):
    result = bj.fit([1.0, 4.0], **options)
    assert result.success
    assert result.params["beta"] == pytest.approx(2)


def test_a_maximum_on_a_kink():
    result = bj.fit(PEAKED)
    assert_allclose(theta(result), [1.09953, 1, 1.62408], rtol=1e-5)
    assert (result.params["beta"], result.on_kink, result.success) == (1, True, True)


def test_the_laplace_limit():
    with pytest.warns(bj.FitWarning, match="Laplace"):
        result = bj.fit(PEAKED, penalty="none")
    assert (result.status, theta(result).tolist()) == ("limit", [np.inf, 1, np.inf])
    assert result.loglik == pytest.approx(-6.632770, abs=1e-6)
    assert bj.log_likelihood(result.dist, PEAKED) == pytest.approx(result.loglik, abs=1e-10)
    assert np.isnan(list(result.se.values())).all()


@pytest.mark.parametrize("power", [1, -1])
def test_the_limit_in_beta(power):
    x = np.array([0.45, 0.8, 0.95, 1.05, 1.1, 1.15, 1.2, 1.25]) ** (2 * power)
    with pytest.warns(bj.FitWarning, match="half of the mass"):
        result = bj.fit(x, penalty="none", fixed={"gamma": -8.0})
    assert theta(result).tolist() == [np.inf, 0 if power > 0 else np.inf, -8.0]
    assert result.loglik == pytest.approx(Likelihood(x[None], penalty="none", fixed={"gamma": -8.0}).maximum()[0])
    assert result.dist.logpdf(x).sum() == pytest.approx(result.loglik, abs=1e-8)


def test_a_gbs2_maximum_beyond_float64():
    x = [1.0, 1.0001, 2.0]
    with pytest.warns(bj.FitWarning, match="too large for float64"):
        result = bj.fit(x, "gbs2")
    assert (result.status, result.params["alpha"]) == ("limit", np.inf)
    assert result.dist.logpdf(x).sum() == pytest.approx(result.loglik, abs=1e-8)


def test_fixed_parameters_are_not_counted_and_have_no_standard_error(x):
    result = bj.fit(x, penalty="none", fixed={"gamma": 0})
    plain = bj.fit(x, "bs")
    assert_allclose([result.aic, result.bic], [4 - 2 * plain.loglik, 2 * np.log(48) - 2 * plain.loglik])
    assert_allclose(list(result.se.values()), [*plain.se.values(), np.nan])
    assert_allclose(result.cov[:2, :2], plain.cov, atol=1e-15)
    for law in (bj.BBS(0.3, 7.0, -1.0), bj.GBS2(3.0, 8.0, 2.0)):
        held = bj.fit(x, type(law), fixed=law.params)
        assert held.params == law.params
        assert held.aic == pytest.approx(-2 * law.logpdf(x).sum())


@pytest.mark.parametrize("model", ["bbs", "bs", "gbs2"])
def test_counts_equal_the_expanded_data_and_zero_weights_drop_out(x, model):
    values, counts = np.unique(x, return_counts=True)
    weighted, plain = bj.fit([np.nan, 1e300, *values, -1], model, weights=[0, 0, *counts, 0]), bj.fit(x, model)
    assert_same_fit(weighted, plain)
    assert (weighted.n, weighted.bic) == (48, pytest.approx(plain.bic))
    assert_allclose(weighted.cov, plain.cov, atol=1e-9)


def test_observed_information_warns_about_the_kink(x):
    with pytest.warns(bj.FitWarning, match="misses the kinks in beta"):
        result = bj.fit(x, information="observed")
    assert_allclose(result.cov, np.linalg.inv(-bj.hessian(result.dist, x, penalty="modified-jeffreys")), rtol=1e-9)


def test_an_indefinite_penalised_information_falls_back_and_says_so():
    result = bj.fit(PEAKED)
    assert result.cov_fallback
    assert_allclose(result.cov, np.linalg.inv(10 * result.dist.fisher_information()), atol=1e-10)
    assert "leave out the penalty" in str(result)


def test_better_bootstrap(x):
    plain, result = bj.fit(x, penalty="none"), bj.better_bootstrap(x, n_resamples=1000, seed=1)
    weights = np.array(result.to_dict()["weights"][0])
    assert result.n == 48
    assert np.array_equal(theta(result), theta(bj.fit(x, penalty="none", weights=weights)))
    distinct, counts = np.unique(x, return_counts=True)
    assert_same_fit(bj.better_bootstrap(distinct, weights=counts, seed=1), result)
    assert_allclose(theta(bj.better_bootstrap(x, n_resamples=10**9)), theta(plain), rtol=1e-3)

    # To first order, the estimates vary about the plain ones as a bootstrap does, over sqrt(n_resamples).
    batch = bj.better_bootstrap(np.tile(x, (200, 1)), "bs", n_resamples=100, seed=1)
    resamples = bj.fit(np.random.default_rng(0).choice(x, (200, 48)), "bs")
    assert 10 * batch.params["beta"].std() / resamples.params["beta"].std() == pytest.approx(1, abs=0.25)
    with pytest.raises(ValueError, match="whole-number weights"):
        bj.better_bootstrap(x, weights=np.full(48, 0.5))
    with pytest.raises(ValueError, match="n_resamples"):
        bj.better_bootstrap(x, n_resamples=0)
