"""The test of fit for data that are not complete."""

from math import inf

import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from tests.reference.lifetimes import inspected

HELD = {"model": "bs", "fixed": {"alpha": 0.5, "beta": 7.0}, "n_resamples": 19}


@pytest.mark.parametrize("statistic", ["ad", *(pytest.param(name, marks=pytest.mark.slow) for name in ("ks", "cvm"))])
def test_the_distance_is_its_defining_integral(statistic, x):
    lower, upper = np.where(np.arange(48) % 2, x, inspected(x, np.array([4.1, 6, 9, 13])))
    entry, counts = lower * np.resize([0, 0.5, 0.7], 48), np.resize([1, 2], 48)
    law, p = stats.fatiguelife(0.5, scale=7), np.sin(np.pi / 2 * (np.arange(200_000) + 0.5) / 200_000) ** 2
    gap, dp = -p, np.pi * np.sqrt(p * (1 - p)) / len(p)
    for start, end, count in zip(*(1 - law.sf([lower, upper]) / law.sf(entry)), counts, strict=True):
        gap = gap + count / 72 * (np.interp(p, [start, end], [0, 1]) if start < end else p >= end)
    expected = {"ad": 72 * dp @ (gap**2 / p / (1 - p)), "cvm": 72 * dp @ gap**2, "ks": np.abs(gap).max()}
    test = bj.goodness_of_fit(bj.Lifetimes(lower, upper, entry, counts), statistic=statistic, **HELD)
    assert test.statistic == pytest.approx(expected[statistic], rel=5e-4)


@pytest.mark.slow
def test_it_sees_a_misfit_among_a_few_failures():
    """A weak 1% fail early, and nothing else does. The right model for the same share is not rejected."""
    shares = (np.arange(30) + 0.5) / 3000
    for lives, rejected in (
        (stats.expon.ppf(100 * shares), True),
        (stats.fatiguelife.ppf(shares, 1, scale=7250), False),
    ):
        data = bj.Lifetimes([*lives, 1000], [*lives, inf], weights=[1] * 30 + [2970])
        assert (bj.goodness_of_fit(data, n_resamples=39).pvalue <= 0.05) == rejected
