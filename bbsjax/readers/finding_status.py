"""Whether a column that the user did not name gives the units' status."""

import re
from collections.abc import Collection
from enum import Enum
from itertools import compress
from typing import NamedTuple

import numpy as np

from bbsjax.readers import column_names, status_words
from bbsjax.readers.cells import as_whole, is_missing, is_number
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.header import numeric_columns
from bbsjax.readers.spelling import key
from bbsjax.readers.status_column import Meanings, as_flags, as_words, keys_in_list, one_means_failed, question
from bbsjax.readers.status_words import says_failed
from bbsjax.readers.units import TIME_UNITS
from bbsjax.readers.values import is_value

# Numbers of distinct texts in a column
_LEVELS_JUDGED = 1000  # no more are looked at
_MANY_LEVELS = 50  # with so many it is free text or measurements, and only a word in it can raise a doubt
_MOST_STATUSES = 12  # with more, unfamiliar words are not taken for statuses
_MOST_CODES = 3  # with more, numeric codes are more likely grades or stages

_NAMES_OF_STATUS = (
    column_names.CENSORED_NAME,
    column_names.CENSOR_NAME,
    column_names.FAILURE_NAME,
    column_names.STATUS_NAME,
)
_ONE_IS_FAILURE_BY_CUSTOM = re.compile(r"(os |pfs )?status|fustat")
_TERSE_NAMES = ("", "d", "e", "c")  # none, or short for death, event or censored


class StatusEvidence(Enum):
    """How surely a column gives the status, and what the reader then does."""

    CLEAR = "it does, in one way: use it"
    AMBIGUOUS = "it does, but in more than one way: ask"
    WEAK = "it may: ask if the values are named as lifetimes, and otherwise note it"
    HINT = "it probably does not: note it"


class StatusCandidate(NamedTuple):
    """A column that may give the status."""

    place: int
    evidence: StatusEvidence
    meanings: Meanings | None = None  # if the evidence is clear

    @property
    def is_status(self) -> bool:
        return self.evidence in (StatusEvidence.CLEAR, StatusEvidence.AMBIGUOUS)

    @property
    def says_all_failed(self) -> bool:
        return self.meanings is not None and all(self.meanings.values())


def is_life(table: HeadedTable, place: int) -> bool:
    """Whether the column's name or unit is that of a lifetime."""
    return bool(column_names.LIFE_NAME.search(table.name_key(place)) or table.unit(place).lower() in TIME_UNITS)


def find_status(
    table: HeadedTable, value: int, numbers: np.ndarray, free: list[int], failure: str | None
) -> tuple[StatusCandidate | None, list[str]]:
    """The ``free`` column that gives the status of column ``value``, if any, and a note on any others that might.

    ``numbers`` are the values, or empty if they carry marks of their own. ``failure`` is the option --failure.
    """
    found = _candidates(table, value, numbers, free)
    if failure is not None:
        return StatusCandidate(_column_holding(failure, table, free, found), StatusEvidence.AMBIGUOUS), []
    if not found:
        return None, []
    found = [one for one in found if not one.says_all_failed] or found
    if _status_is_of_another_column(table, value, free):
        return None, [_note_on(table, found)]

    chosen = next((one for one in found if one.meanings), None)
    if chosen:
        for other in found:
            if other.is_status and not _agrees(table, chosen, other):
                both = table.labels([chosen.place, other.place])
                raise ValueError(f"columns {both} could each give the status; choose one with --event or --censored")
        return chosen, []
    for one in found:
        if one.evidence is StatusEvidence.AMBIGUOUS or (one.evidence is StatusEvidence.WEAK and is_life(table, value)):
            raise ValueError(f"the status is unclear: {question(table, one.place)}, or pass --event none")
    return None, [_note_on(table, found)]


def _candidates(table: HeadedTable, value: int, numbers: np.ndarray, free: list[int]) -> list[StatusCandidate]:
    """The columns that may give the status: by their words, or else by the pattern of their texts."""
    found = {}
    for place in free:
        if one := candidate(table, place):
            found[place] = one
    if free and numbers.size and all(one.evidence is StatusEvidence.HINT for one in found.values()):
        at_end = _at_end_of_test(numbers)
        values_are_lives = is_life(table, value)
        for place in free:
            if one := _by_pattern(table, place, at_end, values_are_lives):
                found[place] = one
    return list(found.values())


def _column_holding(failure: str, table: HeadedTable, free: list[int], found: list[StatusCandidate]) -> int:
    """The column that --failure speaks of, when --event names none."""
    holding = []
    for place in free:
        levels = table.levels(place)
        if len(levels) < _LEVELS_JUDGED and keys_in_list(failure, levels) & set(map(key, levels)):
            holding.append(place)
    likely = [one.place for one in found]
    places = [place for place in likely if place in holding] or likely or holding
    if len(places) != 1:
        raise ValueError("--failure needs the column that holds the status; name it with --event")
    return places[0]


