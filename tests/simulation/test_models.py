"""A study knows which models its procedures fit: for its truths, its tables and its warnings."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.inference.hypothesis_tests.results import outcomes

BIMODAL = bj.BBS(0.5, 1, -1)
LOGNORMAL = bj.Lognormal(0.5, 3)
DESIGN = {"covariates": {"z": np.repeat([1.0, 2, 3, 4, 5], 6)}, "formula": "log(z)", "coefficients": {"log(z)": -2}}


def wald(x, model):
    return bj.fit(x, model).confint(method="wald")


def truths(study):
    return pd.DataFrame(study.summary).dropna(subset="truth").set_index("output").truth.to_dict()


def printed_line(study, output):
    return next(line for line in str(study).splitlines() if line.startswith(output))


@pytest.mark.slow
def test_another_models_parameter_has_no_truth_whatever_is_made_of_it(tmp_path):
    run = {
        "interval": lambda x: wald(x, "bs"),
        "estimates": lambda x: bj.fit(x, "bs").params,
        "alpha": lambda x: bj.fit(x, "bs").params["alpha"],
        "both": lambda x: {"bs": wald(x, "bs"), "bbs": wald(x, "bbs")},
        "own": lambda x: {"beta": bj.fit(x).params["beta"]},
        "started": lambda x: bj.fit(x, "bs").params | {"gamma": -x.std(axis=1)},  # an estimator of all three
    }
    expected = {f"{owner}.{k}": v for owner in ("both.bbs", "started") for k, v in BIMODAL.params.items()}
    for _ in ("computed", "read from the folder"):
        study = bj.simulate(BIMODAL, 50, 6, run=run, out=tmp_path)
        assert truths(study) == expected | {"own.beta": 1}
        figures = pd.DataFrame(study.summary).groupby("output").quantity.agg(list)
        assert (figures["interval.alpha"], figures["estimates.alpha"]) == (["length"], ["mean"])
        assert printed_line(study, "both.bs.alpha").endswith(" BS, BBS")
    assert truths(bj.simulate(BIMODAL, 50, 6, run={"alpha": run["alpha"]}, truth={"alpha": 0.7})) == {"alpha": 0.7}


@pytest.mark.slow
@pytest.mark.parametrize(("law", "model"), [(bj.BS(0.5, 1), "bbs"), (bj.BBS(0.5, 1, 0), "bs")])
def test_a_model_that_holds_the_law_keeps_its_truths(law, model):
    study = bj.simulate(law, 50, 6, run={"beta": lambda x: bj.fit(x, model).params["beta"]})
    assert truths(study) == {"beta": 1}


@pytest.mark.slow
def test_the_summary_and_the_table_name_each_procedures_model(tmp_path):
    test = partial(bj.lr_test, null={"alpha": 0.5}, method="asymptotic")
    run = {"default": test, "named": partial(test, model="bs"), "wrapped": lambda x: test(x), "top": lambda x: x.max(1)}
    for _ in ("computed", "read from the folder"):
        study = bj.simulate(bj.BS(0.5, 1), 50, 6, run=run, out=tmp_path)
        table = bj.table(study)
        rows = [[cell.strip() for cell in line.split("|")[1:3]] for line in table.to_markdown().splitlines()]
        for name, model in {"default": "BBS", "named": "BS", "wrapped": "BBS"}.items():
            assert printed_line(study, f"{name}.pvalue").split()[-1] == model
            assert [name, model] in rows
        assert ["top", ""] in rows
        assert bj.table(pd.DataFrame(table)).to_markdown() == table.to_markdown()


@pytest.mark.slow
def test_a_procedure_that_drops_the_covariates_draws_a_warning(tmp_path):
    run = {"plain": lambda x: {"sigma": bj.fit(x, "lognormal").params["sigma"]}}
    for _ in ("computed", "read from the folder"):
        with pytest.warns(bj.FitWarning, match=r"run\['plain'\] fits .* the arguments covariates and formula"):
            study = bj.simulate(LOGNORMAL, 30, 5, run=run, out=tmp_path, **DESIGN)
        assert truths(study) == {}


@pytest.mark.slow
def test_the_remedies_draw_no_warning():
    run = {
        "ours": partial(bj.fit, model="lognormal"),
        "passed": lambda x, covariates, formula: bj.fit(x, "lognormal", covariates=covariates, formula=formula).params,
        "meant": lambda x, covariates, formula: bj.fit(x, "lognormal"),
        "no_model": lambda x: x.mean(1),
    }
    known = truths(bj.simulate(LOGNORMAL, 30, 5, run=run, **DESIGN))
    assert {output.partition(".")[0] for output in known} == {"ours", "passed"}
    assert known["passed.sigma"] == 0.5


def test_a_pvalue_equal_to_the_level_rejects_in_a_summary_but_not_in_a_nonnested_outcome():
    smallest = 1 / (19 + 1)
    pvalues = np.arange(1, 21) * smallest  # all that 19 resamples can give, and equally likely under the null
    study = bj.simulate(BIMODAL, 5, 20, run={"pvalue": lambda x: pvalues}, levels=[0.05])
    assert study.summary["value"].tolist() == [0.05]
    names, _ = outcomes(np.ones(3), np.array([0.05, 0.05, 0.049]), np.array([0.05, 0.049, 0.05]), 0.05)
    assert names.tolist() == ["R1", "R2", "R3"]
