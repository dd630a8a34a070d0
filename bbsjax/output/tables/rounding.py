"""The numbers in a paper's table, each rounded to the place that its standard error calls for."""

import math

from bbsjax.output.tables.panels import Number
from bbsjax.output.text.formatting import number

# Numbers of a size between these are written with no exponent.
_SMALLEST_PLAIN = 1e-5
_LARGEST_PLAIN = 1e7
_MOST_DECIMALS = 20
_MOST_DECIMALS_BEFORE_EXPONENT = 15


def plain(value: float, form: str = ".10g") -> Number:
    """A number that has no error."""
    return Number(number(value, form))


def last_place(value: float, digits: int) -> int:
    """The decimal place of this many significant digits of a positive number."""
    _, exponent = f"{value:.{digits - 1}e}".split("e")
    return digits - 1 - int(exponent)


def has_error(error: float) -> bool:
    return 0 < error < math.inf


def place_for(error: float, digits: int) -> int | None:
    """The decimal place that shows this many digits of an error, or None if there is no error to show."""
    return last_place(error, digits) if has_error(error) else None


def measured(value: float, error: float, place: int | None, digits: int, errors: bool) -> Number:
    """A value to a decimal place, with its standard error if ``errors`` asks for it.

    With no place, the value gets two more significant digits than the ``digits`` that errors get.
    """
    if place is None or not math.isfinite(value):
        return plain(value, f".{digits + 2}g")
    size = max(abs(value), error) if math.isfinite(error) else abs(value)
    is_plain = size == 0 or _SMALLEST_PLAIN <= size < _LARGEST_PLAIN
    to_place = _without_exponent if is_plain else _with_exponent
    if errors and math.isfinite(error):
        return Number(f"{to_place(value, place)} ({to_place(error, place)})")
    return Number(to_place(value, place))


def _without_exponent(value: float, place: int) -> str:
    steady = float(f"{value:.14g}")  # the last bits of a sum must not settle a tie
    rounded = round(steady, place) + 0.0  # which turns -0.0 into 0.0
    decimals = min(max(place, 0), _MOST_DECIMALS)
    return f"{rounded:.{decimals}f}"


def _with_exponent(value: float, place: int) -> str:
    if value == 0:
        return f"{value:.0e}"
    after_first_digit = place - last_place(abs(value), 1)
    decimals = min(max(after_first_digit, 0), _MOST_DECIMALS_BEFORE_EXPONENT)
    return f"{value:.{decimals}e}"
