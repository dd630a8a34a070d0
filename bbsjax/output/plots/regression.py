"""A regression's S-N plot, which ``bbsjax.plots`` exports, and what it shares with the plots of residuals."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bbsjax.data.covariates.columns import Level
from bbsjax.data.covariates.design import Design
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import laws_at, terms_at
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.intervals.quantiles import best_bounds
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.models.base import Distribution, spec
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.numerics.keys import Seed
from bbsjax.output.plots.bands import Band
from bbsjax.output.plots.canvas import LINES, LONGEST_AXIS_LABEL, Style, axes_or_new, label_ticks, log_scale
from bbsjax.output.plots.view import one_fit, thinned
from bbsjax.output.text.formatting import printable, setting_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = {0.5: "median", 0.1: "10% life"}  # that have a curve
OBSERVATION_MARKS: Style = {"linestyle": "", "color": "0.2", "markersize": 4.5, "zorder": 3}
_LEVEL_MARKS: Style = {"linestyle": "", "marker": "|", "markersize": 16, "markeredgewidth": 2}  # in place of a curve
_SWEEP_POINTS = 15


class Sweep(NamedTuple):
    """One covariate's values along an axis, with every other held at one value."""

    name: str
    values: np.ndarray
    others: dict[str, Level]

    @classmethod
    def of(cls, design: Design, name: str | None = None, at: Mapping[str, Any] | None = None) -> Sweep:
        """The sweep of this covariate, or else of the first that is a number.

        ``at`` holds the others. A value in it for the covariate itself extends the axis to there.
        """
        if not design.covariates:
            raise ValueError("this regression has no covariate to plot against")
        if name is None:
            numeric = [key for key in design.covariates if not _is_discrete(design, key)]
            name = (numeric or list(design.covariates))[0]
        at = dict(at or {})
        unknown = {name, *at} - design.covariates.keys()
        if unknown:
            known = ", ".join(map(repr, design.covariates))
            raise ValueError(f"the fit has no covariate {min(unknown)!r}; it has {known}")
        others = {key: at.get(key, design.typical(key)) for key in design.covariates if key != name}
        if any(map(np.ndim, others.values())):
            raise ValueError("at must give each of the other covariates one value")
        values, levels = design.covariates[name]
        if levels is not None:
            return cls(name, np.array(levels, object), others)
        if _is_discrete(design, name):
            return cls(name, np.unique(values), others)
        reach = np.r_[values, at.get(name, [])]
        space = np.geomspace if _is_logged(design, name) and reach.min() > 0 else np.linspace
        return cls(name, space(reach.min(), reach.max(), _SWEEP_POINTS), others)

    @property
    def covariates(self) -> dict[str, object]:
        return {self.name: self.values, **self.others}