def _status_is_of_another_column(table: HeadedTable, value: int, free: list[int]) -> bool:
    """Whether a status says nothing about these values, as of the ages in a table of times, ages and statuses."""
    name = table.name_key(value)
    values_are_lives = is_life(table, value)
    if not name or (values_are_lives and not name.startswith("age")):
        return False
    if not values_are_lives and column_names.COVARIATE_NAME.search(name):
        return True
    return any(is_life(table, place) for place in numeric_columns(table.rows, is_number) if place in free)


def _note_on(table: HeadedTable, doubts: list[StatusCandidate]) -> str:
    which = "one of the columns" if len(doubts) > 1 else "column"
    labels = table.labels([one.place for one in doubts])
    return f"Note: every value is taken as a failure. If {which} {labels} marks the failures, name it with --event."


def _agrees(table: HeadedTable, chosen: StatusCandidate, other: StatusCandidate) -> bool:
    """Whether the other column says the same as the chosen one, perhaps in more detail."""
    assert chosen.meanings is not None
    pairs = {(row.cell(other.place), chosen.meanings[row.cell(chosen.place)]) for row in table.rows}
    if other.meanings:
        return pairs == set(other.meanings.items())
    return len(pairs) == len({text for text, _ in pairs})  # each of its texts goes with one fate


def candidate(table: HeadedTable, place: int) -> StatusCandidate | None:
    """Judges from its name and its texts whether this column gives a status."""
    name = table.name_key(place)
    levels = table.levels(place)
    few_levels = len(levels) < _MANY_LEVELS
    filled = sorted(text for text in levels if not is_missing(text) and (few_levels or not text[0].isdecimal()))
    keys = {key(text) for text in filled[:_LEVELS_JUDGED]}
    if not keys:
        return None
    named_as_status = _names_status(name)
    meanings = _only_reading(table.name(place), levels, named_as_status) if few_levels else None
    if meanings:
        only_letters = max(map(len, keys)) <= 1  # F and C may be two modes or two lots
        if only_letters and column_names.MODE_NAME.search(name):
            return StatusCandidate(place, StatusEvidence.WEAK)
        if only_letters and column_names.LABEL_NAME.search(name):
            return StatusCandidate(place, StatusEvidence.HINT)
        return StatusCandidate(place, StatusEvidence.CLEAR, meanings)
    if len(levels) == 1:
        all_censored = named_as_status and _says_censored(table.name(place), filled[0])
        return StatusCandidate(place, StatusEvidence.WEAK) if all_censored else None
    evidence = _doubtful_evidence(name, named_as_status, keys, has_gaps=len(filled) < len(levels))
    return StatusCandidate(place, evidence) if evidence else None


def _names_status(name: str) -> bool:
    """Whether this is a status column's name: "status" and "is failed" are, but not "marital status"."""
    without_legend = re.sub(r" [01]\b.*", "", name)
    if column_names.PARTICIPLE.search(without_legend):
        return True
    rest = without_legend
    for pattern in _NAMES_OF_STATUS:
        rest = pattern.sub("", rest)
    return rest != without_legend and not column_names.FILLER.sub("", rest).strip()


def _says_censored(name: str, text: str) -> bool:
    """Whether this text, in a status column of this name, is that of a unit that did not fail."""
    flag = status_words.FLAGS.get(key(text))
    yes_is_failure = one_means_failed(name)
    if flag is not None and yes_is_failure is not None:
        return flag != yes_is_failure
    return says_failed(key(text)) is False


def _only_reading(name: str, levels: set[str], named_as_status: bool) -> Meanings | None:
    """The texts' meanings, if they have just one reading as a status and some unit failed by it."""
    keys = {key(text) for text in levels}
    flags = as_flags(levels) if named_as_status else None
    if flags:
        yes_is_failure = _flag_of_failure(name, keys)
        if yes_is_failure is None:
            return None
        meanings: Meanings | None = {text: flag == yes_is_failure for text, flag in flags.items()}
    else:
        may_be_inspection = any(map(status_words.PASSED.fullmatch, keys))
        meanings = as_words(levels, is_status=named_as_status and not may_be_inspection)
    return meanings if meanings and any(meanings.values()) else None


def _flag_of_failure(name: str, keys: set[str]) -> bool | None:
    """Whether yes is a failure in a column of flags, by what its name says or else by custom."""
    by_name = one_means_failed(name)
    if by_name is None and keys == {"0", "1"} and _ONE_IS_FAILURE_BY_CUSTOM.fullmatch(key(name)):
        return True
    if column_names.CENSOR_NAME.fullmatch(key(name)) and not keys & {"0", "1", "f"}:
        return False  # yes is censored, though 1 is used both ways
    return by_name


