"""Columns that mark non-detects: values that are known only to lie below a limit, and so are left-censored."""

import shlex
from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from bbsjax.readers import column_names, status_words
from bbsjax.readers.cells import is_missing, is_number
from bbsjax.readers.censoring_marks import LEFT_CENSORING_MARKS
from bbsjax.readers.headed_table import ROWS_JUDGED, HeadedTable
from bbsjax.readers.raw_table import Row
from bbsjax.readers.spelling import key
from bbsjax.readers.status_column import as_flags, checked_keys, one_means_failed
from bbsjax.readers.status_words import says_failed
from bbsjax.readers.values import is_left_censored, magnitude
from bbsjax.readers.wording import listed

Kind = Literal["exact", "left", "right", "interval"]  # how a value was observed: exactly, or with this censoring

MAX_LEVELS = 20  # distinct texts in a column of flags or qualifiers
_COPIED = 0.9  # the share of its numbers that a copy of the values has in common with them
_COLUMNS_TRIED = 50  # in the search for other measurements
_CELLS_TRIED = 20  # in each of those columns


class KindColumn(NamedTuple):
    """A column that tells how each value was observed."""

    place: int
    kind_of: dict[str, Kind]  # by the cell's text

    def has(self, kind: Kind) -> bool:
        return kind in self.kind_of.values()

    def rows_of(self, table: HeadedTable, kind: Kind) -> np.ndarray:
        """Whether each row is of this kind."""
        return np.array([self.kind_of[row.cell(self.place)] == kind for row in table.rows])

    @property
    def account(self) -> str:
        """The words that tell the user which texts were read as non-detects."""
        texts = [text for text, kind in self.kind_of.items() if kind == "left"]
        return f"{listed(texts)} read as left-censored" if texts else ""


def find_column(table: HeadedTable, value: int, places: list[int]) -> KindColumn | None:
    """The column among ``places`` that marks left- or interval-censored values, if the user named none."""
    found = []
    for place in _about_the_values(table, value, places):
        if column := _read_unnamed(table, place, value):
            found.append(column)
    readings = {column.rows_of(table, "left").tobytes() for column in found}
    if len(readings) > 1:
        raise ValueError(
            f"columns {table.labels([column.place for column in found])} could each mark the values below a limit; "
            "choose one with --left-censored, or pass --left-censored none"
        )
    return max(found, key=lambda column: column.has("right"), default=None)  # the one that says most


def read_named(table: HeadedTable, place: int) -> KindColumn:
    """Reads the column that --left-censored names. Beside a word for a non-detect, an unknown word means measured."""
    flagged = _by_flags(table, place, flag_of_nondetect=True)
    if flagged:
        return flagged
    if _are_flags_but_for_gaps(table, place):
        raise _not_a_flag(table, place, next(row for row in table.rows if is_missing(row.cell(place))))
    column = KindColumn(place, {})
    for text in table.levels(place):
        if is_left_censored(text) or key(text) in status_words.UNDETECTED_CODES:
            column.kind_of[text] = "left"
        else:
            column.kind_of[text] = _kind(key(text)) or "exact"
    if not column.has("left"):
        raise ValueError(
            f"--left-censored needs 1 and 0, or a mark such as < or ND, but column {table.label(place)} holds "
            f"{listed(table.levels(place))}; list its non-detects with --nondetect"
        )
    return column


def read_by_list(table: HeadedTable, place: int, nondetect: str) -> KindColumn:
    """Reads the column that --left-censored names, in which --nondetect lists the texts of the non-detects."""
    wanted = checked_keys("--nondetect", nondetect, table, place)
    others = {text for text in table.levels(place) if key(text) not in wanted}
    if not all(map(is_missing, others)) and _are_flags_but_for_gaps(table, place):
        for row in table.rows:
            if is_missing(row.cell(place)) and row.cell(place) in others:
                raise _not_a_flag(table, place, row)
    kind_of: dict[str, Kind] = dict.fromkeys(table.levels(place), "left")
    for text in others:
        kind_of[text] = "right" if _kind(key(text)) == "right" else "exact"
    return KindColumn(place, kind_of)


