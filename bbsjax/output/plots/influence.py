"""The plot of each row's influence, which ``bbsjax.plots`` exports."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.influence import Influence, influence_on
from bbsjax.output.plots.canvas import BLUE, VERMILION, Style, axes_or_new
from bbsjax.output.plots.view import one_fit, thinned
from bbsjax.output.text.influence import MEASURES, row_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 3  # rows, at most
_STANDS_OUT = 2  # times the mean
_LONGEST_LABEL = 20  # characters


def influence(
    fit: FitResult | Influence,
    measure: Literal["displacement", "cook", "local", "direction", "leverage"] = "displacement",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each row's influence, in the order of the data. The three largest are named if they exceed twice the mean.

    Parameters
    ----------
    fit
        The fit of one sample, or what its ``influence()`` returned.
    measure
        The attribute to show. For "direction" it is the absolute value.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.plots.influence(bj.fit([1.0, 2.0, 3.0, 6.0], "exponential"), "cook").get_ylabel()
    "Cook's distance"
    """
    if measure not in MEASURES:
        raise ValueError(f"measure must be one of {tuple(MEASURES)}, not {measure!r}")
    found = fit if isinstance(fit, Influence) else influence_on(one_fit(fit).maximum)
    values = np.asarray(getattr(found, measure))
    if measure == "direction":
        values = np.abs(values)
    ax = axes_or_new(ax)

    finite = np.flatnonzero(np.isfinite(values))
    order = finite[np.argsort(values[finite])]
    drawn = order[thinned(len(order))]
    ax.vlines(drawn, 0, values[drawn], color=BLUE, linewidth=1)
    ax.plot(drawn, values[drawn], "o", color=BLUE, markersize=3)
    threshold = _STANDS_OUT * values[finite].mean() if finite.size else 0.0
    ax.axhline(threshold, color="0.35", linewidth=0.8, linestyle=":", label="twice the mean")
    ax.margins(y=0.12)
    for row in order[-_NAMED:]:
        if values[row] > threshold:
            _name(ax, row_label(found, row), (row, values[row]))

    essential = np.flatnonzero(~np.isfinite(values))
    if essential.size:
        at_the_top: Style = {"transform": ax.get_xaxis_transform(), "color": VERMILION}
        ax.plot(essential, np.full(essential.size, 0.97), "^", label="no finite fit without it", **at_the_top)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set(xlabel="row", ylabel=MEASURES[measure], ylim=(min(0, values[finite].min(initial=0)), None))
    ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def _name(ax: Axes, label: str, point: tuple[float, float]) -> None:
    above = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
    ax.annotate(label[:_LONGEST_LABEL], point, fontsize="small", parse_math=False, **above)  # type: ignore[arg-type]
