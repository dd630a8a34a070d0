"""Edges, broadcasting, sampling and JAX's transformations, for every law."""

import pickle

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import bbsjax as bj
from bbsjax.models.bbs import LaplaceBS
from bbsjax.models.bs import HalfEscaped
from bbsjax.models.gbs2 import HugeAlphaGBS2, LogNormal
from tests.reference import precise

MODELS = [bj.BS(0.5, 2.0), bj.BBS(0.5, 2.0, -1.0), bj.GBS2(3.0, 2.0, 1.5)]
OF_X = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard"]


@pytest.mark.parametrize("law", [*MODELS, LaplaceBS(0.5, 2.0), LogNormal(0.5, 2.0)], ids=repr)
def test_edges_of_the_support(law):
    x, inf, nan = [-np.inf, -1.0, 0.0, np.inf, np.nan], np.inf, np.nan
    assert_array_equal(law.pdf(x), [0, 0, 0, 0, nan])
    assert_array_equal(law.logpdf(x), [-inf, -inf, -inf, -inf, nan])
    assert_array_equal(law.cdf(x), [0, 0, 0, 1, nan])
    assert_array_equal(law.logsf(x), [0, 0, 0, -inf, nan])
    assert_array_equal(law.hazard([-1.0, 0.0, nan]), [0, 0, nan])
    assert_array_equal(law.ppf([0, 0.5, 1, 2, nan]), [0, 2, inf, nan, nan])
    assert_array_equal(law.isf([0, 0.5, 1, -1, nan]), [inf, 2, 0, nan, nan])
    assert not np.isnan([getattr(law, name)([1e-307, 1e308]) for name in OF_X]).any()


def test_hazard_at_infinity_is_its_limit():
    assert bj.BBS(0.5, 2, 1).hazard(np.inf) == pytest.approx(bj.BBS(0.5, 2, 1).hazard(1e30), rel=1e-12)
    assert_array_equal(bj.GBS2(0.5, 2, [0.3, 0.5, 2]).hazard(np.inf), [0, 1, np.inf])


@given(st.floats(-4, 1.69), st.floats(-30, 30), st.floats(-4, 100), st.floats(-5, 5), st.booleans())
def test_ppf_inverts_cdf(log_alpha, log_beta, gamma, t, bbs):
    alpha, beta, nu = 10**log_alpha, 10**log_beta, 0.5 if bbs else 0.2 + abs(gamma) / 10
    law = bj.BBS(alpha, beta, gamma) if bbs else bj.GBS2(alpha, beta, nu)
    x = beta * np.exp(np.arcsinh(alpha * t / (2 + 2 * max(gamma, 0) * bbs)) / nu)
    assert (law.ppf(law.cdf(x)) if t < 0 else law.isf(law.sf(x))) == pytest.approx(x, rel=1e-9)
    assert law.ppf(law.cdf(x)) == pytest.approx(x, rel=1e-6)


@pytest.mark.parametrize("law", [*MODELS, *(bj.BBS(0.5, 1, gamma) for gamma in (-40, 4.9, 40, 100))], ids=repr)
def test_draws_follow_the_cdf(law):
    draws = law.sample((400, 50), seed=1)
    assert draws.shape == (400, 50)
    assert np.all((draws > 0) & (draws < np.inf))
    assert stats.kstest(draws.ravel(), law.cdf).pvalue > 1e-3


def test_seeds():
    law = MODELS[1]
    draws = law.sample((400, 50), seed=7)
    assert_array_equal(law.sample((400, 50), seed=jax.random.key(7)), draws)
    assert_array_equal(law.sample((400, 50), seed=jax.random.PRNGKey(7)), draws)
    assert_allclose(law.sample((3, 50), seed=np.int64(7)), draws[:3], rtol=1e-14)
    assert not np.isin(law.sample((400, 50), seed=7 + 2**32), draws).any()
    for seed in (None, 1.5, -1, "a", True):
        with pytest.raises(ValueError, match="seed must be"):
            law.sample(3, seed=seed)


