"""From a file to one sample of lifetimes, with its censoring, counts and groups. Nothing unclear is guessed."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from bbsjax.data.covariates.formula import Formula
from bbsjax.data.lifetimes import Lifetimes, at_resolution
from bbsjax.readers import roles, status
from bbsjax.readers.assignment import KEYWORDS, Assignment
from bbsjax.readers.cells import OPEN_ENDS, as_number, decimal_clues, decimal_mark, is_missing, is_open
from bbsjax.readers.censoring import with_status
from bbsjax.readers.closing_rows import closing_statistic
from bbsjax.readers.columns import Column, Origin
from bbsjax.readers.covariates import read_covariate
from bbsjax.readers.ends import Ends
from bbsjax.readers.frame import Frame
from bbsjax.readers.text_files import read_table
from bbsjax.readers.values import Values, amounts, interval, read_values
from bbsjax.readers.workbooks.merges import merge_notes
from bbsjax.readers.workbooks.workbook import is_workbook, read_workbook

MAX_GROUPS = 10_000


def read_column(
    content: bytes,
    wanted: str | None = None,
    decimal: str | None = None,
    *,
    upper: str | None = None,
    entry: str | None = None,
    resolution: str | None = None,
    left_censored: str | None = None,
    nondetect: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    failure: str | None = None,
    count: str | None = None,
    by: str | None = None,
    formula: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Column:
    """The arguments are the commands' options, and ``wanted`` is --column. A row with no value is skipped."""
    given = {"--column": wanted, "--upper": upper, "--entry": entry, "--left-censored": left_censored}
    given |= {"--event": event, "--censored": censored, "--count": count, "--by": by}
    named = {option: name for option, name in given.items() if name is not None}
    if censored is not None and (event, failure) != (None, None):
        raise ValueError("--censored cannot go with --event or --failure")
    if by is not None and formula is not None:
        raise ValueError(f"--by cannot go with --formula; make the groups a term of it, as in C({by})")
    terms = None if formula is None else Formula(formula, ())
    several = (
        failure or formula or any(k != "--column" and name.lower() != KEYWORDS.get(k) for k, name in named.items())
    )
    if is_workbook(content):
        table = read_workbook(content, sheet)
    elif sheet is not None:
        raise ValueError("--sheet is for an xlsx, xls or ods workbook, and this is not one")
    else:
        table = read_table(content, decimal or ("point" if several else None), encoding)
    reading = _Reading(table, named, failure, nondetect, terms.columns if terms else ())
    column = reading.column(decimal, _step(resolution))
    if terms is None:
        return column
    covariates, notes = reading.covariate_values(terms.categories, decimal)
    return column._replace(covariates=covariates, formula=formula, notes=(*column.notes, *notes))


def _step(resolution: str | None) -> float | None:
    """0 for values that are declared exact."""
    if resolution is None or resolution.lower() == "none":
        return None if resolution is None else 0.0
    if "," in resolution or not 0 < (step := as_number(resolution, "point")) < math.inf:
        raise ValueError(f"--resolution takes a positive number with a decimal point, or none, not {resolution!r}")
    return step


