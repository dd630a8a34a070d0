import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bbsjax as bj
from bbsjax.simulation.grid import read_grid
from bench.dip import LAWS
from tests.behaviour import assert_survives_storage

FLAT_TOP = np.loadtxt(Path(__file__).with_name("flat_top.csv"), skiprows=1)


def words(x, **options):
    return " ".join(str(bj.bimodality_test(x, n_resamples=99, **options)).split())


@pytest.mark.parametrize(
    ("name", "dip", "pvalue"), [("flat_top", 0.027626, 0.36), ("adhesive", 0.05, 0.49), ("depressive", 0.00995, 1.0)]
)
def test_the_reference_values(name, dip, pvalue):
    """Those of the diptest package, for depressive once its ties are spread. As they are, its dip is 0.05597."""
    test = bj.dip_test(FLAT_TOP if name == "flat_top" else bj.datasets.load(name))
    assert test.statistic == pytest.approx(dip, abs=1e-6)
    assert test.pvalue == pytest.approx(pvalue, abs=0.012)
    assert "No evidence of more than one mode" in str(test)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dip", "low", "high"), [("eruptions", 0.092381, 0, 0.001), ("enzyme", 0.043005, 0.0015, 0.003)]
)
def test_data_with_a_trough_have_two_modes(public_data, name, dip, low, high):
    x = public_data(name)
    test = bj.dip_test(x)
    assert test.statistic == pytest.approx(dip, abs=1e-6)
    assert low < test.pvalue < high
    assert "More than one mode" in str(test)
    assert "Two modes" in words(x)


@pytest.mark.slow
def test_a_flat_top_is_not_called_two_modes(x):
    for sample in (FLAT_TOP, x):
        text = words(sample)
        assert all(part in text for part in ("flatter than BS", "with two modes", "one broad mode is not ruled out"))
        assert "Two modes" not in text
    assert "Two modes" not in words(bj.datasets.load("depressive"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bbsjax.FitWarning")
def test_the_dip_does_not_apply_to_censored_data_or_real_weights(x):
    for options in ({"censored": x > 11}, {"weights": np.full(48, 1.5)}):
        test = bj.bimodality_test(x, method="asymptotic", **options)
        assert np.isnan(test.dip_pvalue)
        assert "does not apply to censoring, late entry, or weights that are not counts" in " ".join(str(test).split())
    batch = bj.bimodality_test([x, -x], method="asymptotic")
    assert_array_equal(batch.dip_pvalue, [bj.dip_test(x).pvalue, np.nan])
    assert "No dip for 1 samples" in str(batch)


@pytest.mark.parametrize(
    ("pvalue", "dip", "modes", "start"),
    [
        (0.01, 0.01, [1, 2], "Two modes: the data have a trough (dip test, p = 0.01), and the BBS fit has its peaks"),
        (0.40, 0.0005, [1, 2], "Two modes or more: the data have a trough (dip test, p < 0.0005). The BBS fit does"),
        (0.01, 0.01, [1], "Two modes or more"),
        (0.01, 0.40, [1], "The data are flatter than BS (test of gamma < 0, p = 0.01). BBS describes that with one"),
        (0.01, None, [1, 2], "The data are flatter than BS"),
        (0.40, 0.40, [1, 2], "No clear evidence of two modes"),
        (None, 0.40, [], "The test of gamma < 0 could not be computed"),
    ],
)
def test_the_verdict_is_graded(pvalue, dip, modes, start):
    stored = json.loads(Path(__file__).with_name("results_v1.json").read_text())[0] | {"pvalue": pvalue, "modes": modes}
    stored |= {} if dip is None else {"dip_pvalue": dip}
    test = bj.from_dict(stored)
    assert " ".join(str(test).split("\n\n")[-1].split()).startswith(start)
    assert test.to_dict() == stored


@pytest.mark.statistical
@pytest.mark.parametrize("n", [30, 100, 1000])
@pytest.mark.parametrize("law", list(LAWS)[:7])
def test_one_mode_is_seldom_rejected(law, n):
    count = 2000 if n < 1000 else 1000  # so 7% is three standard errors above 5%, or more
    assert np.mean(bj.dip_test(LAWS[law](np.random.default_rng(0), (count, n))).pvalue <= 0.05) <= 0.07


@pytest.mark.parametrize("law", list(LAWS)[-2:])
def test_two_separate_groups_are_detected(law):
    assert np.mean(bj.dip_test(LAWS[law](np.random.default_rng(0), (500, 100))).pvalue <= 0.05) > 0.9


def test_other_kinds_of_rounding_are_no_modes():
    rng = np.random.default_rng(0)
    x, start = rng.normal(11, 2, 3000), rng.uniform(0, 1000, 3000)
    two_digits, differences = np.where(x < 10, x.round(1), x.round()), (start + x.round()) - start
    assert (bj.dip_test([two_digits, differences]).pvalue > 0.5).all()


def test_counts_are_the_expanded_data_however_many():
    values, counts = np.array([9.0, 1, 2, 3, 4, np.nan, 5, 2]), np.array([7, 5, 9, 1, 1, 0, 8, 3])
    assert bj.dip_test(values, weights=counts) == bj.dip_test(np.repeat(values, counts))
    assert bj.dip_test(values, weights=counts * 10**12).pvalue < 0.001
    assert bj.dip_test([1, 2, 3], weights=[1e12, 2e12, 1e12]).pvalue == 1


def test_a_batch_gives_each_sample_its_own_result_and_compiles_nothing(x, compilations):
    samples = [x, FLAT_TOP, [3.0], [2.0, 2.0, 2.0, 2.0], np.append(x[1:], np.inf), []]
    with pytest.warns(bj.FitWarning, match="No dip for 2 of 6 samples"):
        batch = bj.dip_test(samples)
    assert_array_equal(batch.pvalue, [bj.dip_test(x).pvalue, bj.dip_test(FLAT_TOP).pvalue, 1, 1, np.nan, np.nan])
    assert bj.dip_test(FLAT_TOP.reshape(2, 5, 20)).statistic[1, 2] == bj.dip_test(FLAT_TOP[140:160]).statistic
    assert_survives_storage(batch)
    assert not compilations


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        ([1, 2, 3], {"censored": [0, 0, 1]}, "the sample is censored"),
        ([1, 2, 3], {"weights": [1, 0.5, 1]}, "one weight is 0.5"),
        ([1, 2, 3], {"weights": [1, -1, 1]}, "one weight is -1"),
        ([1, 2, 3], {"weights": [0, 0, 0]}, "empty"),
        ([1, np.nan, 3], {}, "one value is nan"),
    ],
)
def test_a_lone_sample_that_it_cannot_take_is_refused(sample, options, message):
    with pytest.raises(ValueError, match=message):
        bj.dip_test(sample, **options)


def test_it_runs_in_a_study():
    law = {"model": "bs", "alpha": 0.5, "beta": 1}
    (point,) = read_grid({"replications": 5, "n": 20, "distribution": law, "run": {"dip_test": {}}}).points
    study = bj.simulate(point.cell.dist, 20, 5, run=point.cell.run)
    assert_array_equal(study.columns["dip_test.pvalue"], bj.dip_test(point.cell.dist.sample((5, 20), seed=0)).pvalue)
