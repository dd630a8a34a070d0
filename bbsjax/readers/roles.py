"""What each column is for. A table's one sensible reading is used, and where it has two the user is asked."""

import re
from collections.abc import Collection

from bbsjax.readers import vocabulary as words
from bbsjax.readers.cells import as_whole, is_missing
from bbsjax.readers.finding_status import Evidence, candidate, is_life
from bbsjax.readers.frame import Frame
from bbsjax.readers.header import has_row_numbers, numeric_columns
from bbsjax.readers.values import TIME_UNITS, is_unit, is_value
from bbsjax.readers.vocabulary import key

_WITH_UNIT = re.compile(r"[<>~]?\d[\d.,]* ?[^\d\s]{0,8}")
_DATE = re.compile(r"\d{1,4}[-/. ](\d\d?|[^\W\d]{3,9})[-/. ]\d{2,4}\b.*|\d{4}-\d\d-\d\dT.*")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):\d\d(:[\d.]+)?")


def is_named(frame: Frame, place: int, pattern: re.Pattern[str]) -> bool:
    return bool(frame.name(place) and pattern.fullmatch(key(frame.name(place)).strip("#")))


def _is_consecutive(frame: Frame, place: int) -> bool:
    numbers = [as_whole(text) for text in frame.sample(place)]
    return len(numbers) > 4 and numbers[0] is not None and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _is_serial(frame: Frame, place: int) -> bool:
    """A column named "sample" may hold the values, unless they rise as serial numbers do."""
    if not is_named(frame, place, words.SERIAL_NAME):
        return False
    numbers = [whole for text in frame.sample(place) if (whole := as_whole(text)) is not None]
    rising = numbers == sorted(numbers) and numbers[-1:] < [numbers[0] + 3 * len(numbers)] if numbers else False
    identifier = re.search(r"id|no|nr|serial|unit|patient|subject|#|s ?n$", key(frame.name(place)))
    return len(set(numbers)) == len(frame.sample(place)) and bool(rising or identifier)


def value_column(frame: Frame, taken: Collection[int]) -> int:
    """The only column of values, among those that have no other use."""
    if frame.width == 1 and not taken:
        return 0
    # Whatever looks like a value counts, or a column of serial numbers beside it would be fitted instead.
    found = numeric_columns(frame.rows, lambda text: is_value(text) or _WITH_UNIT.fullmatch(text))
    numeric = [place for place in found if place not in taken]
    if frame.header[:1] == [""] and numeric[:1] == [0] and len(numeric) > 1 and has_row_numbers(frame.rows):
        numeric = numeric[1:]  # the row names of R or pandas
    bare = [text for text in frame.rows[0].cells if text]
    if not frame.header and len(numeric) == len(bare) > 1 and not any(map(_TIME_OF_DAY.fullmatch, bare)):
        raise ValueError(
            f"several columns are numeric ({frame.listed(numeric)}); "
            "pass --column all if every cell is a value of one sample, or choose one with --column"
        )
    for is_other in (_is_stray, _is_time_of_day, _is_status, _is_count, _is_serial, is_censored_list):
        if 1 < len(numeric) < 100:
            numeric = [place for place in numeric if not is_other(frame, place)] or numeric
    if len(numeric) != 1:
        fault = f"several columns are numeric ({frame.listed(numeric)})" if numeric else "no column is numeric"
        raise ValueError(f"{fault}; choose one with --column, and name any failure flags with --event")
    _refuse_bystander(frame, numeric[0], taken)
    return numeric[0]


def _is_stray(frame: Frame, place: int) -> bool:
    return not frame.name(place) and len(frame.rows) > 9 and sum(bool(row.cell(place)) for row in frame.rows) == 1


def _is_status(frame: Frame, place: int) -> bool:
    found = candidate(frame, place)
    return found is not None and found.evidence in (Evidence.CLEAR, Evidence.AMBIGUOUS) and not is_life(frame, place)


def _is_count(frame: Frame, place: int) -> bool:
    return is_named(frame, place, words.COUNT_NAME) and None not in map(_as_count, frame.sample(place))


def _as_count(text: str) -> int | None:
    return as_whole(re.sub(r"[.,' \xa0](?=\d{3}\b)", "", text))


