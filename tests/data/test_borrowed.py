"""Changing the data after a fit never changes its result: a small input is copied, and a large one is guarded."""

import pickle

import numpy as np
import pytest

import bbsjax as bj
from bbsjax.data.parsing import as_batch
from tests.behaviour import assert_behaves_alike

CHANGED = "changed after the fit"


@pytest.fixture
def every_input_is_large(monkeypatch):
    monkeypatch.setattr("bbsjax.data.parsing._COPY_LIMIT", 0)


def shuffle_a_sample(values):
    np.random.default_rng(0).shuffle(values[-1])


def swap_samples(values):
    values[[0, 1]] = values[[1, 0]]


def swap_the_corners(values):
    """No row's or column's sum changes."""
    values[:2, :2] = values[:2, 1::-1].copy()


def negate_two(values):
    values[0, :2] *= -1


def change_the_last_bit(values):
    values[-1, -1] = np.nextafter(values[-1, -1], np.inf)


LAYOUTS = {
    "rows": lambda values: values,
    "columns": np.asfortranarray,
    "with gaps": lambda values: values[::2, ::-3],
    "float32": lambda values: values.astype(np.float32),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("edit", [shuffle_a_sample, swap_samples, swap_the_corners, negate_two, change_the_last_bit])
def test_every_edit_is_seen(every_input_is_large, edit, layout):
    values = LAYOUTS[layout](np.random.default_rng(0).integers(1, 50, (2000, 120)).astype(float))
    values[:2, :2] = [[1, 2], [2, 1]]
    batch = as_batch(values)
    batch.check_unchanged()
    edit(values)
    with pytest.raises(ValueError, match=CHANGED):
        batch.check_unchanged()


def test_an_input_that_is_really_large_is_shared_and_guarded():
    values = np.random.default_rng(0).lognormal(size=(50_000, 50))
    batch = as_batch(values)
    assert np.shares_memory(batch.groups[0].data.x, values)
    np.random.default_rng(0).shuffle(values)
    with pytest.raises(ValueError, match=CHANGED):
        batch.as_rows()


def test_a_small_input_is_copied(x):
    data = x.copy()
    result = bj.fit(data, "gbs2", information="observed")
    data[0] = 99
    assert_behaves_alike(result, bj.fit(x, "gbs2", information="observed"))


@pytest.mark.parametrize(
    "use",
    [
        lambda result: result.se,
        lambda result: result.residuals(),
        lambda result: result.to_dict(),
        lambda result: result.confint(method="profile"),
        lambda result: result.quantile_interval(0.1),
        lambda result: result.bias(),
        pickle.dumps,
        str,
    ],
)
def test_whatever_goes_back_to_the_data_is_refused(every_input_is_large, x, use):
    data = x.copy()
    result = bj.fit(data, "bs", censored=x > 15)
    data.sort()
    with pytest.raises(ValueError, match=CHANGED):
        use(result)


def test_only_what_needs_the_changed_part_is_refused(every_input_is_large, x):
    data, counts = x.copy(), np.full(48, 2.0)
    expected = bj.fit(x, "bs", weights=counts).se
    fisher, later = (bj.fit(data, "bs", weights=counts) for _ in range(2))
    observed = bj.fit(data, "bs", weights=counts, information="observed")
    data[0] = 99
    assert fisher.se == expected
    with pytest.raises(ValueError, match=CHANGED):
        _ = observed.se
    counts[0] = 99
    with pytest.raises(ValueError, match=CHANGED):
        _ = later.se


def test_the_better_bootstrap_has_its_own_data(every_input_is_large, x):
    data = x.copy()
    result = bj.better_bootstrap(data)
    data.sort()
    assert_behaves_alike(result, bj.better_bootstrap(x))


def test_a_pickled_result_has_its_own_data(every_input_is_large, x):
    data = x.copy()
    copy = pickle.loads(pickle.dumps(bj.fit(data, "bs")))
    data.sort()
    assert_behaves_alike(copy, bj.fit(x, "bs"))
