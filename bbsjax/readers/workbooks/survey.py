"""What calamine does not tell about a sheet: its hidden rows, errors, formulas and formats, and its size.

Calamine holds a sheet as a full grid, so one far cell could take all the memory. Rows and columns count from 0.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import NamedTuple

MAX_CELLS = 10_000_000
_EVERY_INDEX = range(2**31)  # more than any sheet has rows or columns
_AGGREGATE = re.compile(r"\b(SUM|AVERAGE|MEDIAN|STDEV|VAR|MIN|MAX|COUNT|SUBTOTAL|AGGREGATE|GEOMEAN)[A-Z.]*\(", re.I)

Address = tuple[int, int]  # a cell's line and column
SheetTexts = dict[int, dict[int, str]]  # the cells' texts, by line and then by column


class CellRange(NamedTuple):
    """A rectangle of cells."""

    lines: range
    columns: range

    @property
    def name(self) -> str:
        return f"{cell_name(self.lines[0], self.columns[0])}:{cell_name(self.lines[-1], self.columns[-1])}"


class UnusableWorkbook(ValueError):
    """The workbook is sound, but cannot be used."""


@dataclass
class SheetSurvey:
    """What one pass over a sheet's file finds, before calamine loads it."""

    lines: set[int] = field(default_factory=set)  # those with a value, as are the columns
    columns: set[int] = field(default_factory=set)
    hidden: set[int] = field(default_factory=set)
    errors: dict[Address, str] = field(default_factory=dict)
    summaries: set[Address] = field(default_factory=set)  # formulas such as an average of the cells above
    unsaved: list[Address] = field(default_factory=list)  # formulas that no spreadsheet has worked out
    formats: dict[Address, str] = field(default_factory=dict)  # the number formats that show more than a number
    merged: list[CellRange] = field(default_factory=list)  # in ods alone, as calamine tells those of xlsx and xls
    conditional_marks: list[str] = field(default_factory=list)  # the cells to which a rule may add a censoring mark
    packed: bool = False  # whether the empty rows and columns were taken out of the file

    def add(self, line: int, column: int) -> None:
        """Records that this cell has a value."""
        self.lines.add(line)
        self.columns.add(column)

    def axes(self) -> tuple[Sequence[int], Sequence[int]]:
        """The sheet's row and column for each of those that calamine sees."""
        if self.packed:
            return sorted(self.lines), sorted(self.columns)
        return _EVERY_INDEX, _EVERY_INDEX

    def size(self) -> int:
        """The number of cells in the grid that calamine would make."""
        if self.packed or not self.lines:
            return len(self.lines) * len(self.columns)
        return (max(self.lines) + 1) * (max(self.columns) + 1)

    def check_size(self, what: str, others: int = 0) -> None:
        """Refuses a grid that is too large, together with the cells of any ``others`` that are loaded with it."""
        if self.size() + others > MAX_CELLS:
            corner = cell_name(max(self.lines), max(self.columns))
            raise UnusableWorkbook(
                f"{what} reaches as far as {corner}, past the limit of {MAX_CELLS:,} cells; "
                "delete any stray far cell, or save the data as CSV"
            )


def cell_name(line: int, column: int) -> str:
    """The cell's name in a spreadsheet, such as B2."""
    return f"{_column_letters(column)}{line + 1}"


def _column_letters(column: int) -> str:
    letters = ""
    number = column + 1
    while number:
        number, letter = divmod(number - 1, len(ascii_uppercase))
        letters = ascii_uppercase[letter] + letters
    return letters


def sums_up_above(formula: str, line: int, column: int) -> bool:
    """Whether the formula in this cell is a total, an average or the like of the cells above it."""
    if not _AGGREGATE.search(formula):
        return False
    if re.match(r"SUBTOTAL\(\d+,\w*\[[^@#\[]", formula):  # the total row of an Excel table
        return True
    letters = _column_letters(column)
    bare = re.sub(r"[$\[\].]", "", formula.upper())
    spans = re.findall(rf"(?<![A-Z!]){letters}(\d+):{letters}(\d+)", bare)
    return any(int(first) < int(last) <= line for first, last in spans)


def within_limit(surveys: list[SheetSurvey]) -> list[SheetSurvey]:
    """Refuses sheets that are too large together, since calamine loads all those of an xls or ods file at once."""
    if surveys:
        largest = max(surveys, key=SheetSurvey.size)
        largest.check_size("the workbook", sum(map(SheetSurvey.size, surveys)) - largest.size())
    return surveys
