"""The whole reproduction, or some parts of it, from the cells to the files."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bbsjax.output.plots.canvas import rendered
from bbsjax.reproduction.design import Design
from bbsjax.reproduction.tables import Entry, entries, write_csv
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.engine import run_cells
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.simulate import Gatherer, SimulationResult

PARTS = (*(f"{kind}{number}" for kind in ("table", "figure") for number in range(1, 13)), "applications")
_LIST = "parts.txt"


class Outcome(NamedTuple):
    tables: dict[int, list[Entry]]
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
    """In the paper's order. The words "tables" and "figures" stand for all of their kind."""
    wanted = set(PARTS if only is None else ())
    for word in [] if only is None else only.lower().replace(" ", "").split(","):
        if not (found := {part for part in PARTS if word in (part, re.sub(r"\d+$", "s", part))}):
            known = "table1 to table12, figure1 to figure12, tables, figures and applications"
            raise ValueError(f"--only has no part {word!r}; it takes {known}")
        wanted |= found
    return [part for part in PARTS if part in wanted]


class Reproduction:
    """Any parts of one design can share a folder. Those that it has already stay in its table and on its page."""

    def __init__(self, design: Design, parts: Sequence[str], out: str) -> None:
        self.design, self.folder = design, Folder(out, {"kind": "reproduce", **design._asdict()})
        listed = self.folder.path / _LIST
        parts = [*parts, *(listed.read_text("utf-8", "ignore").split() if listed.is_file() else [])]
        self._parts = {part: design.cells(part) for part in PARTS if part in parts}
        self.cells: list[Cell] = list({cell.name: cell for cells in self._parts.values() for cell in cells}.values())
        figures = [f"{part}.png" for part in self._parts if part.startswith("figure")]
        tables = ["tables.csv"] if any(part.startswith("table") for part in self._parts) else []
        self.folder.check_outputs([*tables, *figures, "index.html", _LIST])

    def run(self, scheduler: Any) -> Outcome:
        from bbsjax.reproduction.applications import applications
        from bbsjax.reproduction.figures import FIGURES
        from bbsjax.reproduction.page import render

        self.folder.lock()
        gatherers = {cell.name: Gatherer(cell, keep=True) for cell in self.cells}
        run_cells(self.cells, lambda cell, chunk: gatherers[cell.name].add(chunk), self.folder, scheduler)
        results = {cell.name: gatherers.pop(cell.name).result() for cell in self.cells}

        def numbered(kind: str) -> dict[int, list[SimulationResult]]:
            parts = ((part.removeprefix(kind), cells) for part, cells in self._parts.items() if part.startswith(kind))
            return {int(number): [results[cell.name] for cell in cells] for number, cells in parts}

        columns = [item for result in results.values() for item in result.columns.items() if "bfgs" not in item[0]]
        outcome = Outcome(
            {number: entries(number, found) for number, found in numbered("table").items()},
            sum(int(np.sum(column == "not_converged")) for name, column in columns if name.endswith(".status")),
            sum(int(column.sum()) for name, column in columns if name.endswith(".n_failed")),
        )
        if outcome.tables:
            with self.folder.writing("tables.csv", text=True) as file:
                write_csv(file, (entry for rows in outcome.tables.values() for entry in rows))
        for number, found in numbered("figure").items():
            with self.folder.writing(f"figure{number}.png") as file:
                file.write(rendered(partial(FIGURES[number].draw, found), "png"))
        worked = applications(self.design.resamples, self.design.seed) if "applications" in self._parts else {}
        captions = {number: FIGURES[number].caption for number in numbered("figure")}
        with self.folder.writing("index.html", text=True) as file:
            file.write(render(self.design, outcome.verdict(), outcome.tables, captions, worked))
        with self.folder.writing(_LIST, text=True) as file:
            print(*self._parts, sep="\n", file=file)
        return outcome
