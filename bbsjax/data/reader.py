"""From a file to one sample of positive values, with its status, counts and groups. Nothing unclear is guessed."""

from dataclasses import replace

import numpy as np

from bbsjax.data import roles, status, unsupported, vocabulary
from bbsjax.data.cells import as_number, decimal_mark, is_missing
from bbsjax.data.columns import Column, Origin
from bbsjax.data.detection import status_column
from bbsjax.data.frame import Frame
from bbsjax.data.layout import as_one_sample, lay_out
from bbsjax.data.summaries import closing_statistic
from bbsjax.data.tables import Table, read_table
from bbsjax.data.values import Values, amounts, is_value, read_values
from bbsjax.data.workbook import is_workbook, read_workbook

MAX_GROUPS = 10_000
_KEYWORDS = {"--column": "all", "--event": "none", "--count": "none"}
_ROLES = {"--column": "values", "--event": "status", "--censored": "status", "--count": "count", "--by": "group"}
_ONLY_RIGHT = "only exact and right-censored values, observed from age 0, can be fitted"


def read_column(
    content: bytes,
    wanted: str | None = None,
    decimal: str | None = None,
    *,
    event: str | None = None,
    censored: str | None = None,
    failure: str | None = None,
    count: str | None = None,
    by: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Column:
    """The arguments are the commands' options, and ``wanted`` is --column. A row with no value is skipped."""
    given = {"--column": wanted, "--event": event, "--censored": censored, "--count": count, "--by": by}
    named = {option: name for option, name in given.items() if name is not None}
    if censored is not None and (event, failure) != (None, None):
        raise ValueError("--censored cannot go with --event or --failure")
    several = failure or any(k != "--column" and name.lower() != _KEYWORDS.get(k) for k, name in named.items())
    if is_workbook(content):
        table = read_workbook(content, sheet)
    elif sheet is not None:
        raise ValueError("--sheet is for an xlsx, xls or ods workbook, and this is not one")
    else:
        table = read_table(content, decimal or ("point" if several else None), encoding)
    return _Reading(table, named, failure).column(decimal)


class _Reading:
    """Gives the columns their roles in turn, and gathers the notes."""

    def __init__(self, table: Table, named: dict[str, str], failure: str | None) -> None:
        self.table, self.failure, self.notes = table, failure, list(table.notes)
        keywords = {option for option, name in named.items() if name.lower() == _KEYWORDS.get(option)}
        self.keywords = {option for option in keywords if not _is_heading(table, named[option])}
        self.named = {option: name for option, name in named.items() if option not in self.keywords}
        if failure is not None and "--event" in self.keywords:
            raise ValueError("--failure cannot go with --event none")
        if "--column" in self.keywords and (self.named or failure):
            raise ValueError("--column all takes every cell as a value, so no other column can be named")
        frame = as_one_sample(table.rows) if "--column" in self.keywords else lay_out(table.rows, self.named.values())
        self.places = {_ROLES[option]: frame.find(name, option) for option, name in self.named.items()}
        if len(set(self.places.values())) < len(self.places):
            raise ValueError(f"{' and '.join(self.named)} must each name a different column")
        self.frame, self.all_rows = frame, frame.rows
        self.notes += frame.notes
        self.value = self.places["values"] = self._value_column()
        self._find_censored_list()
        self.frame = frame.having(*(self.places[role] for role in ("values", "censored_values") if role in self.places))
        if not self.frame.rows:
            raise ValueError(f"column {frame.label(self.value)} has no values")
        if (units := roles.unit_column(self.frame, self.value)) in self.free:
            self.places["unit"] = units

    @property
    def free(self) -> list[int]:
        return [place for place in self.frame.places if place not in self.places.values()]

    def _value_column(self) -> int:
        frame, value, question = self.frame, self.places.get("values"), None
        try:
            value = roles.value_column(frame, self.places.values()) if value is None else value
        except ValueError as error:
            question = error
        if sign := unsupported.bounds(frame, value) or unsupported.entry(frame, value):
            if "--column" not in self.named:
                raise ValueError(f"{sign}, but {_ONLY_RIGHT}; if that is not so, name the values with --column")
            self.notes.append(f"Note: {sign}. If so, these results are wrong: {_ONLY_RIGHT}.")
        if value is None:
            raise ValueError(question)
        return value

    def _find_censored_list(self) -> None:
        """Some programs take the failures' times and the censored units' as two lists."""
        frame = self.frame
        failures = status.one_means_failed(frame.name(self.value))
        if "--censored" in self.named and roles.is_censored_list(frame, self.places["status"]):
            self.places["censored_values"] = self.places.pop("status")
        if {"--event", "--censored"} & {*self.named, *self.keywords} or self.failure:
            return
        for place in (place for place in self.free if roles.is_censored_list(frame, place)):
            label, paired = frame.label(place), all(row.cell(place) and row.cell(self.value) for row in frame.rows)
            if failures and not paired and "censored_values" not in self.places:
                self.places["censored_values"] = place
            elif failures or not paired:
                raise ValueError(f"column {label} may list censored times; pass --censored {label}, or --event none")
            else:
                self.notes.append(f"Note: if column {label} lists more units' times, name it with --censored.")

    def column(self, decimal: str | None) -> Column:
        texts = self._texts()
        frame, count = self.frame, self.places.get("count")
        lines, label = [row.line for row in frame.rows], frame.label(self.value)
        if decimal is None:
            numbers = ((line, amount) for line, text in zip(lines, texts, strict=True) for amount in amounts(text))
            counts = [] if count is None else [row.cell(count) for row in frame.rows]
            decimal, doubts = decimal_mark(numbers, counts, self.table.delimiter)
            self.notes += doubts
        values = self._without_closing_statistic(read_values(texts, lines, decimal, label), texts)
        missing, frame = len(self.all_rows) - len(frame.rows), self.frame
        censored, how = self._status(values)
        if count is None and "--count" not in self.keywords:
            self.notes += roles.count_notes(frame, bool(np.all(np.diff(values.numbers) >= 0)), self.free)
        if hidden := len(self.table.hidden.intersection(lines)):
            self.notes.append(f"Note: {hidden:,} hidden or filtered rows are included. To leave them out, delete them.")
        columns = tuple((role, frame.name(place) or place + 1) for role, place in self.places.items())
        unused = tuple(frame.name(p) or p + 1 for p in self.free if frame.name(p) or frame.levels(p) != {""})
        title, first, last = f"column {label}", self.all_rows[0].line, self.all_rows[-1].line
        if "--column" in self.keywords:
            title, columns = "every cell", (("values", "all"),)
        elif frame.width == 1:  # an empty cell is then an empty line
            missing = max(missing, last - first + 1 - len(lines))
        return Column(
            title + (f" ({frame.remark})" if frame.remark else ""),
            values.numbers,
            max(missing, 0),
            frame.name(self.value),
            censored,
            None if count is None else _counts(frame, count, decimal),
            _groups(frame, self.places["group"]) if "group" in self.places else None,
            (*self.notes, *values.notes),
            Origin(self.table.sheet, columns, unused, values.unit or frame.unit(self.value), how),
        )

    def _texts(self) -> list[str]:
        """Each value as one text, with its unit and the mark of a censored list. The rows are made to match."""
        rows, texts = self.frame.rows, [row.cell(self.value) for row in self.frame.rows]
        if (other := self.places.get("censored_values")) is not None:
            cells = [(row, text) for row, text in zip(rows, texts, strict=True) if not is_missing(text)]
            cells += [(row, row.cell(other).rstrip("+") + "+") for row in rows if not is_missing(row.cell(other))]
            rows, texts = [row for row, _ in cells], [text for _, text in cells]
            self.frame = replace(self.frame, rows=rows)
        if (unit := self.places.get("unit")) is not None:
            marks = ["+" * text.endswith("+") for text in texts]
            texts = [f"{t.rstrip('+')} {row.cell(unit)}{m}" for t, row, m in zip(texts, rows, marks, strict=True)]
        return texts

    def _without_closing_statistic(self, values: Values, texts: list[str]) -> Values:
        statistic, certain = closing_statistic(values.numbers, texts)
        note = f"Note: {texts[-1]!r} in line {self.frame.rows[-1].line} is the {statistic} of the values above it"
        if not certain:
            self.notes += [f"{note}. If it is no observation, remove it."] if statistic else []
            return values
        self.notes.append(f"{note}, and is left out. If it is an observation, move it up.")
        self.frame = replace(self.frame, rows=self.frame.rows[:-1])
        censored = None if values.censored is None else values.censored[:-1]
        return values._replace(numbers=values.numbers[:-1], censored=censored)

    def _status(self, values: Values) -> tuple[np.ndarray | None, str]:
        """Which values are censored, and how that was told."""
        frame, place, meanings = self.frame, self.places.get("status"), None
        if sign := unsupported.left_censoring(frame, self.value, [p for p in frame.places if p != self.value]):
            if place is None and "--event" not in self.keywords:
                raise ValueError(f"{sign}, but {_ONLY_RIGHT}; to take every value as exact, pass --event none")
            self.notes.append(f"Note: {sign}. If so, these results are wrong: {_ONLY_RIGHT}.")
        if "--event" in self.keywords:
            return None, ""
        if "censored_values" in self.places:
            return values.censored, ""
        if place is None:
            unsupported.refuse_life_table(frame, self.free)
            unmarked = values.numbers if values.censored is None else np.ones(0)
            found, notes = status_column(frame, self.value, unmarked, self.free, self.failure)
            self.notes += notes if values.censored is None else []
            if found is None:
                return values.censored, values.marks
            place, meanings = found.place, found.meanings
            self.places["status"] = place
        if meanings is None:
            option = "--censored" if "--censored" in self.named else "--event"
            meanings, notes = status.named_meanings(frame, place, option, self.failure)
            self.notes += notes
        censored = np.array([not meanings[row.cell(place)] for row in frame.rows])
        if values.censored is not None and (clash := np.flatnonzero(values.censored & ~censored)).size:
            line = frame.rows[clash[0]].line
            raise ValueError(f"line {line}: the value is marked as censored, but column {frame.label(place)} says not")
        sides = {"failed": [t for t in meanings if meanings[t]], "censored": [t for t in meanings if not meanings[t]]}
        how = " and ".join(f"{status.listed(texts)} read as {side}" for side, texts in sides.items() if texts)
        return (censored if censored.any() or self.named.keys() & {"--event", "--censored"} else None), how


def _is_heading(table: Table, word: str) -> bool:
    """A column that is named "all" or "none" outranks the keyword."""
    for row in table.rows[:50]:
        if any(map(is_value, row.cells)):
            break
        if word.lower() in map(vocabulary.key, row.cells[:1000]):
            return True
    return False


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
    if len(levels) == len(frame.rows):
        raise ValueError("--by needs a column that is the same within a group, but here every row has its own label")
    return np.array([row.cell(place) for row in frame.rows], object)
