import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from bbsjax.numerics.arrays import column_cumsum, column_fold, column_log_sum
from bbsjax.numerics.normal_quantile import upper_quantile
from bbsjax.runtime.blocks import in_blocks
from bbsjax.solvers.bbs.complete.fast_path.ranking import UNBOUNDED, highest_gaps


@pytest.fixture(autouse=True)
def _in_float64():
    with jax.enable_x64(True):
        yield


def test_the_normal_quantile_is_scipys():
    p = np.r_[0, np.geomspace(1e-300, 0.5, 2000), np.linspace(0.01, 0.5, 500)]
    np.testing.assert_allclose(jax.jit(upper_quantile)(p), -special.ndtri(p), rtol=3e-15, atol=1e-16)
    assert jax.grad(upper_quantile)(0.5) == pytest.approx(-np.sqrt(2 * np.pi))


@pytest.mark.parametrize("n", [1, 19, 150])
def test_sums_down_the_columns(n):
    x = np.random.default_rng(n).uniform(0.5, 2, (n, 3))
    found = jax.jit(lambda x: (column_fold(jnp.add, x)[0], column_log_sum(x)[0], column_cumsum(x)))(x)
    for ours, theirs in zip(found, (x.sum(0), np.log(x).sum(0), x.cumsum(0)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-13)


def test_blocks_past_the_wanted_rows_are_skipped():
    x = np.arange(24.0).reshape(12, 2)
    found = in_blocks(lambda x, factor: factor * x.sum(1), (jnp.array(x), jnp.array(2.0)), 5, 3)
    assert found.tolist() == [*2 * x[:6].sum(1), *[0] * 6]


@pytest.mark.parametrize("n", [19, 64, 999])
def test_no_gap_is_above_the_bound_that_is_given_for_it_or_for_the_rest(n):
    rng = np.random.default_rng(0)
    bounds = (-0.5 + rng.normal(size=(n, 400)) * np.geomspace(1e-8, 10, 400)).astype(np.float32)
    bounds[3, ::7], bounds[5:, ::11] = UNBOUNDED, -UNBOUNDED
    top, gaps = map(np.asarray, jax.jit(highest_gaps, static_argnums=1)(bounds, 5))
    assert (np.diff(np.sort(gaps, axis=0), axis=0) > 0).all()
    assert (top >= np.take_along_axis(bounds, gaps, 0)).all()
    np.put_along_axis(rest := bounds.copy(), gaps[:-1], -np.inf, 0)
    assert (top[-1] >= rest.max(0)).all()
    assert np.median(top - np.sort(bounds, axis=0)[:-6:-1]) < 1e-6
