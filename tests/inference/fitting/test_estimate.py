import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
@pytest.mark.parametrize("model", ["bbs", "gbs2"])
def test_under_jit_and_vmap_it_is_the_same_fit(model):
    x = bj.BBS(0.5, 1, 0.5).sample((12, 20), seed=0)
    x[1, 3], x[2], x[3, 0] = np.nan, 1.0, -1.0
    with jax.enable_x64(True):
        pure = jax.jit(jax.vmap(lambda row: bj.estimate(row, model)))(x)
    result = bj.fit(x, model)
    assert np.array_equal(np.array(["ok", "limit", "invalid"])[np.asarray(pure.status)], result.status)
    assert np.array_equal(pure.success, result.success)
    assert_allclose(pure.objective, result.objective, rtol=1e-12)
    for name, values in result.params.items():
        assert_allclose(pure.params[name], values, rtol=1e-7)


@pytest.mark.slow
def test_options_may_be_traced(x):
    def profile(beta, strength, weights):
        return bj.estimate(x, fixed={"beta": beta}, strength=strength, weights=weights)

    weights = np.arange(48) % 3
    with jax.enable_x64(True):
        found = jax.vmap(profile, (0, None, None))(jnp.array([7.0, -1.0]), 0.5, weights)
    assert found.objective[0] == pytest.approx(bj.fit(x, fixed={"beta": 7}, strength=0.5, weights=weights).objective)
    assert found.status.tolist() == [0, 2]


def test_ordinary_values_need_no_x64(x):
    found = bj.estimate(x)
    assert found.params == bj.fit(x).params
    assert (type(found.objective), found.status, found.success) == (np.float64, 0, True)


def test_misuse_is_named(x):
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(bj.estimate)(x)
    with pytest.raises(ValueError, match="one sample"):
        bj.estimate([x, x])
    with pytest.raises(ValueError, match="two distinct values"):
        bj.estimate([1, 2])
    with pytest.raises(ValueError, match=r"use bbsjax\.estimate"):
        jax.jit(bj.fit)(x)
    with jax.enable_x64(True), pytest.raises(ValueError, match="cannot be differentiated"):
        jax.jacfwd(lambda x: bj.estimate(x).objective)(x)
