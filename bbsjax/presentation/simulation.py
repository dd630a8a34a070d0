"""A Monte Carlo study as a readable table."""

import math
import textwrap

from bbsjax.distributions.base import Distribution
from bbsjax.presentation.summary import table
from bbsjax.presentation.text import rounded
from bbsjax.simulation.simulate import SimulationResult
from bbsjax.simulation.summary import Figure


def describe_simulation(result: SimulationResult) -> str:
    figures = [Figure(*row) for row in zip(*result.summary.values(), strict=True)]
    with_bias = {figure.output for figure in figures if figure.quantity == "bias"}
    rows = [_row(f) for f in figures if not (f.quantity == "mean" and f.output in with_bias)]
    law = repr(result.dist) if isinstance(result.dist, Distribution) else "the given law"
    title = f"{result.replications:,} samples of {result.n:,} from {law}"
    body = table(rows, ["output", "quantity", "value", "MC error", "left out"]) if rows else "No outputs."
    return "\n\n".join([title, body, *(textwrap.fill(note, 100) for note in result._notes)])


def _row(figure: Figure) -> list[str]:
    quantity = figure.quantity if math.isnan(figure.level) else f"{figure.quantity} at {figure.level:g}"
    value = f"{figure.value:,.0f}" if quantity == "count" else rounded(figure.value, 5)
    return [figure.output, quantity, value, rounded(figure.mc_se, 2), f"{figure.left_out:,}" if figure.left_out else ""]
