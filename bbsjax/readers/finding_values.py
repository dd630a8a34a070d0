"""Which column holds the lifetimes when the user names none, and which hold their counts or units."""

import re
from collections.abc import Collection

from bbsjax.readers import column_names
from bbsjax.readers.cells import as_whole, is_missing
from bbsjax.readers.finding_status import candidate, is_life
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.header import has_row_numbers, numeric_columns
from bbsjax.readers.units import TIME_UNITS, is_unit
from bbsjax.readers.values import is_value

_WITH_ANY_UNIT = re.compile(r"[<>~]?\d[\d.,]* ?[^\d\s]{0,8}")
_STARTS_WITH_DIGIT = re.compile(r"\W{0,2}\d")
_DIGIT = re.compile(r"\d")
_DATE = re.compile(r"\d{1,4}[-/. ](\d\d?|[^\W\d]{3,9})[-/. ]\d{2,4}\b.*|\d{4}-\d\d-\d\dT.*")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):\d\d(:[\d.]+)?")
_IDENTIFIER = re.compile(r"id|no|nr|serial|unit|patient|subject|#|s ?n$")  # a name that cannot be the values'
_THOUSANDS_SEPARATOR = re.compile(r"[.,' \xa0](?=\d{3}\b)")

_TOO_MANY_TO_SIFT = 100  # numeric columns
_FEWEST_CONSECUTIVE = 5  # numbers that are not in sequence by chance
_SERIAL_SPAN = 3  # rising serial numbers span less than this many times their count
_FEWEST_BESIDE_STRAY = 10  # rows beside which a lone number is a jotting


def value_column(table: HeadedTable, taken: Collection[int]) -> int:
    """The only column of values, among those that are not ``taken`` for another use. It asks if there is not one."""
    if table.width == 1 and not taken:
        return 0
    # Whatever looks like a value counts, or a column of serial numbers beside it would be fitted instead.
    found = numeric_columns(table.rows, lambda text: is_value(text) or _WITH_ANY_UNIT.fullmatch(text))
    numeric = [place for place in found if place not in taken]
    if table.header[:1] == [""] and len(numeric) > 1 and numeric[0] == 0 and has_row_numbers(table.rows):
        numeric = numeric[1:]  # the row names of R or pandas
    first_row = [text for text in table.rows[0].cells if text]
    if not table.header and len(numeric) == len(first_row) > 1 and not any(map(_TIME_OF_DAY.fullmatch, first_row)):
        raise ValueError(
            f"several columns are numeric ({table.labels(numeric)}); "
            "pass --column all if every cell is a value of one sample, or choose one with --column"
        )
    for has_other_use in (_is_stray, _is_time_of_day, _is_status, _is_count, _is_serial, is_censored_list):
        if 1 < len(numeric) < _TOO_MANY_TO_SIFT:
            numeric = [place for place in numeric if not has_other_use(table, place)] or numeric
    if len(numeric) != 1:
        fault = f"several columns are numeric ({table.labels(numeric)})" if numeric else "no column is numeric"
        raise ValueError(f"{fault}; choose one with --column, and name any failure flags with --event")
    _refuse_bystander(table, numeric[0], taken)
    return numeric[0]


def is_named(table: HeadedTable, place: int, pattern: re.Pattern[str]) -> bool:
    """Whether the column has a name, and the whole of it matches the pattern."""
    return bool(table.name(place) and pattern.fullmatch(table.name_key(place).strip("#")))


def is_censored_list(table: HeadedTable, place: int) -> bool:
    """Whether the column holds the censored units' times, beside a list of the failures'."""
    name = table.name_key(place)
    if not column_names.CENSORED_NAME.search(name) and not column_names.CENSOR_NAME.search(name):
        return False
    texts = table.first_texts(place)
    are_codes = all(whole is not None and whole < 10 for whole in map(as_whole, texts))
    return not are_codes and "0" not in texts and all(map(is_value, texts))


def _is_consecutive(table: HeadedTable, place: int) -> bool:
    numbers = [as_whole(text) for text in table.first_texts(place)]
    if len(numbers) < _FEWEST_CONSECUTIVE or numbers[0] is None:
        return False
    return numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _is_serial(table: HeadedTable, place: int) -> bool:
    """Whether the column numbers the units. One named "sample" may hold values, unless they rise as serials do."""
    if not is_named(table, place, column_names.SERIAL_NAME):
        return False
    texts = table.first_texts(place)
    numbers = [whole for whole in map(as_whole, texts) if whole is not None]
    if len(set(numbers)) < len(texts):
        return False
    if _IDENTIFIER.search(table.name_key(place)):
        return True
    return bool(numbers) and numbers == sorted(numbers) and numbers[-1] - numbers[0] < _SERIAL_SPAN * len(numbers)


