import itertools

import jax
import numpy as np
import pytest

from bbsjax.data.observations import Observations
from bbsjax.numerics.sorting import _stages


@pytest.mark.parametrize("n", [*range(1, 15), 50, 100, 257])
def test_the_network_sorts_every_row_of_zeros_and_ones_and_so_any_row(n):
    """For a long row, it is tried on random ones."""
    rows = np.array(list(itertools.product([0, 1], repeat=n))) if n < 15 else np.random.default_rng(0).random((500, n))
    expected = np.sort(rows)
    for partners in _stages(n):
        assert np.array_equal(partners[partners], np.arange(n))
        theirs = rows[:, partners]
        rows = np.where(partners > np.arange(n), np.minimum(rows, theirs), np.maximum(rows, theirs))
    assert np.array_equal(rows, expected)


def test_every_part_follows_its_value_and_failures_come_first():
    rng = np.random.default_rng(1)
    x = rng.integers(1, 5, (40, 13)).astype(float)
    censored = rng.random(x.shape) < 0.5
    data = Observations(x, weights=x + censored / 2, censored=censored)
    with jax.enable_x64(True):
        found = jax.jit(Observations.sorted_by_network)(data)
    jax.tree.map(np.testing.assert_array_equal, vars(found), vars(data.sorted()))
