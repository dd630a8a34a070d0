"""A sample gives the same fit alone and in any batch."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bbsjax as bj
from tests.properties.cases import (
    REGRESSION_SEEDS,
    SEEDS,
    random_case,
    random_regression,
    stacked,
    stacked_covariates,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")]
SOLVERS_ERROR = 1e-6  # sums are taken in another order, or over merged rows, so a search may stop elsewhere


def assert_same_fit(batch, place, alone):
    assert (batch.status[place], batch.n[place], batch.on_kink[place]) == (alone.status, alone.n, alone.on_kink)
    assert (0 if batch.n_maxima is None else batch.n_maxima[place]) == (alone.n_maxima or 0)
    assert_allclose([batch.loglik[place], batch.objective[place]], [alone.loglik, alone.objective], rtol=1e-9)
    assert list(batch.params) == list(alone.params)
    for name in alone.params:
        assert_allclose(batch.params[name][place], alone.params[name], rtol=SOLVERS_ERROR)
        assert_allclose(batch.se[name][place], alone.se[name], rtol=SOLVERS_ERROR)
    assert_allclose(batch.dist.ppf(0.1)[place], alone.dist.ppf(0.1), rtol=SOLVERS_ERROR)


def keys_for(samples):
    """A key for each sample gives it the random numbers that it would have alone."""
    return jax.random.split(jax.random.key(0), len(samples))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_kinds_in_a_list_or_an_array(seed):
    case = random_case(seed)
    keys = keys_for(case.samples)
    shorter = bj.Lifetimes.rounded([1, 2, 2, 3, 3, 3, 4, 4, 6], 1)
    invalid = [1.0, -1.0, 2.0]
    listed = bj.fit([*(sample.lifetimes for sample in case.samples), shorter, invalid], case.model, **case.options)
    array = bj.fit(stacked(case.samples), case.model, **case.options)
    residuals = array.residuals(keys)
    for place, sample in enumerate(case.samples):
        alone = bj.fit(sample.lifetimes, case.model, **case.options)
        assert_same_fit(listed, place, alone)
        assert_same_fit(array, place, alone)
        assert_allclose(residuals[place], alone.residuals(keys[place]), atol=10 * SOLVERS_ERROR)
    assert listed.status[-1] == "invalid"


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("seed", REGRESSION_SEEDS)
def test_regressions(seed, shared):
    case = random_regression(seed, shared)
    covariates = case.samples[0].covariates if shared else stacked_covariates(case.samples)
    new = {"load": [2.5, 4.0], "lot": ["c", "a"]}
    try:
        batch = bj.fit(stacked(case.samples), case.model, covariates=covariates, **case.options)
    except ValueError:
        # A transform that learns from the data may refuse samples from which it would learn different things.
        if not case.options["formula"].startswith(("center", "poly")):
            raise
        case = replace(case, samples=case.samples[:1] * 2)
        batch = bj.fit(stacked(case.samples), case.model, covariates=case.samples[0].covariates, **case.options)
    for place, sample in enumerate(case.samples):
        alone = bj.fit(sample.lifetimes, case.model, covariates=sample.covariates, **case.options)
        assert_same_fit(batch, place, alone)
        assert_allclose(batch.at(new).ppf(0.5)[place], alone.at(new).ppf(0.5), rtol=SOLVERS_ERROR)


def test_tests_and_intervals_in_a_mix_of_kinds():
    case = random_case(0)
    keys = keys_for(case.samples)

    def inferences(data, seed):
        fit = bj.fit(data, "bs")
        test = bj.lr_test(data, {"alpha": 0.5}, model="bs", n_resamples=19, seed=seed)
        lives = fit.quantile_interval(0.1, level=0.8, n_resamples=19, seed=seed)
        profile = fit.confint(method="profile", names="alpha")["alpha"]
        return np.array([test.statistic, test.pvalue, *lives, *profile])

    together = inferences(stacked(case.samples), keys)
    assert np.isfinite(together).all()
    for place, sample in enumerate(case.samples):
        assert_allclose(together[:, place], inferences(sample.lifetimes, keys[place]), rtol=10 * SOLVERS_ERROR)


def test_a_complete_sample_keeps_its_exact_limit_beside_intervals(x):
    """Only the exact solver knows the Laplace limit. A search from starts ends at a bound, with a law near it."""
    peaked = [0.2, 0.9, 0.95, 0.98, 1, 1.01, 1.03, 1.06, 1.1, 4.5]
    alone = bj.fit(peaked, penalty="none")
    with pytest.warns(bj.FitWarning, match="Laplace"):
        batch = bj.fit([peaked, bj.Lifetimes.rounded(x, 2)], penalty="none")
    assert_same_fit(batch, 0, alone)
    assert batch.objective[0] == alone.objective
    assert bj.fit([x, bj.Lifetimes.rounded(x, 2)], solver="newton").n_maxima.min() > 0
