import pickle
import tracemalloc
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bbsjax as bj

LAW = bj.BBS(0.5, 1, -1)


def figures(study):
    return pd.DataFrame(study.summary).set_index(["output", "quantity"]).sort_index()


def mean(x):
    return x.mean(axis=1)


def test_the_summary_is_that_of_fitting_the_same_samples_by_hand():
    study = bj.simulate(LAW, 50, 3000, seed=3, chunk_size=700)
    fit, found = bj.fit(LAW.sample((3000, 50), seed=3)), figures(study)
    table = pd.DataFrame(study.columns)
    assert table["replication"].tolist() == list(range(3000))
    for name, estimates in fit.params.items():
        errors = estimates - LAW.params[name]
        np.testing.assert_allclose(table[f"fit.{name}"], estimates, atol=1e-6)
        for quantity, values in (("bias", errors), ("mse", errors**2)):
            row = found.loc[f"fit.{name}", quantity]
            assert (row.value, row.mc_se) == pytest.approx((values.mean(), stats.sem(values)), rel=1e-5)
    assert [found.value[f"fit.status={s}", "count"] for s in ("ok", "limit", "not_converged")] == [3000, 0, 0]
    assert found.value["fit.on_kink", "rate"] == pytest.approx(fit.on_kink.mean())
    assert abs(found.value["fit.gamma", "bias"] + 0.196) < 4 * found.mc_se["fit.gamma", "bias"]  # by SciPy's fits
    assert "3,000 samples of 50 from BBS(alpha=0.5" in str(study)
    assert str(pickle.loads(pickle.dumps(study))) == str(study)


def test_rates_agree_with_exact_theory_for_a_scipy_law():
    def t_test(x):
        result = stats.ttest_1samp(np.log(x), 0, axis=1)
        return {"test": result, "centre": tuple(result.confidence_interval(0.9)), "above": x[:, 0] > 1}

    study = bj.simulate(stats.lognorm(0.5), 8, 20_000, run={"t": t_test}, levels=[0.2], truth={"t.centre": 0})
    found = figures(study)
    for key, rate in {
        ("t.test.pvalue", "rejection"): 0.2,
        ("t.centre", "coverage"): 0.9,
        ("t.above", "rate"): 0.5,
    }.items():
        assert found.mc_se[key] == pytest.approx((rate * (1 - rate) / 20_000) ** 0.5, rel=0.05)
        assert abs(found.value[key] - rate) < 4 * found.mc_se[key]


def test_each_replication_has_its_own_resamples_whatever_the_chunks():
    test = partial(bj.lr_test, null={"gamma": -1.0}, n_resamples=39)
    run = {
        "plain": test,
        "wrapped": lambda x: test(x),
        "keyed": lambda x, seed: test(x, seed=seed),
        "same_data": lambda x: test(np.tile(LAW.sample(50, seed=4), (len(x), 1))),
        "own": lambda x, seed: jax.vmap(jax.random.uniform)(seed),
        "weighted": lambda x: bj.better_bootstrap(x, penalty="auto").params["beta"],
    }
    whole, parts = (bj.simulate(LAW, 50, 12, run=run, chunk_size=size).columns for size in (12, 4))
    pd.testing.assert_frame_equal(pd.DataFrame(whole), pd.DataFrame(parts), rtol=1e-9)
    assert whole["plain.pvalue"].tolist() == whole["wrapped.pvalue"].tolist() == whole["keyed.pvalue"].tolist()
    assert len({tuple(chunk) for chunk in parts["same_data.pvalue"].reshape(3, 4)}) == 3
    assert len(set(whole["own"])) == 12


def test_a_bootstrap_of_single_rows_without_their_keys_warns():
    with pytest.warns(bj.FitWarning, match="same random numbers"):
        bj.simulate(
            LAW, 50, 2, run={"p": lambda x: [bj.lr_test(row, {"gamma": -1}, n_resamples=9).pvalue for row in x]}
        )


