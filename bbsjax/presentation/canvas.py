"""The look that all plots share. Lines differ by dash as well as by colour, and the colours are Okabe and Ito's."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

DATA = "#c8c8c8"
SHADES = ["#e3eef7", "#c0d9ed", "#8fbfdf", "#569fcd", "#2474b6", "#08417f"]
LINES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes, "linewidth": 1.8}
    for colour, dashes in (("#0072b2", "-"), ("#d55e00", "--"), ("#009e73", "-."), ("#000000", ":"))
]


def panels(rows: int, columns: int, width: float = 4.6, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes in reading order."""
    figure = Figure(figsize=(width * columns, 3.4 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
