"""What calamine does not tell about a sheet: its hidden rows, errors, formulas and formats, and its size.

Calamine holds a sheet as a full grid, so one far cell could take all the memory. Rows and columns count from 0.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_CELLS = 10_000_000
_AGGREGATE = re.compile(r"\b(SUM|AVERAGE|MEDIAN|STDEV|VAR|MIN|MAX|COUNT|SUBTOTAL|AGGREGATE|GEOMEAN)[A-Z.]*\(", re.I)

Cell = tuple[int, int]


class Area(NamedTuple):
    """A rectangle of cells."""

    lines: range
    columns: range

    @property
    def name(self) -> str:
        return f"{cell_name(self.lines[0], self.columns[0])}:{cell_name(self.lines[-1], self.columns[-1])}"


class Refusal(ValueError):
    """The workbook is sound, but cannot be used."""


@dataclass
class Survey:
    lines: set[int] = field(default_factory=set)  # those with a value, as are the columns
    columns: set[int] = field(default_factory=set)
    hidden: set[int] = field(default_factory=set)
    errors: dict[Cell, str] = field(default_factory=dict)
    summaries: set[Cell] = field(default_factory=set)  # formulas such as an average of the cells above
    unsaved: list[Cell] = field(default_factory=list)  # formulas that no spreadsheet has worked out
    formats: dict[Cell, str] = field(default_factory=dict)  # the number formats that show more than a number
    merged: list[Area] = field(default_factory=list)  # in ods alone, as calamine tells those of xlsx and xls
    conditional_marks: list[str] = field(default_factory=list)  # the cells to which a rule may add a censoring mark
    packed: bool = False  # whether the empty rows and columns were taken out of the file

    def add(self, line: int, column: int) -> None:
        self.lines.add(line)
        self.columns.add(column)

    def axes(self) -> tuple[Sequence[int], Sequence[int]]:
        """The sheet's row and column for each of those that calamine sees."""
        return (sorted(self.lines), sorted(self.columns)) if self.packed else (range(2**31), range(2**31))

    def size(self) -> int:
        if self.packed or not self.lines:
            return len(self.lines) * len(self.columns)
        return (max(self.lines) + 1) * (max(self.columns) + 1)

    def check_size(self, what: str, others: int = 0) -> None:
        if self.size() + others > MAX_CELLS:
            corner = cell_name(max(self.lines), max(self.columns))
            raise Refusal(
                f"{what} reaches as far as {corner}, past the limit of {MAX_CELLS:,} cells; "
                "delete any stray far cell, or save the data as CSV"
            )


def cell_name(line: int, column: int) -> str:
    letters, column = "", column + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{line + 1}"


def sums_up_above(formula: str, line: int, column: int) -> bool:
    if not _AGGREGATE.search(formula):
        return False
    letters, bare = cell_name(0, column)[:-1], re.sub(r"[$\[\].]", "", formula.upper())
    spans = re.findall(rf"(?<![A-Z!]){letters}(\d+):{letters}(\d+)", bare)
    table_total = re.match(r"SUBTOTAL\(\d+,\w*\[[^@#\[]", formula)
    return bool(table_total) or any(int(first) < int(last) <= line for first, last in spans)


def within_limit(surveys: list[Survey]) -> list[Survey]:
    """Calamine loads every sheet of an xls or ods workbook at once."""
    if surveys:
        largest = max(surveys, key=Survey.size)
        largest.check_size("the workbook", sum(map(Survey.size, surveys)) - largest.size())
    return surveys
