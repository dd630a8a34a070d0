"""Separation, against linear programs that state its definition."""

import numpy as np
from scipy.optimize import linprog

from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.data.separation import separations


def _can_rise(target, terms, ways):
    """Whether target @ d is positive for some direction d in which no row's likelihood falls."""
    sided = ways[:, None] * terms
    best = linprog(-target, -sided, np.zeros(len(ways)), terms * (ways == 0)[:, None], np.zeros(len(ways)), (-1, 1))
    return -best.fun > 1e-7


def _side(target, terms, ways):
    rises, falls = _can_rise(target, terms, ways), _can_rise(-target, terms, ways)
    return {(False, False): 0, (True, False): 1, (False, True): -1, (True, True): np.nan}[rises, falls]


def _found(terms, ways, weights=None):
    x = np.ones((1, len(ways)))
    parts = {"censored": ways[None] == 1, "lower": np.where(ways == -1, 0, x), "weights": weights}
    data = Observations(x, covariates=tuple(terms.T[:, None]), **parts)
    return separations(Batch((), [Group(np.zeros(1, int), data)]), np.ones(terms.shape[1], bool), True).get(0)


def test_random_designs_in_any_units_agree_with_linear_programs():
    rng, seen = np.random.default_rng(1), set()
    for _ in range(60):
        terms = np.c_[np.ones(9), rng.integers(-1, 2, (9, 3))]
        ways = rng.choice([0, 1, -1], 9, p=rng.dirichlet([1, 2, 1]))
        if np.linalg.matrix_rank(terms) < 4:
            continue
        targets = np.r_[np.eye(4), terms]
        expected = np.array([_side(target, terms, ways) for target in targets])
        units = 10.0 ** rng.integers(-6, 7, (1, 4))
        separation = _found(terms * units, ways)
        np.testing.assert_array_equal(separation.sides(targets * units) if separation else np.zeros(13), expected)
        seen |= {str(float(side)) for side in expected} | {separation is None}
        if separation:
            kept = terms[expected[4:] == 0][:, ~separation.redundant]
            assert kept.shape[1] == (np.linalg.matrix_rank(kept) if kept.size else 0)
            assert kept.shape[1] == (np.linalg.matrix_rank(terms[expected[4:] == 0]) if len(kept) else 0)
    assert seen == {"0.0", "1.0", "-1.0", "nan", True, False}


def test_a_failure_of_count_0_bounds_nothing():
    terms, ways = np.array([[1.0, 0], [1, 0], [1, 1], [1, 1]]), np.array([0, 0, 1, 0])
    assert _found(terms, ways) is None
    np.testing.assert_array_equal(_found(terms, ways, np.array([[1.0, 1, 1, 0]])).limits, [np.nan, np.inf])
