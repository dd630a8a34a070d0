"""The fits of several groups on one pair of axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bbsjax.data.empirical import Empirical
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.output.plots.canvas import (
    BLACK,
    BLUE,
    GREEN,
    LINES,
    ORANGE,
    PURPLE,
    VERMILION,
    Style,
    label_axis,
    log_scale,
)
from bbsjax.output.plots.view import among_all_units, extent, failed_before, outline
from bbsjax.output.text.formatting import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PLOTTED = 12  # after which the pairs of a colour and a dash repeat
_COLOURS = [BLUE, VERMILION, GREEN, BLACK, PURPLE, ORANGE]
_WIDE_RATIO = 20  # of the largest value to the smallest, beyond which short-lived groups would be upright lines
_LONGEST_LABEL = 30


def group_cdfs(result: FitResult, labels: Sequence[str], name: str, ax: Axes) -> Axes:
    """Each group's empirical and fitted CDF. With late entry, the first starts from the second."""
    fit = fit_of(result)
    samples = [fit.batch.sample_at(place) for place in range(len(labels))]
    extents = np.array([extent(sample) for sample in samples])
    low = extents.min()
    high = extents.max()
    is_wide = samples[0].support == POSITIVE and high > _WIDE_RATIO * low
    space = np.geomspace if is_wide else np.linspace
    x = space(low, high, 400)
    fitted = fit.dist.cdf(x[:, None])
    lines = []
    for place, sample in enumerate(samples):
        colour = _COLOURS[place % len(_COLOURS)]
        style: Style = LINES[place % len(LINES)] | {"color": colour}
        empirical = Empirical.of(sample)
        ages, shares = outline(empirical, low)
        before = np.broadcast_to(failed_before(empirical, fit.dist), len(samples))[place]
        ax.plot(ages, among_all_units(shares, before), color=colour, linewidth=0.8, alpha=0.6)
        lines += ax.plot(x, fitted[:, place], **style)
    if is_wide:
        log_scale(ax, "x")
    legend = ax.legend(lines, ["label"] * len(lines), fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    for text, label in zip(legend.get_texts(), labels, strict=True):  # or Matplotlib would hide _a, and typeset $a$
        text.set(text=printable(label)[:_LONGEST_LABEL], parse_math=False)
    _, top = ax.get_ylim()
    ax.set(ylabel="cumulative probability", ylim=(0, min(top, 1.02)))
    label_axis(ax, name)
    return ax
