"""The survival and probability plots, with their confidence bands. ``bbsjax.plots`` exports them."""

from __future__ import annotations

from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from bbsjax.inference.intervals.quantiles import best_bounds
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.models.regression import may_be_cured
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.numerics.keys import Seed
from bbsjax.output.plots.canvas import axes_or_new, log_scale
from bbsjax.output.plots.view import CURVE_POINTS, Fits, View, among_all_units, failed_before, thinned
from bbsjax.output.text.formatting import percent, rounded
from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARE = Bounds(0, 1)  # whose ``to_line`` is the logit
_BAND_POINTS = 13  # on each of two scales
_PAST_A_PLATEAU = 1.5  # times the share that ever fails. Beyond that, a band has little left to show.
_FAR_OFF = 1e3  # times beyond the side of a plot
_NEARBY = 10  # times beyond it
_MOST_TICKS = 14


class _Paper(NamedTuple):
    """A scale of shares on which one family's CDF is a straight line in log age."""

    height: Callable[[Values], Values]
    share_at: Callable[[Values], Values]


_PAPERS = {
    "weibull": _Paper(lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": _Paper(np.vectorize(NormalDist().inv_cdf, [float]), np.vectorize(NormalDist().cdf, [float])),
}


class Band(NamedTuple):
    """For each share, the interval for the life by which it has failed."""

    shares: np.ndarray
    ends: np.ndarray  # of shape (2, shares)
    level: float
    method: str
    name: str = ""  # in a legend, if not its level and method

    @classmethod
    def of(cls, shares: np.ndarray, ends: np.ndarray, level: float, method: str) -> Band:
        """For one law's shares in order. It is widened wherever noise in the resamples would fold it back on itself."""
        low, high = ends
        widened = [np.fmin.accumulate(low[::-1])[::-1], np.fmax.accumulate(high)]
        return cls(shares, np.where(np.isnan(ends), np.nan, widened), level, method)

    @property
    def label(self) -> str:
        return self.name or f"{100 * self.level:g}% pointwise, {self.method}"

    def drawable_ends(self, left: float, right: float) -> np.ndarray:
        """The ends for a plot with these limits. One that is open is made finite, and runs off the side."""
        if left <= 0:
            return self.ends.clip(left - _FAR_OFF * (right - left), right + _FAR_OFF * (right - left))
        return self.ends.clip(left / _FAR_OFF, right * _FAR_OFF)


def survival(
    fits: Fits, *, level: float | None = 0.95, n_resamples: int = 999, seed: Seed = 0, ax: Axes | None = None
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
    fits: Fits,
    *,
    paper: Literal["weibull", "lognormal"] = "weibull",
    level: float | None = 0.95,
    n_resamples: int = 999,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """The share that has failed, on a scale that spreads out small shares, and so suits field data.

    Parameters
    ----------
    fits
        One fit, a list of fits of the same data, or what ``compare`` returns.
    paper
        The family whose CDF is a straight line on it. Values that need not be positive lie on a linear axis, so there
        "lognormal" is normal paper.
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


def _band(view: View, level: float | None, n_resamples: int, seed: Seed) -> Band | None:
    if level is None:
        return None
    shares = band_shares(view)
    confidence = Confidence.checked(level, "both")
    bounds = best_bounds(view.first, shares.tolist(), [confidence], n_resamples, seed)
    return Band.of(shares, bounds.ends[confidence][..., 0], level, bounds.method)


def band_shares(view: View) -> np.ndarray:
    """The shares at which a band is computed. They cover both plots, and are close together on the scale of either."""
    low, high = _SHARE.to_line(_share_limits(view))
    ever_failing = float(view.first.dist.cdf(_FAR_OFF**2 * view.high)) if may_be_cured(view.first.dist) else 1.0
    top = min(_SHARE.from_line(high + 0.7), _PAST_A_PLATEAU * ever_failing)
    even_in_logit = _SHARE.from_line(np.linspace(low - 0.5, _SHARE.to_line(top), _BAND_POINTS))
    even_in_share = np.linspace(even_in_logit[0], even_in_logit[-1], _BAND_POINTS)
    return np.unique(np.r_[even_in_logit, even_in_share])


def _share_limits(view: View) -> np.ndarray:
    """The least and greatest shares to show. They reach beyond the data, the further if few have failed."""
    half_a_unit = 0.5 / max(view.sample.weights.sum(), 2)
    fitted = view.first.dist.cdf(np.array([view.low, view.high]))
    _, observed = _points(view)
    shares = np.r_[observed, fitted.clip(half_a_unit, 1 - half_a_unit)]
    least = np.nanmin(shares, initial=0.5)
    greatest = np.nanmax(shares, initial=half_a_unit)
    low, high = _SHARE.to_line(np.array([least, greatest]))
    room_above = np.clip(0.5 - high, 0.5, 2.5)  # in the logit
    return _SHARE.from_line(np.array([low - 0.5, high + room_above]))


def _failed_before(view: View) -> Values:
    """The share that fails before the first entry, by the first fit."""
    return failed_before(view.empirical, view.first.dist)


def _points(view: View) -> tuple[np.ndarray, np.ndarray]:
    """The data's ages, and the share of all units that has failed by each."""
    ages, shares = view.empirical.points
    kept = thinned(len(ages))
    return ages[kept], among_all_units(shares[kept], _failed_before(view))


def _data_label(view: View) -> str:
    empirical = view.empirical
    if not empirical.starts_late:
        return empirical.name
    return f"{empirical.name}, from the\nfit's {percent(_failed_before(view))} at {rounded(empirical.start, 3)}"


def _shade(ax: Axes, view: View, band: Band, heights: np.ndarray, ages: np.ndarray) -> None:
    low, high = band.drawable_ends(ages[0], ages[-1])
    colour = view.curves[0].style["color"]
    ax.fill_betweenx(heights, low, high, color=colour, alpha=0.18, linewidth=0, label=band.label)


def draw_survival(view: View, band: Band | None, *, ax: Axes | None = None) -> Axes:
    """The plot of ``survival``, with a band that has already been computed."""
    ax = axes_or_new(ax)
    ages, shares = view.outline()
    surviving = 1 - among_all_units(shares, _failed_before(view))
    lines = ax.plot(ages, surviving, color="0.35", linewidth=1.2, label=_data_label(view))
    x = view.grid()
    for curve in view.curves:
        lines += ax.plot(x, curve.dist.sf(x), label=curve.label, **curve.style)
    most_failed = 1 - min(np.nanmin(line.get_ydata(), initial=1) for line in lines)
    if band:
        _shade(ax, view, band, 1 - band.shares, x)
        is_in_sight = band.ends[0] <= x[-1]
        most_failed = max(most_failed, band.shares[is_in_sight].max(initial=0))
    view.finish(ax, ylabel="share surviving")
    ax.set_ylim(max(1 - 1.08 * most_failed, 0), 1 + 0.03 * most_failed)
    ax.ticklabel_format(axis="y", useOffset=False)
    view.add_note(ax)
    return ax


def draw_probability(
    view: View,
    band: Band | None,
    paper: str = "weibull",
    *,
    ax: Axes | None = None,
    marked: tuple[np.ndarray, np.ndarray] | None = None,
) -> Axes:
    """The plot of ``probability``, with a band that has already been computed.

    Its limits take in any ``marked`` ages and shares that are not far beyond them.
    """
    ax = axes_or_new(ax)
    limits = _share_limits(view)
    x = _ages_for_shares(view, limits)
    if marked:
        ages, shares = marked
        is_near = (ages > x[0] / _NEARBY) & (ages < x[-1] * _NEARBY)
        x = np.geomspace(
            np.min(ages[is_near] / 1.15, initial=x[0]), np.max(ages[is_near] * 1.15, initial=x[-1]), len(x)
        )
        logits = _SHARE.to_line(shares[is_near])
        low, high = _SHARE.to_line(limits)
        limits = _SHARE.from_line(np.array([np.min(logits - 0.3, initial=low), np.max(logits + 0.3, initial=high)]))
    ax.plot(*_points(view), "o", color="0.2", markersize=3.5, zorder=3, label=_data_label(view))
    for curve in view.curves:
        ax.plot(x, curve.dist.cdf(x), label=curve.label, **curve.style)
    if band:
        _shade(ax, view, band, band.shares, x)
    probability_axes(ax, paper, x, limits, is_logged=view.support == POSITIVE)
    ax.legend(fontsize="small", loc="lower right")
    view.add_note(ax)
    return ax


def probability_axes(ax: Axes, paper: str, ages: np.ndarray, limits: np.ndarray, is_logged: bool = True) -> None:
    """Give a probability plot its scales, from the first of these ages to the last, and between these shares."""
    if is_logged:
        log_scale(ax, "x")
    _paper_scale(ax, _PAPERS[paper], limits)
    ax.set(xlim=ages[[0, -1]], ylim=limits, xlabel="value", ylabel=f"share failed, on {paper.capitalize()} paper")
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)


def _ages_for_shares(view: View, limits: np.ndarray) -> np.ndarray:
    """Ages that cover the data and the first fit's lives at these shares, but at most twice the data's log range."""
    if view.support != POSITIVE:
        return view.grid()
    margin = max(np.log(view.high / view.low), 0.1) / 2
    youngest, oldest = np.exp([np.log(view.low) - margin, np.log(view.high) + margin])
    log_lives = np.log(np.r_[view.low, view.high, view.first.dist.ppf(limits)].clip(youngest, oldest))
    start = np.nanmin(log_lives)
    span = np.nanmax(log_lives) - start or 0.1
    return np.exp(start + span * np.linspace(-0.04, 1.04, CURVE_POINTS))


def _paper_scale(ax: Axes, paper: _Paper, limits: np.ndarray) -> None:
    def finite_height(shares: Values) -> Values:
        return paper.height(np.clip(shares, 1e-300, 1 - 1e-16))

    ax.set_yscale("function", functions=(finite_height, paper.share_at))
    ticks = _ticks(paper, limits)
    ax.set_yticks(ticks, [f"{100 * tick:.10g}%" for tick in ticks])


def _ticks(paper: _Paper, limits: np.ndarray) -> list[float]:
    """Round shares, the roundest first, as far as they leave room for each other."""
    powers = 10.0 ** -np.arange(1, 13)
    candidates = np.r_[0.5, powers, 1 - powers[:6], 0.3, 0.7, 5 * powers[1:], 2 * powers]
    room = np.ptp(paper.height(limits)) / _MOST_TICKS
    low, high = limits
    ticks: list[float] = []
    for share in candidates:
        if low <= share <= high and all(abs(paper.height(share) - paper.height(tick)) > room for tick in ticks):
            ticks.append(share)
    return sorted(ticks)
