import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from bbsjax.numerics.dip import dips
from bbsjax.numerics.dip_law import dip_pvalues


def dip_by_definition(x):
    """For distinct values. For each mode, a linear programme finds the closest CDF that is convex, then concave.

    Its unknowns are the CDF at each value, the CDF just before the mode, where it may jump, and the distance.
    """
    n, unit, best = len(x), np.eye(len(x) + 2), np.inf
    for mode in range(n):
        rising, falling = np.vstack([unit[:mode], unit[n]]), unit[mode:n]
        slopes = [np.diff(g, axis=0) / np.diff(at)[:, None] for g, at in ((rising, x[: mode + 1]), (falling, x[mode:]))]
        shape = [-np.diff(slopes[0], axis=0), np.diff(slopes[1], axis=0), -np.diff([*rising, *falling], axis=0)]
        before = np.vstack([rising, falling[1:]])
        rows = np.vstack([before - unit[-1], -unit[:n] - unit[-1], *shape])
        limits = np.concatenate([np.arange(n) / n, -np.arange(1, n + 1) / n, np.zeros(len(rows) - 2 * n)])
        best = min(best, linprog(unit[-1], rows, limits, bounds=(0, 1)).fun)
    return best


@pytest.mark.parametrize("n", [4, 7, 16])
def test_the_dip_is_the_distance_to_the_closest_unimodal_law(n):
    rng = np.random.default_rng(n)
    groups = rng.normal(size=(6, n)) + 6 * rng.integers(0, 3, (6, n))
    lattice = [rng.choice(3 * n // 2, n, replace=False) for _ in range(12)]  # whose hulls have parallel sides
    x = np.sort(np.vstack([rng.random((6, n)), groups, lattice]))
    assert_allclose(dips(x), [dip_by_definition(row) for row in x], atol=1e-9)


def test_ties_are_spread_evenly_over_their_step():
    counts = np.random.default_rng(0).integers(2, 12, (40, 6))
    spread = [np.concatenate([v + (np.arange(k) + 0.5) / k for v, k in enumerate(row)]) for row in counts]
    expected, found = np.array([dips(row[None])[0] for row in spread]), dips(np.tile(np.arange(6.0), (40, 1)), counts)
    assert_allclose(found, expected, rtol=0.03)  # within that, the plain dip is given
    assert np.isclose(found, expected, rtol=1e-12).mean() > 0.9


def test_the_unit_and_the_direction_do_not_matter():
    x = np.sort(np.random.default_rng(0).normal(size=(50, 40)))
    for y in (x, x.round(1)):
        for other in (1e307 * y, 1e-300 * y, y + 1000, -y[:, ::-1]):
            assert_allclose(dips(other), dips(y), rtol=1e-8)


@pytest.mark.parametrize("n", [4, 11, 70, 300])
def test_the_table_gives_uniform_samples_uniform_pvalues(n):
    count = 2000
    pvalues = dip_pvalues(dips(np.sort(np.random.default_rng(0).random((count, n)))), np.full(count, n))
    for level in (0.01, 0.05, 0.3):
        assert np.mean(pvalues <= level) == pytest.approx(level, abs=3.5 * np.sqrt(level * (1 - level) / count))