def _doubtful_evidence(name: str, named_as_status: bool, keys: set[str], has_gaps: bool) -> StatusEvidence | None:
    """The evidence for a column that has no one reading as a status."""
    if column_names.LABEL_NAME.search(name):
        return None
    if named_as_status or column_names.REMARK_NAME.search(name) or column_names.MODE_NAME.search(name):
        if any(map(status_words.CENSORED.search, keys)):
            return StatusEvidence.AMBIGUOUS
    else:
        censored = {word for word in keys if says_failed(word) is False}
        if censored:
            return StatusEvidence.HINT if censored <= status_words.EVERYDAY else StatusEvidence.AMBIGUOUS
    if keys in ({"f", "s"}, {"f", "c"}):
        return StatusEvidence.AMBIGUOUS
    if keys <= status_words.FLAGS.keys() or _are_small_codes(keys):
        return _evidence_of_codes(name, named_as_status, keys, has_gaps)
    if len(keys) > _MOST_STATUSES or any(map(is_value, keys)):
        return None
    return _evidence_of_words(name, named_as_status, keys, has_gaps)


def _are_small_codes(texts: Collection[str]) -> bool:
    """Whether all the texts are whole numbers of one digit."""
    return all(code is not None and abs(code) < 10 for code in map(as_whole, texts))


def _mentions_fate(name: str) -> bool:
    return bool(column_names.FAILURE_NAME.search(name) or column_names.CENSORED_NAME.search(name))


def _evidence_of_codes(name: str, named_as_status: bool, keys: set[str], has_gaps: bool) -> StatusEvidence | None:
    if named_as_status:
        return StatusEvidence.AMBIGUOUS if len(keys) <= _MOST_CODES else StatusEvidence.WEAK
    if _mentions_fate(name) and column_names.MODE_NAME.search(name):  # a survivor has no failure mode
        return StatusEvidence.WEAK if has_gaps or "0" in keys else None
    if _mentions_fate(name) or (len(keys) == 2 and (name in _TERSE_NAMES or "stat" in name)):
        return StatusEvidence.HINT
    return None


def _evidence_of_words(name: str, named_as_status: bool, keys: set[str], has_gaps: bool) -> StatusEvidence | None:
    some_survived = any(
        status_words.MAYBE_CENSORED.fullmatch(word) or status_words.PASSED.fullmatch(word) or word == "-"
        for word in keys
    )
    all_failed = not has_gaps and all(map(status_words.FAILED.search, keys))
    some_failed = any(map(status_words.FAILED.fullmatch, keys)) and not all_failed
    if named_as_status and (some_survived or some_failed or "f" in keys):
        return StatusEvidence.WEAK
    if _mentions_fate(name) and (some_survived or has_gaps):
        return StatusEvidence.WEAK
    if some_failed and some_survived:
        return StatusEvidence.WEAK
    if named_as_status or (some_failed and column_names.REMARK_NAME.search(name)):
        return StatusEvidence.HINT
    return None


def _by_pattern(table: HeadedTable, place: int, at_end: np.ndarray, values_are_lives: bool) -> StatusCandidate | None:
    """Judges a column whose words say nothing, as in another language or trade, by the rows in which they stand."""
    levels = table.levels(place)
    name = table.name_key(place)
    if not 1 < len(levels) <= min(_MOST_STATUSES, len(at_end) / 3):  # a status recurs, in three rows or so
        return None
    if at_end.any():
        texts_at_end = {row.cell(place) for row in compress(table.rows, at_end)}
        texts_before = {row.cell(place) for row in compress(table.rows, ~at_end)}
        if not texts_at_end & texts_before:
            return StatusCandidate(place, StatusEvidence.AMBIGUOUS)
    two_way = as_flags(levels) or (len(levels) == 2 and column_names.REMARK_NAME.search(name))
    if values_are_lives and two_way and not column_names.LABEL_NAME.search(name):
        return StatusCandidate(place, StatusEvidence.HINT)
    return None


def _at_end_of_test(numbers: np.ndarray) -> np.ndarray:
    """The rows that share the largest value, if no other is shared by over half as many, as when a test is stopped."""
    distinct, counts = np.unique(numbers, return_counts=True)
    was_stopped = len(distinct) > 3 and counts[-1] >= 2 * counts[:-1].max()
    return (numbers == distinct[-1]) & was_stopped


def refuse_life_table(table: HeadedTable, free: list[int]) -> None:
    """Refuses numbers of failures and of censored units side by side, which are neither flags nor plain counts."""
    places = {}  # by whether the column counts failures
    beyond_flags = {}
    for place in free:
        counts_failures = one_means_failed(table.name(place))
        if counts_failures is None:
            continue
        numbers = {as_whole(text or "0") for text in table.levels(place)}
        if None not in numbers and 0 in numbers:
            places[counts_failures] = place
            beyond_flags[counts_failures] = not numbers <= {0, 1}
    if len(places) == 2 and any(beyond_flags.values()):
        raise ValueError(
            f"columns {table.labels(list(places.values()))} look like numbers of failures and of "
            "censored units; give each its own row and name them with --event and --count, or pass --event none"
        )
