"""Counts equal repeated rows, for random models, kinds of data and formulas.

Set BBSJAX_CASES to a larger count for a wider search.
"""

import os
import warnings

import numpy as np
import pytest

import bbsjax as bj
from bbsjax.data.covariates.design import Design
from tests.behaviour import approximately, plain
from tests.properties.cases import MODELS, Sample, observed, random_covariates

KINDS = ("complete", "censored", "intervals", "late entry")
SEEDS = range(int(os.environ.get("BBSJAX_CASES", "4")))
OF_LOAD = (
    *("load", "log(load)", "I(1 / load)", "center(load)", "scale(log(load))", "I(center(load)**2)"),
    *("poly(load, 2)", "bs(load, df=4)", "bs(log(load), df=3, degree=1)"),
)
OF_LOT = ("", " + lot", " * lot", ":lot", " + C(load > 3)")
NEW = {"load": [0.5, 2.0, 4.5, 20.0], "lot": ["a", "b", "c", "a"]}


def counted_sample(rng, kind, n):
    """Heavy loads have larger counts, and the rows of count 0 have loads and a lot that no unit has."""
    sample = observed(rng, kind, random_covariates(rng, n))
    load, lot = sample.covariates["load"], sample.covariates["lot"]
    sample.counts = rng.integers(1, np.where(load > 4, 6, 3)).astype(float)
    unused = rng.choice(n, 3, replace=False)
    sample.counts[unused] = 0
    load[unused] = 50, 0, np.nan
    lot[unused[0]] = "Z"
    return sample


def repeated(sample):
    rows = np.repeat(np.arange(len(sample.counts)), sample.counts.astype(int))
    covariates = {name: values[rows] for name, values in sample.covariates.items()}
    return Sample(sample.lower[rows], sample.upper[rows], sample.entry[rows], np.ones(len(rows)), covariates)


def answers(sample, model, formula):
    """What a fit tells its user of the units, and its warnings."""
    design = {"covariates": sample.covariates, "formula": formula} if formula else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bj.FitWarning)
        fit = bj.fit(sample.lifetimes, model, **design)
        found = {name: getattr(fit, name) for name in ("n", "status", "loglik", "objective", "bic", "params", "se")}
        found["lives"] = fit.at(NEW).ppf(0.1) if formula else fit.dist.ppf(0.1)
        found["medians"] = np.repeat(np.broadcast_to(fit.dist.ppf(0.5), sample.counts.shape), sample.counts.astype(int))
    found["warnings"] = [str(warning.message) for warning in caught]
    return plain(found)


def assert_same_answers(sample, model, formula):
    counted = answers(sample, model, formula)
    expected = answers(repeated(sample), model, formula)
    assert counted["objective"] == pytest.approx(expected["objective"], abs=1e-7)
    assert counted == approximately(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_terms(seed):
    rng = np.random.default_rng([seed, 2])
    sample = counted_sample(rng, "complete", rng.integers(15, 40))
    formula = rng.choice(["", "0 + "]) + rng.choice(OF_LOAD) + rng.choice(OF_LOT)
    counted = Design.of(sample.covariates, formula, len(sample.counts), weights=sample.counts)
    expected = Design.of(repeated(sample).covariates, formula, int(sample.counts.sum()))
    assert list(counted.terms) == list(expected.terms)
    for name, values in counted.terms.items():
        np.testing.assert_allclose(np.repeat(values, sample.counts.astype(int)), expected.terms[name], atol=1e-10)
    assert plain(counted.at(NEW)) == approximately(plain(expected.at(NEW)), rel=1e-8, abs=1e-10)
    assert counted.typical("load") == expected.typical("load")


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_one_law(seed):
    rng = np.random.default_rng([seed, 3])
    sample = counted_sample(rng, KINDS[seed % len(KINDS)], rng.integers(24, 30))
    assert_same_answers(sample, MODELS[(seed + 2) % len(MODELS)], None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_regression(seed):
    rng = np.random.default_rng([seed, 4])
    sample = counted_sample(rng, KINDS[seed % len(KINDS)], rng.integers(36, 44))
    scale_families = [model for model in MODELS if model != "bs-mixture"]
    model = scale_families[(seed + seed // 12) % len(scale_families)]
    assert_same_answers(sample, model, rng.choice(OF_LOAD) + rng.choice(["", " + lot"]))
