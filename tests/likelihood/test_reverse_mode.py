"""``log_likelihood`` under ``jax.grad``, where a branch that is not taken can still bring in a NaN."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj
from tests.compiling import quick_jit
from tests.reference.users_models import MyWeibull

inf, nan = np.inf, np.nan
QUICK_LAW = bj.Weibull(1.5, 2.0)
LAWS = [
    bj.BBS(0.5, 2.0, -1.0),
    bj.BBS(0.5, 2.0, 3.0),
    bj.BS(0.5, 2.0),
    bj.GBS2(1.0, 2.0, 0.7),
    bj.Lognormal(0.5, 2.0),
    bj.BSMixture(0.4, 0.3, 1.0, 0.3, 3.0),
    MyWeibull(1.5, 2.0),
]
# Exact, on the kink, right- and left-censored, far into each tail, in a wide and a narrow interval, and of weight 0.
LOWER = np.array([1.0, 2.0, 3.0, 0.0, 60.0, 0.0, 1.0, 1.5, 1.9999999, 2.0, 0.0, nan, -1.0, 0.0])
UPPER = np.array([1.0, 2.0, inf, 1.0, inf, 0.03, 2.5, 1.5000001, 2.0000001, inf, 2.0, nan, -1.0, inf])
ENTRY = np.array([0.0, 0.5, 3.0, 0.0, 50.0, 0.0, 1.0, 0.0, 0.0, 2.0, 0.5, nan, 0.0, 0.0])
WEIGHTS = np.r_[np.arange(1.0, 12), 0, 0, 0]
BACKWARD = quick_jit(jax.grad(bj.log_likelihood, (0, 1)))
FORWARD = quick_jit(jax.jacfwd(bj.log_likelihood, (0, 1)))


@pytest.mark.parametrize("law", [QUICK_LAW, *(pytest.param(law, marks=pytest.mark.slow) for law in LAWS)], ids=repr)
def test_every_kind_of_row_has_the_finite_gradient_of_forward_mode(law):
    data = bj.Lifetimes(LOWER, UPPER, ENTRY, WEIGHTS)
    with jax.enable_x64(True):
        backward = BACKWARD(law, data)
        forward = FORWARD(law, data)
    for found, expected in zip(jax.tree.leaves(backward), jax.tree.leaves(forward), strict=True):
        assert np.isfinite(found).all()
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    counted = bj.Lifetimes(LOWER[:-3], UPPER[:-3], ENTRY[:-3], WEIGHTS[:-3])
    assert_allclose(jax.tree.leaves(backward[0]), bj.score(law, counted), rtol=1e-6)
