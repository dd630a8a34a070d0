from itertools import pairwise

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import bbsjax as bj
from bbsjax.output.plots.canvas import panels

matplotlib.use("agg")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def fit(x):
    return bj.fit(x, "bs")


def scipys(fit):
    return stats.fatiguelife(fit.params["alpha"], scale=fit.params["beta"])


def area(ax):
    return sum(bar.get_width() * bar.get_height() for bar in ax.patches)


@pytest.mark.parametrize(
    ("plot", "curve"),
    [
        (bj.plots.histogram, lambda law, x: law.pdf(x)),
        (bj.plots.cdf, lambda law, x: law.cdf(x)),
        (bj.plots.hazard, lambda law, x: law.pdf(x) / law.sf(x)),
    ],
)
def test_the_fitted_curves_are_scipys(plot, curve, fit, ax):
    assert plot(fit, ax=ax) is ax
    x, y = ax.lines[-1].get_data()
    np.testing.assert_allclose(y, curve(scipys(fit), x), rtol=1e-9)
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()])


def test_a_histogram_has_the_datas_mass_and_whole_bins_for_rounded_data(ax):
    x = bj.datasets.load("depressive")
    bj.plots.histogram(bj.fit(x, "bs"), ax=ax)
    assert area(ax) == pytest.approx(1)
    assert {bar.get_x() % 1 for bar in ax.patches} == {0.5}


def test_censored_values_are_not_drawn_as_failures(x, ax):
    fit = bj.fit(np.minimum(x, 9), "bs", censored=x > 9)
    assert area(bj.plots.histogram(fit, ax=ax)) == pytest.approx(np.mean(x <= 9))
    ax.clear()
    steps, ticks, _ = bj.plots.cdf(fit, ax=ax).lines
    assert (steps.get_label(), steps.get_ydata()[-1]) == ("Kaplan-Meier", pytest.approx(np.mean(x <= 9)))
    assert ticks.get_xdata().tolist() == [9]


def test_a_qq_plot_has_the_usual_positions(ax):
    x = np.array([3.0, 1, 2, 7, 4])
    fit = bj.fit(x, "bs")
    expected = scipys(fit).ppf([0.1, 0.3, 0.5, 0.7, 0.9]), np.sort(x)
    np.testing.assert_allclose(bj.plots.qq(fit, ax=ax).lines[0].get_data(), expected)


def test_a_profile_crosses_the_critical_value_at_its_interval(fit, ax):
    ends = fit.confint(method="profile")["alpha"]
    bj.plots.profile(fit, "alpha", interval=ends, ax=ax)
    assert np.interp(ends, *ax.lines[0].get_data()) == pytest.approx(-stats.chi2.ppf(0.95, 1) / 2)
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == pytest.approx((ends[0], ends[1] - ends[0]))


def test_contours_follow_the_likelihood(fit, x, ax):
    bands = bj.plots.contours(fit, ax=ax).collections[0]
    alpha, beta = bands.get_paths()[-1].vertices.T[:, :, None]
    drops = fit.loglik - stats.fatiguelife.logpdf(x, alpha, scale=beta).sum(1)
    assert drops == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
def test_the_bootstraps_tail_is_its_p_value(alternative, x, ax):
    test = bj.signed_lr_test(x, {"gamma": -0.9}, alternative=alternative)
    mark = bj.plots.bootstrap(test, ax=ax).lines[0].get_xdata()[0]
    surely, maybe = (
        sum(bar.get_height() for bar in ax.patches if bar.get_x() + side * bar.get_width() < mark) for side in (1, 0)
    )
    assert surely <= 1000 * (test.pvalue if alternative == "less" else 1 - test.pvalue) <= maybe + 1
    assert sum(bar.get_height() for bar in ax.patches) == 999
    with pytest.raises(ValueError, match="JSON does not keep"):
        bj.plots.bootstrap(bj.from_dict(test.to_dict()))


def test_the_panel_and_new_axes(x):
    figure = bj.fit(x**6).plot()
    assert [ax.get_xscale() for ax in figure.axes] == ["log"] * 4
    ax = bj.plots.qq(bj.compare(x))
    assert len({(line.get_color(), line.get_marker()) for line in ax.lines[:3]}) == 3
    pyplot.close("all")


def test_wrong_requests_are_named(fit, x):
    for call, message in (
        (lambda: bj.fit([x, x]).plot(), "not a batch"),
        (lambda: bj.plots.cdf(x), "the fit of one sample"),
        (lambda: bj.plots.cdf([fit, bj.fit(2 * x)]), "the same data"),
        (lambda: bj.plots.profile(fit, "gamma"), "not one of this fit's free parameters"),
        (lambda: bj.plots.contours(fit, "beta", "beta"), "two different"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1e-2, 1e4, 2e4])
@pytest.mark.parametrize("plot", ["histogram", "cdf", "qq", "hazard", "profile", "contours"])
def test_long_tick_labels_do_not_run_together(plot, unit, x):
    fit = bj.fit(x**0.3 * unit * 10, "bs")
    figure, (ax,) = panels(1, 1)
    getattr(bj.plots, plot)(fit, *{"profile": ["beta"], "contours": ["beta", "alpha"]}.get(plot, []), ax=ax)
    figure.draw_without_rendering()
    low, high = ax.get_xlim()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels() if low <= label.get_position()[0] <= high]
    assert len(boxes) >= 2
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 4
