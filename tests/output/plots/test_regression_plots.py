import numpy as np
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.output.plots.canvas import panels

LOAD, LOT = np.tile([3.0, 1, 2], 8), np.repeat(["b", "a"], [10, 14])
X = bj.Lognormal(0.3, 100).sample(24, seed=0) / LOAD**2 * np.where(LOT == "b", 3, 1)
TERMS = np.column_stack([np.ones(24), np.log(LOAD), LOT == "b"])
B = np.linalg.lstsq(TERMS, np.log(X))[0]
ERRORS = np.log(X) - TERMS @ B


@pytest.fixture(scope="module")
def fit():
    return bj.fit(X, "lognormal", covariates={"load": LOAD, "lot": LOT}, formula="log(load) + lot")


def lines(draw, *args, **options):
    ax = draw(*args, ax=panels(1, 1)[1][0], **options)
    return ax, {line.get_label(): np.array(line.get_data(), float) for line in ax.lines}


def test_the_curves_and_the_adjusted_lives_are_those_of_least_squares(fit):
    ax, drawn = lines(bj.plots.stress_life, fit, level=None)
    np.testing.assert_allclose(drawn["failure"], [X / np.exp(B[2] * (LOT == "b")), LOAD], rtol=1e-6)
    for label, share in (("median", 0.5), ("10% life", 0.1)):
        life, load = drawn[label]
        np.testing.assert_allclose(life, stats.lognorm.ppf(share, ERRORS.std(), 0, np.exp(B[0]) * load ** B[1]), 1e-6)
    assert (ax.get_title(), ax.get_yscale()) == ("Lives adjusted to lot = a", "log")
    _, drawn = lines(bj.plots.stress_life, fit, "lot", at={"load": 1}, level=None)
    np.testing.assert_allclose(drawn["median"][0], np.exp([B[0], B[0] + B[2]]), rtol=1e-6)


@pytest.mark.slow
def test_the_band_reaches_the_service_load_and_joins_its_intervals(fit):
    with pytest.warns(bj.FitWarning, match="extrapolation"):
        ax, drawn = lines(bj.plots.stress_life, fit, at={"load": 0.5}, n_resamples=39)
    with pytest.warns(bj.FitWarning, match="extrapolation"):
        ends = fit.quantile_interval(0.1, n_resamples=39, at={"load": 0.5, "lot": "a"})
    corners = ax.collections[1].get_paths()[0].vertices
    assert np.unique(corners[corners[:, 1] == 0.5, 0]) == pytest.approx(ends)
    assert drawn["end of the tested range"][1].tolist() == [1, 1]


def test_run_outs_are_marked():
    fit = bj.fit(np.minimum(X, 110), "weibull", censored=X > 110, covariates={"load": LOAD})
    _, drawn = lines(bj.plots.stress_life, fit, level=None)
    assert drawn["run-out"].tolist() == [[110] * np.sum(X > 110), LOAD[X > 110].tolist()]


def test_each_residual_is_at_its_own_place(fit):
    order, normal = np.argsort(ERRORS), stats.norm.ppf((np.arange(24) + 0.5) / 24)
    for against, places in (("load", LOAD[order]), (None, np.exp(TERMS @ B)[order]), ("normal", normal)):
        drawn = lines(bj.plots.residuals, fit, against)[1]["exact"]
        np.testing.assert_allclose(drawn, [places, ERRORS[order] / ERRORS.std()], rtol=1e-5)


def test_a_plot_of_the_wrong_kind_is_refused(fit):
    with pytest.raises(ValueError, match="has no covariates"):
        bj.plots.stress_life(bj.fit(X, "lognormal"))
    with pytest.raises(ValueError, match="no covariate 'stress'"):
        bj.plots.stress_life(fit, "stress")
    with pytest.raises(ValueError, match="a regression has many"):
        bj.plots.histogram(fit)
