"""Plots of inspections and late entry, and the survival and probability plots."""

from math import inf

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bbsjax as bj


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def late():
    """All are watched from age 2, and then 10%, 30% and 40% fail between inspections."""
    return bj.fit(bj.Lifetimes([2, 3, 5, 8], [3, 5, 8, inf], 2, [10, 30, 40, 20]), "bs")


def scipys(fit):
    return stats.fatiguelife(fit.params["alpha"], scale=fit.params["beta"])


def test_the_bars_are_the_intervals_and_the_curves_start_at_the_entry(late, ax):
    law, bars = scipys(late), bj.plots.histogram(late, ax=ax).patches
    np.testing.assert_allclose(
        [bar.get_bbox().bounds for bar in bars], [(2, 0, 1, 0.1), (3, 0, 2, 0.15), (5, 0, 3, 0.4 / 3)]
    )
    x, y = ax.lines[-1].get_data()
    np.testing.assert_allclose(y, np.where(x >= 2, law.pdf(x) / law.sf(2), np.nan))
    ax.clear()
    own, *_, fitted = bj.plots.cdf(late, ax=ax).lines
    assert (own.get_label(), ax.get_ylabel()) == ("Turnbull", "probability, given survival to 2")
    assert np.interp([2, 3, 4, 8], *own.get_data()) == pytest.approx([0, 0.1, 0.25, 0.8])
    assert np.interp(6, *fitted.get_data()) == pytest.approx(1 - law.sf(6) / law.sf(2), rel=1e-4)
    ax.clear()
    expected = law.isf(law.sf(2) * np.array([0.9, 0.6, 0.2])), [3, 5, 8]
    np.testing.assert_allclose(bj.plots.qq(late, ax=ax).lines[0].get_data(), expected)


def test_the_share_lost_before_entry_is_the_fits(late, ax):
    surviving = scipys(late).sf(2) * np.array([0.9, 0.6, 0.2])
    own, fitted = bj.plots.survival(late, level=None, ax=ax).lines
    assert np.interp([3, 5, 8], *own.get_data()) == pytest.approx(surviving)
    np.testing.assert_allclose(fitted.get_ydata(), scipys(late).sf(fitted.get_xdata()))
    assert not ax.collections
    ax.clear()
    points, _ = bj.plots.probability(late, level=None, ax=ax).lines
    np.testing.assert_allclose(points.get_data(), ([3, 5, 8], 1 - surviving))


@pytest.mark.parametrize(("paper", "law"), [("weibull", stats.weibull_min(2)), ("lognormal", stats.lognorm(0.7))])
def test_a_papers_own_family_is_straight(paper, law, x, ax):
    bj.plots.probability(bj.fit(x, "bs"), paper=paper, level=None, ax=ax)
    ages = np.geomspace(0.1, 2, 5)
    across, up = ax.transData.transform(np.c_[ages, law.cdf(ages)]).T
    assert np.diff(up) / np.diff(across) == pytest.approx(np.ptp(up) / np.ptp(across))
    with pytest.raises(ValueError, match="paper must be one of"):
        bj.plots.probability(bj.fit(x, "bs"), paper="gumbel")


@pytest.mark.parametrize("plot", [bj.plots.survival, bj.plots.probability])
def test_a_band_joins_the_quantiles_intervals(plot, x, ax):
    fit, options = bj.fit(x, "bs"), {"level": 0.8, "n_resamples": 99, "seed": 4}
    (band,) = plot(fit, ax=ax, **options).collections
    ages, heights = band.get_paths()[0].vertices.T
    assert band.get_label() == "80% pointwise, bootstrap"
    for height in np.unique(heights)[[1, 12, -2]]:
        ends = fit.quantile_interval(height if plot is bj.plots.probability else 1 - height, **options)
        assert np.unique(ages[heights == height]) == pytest.approx(ends)
