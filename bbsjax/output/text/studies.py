"""A Monte Carlo study as a readable table."""

import math
import textwrap
from typing import Any

from bbsjax.models.base import Distribution
from bbsjax.output.text.fits import table
from bbsjax.output.text.formatting import printable, rounded
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.summary import Figure


def describe_simulation(
    dist: Any, n: int, replications: int, summary: Columns, models: list[str], notes: list[str], effects: Effects | None
) -> str:
    """``models`` names those that were fitted, for each row of the summary."""
    figures = [Figure(*row) for row in zip(*summary.values(), strict=True)]
    with_bias = {figure.output for figure in figures if figure.quantity == "bias"}
    header = ["output", "quantity", "value", "MC error", "left out"]
    if any(models):
        header.append("model fitted")
    rows = []
    for figure, model in zip(figures, models, strict=True):
        if figure.quantity != "mean" or figure.output not in with_bias:
            rows.append([*_row(figure), printable(model)][: len(header)])
    law = repr(dist) if isinstance(dist, Distribution) else "the given law"
    title = f"{replications:,} samples of {n:,} from {law}"
    if effects and (terms := [f"{value:g} {printable(name)}" for name, value in effects.coefficients.items() if value]):
        title += f", times exp({' + '.join(terms).replace('+ -', '- ')})"
    body = table(rows, header) if rows else "No outputs."
    return "\n\n".join([title, body, *(textwrap.fill(note, 100) for note in notes)])


def _row(figure: Figure) -> list[str]:
    quantity = figure.quantity if math.isnan(figure.level) else f"{figure.quantity} at {figure.level:g}"
    value = f"{figure.value:,.0f}" if quantity == "count" else rounded(figure.value, 5)
    return [
        printable(figure.output),
        quantity,
        value,
        rounded(figure.mc_se, 2),
        f"{figure.left_out:,}" if figure.left_out else "",
    ]