def reversal_notes(table: HeadedTable, place: int) -> list[str]:
    """A note for a column such as "detected", whose 1 the option --left-censored takes for a non-detect."""
    name = table.name_key(place)
    flags = as_flags(table.levels(place)) or {}
    noes = [text for text, flag in flags.items() if not flag]
    yes_is_measured = column_names.DETECTED_NAME.search(name) or one_means_failed(table.name(place))
    if not yes_is_measured or status_words.LEFT_CENSORED.search(name) or not noes:
        return []
    return [
        f"Note: 1, true or yes in {table.label(place)} is taken as left-censored, but its name suggests the reverse. "
        f"To reverse it, add --nondetect {_as_option(noes)}."
    ]


def remedy(table: HeadedTable, place: int, texts: Collection[str]) -> str:
    """The options by which these texts of the column would mark the non-detects."""
    flags = as_flags(table.levels(place)) or {}
    option = f"--left-censored {table.label(place)}"
    return option if all(map(flags.get, texts)) else f"{option} --nondetect {_as_option(texts)}"


def refuse_missing_limit(
    table: HeadedTable, value: int, named: int | None, free: list[int], kinds: KindColumn | None
) -> None:
    """Refuses a non-detect with no value. Such rows are otherwise skipped, and to lose these would bias the fit.

    ``named`` is the column that --left-censored names, if any.
    """
    valueless = replace(table, rows=[row for row in table.rows if is_missing(row.cell(value))])
    places = _about_the_values(table, value, free) if named is None else [named]
    for place in places:
        holds_flags = named is not None or bool(status_words.LEFT_CENSORED.search(table.name_key(place)))
        if not holds_flags and _has_other_numbers(table, place, value):
            continue
        for text in valueless.levels(place):
            if kinds and kinds.place == place and text in kinds.kind_of:
                is_limit = kinds.kind_of[text] == "left" and not is_missing(text)
            else:
                is_limit = _marks_limit(text, holds_flags)
            if is_limit:
                line = next(row.line for row in valueless.rows if row.cell(place) == text)
                raise ValueError(
                    f"line {line}: column {table.label(place)} marks a value below a limit, but column "
                    f"{table.label(value)} is empty; write the limit there, or pass --left-censored none"
                )


def _marks_limit(text: str, holds_flags: bool) -> bool:
    word = key(text)
    if holds_flags and status_words.FLAGS.get(word):
        return True
    return (word != "left" and _kind(word) == "left") or is_left_censored(text)


def _has_other_numbers(table: HeadedTable, place: int, value: int) -> bool:
    """Whether the column holds numbers that are no copy of the values, as another measurement does."""
    rows = [row for row in table.rows[:ROWS_JUDGED] if is_number(row.cell(place))]
    copied = sum(magnitude(row.cell(place)) == magnitude(row.cell(value)) for row in rows)
    return copied < _COPIED * len(rows)


def _about_the_values(table: HeadedTable, value: int, places: list[int]) -> list[int]:
    """The ``places`` without the columns that are named after other measurements, as "zinc flag" is after "zinc"."""
    names = {place: f" {table.name_key(place)} " for place in [*places, value]}  # the spaces keep words whole
    measurements = [place for place in places[:_COLUMNS_TRIED] if _is_measurement(table, place)]
    kept = []
    for place in places:
        named_after_other = any(names[other] in names[place] for other in measurements if other != place)
        if names[value] in names[place] or not named_after_other:
            kept.append(place)
    return kept


def _is_measurement(table: HeadedTable, place: int) -> bool:
    return bool(table.name(place)) and any(magnitude(text) > 0 for text in table.first_texts(place)[:_CELLS_TRIED])


