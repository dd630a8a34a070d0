"""The profile solver against the exhaustive search. bench/exactness.py runs the same on far more samples."""

import numpy as np
import pytest

import bbsjax as bj
from tests.exactness import compare
from tests.reference.scenarios import FITS, hard_samples, hard_weights


def assert_exact(x, options, weights=None):
    for found in compare(x, options, weights):
        assert set(found.status) <= {"ok", "limit"}
        assert found.shortfall.max() < 1e-6
        assert np.abs(found.misreport).max() < 1e-6
        assert np.mean(found.shortfall > -1e-6) >= 0.75  # a search that misses maxima would prove nothing


@pytest.mark.slow
@pytest.mark.parametrize("n", [3, 7, 12])
@pytest.mark.parametrize("name", FITS)
def test_every_penalty_and_fixed_parameter(name, n):
    rng = np.random.default_rng([n, list(FITS).index(name)])
    assert_exact(hard_samples(rng, 8 if "Jeffreys" in name else 30, n), FITS[name])


@pytest.mark.slow
@pytest.mark.parametrize(("n", "count"), [(50, 150), (1000, 8)])
@pytest.mark.parametrize("name", ["default", "unpenalised", "GBS2"])
def test_larger_samples(name, n, count):
    assert_exact(hard_samples(np.random.default_rng(n), count, n), FITS[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "unpenalised", "Jeffreys", "alpha fixed", "GBS2"])
def test_real_weights(name):
    rng = np.random.default_rng(5)
    weights = rng.exponential(size=(24, 15)) * rng.choice([1 / 15, 1, 40], (24, 1))
    assert_exact(hard_samples(rng, 24, 15), FITS[name], weights)


@pytest.mark.parametrize("name", ["default", "unpenalised", "BS", "GBS2"])
def test_counts_from_0_to_huge(name):
    rng = np.random.default_rng(6)
    x = hard_samples(rng, 30, 15)
    assert_exact(x, FITS[name], hard_weights(rng, x))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "unpenalised", "gamma fixed low", "BS", "GBS2"])
def test_tight_and_wide_samples(x, name):
    assert_exact(np.array([1e6 + x / 10, 1e9 + x / 10, x**6, x**40]), FITS[name])


@pytest.mark.parametrize("name", ["default", "unpenalised", "GBS2"])
def test_two_tight_clusters(name):
    spreads = 10.0 ** -np.arange(1, 7)[:, None]
    assert_exact(np.array([1, 1, 1, 4, 4]) * (1 + spreads * np.array([0, 1, 3, 0, 2])), FITS[name])


def test_a_peak_between_two_falling_slopes():
    """Just past an observation, the profile can fall, rise to the maximum and fall again within one gap."""
    assert_exact(bj.BBS(0.5, 1, 1).sample((1024, 50), seed=0)[860:880], {})


@pytest.mark.parametrize(("n", "rows"), [(30, [68, 370, 1051]), (50, [99, 1056])])
def test_a_gbs2_peak_that_an_outlier_puts_far_from_the_lognormal_limit(n, rows):
    x = hard_samples(np.random.default_rng([0, n, 23]), 1100, n)[rows]
    assert all(set(found.status) == {"ok"} and found.shortfall.max() < 1e-6 for found in compare(x, FITS["GBS2"]))


@pytest.mark.parametrize("name", ["alpha fixed", "alpha fixed high, unpenalised"])
def test_a_fixed_alpha_that_drives_gamma_to_the_ends_of_the_fast_paths_table(name):
    gamma = np.r_[np.geomspace(3, 200, 40), -np.geomspace(30, 80, 8)][:, None]
    assert_exact(bj.BBS(FITS[name]["fixed"]["alpha"], 1, gamma).sample((48, 12), seed=0), FITS[name])


@pytest.mark.slow
def test_a_spike_at_the_end_of_a_gap_that_has_a_peak_of_its_own():
    x = np.array([[0.5665, 0.5916, 0.9953, 1.0357, 1.0708, 1.1193, 1.2385, 1.4519]])
    for found in compare(x, FITS["Jeffreys"], np.array([[1.0] * 7 + [1e4]])):
        assert found.shortfall[0] < 1e-6
