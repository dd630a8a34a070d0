"""Each number of the paper's tables in two views: over all samples, and under the paper's own conventions."""

import csv
import math
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import IO, NamedTuple

import numpy as np

from bbsjax.inference.hypothesis_tests.results import outcomes
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.simulate import SimulationResult
from bbsjax.simulation.summary import Mean

PAPER_REPLICATIONS = 5000
_TESTS = {name: f"{name}_asymptotic" for name in ("lr", "score", "wald")} | {"slr": "signed_lr_asymptotic"}
_AT_HALF_LEVEL = ("slr", "slr_fraser", "slr_severini")


class Entry(NamedTuple):
    place: dict[str, str]  # its row of published.csv
    value: float
    mc_se: float
    comparable: float
    comparable_se: float
    published_se: float

    @property
    def distance(self) -> float:
        """From the published number to the comparable one, in their combined standard errors."""
        step, error = (
            self.comparable - float(self.place["published"]),
            math.hypot(self.comparable_se, self.published_se),
        )
        return step / error if error else step and math.copysign(math.inf, step)

    @property
    def agrees(self) -> bool:
        return abs(self.distance) <= 3

    @property
    def counts(self) -> bool:
        """Whether it enters the verdict: nf and Table 3 depend most on where the paper's optimiser gave up."""
        return self.place["quantity"] != "nf" and self.place["table"] != "3"


def published(table: int) -> list[dict[str, str]]:
    with resources.files("bbsjax.reproduction").joinpath("published.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["table"] == str(table)]


def smooth(columns: Columns, prefix: str = "") -> np.ndarray:
    """The samples that the paper would keep: every fit is at a finite maximum that is not on a kink."""
    fits = [name.removesuffix("status") for name in columns if name.startswith(prefix) and name.endswith(".status")]
    return np.all([(columns[f"{fit}status"] == "ok") & ~columns[f"{fit}on_kink"] for fit in fits], axis=0)


def entries(table: int, results: Sequence[SimulationResult]) -> list[Entry]:
    by_cell = {(*result.dist.params.values(), result.n): result for result in results}
    return [
        _entry(row, by_cell[tuple(float(row[key]) for key in ("alpha", "beta", "shape", "n"))])
        for row in published(table)
    ]


def _entry(row: dict[str, str], result: SimulationResult) -> Entry:
    columns, quantity, kept = result.columns, row["quantity"], smooth(result.columns)
    if quantity == "nf":
        failed, lost = Mean.of(columns["fit.status"] == "not_converged"), Mean.of(~kept)
        # The paper draws again until it has 5,000, so its count is 5,000 times the odds of a failure.
        slope = PAPER_REPLICATIONS / (1 - lost.value) if kept.any() else math.nan
        error, scale = slope * lost.error / max(1 - lost.value, 1e-300), PAPER_REPLICATIONS
        theirs = math.sqrt(float(row["published"]) * (1 + float(row["published"]) / scale))
        return Entry(row, scale * failed.value, scale * failed.error, slope * lost.value, error, theirs)
    if row["level"]:
        level, rate = float(row["level"]), float(row["published"])
        ours = Mean.of(_events(columns, quantity, level))
        alike = Mean.of(_events(columns, quantity, level / 2 if quantity in _AT_HALF_LEVEL else level)[kept])
        theirs = math.sqrt(rate * (1 - rate) / PAPER_REPLICATIONS)
    else:
        kind, name = quantity.split("_")
        errors = (columns[f"fit.{name}"] - result.dist.params[name]) ** (2 if kind == "mse" else 1)
        ours, alike = Mean.of(errors[columns["fit.status"] == "ok"]), Mean.of(errors[kept])
        theirs = alike.error * math.sqrt(alike.used / PAPER_REPLICATIONS)
    return Entry(row, ours.value, ours.error, alike.value, alike.error, theirs)


def _events(columns: Columns, quantity: str, level: float) -> np.ndarray:
    if "test.statistic" not in columns:
        return columns[f"tests.{_TESTS.get(quantity, quantity.replace('slr', 'signed_lr'))}.pvalue"] <= level
    outcome, choice = outcomes(
        columns["test.statistic"], columns["test.bbs.pvalue"], columns["test.gbs2.pvalue"], level
    )
    return outcome == quantity if quantity.startswith("R") else choice == ("bbs", "gbs2", "none").index(quantity)


def write_csv(file: IO[str], rows: Iterable[Entry]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*published(1)[0], *Entry._fields[1:5]])
    writer.writerows([*row.place.values(), *("" if math.isnan(v) else f"{v:.6g}" for v in row[1:5])] for row in rows)