def _is_condition(frame: Frame, place: int) -> bool:
    return bool(words.CONDITION_NAME.search(key(frame.name(place)))) and not is_life(frame, place)


def _is_time_of_day(frame: Frame, place: int) -> bool:
    return all(map(_TIME_OF_DAY.fullmatch, frame.sample(place))) and not words.DURATION_NAME.search(
        key(frame.name(place))
    )


def is_censored_list(frame: Frame, place: int) -> bool:
    """Whether the column holds the censored units' times, beside a list of the failures'."""
    texts, name = frame.sample(place), key(frame.name(place))
    named = words.CENSORED_NAME.search(name) or words.CENSOR_NAME.search(name)
    codes = all((whole := as_whole(text)) is not None and whole < 10 for text in texts)
    return bool(named) and not codes and "0" not in texts and all(map(is_value, texts))


def dates(frame: Frame) -> list[int]:
    return [place for place in frame.places if (texts := frame.sample(place)) and all(map(_DATE.fullmatch, texts))]


def _refuse_bystander(frame: Frame, place: int, taken: Collection[int]) -> None:
    """The only numeric column need not be the lifetimes, which may be written in a way that is not understood."""
    dated = dates(frame)
    with_digits = numeric_columns(frame.rows, lambda text: re.match(r"\W{0,2}\d", text))
    others = [other for other in {*with_digits, *dated} if other not in (place, *taken) and not _is_count(frame, other)]
    worded = set(numeric_columns(frame.rows, re.compile(r"\d").search)) - {place, *taken, *dated}
    lives = [
        other
        for other in worded
        if is_named(frame, other, words.LIFE_NAME) or (is_life(frame, other) and not _is_time_of_day(frame, other))
    ]
    repeated = len(frame.levels(place)) * 2 <= len(frame.rows)
    numbered = _is_serial(frame, place) or (_is_consecutive(frame, place) and not is_life(frame, place) and not taken)
    if numbered and (others or lives):
        kind = "serial numbers"
    elif _is_count(frame, place) and lives:
        kind = "counts"
    elif _is_condition(frame, place) and (lives or (repeated and dated[1:])):
        kind = "test conditions"
    elif _is_status(frame, place) and others:
        kind = "a status"
    else:
        return
    advice = f"add a column of the times between the dates in {frame.listed(dated)}, or " if dated[1:] else ""
    raise ValueError(
        f"the only numeric column, {frame.label(place)}, looks like {kind}; {advice}name the values with --column"
    )


def unit_column(frame: Frame, place: int) -> int | None:
    """The next column, if it gives each value's unit and they differ."""
    levels = frame.levels(place + 1)
    spelt = any(len(text) > 1 for text in levels) or "unit" in key(frame.name(place + 1))
    if not spelt or not all(map(is_unit, levels)) or len({TIME_UNITS.get(t.lower(), t.lower()) for t in levels}) < 2:
        return None
    return place + 1


def count_notes(frame: Frame, ascending: bool, classes: bool, free: list[int]) -> list[str]:
    """Asks about a column that looks like counts, or notes one that might be.

    ``classes``: the rows are intervals that do not overlap, so whole numbers under any name are likely their counts.
    """
    notes = []
    for place in free:
        likely = _is_count(frame, place) or (classes and not _is_consecutive(frame, place))
        if not likely and not is_named(frame, place, words.MAYBE_COUNT_NAME):
            continue
        texts = [row.cell(place) for row in frame.rows if not is_missing(row.cell(place))]
        counts = list(map(_as_count, texts))
        if None in counts or set(counts) <= {1} or (_is_consecutive(frame, place) and not likely):
            continue
        if key(frame.name(place)).startswith("freq") and not classes:  # or that of the load, in hertz
            likely = ascending or 1 in counts or len(set(counts)) * 2 > len(counts)
        label = frame.label(place)
        if len(set(counts)) > 1 and (likely or (ascending and counts.count(1) * 2 > len(counts))):
            raise ValueError(f"column {label} looks like counts; pass --count {label}, or --count none if it is not")
        notes.append(f"Note: every row is taken once. If column {label} gives their counts, name it with --count.")
    return notes
