"""Numbers and users' names as text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def number(value: float, form: str, missing: str = "-") -> str:
    return missing if math.isnan(value) else format(value, form)


def rounded(value: float, digits: int = 4) -> str:
    """To significant digits, with no exponent in the everyday range."""
    return number(float(f"{value:.{digits}g}"), f",.{max(digits, 9)}g")


def digits_to_tell_apart(values: Sequence[float]) -> int:
    """Three at least."""
    return next((d for d in range(3, 15) if len({rounded(value, d) for value in values}) == len(values)), 3)


def printable(name: str) -> str:
    """With escapes for line breaks, terminal codes and whatever else is not a character to show."""
    return "".join(char if char.isprintable() or char == "\xa0" else ascii(char)[1:-1] for char in name)


def percent(share: float) -> str:
    return f"{rounded(100 * share, 3 if share > 0.1 else 2)}%"


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def level_text(value: Any) -> str:
    """A covariate's value."""
    return printable(value) if isinstance(value, str) else rounded(value, 6)


def setting_text(covariates: Mapping[str, Any]) -> str:
    return ", ".join(f"{printable(name)} = {level_text(value)}" for name, value in covariates.items())
