"""What the text of one cell means: a number in either style of decimal mark, or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
OPEN_ENDS = frozenset({"*", "inf", "+inf", "-inf", "infinity", "\u221e", "+\u221e"})  # of an interval
_SPACERS = "'\u2019 \xa0\u202f"  # these, too, can separate thousands
_NUMBER = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {
    "point": str.maketrans("", "", "," + _SPACERS),
    "comma": str.maketrans(",", ".", "." + _SPACERS),
}
_POWER = re.compile(
    r"(?:(?<=\d) ?[xX*\xd7\xb7] ?|^)10(?:(?:\^|\*\*)([+-]?\d+)|(\u207b?[\u2070\xb9\xb2\xb3\u2074-\u2079]+))"
)
_SIGNS = str.maketrans("\u2212\u066b", "-.")


def is_number(text: str) -> bool:
    return bool(_NUMBER["point"].fullmatch(text) or _NUMBER["comma"].fullmatch(text))


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_open(text: str) -> bool:
    """Whether the cell gives no bound. A dash and a point are how some programs write an empty cell."""
    return is_missing(text) or text.lower() in OPEN_ENDS or text in ("-", "\u2013", "\u2014", ".")


def as_number(text: str, decimal: str) -> float:
    """NaN if it is not one."""
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else math.nan


def as_whole(text: str) -> int | None:
    """A code or a small count, which may be written 2, 2.0 or 2e0."""
    if not re.fullmatch(r"[+-]?\d{1,15}([.,]0+|([.,]\d+)?[eE]\+?\d\d?)?", text):
        return None
    return int(number) if (number := float(text.replace(",", "."))) % 1 == 0 else None


def in_plain_digits(text: str) -> str:
    """With full-width and other scripts' digits as 0 to 9, and 3.3x10^5 as 3.3e5."""

    def exponent(power: re.Match[str]) -> str:
        return "1" * (power.start() == 0) + "e" + unicodedata.normalize("NFKC", power[1] or power[2])

    text = _POWER.sub(exponent, text)
    if text.isascii():
        return text
    text = re.sub(r"[\uff01-\uff5e\u3000]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    return re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), text).translate(_SIGNS)


def decimal_mark(cells: Iterable[tuple[int, str]], counts: Iterable[str], delimiter: str) -> tuple[str, list[str]]:
    """The mark that the first unambiguous value uses, and a note if there is none."""
    unclear, whole = [], []
    for line, text in cells:
        if text.isdecimal():
            whole.append(float(text))
        elif len(marks := _marks(text)) == 1:
            return marks[0], []
        elif marks and ("," in text or "." in text):
            unclear.append((line, text))
    for text in counts:
        if len(marks := _marks(text)) == 1:
            return marks[0], []
        if marks and (found := re.search("[.,](?!000$)", text)):  # a count has no fraction
            return "point" if found[0] == "," else "comma", []
    if not unclear:
        return "point", []
    note = "Note: the {} in {!r} is taken as a {}. If it is not, pass --decimal {}."
    hundreds = sum(100 <= number < 1000 for number in whole)
    if len({"," in text for _, text in unclear}) == 1 and hundreds > max(2, len(whole) / 2) and max(whole) < 1000:
        sign, mark = ("comma", "point") if "," in unclear[0][1] else ("point", "comma")
        if max(as_number(text, sign) for _, text in unclear) < min(whole):  # 800, 950 and 1,277
            return mark, [note.format(sign, unclear[0][1], "thousands separator", sign)]
    # 1.234 is taken at face value, but not beside 950, nor in the semicolon files of countries that write 1.234,5.
    for line, text in unclear:
        if "," in text or delimiter == ";" or hundreds:
            raise ValueError(
                f"line {line}: {text!r} could have a decimal mark or a thousands separator; "
                "pass --decimal point (1,000 is a thousand) or --decimal comma (1.000 is a thousand)"
            )
    return "point", [note.format("point", unclear[0][1], "decimal mark", "comma")]


def decimal_clues(cells: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    """The first cell that can have only one decimal mark, if there is one."""
    return [*islice((cell for cell in cells if not cell[1].isdecimal() and len(_marks(cell[1])) == 1), 1)]


def _marks(text: str) -> list[str]:
    return [name for name, pattern in _NUMBER.items() if pattern.fullmatch(text)]
