"""The option ``starts``, wherever it goes, and the restart of a full fit from a restricted one."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.batching.resampling import resamples
from bbsjax.data.parsing import as_batch
from bbsjax.inference.hypothesis_tests.results import replicates_of
from bbsjax.numerics.keys import Purpose, row_streams
from bbsjax.simulation.grid import read_grid
from tests.behaviour import assert_survives_storage
from tests.models.examples import TwoRates
from tests.reference import many_starts
from tests.reference.users_models import MyWeibull, SkewBS
from tests.solvers.test_newton import two_humps

slow = pytest.mark.slow
HUMPS = two_humps(30, 100, 0.75)  # SkewBS's own start leads to a lower maximum
GOOD, POOR = SkewBS(0.5, 2.5, -20), SkewBS(0.35, 1.6, 0.3)


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        *((bad, 'must be "auto", a count from 1 to 1,024 or a list') for bad in (0, 1025, 2.0, True, "8", [], None)),
        ([(2.0, 3.0)], r"a law of the model, as in MyWeibull\(shape, life\)"),
        ([bj.BS(1, 1)], "a law of the model"),
        ([MyWeibull([1, 2], 3)], "one plain number for each parameter"),
        ([MyWeibull(np.nan, 3)], "one plain number for each parameter"),
    ],
    ids=str,
)
def test_bad_starts_are_refused_everywhere(x, starts, message):
    for call in (bj.fit, bj.estimate, bj.better_bootstrap, bj.goodness_of_fit, partial(bj.lr_test, null={"life": 2})):
        with pytest.raises(ValueError, match=message):
            call(x, model=MyWeibull, starts=starts)
    with pytest.raises(ValueError, match="starts"):
        bj.compare(x, [MyWeibull, "lognormal"], starts=starts)


def test_bfgs_refuses_other_starts_and_the_profile_solver_needs_none(x):
    with pytest.raises(ValueError, match='use solver="newton"'):
        bj.fit(x, MyWeibull, solver="bfgs", starts=4)
    assert bj.fit(x, starts=4) == bj.fit(x)
    assert bj.fit(x).n_maxima is None


def test_a_study_file_takes_a_count():
    def procedure(starts):
        run = {"fit": {"model": "weibull", "starts": starts}}
        study = {"replications": 2, "n": 9, "distribution": {"model": "bs", "alpha": 1, "beta": 1}, "run": run}
        return read_grid(study).points[0].cell.run["fit"]

    assert [procedure(starts).keywords["starts"] for starts in (3, "auto")] == [3, "auto"]
    for bad in (0, 1.5, [1], {"shape": 1}):
        with pytest.raises(ValueError, match=r"\[run.fit\]: .*starts"):
            procedure(bad)


@slow
def test_given_starts_are_the_only_ones_and_are_stored():
    best = many_starts.maximum("SkewBS", HUMPS)[0]
    poor, both, count = (bj.fit(HUMPS, SkewBS, starts=starts) for starts in (POOR, [POOR, GOOD], 24))
    assert poor.loglik < best - 1
    assert (both.loglik, count.loglik, both.n_maxima) == (pytest.approx(best), pytest.approx(best), 2)
    assert bj.estimate(HUMPS, SkewBS, starts=[POOR]).loglik == poor.loglik
    for result in (both, count):
        assert_survives_storage(result, SkewBS)
    assert both.to_dict()["starts"] == [POOR.params, GOOD.params]
    assert both.to_dict()["version"] == 1


@slow
def test_in_a_comparison_each_model_takes_its_own_starts():
    fits = bj.compare(HUMPS, [SkewBS, MyWeibull, "bs"], starts=[POOR])
    assert fits["SkewBS"] == bj.fit(HUMPS, SkewBS, starts=[POOR])
    assert fits["MyWeibull"] == bj.fit(HUMPS, MyWeibull)
    test = bj.vuong_test(HUMPS, SkewBS, MyWeibull, starts=1)
    assert [options["starts"] for options in test.options.values()] == [1, 1]


def bs_loglik(x):
    return stats.fatiguelife.logpdf(x, *stats.fatiguelife.fit(x, floc=0)).sum()


@slow
def test_the_lr_statistic_is_that_of_the_best_maximum():
    test = bj.lr_test(HUMPS, {"lam": 0.0}, model=SkewBS, method="asymptotic")
    assert test.statistic == pytest.approx(2 * (many_starts.maximum("SkewBS", HUMPS)[0] - bs_loglik(HUMPS)), abs=1e-4)


@slow
def test_and_so_on_real_data(public_data):
    test = bj.lr_test(public_data("eruptions"), {"lam": 0.0}, model=SkewBS, method="asymptotic")
    assert test.statistic == pytest.approx(137.1, abs=0.05)


@slow
def test_a_full_fit_restarts_from_a_restricted_one_that_beats_it():
    options = {"model": SkewBS, "starts": 1}
    full, restricted = bj.fit(HUMPS, **options), bj.fit(HUMPS, fixed={"lam": -15.0}, **options)
    assert restricted.loglik > full.loglik + 1
    test = bj.lr_test([HUMPS, 1 / HUMPS], {"lam": -15.0}, method="asymptotic", **options)
    expected = 2 * (many_starts.maximum("SkewBS", HUMPS)[0] - restricted.loglik)
    assert test.statistic[0] == pytest.approx(expected, abs=1e-5)
    assert test.statistic[1] == bj.lr_test(1 / HUMPS, {"lam": -15.0}, method="asymptotic", **options).statistic
    with pytest.warns(bj.FitWarning, match="Another lam does better than the fit, which needs more starts"):
        low, high = full.confint(method="profile")["lam"]
    assert low < -15 < high


@slow
def test_bfgs_does_not_restart_but_names_the_cause():
    def two_wells(law):
        return jnp.minimum(50 * (law.share - 0.5) ** 2, 50 * (law.share - 0.05) ** 2 - 5)

    options = {"model": TwoRates, "penalty": two_wells, "solver": "bfgs", "method": "asymptotic"}
    with pytest.warns(bj.FitWarning, match="the restricted fit is above the full one"):
        test = bj.lr_test([2.0, 3.0], {"share": 0.05}, **options)
    assert np.isnan(test.pvalue)


@slow
@pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
@pytest.mark.parametrize("starts", ["auto", 1])
def test_a_resample_gets_the_statistic_that_it_would_get_alone(starts):
    x, options = HUMPS[::4], {"null": {"lam": -3.0}, "model": SkewBS, "starts": starts}
    (replicates,) = replicates_of(bj.lr_test(x, n_resamples=19, seed=5, **options))
    law = bj.fit(x, SkewBS, fixed=options["null"], starts=starts).dist
    (slab,) = resamples(
        law, as_batch(x, None, None), np.array([x.size]), 19, row_streams(5, ()), Purpose.NULL_RESAMPLES
    )
    alone = [bj.lr_test(y, method="asymptotic", **options).statistic for y in slab.batch.groups[0].data.x]
    assert replicates.tolist() == pytest.approx(alone, abs=1e-9)


@slow
def test_a_study_takes_starts_and_knows_them_from_others(tmp_path):
    def study(starts):
        run = {"fit": partial(bj.fit, model=MyWeibull, starts=starts)}
        return bj.simulate(MyWeibull(2, 3), 20, 4, run=run, out=tmp_path).columns["fit.shape"]

    assert study([MyWeibull(1, 1)]).tolist() == study([MyWeibull(1, 1)]).tolist()
    with pytest.raises(ValueError, match="another study"):
        study([MyWeibull(1, 2)])