def _read_unnamed(table: HeadedTable, place: int, value: int) -> KindColumn | None:
    """Reads a column that plainly marks non-detects, and asks about one that may."""
    copy = _by_copy(table, place, value)
    if copy or len(table.levels(place)) > MAX_LEVELS:
        return copy
    name = table.name_key(place)
    names_nondetects = bool(status_words.LEFT_CENSORED.search(name))
    names_detects = column_names.DETECTED_NAME.search(name) or name == f"d {table.name_key(value)}"  # as in D_zinc
    if names_nondetects or names_detects:
        flagged = _by_flags(table, place, flag_of_nondetect=names_nondetects)
        if flagged:
            return flagged if flagged.has("left") else None
        if _are_flags_but_for_gaps(table, place):
            raise _question(table, place)
    if column_names.CEN_NAME.search(table.name(place)):
        flags = as_flags(table.levels(place))
        if flags and any(flags.values()):
            raise _question(table, place)
    return _by_words(table, place)


def _kind(word: str) -> Kind | None:
    if word in LEFT_CENSORING_MARKS or status_words.LEFT_CENSORED.fullmatch(word) or word == "left":
        return "left"
    if status_words.INTERVAL_CENSORED.fullmatch(word):
        return "interval"
    if says_failed(word) is False or word == "right":
        return "right"
    return "exact" if says_failed(word) or status_words.MEASURED.fullmatch(word) else None


def _by_flags(table: HeadedTable, place: int, flag_of_nondetect: bool) -> KindColumn | None:
    flags = as_flags(table.levels(place))
    if flags is None:
        return None
    return KindColumn(place, {text: "left" if flag == flag_of_nondetect else "exact" for text, flag in flags.items()})


def _are_flags_but_for_gaps(table: HeadedTable, place: int) -> bool:
    return bool(as_flags(table.filled_levels(place)))


def _by_words(table: HeadedTable, place: int) -> KindColumn | None:
    """Reads a column in which some word tells of left or interval censoring. It asks if another word is unknown."""
    name = table.name_key(place)
    keys = {text: key(text) for text in table.levels(place)}
    holds_qualifiers = column_names.QUALIFIER_NAME.search(name)
    kind_of: dict[str, Kind] = {}
    for text, word in keys.items():
        kind = "left" if holds_qualifiers and word in status_words.UNDETECTED_CODES else _kind(word)
        if kind:
            kind_of[text] = kind
    telling = {keys[text] for text, kind in kind_of.items() if kind in ("left", "interval")}
    if not telling:
        return None
    if telling == {"left"}:  # left and right may be the sides of a body
        holds_fates = any(says_failed(word) is not None or word == "none" for word in keys.values())
        names_censoring = column_names.CENSOR_NAME.search(name) or column_names.CENSORED_NAME.search(name)
        if not holds_fates and not names_censoring:
            return None
    if len(kind_of) < len(keys):
        raise _question(table, place)
    return KindColumn(place, kind_of)


def _by_copy(table: HeadedTable, place: int, value: int) -> KindColumn | None:
    """Reads a column that repeats the values as they were reported, such as <0.006."""
    levels = table.levels(place)
    limits = {text for text in levels if is_left_censored(text)}
    if not limits:
        return None
    rows = [row for row in table.rows if not is_missing(row.cell(place))]
    same = np.array([magnitude(row.cell(place)) == magnitude(row.cell(value)) for row in rows])
    limited = np.array([row.cell(place) in limits for row in rows])
    if not same.any() or same[~limited].sum() < _COPIED * (~limited).sum():
        return None
    if not same[limited].all():
        label = table.label(place)
        line = rows[np.argmax(limited & ~same)].line
        raise ValueError(
            f"line {line}: column {label} gives a limit where column {table.label(value)} has something else; "
            f"pass --column {label} to use the limits, or --left-censored none"
        )
    return KindColumn(place, {text: "left" if text in limits else "exact" for text in levels})


def _question(table: HeadedTable, place: int) -> ValueError:
    label = table.label(place)
    return ValueError(
        f"column {label} may mark values below a limit; pass --left-censored {label}, or --left-censored none"
    )


def _not_a_flag(table: HeadedTable, place: int, row: Row) -> ValueError:
    return ValueError(f"line {row.line}, column {table.label(place)}: {row.cell(place)!r} is not a flag")


def _as_option(texts: Collection[str]) -> str:
    return shlex.quote(",".join(sorted(texts)))
