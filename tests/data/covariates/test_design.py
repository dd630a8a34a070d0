import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.data.covariates.design import Design
from bbsjax.data.covariates.orthogonal import orthogonal

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"stress": RNG.uniform(100, 300, 12), "lot": list("ABC") * 4, "T (K)": RNG.uniform(300, 400, 12), "hot": [0, 1] * 6}
)
LIVES = pd.Series(RNG.lognormal(size=12))


def terms(formula, table=TABLE):
    return Design.of(table, formula, 12).terms


@pytest.mark.parametrize(
    "formula",
    [
        "log(stress) + lot",
        "log(stress) * lot",
        "0 + lot + I(1000 / `T (K)`)",
        "`T (K)`:stress + C(hot)",
        'C(lot, contr.treatment("B")) + center(stress)',
        "poly(stress, 2) + scale(`T (K)`)",
        "bs(stress, df=4)",
    ],
)
def test_the_terms_are_those_that_formulaic_itself_would_evaluate(formula):
    import formulaic

    expected, design = formulaic.model_matrix(formula, TABLE), Design.of(TABLE, formula, 12)
    assert [name.replace("`", "") for name in expected.columns] == list(design.terms)
    np.testing.assert_allclose(np.transpose([*design.terms.values()]), expected, atol=1e-12)
    # Two rows alone have other means, knots and levels, which must not be used.
    np.testing.assert_allclose(design.at(TABLE.iloc[[4, 7]])[0], expected.iloc[[4, 7]], atol=1e-12)


def test_without_a_formula_every_column_is_a_term():
    assert list(terms(None)) == ["Intercept", "stress", "lot[T.B]", "lot[T.C]", "T (K)", "hot"]
    ordered = TABLE.assign(lot=pd.Categorical(TABLE.lot, ["unused", "C", "A", "B"]))
    assert list(terms("lot", ordered)) == ["Intercept", "lot[T.A]", "lot[T.B]"]


@pytest.mark.parametrize(
    "formula",
    [
        "I(__import__('os').mkdir(PATH))",
        "open(PATH, 'w')",
        "{open(PATH, 'w')}",
        "stress.tofile(PATH)",
        "np.save(PATH, stress)",
        "C(lot, open(PATH, 'w'))",
        "poly(stress, open(PATH, 'w'))",
        "log([open(PATH, 'w') for _ in stress])",
        "I((lambda: open(PATH, 'w'))())",
    ],
)
def test_a_formula_runs_no_code(formula, tmp_path):
    with pytest.raises(ValueError, match="formula"):
        terms(formula.replace("PATH", repr(str(tmp_path / "made"))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "table", "words"),
    [
        ("log(stres)", TABLE, "no column 'stres'; did you mean 'stress'"),
        ("stress", TABLE.assign(stress=TABLE.stress.mask(TABLE.index == 3)), "missing .* 1 of 12 rows, .* position 3"),
        ("lot", TABLE.assign(lot=TABLE.lot.mask(TABLE.index == 5)), "'lot' is missing .* position 5"),
        ("log(hot)", TABLE, r"log\(hot\) is not a finite number at position 0, where hot = 0"),
        ("log(lot)", TABLE, "needs numbers"),
        ("life ~ stress", TABLE, "must have only terms"),
        ("1000 / stress", TABLE, r"inside I\(\)"),
        ("lot", TABLE.assign(lot="A"), "only one level"),
        ("stress", {"stress": [1.0, 2.0]}, "has 2 values, but a sample has 12"),
        ("stress", {"stress": [1.0, "n/a"] * 6}, "both text and numbers"),
        ("stress", None, "a formula needs covariates"),
        (None, np.ones((12, 2)), "must be a data frame or map names"),
        ("(" + "+".join(f"I(stress**{k})" for k in range(30)) + ")**12", TABLE, "the limit is 200"),
        (None, {f"z{i}": np.ones(12) for i in range(200)}, "201 terms, and the limit is 200"),
    ],
)
def test_a_bad_design_is_named(formula, table, words):
    with pytest.raises(ValueError, match=words):
        terms(formula, table)


def test_new_covariates_are_checked_against_the_fitted_ones():
    design = Design.of(TABLE, "log(stress) + lot", 12)
    assert design.at({"stress": 200, "lot": "B", "other": None})[1] is None
    assert "stress = 50 lies outside the observed range" in design.at({"stress": [200, 50], "lot": "B"})[1]
    for table, words in [
        ({"stress": 200, "lot": "D"}, "has not seen lot = 'D'; its levels are 'A', 'B', 'C'"),
        ({"stress": 200}, "at has no column 'lot'"),
        ({"stress": "high", "lot": "A"}, "stress was a number"),
    ]:
        with pytest.raises(ValueError, match=words):
            design.at(table)


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        (
            LIVES,
            {"covariates": TABLE.assign(twice=2 * TABLE.stress + 1)},
            "twice is a combination of Intercept, stress",
        ),
        (LIVES, {"covariates": {"z": np.full(12, 7.0)}}, "collinear: z is constant"),
        (LIVES, {"covariates": TABLE, "censored": np.arange(12) > 4}, "6 terms for 5 rows of failures, .* at least 8"),
        (np.exp(TABLE.hot), {"covariates": TABLE[["hot"]], "model": "bs"}, "fit the failures exactly"),
        (LIVES, {"covariates": {"alpha": TABLE.stress}}, "has the name of a parameter of BBS"),
        (LIVES, {"covariates": TABLE.assign(life=LIVES)}, "'life' is x itself"),
        (LIVES, {"covariates": TABLE.iloc[1:]}, "lacks some of the other columns' labels"),
        (LIVES, {"covariates": TABLE, "model": "bs-mixture"}, "no single scale"),
        (LIVES, {"covariates": TABLE, "fixed": {"beta": 1}}, "BBS regression has no parameter 'beta'"),
        (LIVES, {"covariates": TABLE, "solver": "profile"}, 'use solver="newton"'),
        (LIVES, {"covariates": TABLE, "solver": "bfgs"}, "to data with covariates"),
        (LIVES, {"covariates": TABLE, "starts": [bj.BBS(1, 1, 0)]}, "or a count"),
        (LIVES - 1, {"covariates": TABLE}, "x must be positive"),
    ],
)
def test_a_regression_that_cannot_be_fitted_says_why(x, options, words):
    with pytest.raises(ValueError, match=words):
        bj.fit(x, **options)


def test_a_table_is_paired_with_the_lives_by_label():
    shuffled = Design.of(TABLE.sample(frac=1, random_state=0), "stress", 12, LIVES.index[2:].append(LIVES.index[:2]))
    np.testing.assert_array_equal(shuffled.terms["stress"], np.roll(TABLE.stress, -2))


def test_orthogonal_columns_span_the_terms():
    given, weights = np.array([np.ones(12), 1e9 * TABLE.stress, 1 / TABLE["T (K)"], TABLE.hot]), RNG.uniform(1, 3, 12)
    columns, mixture, loadings, _ = orthogonal(given, weights, np.array([True, False, True, True]))
    unit = columns / np.sqrt(columns**2 @ weights)[:, None]
    np.testing.assert_allclose(unit * weights @ unit.T, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(mixture @ given, columns, rtol=1e-9)
    np.testing.assert_allclose(loadings @ columns / given.max(1)[:, None], given / given.max(1)[:, None], atol=1e-12)
