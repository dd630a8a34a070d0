"""Numbers and users' names as text."""

import math
from collections.abc import Mapping, Sequence

from bbsjax.data.covariates.columns import Level

_NO_BREAK_SPACE = "\xa0"
_LEAST_DIGITS = 3
_MOST_DIGITS = 14


def number(value: float, form: str, missing: str = "-") -> str:
    """A number in this format, or ``missing`` for NaN."""
    return missing if math.isnan(value) else format(value, form)


def rounded(value: float, digits: int = 4) -> str:
    """A number to these significant digits, with no exponent in the everyday range."""
    return number(float(f"{value:.{digits}g}"), f",.{max(digits, 9)}g")


def count_text(count: float) -> str:
    """A number of units, which is not whole if their weights are not."""
    return f"{count:,.10g}"


def digits_to_tell_apart(values: Sequence[float]) -> int:
    """The fewest significant digits at which the values all differ. It is three at least, and if they never do."""
    for digits in range(_LEAST_DIGITS, _MOST_DIGITS + 1):
        if len({rounded(value, digits) for value in values}) == len(values):
            return digits
    return _LEAST_DIGITS


def printable(name: str) -> str:
    """A user's text, with escapes for line breaks, terminal codes and whatever else is not a character to show."""
    return "".join(char if char.isprintable() or char == _NO_BREAK_SPACE else _escaped(char) for char in name)


def _escaped(char: str) -> str:
    return ascii(char).strip("'")


def percent(share: float) -> str:
    digits = 3 if share > 0.1 else 2
    return f"{rounded(100 * share, digits)}%"


def listed(words: Sequence[str]) -> str:
    """The words as a list in prose, as in "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def level_text(value: Level) -> str:
    """A covariate's value: a number, or a category's level."""
    return printable(value) if isinstance(value, str) else rounded(value, 6)


def setting_text(covariates: Mapping[str, Level]) -> str:
    """One value of each covariate, as in "load = 2, lot = A"."""
    return ", ".join(f"{printable(name)} = {level_text(value)}" for name, value in covariates.items())
