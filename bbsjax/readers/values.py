"""One lifetime as people write it: 800, 800+, >800, <0.006, 800 S, 33 days, 41 days 16:36:00 or 2-4.

A "value" is a number with any unit and any censoring mark.
"""

import math
import re
import unicodedata
from typing import NamedTuple

from bbsjax.readers.cells import as_number, in_plain_digits, is_number, is_open
from bbsjax.readers.censoring_marks import LEFT_CENSORING_MARKS, LETTER_MARKS, MARKED_VALUE
from bbsjax.readers.spelling import key
from bbsjax.readers.status_words import says_failed
from bbsjax.readers.units import SECONDS_IN, TIME_UNITS, is_unit

_LONGEST = 60  # characters in a value: a longer text is prose
_AMOUNT = r"\+?[.,]?\d(?:[\d.,'\u2019]|[ \xa0\u202f](?=\d{3}))*(?:[eE][+-]?\d+)?"
_WITH_UNIT = re.compile(rf"(?P<amount>[-\u2212]?{_AMOUNT}) ?(?P<unit>(?:[^\W\d]|[%\xb0])[^\d\s]{{0,11}})?")
_DURATION_TERM = re.compile(rf"({_AMOUNT}) ?([^\W\d]+)\.?,? ?")  # either half of 2 h 30 m
_DURATION_UNITS = TIME_UNITS | {"m": "minutes"}  # by itself, 30 m is a length
_CLOCK = re.compile(r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?$")
_RANGE = re.compile(rf"(?P<lower>{_AMOUNT}) ?(?:-|\u2013|to|\.\.) ?(?P<upper>{_AMOUNT})")
_BRACKETED = re.compile(r"[(\[](.+)[)\]]")


class WrittenAmount(NamedTuple):
    amount: str  # still text, since the decimal mark may not be known yet
    unit: str  # empty if there is none


class WrittenValue(NamedTuple):
    """The parts of a value's text."""

    terms: tuple[WrittenAmount, ...]  # to be added up
    mark: str = ""
    clock_fields: int = 0  # 2 for h:mm, and 3 for h:mm:ss

    @property
    def first_unit(self) -> str:
        return self.terms[0].unit


def parse(text: str) -> WrittenValue | None:
    """Takes a value apart. None if the text is no value."""
    if is_number(text):
        return WrittenValue((WrittenAmount(text, ""),))
    if len(text) > _LONGEST:
        return None
    parts = MARKED_VALUE.fullmatch(text)
    if not parts:
        return None
    prefix = parts["prefix"] or ""
    suffix = parts["sign"] or parts["bracketed"] or parts["letter"] or parts["word"] or ""
    if mark_says_failed(suffix) is not None:
        written = _quantity(parts["quantity"])
        if written:
            return None if prefix else written._replace(mark=suffix)  # a value has one mark at most
    # What follows the number is no mark, so it must be a unit.
    written = _quantity(text[parts.start("quantity") :])
    return written._replace(mark=prefix) if written else None


def mark_says_failed(mark: str) -> bool | None:
    """True if this mark on a value means a failure, False if it means right-censored, and otherwise None."""
    return LETTER_MARKS.get(mark.lower(), says_failed(key(mark)))


def _quantity(text: str) -> WrittenValue | None:
    """Takes apart a value that has no mark."""
    single = _WITH_UNIT.fullmatch(text)
    if single and is_number(single["amount"]):
        unit = single["unit"] or ""
        unit = TIME_UNITS.get(unit.lower().rstrip("."), unit)
        return WrittenValue((WrittenAmount(single["amount"], unit),))
    return _duration(text) if text else None


def _duration(text: str) -> WrittenValue | None:
    """Takes apart a time in several units, such as 2 h 30 m, 16:36 or 41 days 16:36:00."""
    clock = _CLOCK.search(text)
    words = text[: clock.start()] if clock else text
    if _DURATION_TERM.sub("", words):  # something else is there too
        return None
    terms = []
    for amount, unit in _DURATION_TERM.findall(words):
        if unit.lower() not in _DURATION_UNITS or not is_number(amount):
            return None
        terms.append(WrittenAmount(amount, _DURATION_UNITS[unit.lower()]))
    fields = []
    if clock:
        fields = [WrittenAmount(amount, unit) for unit, amount in clock.groupdict().items() if amount]
    return WrittenValue((*terms, *fields), clock_fields=len(fields))


def is_value(text: str) -> bool:
    return parse(text) is not None


def is_qualified(text: str) -> bool:
    """Whether the text is a number with a censoring mark or a known unit, and so not a label such as 31k or 3M."""
    written = parse(text)
    if written is None:
        return False
    return bool(written.mark) or (len(written.first_unit) > 1 and is_unit(written.first_unit))


def is_left_censored(text: str) -> bool:
    return text[:1] in LEFT_CENSORING_MARKS and is_value(text)


def magnitude(text: str, decimal: str = "point") -> float:
    """A value's size, by which cells are compared before the decimal mark is known. NaN if the text is no value.

    ``decimal`` settles only a text such as 1,234, which is a number with either mark.
    """
    written = parse(text)
    if written is None:
        return math.nan
    for mark in (decimal, "point", "comma"):
        size = sum(as_number(amount, mark) * SECONDS_IN.get(unit, 1) for amount, unit in written.terms)
        if not math.isnan(size):
            return size
    return math.nan


def interval(text: str) -> tuple[str, str] | None:
    """The texts of the two ends of 2-4, 2 to 4 or (2, 4]. None if the text is no interval."""
    if len(text) > _LONGEST or is_number(text):
        return None
    inside = _BRACKETED.fullmatch(text)
    if not inside:
        found = _RANGE.fullmatch(text)
        return (found["lower"], found["upper"]) if found else None
    separator = next((mark for mark in (";", ", ") if mark in text), ",")
    ends = [end.strip() for end in inside[1].split(separator)]
    if len(ends) == 2 and all(is_number(end) or is_open(end) for end in ends):
        return ends[0], ends[1]
    return None


def tidied(cell: str) -> str:
    """The cell without spaces around it, with accents in one form, and in plain digits if it is a value."""
    cell = unicodedata.normalize("NFC", cell.strip())
    plain = in_plain_digits(cell)
    if not plain.isascii():
        plain = re.sub(r"(?<!\d)\s|\s(?!\d)", " ", plain)  # a no-break space stays only between digits
    return plain if plain != cell and is_value(plain) else cell


def amounts(text: str) -> list[str]:
    """The numbers in a cell, which show its decimal mark."""
    written = None if text.isdecimal() else parse(text)
    return [term.amount for term in written.terms] if written else [text]
