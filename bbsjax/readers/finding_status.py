"""Whether a column that the user did not name gives the units' status."""

import re
from enum import Enum
from itertools import compress
from typing import NamedTuple

import numpy as np

from bbsjax.readers import status
from bbsjax.readers import vocabulary as words
from bbsjax.readers.cells import as_whole, is_missing, is_number
from bbsjax.readers.frame import Frame
from bbsjax.readers.header import numeric_columns
from bbsjax.readers.values import TIME_UNITS, is_value
from bbsjax.readers.vocabulary import key

_MAX_LEVELS = 1000


class Evidence(Enum):
    CLEAR = "it does, in one way: use it"
    AMBIGUOUS = "it does, but in more than one way: ask"
    WEAK = "it may: ask if the values are named as lifetimes, and otherwise note it"
    HINT = "it probably does not: note it"


class Candidate(NamedTuple):
    place: int
    evidence: Evidence
    meanings: status.Meanings | None = None


def is_life(frame: Frame, place: int) -> bool:
    return bool(words.LIFE_NAME.search(key(frame.name(place))) or frame.unit(place).lower() in TIME_UNITS)


def _names_status(name: str) -> bool:
    """As "Status", "is_failed" and "DEATH_EVENT" do, and "heart failure" and "marital status" do not."""
    fates = (words.CENSORED_NAME, words.CENSOR_NAME, words.FAILURE_NAME, words.STATUS_NAME)
    rest = bare = re.sub(r" [01]\b.*", "", name)
    for pattern in fates:
        rest = pattern.sub("", rest)
    return bool(words.PARTICIPLE.search(bare)) or (rest != bare and not words.FILLER.sub("", rest).strip())


def candidate(frame: Frame, place: int) -> Candidate | None:
    name, levels = key(frame.name(place)), frame.levels(place)
    filled = sorted(text for text in levels if not is_missing(text) and (len(levels) < 50 or not text[0].isdecimal()))
    keys, named = {key(text) for text in filled[:_MAX_LEVELS]}, _names_status(name)
    if not keys:
        return None
    if len(levels) < 50 and (meanings := _meanings(frame.name(place), levels, named)):
        if max(map(len, keys)) > 1 or not (words.LABEL_NAME.search(name) or words.MODE_NAME.search(name)):
            return Candidate(place, Evidence.CLEAR, meanings)
        return Candidate(place, Evidence.WEAK if words.MODE_NAME.search(name) else Evidence.HINT)
    if len(levels) == 1:
        return Candidate(place, Evidence.WEAK) if named and _says_censored(frame.name(place), filled[0]) else None
    evidence = _doubt(name, named, keys, len(filled) < len(levels))
    return evidence and Candidate(place, evidence)


def _says_censored(name: str, text: str) -> bool:
    """Whether this text, in a status column of this name, is that of a unit that did not fail."""
    flag, direction = words.FLAGS.get(key(text)), status.one_means_failed(name)
    if flag is not None and direction is not None:
        return flag != direction
    return words.says_failed(key(text)) is False


def _meanings(name: str, levels: set[str], named: bool) -> status.Meanings | None:
    """If there is just one reading, and some unit failed by it."""
    keys, direction = {key(text) for text in levels}, status.one_means_failed(name)
    if named and (flags := status.as_flags(levels)):
        if direction is None and keys == {"0", "1"} and re.fullmatch(r"(os |pfs )?status|fustat", key(name)):
            direction = True
        elif words.CENSOR_NAME.fullmatch(key(name)) and not keys & {"0", "1", "f"}:
            direction = False
        meanings = None if direction is None else {text: flag == direction for text, flag in flags.items()}
    else:
        meanings = status.as_words(levels, named and not any(map(words.PASSED.fullmatch, keys)))
    return meanings if meanings and any(meanings.values()) else None


def _doubt(name: str, named: bool, keys: set[str], gaps: bool) -> Evidence | None:
    """For a column that has no one reading as a status."""
    about_failure = bool(words.FAILURE_NAME.search(name) or words.CENSORED_NAME.search(name))
    if words.LABEL_NAME.search(name):
        return None
    if named or words.REMARK_NAME.search(name) or words.MODE_NAME.search(name):
        if any(map(words.CENSORED.search, keys)):
            return Evidence.AMBIGUOUS
    elif said := {word for word in keys if words.says_failed(word) is False}:
        return Evidence.HINT if said <= words.EVERYDAY else Evidence.AMBIGUOUS
    if keys in ({"f", "s"}, {"f", "c"}):
        return Evidence.AMBIGUOUS
    if keys <= words.FLAGS.keys() or all((code := as_whole(word)) is not None and abs(code) < 10 for word in keys):
        if named:
            return Evidence.AMBIGUOUS if len(keys) < 4 else Evidence.WEAK
        if about_failure and words.MODE_NAME.search(name):
            return Evidence.WEAK if gaps or "0" in keys else None
        return (
            Evidence.HINT
            if about_failure or (len(keys) == 2 and (name in ("", "d", "e", "c") or "stat" in name))
            else None
        )
    if len(keys) > 12 or any(map(is_value, keys)):
        return None
    survivors = any(words.MAYBE_CENSORED.fullmatch(w) or words.PASSED.fullmatch(w) or w == "-" for w in keys)
    failures = any(map(words.FAILED.fullmatch, keys)) and (gaps or not all(map(words.FAILED.search, keys)))
    if (named and (survivors or failures or "f" in keys)) or (about_failure and (survivors or gaps)):
        return Evidence.WEAK
    if failures and (survivors or words.REMARK_NAME.search(name)):
        return Evidence.WEAK if survivors else Evidence.HINT
    return Evidence.HINT if named else None


