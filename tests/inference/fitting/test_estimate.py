"""The fit within a caller's own program. Each of those programs is compiled afresh, so most of these are slow."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj
from bbsjax.runtime import transformations
from bbsjax.runtime.devices import Target, tracing_for
from tests.compiling import quick_jit
from tests.reference.users_models import MyWeibull

pytestmark = pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
slow = pytest.mark.slow

LAW = bj.BBS(0.5, 1, 0.5)
STATUS = np.array(["ok", "limit", "invalid", "not_converged"])


@pytest.fixture(params=["cpu", "wide"])
def jit(request, monkeypatch):
    """A user's own on a CPU, or one with an accelerator's layout, whose machine code for a CPU does not matter."""
    if request.param == "cpu":
        return jax.jit
    monkeypatch.setattr(transformations, "tracing_for", lambda _: tracing_for(Target.WIDE))
    return quick_jit


def jitted(function, *arguments, jit=quick_jit):
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jit(function)(*arguments))


def assert_same_fit(found, result, rtol=1e-6):
    assert np.array_equal(STATUS[found.status], result.status)
    assert np.array_equal(found.success, result.success)
    assert_allclose(found.objective, result.objective, rtol=1e-8)
    assert found.params.keys() == result.params.keys()
    for name, values in result.params.items():
        assert_allclose(found.params[name], values, rtol=rtol, atol=1e-7, err_msg=name)


@slow
@pytest.mark.parametrize("model", ["bbs", "gbs2"])
def test_a_batch_gets_the_fits_of_fit_though_the_fast_path_declines_some(model, jit):
    x = LAW.sample((3, 301, 20), seed=0)
    x[0, 1, 3], x[0, 2], x[0, 3, 0] = np.nan, 1.0, -1.0
    x[1, ::2] **= 12  # too wide for a fast path
    x[2, ::7] = np.round(x[2, ::7]) + 1
    assert_same_fit(jitted(partial(bj.estimate, model=model), x, jit=jit), bj.fit(x, model), rtol=1e-5)


@slow
def test_censored_samples_with_counts(jit):
    x = LAW.sample((70, 24), seed=1)
    weights = np.random.default_rng(0).integers(0, 3, x.shape)
    x[weights == 0] = np.nan
    censored = x > 1.4
    x = np.minimum(x, 1.4)
    found = jitted(lambda x, w, c: bj.estimate(x, "bs", weights=w, censored=c), x, weights, censored, jit=jit)
    assert_same_fit(found, bj.fit(x, "bs", weights=weights, censored=censored))


@slow
def test_intervals_and_late_entry(jit):
    x = bj.Weibull(2, 10).sample((40, 30), seed=2) + 1
    data = bj.Lifetimes(np.floor(x), np.where(x > 14, np.inf, np.floor(x) + 1), entry=np.arange(30) % 2)
    assert_same_fit(jitted(partial(bj.estimate, model="weibull"), data, jit=jit), bj.fit(data, "weibull"))


@slow
def test_traced_covariates_in_any_formula_and_a_lot_without_failures():
    rng = np.random.default_rng(3)
    lot = np.array(list("ABC") * 12)
    stress = rng.uniform(1, 3, (6, 36))
    x = np.exp(rng.normal(size=stress.shape) / 2) / stress
    censored = np.zeros(x.shape, bool)
    censored[1, lot == "C"] = True
    censored[2, lot != "B"] = True
    censored[3, ::5] = True
    options = {"model": "lognormal", "formula": "lot + log(s) + offset(I(s / 10))"}

    def estimate(x, censored, stress):
        return bj.estimate(x, censored=censored, covariates={"s": stress, "lot": lot}, **options)

    result = bj.fit(x[:5], censored=censored[:5], covariates={"s": stress[:5], "lot": lot}, **options)
    stress[5, 0] = -1
    found = jitted(estimate, x, censored, stress)
    assert result.status.tolist() == ["ok", "limit", "limit", "ok", "ok"]
    assert_same_fit(jax.tree.map(lambda values: values[:5], found), result, rtol=1e-4)
    assert found.status[5] == 2


@slow
def test_vmap_adds_rows_and_takes_options_too(x):
    weights = np.arange(48) % 3
    samples = np.stack([x, x**1.1])

    def profile(samples, shape):
        return bj.estimate(samples, MyWeibull, fixed={"shape": shape}, weights=weights)

    found = jitted(jax.vmap(profile, (None, 0)), samples, np.array([2.0, 3.0, -1.0]))
    for row, shape in enumerate([2.0, 3.0]):
        expected = bj.fit(samples, MyWeibull, fixed={"shape": shape}, weights=weights)
        assert_same_fit(jax.tree.map(lambda values, row=row: values[row], found), expected)
    assert found.status[2].tolist() == [2, 2]


@slow
def test_a_traced_strength_does_not_take_the_defaults_tables():
    x = LAW.sample((40, 20), seed=4)
    found = jitted(jax.vmap(lambda strength: bj.estimate(x, strength=strength)), np.array([0.5, -1.0]))
    assert_same_fit(jax.tree.map(lambda values: values[0], found), bj.fit(x, strength=0.5))
    assert (found.status[1] == 2).all()


@slow
def test_under_vmap_the_samples_are_one_batch_that_takes_the_fast_path():
    with jax.enable_x64(True):
        trace = str(jax.make_jaxpr(jax.vmap(bj.estimate))(LAW.sample((64, 20))))
    assert "name=fast_path" in trace


@slow
def test_a_whole_bootstrap_lowers_for_cuda_in_its_own_layout_and_never_visits_the_host(x):
    def likelihood_ratios(x, key):
        null = bj.estimate(x, "bs")
        resamples = bj.BS(**null.params).sample((999, len(x)), key)
        return bj.estimate(resamples).loglik - bj.estimate(resamples, "bs").loglik

    with jax.enable_x64(True):
        traced = jax.jit(likelihood_ratios).trace(x, jax.random.key(0))
        for_cuda, for_cpu = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cuda", "cpu"))
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)|custom_call @\w*(callback|lapack|python)", for_cuda)
    assert for_cuda.count("stablehlo.while") < for_cpu.count("stablehlo.while") / 2


def test_ordinary_values_need_no_x64(x):
    found = bj.estimate(x)
    assert found.params == bj.fit(x).params
    assert (type(found.objective), found.status, found.success) == (np.float64, 0, True)
    assert_same_fit(bj.estimate([x, x[::-1] * 2]), bj.fit([x, x * 2]))


def test_an_empty_batch_has_empty_estimates():
    assert jitted(bj.estimate, np.ones((0, 5))).params["alpha"].shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: bj.fit(x), r"use bbsjax\.estimate"),
        (lambda x: bj.estimate(x[:0]), "empty"),
        (lambda x: bj.estimate(x, censored=x > 9, penalty="jeffreys"), "not valid for censored data"),
        (lambda x: bj.estimate(x, covariates={"z": x}, formula="poly(z, 2)"), "poly.* traced"),
        (lambda x: bj.estimate(x, covariates={"z": x}, formula="C(z)"), "C.* traced"),
        (lambda x: bj.estimate(x, covariates={"z": x[:5]}), "has 5 values, but a sample has 48"),
        (lambda x: bj.estimate(x, covariates={"z": x}, formula="y"), "no column 'y'"),
        (lambda x: bj.estimate(jnp.stack([x] * 2), covariates={"z": jnp.stack([x] * 3)}), "do not match"),
        (
            lambda x: bj.estimate(x, weights=x, covariates=pd.DataFrame({"z": range(48)}), formula="center(z)"),
            "learn from the weights",
        ),
    ],
)
def test_misuse_is_named(x, call, message):
    with pytest.raises(ValueError, match=message):
        jitted(call, x)


def test_float32_and_a_sample_that_cannot_be_fitted_are_named(x):
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(bj.estimate)(x)
    with pytest.raises(ValueError, match="two distinct values"):
        bj.estimate([1, 2])
