"""The plots that lay fitted laws over one sample, and the panel of all four."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.output.plots.canvas import DATA, MARKERS, axes_or_new, log_scale
from bbsjax.output.plots.regression import regression_views
from bbsjax.output.plots.view import View, check_one_fit, failed_before, outline, thinned
from bbsjax.output.text.formatting import percent, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def histogram(fits: Any, *, ax: Axes | None = None) -> Axes:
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
    view, ax = View(fits), axes_or_new(ax)
    empirical, label = view.empirical, view.empirical.name
    lower, times, masses = empirical.lower, empirical.times, empirical.steps
    if view.wide and lower[0] == 0:  # a log axis has no room for that bar
        label += f" ({percent(masses[0])} below {rounded(times[0], 3)})"
        lower, times, masses = lower[1:], times[1:], masses[1:]
    x, heights = view.grid(), np.zeros(0)
    if masses.size:
        lower, times = np.log([lower, times]) if view.wide else (lower, times)
        failures = view.sample.weights[view.sample.failed].sum()
        edges = _edges(times, failures) if np.array_equal(lower, times) else _edges_between(lower, times, failures)
        heights = np.histogram((lower + times) / 2, edges, weights=masses)[0] / np.diff(edges)
        edges = np.exp(edges) if view.wide else edges
        ax.bar(
            edges[:-1], heights, np.diff(edges), align="edge", color=DATA, edgecolor="white", linewidth=0.5, label=label
        )
    top = tallest = heights.max(initial=0)
    for dist, label, style in view.curves:
        density = dist.pdf(x) * (x if view.wide else 1) / view.surviving(dist, x)
        ax.plot(x, density, label=label, **style)
        top = np.fmax(top, min(np.nanmax(density), 2.5 * tallest or np.inf))
    view.finish(ax, ylabel=("density of the log" if view.wide else "density") + view.given).set_ylim(0, 1.08 * top)
    return view.annotated(ax)


def _bins(failures: float) -> int:
    return int(np.clip(2 * failures ** (1 / 3) + 3, 5, 50))


def _edges_between(lower: np.ndarray, upper: np.ndarray, failures: float) -> np.ndarray:
    """For cells of which some are intervals. An edge that would cut one moves to its nearer end."""
    edges = np.linspace(lower[0], upper[-1], _bins(failures) + 1)
    cell = np.searchsorted(upper, edges).clip(max=len(upper) - 1)
    nearer = np.where(edges - lower[cell] < upper[cell] - edges, lower[cell], upper[cell])
    return np.unique(np.r_[lower[0], np.where(lower[cell] < edges, nearer, edges), upper[-1]])


def _edges(places: np.ndarray, failures: float) -> np.ndarray:
    """For rounded data, each bin holds equally many possible values."""
    span, bins = np.ptp(places) or abs(places[0]) or 1.0, _bins(failures)
    unit = np.diff(places).min(initial=span)
    on_lattice = unit > span / 1000 and np.allclose((steps := (places - places[0]) / unit), np.rint(steps), atol=1e-3)
    if not on_lattice:
        return np.linspace(places[0], places[0] + span * (1 + 1e-9), bins + 1)
    width = unit * max(1, round(span / bins / unit))
    return places[0] - unit / 2 + width * np.arange(int((span + unit / 2) / width) + 2)


def cdf(fits: Any, *, ax: Axes | None = None) -> Axes:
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
    view, ax = View(fits), axes_or_new(ax)
    x, empirical = view.grid(), view.empirical
    ax.plot(*outline(empirical, x[0] if view.wide else 0), color="0.35", linewidth=1.2, label=empirical.name)
    ticks = np.unique(view.sample.x[view.sample.censored])
    if (ticks := ticks[(ticks >= empirical.start) & (ticks <= empirical.end)]).size:
        ticks, heights = ticks[thinned(len(ticks))], np.append(0, empirical.cdf)
        heights = heights[np.searchsorted(empirical.times, ticks, "right")]
        ax.plot(ticks, heights, "|", color="0.35", markersize=9, label="censored")
    for dist, label, style in view.curves:
        ax.plot(x, (dist.cdf(x) - failed_before(empirical, dist)) / view.surviving(dist, x), label=label, **style)
    return view.annotated(
        view.finish(ax, ylabel=f"probability{view.given}" if view.given else "cumulative probability")
    )


def qq(fits: Any, *, ax: Axes | None = None) -> Axes:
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
    view, ax = View(fits), axes_or_new(ax)
    times, shares = (values[thinned(len(values))] for values in view.empirical.points)
    for dist, label, style in view.curves:
        marks = {"color": style["color"], "marker": MARKERS.get(style["color"], "x")}
        before = failed_before(view.empirical, dist)
        fitted = dist.ppf(before + (1 - before) * shares)
        ax.plot(fitted, times, linestyle="", markersize=4, fillstyle="none", label=label, **marks)
    ax.plot(*[np.r_[times[:1], times[-1:]]] * 2, color="0.35", linewidth=1, zorder=1)
    if view.wide:
        log_scale(ax, "xy")
    ax.set(xlabel=f"fitted quantile{view.given}", ylabel="observed quantile")
    ax.legend(fontsize="small")
    return view.annotated(ax)


def hazard(fits: Any, *, ax: Axes | None = None) -> Axes:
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
    view, ax = View(fits), axes_or_new(ax)
    x = view.grid()
    x = x[x <= view.high]
    for dist, label, style in view.curves:
        ax.plot(x, dist.hazard(x), label=label, **style)
    return view.finish(ax, ylabel="hazard")


def panel(fit: FitResult, figure: Figure | None = None) -> Figure:
    check_one_fit(fit)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(9.2, 6.8), layout="constrained")
    views = regression_views(fit) if fit_of(fit).problem.terms else (histogram, cdf, qq, hazard)
    for draw, ax in zip(views, figure.axes or figure.subplots(2, 2).flat, strict=True):
        draw(fit, ax=ax)
    return figure
