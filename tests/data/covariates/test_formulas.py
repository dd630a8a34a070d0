"""A formula means what a statistician would take it to mean, or is refused, whatever its columns are named."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.data.covariates.design import Design
from bbsjax.data.parsing import as_batch

RNG = np.random.default_rng(0)
S, T = RNG.uniform(1, 3, (2, 12))
TABLE = {"s": S, "T": T, "u": S + T**2, "lot": list("ABC") * 4, "hot": [0, 1] * 6}


def terms(formula, table=TABLE):
    return Design.of(table, formula, 12).terms


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("log(s) + log(s)**2", "I(log(s) ** 2)"),
        ("log(s) + log(s)^2", "I(log(s) ** 2)"),
        ("lot * s**2", "I(s ** 2)"),
        ("s**12", "I(s ** 12)"),
        ("s**0.5", "I(s ** 0.5)"),
        ("s**-1", "I("),
        ("2**s", "I(2 ** s)"),
        ("s**T", "I(s ** T)"),
        ("(s*T)**2", "I((s * T) ** 2)"),
        ("(s - T)**2", "I(s - T)"),
        ("(s - 1)**2", "I(s - 1)"),
        ("s*s", "I(s * s)"),
        ("s + s:s", "I(s * s)"),
        ("s*T*s", "I(s * T * s)"),
        ("s*(s + T)", "I(s * (s + T))"),
        ("s/T", "I(s / T)"),
        ("(s + u)/T", "I((s + u) / T)"),
        ("lot * s/T", "I(lot * s / T)"),
        ("log(s) - log(T)", "I(log(s) - log(T))"),
        ("-s", "I(-s)"),
        ("T - 273", "I(T - 273)"),
        ("lot:(s - 1)", "I(s - 1)"),
        ("T + 273", "I("),
        ("2*s", "I("),
        ("1e3*s", "I("),
        ("s/2", "I("),
        ("1/T", "I("),
        ("s > 2", "I("),
    ],
)
def test_arithmetic_that_the_grammar_would_absorb_is_refused(formula, advice):
    with pytest.raises(ValueError, match=r"inside I\(\), as in " + re.escape(advice)):
        terms(formula)


@pytest.mark.parametrize(
    "formula",
    [
        *("(s + T)**2", "(s + T + lot)^2", "(s + T)**3", "s*T", "s:T", "s + T + s*T", "s*T - s:T", "(s + T)**2 - T"),
        *("lot/s", "lot/(s + T)", "C(hot)/s", "s/lot", "lot/C(hot)/s", "s %in% lot", "lot*(lot + s)"),
        *("s - 1", "0 + s", "-1 + lot", "0 + s - 1", "1 + s", "~ s", "s + I(s**2)", "s:I(s)"),
    ],
)
def test_the_grammars_own_uses_keep_their_meaning(formula):
    import formulaic

    expected = formulaic.model_matrix(formula, pd.DataFrame(TABLE))
    found = terms(formula)
    assert list(found) == list(expected.columns)
    np.testing.assert_allclose(np.transpose([*found.values()]), expected)


def test_a_caret_is_a_power_inside_a_function():
    np.testing.assert_allclose(terms("I(1 + 2*s^2)")["I(1 + 2 * s ** 2)"], 1 + 2 * S**2)


@pytest.mark.slow
def test_a_squared_term_is_fitted_once_it_is_inside_i():
    data = pd.read_csv(Path(__file__).with_name("curved.csv"))
    with pytest.raises(ValueError, match=r"I\(log\(s\) \*\* 2\)"):
        bj.fit(data.life, "lognormal", covariates=data, formula="log(s) + log(s)**2")
    fit = bj.fit(data.life, "lognormal", covariates=data, formula="log(s) + I(log(s)**2)")
    least_squares = np.polynomial.Polynomial.fit(np.log(data.s), np.log(data.life), 2)
    assert fit.at({"s": 200}).ppf(0.5) == pytest.approx(np.exp(least_squares(np.log(200))), rel=1e-7)
    assert round(fit.at({"s": 200}).ppf(0.5)) == 2708


ODD_NAMES = [
    *(
        "Stress (N/mm²)",
        "strain (µm/m)",
        "µ",
        "x",
        "e",
        "load.kN",
        "lambda",
        "None",
        "True",
        "log",
        "I",
        "1",
        "0",
        "2nd",
    ),
    *(
        "a:b",
        "a^2",
        "a ~ b",
        "it's",
        '5" bar',
        "{T}",
        "50%",
        "a\\",
        "(",
        "back`tick",
        "name0_",
        " padded ",
        "応力",
        ".",
    ),
]


@pytest.mark.parametrize("name", ODD_NAMES)
def test_any_name_works_between_backticks(name):
    quoted = f"`{name.replace('`', '``')}`"
    shown = name.replace("`", "")
    table = {name: S, "lot": ["A", "B"] * 6}
    design = Design.of(table, f"{quoted} + exp({quoted}) + lot:center({quoted})", 12)
    assert list(design.terms)[:3] == ["Intercept", shown, f"exp({shown})"]
    centred = (S - S.mean()) * np.array([[1, 0] * 6, [0, 1] * 6])
    expected = np.transpose([np.ones(12), S, np.exp(S), *centred])
    np.testing.assert_allclose(np.transpose([*design.terms.values()]), expected)
    np.testing.assert_allclose(design.at({name: S[0], "lot": "A"})[0], expected[0])
    assert list(terms(None, table)) == ["Intercept", shown, "lot[T.B]"]


@pytest.mark.parametrize("name", ["load.kN", "lambda", "µ", "σ²", "T°C", "2nd", "log", "तापमान"])
def test_a_name_without_spaces_or_operators_needs_no_backticks(name):
    np.testing.assert_allclose(terms(f"log({name})", {name: S})[f"log({name})"], np.log(S))


def test_names_that_contain_each_other_are_kept_apart():
    table = {"peak load max": S, "peak load": T, "log(s)": T, "s": S}
    np.testing.assert_allclose(terms("I(`peak load max`/`peak load`)", table)["I(peak load max / peak load)"], S / T)
    np.testing.assert_allclose(terms("`log(s)`:log(s)", table)["log(s):log(s)"], T * np.log(S))
    many = {f"z {i}": S * i for i in range(12)}
    total = terms("0 + I(" + " + ".join(f"`{name}`" for name in many) + ")", many)
    np.testing.assert_allclose(*total.values(), 66 * S)


def test_a_level_is_never_taken_for_a_name():
    found = terms('C(lot, contr.treatment("s^2"))', {"lot": ["s^2", "name0_", "lot"] * 4})
    assert [name.partition("[")[2] for name in found] == ["", "T.lot]", "T.name0_]"]


@pytest.mark.parametrize(
    ("x", "column", "words"),
    [
        (bj.Lifetimes(S, S + T), S, "lower bound"),
        (bj.Lifetimes(S, S + T), S + T, "x itself"),
        (bj.Lifetimes(S * (T > 2), S + T, entry=S / 2), S * (T > 2), "lower bound"),
        (bj.Lifetimes.rounded(S, 0.1), S, "middle"),
        (bj.Lifetimes(S, S + T, weights=[0] + [1] * 11), S, "lower bound"),
    ],
)
def test_the_lives_are_not_their_own_covariate(x, column, words):
    table = {"u": TABLE["u"], "seen": column}
    with pytest.raises(ValueError, match=f"the covariate 'seen' is .*{words}"):
        bj.fit(x, "lognormal", covariates=table)
    assert as_batch(x, covariates=table, formula="seen").formulas[0].terms == ("Intercept", "seen")