def _is_stray(table: HeadedTable, place: int) -> bool:
    """Whether the column is one cell with no heading, jotted beside the table."""
    if table.name(place) or len(table.rows) < _FEWEST_BESIDE_STRAY:
        return False
    return sum(map(bool, table.texts(place))) == 1


def _is_status(table: HeadedTable, place: int) -> bool:
    found = candidate(table, place)
    return found is not None and found.is_status and not is_life(table, place)


def _is_count(table: HeadedTable, place: int) -> bool:
    return is_named(table, place, column_names.COUNT_NAME) and None not in map(_as_count, table.first_texts(place))


def _as_count(text: str) -> int | None:
    return as_whole(_THOUSANDS_SEPARATOR.sub("", text))


def _is_condition(table: HeadedTable, place: int) -> bool:
    return bool(column_names.CONDITION_NAME.search(table.name_key(place))) and not is_life(table, place)


def _is_time_of_day(table: HeadedTable, place: int) -> bool:
    named_as_duration = column_names.DURATION_NAME.search(table.name_key(place))
    return not named_as_duration and all(map(_TIME_OF_DAY.fullmatch, table.first_texts(place)))


def _is_date(table: HeadedTable, place: int) -> bool:
    texts = table.first_texts(place)
    return bool(texts) and all(map(_DATE.fullmatch, texts))


def _may_hold_lives(table: HeadedTable, place: int) -> bool:
    if is_named(table, place, column_names.LIFE_NAME):
        return True
    return is_life(table, place) and not _is_time_of_day(table, place)


def _refuse_bystander(table: HeadedTable, place: int, taken: Collection[int]) -> None:
    """Asks if the only numeric column has another use, and the lifetimes may be in one that is not understood."""
    dates = [other for other in table.places if _is_date(table, other)]
    nearly_numeric = {*numeric_columns(table.rows, _STARTS_WITH_DIGIT.match), *dates} - {place, *taken}
    with_digits = set(numeric_columns(table.rows, _DIGIT.search)) - {place, *taken, *dates}
    has_rival = any(not _is_count(table, other) for other in nearly_numeric)
    has_unread_lives = any(_may_hold_lives(table, other) for other in with_digits)
    has_two_dates = len(dates) > 1

    repeats = len(table.levels(place)) <= len(table.rows) / 2
    counts_up = _is_consecutive(table, place) and not is_life(table, place) and not taken
    if (_is_serial(table, place) or counts_up) and (has_rival or has_unread_lives):
        kind = "serial numbers"
    elif _is_count(table, place) and has_unread_lives:
        kind = "counts"
    elif _is_condition(table, place) and (has_unread_lives or (repeats and has_two_dates)):
        kind = "test conditions"
    elif _is_status(table, place) and has_rival:
        kind = "a status"
    else:
        return
    advice = f"add a column of the times between the dates in {table.labels(dates)}, or " if has_two_dates else ""
    raise ValueError(
        f"the only numeric column, {table.label(place)}, looks like {kind}; {advice}name the values with --column"
    )


def unit_column(table: HeadedTable, value: int) -> int | None:
    """The column after the values, if it gives each value's unit and the units differ."""
    place = value + 1
    levels = table.levels(place)
    only_letters = all(len(text) <= 1 for text in levels)  # which may be a status or a label
    if (only_letters and "unit" not in table.name_key(place)) or not all(map(is_unit, levels)):
        return None
    units = {TIME_UNITS.get(text.lower(), text.lower()) for text in levels}
    return place if len(units) > 1 else None


def count_notes(table: HeadedTable, ascending: bool, are_classes: bool, free: list[int]) -> list[str]:
    """Asks about a ``free`` column that looks like counts, or notes one that might be.

    ``ascending`` says that the rows are in order of time. ``are_classes`` says that they are intervals that do not
    overlap, so that whole numbers under any name are likely their counts.
    """
    notes = []
    for place in free:
        likely = _is_count(table, place) or (are_classes and not _is_consecutive(table, place))
        if not likely and not is_named(table, place, column_names.MAYBE_COUNT_NAME):
            continue
        counts = [_as_count(text) for text in table.texts(place) if not is_missing(text)]
        distinct = set(counts)
        if None in distinct or distinct <= {1} or (_is_consecutive(table, place) and not likely):
            continue
        if table.name_key(place).startswith("freq") and not are_classes:  # it may be that of the load, in hertz
            likely = ascending or 1 in distinct or len(distinct) > len(counts) / 2
        label = table.label(place)
        mostly_ones = counts.count(1) > len(counts) / 2
        if len(distinct) > 1 and (likely or (ascending and mostly_ones)):
            raise ValueError(f"column {label} looks like counts; pass --count {label}, or --count none if it is not")
        notes.append(f"Note: every row is taken once. If column {label} gives their counts, name it with --count.")
    return notes