@pytest.mark.slow
def test_broadcasting():
    alpha, gamma, x = np.array([[0.3], [2.0]]), np.array([-2.0, 0.0, 5.0]), np.array([[[0.2]], [[0.7]]])
    law = bj.BBS(alpha, 1.5, gamma)
    one = bj.BBS(2.0, 1.5, -2.0)
    for name in [*OF_X, "ppf", "isf", "moment"]:
        values = getattr(law, name)(x)
        assert values.shape == (2, 2, 3)
        assert values[1, 1, 0] == pytest.approx(getattr(one, name)(0.7), rel=1e-13)
    assert_allclose(law.fisher_information()[1, 0], one.fisher_information(), atol=1e-13)
    assert law.modes().shape == (2, 3, 2)
    assert np.isnan(law.modes()[0, 1, 1])
    assert law.var().shape == law.sample().shape == (2, 3)
    assert law.sample((5, 2, 3)).shape == (5, 2, 3)
    assert one.pdf(np.empty((0, 4))).shape == (0, 4)
    with pytest.raises(ValueError, match="do not broadcast"):
        law.sample((3, 2))


@pytest.mark.parametrize("x64", [False, True])
def test_ordinary_values_give_float64_numpy_values(x64):
    with jax.enable_x64(x64):
        value = bj.BS(np.float32(0.5), 2).cdf(jnp.float32(3))
        inside_a_trace = []
        jax.jit(lambda y: inside_a_trace.append(bj.BS(0.5, 2).cdf(3)) or y)(1.0)
    assert type(value) is np.float64
    assert [value] == inside_a_trace == [pytest.approx(stats.fatiguelife.cdf(3, 0.5, scale=2), rel=1e-14)]


@pytest.mark.slow
@pytest.mark.parametrize("law", MODELS, ids=repr)
@pytest.mark.parametrize("x64", [False, True])
def test_every_method_under_jit_and_vmap_follows_the_callers_precision(law, x64):
    def everything(law, x):
        elementwise = [getattr(law, name)(x) for name in [*OF_X, "ppf", "isf", "moment"]]
        return [*elementwise, law.mean(), law.var(), law.modes()[0], law.fisher_information()[1, 1]]

    with jax.enable_x64(x64):
        traced = jax.jit(jax.vmap(everything, (None, 0)))(law, jnp.array([0.3, 0.9]))
        draws = jax.jit(lambda law, key: law.sample(5, key))(law, jax.random.key(0))
    assert {str(v.dtype) for v in [*traced, draws]} == {"float64" if x64 else "float32"}
    assert_allclose(np.array(traced)[:, 1], everything(law, 0.9), rtol=1e-12 if x64 else 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [-40.0, -1.0, 0.0, 3.0, 40.0])
def test_gradients_against_mpmath(gamma):
    law, p = bj.BBS(0.5, 1.0, gamma), 0.2
    x = float(law.isf(p))

    def ours(law):
        return jnp.stack([law.logpdf(x), law.logcdf(x), law.logsf(x), law.isf(p)])

    with jax.enable_x64(True):
        jacobian = np.array(jax.tree.leaves(jax.jit(jax.jacrev(ours))(law)))
    for row, order in zip(jacobian, np.eye(3, dtype=int).tolist(), strict=True):
        functions = (
            lambda *v: mp.log(precise.pdf(x, *v)),
            *(lambda *v, i=i: precise.log_tails(x, *v)[i] for i in (0, 1)),
        )
        expected = [float(mp.diff(f, (0.5, 1, gamma), order)) for f in functions]
        assert_allclose(row, [*expected, expected[2] * p / law.pdf(x)], rtol=1e-9)


