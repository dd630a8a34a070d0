"""Merged cells. A file holds their content once, in the first cell, where a reader sees it in all their rows."""

from bisect import bisect_left
from collections.abc import Collection, Iterable

from bbsjax.readers import vocabulary
from bbsjax.readers.frame import Frame
from bbsjax.readers.roles import is_named
from bbsjax.readers.text_files import Merge
from bbsjax.readers.workbooks.survey import Area

_REMEDY = "unmerge them, and fill in each cell that is meant"


def fill_down(cells: dict[int, dict[int, str]], areas: Iterable[Area]) -> None:
    """Gives each area's content to its other rows, if they hold anything of their own. ``cells`` are by line."""
    lines = sorted(line for line, row in cells.items() if any(row.values()))
    for area in areas:
        top, column = area.lines[0], area.columns[0]
        if text := cells.get(top, {}).get(column):
            for line in lines[bisect_left(lines, top + 1) : bisect_left(lines, area.lines.stop)]:
                cells[line][column] = cells[line].get(column) or text


def merge_notes(
    frame: Frame, merges: Iterable[Merge], used: Collection[int], times: Collection[int], count: int | None
) -> list[str]:
    """Refuses merged cells that have two readings, and notes those that were repeated.

    ``used`` are the columns that are read, and among them are those of the ``times`` and the ``count``.
    """
    lines = sorted({row.line for row in frame.rows})
    serials = [place for place in frame.places if is_named(frame, place, vocabulary.SERIAL_NAME)]
    rows_in = {merge: bisect_left(lines, merge.lines.stop) - bisect_left(lines, merge.lines[0]) for merge in merges}
    merges = [merge for merge, rows in rows_in.items() if rows]
    one_unit = {merge.lines for merge in merges if merge.places[0] in serials}
    one_count = {merge.lines for merge in merges if merge.places[0] == count}
    heights = [len(merge.lines) for merge in merges if merge.places[0] in times and rows_in[merge] == 1]
    all_tall = len(heights) >= len(lines) and len(set(heights)) == 1  # as on a printed form
    repeated = []
    for merge in merges:
        place, rows = merge.places[0], rows_in[merge]
        if covered := [other for other in merge.places[1:] if other in used]:
            raise ValueError(f"cells {merge.name} are merged across column {frame.label(covered[0])}; {_REMEDY}")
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
    listed = ", ".join(repeated[:8]) + (", ..." if repeated[8:] else "")
    return [f"Note: merged cells count in each of their rows: {listed}."] if repeated else []
