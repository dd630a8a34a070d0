"""What ``Lifetimes`` accepts and refuses, and when values look rounded. Nothing here is fitted."""

from math import inf, nan

import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.data.parsing import as_batch
from bbsjax.inference.fitting.options import set_up


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((5, 4, 0, 1), r"position 1 \(lower 5, upper 4, entry 0, weights 1\).*lower bound is above its upper"),
        ((3, 3, 4, 1), "position 1.*enters after the time"),
        ((3, 5, 4, 1), "enters after the time"),
        ((3, inf, 4, 1), "enters after the time"),
        ((0, 4, 4, 1), "enters after the time"),
        ((3, nan, 0, 1), "a bound is missing"),
        ((-1, 4, -inf, 1), "an open lower end is 0"),
        ((0, 0, 0, 1), "a life is positive"),
        ((inf, inf, 0, 1), "a life is finite"),
        ((0, inf, 0, 1), "says nothing"),
        ((3, 4, nan, 1), "entry is negative or missing"),
        ((3, 4, 0, -1), "weight is negative"),
    ],
)
def test_an_impossible_row_is_named_unless_it_has_no_weight(row, message):
    with pytest.raises(ValueError, match=message):
        bj.fit(bj.Lifetimes(*np.array([(1, 2, 0, 1), row]).T))
    assert repr(bj.Lifetimes(*np.array([(1, 2, 0, 1), (*row[:3], 0)]).T)).startswith("Lifetimes of 1 units")


def test_wrong_arguments_are_named():
    data = bj.Lifetimes([1, 2, 3], [2, 3, 4])
    for call, message in (
        (lambda: bj.Lifetimes([[1, 2], [5, 6]], [[1, 2], [4, 5]]), "position 1, 0 .*So are 1 more"),
        (lambda: bj.Lifetimes([1, 2, 3], [2, 3]), "upper of shape"),
        (lambda: bj.Lifetimes([1, 2], None), "upper must be numbers"),
        (lambda: bj.Lifetimes.rounded([1, 2], -1), "step must be finite and not negative"),
        (lambda: bj.fit(bj.Lifetimes.rounded([1, -0.1], 1)), "position 1"),
        (lambda: bj.fit(data, censored=[0, 1, 0]), "censored cannot go with a Lifetimes"),
        (lambda: bj.fit(data, weights=[1, 1, 2]), "weights cannot go with a Lifetimes"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_it_keeps_its_own_copy():
    lower = np.array([1.0, 2])
    data = bj.Lifetimes(lower, 3)
    lower[0] = 9
    assert (data.lower.tolist(), data.upper.tolist()) == ([1, 2], [3, 3])
    with pytest.raises(ValueError, match="read-only"):
        data.lower[0] = 9


def test_scipys_censored_data_has_the_same_bounds():
    data = stats.CensoredData(uncensored=[3], left=[1], right=[7], interval=[[4, 5]])
    assert np.transpose(as_batch(data).sample_at(0).bounds).tolist() == [[0, 1], [3, 3], [4, 5], [7, inf]]


def test_each_sample_of_a_batch_has_only_the_parts_that_it_uses():
    lower, upper = [[1, 2, 3]] * 3, [[1, 2, 3], [1, 2, inf], [1, 2.5, 3]]
    for data in (bj.Lifetimes(lower, upper, 0), [*map(bj.Lifetimes, lower, upper)]):
        parts = [as_batch(data).row_at(place).parts for place in range(3)]
        assert parts == [set(), {"censored"}, {"censored", "lower"}]


def test_rounded_neighbours_share_their_bound_and_none_is_negative():
    data = bj.Lifetimes.rounded(np.arange(300) / 10, 0.1)
    assert data.lower.tolist() == [0, *data.upper[:-1]]
    np.testing.assert_allclose(data.upper, np.arange(300) / 10 + 0.05)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([1, 2, 3], [inf] * 3, "0 distinct failure times"),
        ([0, 0, 0], [1, 2, 3], "one age 1, so the likelihood has no finite maximum"),
        ([1, 2, 0], [4, 5, 3], "one age 3, so the likelihood has no finite maximum"),
        ([0, 2], [2, inf], "one age 2"),
        ([0, 2, 4], [2, 4, inf], "only 2 distinct bounds, and this BBS fit needs at least 3"),
    ],
)
def test_data_with_no_finite_maximum_say_so(lower, upper, message):
    with pytest.raises(ValueError, match=message):
        bj.fit(bj.Lifetimes(lower, upper))


def on_step(n, step):
    return step * np.rint(stats.fatiguelife.ppf((np.arange(n) + 0.5) / n, 0.25, scale=100) / step)


@pytest.mark.parametrize(
    ("n", "step", "warns"),
    [(200, 20, "always"), (1000, 5, "always"), (200, 4, "of fit"), (1000, 2, "of fit"), (200, 1, ""), (19, 20, "")],
)
def test_a_step_draws_a_warning_where_it_can_move_the_test(n, step, warns):
    for of_fit in (False, True):
        for unit in (1, 1e-3):
            x = on_step(n, step) * unit
            if warns == "always" or (warns and of_fit):
                with pytest.warns(bj.FitWarning, match=rf"Lifetimes.rounded\(x, {step * unit:g}\).*--resolution"):
                    set_up(x, {}, of_fit)
            else:
                set_up(x, {}, of_fit)


def test_the_warning_sees_counts_and_spares_other_ties_and_declared_values():
    x = on_step(200, 20)
    values, counts = np.unique(x, return_counts=True)
    with pytest.warns(bj.FitWarning, match="step of 20,"):
        set_up(values, {"weights": counts})
    for data in (bj.Lifetimes.rounded(x, 20), bj.Lifetimes.rounded(x, 0), x**1.37):
        set_up(data, {}, for_test_of_fit=True)


def test_the_dip_takes_rounded_values_but_no_other_intervals():
    x = np.r_[on_step(100, 20), on_step(100, 20) + 200]
    rounded, plain = bj.dip_test(bj.Lifetimes.rounded(x, 20)), bj.dip_test(x)
    assert (rounded.statistic, rounded.pvalue) == pytest.approx((plain.statistic, 0.0005))
    assert bj.dip_test(bj.Lifetimes.rounded(on_step(1000, 20), 20)).pvalue > 0.5
    for data, kind in ((bj.Lifetimes(x, 1.1 * x), "interval-censored"), (bj.Lifetimes(x, x, x / 2), "truncated")):
        with pytest.raises(ValueError, match=f"the sample is {kind}"):
            bj.dip_test(data)