def _by_pattern(frame: Frame, place: int, at_end: np.ndarray, life: bool) -> Candidate | None:
    """For a column whose words say nothing, as in another language or trade."""
    levels, name = frame.levels(place), key(frame.name(place))
    if not 1 < len(levels) <= min(12, len(at_end) / 3):
        return None
    if at_end.any():
        there, before = ({row.cell(place) for row in compress(frame.rows, rows)} for rows in (at_end, ~at_end))
        if not there & before:
            return Candidate(place, Evidence.AMBIGUOUS)
    two_way = status.as_flags(levels) or (len(levels) == 2 and words.REMARK_NAME.search(name))
    return Candidate(place, Evidence.HINT) if life and two_way and not words.LABEL_NAME.search(name) else None


def _at_end_of_test(numbers: np.ndarray) -> np.ndarray:
    """The rows that share the largest value, if no other is shared by nearly as many, as when a test is stopped."""
    distinct, counts = np.unique(numbers, return_counts=True)
    return (numbers == distinct[-1]) & (len(distinct) > 3 and counts[-1] >= 2 * counts[:-1].max())


def status_column(
    frame: Frame, value: int, numbers: np.ndarray, free: list[int], failure: str | None
) -> tuple[Candidate | None, list[str]]:
    """The column that gives the values' status when none is named, and a note on any that might.

    ``numbers`` are the values, or empty if they carry marks of their own.
    """
    found, life = [one for place in free if (one := candidate(frame, place))], is_life(frame, value)
    if free and numbers.size and all(one.evidence is Evidence.HINT for one in found):
        at_end = _at_end_of_test(numbers)
        guessed = [one for place in free if (one := _by_pattern(frame, place, at_end, life))]
        found = [*{one.place: one for one in found + guessed}.values()]
    if failure is not None:
        levels = {place: frame.levels(place) for place in free if len(frame.levels(place)) < 1000}
        holding = [p for p in levels if status.failure_keys(failure, levels[p]) & set(map(key, levels[p]))]
        places = [one.place for one in found if one.place in holding] or [one.place for one in found] or holding
        if len(places) != 1:
            raise ValueError("--failure needs the column that holds the status; name it with --event")
        return Candidate(places[0], Evidence.AMBIGUOUS), []
    # In a table of times, ages and statuses, the status says nothing about the ages.
    name = key(frame.name(value))
    rivals = found and name and any(is_life(frame, p) for p in numeric_columns(frame.rows, is_number) if p in free)
    elsewhere = (rivals and (not life or name.startswith("age"))) or (not life and words.COVARIATE_NAME.search(name))
    asking = {Evidence.AMBIGUOUS} | ({Evidence.WEAK} if life else set())
    clear = [one for one in found if one.meanings and not elsewhere]
    telling = [one for one in found if not (one.meanings and all(one.meanings.values()))]  # of some censored unit
    found = telling or found
    chosen = next((one for one in found if one in clear), None)
    doubts = [one for one in found if not (chosen and _agrees(frame, chosen, one))]
    for one in [] if elsewhere else doubts:
        if chosen and one.evidence in (Evidence.CLEAR, Evidence.AMBIGUOUS):
            both = frame.listed([chosen.place, one.place])
            raise ValueError(f"columns {both} could each give the status; choose one with --event or --censored")
        if not chosen and one.evidence in asking:
            raise ValueError(f"the status is unclear: {status.question(frame, one.place)}, or pass --event none")
    note = "Note: every value is taken as a failure. If {} marks the failures, name it with --event."
    which = ("one of the columns " if doubts[1:] else "column ") + frame.listed([one.place for one in doubts])
    return chosen, [note.format(which)] if doubts and not chosen else []


def _agrees(frame: Frame, chosen: Candidate, other: Candidate) -> bool:
    """Whether the other column says the same, perhaps in more detail."""
    assert chosen.meanings is not None
    pairs = {(row.cell(other.place), chosen.meanings[row.cell(chosen.place)]) for row in frame.rows}
    return pairs == set(other.meanings.items()) if other.meanings else len(pairs) == len(dict(pairs))


def refuse_life_table(frame: Frame, free: list[int]) -> None:
    """Numbers of failures and of censored units side by side are neither flags nor one column of counts."""
    tallies = {}
    for place in free:
        if (direction := status.one_means_failed(frame.name(place))) is not None:
            numbers = {as_whole(text or "0") for text in frame.levels(place)}
            if None not in numbers and 0 in numbers:
                tallies[direction] = place, not numbers <= {0, 1}
    if len(tallies) == 2 and any(several for _, several in tallies.values()):
        raise ValueError(
            f"columns {frame.listed([place for place, _ in tallies.values()])} look like numbers of failures and of "
            "censored units; give each its own row and name them with --event and --count, or pass --event none"
        )