def stress_life(
    fit: FitResult,
    against: str | None = None,
    *,
    at: Mapping[str, object] | None = None,
    level: float | None = 0.95,
    n_resamples: int = 999,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """The S-N plot of a regression: the lives against a covariate, with the median and the 10% life.

    Parameters
    ----------
    fit
        A regression of one sample.
    against
        The covariate on the vertical axis. By default it is the first that is a number.
    at
        Values for the other covariates, which otherwise have their median or commonest level. Each life is moved to
        these values by the fitted effects. A value for ``against`` itself extends the curves to there.
    level
        That of the pointwise bands, which join intervals like those of ``quantile_interval``. None leaves them out.
    n_resamples, seed
        For the bands.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> fit = bj.fit([90, 110, 40, 62, 20, 31], "lognormal", covariates={"load": [1, 1, 2, 2, 3, 3]})
    >>> bj.plots.stress_life(fit, level=None).get_ylabel()
    'load'
    """
    record = one_fit(fit)
    sweep = Sweep.of(design_of(record), against, at)
    terms = terms_at(record, sweep.covariates)  # which warns of an extrapolation
    assert terms is not None
    band = None
    if level is not None:
        confidence = Confidence.checked(level, "both")
        shares, terms = for_each_share(terms)
        bounds = best_bounds(record, list(shares), [confidence], n_resamples, seed, terms)
        band = Band(shares, bounds.ends[confidence][..., 0], level, bounds.method)
    return draw_stress_life(fit, sweep, band, ax=ax)


def for_each_share(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shares and rows of terms, in pairs: all of these rows with each of ``SHARES`` in turn."""
    return np.repeat(list(SHARES), len(terms)), np.tile(terms, (len(SHARES), 1))


def draw_stress_life(result: FitResult, sweep: Sweep, band: Band | None, *, ax: Axes | None = None) -> Axes:
    """The plot of ``stress_life``, with a band that has the sweep's values for each of ``SHARES`` in turn."""
    fit = one_fit(result)
    design = design_of(fit)
    observed, levels = design.covariates[sweep.name]
    is_discrete = _is_discrete(design, sweep.name)
    heights = sweep.values if levels is None else np.arange(len(levels))

    ax = axes_or_new(ax)
    are_lives = fit.problem.spec.support == POSITIVE
    _draw_lives(ax, rows_as_given(fit), _adjustment(result, fit, sweep), observed)
    laws = _laws(fit, sweep.covariates)
    for (share, label), line in zip(SHARES.items(), LINES, strict=False):
        style = line | _LEVEL_MARKS if is_discrete else line
        ax.plot(laws.ppf(share), heights, label=label if are_lives else label.replace("life", "quantile"), **style)
    has_log_heights = _is_logged(design, sweep.name) and not is_discrete and heights[0] > 0
    if has_log_heights:
        log_scale(ax, "y")
    if are_lives:
        log_scale(ax, "x")
    limits = np.array(ax.get_xlim()) * ([0.8, 1.25] if are_lives else 1)
    if band:
        _draw_bands(ax, band, heights, limits, is_discrete)
    if is_discrete:
        label_ticks(ax.yaxis, heights, sweep.values)
        ax.margins(y=0.25)
    else:
        for end in (observed.min(), observed.max()):
            if heights[0] < end < heights[-1]:
                ax.axhline(end, color="0.5", linewidth=0.8, linestyle=":", label="end of the tested range")
    ax.set(xlim=limits, xlabel="life" if are_lives else "value")
    ax.set_ylabel(printable(sweep.name)[:LONGEST_AXIS_LABEL], parse_math=False)
    if sweep.others:
        title = textwrap.shorten(f"Lives adjusted to {setting_text(sweep.others)}", 120)
        ax.set_title(textwrap.fill(title, 60), fontsize="small", parse_math=False)
    ax.legend(fontsize="small")
    return ax


def _adjustment(result: FitResult, fit: Fit, sweep: Sweep) -> Callable[[np.ndarray], np.ndarray]:
    """What each row's age would become if its other covariates had the sweep's values."""
    if not sweep.others:
        return lambda ages: ages
    values, levels = design_of(fit).covariates[sweep.name]
    own = values if levels is None else np.array(levels, object)[values]
    moved = _laws(fit, {sweep.name: own, **sweep.others})
    if fit.problem.map.is_accelerated:
        scale = str(spec(fit.problem.map.family).scale)
        return lambda ages: ages * (moved.params[scale] / result.dist.params[scale])
    return lambda ages: moved.isf(result.dist.sf(ages))  # each keeps its place in its own law


def _draw_lives(
    ax: Axes, rows: Observations, adjusted: Callable[[np.ndarray], np.ndarray], heights: np.ndarray
) -> None:
    with np.errstate(all="ignore"):
        lower = adjusted(rows.part("lower"))
        upper = adjusted(rows.x)

    def mark(chosen: np.ndarray, label: str, marker: str, fill: str = "full") -> np.ndarray:
        """Marks the chosen lives at their upper ends, and returns the rows of those that it drew."""
        drawn = np.flatnonzero(chosen & (rows.counts != 0))
        if drawn.size:
            drawn = drawn[thinned(len(drawn))]
            ax.plot(upper[drawn], heights[drawn], marker=marker, fillstyle=fill, label=label, **OBSERVATION_MARKS)
        return drawn

    mark(rows.exact, "failure", "o")
    mark(rows.part("censored"), "run-out", ">", fill="none")
    mark(rows.left_censored, "failed earlier", "<")
    intervals = mark(rows.failed & ~rows.exact & ~rows.left_censored, "failed in between", "|")
    if intervals.size:
        ax.hlines(heights[intervals], lower[intervals], upper[intervals], "0.2", linewidth=1)


def _draw_bands(ax: Axes, band: Band, heights: np.ndarray, limits: np.ndarray, is_discrete: bool) -> None:
    ends = band.drawable_ends(*limits)
    for share, line in zip(SHARES, LINES, strict=False):
        low, high = ends[:, band.shares == share]
        label = band.label if share == min(SHARES) else ""  # one entry in the legend is enough
        if is_discrete:
            ax.hlines(heights, low, high, line["color"], alpha=0.3, linewidth=10, label=label)
        else:
            ax.fill_betweenx(heights, low, high, color=line["color"], alpha=0.18, linewidth=0, label=label)


def design_of(fit: Fit) -> Design:
    if fit.batch.design is None:
        raise ValueError("this plot is for a regression, and the fit has no covariates")
    return fit.batch.design


def rows_as_given(fit: Fit) -> Observations:
    """The sample's rows in the order in which they were given, which is the design's."""
    (group,) = fit.batch.groups
    return group.given.map(lambda column: np.asarray(column)[0])


def _laws(fit: Fit, covariates: Mapping[str, object]) -> Distribution:
    terms, _ = design_of(fit).at(covariates)
    return laws_at(fit, terms.T, 1)


def _is_discrete(design: Design, name: str) -> bool:
    """Whether the covariate is a category, or numbers that the formula makes one."""
    if design.covariates[name].levels is not None:
        return True
    return any(f"C({name})" in term or f"C({name}," in term for term in design.columns)


def _is_logged(design: Design, name: str) -> bool:
    """Whether the formula takes the covariate's logarithm."""
    return any(f"{log}({name})" in term for term in design.columns for log in ("log", "log2", "log10"))
