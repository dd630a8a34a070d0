import mpmath
import numpy as np
import pytest

from bbsjax.runtime.precision import float64
from bbsjax.solvers.profile.tails import normal_tail
from tests.exactness import compare_censored
from tests.reference.censored import CENSORED_FITS, hard_censored_samples


def assert_exact(*arguments):
    for found in compare_censored(*arguments):
        assert np.isin(found.status, ["ok", "limit"]).all()
        assert found.shortfall.max() < 1e-6
        assert np.abs(found.misreport).max() < 1e-6
    return found


@pytest.mark.parametrize("name", ["default", "BS"])
def test_the_fast_path_reaches_the_exhaustive_searchs_maximum_with_counts(name):
    rng = np.random.default_rng(1)
    lives, limits = rng.lognormal(0, 0.5, (6, 20)), rng.lognormal(0.4, 0.5, (6, 20))
    found = assert_exact(np.minimum(lives, limits), lives > limits, CENSORED_FITS[name], rng.integers(0, 4, (6, 20)))
    assert found.fast.sum() >= 4


@pytest.mark.parametrize(
    "name",
    [name if name in ("default", "GBS2") else pytest.param(name, marks=pytest.mark.slow) for name in CENSORED_FITS],
)
def test_censored_fits_reach_the_exhaustive_searchs_maximum(name):
    rng, main = np.random.default_rng(list(CENSORED_FITS).index(name)), name in ("default", "unpenalised", "BS", "GBS2")
    for n in (5, 12, 40) if main else (12,):
        assert_exact(*hard_censored_samples(rng, 4 if main else 2, n), CENSORED_FITS[name])


@pytest.mark.parametrize(
    ("x", "failures", "fixed"),
    [
        ([1.0017, 1.0306, 1.0405, 1.0411, 1.1111, 1.1715, 1.1774, 2.2468], 7, {}),  # beta is infinite at large nu
        ([0.984, 0.9948, 0.995, 0.9952, 0.996, 1, *[1.0001] * 9], 6, {"alpha": 5.0, "nu": 0.7}),  # beta is far away
    ],
)
def test_gbs2_far_from_the_data(x, failures, fixed):
    assert_exact(np.array([x]), np.arange(len(x))[None] >= failures, {"model": "gbs2", "fixed": fixed})


def test_the_searchs_normal_tail_agrees_with_mpmath():
    z = np.array([-30, -3, 0, 2, 10, 24.9, 25.1, 100, 1e5])
    with float64():
        scaled, mean, variance = map(np.array, normal_tail(z))
    with mpmath.workdps(60):
        for i, v in enumerate(map(mpmath.mpf, z)):
            excess = mpmath.npdf(v) / mpmath.ncdf(-v) - v
            assert scaled[i] == pytest.approx(float(mpmath.log(mpmath.ncdf(-v)) + max(v, 0) ** 2 / 2), abs=1e-11)
            assert mean[i] == pytest.approx(float(excess), rel=1e-9)
            assert variance[i] == pytest.approx(float(1 - excess * (excess + v)), rel=1e-7)
