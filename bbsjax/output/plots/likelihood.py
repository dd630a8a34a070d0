"""Plots of the likelihood and of a bootstrap. ``bbsjax.plots`` exports them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bbsjax.data.lifetimes import Lifetimes
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, Verdict, replicates_of
from bbsjax.inference.intervals.parameters import confint
from bbsjax.inference.intervals.profile import lr_along
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.likelihood.objective import log_likelihood
from bbsjax.models.base import unchecked
from bbsjax.models.registry import title, titles
from bbsjax.output.plots.canvas import DATA, LINES, SHADES, axes_or_new, log_scale, model_style
from bbsjax.output.plots.view import check_one_fit, sample_of
from bbsjax.output.text.formatting import printable, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DROPS = [-8, -4, -2, -1, -0.5, -0.1, 0]
_REACH = 5.0  # at most, in the log of a positive parameter


def _check_free(fit: FitResult, name: str) -> None:
    if name not in fit_of(fit).problem.free:
        raise ValueError(f"{name!r} is not one of this fit's free parameters, {fit_of(fit).problem.free}")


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
    check_one_fit(fit)
    _check_free(fit, name)
    low, high = (
        confint(fit_of(fit), Confidence(0.95, "both"), "bootstrap", 999, 0, [name])[name]
        if interval is None
        else interval
    )
    bounds, estimate = fit_of(fit).problem.spec.bounds[name], fit.params[name]
    with np.errstate(all="ignore"):
        marks = bounds.to_line(np.array([low, estimate, high]))
    finite = marks[np.isfinite(marks)]
    if not finite.size:
        raise ValueError(f"there is no finite estimate or end of an interval for {name} to draw the profile around")
    span = np.ptp(finite) or 1.0
    ends = [
        end + side * span * (0.3 if np.isfinite(mark) else 2)
        for end, mark, side in ((finite.min(), marks[0], -1), (finite.max(), marks[2], 1))
    ]
    values = np.sort(np.append(np.linspace(ends[0], ends[1], 120), finite))
    values = bounds.from_line(values)
    heights = lr_along(fit_of(fit), name, values[:, None], np.array([True]))[:, 0] / -2

    ax = axes_or_new(ax)
    if not np.isnan([low, high]).any():
        label = f"{rounded(low, 3)} to {rounded(high, 3)}"
        ax.axvspan(max(low, values[0]), min(high, values[-1]), color=SHADES[0], label=label)
    ax.plot(values, heights, **model_style(fit.model))
    if np.isfinite(marks[1]):
        ax.plot(estimate, 0, "o", color="black", markersize=4, label=f"estimate {rounded(estimate, 3)}")
    if 0 < 30 * values[0] < values[-1]:
        log_scale(ax, "x")
    bottom = max(np.nanmin(heights, initial=-1), -12)
    kind = "log-likelihood" if fit_of(fit).problem.penalty.kind == "none" else "penalised log-likelihood"
    ax.set_xlabel(printable(f"{title(fit.model)} {name}"), parse_math=False)
    ax.set(
        ylabel=f"profile {kind}",
        xlim=values[[0, -1]],
        ylim=(1.05 * bottom, -0.08 * bottom),
    )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="lower center")
    return ax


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
    sample, problem = sample_of(fit), fit_of(fit).problem
    if len(problem.free) < 2 or not fit.success:
        raise ValueError("contours need a finite maximum, with two or more free parameters")
    x = x or next(name for name in problem.free if name != y)
    y = y or next(name for name in problem.free[::-1] if name != x)

    def axis(name: str) -> np.ndarray:
        _check_free(fit, name)
        centre, bounds = fit.params[name], problem.spec.bounds[name]
        reach = 4.5 * fit.se[name] * bounds.slope(centre)
        most = (2 * _REACH if problem.entry.built_in or np.isnan(reach) else np.inf) if bounds.is_real else _REACH / 2
        return bounds.moved(centre, np.linspace(-1, 1, 81) * np.fmin(reach, most))

    if x == y:
        raise ValueError("contours need two different parameters")
    across, up, penalty = axis(x), axis(y), problem.penalty
    options = {"penalty": penalty.kind, "strength": penalty.strength, "information": fit_of(fit).problem.information}
    data = Lifetimes(*sample.bounds, sample.entry, sample.weights)
    rows = [
        log_likelihood(unchecked(problem.model, *(fit.params | {x: across, y: v}).values()), data, **options)
        for v in up
    ]

    ax = axes_or_new(ax)
    bands = ax.contourf(across, up, np.minimum(np.array(rows) - fit.objective, 0), _DROPS, colors=SHADES)
    ax.plot(fit.params[x], fit.params[y], "+", color="white", markersize=8)
    ax.figure.colorbar(bands, ax=ax, label="below the maximum", format=lambda value, _: f"{abs(value):g}")
    for letter, values in (("x", across), ("y", up)):
        if 0 < 30 * values[0] < values[-1]:
            log_scale(ax, letter)
    ax.set(xlabel=f"{title(fit.model)} {x}", ylabel=y)
    return ax


def bootstrap(test: HypothesisResult | NonnestedResult, *, ax: Axes | None = None) -> Axes:
    """The statistic's distribution in the resamples, with its observed value marked.

    Parameters
    ----------
    test
        A bootstrap test of one sample, which has not been through JSON.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> test = bj.lr_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, n_resamples=99)
    >>> ax = bj.plots.bootstrap(test)
    """
    if not isinstance(test, Verdict) or not replicates_of(test) or np.ndim(test.statistic):
        raise ValueError("this takes a bootstrap test of one sample, as it was computed: JSON does not keep resamples")
    observed, label = float(test.statistic), "statistic"
    if isinstance(test, NonnestedResult):
        first, second = (named := titles(test.pvalues)).values()
        sets, label = (
            [-replicates_of(test)[0], replicates_of(test)[1]],
            f"log-likelihood of {first} less that of {second}",
        )
        styles = [{"histtype": "step", "label": f"under {named[name]}", **model_style(name)} for name in test.pvalues]
        mark = "observed"
    else:
        sets = [-replicates_of(test)[0] if test.alternative == "less" else replicates_of(test)[0]]
        styles, mark = [{"color": DATA, "edgecolor": "white", "label": "resamples"}], f"observed, p = {test.pvalue:.3g}"
        if test.test == "signed_lr" and test.alternative == "two-sided":
            observed, label = abs(observed), "size of the statistic"
    sets = [values[np.isfinite(values)] for values in sets]
    ax, edges = axes_or_new(ax), np.histogram_bin_edges(np.concatenate(sets), 30)
    for values, style in zip(sets, styles, strict=True):
        ax.hist(values, edges.tolist(), **style)
    ax.axvline(observed, label=mark, **LINES[3])
    ax.set(xlabel=label, ylabel="resamples")
    ax.margins(y=0.25)
    ax.legend(fontsize="small")
    return ax
