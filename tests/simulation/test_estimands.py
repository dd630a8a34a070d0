"""Studies of functions of the law."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.simulation.identity import describe, is_built_in

AGES = np.array([0.5, 1.0])


def coverage(study):
    rows = study.summary["quantity"] == "coverage"
    return dict(zip(study.summary["output"][rows], study.summary["truth"][rows], strict=True))


def intervals(x):
    result = bj.fit(x, "bs")
    functions = {"band": lambda law: law.sf(AGES), "alpha": lambda law: 2 * law.alpha}
    return {name: result.interval(f, method="wald") for name, f in functions.items()}


@pytest.mark.slow
def test_a_study_finds_the_truth_and_finds_it_again_in_its_folder(tmp_path):
    truths = {"r.band[0]": stats.fatiguelife(0.5).sf(0.5), "r.band[1]": 0.5, "r.alpha": 1.0}
    for _ in range(2):
        study = bj.simulate(bj.BS(0.5, 1), 20, 30, run={"r": intervals}, out=tmp_path)
        assert coverage(study) == pytest.approx(truths)
    covered = (study.columns["r.alpha.low"] < 1) & (study.columns["r.alpha.high"] > 1)
    assert study.summary["value"][study.summary["output"] == "r.alpha"][0] == pytest.approx(covered.mean())
    assert set(study.summary["quantity"]) == {"coverage", "length"}


@pytest.mark.slow
@pytest.mark.parametrize("law", [bj.BBS(0.5, 1, -1), stats.lognorm(0.5)])
def test_another_models_probability_is_a_truth_and_its_parameter_is_not(law):
    study = bj.simulate(law, 20, 30, run={"r": intervals})
    assert coverage(study) == pytest.approx({"r.band[0]": law.sf(0.5), "r.band[1]": 0.5})


@pytest.mark.slow
def test_a_regressions_truth():
    def life(x, covariates):
        result = bj.fit(x, "bs", covariates=covariates)
        return result.interval(lambda d: d.at({"load": 0.5}).ppf(0.5) + d.params["Intercept"], method="wald")

    design = {"covariates": {"load": np.linspace(0, 1, 20)}, "coefficients": {"load": -2.0}}
    study = bj.simulate(bj.BS(0.5, 3), 20, 30, run={"life": life}, **design)
    assert coverage(study) == pytest.approx({"life": 3 / np.e + np.log(3)})


def test_a_function_in_a_null_is_known_by_its_code():
    def procedure(age):
        return partial(bj.lr_test, null={lambda law: law.sf(age): 0.5})

    first, same, other = procedure(1.0), procedure(1.0), procedure(2.0)
    assert describe(first) == describe(same) != describe(other)
    assert not is_built_in(first)
