"""The plots of a fit's residuals. ``bbsjax.plots`` exports them."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from bbsjax.inference.envelope import envelope_of, units_in
from bbsjax.inference.fitting.result import FitResult
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Seed
from bbsjax.output.plots.canvas import BLUE, LONGEST_AXIS_LABEL, VERMILION, Style, axes_or_new, label_ticks, log_scale
from bbsjax.output.plots.regression import OBSERVATION_MARKS, design_of, rows_as_given
from bbsjax.output.plots.view import one_fit, thinned
from bbsjax.output.text.formatting import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE_LINES = {-2: ":", 0: "-", 2: ":"}


def residuals(fit: FitResult, against: str | None = None, *, seed: Seed = 0, ax: Axes | None = None) -> Axes:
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
    record = one_fit(fit)
    design = design_of(record)
    rows = rows_as_given(record)
    ax = axes_or_new(ax)
    values = fit.residuals(seed)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    if against in design.covariates:
        places, levels = design.covariates[against]
        if levels is not None:
            label_ticks(ax.xaxis, np.arange(len(levels)), levels)
            ax.margins(x=0.25)
        ax.set_xlabel(printable(against)[:LONGEST_AXIS_LABEL], parse_math=False)
    elif against == "normal":
        places = np.zeros(len(values))
        places[order] = _normal_scores(rows.counts[order])
        ax.axline((0, 0), slope=1, color="0.35", linewidth=1)
        ax.set_xlabel("normal quantile")
    elif against is None:
        places = fit.dist.ppf(0.5)
        if rows.support == POSITIVE:
            log_scale(ax, "x")
        ax.set_xlabel("fitted median life" if rows.support == POSITIVE else "fitted median")
    else:
        raise ValueError(f'against must be "normal" or one of the covariates, {", ".join(design.covariates)}')

    drawn = order[thinned(len(order))]

    def mark(chosen: np.ndarray, label: str, fill: str) -> None:
        if chosen.size:
            ax.plot(places[chosen], values[chosen], marker="o", fillstyle=fill, label=label, **OBSERVATION_MARKS)

    mark(drawn[rows.exact[drawn]], "exact", fill="full")
    mark(drawn[~rows.exact[drawn]], "censored, and so random", fill="none")
    if against != "normal":
        for height, dashes in _GUIDE_LINES.items():
            ax.axhline(height, color="0.35", linewidth=0.8, linestyle=dashes)
    ax.set_ylabel("quantile residual")
    if not rows.exact.all():
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def envelope(
    fit: FitResult, *, level: float = 0.95, n_resamples: int = 199, seed: Seed = 0, ax: Axes | None = None
) -> Axes:
    """A normal QQ plot of any fit's quantile residuals, within the range that each has if the model holds.

    The band is pointwise, so a few residuals fall outside it by chance. A row with a count has one for each unit.

    Parameters
    ----------
    fit
        The fit of one sample, with covariates or without.
    level
        The share of the resamples that the band holds at each rank.
    n_resamples, seed
        For the resamples, each of which is fitted again, and for the random residuals of censored lives.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.envelope(bj.fit(bj.datasets.load("adhesive"), "weibull"), n_resamples=39).get_ylabel()
    'quantile residual'
    """
    record = one_fit(fit).maximum
    n = units_in(record)
    ranks = thinned(n)
    found = envelope_of(record, ranks, as_probability(level, "level"), n_resamples, seed)
    scores = _normal_scores(np.ones(n))[ranks]
    ax = axes_or_new(ax)
    ax.fill_between(
        scores, found.low, found.high, color=BLUE, alpha=0.18, linewidth=0, label=f"{100 * level:g}% envelope"
    )
    ax.plot(scores, found.middle, color=BLUE, linewidth=1)

    is_outside = (found.observed < found.low) | (found.observed > found.high)
    kinds: dict[str, tuple[np.ndarray, Style]] = {
        "outside it": (is_outside, {"marker": "D", "color": VERMILION}),
        "censored, and so random": (~is_outside & ~found.is_exact, {"marker": "o", "fillstyle": "none"}),
        "": (~is_outside & found.is_exact, {"marker": "o"}),
    }
    for label, (chosen, style) in kinds.items():
        if chosen.any():
            ax.plot(scores[chosen], found.observed[chosen], label=label, **OBSERVATION_MARKS | style)
    ax.set(xlabel="normal quantile", ylabel="quantile residual")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _normal_scores(counts: np.ndarray) -> np.ndarray:
    """The normal quantile at the middle of each row's step, for rows in order that have these counts."""
    shares = (np.cumsum(counts) - counts / 2) / counts.sum()
    return np.vectorize(NormalDist().inv_cdf, [float])(shares)
