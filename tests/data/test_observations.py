"""Every field of ``Observations`` is filled in, rescaled, sorted, merged and grouped. A new one cannot be missed."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import jax
import numpy as np
import pytest

from bbsjax.data.observations import Observations, part_rules
from bbsjax.data.parsing import from_arrays
from bbsjax.runtime.precision import float64

X = np.array([4.0, 4.0, 6.0])
# For each part, values that tell the two tied rows apart.
EXAMPLES = {
    "weights": np.array([2.0, 1.0, 1.0]),
    "censored": np.array([True, False, False]),
    "lower": np.array([3.0, 4.0, 6.0]),
    "entry": np.array([1.0, 0.0, 0.0]),
    "covariates": (np.array([1.0, 0.0, 0.0]),),
}
PARTS = [field.name for field in fields(Observations) if field.name not in ("x", "support")]


class Exponential(NamedTuple):
    mean: float

    def at(self, covariates):
        return Exponential(self.mean * np.exp(covariates[0]))

    def log_density(self, x):
        return -x / self.mean - np.log(self.mean)

    def log_survival(self, x):
        return -x / self.mean

    def log_interval_probability(self, lower, upper):
        with np.errstate(divide="ignore"):
            return np.log(np.exp(-lower / self.mean) - np.exp(-upper / self.mean))


def example(part):
    return Observations(X, **{part: EXAMPLES[part]})


def log_likelihood(data, mean=5.0):
    with float64():
        return float(data.log_likelihood(Exponential(mean)))


def test_a_field_with_no_rule_is_refused():
    @dataclass(frozen=True, eq=False)
    class Extended(Observations):
        exit: np.ndarray | None = None

    with pytest.raises(TypeError, match="'exit' of Extended must be declared"):
        part_rules(Extended)


@pytest.mark.parametrize("part", PARTS)
def test_each_part_is_in_the_likelihood(part):
    assert abs(log_likelihood(example(part)) - log_likelihood(Observations(X))) > 0.05


@pytest.mark.parametrize("part", [part for part in PARTS if part != "covariates"])
def test_filling_in_a_part_changes_nothing(part):
    assert log_likelihood(Observations(X).having(part)) == pytest.approx(-X.sum() / 5 - 3 * np.log(5))


@pytest.mark.parametrize("part", PARTS)
def test_a_change_of_units_adds_only_the_jacobian(part):
    data = example(part)
    with float64():
        halved = data.in_units(2.0).map(np.asarray)
    jacobian = np.log(2) * data.counts[data.exact].sum()
    assert log_likelihood(halved, mean=2.5) == pytest.approx(log_likelihood(data) + jacobian)


@pytest.mark.parametrize("part", [part for part in PARTS if part != "weights"])
def test_each_part_breaks_ties_and_keeps_rows_from_merging(part):
    data = example(part)
    swapped = data.select(np.array([1, 0, 2]))
    np.testing.assert_array_equal(jax.tree.leaves(data.sorted()), jax.tree.leaves(swapped.sorted()))
    table = data.select(np.array([[0, 1, 0, 2, 0]])).tabulated()
    assert sorted(table.weights[0]) == [1, 1, 3]


@pytest.mark.parametrize("part", [part for part in PARTS if part not in ("weights", "covariates")])
def test_a_sample_drops_a_part_that_only_its_neighbour_uses(part):
    both = jax.tree.map(lambda *rows: np.stack(rows), example(part), Observations(X).having(part))
    batch = from_arrays(both, None)
    assert batch.having(part).tolist() == [True, False]
