"""The tables and pictures of which a report's page is made."""

import base64
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bbsjax.models.registry import MODELS, title
from bbsjax.output.pages import render_page
from bbsjax.output.plots.canvas import label_axis, panels, rendered
from bbsjax.output.text.formatting import number, rounded
from bbsjax.report.choice import UNDECIDED, Choice
from bbsjax.report.models import explain_penalties, explain_titles
from bbsjax.report.words import scheme

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PageTable(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


class Picture(NamedTuple):
    source: str
    caption: str


def render_report(template: str, findings: Choice, **values: object) -> str:
    """A report's page, from its own values and those that every report has."""
    return render_page(
        "bbsjax.report",
        template,
        findings=findings,
        chosen=MODELS[findings.chosen].full_name,
        comparison=_comparison(findings),
        title_meanings=explain_titles(findings.fits),
        penalties=explain_penalties(findings.fits),
        scheme=scheme(findings.sample),
        undecided=UNDECIDED,
        **values,
    )


def _comparison(findings: Choice) -> PageTable:
    tests = findings.goodness
    rows = []
    for model, fit in findings.fits.items():
        criteria = ["-", "-", "-"]
        if findings.records[model].reached:
            criteria = [number(value, ",.2f") for value in (fit.loglik, fit.aic, fit.bic)]
        test = ["-", "-"]
        if model in tests:
            test = [number(tests[model].statistic, ".3f"), number(tests[model].pvalue, ".2g")]
        rows.append([title(model), *criteria, *test])
    return PageTable(["Model", "Log-lik.", "AIC", "BIC", "AD", "p"], rows)


def interval_text(ends: tuple[float, float]) -> str:
    low, high = ends
    return "-" if np.isnan(ends).any() else f"{rounded(low)} to {rounded(high)}"


def picture_of(values: str | None, draw: Callable[..., object], caption: str, width: float = 4.6) -> Picture:
    """What ``draw`` puts on its ``ax``. ``values`` is the user's name for the lives, or None if no axis shows them."""

    def figure() -> "Figure":
        whole, (ax,) = panels(1, 1, width)
        draw(ax=ax)
        if values is not None:
            label_axis(ax, values)
        return whole

    svg = base64.b64encode(rendered(figure, "svg")).decode()
    return Picture(f"data:image/svg+xml;base64,{svg}", caption)
