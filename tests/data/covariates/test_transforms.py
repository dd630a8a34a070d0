"""Counts are the expanded data in every transform, and a row of count 0 affects nothing."""

from functools import partial
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.data.covariates.design import Design
from tests.behaviour import assert_survives_storage

DATA = pd.read_csv(Path(__file__).with_name("counted_spline.csv"))
LIFE, COUNT, V = (DATA[name].to_numpy() for name in ("life", "count", "v"))
LEARNING = [
    *("center(v)", "scale(v)", "scale(v, center=False)", "scale(v, 2, ddof=0)", "poly(v, 3)", "scale(poly(v, 2))"),
    *("bs(v)", "bs(v, df=5)", "bs(log(v), 6, degree=1)", "0 + bs(v, df=6, include_intercept=True)"),
    *("bs(v, df=4, lower_bound=0)", "I(center(v)**2)", "poly(scale(v), 2)"),
]


def matrix(terms):
    return np.transpose([*terms.values()])


@pytest.mark.parametrize("formula", LEARNING)
def test_a_transform_learns_what_it_would_from_the_repeated_rows(formula):
    counts = np.random.default_rng(1).integers(0, 5, 24) * (V < 2.8)
    expected = formulaic.model_matrix(formula, DATA.loc[DATA.index.repeat(counts)].reset_index())
    design = Design.of(DATA, formula, 24, weights=counts)
    np.testing.assert_allclose(np.repeat(matrix(design.terms), counts, axis=0), expected, atol=1e-12)
    new = pd.DataFrame({"v": [1.2, 1.5, 2.0, 2.5]})
    np.testing.assert_allclose(design.at(new)[0], expected.model_spec.get_model_matrix(new), atol=1e-12)


def test_counts_are_not_expanded_in_memory():
    design = Design.of(DATA, "bs(v, df=4, degree=1)", 24, weights=COUNT * 10**12)
    # The quartiles of the units lie within rows 3, 5 and 7, and a linear spline is 1 at its knot.
    np.testing.assert_allclose(matrix(design.terms)[[2, 4, 6], [1, 2, 3]], 1)


def test_equal_shares_place_the_knots_as_no_weights_do():
    shares = Design.of(DATA, "bs(v, df=5) + scale(v)", 24, weights=np.full(24, 1 / 24))
    np.testing.assert_allclose(matrix(shares.terms), matrix(Design.of(DATA, "bs(v, df=5) + scale(v)", 24).terms))


@pytest.mark.slow
def test_a_counted_spline_has_the_likelihood_of_its_units():
    fit = bj.fit(LIFE, "lognormal", weights=COUNT, covariates=DATA, formula="bs(v, df=5)")
    assert fit.loglik == pytest.approx(-500.716, abs=5e-4)
    assert fit.to_dict()["version"] == 5
    assert_survives_storage(fit)


@pytest.mark.slow
def test_counts_that_change_no_term_need_no_new_format():
    fit = partial(bj.fit, LIFE, "lognormal", covariates=DATA)
    assert fit(weights=COUNT, formula="log(v)").to_dict()["version"] == 4
    assert fit(formula="center(v)").to_dict()["version"] == 4


SOUND = {"v": [1.0, 2, 3, 4, 5, 6], "lot": ["B", "C"] * 3, "batch": [1, 1, 2, 2, 3, 3]}


@pytest.mark.parametrize("formula", [None, "lot + C(batch) + poly(log(v), 2)", "bs(log(v), df=4) + I(batch > 1):lot"])
@pytest.mark.parametrize(
    "row", [(100, "B", 1), (2, "A", 1), (2, "B", 0), (0, "B", 1), (np.nan, None, np.inf), ("n/a", 7, "")]
)
def test_a_row_of_count_0_may_hold_anything(formula, row):
    table = {name: [first, *rest] for first, (name, rest) in zip(row, SOUND.items(), strict=True)}
    design = Design.of(table, formula, 7, weights=np.array([0, 1, 1, 1, 1, 1, 1]))
    without = Design.of(SOUND, formula, 6)
    assert list(design.terms) == list(without.terms)
    np.testing.assert_allclose(matrix(design.columns_of_rows)[1:], matrix(without.terms), atol=1e-12)
    assert "outside the observed range, 1 to 6" in design.at({"v": 50, "lot": "B", "batch": 1})[1]
    try:
        own = without.at(dict(zip(SOUND, row, strict=True)))[0]
    except ValueError:
        own = np.full(len(without.terms), np.nan)
    np.testing.assert_allclose(matrix(design.columns_of_rows)[0], own, atol=1e-12)


@pytest.mark.slow
def test_a_row_of_count_0_keeps_its_own_law():
    v = np.r_[V[:-2], np.nan, 1.5]
    fit = bj.fit(LIFE, "lognormal", weights=np.r_[COUNT[:-2], 0, 0], covariates={"v": v}, formula="center(v)")
    np.testing.assert_allclose(fit.dist.ppf(0.5)[-2:], [np.nan, fit.at({"v": 1.5}).ppf(0.5)])
    assert_survives_storage(fit)


def test_the_fault_is_placed_in_a_row_that_counts():
    with pytest.raises(ValueError, match="position 1, where v = 0"):
        Design.of({"v": [5.0, 0, 1, 2]}, "log(v)", 4, weights=np.array([0, 1, 1, 1]))


def test_a_typical_value_is_that_of_the_units():
    design = Design.of({"v": [1, 2, 3, 4], "lot": list("AAAB")}, None, 4, weights=np.array([1, 1, 1, 9]))
    assert (design.typical("v"), design.typical("lot")) == (4, "B")


@pytest.mark.parametrize("formula", LEARNING)
def test_a_batch_is_never_pooled(formula):
    with pytest.raises(ValueError, match="differ within this batch"):
        bj.fit([LIFE, LIFE], "lognormal", covariates={"v": [V, V**2]}, formula=formula)
    with pytest.raises(ValueError, match="differ within this batch"):
        bj.fit([LIFE, LIFE], "lognormal", weights=[COUNT, COUNT[::-1]], covariates={"v": V}, formula=formula)
    order = np.random.default_rng(2).permutation(24)
    shuffled = Design.of({"v": [V, V[order]]}, formula, 24, weights=np.array([COUNT, COUNT[order]]))
    alone = matrix(Design.of({"v": V[order]}, formula, 24, weights=COUNT[order]).terms)
    np.testing.assert_allclose(matrix(shuffled.terms)[:, 1], alone, atol=1e-12)


@pytest.mark.parametrize("formula", ["poly(v, 2, raw=True)", "scale(v, 2, 3)", "bs(v, lower_bound=0, upper_bound=9)"])
def test_what_learns_nothing_takes_any_batch(formula):
    batch = Design.of({"v": [V, V**2]}, formula, 24)
    np.testing.assert_allclose(matrix(batch.terms)[:, 1], matrix(Design.of({"v": V**2}, formula, 24).terms))


@pytest.mark.slow
def test_a_study_refuses_counts_that_would_move_its_true_coefficients():
    study = partial(bj.simulate, bj.Lognormal(0.5, 1), 24, 2, covariates={"v": V})
    run = {"fit": partial(bj.fit, model="lognormal", weights=COUNT)}
    with pytest.raises(ValueError, match="other terms than the study's"):
        study(run=run, formula="center(v)")
    assert "fit.log(v)" in study(run=run, formula="log(v)").columns
