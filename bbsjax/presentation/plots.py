"""Plots of a fit or a test of one sample. Each draws on ``ax``, or on new axes, and returns them.

``fits`` is one fit, several fits of the same data, or what ``compare`` returns.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from bbsjax.inference.estimates import Estimates
from bbsjax.lifetimes.empirical import Empirical
from bbsjax.lifetimes.observations import Observations
from bbsjax.models.registry import titles
from bbsjax.presentation.canvas import DATA, MARKERS, OWN_LINES, axes_or_new, log_scale, model_style
from bbsjax.presentation.inference_plots import bootstrap, check_one_fit, contours, profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["bootstrap", "cdf", "contours", "hazard", "histogram", "profile", "qq"]

_MOST_POINTS = 2000


class _View:
    """The data, and the fits with their labels and styles."""

    def __init__(self, fits: Any) -> None:
        listed = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits])
        samples = [check_one_fit(fit) for fit in listed]
        if not samples or not all(jax.tree.all(jax.tree.map(np.array_equal, sample, samples[0])) for sample in samples):
            raise ValueError("a plot takes one or more fits of the same data")
        self.sample: Observations = samples[0]
        self.empirical = Empirical.of(self.sample)
        self.censored = bool(self.sample.censored.any())
        self.low, self.high = self.sample.x[[0, -1]]
        self.wide = self.high > 200 * self.low  # a linear axis would crowd it all into one corner
        models = [fit.model for fit in listed]
        kinds = [model if model in OWN_LINES else "" for model in models]
        self.curves = [
            (
                fit.dist,
                _label(fit, titles(models)[fit.model], models.count(fit.model) > 1),
                model_style(fit.model, kinds[:place].count(kinds[place])),
            )
            for place, fit in enumerate(listed)
        ]

    def grid(self) -> np.ndarray:
        if self.wide:
            return np.geomspace(self.low / 2, self.high * 2, 1000)
        margin = 0.12 * (self.high - self.low) or 0.1 * self.low
        return np.linspace(max(self.low - margin, self.low / 20), self.high + margin, 1000)

    def finish(self, ax: Axes, **labels: str) -> Axes:
        if self.wide:
            log_scale(ax, "x")
        ax.set(xlim=self.grid()[[0, -1]], ylim=(0, None), xlabel="value", **labels)
        ax.legend(fontsize="small")
        return ax


def _label(fit: Estimates, name: str, numbered: bool) -> str:
    values = f"({', '.join(f'{value:.3g}' for value in fit.params.values())})" if numbered else ""
    return name + values + ("" if fit.success else f" ({fit.status.replace('_', ' ')})")


def histogram(fits: Any, *, ax: Axes | None = None) -> Axes:
    """The histogram with the fitted densities. Under censoring, its masses are the Kaplan-Meier estimate's."""
    view, ax = _View(fits), axes_or_new(ax)
    places = np.log(view.empirical.times) if view.wide else view.empirical.times
    edges = _edges(places, view.sample.weights[~view.sample.censored].sum())
    heights = np.histogram(places, edges, weights=view.empirical.steps)[0] / np.diff(edges)
    edges, label = np.exp(edges) if view.wide else edges, "Kaplan-Meier" if view.censored else "data"
    ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color=DATA, edgecolor="white", linewidth=0.5, label=label)
    x, top = view.grid(), heights.max()
    for dist, label, style in view.curves:
        density = dist.pdf(x) * (x if view.wide else 1)
        ax.plot(x, density, label=label, **style)
        top = np.fmax(top, min(np.nanmax(density), 2.5 * heights.max()))
    view.finish(ax, ylabel="density of the log" if view.wide else "density").set_ylim(0, 1.08 * top)
    return ax


def _edges(places: np.ndarray, count: float) -> np.ndarray:
    """For rounded data, each bin holds equally many possible values."""
    span, bins = np.ptp(places) or abs(places[0]) or 1.0, int(np.clip(2 * count ** (1 / 3) + 3, 5, 50))
    unit = np.diff(places).min(initial=span)
    on_lattice = unit > span / 1000 and np.allclose((steps := (places - places[0]) / unit), np.rint(steps), atol=1e-3)
    if not on_lattice:
        return np.linspace(places[0], places[0] + span * (1 + 1e-9), bins + 1)
    width = unit * max(1, round(span / bins / unit))
    return places[0] - unit / 2 + width * np.arange(int((span + unit / 2) / width) + 2)


def cdf(fits: Any, *, ax: Axes | None = None) -> Axes:
    """The empirical CDF, or the Kaplan-Meier curve with a tick at each censored time, and the fitted CDFs."""
    view, ax = _View(fits), axes_or_new(ax)
    x, (times, heights) = view.grid(), view.empirical
    heights, kept = np.append(0, heights), _thinned(len(times))
    label = "Kaplan-Meier" if view.censored else "data"
    steps = np.r_[x[0], times[kept], view.high], np.r_[0, heights[1:][kept], heights[-1]]
    ax.step(*steps, where="post", color="0.35", linewidth=1.2, label=label)
    if view.censored:
        ticks = np.unique(view.sample.x[view.sample.censored])
        ticks = ticks[_thinned(len(ticks))]
        ax.plot(
            ticks, heights[np.searchsorted(times, ticks, "right")], "|", color="0.35", markersize=9, label="censored"
        )
    for dist, label, style in view.curves:
        ax.plot(x, dist.cdf(x), label=label, **style)
    return view.finish(ax, ylabel="cumulative probability")


def qq(fits: Any, *, ax: Axes | None = None) -> Axes:
    """Each distinct failure time against the fitted quantile at the middle of its step in the empirical CDF."""
    view, ax = _View(fits), axes_or_new(ax)
    kept = _thinned(len(view.empirical.times))
    times, shares = view.empirical.times[kept], (view.empirical.cdf - view.empirical.steps / 2)[kept]
    for dist, label, style in view.curves:
        marks = {"color": style["color"], "marker": MARKERS.get(style["color"], "x")}
        ax.plot(dist.ppf(shares), times, linestyle="", markersize=4, fillstyle="none", label=label, **marks)
    ax.plot(times[[0, -1]], times[[0, -1]], color="0.35", linewidth=1, zorder=1)
    if view.wide:
        log_scale(ax, "xy")
    ax.set(xlabel="fitted quantile", ylabel="observed quantile")
    ax.legend(fontsize="small")
    return ax


def hazard(fits: Any, *, ax: Axes | None = None) -> Axes:
    """The fitted failure rates over the range of the data."""
    view, ax = _View(fits), axes_or_new(ax)
    x = view.grid()
    x = x[x <= view.high]
    for dist, label, style in view.curves:
        ax.plot(x, dist.hazard(x), label=label, **style)
    return view.finish(ax, ylabel="hazard")


def _thinned(count: int) -> np.ndarray:
    """More points than these add only to a file's size. The ends keep all of theirs."""
    spread = np.linspace(0, count - 1, _MOST_POINTS).astype(int)
    return np.unique(np.clip(np.r_[spread, np.arange(50), count - 1 - np.arange(50)], 0, count - 1))


def panel(fit: Estimates, figure: Figure | None = None) -> Figure:
    check_one_fit(fit)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(9.2, 6.8), layout="constrained")
    for draw, ax in zip((histogram, cdf, qq, hazard), figure.axes or figure.subplots(2, 2).flat, strict=True):
        draw(fit, ax=ax)
    return figure
