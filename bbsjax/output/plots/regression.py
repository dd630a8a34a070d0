"""A regression's S-N plot and residual plots. ``bbsjax.plots`` exports them."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bbsjax.data.covariates.design import Design
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting import prediction
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.inference.intervals.quantiles import best_bounds
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.output.plots.bands import Band
from bbsjax.output.plots.canvas import LINES, axes_or_new, log_scale
from bbsjax.output.plots.view import check_one_fit, thinned
from bbsjax.output.text.formatting import level_text, printable, setting_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = {0.5: "median", 0.1: "10% life"}
_POINTS = 15  # along a curve
_MARKS: dict[str, Any] = {"linestyle": "", "color": "0.2", "markersize": 4.5, "zorder": 3}


class Sweep(NamedTuple):
    """One covariate's values along an axis, with every other held at one value."""

    name: str
    values: np.ndarray
    others: dict[str, Any]

    @classmethod
    def of(cls, design: Design, name: str | None = None, at: Mapping[str, Any] | None = None) -> Sweep:
        """``at`` holds the others. A value in it for the covariate itself extends the axis to there."""
        if not design.covariates:
            raise ValueError("this regression has no covariate to plot against")
        numeric = [key for key in design.covariates if not _is_discrete(design, key)]
        name, at = [*numeric, *design.covariates][0] if name is None else name, dict(at or {})
        for key in sorted({name, *at} - design.covariates.keys()):
            raise ValueError(f"the fit has no covariate {key!r}; it has {', '.join(map(repr, design.covariates))}")
        others = {key: at.get(key, design.typical(key)) for key in design.covariates if key != name}
        if any(map(np.ndim, others.values())):
            raise ValueError("at must give each of the other covariates one value")
        values, levels = design.covariates[name]
        if _is_discrete(design, name):
            return cls(name, np.unique(values) if levels is None else np.array(levels, object), others)
        reach = np.r_[values, at.get(name, [])]
        space = np.geomspace if _is_logged(design, name) and reach.min() > 0 else np.linspace
        return cls(name, space(reach.min(), reach.max(), _POINTS), others)

    @property
    def covariates(self) -> dict[str, Any]:
        return {self.name: self.values, **self.others}


