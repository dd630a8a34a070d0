import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bbsjax.numerics.rewriting.streamlining import streamlined
from bbsjax.numerics.vectorised import arcsinh, log


def run(function, *args):
    with jax.enable_x64(True):
        return jax.jit(streamlined(function, tuned=True))(*args)


@pytest.mark.parametrize("name", ["log", "log1p"])
def test_a_log_is_right_to_a_few_units_in_the_last_place(name):
    near = np.geomspace(1e-15, 0.99, 300)
    x = np.r_[np.geomspace(3e-308, 1e308, 600), 1 + near, 1 - near, -near * (name == "log1p") + (name == "log")]
    with mpmath.workdps(40):
        expected = [float(getattr(mpmath, name)(value)) for value in x]
    assert_allclose(run(getattr(jnp, name), x)[1:], expected[1:], rtol=7e-16)
    ends = np.array([0, -1e-3, np.inf, -np.inf, np.nan, 1]) - (name == "log1p")
    assert_array_equal(run(getattr(jnp, name), ends), [-np.inf, np.nan, np.inf, np.nan, np.nan, 0])


def test_only_the_logs_go_and_nearly_equal_steps_stay_apart():
    def function(x):
        return jax.nn.softplus(x), jnp.log(x * np.array(1.0)) - jnp.log(x * np.array(1 + 1e-12))

    x = np.linspace(0.5, 2, 7)
    soft, difference = run(function, x)
    assert_allclose(soft, np.logaddexp(0, x), rtol=1e-15)
    assert_allclose(difference, -1e-12, rtol=1e-3)
    with jax.enable_x64(True):
        assert "stablehlo.log" not in jax.jit(streamlined(function, tuned=True)).lower(x).as_text()


def test_a_sort_is_skipped_only_if_every_row_is_in_order():
    x = np.arange(12.0).reshape(3, 4)
    for rows in (x, x[:, [0, 1, 3, 2]], np.where(x == 5, np.nan, x)):
        assert_array_equal(run(jnp.sort, rows), np.sort(rows))


def test_the_log_and_arcsinh_for_kernels_have_numpys_values_and_slopes():
    x = np.r_[np.geomspace(1e-300, 1e300, 601), np.linspace(0.5, 2, 200)]
    with jax.enable_x64(True):
        for ours, theirs, slope, at in (
            (log, np.log, np.reciprocal, x),
            (arcsinh, np.arcsinh, lambda x: 1 / np.hypot(x, 1), np.r_[-x, 0, x]),
        ):
            found = jax.jit(lambda x, f=ours: jax.jvp(f, (x,), (x * 0 + 1,)))(at)
            np.testing.assert_allclose(found, [theirs(at), slope(at)], rtol=1e-15)
