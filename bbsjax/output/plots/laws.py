"""The plots that lay fitted laws over one sample, and the panel of all four."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bbsjax.inference.fitting.result import FitResult
from bbsjax.output.plots.bins import bin_edges
from bbsjax.output.plots.canvas import DATA, MARKERS, axes_or_new, log_scale
from bbsjax.output.plots.regression import Sweep, stress_life
from bbsjax.output.plots.residuals import residuals
from bbsjax.output.plots.view import Fits, View, among_all_units, failed_before, one_fit, thinned
from bbsjax.output.text.formatting import percent, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HIGHEST_PEAK = 2.5  # times the tallest bar. A density is cut off there.


def histogram(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """The histogram with the fitted densities. Under censoring, its masses are Kaplan and Meier's or Turnbull's.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.histogram(bj.fit(bj.datasets.load("adhesive"))).get_ylabel()
    'density'
    """
    return draw_histogram(View(fits), ax=ax)


def draw_histogram(view: View, *, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    tallest = _draw_bars(ax, view)
    highest_shown = _HIGHEST_PEAK * tallest if tallest else np.inf
    top = tallest
    x = view.grid()
    jacobian = x if view.wide else 1  # for the density of the log
    for curve in view.curves:
        density = curve.dist.pdf(x) * jacobian / view.surviving(curve.dist, x)
        ax.plot(x, density, label=curve.label, **curve.style)
        top = np.fmax(top, min(np.nanmax(density), highest_shown))
    quantity = "density of the log" if view.wide else "density"
    view.finish(ax, ylabel=quantity + view.given)
    ax.set_ylim(0, 1.08 * top)
    view.add_note(ax)
    return ax


def _draw_bars(ax: Axes, view: View) -> float:
    """Draws the histogram of the data, and returns the height of its tallest bar."""
    label = view.empirical.name
    lower = view.empirical.lower
    upper = view.empirical.times
    masses = view.empirical.steps
    if lower[0] == (0 if view.wide else -np.inf):  # the axis has no room for that bar
        label += f" ({percent(masses[0])} below {rounded(upper[0], 3)})"
        lower, upper, masses = lower[1:], upper[1:], masses[1:]
    if not masses.size:
        return 0.0
    if view.wide:
        lower, upper = np.log([lower, upper])
    edges = bin_edges(lower, upper, failures=view.sample.weights[view.sample.failed].sum())
    in_bins, _ = np.histogram((lower + upper) / 2, edges, weights=masses)
    heights = in_bins / np.diff(edges)
    if view.wide:
        edges = np.exp(edges)
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color=DATA, edgecolor="white", linewidth=0.5, label=label)
    return heights.max(initial=0)


def cdf(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """The fitted CDFs and the data's: empirical, Kaplan-Meier or Turnbull, with a tick at each right-censored time.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.cdf(bj.fit(bj.datasets.load("adhesive"))).get_ylabel()
    'cumulative probability'
    """
    view = View(fits)
    ax = axes_or_new(ax)
    ax.plot(*view.outline(), color="0.35", linewidth=1.2, label=view.empirical.name)
    _mark_censored(ax, view)
    x = view.grid()
    for curve in view.curves:
        failed_since_start = curve.dist.cdf(x) - failed_before(view.empirical, curve.dist)
        ax.plot(x, failed_since_start / view.surviving(curve.dist, x), label=curve.label, **curve.style)
    view.finish(ax, ylabel=f"probability{view.given}" if view.given else "cumulative probability")
    view.add_note(ax)
    return ax


def _mark_censored(ax: Axes, view: View) -> None:
    """Puts a tick on the data's CDF at each right-censored time."""
    empirical = view.empirical
    times = np.unique(view.sample.x[view.sample.censored])
    times = times[(times >= empirical.start) & (times <= empirical.end)]
    if not times.size:
        return
    times = times[thinned(len(times))]
    steps_passed = np.searchsorted(empirical.times, times, "right")
    heights = np.append(0, empirical.cdf)[steps_passed]
    ax.plot(times, heights, "|", color="0.35", markersize=9, label="censored")


def qq(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """Each failure time against the fitted quantile at the middle of its step, and each interval's end at the top.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.qq(bj.fit(bj.datasets.load("adhesive"))).get_ylabel()
    'observed quantile'
    """
    view = View(fits)
    ax = axes_or_new(ax)
    times, shares = view.empirical.points
    kept = thinned(len(times))
    times, shares = times[kept], shares[kept]
    for curve in view.curves:
        fitted = curve.dist.ppf(among_all_units(shares, failed_before(view.empirical, curve.dist)))
        colour = curve.style["color"]
        marker = MARKERS.get(colour, "x")
        ax.plot(
            fitted, times, linestyle="", markersize=4, fillstyle="none", label=curve.label, color=colour, marker=marker
        )
    diagonal = np.r_[times[:1], times[-1:]]
    ax.plot(diagonal, diagonal, color="0.35", linewidth=1, zorder=1)
    if view.wide:
        log_scale(ax, "xy")
    ax.set(xlabel=f"fitted quantile{view.given}", ylabel="observed quantile")
    ax.legend(fontsize="small")
    view.add_note(ax)
    return ax


def hazard(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """The fitted failure rates over the range of the data.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.hazard(bj.fit(bj.datasets.load("adhesive"))).get_ylabel()
    'hazard'
    """
    return draw_hazard(View(fits), ax=ax)


def draw_hazard(view: View, *, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    x = view.grid()
    x = x[x <= view.high]
    for curve in view.curves:
        ax.plot(x, curve.dist.hazard(x), label=curve.label, **curve.style)
    view.finish(ax, ylabel="hazard")
    return ax


def panel(result: FitResult, figure: Figure | None = None) -> Figure:
    """The four plots of ``FitResult.plot``."""
    design = one_fit(result).batch.design
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(9.2, 6.8), layout="constrained")
    plots: list[Callable[..., Axes]]
    if design is None:
        plots = [histogram, cdf, qq, hazard]
    else:
        plots = [partial(stress_life, level=None)]
        plots += [partial(residuals, against=against) for against in ("normal", None, Sweep.of(design).name)]
    for draw, ax in zip(plots, figure.axes or figure.subplots(2, 2).flat, strict=True):
        draw(result, ax=ax)
    return figure
