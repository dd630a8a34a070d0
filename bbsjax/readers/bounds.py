"""Whether columns that the user did not name hold a lifetime's two bounds, or ages at entry."""

import math
from itertools import pairwise

from bbsjax.readers import vocabulary as words
from bbsjax.readers.cells import OPEN_ENDS
from bbsjax.readers.finding_status import candidate
from bbsjax.readers.frame import Frame
from bbsjax.readers.values import magnitude
from bbsjax.readers.vocabulary import key

_MOSTLY = 0.75  # of the rows are in order, so that a mistyped one does not hide what the columns are


def _pairs(frame: Frame, lower: int, upper: int, decimal: str = "point") -> list[tuple[float, float]]:
    return [(magnitude(row.cell(lower), decimal), magnitude(row.cell(upper), decimal)) for row in frame.rows[:1000]]


def _in_order(frame: Frame, lower: int, upper: int) -> float:
    """The share of the rows with both numbers in which the first is not above the second. NaN if there is none."""
    shares = []
    for decimal in ("point", "comma"):
        known = [low <= high for low, high in _pairs(frame, lower, upper, decimal) if not math.isnan(low + high)]
        shares.append(sum(known) / len(known) if known else math.nan)
    return max(shares)


def _has_numbers(frame: Frame, place: int) -> bool:
    return any(magnitude(text) > 0 for text in frame.sample(place))


def _has_the_shape_of_bounds(frame: Frame, lower: int, upper: int) -> bool:
    """Under any names: the columns have open ends, or each interval starts where the one above it ends."""
    pairs = _pairs(frame, lower, upper)
    joined = sum(below[0] == above[1] > above[0] for above, below in pairwise(pairs))
    endless = any(text.lower() in OPEN_ENDS - {"*"} for text in frame.sample(upper))
    starred = all("*" in frame.levels(place) for place in (lower, upper)) and ["*"] * 2 not in (
        [row.cell(lower), row.cell(upper)] for row in frame.rows
    )
    return (endless or starred or joined > max(2, len(pairs) / 2)) and _in_order(frame, lower, upper) == 1


def _find_pair(frame: Frame, free: list[int], value: int | None) -> tuple[int, int] | None:
    names = {place: key(frame.name(place)) for place in free}
    lowers, uppers = ([p for p in free if end.search(names[p])][:9] for end in (words.LOWER_NAME, words.UPPER_NAME))
    for pair in ((lower, upper) for lower in lowers for upper in uppers if lower != upper):
        listed = any(words.CENSORED_NAME.search(names[place]) for place in pair)
        numeric = all(_has_numbers(frame, place) for place in pair)
        if value in (None, *pair) and numeric and not listed and not _in_order(frame, *pair) < _MOSTLY:
            return pair
    beside = (pair for pair in pairwise(free[:50]) if value in (None, *pair))
    return next((pair for pair in beside if _has_the_shape_of_bounds(frame, *pair)), None)


def two_bounds(frame: Frame, free: list[int], value: int | None) -> tuple[int, int] | None:
    """The columns of lower and upper bounds, if they plainly are such and the user named no ``value``. Or it asks."""
    if (pair := _find_pair(frame, free if value is None else sorted({*free, value}), value)) is None:
        return None
    lower, upper = map(frame.label, pair)
    plain = words.PLAIN_BOUNDS.fullmatch(" / ".join(key(frame.name(place)) for place in pair))
    status = any((found := candidate(frame, place)) and found.meanings for place in free if place not in pair)
    if plain and value is None and not status and not _in_order(frame, *pair) < 1:
        return pair
    raise ValueError(
        f"columns {lower}, {upper} look like the two ends of an interval; pass --column {lower} --upper {upper} if the "
        f"unit failed within it, --column {upper} --entry {lower} if it was observed over it, or else --upper none"
    )


def ask_about_entry(frame: Frame, free: list[int], value: int) -> None:
    """It is never taken unasked, since the values may be times from the entry and not ages."""
    for place in free:
        named = words.ENTRY_NAME.search(key(frame.name(place)))
        if named and _has_numbers(frame, place) and _in_order(frame, place, value) >= _MOSTLY:
            label = frame.label(place)
            raise ValueError(
                f"column {label} looks like ages at entry; pass --entry {label}, or --entry none if it is not"
            )
