"""Whether columns that the user did not name hold a lifetime's two bounds, or ages at entry."""

import math
from itertools import pairwise, product

from bbsjax.readers import column_names
from bbsjax.readers.cells import INFINITIES
from bbsjax.readers.finding_status import candidate
from bbsjax.readers.headed_table import ROWS_JUDGED, HeadedTable
from bbsjax.readers.values import magnitude

_MOSTLY = 0.75  # of the rows are in order, so that a mistyped one does not hide what the columns are
_NAMES_TRIED = 9  # columns that are named as each bound
_NEIGHBOURS_TRIED = 50  # columns that are tried beside the next, whatever their names


def two_bounds(table: HeadedTable, free: list[int], value: int | None) -> tuple[int, int] | None:
    """The columns of lower and upper bounds, or None if no two look so.

    It asks unless they plainly are bounds and the user named no column ``value``.
    """
    places = free if value is None else sorted({*free, value})
    pair = _pair_by_name(table, places, value) or _pair_by_shape(table, places, value)
    if pair is None:
        return None
    plainly_named = column_names.PLAIN_BOUNDS.fullmatch(" / ".join(map(table.name_key, pair)))
    has_status = any(_is_clear_status(table, place) for place in free if place not in pair)
    if plainly_named and value is None and not has_status and not _out_of_order(table, *pair, least_share=1):
        return pair
    lower, upper = map(table.label, pair)
    raise ValueError(
        f"columns {lower}, {upper} look like the two ends of an interval; pass --column {lower} --upper {upper} if the "
        f"unit failed within it, --column {upper} --entry {lower} if it was observed over it, or else --upper none"
    )


def ask_about_entry(table: HeadedTable, free: list[int], value: int) -> None:
    """Asks about a column that looks like ages at entry. It is never just taken: the values may not be ages."""
    for place in free:
        named = column_names.ENTRY_NAME.search(table.name_key(place))
        if named and _has_numbers(table, place) and _share_in_order(table, place, value) >= _MOSTLY:
            label = table.label(place)
            raise ValueError(
                f"column {label} looks like ages at entry; pass --entry {label}, or --entry none if it is not"
            )


def _pair_by_name(table: HeadedTable, places: list[int], value: int | None) -> tuple[int, int] | None:
    names = {place: table.name_key(place) for place in places}
    lowers = [place for place in places if column_names.LOWER_NAME.search(names[place])]
    uppers = [place for place in places if column_names.UPPER_NAME.search(names[place])]
    for lower, upper in product(lowers[:_NAMES_TRIED], uppers[:_NAMES_TRIED]):
        if lower == upper or value not in (None, lower, upper):
            continue
        if any(column_names.CENSORED_NAME.search(names[place]) for place in (lower, upper)):
            continue  # "right censored" is no upper bound
        numeric = _has_numbers(table, lower) and _has_numbers(table, upper)
        if numeric and not _out_of_order(table, lower, upper, least_share=_MOSTLY):
            return lower, upper
    return None


def _pair_by_shape(table: HeadedTable, places: list[int], value: int | None) -> tuple[int, int] | None:
    for lower, upper in pairwise(places[:_NEIGHBOURS_TRIED]):
        if value in (None, lower, upper) and _has_the_shape_of_bounds(table, lower, upper):
            return lower, upper
    return None


def _has_the_shape_of_bounds(table: HeadedTable, lower: int, upper: int) -> bool:
    """Whether the columns are in order, and have open ends or intervals that each start where the one above ends."""
    intervals = _magnitudes(table, lower, upper)
    joined = sum(start < end == next_start for (start, end), (next_start, _) in pairwise(intervals))
    mostly_joined = joined > max(2, len(intervals) / 2)
    endless = any(text.lower() in INFINITIES for text in table.first_texts(upper))
    if not (endless or mostly_joined or _stars_mark_open_ends(table, lower, upper)):
        return False
    return _share_in_order(table, lower, upper) == 1


def _stars_mark_open_ends(table: HeadedTable, lower: int, upper: int) -> bool:
    """Whether each column has a star, but no row has two."""
    if "*" not in table.levels(lower) or "*" not in table.levels(upper):
        return False
    return not any(row.cell(lower) == row.cell(upper) == "*" for row in table.rows)


def _magnitudes(table: HeadedTable, lower: int, upper: int, decimal: str = "point") -> list[tuple[float, float]]:
    rows = table.rows[:ROWS_JUDGED]
    return [(magnitude(row.cell(lower), decimal), magnitude(row.cell(upper), decimal)) for row in rows]


def _share_in_order(table: HeadedTable, lower: int, upper: int) -> float:
    """The share of the rows with both numbers in which the first is not above the second. NaN if there is none."""
    shares = []
    for decimal in ("point", "comma"):
        pairs = _magnitudes(table, lower, upper, decimal)
        in_order = [low <= high for low, high in pairs if not math.isnan(low + high)]
        shares.append(sum(in_order) / len(in_order) if in_order else math.nan)
    return max(shares)


def _out_of_order(table: HeadedTable, lower: int, upper: int, least_share: float) -> bool:
    """Whether too few rows are in order. False if no row has both numbers."""
    return _share_in_order(table, lower, upper) < least_share


def _has_numbers(table: HeadedTable, place: int) -> bool:
    return any(magnitude(text) > 0 for text in table.first_texts(place))


def _is_clear_status(table: HeadedTable, place: int) -> bool:
    found = candidate(table, place)
    return found is not None and bool(found.meanings)
