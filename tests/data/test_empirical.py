"""The data's own CDF, against the product-limit formula and against Turnbull's self-consistency algorithm."""

from math import inf

import numpy as np
import pytest

import bbsjax as bj
from bbsjax.data.empirical import Empirical
from bbsjax.data.parsing import as_batch
from tests.reference.lifetimes import inspected_apart


def estimate(*columns, **options):
    return Empirical.of(as_batch(bj.Lifetimes(*columns, **options)).sample_at(0))


def test_late_entry_has_the_product_limit():
    rng = np.random.default_rng(0)
    entry = np.r_[[2] * 15, rng.integers(2, 9, 45)]
    times, failed, counts = entry + rng.integers(1, 12, 60), rng.random(60) < 0.6, rng.integers(1, 4, 60)
    found = estimate(times, np.where(failed, times, inf), entry, counts)
    ages = np.unique(times[failed])
    hazards = [counts[failed & (times == t)].sum() / counts[(entry < t) & (t <= times)].sum() for t in ages]
    assert (found.name, found.start, found.note, found.times.tolist()) == ("Kaplan-Meier", 2, "", ages.tolist())
    np.testing.assert_allclose(found.cdf, 1 - np.cumprod(1 - np.array(hazards)))


def test_an_empty_risk_set_is_pointed_out():
    found = estimate([2, 6, 7, 8], [2, 6, 7, 8], [1, 5, 5, 5])
    assert (found.start, *found.cdf) == pytest.approx((5, 1 / 3, 2 / 3, 1))
    assert "from 5 to 8, and leaves out 1 of the 4 failures" in found.note


def test_shared_inspections_have_the_life_table():
    found = estimate([0, 2, 2, 5, 5], [2, inf, 5, 9, inf], weights=[10, 30, 15, 5, 40])
    assert (found.name, found.lower.tolist(), found.times.tolist()) == ("Turnbull", [0, 2, 5], [2, 5, 9])
    assert found.cdf == pytest.approx([0.1, 1 - 0.9 * 45 / 60, 1])
    assert found.quantile(0.2) == (2, 5)


def test_an_interval_shares_the_mass_of_exact_failures_at_its_upper_end():
    """The eight tell nothing of 4 against 7, so those keep their ratio of 2 to 6."""
    found = estimate([4, 7, 9, 2], [4, 7, 9, 7], weights=[2, 6, 1, 8])
    assert found.times.tolist() == [4, 7, 9]
    assert found.cdf == pytest.approx([4 / 17, 16 / 17, 1])


def test_an_interval_has_no_share_at_its_lower_end_and_a_nondetect_none_at_its_limit():
    assert estimate([4, 7, 4], [4, 7, 7], weights=[2, 6, 8]).cdf == pytest.approx([2 / 16, 1])
    assert estimate([4, 7, 0], [4, 7, 7], weights=[2, 6, 8]).cdf == pytest.approx([10 / 16, 1])


@pytest.mark.parametrize("seed", range(5))
def test_bounds_that_are_tied_with_exact_failures_have_turnbulls_maximum(seed):
    rng = np.random.default_rng(seed)
    lives = rng.integers(3, 10, 60)
    exact = rng.random(60) < 0.4
    lower = np.where(exact, lives, lives - rng.integers(1, 3, 60))
    upper = np.where(exact, lives, lives + rng.integers(0, 3, 60))
    entry = rng.integers(0, lower) * (rng.random(60) < 0.3)

    ages = np.arange(1, 12)
    within = ((lower - exact)[:, None] < ages[None]) & (ages[None] <= upper[:, None])
    seen = ages[None] > entry[:, None]
    mass = np.ones(len(ages)) / len(ages)
    for _ in range(5000):
        mass *= 1 / (within @ mass) @ within + 1 / (seen @ mass) @ ~seen
        mass /= mass.sum()

    found = estimate(lower, upper, entry)
    ours = np.bincount(found.times.astype(int) - 1, found.steps, len(ages))
    gain = np.log((within @ ours) / (seen @ ours)).sum() - np.log((within @ mass) / (seen @ mass)).sum()
    assert -1e-6 < gain < 1e-3


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_intervals_have_turnbulls_maximum(seed, late):
    rng = np.random.default_rng(seed)
    lives = rng.gamma(4, size=40)
    lower, upper = np.where(rng.random(40) < 0.2, lives, inspected_apart(rng, lives, rng.uniform(0.5, 3, 40)))
    upper = np.where((rng.random(40) < 0.2) & (lower > 0), inf, upper)
    entry = late * lower * rng.random(40) * (rng.random(40) < 0.5)

    bounds = np.unique(np.r_[lower, upper[upper < inf], entry])
    atoms = np.sort(np.r_[lives[lower == upper], (bounds[1:] + bounds[:-1]) / 2, 99])
    within, seen = (lower[:, None] <= atoms) & (atoms <= upper[:, None]), atoms > entry[:, None]
    mass = np.ones(len(atoms)) / len(atoms)
    for _ in range(5000):
        mass *= 1 / (within @ mass) @ within + 1 / (seen @ mass) @ ~seen
        mass /= mass.sum()

    found, ours = estimate(lower, upper, entry), 0 * mass
    ours[np.searchsorted(atoms, found.lower, "left") + ((found.lower < found.times) & np.isin(found.lower, atoms))] = (
        found.steps
    )
    ours[-1] += 1 - found.cdf[-1]
    gain = np.log((within @ ours) / (seen @ ours)).sum() - np.log((within @ mass) / (seen @ mass)).sum()
    assert -1e-6 < gain < 1e-3
    assert not found.note
