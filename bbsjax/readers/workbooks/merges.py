"""Merged cells. A file holds their content once, in the first cell, where a reader sees it in all their rows."""

from bisect import bisect_left
from collections.abc import Collection, Iterable

from bbsjax.readers import column_names
from bbsjax.readers.finding_values import is_named
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.raw_table import MergedCells
from bbsjax.readers.wording import first_few
from bbsjax.readers.workbooks.survey import CellRange, SheetTexts

_REMEDY = "unmerge them, and fill in each cell that is meant"


def fill_down(cells: SheetTexts, areas: Iterable[CellRange]) -> None:
    """Gives each merged area's content to its other rows, if they hold anything of their own."""
    lines = sorted(line for line, row in cells.items() if any(row.values()))
    for area in areas:
        column = area.columns[0]
        text = cells.get(area.lines[0], {}).get(column)
        if text:
            for line in _within(area.lines[1:], lines):
                cells[line][column] = cells[line].get(column) or text


def merge_notes(
    table: HeadedTable, merges: Iterable[MergedCells], used: Collection[int], times: Collection[int], count: int | None
) -> list[str]:
    """Refuses merged cells that have two readings, and notes those that were repeated.

    ``used`` are the columns that are read, and among them are those of the ``times`` and the ``count``.
    """
    lines = sorted({row.line for row in table.rows})
    serials = [place for place in table.places if is_named(table, place, column_names.SERIAL_NAME)]
    rows_in = {merge: len(_within(merge.lines, lines)) for merge in merges}
    merges = [merge for merge, rows in rows_in.items() if rows]
    # The spans of lines that share one serial number, and those that share one count
    one_unit = {merge.lines for merge in merges if merge.places[0] in serials}
    one_count = {merge.lines for merge in merges if merge.places[0] == count}
    heights = [len(merge.lines) for merge in merges if merge.places[0] in times and rows_in[merge] == 1]
    all_tall = len(heights) >= len(lines) and len(set(heights)) == 1  # as on a printed form
    repeated = []
    for merge in merges:
        place = merge.places[0]
        rows = rows_in[merge]
        covered = [other for other in merge.places[1:] if other in used]
        if covered:
            raise ValueError(f"cells {merge.name} are merged across column {table.label(covered[0])}; {_REMEDY}")
        if place == count and rows > 1:
            raise ValueError(f"cells {merge.name} are merged, so their count could be each row's or a total; {_REMEDY}")
        if place in times:
            is_one_row = all_tall or merge.lines in one_unit or merge.lines in one_count
            has_empty_rows = rows < len(merge.lines)
            if (has_empty_rows and not is_one_row) or (rows > 1 and merge.lines in one_unit):
                raise ValueError(
                    f"cells {merge.name} are merged, and could be one unit or {len(merge.lines):,}; {_REMEDY}"
                )
        if place in used and rows > 1:
            repeated.append(merge.name)
    return [f"Note: merged cells count in each of their rows: {first_few(repeated, most=8)}."] if repeated else []


def _within(span: range, lines: list[int]) -> list[int]:
    """The part of the sorted ``lines`` that lies in the span."""
    return lines[bisect_left(lines, span.start) : bisect_left(lines, span.stop)]
