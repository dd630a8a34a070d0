"""The fits of several groups on one pair of axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bbsjax.data.empirical import Empirical
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.output.plots.canvas import LINES, label_axis, log_scale
from bbsjax.output.plots.view import extent, failed_before, outline
from bbsjax.output.text.formatting import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PLOTTED = 12
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00"]


def group_cdfs(fit: FitResult, labels: Sequence[str], name: str, ax: Axes) -> Axes:
    """Each group's empirical and fitted CDF. With late entry, the first starts from the second."""
    samples = [fit_of(fit).batch.sample_at(place) for place in range(len(labels))]
    extents = np.array([extent(sample) for sample in samples])
    low, high = extents.min(), extents.max()
    wide = high > 20 * low  # on a linear axis, the short-lived groups would be upright lines
    x = (np.geomspace if wide else np.linspace)(low, high, 400)
    fitted, lines = fit_of(fit).dist.cdf(x[:, None]), []
    for place, sample in enumerate(samples):
        style: dict[str, Any] = LINES[place % len(LINES)] | {"color": _COLOURS[place % len(_COLOURS)]}
        ages, shares = outline(empirical := Empirical.of(sample), low)
        before = np.broadcast_to(failed_before(empirical, fit_of(fit).dist), len(samples))[place]
        ax.plot(ages, before + (1 - before) * shares, color=style["color"], linewidth=0.8, alpha=0.6)
        lines += ax.plot(x, fitted[:, place], **style)
    if wide:
        log_scale(ax, "x")
    legend = ax.legend(lines, ["label"] * len(lines), fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    for text, label in zip(legend.get_texts(), labels, strict=True):  # or Matplotlib would hide _a, and typeset $a$
        text.set(text=printable(label)[:30], parse_math=False)
    ax.set(ylabel="cumulative probability", ylim=(0, min(ax.get_ylim()[1], 1.02)))
    label_axis(ax, name)
    return ax
