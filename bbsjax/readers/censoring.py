"""The censoring that a table's other columns give to its values."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from bbsjax.readers import column_names, detection_limits, nondetects
from bbsjax.readers.column_roles import ColumnRoles
from bbsjax.readers.finding_status import find_status, is_life, refuse_life_table
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.row_bounds import RowBounds
from bbsjax.readers.status_column import Meanings, as_flags, named_meanings
from bbsjax.readers.times import ParsedTimes
from bbsjax.readers.wording import listed


def apply_censoring(
    roles: ColumnRoles, bounds: RowBounds, times: ParsedTimes, counts: np.ndarray | None, has_upper: bool
) -> tuple[RowBounds, list[str]]:
    """The bounds with the censoring that other columns tell, and the phrases that say how all censoring was read.

    ``has_upper`` says that the file gives each row two bounds, and not one value.
    """
    table = roles.table
    kinds = roles.kinds
    left_accounts = [times.left_account]
    doubted = None
    if kinds:
        bounds = _with_nondetects(table, kinds, bounds)
        left_accounts.append(kinds.account)
    elif not has_upper and bounds.exact.all():
        doubted = _doubt_the_lowest(roles, bounds.lower, np.ones(len(table.rows)) if counts is None else counts)

    status = _status(roles, bounds, has_upper)
    if status is None:
        return bounds, [times.right_account, *left_accounts]
    place, meanings = status
    censored = np.array([not meanings[row.cell(place)] for row in table.rows])
    _refuse_contradictions(bounds, censored, table.label(place), has_upper)

    failed_texts = [text for text, failed in meanings.items() if failed]
    censored_texts = [text for text, failed in meanings.items() if not failed]
    left = bounds.left_censored & ~bounds.exact
    if kinds and kinds.place == place:
        readings = {"right-censored": censored_texts}
    elif left.any() and (left == censored).all():  # the column flags the same non-detects
        readings = {"exact": failed_texts, "left-censored": censored_texts}
    else:
        readings = {"failed": failed_texts, "censored": censored_texts}
        if not left.any() and not has_upper and not bounds.right_censored.any() and place != doubted:
            _doubt_the_side(roles, place, bounds.lower, censored)
    account = " and ".join(f"{listed(texts)} read as {meaning}" for meaning, texts in readings.items() if texts)
    return bounds.with_right_censored(censored), [*left_accounts, account]


def _with_nondetects(table: HeadedTable, kinds: nondetects.KindColumn, bounds: RowBounds) -> RowBounds:
    label = table.label(kinds.place)
    left = kinds.rows_of(table, "left")
    bounds.refuse(left & bounds.right_censored, f"column {label} says left-censored, but the value has no upper bound")
    bounds.refuse(
        kinds.rows_of(table, "interval") & (bounds.exact | bounds.right_censored),
        f"column {label} says interval-censored; give both ends, and name the upper one's column with --upper",
    )
    return bounds.with_left_censored(left)


def _status(roles: ColumnRoles, bounds: RowBounds, has_upper: bool) -> tuple[int, Meanings] | None:
    """The column that gives the status and the meanings of its texts, if there is such a column."""
    if "--event" in roles.keywords or "censored_values" in roles.places:
        return None
    table = roles.table
    kinds = roles.kinds
    place = roles.places.get("status")
    if kinds and roles.failure is None and (place == kinds.place or (place is None and kinds.has("right"))):
        return kinds.place, {text: kind != "right" for text, kind in kinds.kind_of.items()}
    if place is None:
        refuse_life_table(table, roles.free)
        shows_own_censoring = has_upper or bounds.right_censored.any()
        numbers = np.empty(0) if shows_own_censoring else bounds.upper
        found, notes = find_status(table, roles.value, numbers, roles.free, roles.failure)
        if not shows_own_censoring:
            roles.notes += notes
        if found is None:
            return None
        place = found.place
        roles.places["status"] = place
        if found.meanings is not None:
            return place, found.meanings
    option = "--censored" if "--censored" in roles.named else "--event"
    meanings, notes = named_meanings(table, place, option, roles.failure)
    roles.notes += notes
    return place, meanings


def _refuse_contradictions(bounds: RowBounds, censored: np.ndarray, label: str, has_upper: bool) -> None:
    """Refuses a row whose status, in the column of this label, is not what its value or bounds say."""
    failed_but_open = ~censored & bounds.right_censored
    if not has_upper:
        bounds.refuse(failed_but_open, f"the value is marked as censored, but column {label} says not")
        return
    advice = "or pass --event none to go by the bounds alone"
    bounds.refuse(failed_but_open, f"column {label} says failed, but there is no upper bound; give one, {advice}")
    bounds.refuse(
        censored & ~bounds.right_censored & ~bounds.exact,
        f"column {label} says censored, but the upper bound is {{upper}}; leave a survivor's open, {advice}",
    )


def _doubt_the_lowest(roles: ColumnRoles, numbers: np.ndarray, counts: np.ndarray) -> int | None:
    """Asks about a column, under any name, that singles out the lowest values.

    If an option has already given the status, it makes a note instead, and returns that column.
    """
    if roles.is_settled("--left-censored"):
        return None
    for place in roles.free + roles.places_of("status"):
        texts = detection_limits.texts_at_lowest(roles.table, place, numbers, counts)
        if texts:
            is_settled = place == roles.places.get("status") or "--event" in roles.keywords
            _doubt(roles, place, texts, ask=not is_settled)
            return place
    return None


def _doubt_the_side(roles: ColumnRoles, place: int, numbers: np.ndarray, censored: np.ndarray) -> None:
    """Doubts a status that may mean left censoring, since laboratories too call their flag "censored" or "observed"."""
    table = roles.table
    flags = as_flags(table.levels(place))
    if roles.is_settled("--left-censored") or not flags or censored.all() or not censored.any():
        return
    texts = {row.cell(place) for row in compress(table.rows, censored)}
    says_censored = all(map(flags.get, texts))  # and not only that the unit has not failed
    are_concentrations = column_names.CONCENTRATION_NAME.search(table.name_key(roles.value))
    if are_concentrations or (says_censored and detection_limits.lie_low(numbers, censored)):
        is_settled = roles.is_settled("--event", "--censored") or is_life(table, roles.value)
        _doubt(roles, place, texts, ask=not is_settled)


def _doubt(roles: ColumnRoles, place: int, texts: Collection[str], ask: bool) -> None:
    """Says, as a question or else as a note, that these texts of the column may mark non-detects."""
    doubt = f"the values that column {roles.table.label(place)} marks with {listed(texts)} look like detection limits"
    remedy = nondetects.remedy(roles.table, place, texts)
    if ask:
        raise ValueError(f"{doubt}; pass {remedy}, or --left-censored none if they are not")
    roles.notes.append(f"Note: {doubt}, but are not read so. If they are limits, use {remedy}.")