@pytest.mark.slow
def test_gradients_of_summaries_and_at_awkward_points():
    def summaries(gamma):
        law = bj.BBS(0.5, 1.0, gamma)
        return jnp.array([law.mean(), law.var(), *law.modes(), law.sample(2, 0)[0]])

    law = bj.BBS(0.5, 1.0, -1.0)
    with jax.enable_x64(True):
        assert_allclose(
            jax.jit(jax.jacrev(summaries))(-1.0), (summaries(-0.99999) - summaries(-1.00001)) / 2e-5, rtol=1e-7
        )
        assert jax.grad(law.cdf)(1.0) == pytest.approx(law.pdf(1.0))
        assert jax.grad(law.ppf)(0.5) == pytest.approx(1 / law.pdf(1.0))
        outside = jax.grad(lambda law: law.cdf(jnp.array([-1.0, 0.0, jnp.inf])).sum())(law)
        assert jax.tree.leaves(outside) == [0, 0, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bj.BBS(0, 1, 0), "alpha must be positive"),
        (lambda: bj.BS(1, [1, -2]), "beta must be positive and finite, not -2"),
        (lambda: bj.GBS2(1, 1, -1), "nu must be positive"),
        (lambda: bj.BBS(1, 1, np.inf), "gamma must be finite"),
        (lambda: bj.BS("1", 1), "alpha must be real numbers"),
        (lambda: bj.BS([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: bj.BS(1, 1).pdf(1j), "x must be real numbers"),
        (lambda: bj.BS(1, 1).sample(-1), "shape must be whole numbers"),
    ],
)
def test_wrong_values_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_wrong_parameters_give_nan_under_jit():
    def values(alpha):
        law = bj.BBS(alpha, 1.0, 0.0)
        return jnp.array([law.pdf(1.0), law.cdf(0.0), law.ppf(0.3), law.mean(), law.sample()])

    assert np.isnan(jax.jit(values)(-1.0)).all()
    assert np.isnan(bj.BBS(np.nan, 1, 0).cdf(1.0))


def test_laws_are_plain_values():
    law = bj.BBS(alpha=0.5, beta=1, gamma=-1)
    assert repr(law) == "BBS(alpha=0.5, beta=1.0, gamma=-1.0)"
    assert pickle.loads(pickle.dumps(law)) == law != bj.BBS(0.5, 1, 1)


def test_modified_moments(x):
    mean, harmonic = x.mean(), stats.hmean(x)
    expected = [np.sqrt(2 * (np.sqrt(mean / harmonic) - 1)), np.sqrt(mean * harmonic)]
    assert_allclose(list(bj.BBS.from_moments(x).params.values()), [*expected, 0], rtol=1e-13)
    assert_allclose(list(bj.GBS2.from_moments(*np.unique(x, return_counts=True)).params.values()), [*expected, 0.5])
    assert_allclose(bj.BS.from_moments([x, 2 * x]).beta, [expected[1], 2 * expected[1]])
    with pytest.raises(ValueError, match="positive and finite"):
        bj.BS.from_moments([1.0, -2.0, 3.0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "near"),
    [
        (LaplaceBS(0.5, 2.0), bj.BBS(0.5e5, 2.0, 1e5)),
        (LogNormal(0.7, 2.0), bj.GBS2(1.4e-6, 2.0, 1e-6)),
        (HugeAlphaGBS2(60.0, 2.0, 70.0), bj.GBS2(np.exp(60.0), 2.0, 70.0)),
        (HalfEscaped(3.0, -1.0, 1.0), bj.BBS(1e6, 3e-12, -1.0)),
        (HalfEscaped(3.0, -1.0, -1.0), bj.BBS(1e6, 3e12, -1.0)),
    ],
    ids=str,
)
def test_limiting_laws_are_the_limits(limit, near):
    side = limit.params.get("side", 0)
    p = np.array([0.55, 0.7, 0.99]) if side > 0 else np.array([0.01, 0.3, 0.45])
    x = near.ppf(p)
    assert_allclose(limit.ppf(p), x, rtol=1e-8)
    for name in OF_X:
        assert_allclose(getattr(limit, name)(x), getattr(near, name)(x), rtol=1e-7)
    assert limit.moment(side or 1) == pytest.approx(near.moment(side or 1), rel=1e-7)
    assert_allclose(limit.modes()[0], near.modes()[0], rtol=1e-6, atol=1e-9)
    assert integrate.quad(limit.pdf, x[0], x[1], points=[x[:2].mean()])[0] == pytest.approx(p[1] - p[0], rel=1e-6)
