"""From the cells that hold times to numbers in one unit, with the censoring that their marks show."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.readers import status_words
from bbsjax.readers.cells import as_number
from bbsjax.readers.censoring_marks import LEFT_CENSORING_MARKS, LETTER_MARKS
from bbsjax.readers.spelling import key
from bbsjax.readers.units import SECONDS_IN, TIME_UNITS
from bbsjax.readers.values import WrittenAmount, WrittenValue, mark_says_failed, parse
from bbsjax.readers.wording import quoted

_Parsed = dict[int, WrittenValue]  # the cells that are more than a plain number, by their indices
_Refuse = Callable[[int, str], ValueError]  # makes the error for a cell's index and its fault
_LONGEST_SYMBOL = 3  # letters in a unit whose case matters, as in mPa and MPa


class ParsedTimes(NamedTuple):
    numbers: np.ndarray
    right_censored: np.ndarray  # by the cells' own marks
    left_censored: np.ndarray
    right_account: str  # tells the user which marks were read as right censoring
    left_account: str
    unit: str
    notes: tuple[str, ...]


def read_times(
    texts: Sequence[str], where: Callable[[int], str], decimal: str, allow_zero: bool, allow_sign: bool = False
) -> ParsedTimes:
    """Reads every text as a time. ``where`` gives the line and column of the text at an index, for errors."""

    def refusal(index: int, fault: str) -> ValueError:
        said = fault.replace("positive number", "number") if allow_sign else fault
        return ValueError(f"{where(index)}: {quoted(texts[index])} {said}")

    numbers = np.array([as_number(text, decimal) for text in texts])
    cells: _Parsed = {}
    for index in np.flatnonzero(np.isnan(numbers)).tolist():
        written = parse(texts[index])
        if written is None:
            raise refusal(index, _fault(texts[index]))
        if any(math.isnan(as_number(term.amount, decimal)) for term in written.terms):
            raise refusal(index, f"is not a positive number with a decimal {decimal}")
        cells[index] = written
    n_nonzero = int(np.count_nonzero(numbers))  # 0 needs no unit and no mark
    cells = _letters_as_units(cells, n_nonzero)

    unit, notes = _common_unit(cells, n_nonzero, refusal)
    for index, cell in cells.items():
        numbers[index] = _in_unit(cell, unit, decimal)
    in_range = numbers >= 0 if allow_zero else numbers > 0
    wrong = np.flatnonzero(~((in_range | allow_sign) & np.isfinite(numbers)))
    if wrong.size:
        raise refusal(int(wrong[0]), "is not a positive number")

    right_marks, left_marks = _censoring_marks(cells, n_nonzero, refusal)
    return ParsedTimes(
        numbers,
        right_censored=_marked_with(right_marks, cells, len(texts)),
        left_censored=_marked_with(left_marks, cells, len(texts)),
        right_account=_account(right_marks, "censored"),
        left_account=_account(left_marks, "left-censored"),
        unit=unit,
        notes=tuple(notes),
    )


def _fault(text: str) -> str:
    if text[:1] in LEFT_CENSORING_MARKS or status_words.LEFT_CENSORED.fullmatch(key(text)):
        return "does not give its limit as a number; write it as in <0.5"
    return "is not a positive number"


def _letters_as_units(cells: _Parsed, n_nonzero: int) -> _Parsed:
    """Takes the letter in 800 s or 25 C for a unit if every value has it, or if other values have units of time."""
    marks = {cell.mark.lower() for cell in cells.values()}
    lettered = {
        index: cell for index, cell in cells.items() if cell.mark.lower() in LETTER_MARKS and not cell.first_unit
    }
    some_timed = any(cell.first_unit in SECONDS_IN for cell in cells.values())
    all_alike = len(lettered) == n_nonzero and len(marks) == 1
    if not some_timed and not all_alike:
        return cells
    for index, cell in lettered.items():
        unit = TIME_UNITS.get(cell.mark.lower(), cell.mark)
        lettered[index] = WrittenValue((WrittenAmount(cell.terms[0].amount, unit),))
    return cells | lettered


def _common_unit(cells: _Parsed, n_nonzero: int, refusal: _Refuse) -> tuple[str, list[str]]:
    """The unit to convert every value to, with any note. It is hours for clock times, and otherwise the smallest."""
    units = {term.unit for cell in cells.values() for term in cell.terms}
    with_unit = [index for index, cell in cells.items() if cell.first_unit]
    if with_unit and len(with_unit) < n_nonzero:
        raise refusal(with_unit[0], "is not a positive number like the others; give every value a unit, or none")
    distinct = {unit.lower() if len(unit) > _LONGEST_SYMBOL else unit for unit in units}
    if len(distinct) > 1 and not units <= SECONDS_IN.keys():
        other = next(index for index in with_unit if cells[index].first_unit not in SECONDS_IN)
        raise refusal(other, "has a unit that cannot be converted to the others'; write them all in one unit")

    clock_fields = {cell.clock_fields for cell in cells.values()} - {0}
    if len(clock_fields) > 1:
        short = next(index for index, cell in cells.items() if cell.clock_fields == 2)
        raise refusal(short, "could be h:mm or m:ss; write every value as h:mm:ss")
    if clock_fields == {2}:
        return "hours", ["Note: the values are read as h:mm. If they are m:ss, the results are in minutes."]
    if clock_fields:
        return "hours", []

    smallest = min(units, key=lambda unit: (SECONDS_IN.get(unit, 0), unit), default="")
    if len(units) <= 1:
        return smallest, []
    year = ", with 365.25 days to a year" if units & {"months", "years"} else ""
    return smallest, [f"Note: the values have several units, and are converted to {smallest}{year}."]


def _in_unit(cell: WrittenValue, unit: str, decimal: str) -> float:
    return math.fsum(
        as_number(term.amount, decimal) * (SECONDS_IN.get(term.unit, 1) / SECONDS_IN.get(unit, 1))
        for term in cell.terms
    )


def _censoring_marks(cells: _Parsed, n_nonzero: int, refusal: _Refuse) -> tuple[list[str], list[str]]:
    """The marks in these cells that mean right censoring, and those that mean left censoring."""
    marked = [index for index, cell in cells.items() if cell.mark]
    marks = sorted({cells[index].mark for index in marked})
    left_marks = [mark for mark in marks if mark in LEFT_CENSORING_MARKS]
    other_marks = [mark for mark in marks if mark not in LEFT_CENSORING_MARKS]
    right_marks = [mark for mark in other_marks if not mark_says_failed(mark)]
    only_failures_marked = other_marks and not right_marks
    if only_failures_marked and len(marked) < n_nonzero:
        raise refusal(marked[0], "is marked as a failure, but other values have no mark; mark the censored ones with +")
    return right_marks, left_marks


def _marked_with(marks: list[str], cells: _Parsed, size: int) -> np.ndarray:
    marked = np.zeros(size, bool)
    marked[[index for index, cell in cells.items() if cell.mark in marks]] = True
    return marked


def _account(marks: list[str], meaning: str) -> str:
    return f"a value marked {' or '.join(map(repr, marks))} is {meaning}" if marks else ""
