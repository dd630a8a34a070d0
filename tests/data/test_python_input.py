from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bbsjax as bj

FILES = Path(__file__).parents[1] / "readers" / "files"
LAW = bj.BS(0.4, 800.0)


@pytest.fixture
def table():
    return pd.read_csv(FILES / "base.csv").assign(count=np.arange(30) % 3 + 1)


def test_series_in_different_orders_are_paired_by_their_labels(table):
    result = bj.fit(table.hours.sort_values(), "bs", censored=table.failed == 0)
    assert result.params == pytest.approx({"alpha": 0.398, "beta": 808.25}, abs=0.005)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, **more: bj.fit(x, "bs", **more).loglik,
        lambda x, weights, censored: bj.fit([x, x], "bs", weights=[weights] * 2, censored=[censored] * 2).loglik,
        lambda x, **more: bj.lr_test(x, {"alpha": 0.3}, model="bs", method="asymptotic", **more).statistic,
        lambda x, **more: bj.log_likelihood(LAW, x, **more),
        lambda x, weights, censored: bj.BS.from_moments(x, weights).alpha,
    ],
)
def test_that_holds_for_every_part_and_function(table, function):
    x, weights, censored = table.hours, table["count"], table.failed == 0
    expected = function(x.to_numpy(), weights=weights.to_numpy(), censored=censored.to_numpy())
    assert_allclose(function(x.sort_values(), weights=weights[::-1], censored=censored.sort_values()), expected)


@pytest.mark.parametrize("labels", [np.arange(30) + 1, np.arange(30) // 2])
def test_series_whose_labels_cannot_be_paired_are_refused(table, labels):
    with pytest.raises(ValueError, match=r"x and censored have different or repeated labels.*to_numpy"):
        bj.fit(table.hours, "bs", censored=(table.failed == 0).set_axis(labels))


def test_repeated_labels_in_one_order_are_paired_as_they_stand(table):
    joined = table.set_axis(np.arange(30) // 2)
    assert bj.fit(joined.hours, "bs", censored=joined.failed == 0).params["beta"] == pytest.approx(808.25, abs=0.005)


def test_shares_as_weights_draw_a_warning_and_counts_do_not():
    table = pd.read_csv(FILES / "relative_freq.csv")
    assert bj.fit(table.x, weights=table["count"]).params["gamma"] == pytest.approx(-1.51, abs=0.005)
    bj.fit(table.x, weights=table["count"] * 0.9)
    for weights in (table.share, table.share.round(2), 100 * table.share):
        with pytest.warns(bj.FitWarning, match="look like shares or percentages.*pass the counts") as caught:
            bj.fit(table.x, weights=weights)
        assert caught[0].filename == __file__
    with pytest.warns(bj.FitWarning, match="look like shares"):
        bj.lr_test(table.x, {"gamma": 0.0}, weights=table.share, method="asymptotic")


@pytest.mark.parametrize("seed", [5, 2**31 + 5, 2**32 + 5, 2**63 - 1])
def test_every_integer_type_gives_the_draws_of_the_integer(seed):
    kinds = [kind for kind in (np.int8, np.int32, np.uint32, np.int64, np.uint64) if seed <= np.iinfo(kind).max]
    forms = [form for kind in kinds for form in (kind(seed), np.array(seed, kind))]
    for form in forms + [jnp.array(np.uint32(seed % 2**32))] * (seed < 2**32):
        assert_array_equal(LAW.sample(3, seed=form), LAW.sample(3, seed=seed))
    assert not np.any(LAW.sample(3, seed=seed) == LAW.sample(3, seed=seed ^ 2**32))


def test_a_parameter_for_each_value_gives_that_many_log_likelihoods_and_the_docstring_says_what_to_use(table):
    betas = np.linspace(700, 900, 30)
    assert_allclose(
        bj.log_likelihood(bj.BS(0.4, betas), table.hours), [bj.BS(0.4, b).logpdf(table.hours).sum() for b in betas]
    )
    assert "logpdf(x).sum()" in bj.log_likelihood.__doc__
