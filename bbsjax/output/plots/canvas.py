"""The look that all plots share. Lines differ by dash as well as by colour, and the colours are Okabe and Ito's."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bbsjax.models.registry import MODELS
from bbsjax.output.text.formatting import level_text, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

    from bbsjax.data.covariates.columns import Level

Style = dict[str, Any]  # keyword arguments for Matplotlib

BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
BLACK = "#000000"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY_BLUE = "#56b4e9"
DATA = "#c8c8c8"  # the grey of a histogram's bars
SHADES = ["#e3eef7", "#c0d9ed", "#8fbfdf", "#569fcd", "#2474b6", "#08417f"]  # from light to dark
MARKERS = {BLUE: "o", VERMILION: "s", GREEN: "^", PURPLE: "D", ORANGE: "v", SKY_BLUE: "p"}

BLACK_LINE: Style = {"color": BLACK, "linestyle": ":", "linewidth": 1.8}
LINES: list[Style] = [  # a model's ``line_style`` in the registry is a place in this list
    {"color": BLUE, "linestyle": "-", "linewidth": 1.8},
    {"color": VERMILION, "linestyle": "--", "linewidth": 1.8},
    {"color": GREEN, "linestyle": "-.", "linewidth": 1.8},
    BLACK_LINE,
]
# Dashes are lengths that are drawn and skipped in turn.
_DOT = (1, 1)
_DASH = (5, 1)
_SHARED_LINES = [
    (PURPLE, (4, 1, 1, 1, 1, 1)),
    (ORANGE, (9, 2)),
    (SKY_BLUE, (2, 2)),
]  # for models with none of their own

LONGEST_AXIS_LABEL = 50  # characters
_LONGEST_TICK_LABEL = 20
_WITHOUT_DATES: dict[str, Style] = {
    "svg": {"metadata": {"Date": None, "Creator": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}


def panels(rows: int, columns: int, width: float = 4.6, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes in reading order."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * columns, 3.4 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def axes_or_new(ax: Axes | None) -> Axes:
    """The axes to draw on, with few enough ticks on x for long numbers: Matplotlib leaves room for four digits."""
    from matplotlib.ticker import AutoLocator

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    if isinstance(ax.xaxis.get_major_locator(), AutoLocator):
        ax.locator_params("x", nbins=6)
    return ax


def model_style(model: str, earlier: Sequence[str] = ()) -> Style:
    """The line for a model's fit, in a plot that already has fits of the ``earlier`` models.

    A model with a line of its own looks the same in every plot, and a second fit of it is black, with other dashes.
    The other models take the shared lines in turn, with a further dot on each lap.
    """
    own_line = _own_line(model)
    if own_line is None:
        taken = [other for other in earlier if _own_line(other) is None]
        lap, place = divmod(len(taken), len(_SHARED_LINES))
        colour, dashes = _SHARED_LINES[place]
        return BLACK_LINE | {"color": colour, "linestyle": (0, dashes + _DOT * lap)}
    repeats = earlier.count(model)
    if repeats == 0:
        return LINES[own_line]
    dashes = _DOT if repeats == 1 else _DOT * repeats + _DASH
    return BLACK_LINE | {"linestyle": (0, dashes)}


def _own_line(model: str) -> int | None:
    return MODELS[model].line_style if model in MODELS else None


def log_scale(ax: Axes, letters: str) -> None:
    """Makes the axes "x", "y" or "xy" logarithmic, with a few plain numbers at the ticks however short the range."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    class FewTicks(LogLocator):
        def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
            if vmax < 10 * vmin:
                return MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
            return LogLocator(subs=_ticks_in_a_decade(vmin, vmax), numticks=6).tick_values(vmin, vmax)

    for letter in letters:
        ax.set(**{f"{letter}scale": "log"})
        axis = getattr(ax, f"{letter}axis")
        axis.set(major_locator=FewTicks(), major_formatter="{x:g}", minor_formatter=NullFormatter())


def _ticks_in_a_decade(low: float, high: float) -> tuple[int, ...]:
    if high < 100 * low:
        return (1, 2, 5)
    return (1, 3) if high < 500 * low else (1,)


def label_axis(ax: Axes, name: str) -> None:
    """Put a user's name for the values on the x axis, if they are what it shows."""
    label = ax.get_xlabel()
    if label in ("value", "life", ""):
        ax.set_xlabel(printable(name)[:LONGEST_AXIS_LABEL] or label or "value", parse_math=False)


def label_ticks(axis: Axis, places: np.ndarray, levels: Iterable[Level]) -> None:
    """Put a covariate's levels at these places along an axis."""
    axis.set_ticks(places, [level_text(level)[:_LONGEST_TICK_LABEL] for level in levels], parse_math=False)


def rendered(draw: Callable[[], Figure], kind: str) -> bytes:
    """The figure that ``draw`` makes, as the same bytes whatever the user's Matplotlib settings, which it leaves.

    An SVG's text stays text, for the reader's own fonts to draw.
    """
    from matplotlib import style

    file = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "bbsjax"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw().savefig(file, format=kind, dpi=130, **_WITHOUT_DATES.get(kind, {}))
    return file.getvalue()
