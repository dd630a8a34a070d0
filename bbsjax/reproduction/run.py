"""The whole reproduction, or some parts of it, from the cells to the files."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bbsjax.output.plots.canvas import rendered
from bbsjax.reproduction.design import Design
from bbsjax.reproduction.tables import TableEntry, entries, write_csv
from bbsjax.simulation.arguments import SchedulerChoice
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.dispatch import run_cells
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.simulate import Gatherer, SimulationResult

PARTS = (*(f"{kind}{number}" for kind in ("table", "figure") for number in range(1, 13)), "applications")
_PARTS_FILE = "parts.txt"  # lists the parts that a folder holds


class Agreement(NamedTuple):
    """How our numbers compare with the paper's."""

    tables: dict[int, list[TableEntry]]
    not_converged: int  # fits of a sample by the default solver
    failed_resamples: int

    def verdict(self) -> str:
        counted = [entry.agrees for rows in self.tables.values() for entry in rows if entry.counts]
        failures = f"{self.not_converged:,} samples, and {self.failed_resamples:,} resamples gave no statistic"
        sentences = [f"The default solver failed to converge on {failures}."]
        if counted:
            share = f"{sum(counted)} of {len(counted)} numbers ({np.mean(counted):.1%})"
            within = "within three combined standard errors of the published ones, leaving aside nf and Table 3"
            sentences.insert(0, f"Under the paper's conventions, {share} are {within}.")
        return " ".join(sentences)


def choose_parts(only: str | None) -> list[str]:
    """The parts that --only names, in the paper's order. "tables" and "figures" stand for all of their kind."""
    if only is None:
        return list(PARTS)
    wanted = set()
    for word in only.lower().replace(" ", "").split(","):
        named = {part for part in PARTS if word in (part, _plural(part))}
        if not named:
            known = "table1 to table12, figure1 to figure12, tables, figures and applications"
            raise ValueError(f"--only has no part {word!r}; it takes {known}")
        wanted |= named
    return [part for part in PARTS if part in wanted]


def _plural(part: str) -> str:
    """The word for all of a part's kind, such as "tables" for "table2"."""
    return re.sub(r"\d+$", "s", part)


class Reproduction:
    """Some parts of the paper, and the folder in which they are computed.

    Any parts of one design can share a folder. Those that it has already stay in its table and on its page.
    """

    def __init__(self, design: Design, parts: Sequence[str], out: str) -> None:
        self.design = design
        self.folder = Folder(out, {"kind": "reproduce", **design._asdict()})
        listed = self.folder.path / _PARTS_FILE
        earlier = listed.read_text("utf-8", "ignore").split() if listed.is_file() else []
        self._parts = {part: design.cells(part) for part in PARTS if part in parts or part in earlier}
        by_name = {cell.name: cell for cells in self._parts.values() for cell in cells}  # parts may share cells
        self.cells: list[Cell] = list(by_name.values())
        figures = [f"{part}.png" for part in self._parts if part.startswith("figure")]
        tables = ["tables.csv"] if any(part.startswith("table") for part in self._parts) else []
        self.folder.check_outputs([*tables, *figures, "index.html", _PARTS_FILE])

    def run(self, scheduler: SchedulerChoice) -> Agreement:
        """Run the simulations that are not yet saved, and write the table, the figures and the page."""
        from bbsjax.reproduction.applications import applications
        from bbsjax.reproduction.figures import FIGURES
        from bbsjax.reproduction.page import render

        self.folder.lock()
        gatherers = {cell.name: Gatherer(cell, keep=True) for cell in self.cells}
        run_cells(self.cells, lambda cell, chunk: gatherers[cell.name].add(chunk), self.folder, scheduler)
        results = {cell.name: gatherers.pop(cell.name).result() for cell in self.cells}

        tables = {number: entries(number, found) for number, found in self._by_number("table", results).items()}
        agreement = _agreement(tables, results.values())
        if tables:
            with self.folder.writing("tables.csv", text=True) as file:
                write_csv(file, (entry for rows in tables.values() for entry in rows))
        captions = {}
        for number, found in self._by_number("figure", results).items():
            captions[number] = FIGURES[number].caption
            with self.folder.writing(f"figure{number}.png") as file:
                file.write(rendered(partial(FIGURES[number].draw, found), "png"))
        worked = applications(self.design.resamples, self.design.seed) if "applications" in self._parts else {}
        with self.folder.writing("index.html", text=True) as file:
            file.write(render(self.design, agreement.verdict(), tables, captions, worked))
        with self.folder.writing(_PARTS_FILE, text=True) as file:
            print(*self._parts, sep="\n", file=file)
        return agreement

    def _by_number(self, kind: str, results: dict[str, SimulationResult]) -> dict[int, list[SimulationResult]]:
        """The results behind each of the chosen tables, or each of the chosen figures."""
        return {
            int(part.removeprefix(kind)): [results[cell.name] for cell in cells]
            for part, cells in self._parts.items()
            if part.startswith(kind)
        }


def _agreement(tables: dict[int, list[TableEntry]], results: Iterable[SimulationResult]) -> Agreement:
    """The tables, with a count of the default solver's failures."""
    not_converged = 0
    failed_resamples = 0
    for result in results:
        for name, column in result.columns.items():
            if "bfgs" in name:
                continue
            if name.endswith(".status"):
                not_converged += int(np.sum(column == "not_converged"))
            if name.endswith(".n_failed"):
                failed_resamples += int(column.sum())
    return Agreement(tables, not_converged, failed_resamples)
