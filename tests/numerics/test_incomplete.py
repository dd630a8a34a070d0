"""The incomplete gamma and beta functions. ``bench.incomplete`` checks a finer grid."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bbsjax.numerics.incomplete_beta import beta_logit_quantile, student_quantile, student_tails
from bbsjax.numerics.incomplete_gamma import gamma_log_quantile, prentice_tails
from bench.incomplete import TOLERANCE, errors, of_beta, of_gamma
from tests.compiling import quick_jit
from tests.reference import incomplete

slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def test_gamma_and_two_derivatives_are_mpmaths():
    points = incomplete.gamma_points([0.01, 1, 7, 1e4], [1e-200])
    assert errors(of_gamma, incomplete.gamma_tails, points).max() < TOLERANCE


@slow
def test_beta_and_two_derivatives_are_mpmaths():
    points = incomplete.beta_points([0.01, 3, 1e4], [1e-200])
    assert errors(of_beta, incomplete.beta_tails, points).max() < TOLERANCE


@slow
@pytest.mark.parametrize(
    ("ours", "theirs", "point"),
    [(of_gamma, incomplete.gamma_tails, [0.7, 1.1]), (of_beta, incomplete.beta_tails, [2.0, 0.6, 0.8])],
)
def test_four_derivatives_along_a_line_and_reverse_mode(ours, theirs, point):
    direction = np.array([0.3, -0.5, 0.2][: len(point)])
    function = lambda t: ours(np.array(point) + t * direction)[1]  # noqa: E731
    assert quick_jit(jax.grad(function))(0.0) == pytest.approx(float(quick_jit(jax.jacfwd(function))(0.0)), rel=1e-12)
    for _ in range(4):
        function = jax.jacfwd(function)
    with mp.workdps(40):
        expected = mp.diff(lambda t: theirs(*(v + t * d for v, d in zip(point, direction, strict=True)))[1], 0, 4)
    assert quick_jit(function)(0.0) == pytest.approx(float(expected), rel=1e-8)


@slow
def test_prentices_tails_are_smooth_through_0_and_both_rules():
    q = np.array([-3, -0.1001, -0.0999, 0.02, 0.0999, 0.1001, 1, 8])[:, None]
    w = np.array([-9, -1, 0, 0.3, 5])[None]
    x = np.exp(q * w) / q**2
    lower, upper = special.gammainc(q**-2, x), special.gammaincc(q**-2, x)
    found = prentice_tails(q, w)
    assert_allclose(np.exp(found.lower), np.where(q > 0, lower, upper), rtol=1e-9)
    assert_allclose(np.exp(found.upper), np.where(q > 0, upper, lower), rtol=1e-9)
    cdf, slope = jax.jvp(lambda q: jnp.exp(prentice_tails(q, w).lower), (0 * w,), (1 + 0 * w,))
    assert_allclose(cdf, stats.norm.cdf(w), rtol=1e-11)
    assert_allclose(slope, stats.norm.pdf(w) * (w**2 + 2) / 6, rtol=1e-8)  # Edgeworth's first term


@slow
def test_students_tails_and_their_slope_in_the_middle_too():
    nu = np.array([0.05, 1, 6.4, 300, 1e9])[:, None]
    t = np.array([-30, -2, -0.0101, -0.002, 0, 1e-9, 0.0099, 0.5, 4])[None] + 0 * nu
    upper, slope = jax.jvp(lambda t: student_tails(nu, t).upper, (t,), (1 + 0 * t,))
    assert_allclose(upper, stats.t.logsf(t, nu), rtol=1e-9, atol=1e-15)
    assert_allclose(slope[:-1], -np.exp(stats.t.logpdf(t, nu) - stats.t.logsf(t, nu))[:-1], rtol=1e-8)


@slow
def test_the_quantiles_are_scipys():
    p = np.array([1e-15, 1e-4, 0.2, 0.5, 0.9, 1 - 1e-12])[None]
    shape = np.array([0.05, 0.4, 1, 6, 1e4])[:, None]
    assert_allclose(np.exp(jax.jit(gamma_log_quantile)(shape, p)), special.gammaincinv(shape, p), rtol=1e-9)
    assert_allclose(jax.jit(student_quantile)(shape[1:], p), stats.t.ppf(p, shape[1:]), rtol=1e-8, atol=1e-13)
    for other in (shape[::-1], shape):
        found = special.expit(jax.jit(beta_logit_quantile)(shape, other, p))
        assert_allclose(found, special.betaincinv(shape, other, p), rtol=1e-8, atol=1e-300)
