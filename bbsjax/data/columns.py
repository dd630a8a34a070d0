"""From a file to one column of positive numbers, with its events, counts and groups. Nothing unclear is guessed."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.cells import MISSING, as_flag, as_number, decimal_mark, is_number
from bbsjax.data.layout import column_label, lay_out, named_column, only_numeric_column
from bbsjax.data.tables import Row, Table, read_table

MAX_GROUPS = 10_000
_EVENT_NAME = re.compile(r"event|status|cens|fail|delta|observed|dead|death|died|suspen", re.IGNORECASE)
_COUNT_NAME = re.compile(r"^(counts?|freq\w*|qty|quantity)$", re.IGNORECASE)


class Column(NamedTuple):
    label: str
    values: np.ndarray
    missing: int
    name: str = ""  # its heading, if it has one
    censored: np.ndarray | None = None
    counts: np.ndarray | None = None
    groups: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @property
    def options(self) -> dict[str, Any]:
        """For ``fit`` and the tests."""
        return {"weights": self.counts, "censored": self.censored}

    def by_group(self) -> tuple[list[str], list[np.ndarray], dict[str, Any]]:
        """The labels in the order of the file, and each one's values and options."""
        assert self.groups is not None
        labels, first, which = np.unique(self.groups, return_index=True, return_inverse=True)
        members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])

        def parts(values: np.ndarray | None) -> Any:
            return None if values is None else [values[members[index]] for index in np.argsort(first)]

        return labels[np.argsort(first)].tolist(), parts(self.values), {k: parts(v) for k, v in self.options.items()}

    def describe(self) -> str:
        counts = np.ones(self.values.size) if self.counts is None else self.counts
        parts = [
            self.label,
            f"{counts.sum():,.0f} values" + ("" if self.counts is None else f" in {counts.size:,} rows"),
        ]
        parts += [] if self.censored is None else [f"{counts[self.censored].sum():,.0f} of them censored"]
        return ", ".join(parts + [f"{self.missing:,} empty or NA skipped"] * bool(self.missing))


def read_column(
    content: bytes,
    wanted: str | None = None,
    decimal: str | None = None,
    *,
    event: str | None = None,
    count: str | None = None,
    by: str | None = None,
    sheet: str | None = None,
) -> Column:
    """The column of this name or number, or else the only numeric one. A row with no value is skipped."""
    roles = {
        k: v for k, v in {"--column": wanted, "--event": event, "--count": count, "--by": by}.items() if v is not None
    }
    rows, delimiter = _table(content, "point" if roles.keys() - {"--column"} and not decimal else decimal, sheet)
    remark, header, rows = lay_out(rows, roles.values())
    width = len(header) or len(rows[0].cells)
    places = {option: named_column(header, width, name, option) for option, name in roles.items()}
    if len(set(places.values())) < len(places):
        raise ValueError(f"{' and '.join(places)} must each name a different column")
    if wanted is None:
        places["--column"] = only_numeric_column(header, width, rows, list(places.values()))
    present = [row for row in rows if _cell(row, places["--column"]).lower() not in MISSING]
    numeric = [(row.line, _cell(row, places[k])) for k in ("--column", "--count") if k in places for row in present]
    mark, doubts = (decimal, []) if decimal else decimal_mark(numeric, delimiter)

    def read(option: str, convert: Callable[[str], Any], kind: str) -> np.ndarray | None:
        if option not in places:
            return None
        values = [convert(_cell(row, places[option])) for row in present]
        if None in values:
            row = present[values.index(None)]
            text, label = _cell(row, places[option]), column_label(header, places[option])
            style = (
                f" with a decimal {mark}"
                if "number" in kind and is_number(text) and math.isnan(as_number(text, mark))
                else ""
            )
            raise ValueError(f"line {row.line}, column {label}: {text[:40]!r} is not {kind}{style}")
        return np.array(values, object if option == "--by" else float)

    values = read(
        "--column", lambda text: v if 0 < (v := as_number(text, mark)) < math.inf else None, "a positive number"
    )
    failed = read("--event", as_flag, "1, true or yes (a failure), or 0, false or no (censored)")
    counts = read(
        "--count",
        lambda text: v if 0 <= (v := as_number(text, mark)) < 2**53 and v % 1 == 0 else None,
        "a whole number",
    )
    groups = read("--by", lambda text: text or None, "a group's label")
    if groups is not None and len(set(groups)) > MAX_GROUPS:
        raise ValueError(f"--by gives {len(set(groups)):,} groups, and the limit is {MAX_GROUPS:,}")
    if groups is not None and len(set(groups)) == len(groups):
        raise ValueError("--by needs a column that is the same within a group, but here every row has its own label")
    index = places["--column"]
    label = f"column {column_label(header, index)}" + (f" ({remark})" if remark else "")
    # With one column, an empty cell is an empty line.
    missing = max(len(rows), rows[-1].line - rows[0].line + 1 if width == 1 else 0) - len(present)
    if not present:
        raise ValueError(f"{label} has no values")
    assert values is not None
    censored, notes = None if failed is None else failed == 0, (*doubts, *_notes(header, places, present))
    return Column(label, values, missing, header[index] if header else "", censored, counts, groups, notes)


def _table(content: bytes, decimal: str | None, sheet: str | None) -> Table:
    if content.startswith(b"PK\x03\x04"):
        from bbsjax.data.workbook import read_workbook

        return read_workbook(content, sheet)
    if sheet is not None:
        raise ValueError("--sheet is for an xlsx workbook, and this is not one")
    return read_table(content, decimal)


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _notes(header: list[str], places: dict[str, int], rows: list[Row]) -> tuple[str, ...]:
    """Signs that the answer would be plausible but wrong."""
    notes = []
    for index, name in enumerate(header):
        if places.get("--event") == index and re.match(r"(is|right)?[ _-]?(cens|suspen)", name, re.IGNORECASE):
            notes.append(f"Note: 1, true or yes in {name!r} is taken as a failure. If it means censored, reverse it.")
        if index in places.values():
            continue
        if "--event" not in places and _EVENT_NAME.search(name) and len({_cell(row, index) for row in rows}) == 2:
            notes.append(
                f"Note: every value is taken as a failure. If {name!r} marks the failures, name it with --event."
            )
        if "--count" not in places and _COUNT_NAME.search(name):
            notes.append(f"Note: every row is taken once. If {name!r} gives their frequencies, name it with --count.")
    return tuple(notes)
