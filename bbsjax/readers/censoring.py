"""The censoring that a table's other columns give to its values."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from bbsjax.readers import nondetects, status
from bbsjax.readers.assignment import Assignment
from bbsjax.readers.ends import Ends
from bbsjax.readers.finding_status import is_life, refuse_life_table, status_column
from bbsjax.readers.values import Values


def with_status(
    columns: Assignment, ends: Ends, values: Values, counts: np.ndarray | None, bounded: bool
) -> tuple[Ends, list[str]]:
    """With the censoring that other columns tell, and an account of how it was read."""
    frame, kinds, accounts = columns.frame, columns.kinds, list(values.marks)
    if kinds:
        label, left = frame.label(kinds.place), kinds.rows(frame, "left")
        ends.refuse(left & ends.censored, f"column {label} says left-censored, but the value has no upper bound")
        ends.refuse(
            kinds.rows(frame, "interval") & (ends.exact | ends.censored),
            f"column {label} says interval-censored; give both ends, and name the upper one's column with --upper",
        )
        ends, accounts = ends.opened(below=left), [*accounts, kinds.account]
    doubted = None
    if not kinds and not bounded and ends.exact.all():
        doubted = _doubt_the_lowest(columns, ends.lower, np.ones(len(frame.rows)) if counts is None else counts)
    if (meanings := _meanings(columns, ends, bounded)) is None:
        return ends, accounts
    place = columns.places.get("status", kinds and kinds.place)
    assert place is not None
    label, censored = frame.label(place), np.array([not meanings[row.cell(place)] for row in frame.rows])
    if bounded:
        advice = "or pass --event none to go by the bounds alone"
        fault = f"column {label} says failed, but there is no upper bound; give one, {advice}"
        ends.refuse(~censored & ends.censored, fault)
        fault = f"column {label} says censored, but the upper bound is {{upper}}; leave a survivor's open, {advice}"
        ends.refuse(censored & ~ends.censored & ~ends.exact, fault)
    ends.refuse(~censored & ends.censored, f"the value is marked as censored, but column {label} says not")
    left = (ends.lower == 0) & ~ends.exact
    sides = {"failed": [t for t in meanings if meanings[t]], "censored": [t for t in meanings if not meanings[t]]}
    if kinds and kinds.place == place:
        sides = {"right-censored": sides["censored"]}
    elif left.any() and (left == censored).all():  # the column flags the same non-detects
        sides = {"exact": sides["failed"], "left-censored": sides["censored"]}
    elif not left.any() and not bounded and not ends.censored.any() and place != doubted:
        _doubt_the_side(columns, place, ends.lower, censored)
    how = " and ".join(f"{status.listed(texts)} read as {side}" for side, texts in sides.items() if texts)
    return ends.opened(above=censored), [*accounts[1:], how]


def _doubt_the_lowest(columns: Assignment, numbers: np.ndarray, counts: np.ndarray) -> int | None:
    """Asks about a column, under any name, that singles out the lowest values.

    If an option has already given the status, it makes a note instead, and returns that column.
    """
    if columns.is_settled("--left-censored"):
        return None
    frame, named = columns.frame, columns.places.get("status")
    for place in columns.free if named is None else [*columns.free, named]:
        if texts := nondetects.at_lowest(frame, place, numbers, counts):
            is_settled = place == named or "--event" in columns.keywords
            _doubt(columns, place, texts, ask=not is_settled)
            return place
    return None


def _doubt_the_side(columns: Assignment, place: int, numbers: np.ndarray, censored: np.ndarray) -> None:
    """Laboratories, too, call their flag "censored", or "observed"."""
    frame = columns.frame
    flags = status.as_flags(frame.levels(place))
    if columns.is_settled("--left-censored") or not flags or censored.all() or not censored.any():
        return
    texts = {row.cell(place) for row in compress(frame.rows, censored)}
    says_censored = all(map(flags.get, texts))  # and not only that the unit has not failed
    if nondetects.is_concentration(frame, columns.value) or (says_censored and nondetects.lie_low(numbers, censored)):
        is_settled = columns.is_settled("--event", "--censored") or is_life(frame, columns.value)
        _doubt(columns, place, texts, ask=not is_settled)


def _doubt(columns: Assignment, place: int, texts: Collection[str], ask: bool) -> None:
    frame = columns.frame
    doubt = f"the values that column {frame.label(place)} marks with {status.listed(texts)} look like detection limits"
    remedy = nondetects.remedy(frame, place, texts)
    if ask:
        raise ValueError(f"{doubt}; pass {remedy}, or --left-censored none if they are not")
    columns.notes.append(f"Note: {doubt}, but are not read so. If they are limits, use {remedy}.")


def _meanings(columns: Assignment, ends: Ends, bounded: bool) -> status.Meanings | None:
    """Of the status column's texts, if there is such a column."""
    frame, place, kinds = columns.frame, columns.places.get("status"), columns.kinds
    if "--event" in columns.keywords or "censored_values" in columns.places:
        return None
    if kinds and columns.failure is None and (place == kinds.place or (place is None and "right" in kinds.of.values())):
        return {text: kind != "right" for text, kind in kinds.of.items()}
    if place is None:
        refuse_life_table(frame, columns.free)
        marked = bounded or ends.censored.any()
        unmarked = np.ones(0) if marked else ends.upper
        found, notes = status_column(frame, columns.value, unmarked, columns.free, columns.failure)
        columns.notes += [] if marked else notes
        if found is None:
            return None
        place = columns.places["status"] = found.place
        if found.meanings is not None:
            return found.meanings
    option = "--censored" if "--censored" in columns.named else "--event"
    meanings, notes = status.named_meanings(frame, place, option, columns.failure)
    columns.notes += notes
    return meanings
