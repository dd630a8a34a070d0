"""The survival and probability plots, with their confidence bands. ``bbsjax.plots`` exports them."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.quantiles import best_bounds
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.models.parameters import Bounds
from bbsjax.output.plots.canvas import axes_or_new, log_scale
from bbsjax.output.plots.view import View, failed_before, outline, thinned
from bbsjax.output.text.formatting import percent, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARE = Bounds(0, 1)
_NORMAL = NormalDist()
_PAPERS: dict[str, tuple[Any, Any]] = {  # the heights on which that family's CDF is straight in log age, and back
    "weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": (np.vectorize(_NORMAL.inv_cdf, [float]), np.vectorize(_NORMAL.cdf, [float])),
}


class Band(NamedTuple):
    """For each share, the interval for the life by which it has failed."""

    shares: np.ndarray
    ends: np.ndarray  # of shape (2, shares)
    level: float
    method: str


def survival(
    fits: Any, *, level: float | None = 0.95, n_resamples: int = 999, seed: Any = 0, ax: Axes | None = None
) -> Axes:
    """The share that survives to each age, in the data and by each fit, with a confidence band.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    level
        That of the first fit's pointwise band, which joins intervals like those of ``quantile_interval``. None
        leaves it out.
    n_resamples, seed
        For the band.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.survival(bj.fit(bj.datasets.load("adhesive")), level=None).get_ylabel()
    'share surviving'
    """
    view = View(fits)
    return draw_survival(view, _band(view, level, n_resamples, seed), ax=ax)


def probability(
    fits: Any,
    *,
    paper: Literal["weibull", "lognormal"] = "weibull",
    level: float | None = 0.95,
    n_resamples: int = 999,
    seed: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """The share that has failed, on a scale that spreads out small shares, and so suits field data.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    paper
        The family whose CDF is a straight line on it.
    level
        That of the first fit's pointwise band, which joins intervals like those of ``quantile_interval``. None
        leaves it out.
    n_resamples, seed
        For the band.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.probability(bj.fit(bj.datasets.load("adhesive")), level=None).get_ylabel()
    'share failed, on Weibull paper'
    """
    if paper not in _PAPERS:
        raise ValueError(f"paper must be one of {tuple(_PAPERS)}, not {paper!r}")
    view = View(fits)
    return draw_probability(view, _band(view, level, n_resamples, seed), paper, ax=ax)


def band_shares(view: View) -> np.ndarray:
    """They cover both plots, and are close together on the scale of either."""
    low, high = _SHARE.to_line(_limits(view))
    spread = _SHARE.from_line(np.linspace(low - 0.5, high + 0.7, 13))
    return np.unique(np.r_[spread, np.linspace(spread[0], spread[-1], 13)])


def _limits(view: View) -> np.ndarray:
    """The least and greatest shares to show. They reach beyond the data, the further if few have failed."""
    least, fitted = (
        0.5 / max(view.sample.weights.sum(), 2),
        fit_of(view.first).dist.cdf(np.array([view.low, view.high])),
    )
    seen = np.r_[_points(view)[1], fitted.clip(least, 1 - least)]
    low, high = _SHARE.to_line(np.array([np.nanmin(seen, initial=0.5), np.nanmax(seen, initial=least)]))
    return _SHARE.from_line(np.array([low - 0.5, high + np.clip(0.5 - high, 0.5, 2.5)]))


def _band(view: View, level: float | None, n_resamples: int, seed: Any) -> Band | None:
    if level is None:
        return None
    shares, confidence = band_shares(view), Confidence.checked(level, "both")
    bounds = best_bounds(fit_of(view.first), shares.tolist(), [confidence], n_resamples, seed)
    return Band(shares, bounds.ends[confidence][..., 0], level, bounds.method)


def _anchored(view: View, shares: np.ndarray) -> np.ndarray:
    """The data's shares among all units, if the first fit is right about those that fail before the first entry.

    See Meeker & Escobar (1998), section 11.6.
    """
    before = failed_before(view.empirical, fit_of(view.first).dist)
    return before + (1 - before) * shares


def _points(view: View) -> tuple[np.ndarray, np.ndarray]:
    ages, shares = view.empirical.points
    return ages[kept := thinned(len(ages))], _anchored(view, shares[kept])


def _data_label(view: View) -> str:
    name, start, before = (
        view.empirical.name,
        view.empirical.start,
        failed_before(view.empirical, fit_of(view.first).dist),
    )
    return f"{name}, from the\nfit's {percent(before)} at {rounded(start, 3)}" if start else name


def _shade(ax: Axes, view: View, band: Band, heights: np.ndarray, ages: np.ndarray) -> None:
    """An end at 0 or inf runs off the side of the plot."""
    (low, high), (*_, style) = band.ends.clip(ages[0] / 1e3, ages[-1] * 1e3), view.curves[0]
    label = f"{100 * band.level:g}% pointwise, {band.method}"
    ax.fill_betweenx(heights, low, high, color=style["color"], alpha=0.18, linewidth=0, label=label)


def draw_survival(view: View, band: Band | None, *, ax: Axes | None = None) -> Axes:
    ax, x = axes_or_new(ax), view.grid()
    ages, shares = outline(view.empirical, x[0] if view.wide else 0)
    ax.plot(ages, 1 - _anchored(view, shares), color="0.35", linewidth=1.2, label=_data_label(view))
    for dist, label, style in view.curves:
        ax.plot(x, dist.sf(x), label=label, **style)
    deepest = 1 - min(np.nanmin(line.get_ydata(), initial=1) for line in ax.lines[-1 - len(view.curves) :])
    if band:
        _shade(ax, view, band, 1 - band.shares, x)
        deepest = max(deepest, band.shares[band.ends[0] <= x[-1]].max(initial=0))
    view.finish(ax, ylabel="share surviving").set_ylim(max(1 - 1.08 * deepest, 0), 1 + 0.03 * deepest)
    ax.ticklabel_format(axis="y", useOffset=False)
    return view.annotated(ax)


def draw_probability(view: View, band: Band | None, paper: str = "weibull", *, ax: Axes | None = None) -> Axes:
    ax, (ages, shares), (height, share_at) = axes_or_new(ax), _points(view), _PAPERS[paper]
    limits = _limits(view)
    reach = np.log([view.low, view.high]) + np.array([-1, 1]) * max(np.log(view.high / view.low), 0.1) / 2
    lives = np.log(np.r_[view.low, view.high, fit_of(view.first).dist.ppf(limits)].clip(*np.exp(reach)))
    x = np.exp(np.nanmin(lives) + (np.nanmax(lives) - np.nanmin(lives) or 0.1) * np.linspace(-0.04, 1.04, 1000))
    ax.plot(ages, shares, "o", color="0.2", markersize=3.5, zorder=3, label=_data_label(view))
    for dist, label, style in view.curves:
        ax.plot(x, dist.cdf(x), label=label, **style)
    if band:
        _shade(ax, view, band, band.shares, x)
    log_scale(ax, "x")
    ax.set_yscale("function", functions=(lambda p: height(np.clip(p, 1e-300, 1 - 1e-16)), share_at))
    ticks = _ticks(limits, height)
    ax.set_yticks(ticks, [f"{100 * tick:.10g}%" for tick in ticks])
    ax.set(xlim=x[[0, -1]], ylim=limits, xlabel="value", ylabel=f"share failed, on {paper.capitalize()} paper")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.legend(fontsize="small", loc="lower right")
    return view.annotated(ax)


def _ticks(limits: np.ndarray, height: Any) -> list[float]:
    """Round shares, the roundest first, as far as they leave room for each other."""
    powers, ticks = 10.0 ** -np.arange(1, 13), list[float]()
    for tick in np.r_[0.5, powers, 1 - powers[:6], 0.3, 0.7, 5 * powers[1:], 2 * powers]:
        if limits[0] <= tick <= limits[1] and all(
            abs(height(tick) - height(t)) > np.ptp(height(limits)) / 14 for t in ticks
        ):
            ticks.append(tick)
    return sorted(ticks)
