"""The look that all plots share. Lines differ by dash as well as by colour, and the colours are Okabe and Ito's."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bbsjax.output.text.formatting import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DATA = "#c8c8c8"
SHADES = ["#e3eef7", "#c0d9ed", "#8fbfdf", "#569fcd", "#2474b6", "#08417f"]
OWN_LINES = ("bbs", "bs", "gbs2")  # the paper's models, which take the first of LINES
_OTHERS = [("#cc79a7", (4, 1, 1, 1, 1, 1)), ("#e69f00", (9, 2)), ("#56b4e9", (2, 2))]  # for all other models
LINES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes, "linewidth": 1.8}
    for colour, dashes in (("#0072b2", "-"), ("#d55e00", "--"), ("#009e73", "-."), ("#000000", ":"))
]
MARKERS = dict(zip([*(line["color"] for line in LINES[:3]), *dict(_OTHERS)], "os^Dvp", strict=True))


def panels(rows: int, columns: int, width: float = 4.6, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes in reading order."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * columns, 3.4 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def axes_or_new(ax: Axes | None) -> Axes:
    """With few enough ticks on x for long numbers: Matplotlib leaves room for about four digits."""
    from matplotlib.ticker import AutoLocator

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if isinstance(ax.xaxis.get_major_locator(), AutoLocator):
        ax.locator_params("x", nbins=6)
    return ax


def model_style(model: str, repeat: int = 0) -> dict[str, Any]:
    """Each of the paper's looks the same in every plot. A second fit of it is black, with other dashes."""
    if model not in OWN_LINES:
        lap, place = divmod(repeat, len(_OTHERS))
        colour, dashes = _OTHERS[place]
        return LINES[3] | {"color": colour, "linestyle": (0, dashes + (1, 1) * lap)}
    if repeat:
        return LINES[3] | {"linestyle": (0, (1, 1) * repeat + (5, 1) * (repeat > 1))}
    return LINES[OWN_LINES.index(model)]


def log_scale(ax: Axes, letters: str) -> None:
    """With a few plain numbers at the ticks, however short the range."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    class Few(LogLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            if vmax < 10 * vmin:
                return MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
            subs = (1, 2, 5) if vmax < 100 * vmin else (1, 3) if vmax < 500 * vmin else (1,)
            return LogLocator(subs=subs, numticks=6).tick_values(vmin, vmax)

    for letter in letters:
        ax.set(**{f"{letter}scale": "log"})
        axis = getattr(ax, f"{letter}axis")
        axis.set(major_locator=Few(), major_formatter="{x:g}", minor_formatter=NullFormatter())


def label_axis(ax: Axes, name: str) -> None:
    """Put a user's name for the values on the x axis, if they are what it shows."""
    if (label := ax.get_xlabel()) in ("value", "life", ""):
        ax.set_xlabel(printable(name)[:50] or label or "value", parse_math=False)


def rendered(draw: Callable[[], Figure], kind: str) -> bytes:
    """The figure that ``draw`` makes, as the same bytes whatever the user's Matplotlib settings, which it leaves.

    An SVG's text stays text, for the reader's own fonts to draw.
    """
    from matplotlib import style

    file, metadata = io.BytesIO(), {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "bbsjax"}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw().savefig(file, format=kind, dpi=130, **({"metadata": metadata} if metadata else {}))  # type: ignore[arg-type]
    return file.getvalue()
