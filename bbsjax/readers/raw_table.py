"""A file's content as rows of text cells, before its header is known."""

from typing import NamedTuple


class Row(NamedTuple):
    line: int  # in the file, from 1
    cells: list[str]

    def cell(self, place: int) -> str:
        """The text in this column, which is empty if the row stops short of it."""
        return self.cells[place] if place < len(self.cells) else ""


class MergedCells(NamedTuple):
    """A rectangle of a workbook's cells that is shown as one."""

    name: str  # such as B2:B5
    lines: range
    places: range  # in a row's cells


class RawTable(NamedTuple):
    rows: list[Row]  # without the empty ones
    delimiter: str
    notes: tuple[str, ...] = ()
    sheet: str | None = None
    hidden_lines: frozenset[int] = frozenset()
    merges: tuple[MergedCells, ...] = ()
