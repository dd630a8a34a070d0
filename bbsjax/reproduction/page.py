"""The page that sets each published number beside ours."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from bbsjax.output.pages import render_page
from bbsjax.reproduction.applications import Line
from bbsjax.reproduction.design import BFGS_REPLICATIONS, Design
from bbsjax.reproduction.tables import Entry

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
    tables: Mapping[int, Sequence[Entry]],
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


def _layout(number: int, rows: Sequence[Entry]) -> dict[str, Any]:
    def label(entry: Entry) -> tuple[str, str, str]:
        place = entry.place
        return (
            f"{place['model'].upper()}({place['alpha']}, {place['beta']}, {place['shape']})",
            place["n"],
            place["level"],
        )

    judged = [entry.agrees for entry in rows if entry.place["quantity"] != "nf"]
    return {
        "number": number,
        "title": _TITLES[number - 1],
        "agreeing": sum(judged),
        "judged": len(judged),
        "quantities": [name.replace("_", " ") for name in dict.fromkeys(entry.place["quantity"] for entry in rows)],
        "rows": [(key, list(group)) for key, group in groupby(rows, label)],
    }
