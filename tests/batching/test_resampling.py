"""Resamples are observed as the data were. Their shares are compared with SciPy's, to four standard errors."""

from math import inf

import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.batching.resampling import resamples
from bbsjax.data.parsing import as_batch
from bbsjax.numerics.keys import Purpose, row_streams
from tests.reference.lifetimes import inspected, inspected_apart

LAW, SCIPYS = bj.BS(0.5, 1.0), stats.fatiguelife(0.5)
LIVES = SCIPYS.rvs(100, random_state=0)


def resampled(data, count=200):
    """The rows of all the resamples together: lower, upper, entry and weight."""
    batch, rows = as_batch(data), []
    for slab in resamples(LAW, batch, np.ravel(batch.sizes()), count, row_streams(0, batch.shape), Purpose.INTERVALS):
        assert (slab.batch.sizes() == batch.sizes()).all()
        for sample in map(slab.batch.sample_at, range(slab.batch.count)):
            rows.append([*sample.bounds, sample.part("entry"), sample.weights])
    return np.hstack(rows)


def assert_share(flags, weights, p):
    assert np.average(flags, weights=weights) == pytest.approx(p, abs=4 * (p * (1 - p) / weights.sum()) ** 0.5)


def test_the_inspections_are_the_same():
    edges = np.array([0, 0.5, 0.7, 1.2, 1.5, inf])
    lower, upper, _, weights = resampled(bj.Lifetimes(*inspected(LIVES, edges[1:-1])))
    assert np.array_equal(np.searchsorted(edges, lower - 1e-12) + 1, np.searchsorted(edges, upper - 1e-12))
    np.testing.assert_allclose(np.unique(np.r_[lower, upper].round(12)), edges)
    for edge in edges[1:-1]:
        assert_share(upper < edge + 1e-12, weights, SCIPYS.cdf(edge))


def test_the_step_of_rounding_goes_on_beyond_the_data():
    data = bj.Lifetimes.rounded(np.rint(LIVES / 0.2) * 0.2, 0.2)
    lower, upper, _, weights = resampled(data)
    np.testing.assert_allclose(upper % 0.2, 0.1)
    np.testing.assert_allclose(lower, np.maximum(upper - 0.2, 0), atol=1e-12)
    assert upper.max() > data.upper.max() + 0.5
    assert_share(upper < 1.11, weights, SCIPYS.cdf(1.1))


def test_the_detection_limit_is_the_same():
    lower, upper, _, weights = resampled(bj.Lifetimes(np.where(LIVES < 0.7, 0, LIVES), np.maximum(LIVES, 0.7)))
    assert (set(upper[lower == 0]), upper.min()) == ({0.7}, 0.7)
    assert np.array_equal(lower[lower > 0], upper[lower > 0])
    assert_share(lower == 0, weights, SCIPYS.cdf(0.7))


def test_several_limits_keep_their_shares():
    lives, limits = SCIPYS.ppf((np.arange(100) + 0.5) / 100), np.resize([0.6, 1.0], 100)
    lower, upper, _, weights = resampled(bj.Lifetimes(np.where(lives < limits, 0, lives), np.maximum(lives, limits)))
    assert set(upper[lower == 0]) == {0.6, 1.0}
    for limit in (0.6, 1.0):
        assert_share((lower == 0) & (upper == limit), weights, SCIPYS.cdf(limit) / 2)


def test_a_unit_seen_once_keeps_its_time():
    times = np.linspace(0.4, 2, 100)
    lower, upper, _, weights = resampled(
        bj.Lifetimes(*np.where(times > LIVES, [0 * times, times], [times, times + inf]))
    )
    assert ((lower == 0) != (upper == inf)).all()
    assert np.array_equal(np.sort(np.where(lower == 0, upper, lower)), np.repeat(times, 200))
    assert_share(lower == 0, weights, SCIPYS.cdf(times).mean())


def test_a_unit_with_its_own_inspections_keeps_their_period():
    lower, upper, _, weights = resampled(bj.Lifetimes(*inspected_apart(np.random.default_rng(0), LIVES + 0.3, 0.25)))
    np.testing.assert_allclose((upper - lower)[lower > 0], 0.25)
    assert np.average((lower + upper) / 2, weights=weights) == pytest.approx(SCIPYS.mean(), abs=0.02)


def test_a_late_unit_keeps_its_entry_and_its_follow_up():
    ages = np.resize([0, 0.8, 1.5], 100)
    lives = SCIPYS.isf(SCIPYS.sf(ages) * SCIPYS.sf(LIVES))
    data = bj.Lifetimes(np.minimum(lives, ages + 0.9), np.where(lives > ages + 0.9, inf, lives), ages)
    lower, upper, entry, weights = resampled(data)
    assert (lower > entry).all()
    np.testing.assert_allclose((lower - entry)[upper == inf], 0.9)
    for age in (0, 0.8, 1.5):
        own = entry == age
        assert weights[own].sum() == 200 * np.sum(ages == age)
        assert_share(upper[own] == inf, weights[own], SCIPYS.sf(age + 0.9) / SCIPYS.sf(age))


@pytest.mark.parametrize("survivors", [2_000, 10**9])
def test_field_data_cost_by_their_failures(survivors):
    """Two lots, of which about 10 and 30 are to fail. The larger fleet is far beyond the limit on a sample's size."""
    ages = SCIPYS.ppf(np.array([10, 30]) / survivors)
    failures = ages[0] * np.array([0.9, 0.95])
    data = bj.Lifetimes([*failures, *ages], [*failures, inf, inf], weights=[1, 1, survivors, survivors])
    lower, upper, _, weights = resampled(data)
    assert len(lower) < 200 * 50
    assert (set(lower[upper == inf]), upper[upper < inf].max() <= ages[1]) == (set(ages), True)
    assert_share(upper < inf, weights, 20 / survivors)
    assert_share(upper < SCIPYS.ppf(5 / survivors), weights, 5 / survivors)
    for age, expected in zip(ages, (10, 30), strict=True):  # a binomial count, with a variance near its mean
        assert np.var(weights[lower == age]) == pytest.approx(expected, rel=0.4)
