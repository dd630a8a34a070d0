"""A stored result behaves as the original does."""

import numpy as np
import pytest

import bbsjax as bj
from tests.behaviour import assert_survives_storage, behaviour, plain, through_json
from tests.properties.cases import REGRESSION_SEEDS, SEEDS, SHAPES, random_case, random_regression, stacked

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")]


@pytest.mark.parametrize("seed", SEEDS)
def test_fits(seed):
    case = random_case(seed)
    each = [sample.lifetimes for sample in case.samples]
    for data in (*each, stacked(case.samples), [*each, [], [1.0, np.nan]]):
        assert_survives_storage(bj.fit(data, case.model, **case.options), case.users_model)


@pytest.mark.parametrize("seed", REGRESSION_SEEDS)
def test_regressions(seed):
    case = random_regression(seed, shared=True)
    options = case.options | {"covariates": case.samples[0].covariates}
    each = [sample.lifetimes for sample in case.samples]
    for data in (*each, stacked(case.samples[:1] * 2)):
        fit = bj.fit(data, case.model, **options)
        assert "value" in behaviour(fit)["at"]
        assert_survives_storage(fit, case.users_model)


@pytest.mark.parametrize("seed", SEEDS)
def test_tests(seed):
    case = random_case(seed)
    null = {SHAPES.get(case.model, "p"): 0.5}
    rival = "weibull" if case.model == "bs" else "bs"
    for data in (case.samples[0].lifetimes, stacked(case.samples)):
        assert_survives_storage(bj.lr_test(data, null, model=case.model, method="asymptotic"))
        assert_survives_storage(bj.signed_lr_test(data, null, model=case.model, method="asymptotic"))
    assert_survives_storage(bj.dip_test(stacked(case.samples)))
    complete = next(sample.lower for sample in case.samples if (sample.lower == sample.upper).all())
    for data in (complete, [complete, []]):
        assert_survives_storage(bj.lr_test(data, null, model=case.model, n_resamples=20))
        assert_survives_storage(bj.nonnested_test(data, case.model, rival, n_resamples=20))


@pytest.mark.parametrize("seed", REGRESSION_SEEDS)
def test_tests_of_regressions(seed):
    """The null names every term, and JSON need not keep them in order."""
    case = random_regression(seed, shared=True)
    sample = case.samples[0]
    options = case.options | {"covariates": sample.covariates}
    null = bj.fit(sample.lifetimes, case.model, **options).params
    null = {name: 1.1 * value for name, value in null.items()}
    assert_survives_storage(bj.lr_test(sample.lifetimes, null, model=case.model, method="asymptotic", **options))


def test_a_stored_fit_is_resampled_and_refitted_as_the_original_is():
    fit = bj.fit(stacked(random_case(0).samples), "bs")

    def inferences(result):
        profile = result.confint(method="profile", names="alpha")
        return plain([profile, result.bias(n_resamples=19)])

    assert inferences(through_json(fit)) == inferences(fit)
