"""Plots of the likelihood: a profile, and contours. ``bbsjax.plots`` exports them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bbsjax.data.lifetimes import Lifetimes
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.intervals.profile import lr_along
from bbsjax.likelihood.objective import log_likelihood
from bbsjax.models.base import unchecked
from bbsjax.models.registry import title
from bbsjax.output.plots.canvas import SHADES, axes_or_new, log_scale, model_style
from bbsjax.output.plots.view import fit_of_one_law, one_fit
from bbsjax.output.text.formatting import printable, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE_RATIO = 30  # of a positive parameter's largest value to its smallest, beyond which its axis is logarithmic

_PROFILE_POINTS = 120
_DEEPEST_PROFILE = -12  # below the maximum
# How far a profile goes past the finite ones among the estimate and the interval's ends, in units of their range.
_MARGIN_PAST_AN_END = 0.3
_MARGIN_WITH_NO_END = 2

_CONTOUR_LEVELS = [-8, -4, -2, -1, -0.5, -0.1, 0]  # below the maximum
_CONTOUR_POINTS = 81
# How far contours reach from the estimate: in standard errors, but no further than a limit.
_REACH_IN_ERRORS = 4.5
_MOST_REACH_IF_BOUNDED = 2.5  # in the parameter's log or logit
_MOST_REACH_IF_REAL = 10.0


def _check_free(fit: Fit, name: str) -> None:
    if name not in fit.problem.free:
        raise ValueError(f"{name!r} is not one of this fit's free parameters, {fit.problem.free}")


def _scale_axis(ax: Axes, letter: str, values: np.ndarray) -> None:
    if 0 < _WIDE_RATIO * values[0] < values[-1]:
        log_scale(ax, letter)


def profile(fit: FitResult, name: str, *, interval: tuple[float, float] | None = None, ax: Axes | None = None) -> Axes:
    """One parameter's profile of the objective, with an interval marked.

    Parameters
    ----------
    fit
        The fit of one sample.
    name
        A free parameter's.
    interval
        (low, high). By default it is that of ``fit.confint()``.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.profile(bj.fit(bj.datasets.load("adhesive")), "gamma", interval=(-2.1, -0.4)).get_ylabel()
    'profile penalised log-likelihood'
    """
    record = one_fit(fit).maximum
    _check_free(record, name)
    low, high = fit.confint(names=[name])[name] if interval is None else interval
    estimate = fit.params[name]
    bounds = record.problem.spec.bounds[name]
    with np.errstate(all="ignore"):
        line_low, line_estimate, line_high = bounds.to_line(np.array([low, estimate, high]))
    values = bounds.from_line(_profile_grid(name, line_low, line_estimate, line_high))
    heights = lr_along(record, name, values[:, None], np.array([True]))[:, 0] / -2

    ax = axes_or_new(ax)
    if not np.isnan([low, high]).any():
        label = f"{rounded(low, 3)} to {rounded(high, 3)}"
        ax.axvspan(max(low, values[0]), min(high, values[-1]), color=SHADES[0], label=label)
    ax.plot(values, heights, **model_style(fit.model))
    if np.isfinite(line_estimate):
        ax.plot(estimate, 0, "o", color="black", markersize=4, label=f"estimate {rounded(estimate, 3)}")
    _scale_axis(ax, "x", values)
    bottom = max(np.nanmin(heights, initial=-1), _DEEPEST_PROFILE)
    objective = "log-likelihood" if record.problem.penalty.kind == "none" else "penalised log-likelihood"
    ax.set_xlabel(printable(f"{title(fit.model)} {name}"), parse_math=False)
    ax.set(ylabel=f"profile {objective}", xlim=values[[0, -1]], ylim=(1.05 * bottom, -0.08 * bottom))
    labelled, _ = ax.get_legend_handles_labels()
    if labelled:
        ax.legend(fontsize="small", loc="lower center")
    return ax


def _profile_grid(name: str, low: float, estimate: float, high: float) -> np.ndarray:
    """Points around an estimate and its interval, all on the scale that maps the parameter's range to the line."""
    marks = np.array([low, estimate, high])
    finite = marks[np.isfinite(marks)]
    if not finite.size:
        raise ValueError(f"there is no finite estimate or end of an interval for {name} to draw the profile around")
    span = np.ptp(finite) or 1.0

    def margin(end: float) -> float:
        return span * (_MARGIN_PAST_AN_END if np.isfinite(end) else _MARGIN_WITH_NO_END)

    even = np.linspace(finite.min() - margin(low), finite.max() + margin(high), _PROFILE_POINTS)
    return np.sort(np.append(even, finite))


def contours(fit: FitResult, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The objective over two parameters, with any other at its estimate.

    Parameters
    ----------
    fit
        The fit of one sample.
    x, y
        The parameters' names. By default they are the first and last free ones.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.contours(bj.fit(bj.datasets.load("adhesive"))).get_ylabel()
    'gamma'
    """
    record = fit_of_one_law(fit).maximum
    free = record.problem.free
    if len(free) < 2 or not fit.success:
        raise ValueError("contours need a finite maximum, with two or more free parameters")
    x = x or next(name for name in free if name != y)
    y = y or next(name for name in reversed(free) if name != x)
    if x == y:
        raise ValueError("contours need two different parameters")
    across = _contour_grid(record, x)
    up = _contour_grid(record, y)
    heights = _objective_on_grid(record, x, across, y, up) - fit.objective

    ax = axes_or_new(ax)
    bands = ax.contourf(across, up, np.minimum(heights, 0), _CONTOUR_LEVELS, colors=SHADES)
    ax.plot(fit.params[x], fit.params[y], "+", color="white", markersize=8)
    ax.figure.colorbar(bands, ax=ax, label="below the maximum", format=lambda value, _: f"{abs(value):g}")
    _scale_axis(ax, "x", across)
    _scale_axis(ax, "y", up)
    ax.set(xlabel=f"{title(fit.model)} {x}", ylabel=y)
    return ax


def _contour_grid(fit: Fit, name: str) -> np.ndarray:
    """A parameter's values on both sides of its estimate."""
    _check_free(fit, name)
    estimate = fit.params[name]
    bounds = fit.problem.spec.bounds[name]
    reach = _REACH_IN_ERRORS * fit.se[name] * bounds.slope(estimate)
    if not bounds.is_real:
        reach = np.fmin(reach, _MOST_REACH_IF_BOUNDED)
    elif (fit.problem.entry.built_in and name != fit.problem.spec.location) or np.isnan(reach):  # others have any unit
        reach = np.fmin(reach, _MOST_REACH_IF_REAL)
    return bounds.moved(estimate, np.linspace(-1, 1, _CONTOUR_POINTS) * reach)


def _objective_on_grid(fit: Fit, x: str, across: np.ndarray, y: str, up: np.ndarray) -> np.ndarray:
    """The objective, with a column for each value of the parameter x and a row for each of y."""
    problem = fit.problem
    options: dict[str, Any] = {
        "penalty": problem.penalty.kind,
        "strength": problem.penalty.strength,
        "information": problem.information,
    }
    sample = fit.batch.sample_at(0)
    data = Lifetimes(*sample.bounds, sample.entry, sample.weights)
    rows = []
    for value in up:
        params = fit.params | {x: across, y: value}
        laws = unchecked(problem.model, *params.values())
        rows.append(log_likelihood(laws, data, **options))
    return np.array(rows)
