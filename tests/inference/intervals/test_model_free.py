import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.inference.fitting.options import batch_for
from bbsjax.inference.intervals.model_free import life_bounds, survival_bounds


def sample_of(x, **options):
    return batch_for(x, options).sample_at(0)


def test_without_censoring_the_bound_is_clopper_and_pearsons():
    x = np.repeat([1.0, 2, 3, 4], [1, 3, 2, 14])
    expected = [stats.binomtest(left, 20, alternative="greater").proportion_ci(0.9).low for left in (20, 19, 16, 14, 0)]
    assert survival_bounds(sample_of(x), np.array([0.5, 1.5, 2.5, 3.5, 5]), 0.9) == pytest.approx(expected)


def test_with_censoring_it_is_near_the_quantile_of_the_product_of_betas():
    x = np.arange(1.0, 21)
    rng = np.random.default_rng(0)
    product = np.prod([rng.beta(left, 1, 200_000) for left in (20, 18, 16, 14, 12, 11)], axis=0)
    assert survival_bounds(sample_of(x, censored=x % 2 == 0), np.array([9.5]), 0.95) == pytest.approx(
        np.quantile(product, 0.05), abs=0.003
    )


def test_a_lifes_bound_lies_between_the_order_statistics_whose_confidence_spans_the_level():
    x = np.arange(1.0, 61)
    rank = stats.binom.ppf(0.05, 60, 0.1)  # the last whose confidence is 95% or more
    too_early, bound = life_bounds(sample_of(x), np.array([0.01, 0.1]), 0.95)
    assert np.isnan(too_early)
    assert rank < bound < rank + 1


def test_units_that_all_entered_late_set_no_bound():
    x = np.arange(2.0, 12)
    assert survival_bounds(sample_of(bj.Lifetimes(x, x, entry=np.ones(10))), np.array([3.0]), 0.95) == 0
