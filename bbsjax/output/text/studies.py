"""A Monte Carlo study as a readable table."""

import math
from collections.abc import Mapping

from bbsjax.data.stopping import Stopping
from bbsjax.models.base import Distribution
from bbsjax.output.text.formatting import printable, rounded
from bbsjax.output.text.layout import paragraphs, text_table, wrapped
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.summary import Figure


def describe_simulation(
    dist: object,
    n: int,
    replications: int,
    summary: Columns,
    models: list[str],
    notes: list[str],
    effects: Effects | None,
    stopping: Stopping | None,
) -> str:
    """The text that a study prints as. ``models`` names those that were fitted, for each row of the summary."""
    heading = f"{replications:,} samples of {n:,} from {_describe_law(dist, effects)}"
    if stopping:
        heading += f", censored {describe_stopping(stopping)}"
    return paragraphs(heading, _summary_table(summary, models), *map(wrapped, notes))


def describe_formula(effects: Effects) -> str:
    """A study's terms, as in "load + lot for beta; lot for alpha"."""
    formula = effects.design.formula
    if isinstance(formula, Mapping):
        text = "; ".join(f"{terms} for {name}" for name, terms in formula.items())
    else:
        text = formula or " + ".join(effects.design.covariates)
    links = effects.link.values() if isinstance(effects.link, Mapping) else filter(None, [effects.link])
    return printable(text + "".join(f", by the {link} link" for link in links))


def describe_stopping(stopping: Stopping) -> str:
    """When a study's units are censored, as in "at 1.5 or at failure 20"."""
    times, law, failures = stopping
    parts = []
    if times is not None:
        low, high = rounded(times.min(), 6), rounded(times.max(), 6)
        parts.append(f"at {low}" if low == high else f"at times from {low} to {high}")
    if law is not None:
        name = repr(law) if isinstance(law, Distribution) else f"a law with median {rounded(law.ppf(0.5), 6)}"
        parts.append(f"at draws from {name}")
    if failures is not None:
        parts.append(f"at failure {failures:,}")
    return " or ".join(parts)


def _describe_law(dist: object, effects: Effects | None) -> str:
    law = repr(dist) if isinstance(dist, Distribution) else "the given law"
    coefficients = effects.coefficients if effects else {}
    terms = [f"{value:g} {printable(name)}" for name, value in coefficients.items() if value]
    if not terms:
        return law
    predictor = " + ".join(terms).replace("+ -", "- ")
    if effects and not effects.is_accelerated:
        return f"{law}, with the effects {predictor}"
    return f"{law}, times exp({predictor})"


def _summary_table(summary: Columns, models: list[str]) -> str:
    """A row for each figure, but for a mean whose bias is given."""
    figures = [Figure(*row) for row in zip(*summary.values(), strict=True)]
    with_bias = {figure.output for figure in figures if figure.quantity == "bias"}
    names_models = any(models)
    headers = ["output", "quantity", "value", "MC error", "left out"]
    if names_models:
        headers.append("model fitted")
    rows = []
    for figure, model in zip(figures, models, strict=True):
        if figure.quantity == "mean" and figure.output in with_bias:
            continue
        row = _row(figure)
        if names_models:
            row.append(printable(model))
        rows.append(row)
    return text_table(rows, headers) if rows else "No outputs."


def _row(figure: Figure) -> list[str]:
    quantity = figure.quantity if math.isnan(figure.level) else f"{figure.quantity} at {figure.level:g}"
    value = f"{figure.value:,.0f}" if quantity == "count" else rounded(figure.value, 5)
    left_out = f"{figure.left_out:,}" if figure.left_out else ""
    return [printable(figure.output), quantity, value, rounded(figure.mc_se, 2), left_out]
