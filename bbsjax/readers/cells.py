"""What the text of one cell means: a number, a missing value, or the open end of an interval.

An argument ``decimal`` names the decimal mark: "point" or "comma".
"""

import math
import re
import unicodedata

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
INFINITIES = frozenset({"inf", "+inf", "-inf", "infinity", "\u221e", "+\u221e"})
OPEN_ENDS = INFINITIES | {"*"}  # of an interval
_PLACEHOLDERS = ("-", "\u2013", "\u2014", ".")  # how some programs write an empty cell
_SPACERS = "'\u2019 \xa0\u202f"  # apostrophes and spaces, which can separate thousands beside either decimal mark


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACERS}]\d{{3}})+"
    exponent = r"[eE][+-]?\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:{exponent})?", re.ASCII)


_NUMBER = {"point": _number_pattern(".", thousands=","), "comma": _number_pattern(",", thousands=".")}
_TO_PYTHON = {
    "point": str.maketrans("", "", "," + _SPACERS),
    "comma": str.maketrans(",", ".", "." + _SPACERS),
}
_POWER_OF_TEN = re.compile(
    r"(?:(?<=\d) ?[xX*\xd7\xb7] ?|^)10"
    r"(?:(?:\^|\*\*)(?P<plain>[+-]?\d+)|(?P<raised>\u207b?[\u2070\xb9\xb2\xb3\u2074-\u2079]+))"
)
_FULL_WIDTH = r"[\uff01-\uff5e\u3000]"
_SIGNS = str.maketrans("\u2212\u066b", "-.")  # the typographic minus and the Arabic decimal mark


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return bool(_NUMBER["point"].fullmatch(text) or _NUMBER["comma"].fullmatch(text))


def possible_decimals(text: str) -> list[str]:
    """The decimal marks with which the text is a number: both for 1,234, and only "comma" for 1,5."""
    return [decimal for decimal, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_open(text: str) -> bool:
    """Whether the cell gives no bound."""
    return is_missing(text) or text.lower() in OPEN_ENDS or text in _PLACEHOLDERS


def as_number(text: str, decimal: str) -> float:
    """The number that the text is with this decimal mark, or NaN if it is none."""
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else math.nan


def as_whole(text: str) -> int | None:
    """The text as a code or a small count, which may be written 2, 2.0 or 2e0. None if it is no whole number."""
    if not re.fullmatch(r"[+-]?\d{1,15}([.,]0+|([.,]\d+)?[eE]\+?\d\d?)?", text):
        return None
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() else None


def in_plain_digits(text: str) -> str:
    """The text with full-width and other scripts' digits as 0 to 9, and 3.3x10^5 as 3.3e5."""
    text = _POWER_OF_TEN.sub(_as_exponent, text)
    if text.isascii():
        return text
    text = re.sub(_FULL_WIDTH, lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    text = re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), text)
    return text.translate(_SIGNS)


def _as_exponent(power: re.Match[str]) -> str:
    exponent = unicodedata.normalize("NFKC", power["plain"] or power["raised"])
    stands_alone = power.start() == 0
    return f"1e{exponent}" if stands_alone else f"e{exponent}"
