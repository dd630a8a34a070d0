"""The page that sets each published number beside ours."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from bbsjax.output.pages import render_page
from bbsjax.reproduction.applications import Line
from bbsjax.reproduction.design import BFGS_REPLICATIONS, Design
from bbsjax.reproduction.tables import TableEntry

_ESTIMATORS = ("the Jeffreys penalty", "the modified Jeffreys penalty", "the better bootstrap")
_NULLS = ("alpha = 0.5", "beta = 1", "gamma = 0")
_TITLES = (
    *(f"Bias and MSE with {estimator}" for estimator in _ESTIMATORS),
    *(f"Null rejection rates of the {kind} tests of {null}" for kind in ("asymptotic", "bootstrap") for null in _NULLS),
    "Rejection rates of the signed LR tests of gamma ≥ 0",
    *(f"Outcomes and choices of the nonnested tests, when {model} is true" for model in ("BBS", "GBS2")),
)


def render(
    design: Design,
    verdict: str,
    tables: Mapping[int, Sequence[TableEntry]],
    figures: Mapping[int, str],
    applications: Mapping[str, Sequence[Line]],
) -> str:
    return render_page(
        "bbsjax.reproduction",
        "page.html",
        design=design,
        bfgs_replications=min(BFGS_REPLICATIONS, design.replications),
        verdict=verdict,
        tables=[_layout(number, rows) for number, rows in tables.items()],
        figures=figures,
        applications=applications,
    )


def _layout(number: int, entries: Sequence[TableEntry]) -> dict[str, object]:
    """What the template needs of one table."""
    judged = [entry.agrees for entry in entries if entry.place["quantity"] != "nf"]
    quantities = dict.fromkeys(entry.place["quantity"] for entry in entries)
    return {
        "number": number,
        "title": _TITLES[number - 1],
        "agreeing": sum(judged),
        "judged": len(judged),
        "quantities": [name.replace("_", " ") for name in quantities],
        "rows": [(heading, list(row)) for heading, row in groupby(entries, _row_heading)],
    }


def _row_heading(entry: TableEntry) -> tuple[str, str, str]:
    """The law, the sample size and the level."""
    place = entry.place
    law = f"{place['model'].upper()}({place['alpha']}, {place['beta']}, {place['shape']})"
    return law, place["n"], place["level"]
