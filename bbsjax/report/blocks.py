"""The tables and pictures of which a report's page is made."""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bbsjax.inference.fitting.result import fit_of
from bbsjax.models.registry import title
from bbsjax.output.plots.canvas import label_axis, panels, rendered
from bbsjax.output.text.formatting import number, rounded
from bbsjax.report.choice import Choice


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


class Picture(NamedTuple):
    source: str
    caption: str


def comparison(findings: Choice) -> Table:
    rows, tests = [], findings.goodness
    for model, fit in findings.fits.items():
        test = [number(tests[model].statistic, ".3f"), number(tests[model].pvalue, ".2g")] if model in tests else []
        criteria = (value if fit_of(fit).reached else np.nan for value in (fit.loglik, fit.aic, fit.bic))
        rows.append([title(model), *(number(value, ",.2f") for value in criteria), *(test or ["-", "-"])])
    return Table(["Model", "Log-lik.", "AIC", "BIC", "AD", "p"], rows)


def interval_text(ends: tuple[float, float]) -> str:
    return "-" if np.isnan(ends).any() else f"{rounded(ends[0])} to {rounded(ends[1])}"


def picture_of(values: str | None, draw: Callable[..., Any], caption: str, width: float = 4.6) -> Picture:
    """``values`` is the user's name for the lives, or None if no axis shows them."""

    def figure() -> Any:
        whole, (ax,) = panels(1, 1, width)
        draw(ax=ax)
        if values is not None:
            label_axis(ax, values)
        return whole

    return Picture("data:image/svg+xml;base64," + base64.b64encode(rendered(figure, "svg")).decode(), caption)
