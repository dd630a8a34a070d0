"""A small version of bench/calibration.py, at the sample size where the asymptotic methods are at their worst."""

import numpy as np
import pytest

import bbsjax as bj
from bench.calibration import Case, goodness, parameters, quantile, worst_case

pytestmark = pytest.mark.statistical


def error(count):
    return 3 * np.sqrt(0.05 * 0.95 / count)


@pytest.mark.parametrize("gamma", [-1.0, 0.0, 1.0])
def test_the_default_tests_hold_their_level_where_the_asymptotic_ones_do_not(gamma):
    law = bj.BBS(0.5, 1, gamma)
    case, x = Case(law, "gamma", "gbs2"), law.sample((1000, 30), seed=0)
    flags = parameters(case, x, n_resamples=59) | goodness(case, x, n_resamples=59)
    rates = {name: rejected.mean() for name, rejected in flags.items()}
    for name in ("lr_bootstrap", "score_bootstrap", "signed_lr_bootstrap", "ad"):
        assert rates[name] == pytest.approx(0.05, abs=error(1000)), name
    assert rates["signed_lr_asymptotic"] > 0.05 + 2 * error(1000)


@pytest.mark.filterwarnings("ignore:The interval for beta spans separate ranges")
def test_the_default_intervals_cover():
    law = bj.BBS(0.5, 1, 0)
    fit = bj.fit(law.sample((400, 30), seed=0))
    intervals = fit.confint(n_resamples=39) | {"life": fit.quantile_interval(0.1, n_resamples=199)}
    for name, truth in (law.params | {"life": law.ppf(0.1)}).items():
        low, high = intervals[name]
        assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.95, abs=error(400)), name


def test_the_worst_case_bootstrap_holds_at_fifteen_values_where_the_default_does_not():
    law = bj.BBS(0.5, 1, 1)
    case, x = Case(law, "gamma", "gbs2"), law.sample((1000, 15), seed=0)
    with pytest.warns(bj.FitWarning, match="under 25 values in 1,000 of 1,000 samples.*worst-case"):
        default = goodness(case, x, n_resamples=39) | quantile(case, x, n_resamples=39)
    worst = worst_case(case, x, n_resamples=39)
    assert default["10%"].mean() < 0.95 - 2 * error(1000)
    assert worst["10%"].mean() == pytest.approx(0.95, abs=error(1000))
    assert worst["ad"].mean() == pytest.approx(0.05, abs=error(1000))
    assert default["ad"].mean() > 0.05 + error(1000)
