"""Each number of the paper's tables in two views: over all samples, and under the paper's own conventions."""

import csv
import math
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import IO, NamedTuple

import numpy as np

from bbsjax.inference.hypothesis_tests.results import outcomes
from bbsjax.models.model import Model
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.simulate import SimulationResult
from bbsjax.simulation.summary import Mean

PAPER_REPLICATIONS = 5000
_AGREEMENT = 3  # combined standard errors
_TESTS = {  # our name for each of the paper's that differs
    "lr": "lr_asymptotic",
    "score": "score_asymptotic",
    "wald": "wald_asymptotic",
    "slr": "signed_lr_asymptotic",
    "slr_fraser": "signed_lr_fraser",
    "slr_severini": "signed_lr_severini",
    "slr_bootstrap": "signed_lr_bootstrap",
}
_AT_HALF_LEVEL = ("slr", "slr_fraser", "slr_severini")  # as the paper's Table 10 has them
_CHOICES = ("bbs", "gbs2", "none")  # in the order in which ``outcomes`` numbers them
_CSV_FIELDS = ("value", "mc_se", "comparable", "comparable_se")

PublishedRow = dict[str, str]  # a row of published.csv


class TableEntry(NamedTuple):
    """One published number, with ours."""

    place: PublishedRow
    value: float  # over all samples
    mc_se: float
    comparable: float  # under the paper's conventions
    comparable_se: float
    published_se: float

    @property
    def distance(self) -> float:
        """From the published number to the comparable one, in their combined standard errors."""
        difference = self.comparable - float(self.place["published"])
        error = math.hypot(self.comparable_se, self.published_se)
        if error:
            return difference / error
        return math.copysign(math.inf, difference) if difference else 0.0

    @property
    def agrees(self) -> bool:
        return abs(self.distance) <= _AGREEMENT

    @property
    def counts(self) -> bool:
        """Whether it enters the verdict: nf and Table 3 depend most on where the paper's optimiser gave up."""
        return self.place["quantity"] != "nf" and self.place["table"] != "3"


def published(table: int) -> list[PublishedRow]:
    with resources.files("bbsjax.reproduction").joinpath("published.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["table"] == str(table)]


def true_parameters(result: SimulationResult) -> dict[str, float]:
    """The parameters of the law that was drawn from, which in the paper is always one of ours."""
    assert isinstance(result.dist, Model)
    return result.dist.params


def kept_by_the_paper(columns: Columns, prefix: str = "") -> np.ndarray:
    """The samples in which every fit whose name has this prefix is at a finite maximum that is not on a kink."""
    fits = [name.removesuffix(".status") for name in columns if name.startswith(prefix) and name.endswith(".status")]
    return np.all([(columns[f"{fit}.status"] == "ok") & ~columns[f"{fit}.on_kink"] for fit in fits], axis=0)


def entries(table: int, results: Sequence[SimulationResult]) -> list[TableEntry]:
    """Every number of a table, from the results of its cells."""
    by_cell = {(*true_parameters(result).values(), result.n): result for result in results}
    found = []
    for row in published(table):
        result = by_cell[tuple(float(row[key]) for key in ("alpha", "beta", "shape", "n"))]
        if row["quantity"] == "nf":
            found.append(_failures(row, result))
        elif row["level"]:
            found.append(_rate(row, result))
        else:
            found.append(_bias_or_mse(row, result))
    return found


def _failures(row: PublishedRow, result: SimulationResult) -> TableEntry:
    """The paper draws again until it has 5,000 samples, so its count nf is 5,000 times the odds of a failure."""
    kept = kept_by_the_paper(result.columns)
    failed = Mean.of(result.columns["fit.status"] == "not_converged")
    lost = Mean.of(~kept)
    draws = PAPER_REPLICATIONS / (1 - lost.value) if kept.any() else math.nan
    count = float(row["published"])
    return TableEntry(
        row,
        value=PAPER_REPLICATIONS * failed.value,
        mc_se=PAPER_REPLICATIONS * failed.error,
        comparable=draws * lost.value,
        comparable_se=draws * lost.error / max(1 - lost.value, 1e-300),  # by the delta method
        published_se=math.sqrt(count * (1 + count / PAPER_REPLICATIONS)),  # of a negative binomial count
    )


def _rate(row: PublishedRow, result: SimulationResult) -> TableEntry:
    quantity = row["quantity"]
    level = float(row["level"])
    papers_level = level / 2 if quantity in _AT_HALF_LEVEL else level
    ours = Mean.of(_events(result.columns, quantity, level))
    comparable = Mean.of(_events(result.columns, quantity, papers_level)[kept_by_the_paper(result.columns)])
    rate = float(row["published"])
    published_se = math.sqrt(rate * (1 - rate) / PAPER_REPLICATIONS)
    return TableEntry(row, ours.value, ours.error, comparable.value, comparable.error, published_se)


def _bias_or_mse(row: PublishedRow, result: SimulationResult) -> TableEntry:
    kind, name = row["quantity"].split("_")
    errors = result.columns[f"fit.{name}"] - true_parameters(result)[name]
    terms = errors**2 if kind == "mse" else errors
    ours = Mean.of(terms[result.columns["fit.status"] == "ok"])
    comparable = Mean.of(terms[kept_by_the_paper(result.columns)])
    published_se = comparable.error * math.sqrt(comparable.used / PAPER_REPLICATIONS)
    return TableEntry(row, ours.value, ours.error, comparable.value, comparable.error, published_se)


def _events(columns: Columns, quantity: str, level: float) -> np.ndarray:
    """For each sample, whether a test rejects, or whether the nonnested test has this outcome or choice."""
    is_nonnested = "test.statistic" in columns
    if not is_nonnested:
        return columns[f"tests.{_TESTS.get(quantity, quantity)}.pvalue"] <= level
    outcome, choice = outcomes(
        columns["test.statistic"], columns["test.bbs.pvalue"], columns["test.gbs2.pvalue"], level
    )
    if quantity in _CHOICES:
        return choice == _CHOICES.index(quantity)
    return outcome == quantity


def write_csv(file: IO[str], rows: Iterable[TableEntry]) -> None:
    """Write the columns of published.csv, and then ours."""
    writer = csv.writer(file, lineterminator="\n")
    published_fields = list(published(1)[0])
    writer.writerow([*published_fields, *_CSV_FIELDS])
    for entry in rows:
        numbers = [getattr(entry, field) for field in _CSV_FIELDS]
        texts = ["" if math.isnan(number) else f"{number:.6g}" for number in numbers]
        writer.writerow([*entry.place.values(), *texts])