class _Reading(Assignment):
    """Reads the columns that have a role."""

    def column(self, decimal: str | None, step: float | None) -> Column:
        count, texts = self.places.get("count"), self._texts()
        read = len(self.frame.rows)
        missing = len(self.all_rows) - read
        self._clues = decimal_clues(self._numbers(texts, self.covariates.values())) if self.covariates else []
        decimal = decimal or self._decimal_mark(texts)
        ends, values = self._ends(texts, decimal, bool(step))
        frame = self.frame
        counts = None if count is None else _counts(frame, count, decimal)
        ends, accounts = with_status(self, ends, values, counts, "upper" in texts)
        times = [self.places[role] for role in ("values", "censored_values") if role in self.places]
        if self.table.merges:
            self.notes += merge_notes(frame, self.table.merges, self.taken, times, count)
        if count is None and "--count" not in self.keywords:
            self.notes += roles.count_notes(frame, ends.ascending, ends.are_classes, self.free)
        if step:
            self.notes += [f"Note: the values are not all whole steps of {step:g} apart."] * ends.off_step(step)
            ends = ends.with_zeros_below(step / 2)
        ends.check()
        if hidden := len(self.table.hidden.intersection(row.line for row in frame.rows)):
            self.notes.append(f"Note: {hidden:,} hidden or filtered rows are included. To leave them out, delete them.")
        columns = tuple((role, frame.name(place) or place + 1) for role, place in self.places.items())
        unused = tuple(frame.name(p) or p + 1 for p in self.free if frame.name(p) or frame.levels(p) != {""})
        title, first, last = f"column {frame.label(self.value)}", self.all_rows[0].line, self.all_rows[-1].line
        if "--column" in self.keywords:
            title, columns = "every cell", (("values", "all"),)
        elif frame.width == 1:  # an empty cell is then an empty line
            missing = max(missing, last - first + 1 - read)
        unit, how = values.unit or frame.unit(self.value), "; ".join(filter(None, accounts))
        column = Column(
            title + (f" ({frame.remark})" if frame.remark else ""),
            ends.lower,
            max(missing, 0),
            "" if "upper" in self.places else frame.name(self.value),
            ends.censored if ends.censored.any() or self.named.keys() & {"--event", "--censored"} else None,
            counts,
            _groups(frame, self.places["group"]) if "group" in self.places else None,
            (*self.notes, *values.notes),
            Origin(self.table.sheet, columns, unused, unit, how, step, len(frame.uncounted)),
        )
        if step is None and ends.entry is None and (ends.exact | ends.censored).all():
            return column
        lifetimes = Lifetimes(ends.lower, ends.upper, ends.entry, column.counts)
        lifetimes = lifetimes if step is None else at_resolution(lifetimes, step)
        return column._replace(values=lifetimes, censored=None, counts=None)

    def covariate_values(self, categories: Collection[str], decimal: str | None) -> tuple[dict[str, Any], list[str]]:
        """For the rows that ``column`` has kept, with any notes."""
        read = {
            name: read_covariate(self.frame, place, name in categories, decimal, self._clues, self.table.delimiter)
            for name, place in self.covariates.items()
        }
        return {name: values for name, (values, _) in read.items()}, [n for _, notes in read.values() for n in notes]

    def _texts(self) -> dict[str, list[str]]:
        """By role, each time as one text, with its unit and the mark of a censored list. The rows are made to match."""
        rows, values = self.frame.rows, [row.cell(self.value) for row in self.frame.rows]
        if (other := self.places.get("censored_values")) is not None:
            cells = [(row, text) for row, text in zip(rows, values, strict=True) if not is_missing(text)]
            cells += [(row, row.cell(other).rstrip("+") + "+") for row in rows if not is_missing(row.cell(other))]
            rows, values = [row for row, _ in cells], [text for _, text in cells]
            self.frame = replace(self.frame, rows=rows)
        texts = {"values": values}
        texts |= {r: [row.cell(self.places[r]) for row in rows] for r in ("upper", "entry") if r in self.places}
        if "upper" in texts and self.table.delimiter == " ":
            for row in (row for row in rows if len(row.cells) < self.frame.width):
                raise ValueError(
                    f"line {row.line} lacks a cell, and spaces do not show which; write NA for an open end"
                )
        if "upper" not in texts and (
            split := {t: ends for t in self.frame.levels(self.value) if (ends := interval(t))}
        ):
            texts["values"], texts["upper"] = (
                [split.get(text, (text, text))[end] for text in values] for end in (0, 1)
            )
        if (unit := self.places.get("unit")) is not None:
            return {r: [_with_unit(t, row.cell(unit)) for t, row in zip(texts[r], rows, strict=True)] for r in texts}
        if len(units := {self.frame.unit(self.places.get(role, self.value)) for role in texts} - {""}) > 1:
            raise ValueError(f"the times are in several units, {status.listed(units)}; write them all in one")
        return texts

    def _numbers(self, texts: dict[str, list[str]], places: Iterable[int] = ()) -> Iterator[tuple[int, str]]:
        """Those in the times, and then in these other columns, with their lines."""
        rows = self.frame.rows
        cells = ((row.line, text) for column in texts.values() for row, text in zip(rows, column, strict=True))
        yield from ((line, amount) for line, text in cells for amount in amounts(text))
        yield from ((row.line, row.cell(place)) for place in places for row in rows)

    def _decimal_mark(self, texts: dict[str, list[str]]) -> str:
        count = self.places.get("count")
        counts = [] if count is None else [row.cell(count) for row in self.frame.rows]
        decimal, doubts = decimal_mark(chain(self._clues, self._numbers(texts)), counts, self.table.delimiter)
        self.notes += doubts
        return decimal

    def _ends(self, texts: dict[str, list[str]], decimal: str, rounded: bool) -> tuple[Ends, Values]:
        """By the cells of times alone. They are read together, and so in one unit."""
        frame, order, size = self.frame, list(texts), len(self.frame.rows)

        def where(index: int) -> str:
            place = self.places.get(order[index // size], self.value)
            return f"line {frame.rows[index % size].line}, column {frame.label(place)}"

        for row in (row for row, text in zip(frame.rows, texts.get("entry", ()), strict=False) if is_open(text)):
            raise ValueError(
                f"line {row.line} has no age at entry; write 0 for a unit that was observed from the start"
            )
        bounded = "upper" in texts
        cells = [
            "0" if bounded and role != "entry" and _opens(role, text) else text
            for role in order
            for text in texts[role]
        ]
        values = read_values(cells, where, decimal, zero=rounded or len(order) > 1)
        shape = len(order), size
        numbers, left, censored = (part.reshape(shape) for part in (values.numbers, values.left, values.censored))
        if not bounded and "--event" in self.keywords:
            censored, values = np.zeros(shape, bool), values._replace(marks=("", values.marks[1]))
        at = order.index("upper") if bounded else 0
        endless = censored[at] | (np.array([is_open(text) for text in texts["upper"]]) if bounded else False)
        entry = numbers[order.index("entry")] if "entry" in texts else None
        ends = Ends(frame.rows, np.where(left[0], 0, numbers[0]), np.where(endless, np.inf, numbers[at]), entry)
        if entry is not None:
            ends.refuse((left | censored)[order.index("entry")], "an age at entry cannot be censored")
        return (ends if bounded else self._without_closing_statistic(ends, numbers[0], texts["values"])), values

    def _without_closing_statistic(self, ends: Ends, numbers: np.ndarray, texts: list[str]) -> Ends:
        statistic, certain = closing_statistic(numbers, texts) if numbers[-1] else ("", False)
        note = f"Note: {texts[-1]!r} in line {self.frame.rows[-1].line} is the {statistic} of the values above it"
        if not certain:
            self.notes += [f"{note}. If it is no observation, remove it."] if statistic else []
            return ends
        self.notes.append(f"{note}, and is left out. If it is an observation, move it up.")
        self.frame = replace(self.frame, rows=self.frame.rows[:-1])
        return Ends(self.frame.rows, ends.lower[:-1], ends.upper[:-1], None if ends.entry is None else ends.entry[:-1])


def _opens(role: str, text: str) -> bool:
    """Whether the cell leaves this bound open. An infinity on the wrong side does not."""
    infinite = text.lower() in OPEN_ENDS - {"*"}
    return text.startswith("-") != (role == "upper") if infinite else is_open(text)


def _with_unit(text: str, unit: str) -> str:
    return text if is_open(text) else f"{text.rstrip('+')} {unit}{'+' * text.endswith('+')}"


def _counts(frame: Frame, place: int, decimal: str) -> np.ndarray:
    counts = np.array([as_number(row.cell(place), decimal) for row in frame.rows])
    if (wrong := np.flatnonzero(~((counts >= 0) & (counts < 2**53) & (np.floor(counts) == counts)))).size:
        row = frame.rows[wrong[0]]
        raise ValueError(
            f"line {row.line}, column {frame.label(place)}: {row.cell(place)[:40]!r} is not a whole number"
        )
    return counts


def _groups(frame: Frame, place: int) -> np.ndarray:
    levels = frame.levels(place)
    if "" in levels:
        line = next(row.line for row in frame.rows if not row.cell(place))
        raise ValueError(f"line {line}, column {frame.label(place)}: '' is not a group's label")
    if len(levels) > MAX_GROUPS:
        raise ValueError(f"--by gives {len(levels):,} groups, and the limit is {MAX_GROUPS:,}")
    if len(frame.codes(place)) == len(frame.rows) + len(frame.uncounted):
        raise ValueError("--by needs a column that is the same within a group, but here every row has its own label")
    return np.array([row.cell(place) for row in frame.rows], object)
