"""BBS under intervals and late entry, against a grid and the simplex method in NumPy and SciPy."""

import numpy as np
import pytest

import bbsjax as bj
from tests.reference.lifetimes import BoundedLikelihood, mixed_sample

pytestmark = pytest.mark.filterwarnings("ignore:.*over a quarter of the lives")  # many of the units enter late


def samples(count):
    """With both intervals and late entry, so that they share a program."""
    every = (mixed_sample(np.random.default_rng([0, index]), 30) for index in range(100))
    return [(a, b, entry) for a, b, entry in every if entry.any() and np.any((a < b) & (b < np.inf))][:count]


@pytest.mark.slow
def test_it_reaches_the_maximum_of_the_true_objective():
    count = 12
    fit = bj.fit([bj.Lifetimes(*sample) for sample in samples(count)])
    assert fit.success.sum() == count
    for place, sample in enumerate(samples(count)):
        reference = BoundedLikelihood(*sample)
        assert fit.objective[place] == pytest.approx(reference.at(*(v[place] for v in fit.params.values())), abs=1e-5)
        assert fit.objective[place] > reference.maximum() - 1e-5


@pytest.mark.parametrize("name", ["alpha", "beta", "gamma"])
def test_a_fixed_parameter_is_held_and_the_others_move_to_a_maximum(name):
    (sample,) = samples(1)
    data = bj.Lifetimes(*sample)
    value = 1.05 * bj.fit(data).params[name]
    fit, at = bj.fit(data, fixed={name: value}), BoundedLikelihood(*sample).at
    assert (fit.params[name], fit.objective) == pytest.approx((value, float(at(**fit.params))))
    for other in fit.params.keys() - {name}:
        assert at(**fit.params | {other: fit.params[other] * np.array([0.999, 1.001])}).max() < fit.objective


def test_the_unit_and_counts_change_nothing():
    (sample,) = samples(1)
    twice, counted = bj.fit(bj.Lifetimes(*np.tile(sample, 2))), bj.fit(bj.Lifetimes(*np.multiply(sample, 1e9), 2))
    assert [*counted.params.values()] == pytest.approx(np.multiply([*twice.params.values()], [1, 1e9, 1]), rel=1e-5)