def test_a_key_for_each_row_gives_the_row_what_it_gets_alone():
    x, keys = LAW.sample((3, 50), seed=1), jax.random.split(jax.random.key(5), 3)
    test = partial(bj.lr_test, null={"gamma": -1.0}, method="bartlett", n_resamples=39)
    assert test(x, seed=keys).statistic == pytest.approx([test(x[i], seed=keys[i]).statistic for i in range(3)])
    with pytest.raises(ValueError, match="one for each sample"):
        test(x, seed=keys[:2])


def test_nothing_is_left_out_in_silence():
    law, run = (
        bj.BBS(0.5, 1, 1),
        {"mle": partial(bj.fit, penalty="none"), "gap": lambda x: np.where(x[:, 0] > 1, 1, np.nan)},
    )
    with pytest.warns(bj.FitWarning, match="left out of the figures of mle.alpha.*mle first warned.*Laplace") as caught:
        study = bj.simulate(law, 50, 200, run=run, chunk_size=50)
    found, limits = figures(study), np.isinf(study.columns["mle.gamma"]).sum()
    assert len(caught) == 1
    assert found.left_out["mle.beta", "bias"] == found.value["mle.status=limit", "count"] == limits > 0
    assert found.left_out["mle.loglik", "mean"] == 0
    assert found.left_out["gap", "mean"] == np.sum(law.sample((200, 50))[:, 0] <= 1)


def test_only_the_laws_own_parameters_have_a_truth():
    def estimates(*names):
        return lambda x: dict.fromkeys(names, mean(x))

    run = {"bbs": estimates("alpha", "gamma"), "gbs2": estimates("alpha", "nu")}
    run["bs"] = lambda x: {"alpha": mean(x), "status": ["ok"] * len(x)}
    truths = (figures(bj.simulate(law, 5, 3, run=run)).truth.xs("mean", level=1) for law in (LAW, bj.BS(0.3, 1)))
    assert [truth.dropna().to_dict() for truth in truths] == [
        {"bbs.alpha": 0.5, "bbs.gamma": -1},
        {"bbs.alpha": 0.3, "bbs.gamma": 0, "gbs2.alpha": 0.3, "gbs2.nu": 0.5, "bs.alpha": 0.3},
    ]


def test_a_procedure_cannot_change_the_samples_of_the_next():
    columns = bj.simulate(LAW, 5, 3, run={"a": lambda x: mean(np.negative(x, out=x)), "b": mean}).columns
    assert np.array_equal(columns["a"], -columns["b"])


@pytest.mark.slow
def test_a_summary_alone_holds_no_replications():
    def peak(replications):
        tracemalloc.start()
        study = bj.simulate(LAW, 2, replications, run={"mean": mean}, keep=False, chunk_size=2000)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        with pytest.raises(ValueError, match="keep=True"):
            study.columns  # noqa: B018
        return size

    peak(2000)
    assert peak(2_000_000) < 2_000_000 * 16 / 2  # half of what its two columns would take


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dist": bj.BBS}, "dist must be a distribution"),
        ({"dist": bj.BBS([0.5, 1], 1, 0)}, "one law"),
        ({"n": 1}, "n must be a whole number from 2"),
        ({"replications": 1e3}, "replications must be a whole number"),
        ({"replications": 10**8}, "keep=False"),
        ({"run": mean}, "map names to functions"),
        ({"run": {"a": "fit"}}, "it has 'a': 'fit'"),
        ({"run": {"a": partial(bj.lr_test, seed=1)}}, "sets a seed"),
        ({"run": {"a": np.mean}}, r"a has shape \(\), not \(4,\)"),
        ({"run": {"a": lambda x: (x[:, 0] + 1, x[:, 0])}}, "low is above high"),
        ({"run": {"a": lambda x: [None] * len(x)}}, "real numbers, booleans or strings"),
        ({"run": {"replication": mean}}, "two outputs are named"),
        ({"run": {"a": lambda x: {str(len(x)): mean(x)}}, "chunk_size": 3}, "same outputs for every batch"),
        ({"levels": [5]}, "between 0 and 1"),
        ({"truth": {"maen": 1}}, "truth names 'maen', but the outputs are mean"),
        ({"scheduler": "gpu"}, "scheduler must be"),
        ({"chunk_size": 0}, "chunk_size"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bj.simulate(**{"dist": LAW, "n": 5, "replications": 4, "run": {"mean": mean}} | options)
