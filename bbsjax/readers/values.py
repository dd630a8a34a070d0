"""A column of lifetimes as people write them: 800, 800+, >800, <0.006, 800 S, 33 days, 41 days 16:36:00."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.readers import vocabulary
from bbsjax.readers.cells import as_number, in_plain_digits, is_number, is_open

SECONDS = {"milliseconds": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
SECONDS |= {"months": 2_629_800, "years": 31_557_600}  # a year of 365.25 days
_SHORT = ("ms msec", "s sec secs", "min mins", "h hr hrs", "d", "w wk wks", "mo mos mth mths", "y yr yrs")
TIME_UNITS = {
    word: unit for unit, short in zip(SECONDS, _SHORT, strict=True) for word in (unit, unit[:-1], *short.split())
}
_OTHER_UNIT = re.compile(
    r"[kmg]?(pa|n|hz|v|cycles)|[k\xb5\u03bcmc]?m|[km]?g|[kp]si|mi(les)?|revs?|%|\xb0[cf]|n/mm.", re.I
)
_AMOUNT = r"\+?[.,]?\d(?:[\d.,'\u2019]|[ \xa0\u202f](?=\d{3}))*(?:[eE][+-]?\d+)?"
_TERM = re.compile(rf"({_AMOUNT}) ?([^\W\d]+)\.?,? ?")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?$")
_WITH_UNIT = re.compile(rf"({_AMOUNT}) ?((?:[^\W\d]|[%\xb0])[^\d\s]{{0,11}})?")
_MARKED = re.compile(
    r"([<>]=?|[\u2264\u2265])? ?(.*?\d.*?)(?: ?([+*])| ?\(([^\d()]+)\)|[ ]?([FSCfsc])| ([^\W\d][^\d]{3,}))?"
)
_RANGE = re.compile(rf"({_AMOUNT}) ?(?:-|\u2013|to|\.\.) ?({_AMOUNT})")
_BRACKETED = re.compile(r"[(\[](.+)[)\]]")


class Written(NamedTuple):
    terms: tuple[tuple[str, str], ...]  # amounts and their units, to be added up
    mark: str = ""
    clock: int = 0  # the number of fields in h:mm or h:mm:ss


class Values(NamedTuple):
    numbers: np.ndarray
    censored: np.ndarray  # on the right, by their marks
    left: np.ndarray  # likewise
    marks: tuple[str, str]  # how those two were read
    unit: str
    notes: tuple[str, ...]


def parse(text: str) -> Written | None:
    if is_number(text):
        return Written(((text, ""),))
    if len(text) > 60 or not (parts := _MARKED.fullmatch(text)):
        return None
    mark = next((part for part in parts.groups()[2:] if part), "")
    if _mark_says_failed(mark) is not None and (written := _quantity(parts[2])):
        return None if parts[1] else written._replace(mark=mark)
    written = _quantity(text[parts.start(2) :])
    return written and written._replace(mark=parts[1] or "")


def _mark_says_failed(mark: str) -> bool | None:
    return {"f": True, "s": False, "c": False}.get(mark.lower(), vocabulary.says_failed(vocabulary.key(mark)))


def _quantity(text: str) -> Written | None:
    if (single := _WITH_UNIT.fullmatch(text)) and is_number(single[1]):
        unit = single[2] or ""
        return Written(((single[1], TIME_UNITS.get(unit.lower().rstrip("."), unit)),))
    clock = _CLOCK.search(text)
    words = text[: clock.start()] if clock else text
    terms = [(amount, (TIME_UNITS | {"m": "minutes"}).get(unit.lower(), "")) for amount, unit in _TERM.findall(words)]
    if not text or _TERM.sub("", words) or not all(unit and is_number(amount) for amount, unit in terms):
        return None
    fields = [
        (a, u) for a, u in zip(clock.groups() if clock else (), ("hours", "minutes", "seconds"), strict=False) if a
    ]
    return Written((*terms, *fields), clock=len(fields))


def is_value(text: str) -> bool:
    return parse(text) is not None


def is_unit(text: str) -> bool:
    return text.lower() in TIME_UNITS or bool(_OTHER_UNIT.fullmatch(text))


def is_qualified(text: str) -> bool:
    """Whether it is a number with a censoring mark or a known unit, and so not a label such as 31k or 3M."""
    written = parse(text)
    return written is not None and (bool(written.mark) or (len(unit := written.terms[0][1]) > 1 and is_unit(unit)))


def is_left_censored(text: str) -> bool:
    return text[:1] in vocabulary.LIMIT_MARKS and is_value(text)


def magnitude(text: str, decimal: str = "point") -> float:
    """To compare cells before the decimal mark is known: ``decimal`` settles only 1,234. NaN if it is no value."""
    if (written := parse(text)) is None:
        return math.nan
    readings = (
        sum(as_number(amount, mark) * SECONDS.get(unit, 1) for amount, unit in written.terms)
        for mark in (decimal, "point", "comma")
    )
    return next((reading for reading in readings if not math.isnan(reading)), math.nan)


def interval(text: str) -> tuple[str, str] | None:
    """The ends of 2-4, 2 to 4 or (2, 4]."""
    if len(text) > 60 or is_number(text):
        return None
    if inside := _BRACKETED.fullmatch(text):
        ends = [end.strip() for end in inside[1].split(next((m for m in (";", ", ") if m in text), ","))]
        return (ends[0], ends[1]) if len(ends) == 2 and all(is_number(end) or is_open(end) for end in ends) else None
    return (found[1], found[2]) if (found := _RANGE.fullmatch(text)) else None


def tidied(cell: str) -> str:
    """Without spaces around it, with accents in one form, and in plain digits if it is a value."""
    cell = unicodedata.normalize("NFC", cell.strip())
    plain = in_plain_digits(cell)
    if not plain.isascii():
        plain = re.sub(r"(?<!\d)\s|\s(?!\d)", " ", plain)  # a no-break space stays only between digits
    return plain if plain != cell and is_value(plain) else cell


def amounts(text: str) -> list[str]:
    """The numbers in a cell, which show its decimal mark."""
    return [text] if text.isdecimal() or not (written := parse(text)) else [amount for amount, _ in written.terms]


def read_values(texts: Sequence[str], where: Callable[[int], str], decimal: str, zero: bool) -> Values:
    """``where`` gives a text's line and column, and ``zero`` says whether 0 is allowed."""

    def refusal(index: int, fault: str) -> ValueError:
        return ValueError(f"{where(index)}: {texts[index][:40]!r} {fault}")

    numbers = np.array([as_number(text, decimal) for text in texts])
    cells = {}
    for index in np.flatnonzero(np.isnan(numbers)).tolist():
        if (written := parse(texts[index])) is None:
            raise refusal(index, _fault(texts[index]))
        if any(math.isnan(as_number(amount, decimal)) for amount, _ in written.terms):
            raise refusal(index, f"is not a positive number with a decimal {decimal}")
        cells[index] = written
    size = int(np.count_nonzero(numbers))  # 0 needs no unit
    cells = _letters_as_units(cells, size)
    units = {unit for cell in cells.values() for _, unit in cell.terms}
    with_unit = [index for index, cell in cells.items() if cell.terms[0][1]]
    if with_unit and len(with_unit) < size:
        raise refusal(with_unit[0], "is not a positive number like the others; give every value a unit, or none")
    if len({unit.lower() if len(unit) > 3 else unit for unit in units}) > 1 and not units <= SECONDS.keys():
        other = next(index for index in with_unit if cells[index].terms[0][1] not in SECONDS)
        raise refusal(other, "has a unit that cannot be converted to the others'; write them all in one unit")
    clocks = {cell.clock for cell in cells.values()} - {0}
    if len(clocks) > 1:
        short = next(index for index, cell in cells.items() if cell.clock == 2)
        raise refusal(short, "could be h:mm or m:ss; write every value as h:mm:ss")
    unit = "hours" if clocks else min(units, key=lambda unit: (SECONDS.get(unit, 0), unit), default="")
    for index, cell in cells.items():
        parts = (as_number(a, decimal) * (SECONDS.get(u, 1) / SECONDS.get(unit, 1)) for a, u in cell.terms)
        numbers[index] = math.fsum(parts)
    if (wrong := np.flatnonzero(~((numbers >= 0 if zero else numbers > 0) & np.isfinite(numbers)))).size:
        raise refusal(int(wrong[0]), "is not a positive number")
    notes = []
    if clocks == {2}:
        notes.append("Note: the values are read as h:mm. If they are m:ss, the results are in minutes.")
    elif len(units) > 1 and not clocks:
        year = ", with 365.25 days to a year" if units & {"months", "years"} else ""
        notes.append(f"Note: the values have several units, and are converted to {unit}{year}.")
    marks = sorted({cell.mark for cell in cells.values()} - {""})
    limits = [mark for mark in marks if mark in vocabulary.LIMIT_MARKS]
    meanings = {mark: _mark_says_failed(mark) for mark in marks if mark not in limits}
    if all(meanings.values()) and meanings and sum(bool(cell.mark) for cell in cells.values()) < size:
        marked = next(index for index, cell in cells.items() if cell.mark)
        raise refusal(marked, "is marked as a failure, but other values have no mark; mark the censored ones with +")

    def having(marks: list[str], meaning: str) -> tuple[np.ndarray, str]:
        which = np.zeros(len(texts), bool)
        which[[index for index, cell in cells.items() if cell.mark in marks]] = True
        return which, f"a value marked {' or '.join(map(repr, marks))} is {meaning}" if marks else ""

    censored, how_right = having([mark for mark, failed in meanings.items() if not failed], "censored")
    left, how_left = having(limits, "left-censored")
    return Values(numbers, censored, left, (how_right, how_left), unit, tuple(notes))


def _letters_as_units(cells: dict[int, Written], size: int) -> dict[int, Written]:
    """In 800 s and 25 C the letter is a unit if every value has it, or if the other values have units of time."""
    marks = {cell.mark.lower() for cell in cells.values()}
    lettered = {i: cell for i, cell in cells.items() if cell.mark.lower() in ("s", "c", "f") and not cell.terms[0][1]}
    timed = any(cell.terms[0][1] in SECONDS for cell in cells.values())
    if not timed and not (len(lettered) == size and len(marks) == 1):
        return cells
    units = {index: TIME_UNITS.get(cell.mark.lower(), cell.mark) for index, cell in lettered.items()}
    return cells | {index: Written(((cells[index].terms[0][0], unit),)) for index, unit in units.items()}


def _fault(text: str) -> str:
    if text[:1] in vocabulary.LIMIT_MARKS or vocabulary.LEFT_CENSORED.fullmatch(vocabulary.key(text)):
        return "does not give its limit as a number; write it as in <0.5"
    return "is not a positive number"
