"""What a cell's number format adds to its number: 900 may be shown as >900, 900+, 900 days or run-out.

Only the words around the number matter. Its digits are always those that are stored, and never those that are shown.
A format is given by its "code", such as 0"+";0, which has up to four sections with semicolons between them.
"""

import operator
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from bbsjax.readers.cells import as_number
from bbsjax.readers.censoring_marks import LETTER_MARKS
from bbsjax.readers.spelling import key
from bbsjax.readers.status_words import says_failed
from bbsjax.readers.units import TIME_UNITS, is_unit
from bbsjax.readers.values import parse, tidied

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|AM/PM|[eE][+-]|.', re.IGNORECASE)
_DIGITS = re.compile(r"[0#?@hms]|General|\[[hms]+\]", re.IGNORECASE)  # what stands for the number
_CONDITION = re.compile(r"\[(<>|[<>]?=|[<>]) *([+-]?\d*\.?\d+(?:[eE][+-]?\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_MEANINGLESS = " \xa0$\xa3\xa5\u20ac-\u2013\u2014"  # spaces, currencies, and dashes for a minus or a zero


class FormatWords(NamedTuple):
    """The words that a format shows around a number, or in its place."""

    before: str = ""
    after: str = ""
    hides_number: bool = False

    def around(self, number: str) -> str:
        space = " " if self.after[:1].isalpha() else ""
        return tidied(f"{self.before}{number}{space}{self.after}")

    @property
    def is_mark(self) -> bool:
        """Whether the words are beyond doubt a mark of status. A letter such as S or C may be a unit."""
        written = parse(self.around("1"))
        return written is not None and written.mark.lower() not in ("", *LETTER_MARKS)


class _FormatCondition(NamedTuple):
    """The numbers to which a section applies, written as in [>=900]."""

    comparison: str
    threshold: float

    def holds_for(self, value: float) -> bool:
        return _COMPARISONS[self.comparison](value, self.threshold)


class _FormatSection(NamedTuple):
    condition: _FormatCondition | None
    words: FormatWords


def has_words(code: str) -> bool:
    """Whether the format shows anything but the number."""
    return any(section.words != FormatWords() for section in _sections(code))


def has_mark(code: str) -> bool:
    """Whether the format can show a mark of status."""
    return any(section.words.is_mark for section in _sections(code))


def as_shown(numbers: Mapping[int, str], codes: Mapping[int, str]) -> dict[int, str]:
    """One column's numbers, by line, with those words of their formats that can change what they mean.

    A censoring mark always can. Other words can only if they set some of the numbers apart from the rest.
    """
    words = {line: _words_for(codes.get(line, ""), text) for line, text in numbers.items()}
    kinds = set(words.values())
    if all(one.hides_number for one in kinds):  # codes, shown as their labels
        are_fates = all(says_failed(key(one.after)) is not None for one in kinds)
        return {line: one.after for line, one in words.items()} if are_fates else {}
    marks = {one for one in kinds if one.is_mark}
    telling = kinds if _tell_numbers_apart(kinds) else marks
    shown = {}
    for line, one in words.items():
        is_negative = numbers[line].startswith("-")
        if is_negative and one in marks and _has_section_for_negatives(codes[line]):
            shown[line] = one.around(numbers[line][1:])
        elif not is_negative and one in telling:
            shown[line] = one.around(numbers[line])
    return shown


def _tell_numbers_apart(kinds: set[FormatWords]) -> bool:
    """Whether the words set some numbers apart. One unit does not, even if some numbers are shown without it."""
    worded = kinds - {FormatWords()}
    units = {TIME_UNITS.get(one.after.lower(), one.after) for one in worded}
    one_unit = len(units) == 1 and all(not one.before and is_unit(one.after) for one in worded)
    may_be_suspensions = any(one.after == "S" for one in worded)
    return len(kinds) > 1 and (may_be_suspensions or not one_unit)


def _has_section_for_negatives(code: str) -> bool:
    """Whether negative numbers have their own section. It shows no minus sign, so that -900 may be kept for 900+."""
    return len(_sections(code)) > 1


def _words_for(code: str, text: str) -> FormatWords:
    """The words that the format shows with this number.

    The sections are for positive numbers, negative ones and 0, unless they state conditions of their own.
    """
    sections = _sections(code)
    value = as_number(text, "point")
    if any(section.condition for section in sections):
        for condition, words in sections:
            if condition is None or condition.holds_for(value):
                return words
        return FormatWords()
    if value < 0 and len(sections) > 1:
        return sections[1].words
    if value == 0 and len(sections) > 2:
        return sections[2].words
    return sections[0].words


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[_FormatSection]:
    """The format's sections, without the fourth, which is for text."""
    groups: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            groups.append([])
        else:
            groups[-1].append(token)
    return [_section(tokens) for tokens in groups[:3]]


def _section(tokens: list[str]) -> _FormatSection:
    stated = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    condition = _FormatCondition(stated[1], float(stated[2])) if stated else None
    digits = [place for place, token in enumerate(tokens) if _DIGITS.fullmatch(token)]
    if not digits:
        label = _literal(tokens)
        return _FormatSection(condition, FormatWords(after=label, hides_number=bool(label)))
    before = _literal(tokens[: digits[0]]).removeprefix("+")
    rest = tokens[digits[-1] + 1 :]
    after = _literal(rest)
    if rest[:1] == [","]:  # shown in thousands or millions, but stored in full
        after = re.sub(r"^[kKMm]\w?\b ?", "", after)
    return _FormatSection(condition, FormatWords(before, after))


def _literal(tokens: list[str]) -> str:
    """The text that these tokens show, without colours, conditions, padding and the number's own punctuation."""
    shown = []
    for token in tokens:
        if token[0] == '"':
            shown.append(token[1:-1])
        elif token[0] == "\\":
            shown.append(token[1:])
        elif len(token) == 1 and token not in ".,%":
            shown.append(token)
    return "".join(shown).strip(_MEANINGLESS)
