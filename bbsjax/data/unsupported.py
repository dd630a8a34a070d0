"""Signs of data that cannot be fitted as exact and right-censored values: bounds, entry times, detection limits."""

import math

from bbsjax.data import vocabulary as words
from bbsjax.data.cells import as_number, as_whole
from bbsjax.data.frame import Frame
from bbsjax.data.status import marks_other_censoring, one_means_failed
from bbsjax.data.values import is_left_censored
from bbsjax.data.vocabulary import key


def _never_above(frame: Frame, lower: int, upper: int) -> bool:
    def number(text: str) -> float:
        return as_number(text, "comma" if "," in text and "." not in text else "point")

    pairs = [(number(row.cell(lower)), number(row.cell(upper))) for row in frame.rows[:1000]]
    known = [(low, high) for low, high in pairs if not math.isnan(low + high)]
    return any(low > 0 for low, _ in known) and all(low <= high for low, high in known)


def bounds(frame: Frame, value: int | None = None) -> str | None:
    """What shows that a lifetime has two bounds. With ``value``, only if that column is one of them."""
    lowers = [place for place in frame.places if words.LOWER_NAME.search(key(frame.name(place)))]
    uppers = [place for place in frame.places if words.UPPER_NAME.search(key(frame.name(place)))]
    for pair in ([lower, upper] for lower in lowers[:9] for upper in uppers[:9] if lower != upper):
        listed = any(words.CENSORED_NAME.search(key(frame.name(place))) for place in pair)
        if (value is None or value in pair) and not listed and _never_above(frame, *pair):
            return f"columns {frame.listed(pair)} look like the two ends of an interval"
    return None


def entry(frame: Frame, value: int | None = None) -> str | None:
    for place in frame.places:
        if place != value and words.ENTRY_NAME.search(key(frame.name(place))):
            exits = [other for other in frame.places[:50] if other != place] if value is None else [value]
            if any(_never_above(frame, place, other) for other in exits):
                return f"column {frame.label(place)} looks like ages at entry"
    return None


def left_censoring(frame: Frame, value: int, free: list[int]) -> str | None:
    """A column that flags such values, or that repeats them as <0.006."""
    for place in free:
        limits = (row for row in frame.rows[:1000] if is_left_censored(row.cell(place)))
        repeated = [row.cell(place).lstrip("<=\u2264 ").rstrip("0") == row.cell(value).rstrip("0") for row in limits]
        if (repeated and all(repeated)) or marks_other_censoring(frame, place):
            return f"column {frame.label(place)} marks left- or interval-censored values"
    return None


def refuse_life_table(frame: Frame, free: list[int]) -> None:
    """Numbers of failures and of censored units side by side are neither flags nor one column of counts."""
    tallies = {}
    for place in free:
        if (direction := one_means_failed(frame.name(place))) is not None:
            numbers = {as_whole(text or "0") for text in frame.levels(place)}
            if None not in numbers and 0 in numbers:
                tallies[direction] = place, not numbers <= {0, 1}
    if len(tallies) == 2 and any(several for _, several in tallies.values()):
        raise ValueError(
            f"columns {frame.listed([place for place, _ in tallies.values()])} look like numbers of failures and of "
            "censored units; give each its own row and name them with --event and --count, or pass --event none"
        )