def stress_life(
    fit: Any,
    against: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    level: float | None = 0.95,
    n_resamples: int = 999,
    seed: Any = 0,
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
    design = _design(fit)
    sweep, band = Sweep.of(design, against, at), None
    terms: Any = prediction.terms_at(fit_of(fit), sweep.covariates)
    if level is not None:
        confidence, shares = Confidence.checked(level, "both"), np.repeat([*SHARES], len(terms))
        bounds = best_bounds(fit_of(fit), [*shares], [confidence], n_resamples, seed, np.tile(terms, (len(SHARES), 1)))
        band = Band(shares, bounds.ends[confidence][..., 0], level, bounds.method)
    return draw_stress_life(fit, sweep, band, ax=ax)


def draw_stress_life(fit: FitResult, sweep: Sweep, band: Band | None, *, ax: Axes | None = None) -> Axes:
    """The band has the sweep's values for each of ``SHARES`` in turn."""
    design, ax = _design(fit), axes_or_new(ax)
    observed, levels = design.covariates[sweep.name]
    discrete = _is_discrete(design, sweep.name)
    own = observed if levels is None else np.array(levels, object)[observed]
    moved = _laws(fit, {sweep.name: own, **sweep.others}).ppf(0.5) / fit.dist.ppf(0.5) if sweep.others else 1.0
    _draw_lives(ax, _rows(fit), moved, observed)
    laws, heights = _laws(fit, sweep.covariates), sweep.values if levels is None else np.arange(len(levels))
    for (share, label), style in zip(SHARES.items(), LINES, strict=False):
        marks: dict[str, Any] = (
            {"linestyle": "", "marker": "|", "markersize": 16, "markeredgewidth": 2} if discrete else {}
        )
        ax.plot(laws.ppf(share), heights, **{**style, **marks, "label": label})
    log_scale(ax, "xy" if _is_logged(design, sweep.name) and not discrete and heights[0] > 0 else "x")
    limits = np.array(ax.get_xlim()) * [0.8, 1.25]
    for share, style in zip(SHARES if band else (), LINES, strict=False):
        assert band
        low, high = band.ends[:, band.shares == share].clip(limits[0] / 1e3, limits[1] * 1e3)
        label = f"{100 * band.level:g}% pointwise, {band.method}" if share == 0.1 else ""
        if discrete:
            ax.hlines(heights, low, high, style["color"], alpha=0.3, linewidth=10, label=label)
        else:
            ax.fill_betweenx(heights, low, high, color=style["color"], alpha=0.18, linewidth=0, label=label)
    if not discrete:
        for end in (end for end in (observed.min(), observed.max()) if heights[0] < end < heights[-1]):
            ax.axhline(end, color="0.5", linewidth=0.8, linestyle=":", label="end of the tested range")
    else:
        _name_ticks(ax.yaxis, heights, sweep.values)
        ax.margins(y=0.25)
    ax.set(xlim=limits, xlabel="life")
    ax.set_ylabel(printable(sweep.name)[:50], parse_math=False)
    if sweep.others:
        title = textwrap.shorten(f"Lives adjusted to {setting_text(sweep.others)}", 120)
        ax.set_title(textwrap.fill(title, 60), fontsize="small", parse_math=False)
    ax.legend(fontsize="small")
    return ax


def _draw_lives(ax: Axes, rows: Observations, factor: Any, heights: np.ndarray) -> None:
    lower, upper = (ends * factor for ends in (rows.part("lower"), rows.x))
    between = rows.failed & ~rows.exact & (lower > 0)
    kinds = {"failure": (rows.exact, "o", "full"), "run-out": (rows.part("censored"), ">", "none")}
    kinds |= {"failed earlier": (lower == 0, "<", "full"), "failed in between": (between, "|", "full")}
    for label, (chosen, marker, fill) in kinds.items():
        if (kept := np.flatnonzero(chosen & (rows.counts != 0))).size:
            kept = kept[thinned(len(kept))]
            ax.plot(upper[kept], heights[kept], marker=marker, fillstyle=fill, label=label, **_MARKS)
            if chosen is between:
                ax.hlines(heights[kept], lower[kept], upper[kept], "0.2", linewidth=1)


def residuals(fit: Any, against: str | None = None, *, seed: Any = 0, ax: Axes | None = None) -> Axes:
    """A regression's normal quantile residuals. If the model holds, they show no pattern, and 95% lie within 2 of 0.

    Parameters
    ----------
    fit
        A regression of one sample.
    against
        A covariate's name, or "normal" for a QQ plot. By default they are plotted against the fitted median life.
    seed
        For the random residuals of lives that are censored or in intervals, whose marks are hollow.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> fit = bj.fit([90, 110, 40, 62, 20, 31], "lognormal", covariates={"load": [1, 1, 2, 2, 3, 3]})
    >>> bj.plots.residuals(fit, "normal").get_xlabel()
    'normal quantile'
    """
    design, rows, ax = _design(fit), _rows(fit), axes_or_new(ax)
    values = prediction.residuals(fit_of(fit), seed)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    if against in design.covariates:
        places, levels = design.covariates[against]
        if levels is not None:
            _name_ticks(ax.xaxis, np.arange(len(levels)), levels)
            ax.margins(x=0.25)
        ax.set_xlabel(printable(against)[:50], parse_math=False)
    elif against == "normal":
        counts, places = rows.counts[order], np.zeros(len(values))
        places[order] = np.vectorize(NormalDist().inv_cdf, [float])((np.cumsum(counts) - counts / 2) / counts.sum())
        ax.axline((0, 0), slope=1, color="0.35", linewidth=1)
        ax.set_xlabel("normal quantile")
    elif against is None:
        places = fit.dist.ppf(0.5)
        log_scale(ax, "x")
        ax.set_xlabel("fitted median life")
    else:
        raise ValueError(f'against must be "normal" or one of the covariates, {", ".join(design.covariates)}')
    order = order[thinned(len(order))]
    for chosen, fill, label in ((rows.exact, "full", "exact"), (~rows.exact, "none", "censored, and so random")):
        if (kept := order[chosen[order]]).size:
            ax.plot(places[kept], values[kept], marker="o", fillstyle=fill, label=label, **_MARKS)
    for height in (-2, 0, 2) if against != "normal" else ():
        ax.axhline(height, color="0.35", linewidth=0.8, linestyle=":" if height else "-")
    ax.set_ylabel("quantile residual")
    if not rows.exact.all():
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def regression_views(fit: FitResult) -> tuple[Callable[..., Axes], ...]:
    """The four plots of ``FitResult.plot``."""
    name = Sweep.of(_design(fit)).name
    return partial(stress_life, level=None), *(partial(residuals, against=a) for a in ("normal", None, name))


def _design(fit: Any) -> Design:
    check_one_fit(fit)
    if (design := fit_of(fit).batch.design) is None:
        raise ValueError("this plot is for a regression, and the fit has no covariates")
    return design


def _rows(fit: FitResult) -> Observations:
    """In the order in which they were given, which is the design's."""
    (group,) = fit_of(fit).batch.groups
    return (group.untabulated or group.data).map(lambda column: np.asarray(column)[0])


def _laws(fit: FitResult, covariates: Mapping[str, Any]) -> Any:
    return prediction.laws_at(fit_of(fit), _design(fit).at(covariates)[0].T, 1)


def _is_discrete(design: Design, name: str) -> bool:
    """A category, or numbers that the formula makes one."""
    within = [term.replace(")", ",") for term in design.terms]
    return design.covariates[name].levels is not None or any(f"C({name}," in term for term in within)


def _is_logged(design: Design, name: str) -> bool:
    return any(f"log{base}({name})" in term for term in design.terms for base in ("", "2", "10"))


def _name_ticks(axis: Any, places: np.ndarray, levels: Any) -> None:
    axis.set_ticks(places, [level_text(level)[:20] for level in levels], parse_math=False)
