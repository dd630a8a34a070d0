"""Which values are only upper limits, as below a detection limit: what another column says of them."""

import re
import shlex
from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from bbsjax.readers import status
from bbsjax.readers import vocabulary as words
from bbsjax.readers.cells import is_missing, is_number
from bbsjax.readers.frame import Frame
from bbsjax.readers.values import is_left_censored, magnitude
from bbsjax.readers.vocabulary import key

Kind = Literal["exact", "left", "right", "interval"]
_MAX_LEVELS = 20
_COPIED = 0.9  # the share of its numbers that a copy of the values has in common with them
_TIED = 3  # the fewest units at the lowest value that suggest a detection limit


class Kinds(NamedTuple):
    """A column that tells how each value was observed."""

    place: int
    of: dict[str, Kind]  # by the cell's text

    def rows(self, frame: Frame, kind: Kind) -> np.ndarray:
        return np.array([self.of[row.cell(self.place)] == kind for row in frame.rows])

    @property
    def account(self) -> str:
        texts = [text for text, kind in self.of.items() if kind == "left"]
        return f"{status.listed(texts)} read as left-censored" if texts else ""


def _kind(word: str) -> Kind | None:
    if word in words.LIMIT_MARKS or words.LEFT_CENSORED.fullmatch(word) or word == "left":
        return "left"
    if words.INTERVAL_CENSORED.fullmatch(word):
        return "interval"
    if words.says_failed(word) is False or word == "right":
        return "right"
    return "exact" if words.says_failed(word) or words.MEASURED.fullmatch(word) else None


def _by_flags(frame: Frame, place: int, left: bool) -> Kinds | None:
    """``left``: the flag that means left-censored."""
    levels = frame.levels(place)
    if (flags := status.as_flags(levels)) is None:
        return None
    return Kinds(place, {text: "left" if flags[text] == left else "exact" for text in levels})


def _by_words(frame: Frame, place: int) -> dict[str, Kind | None]:
    """Empty unless some word tells of left or interval censoring. "Left" and "right" alone may be sides."""
    kinds = {text: _kind(key(text)) for text in frame.levels(place)}
    if words.QUALIFIER_NAME.search(key(frame.name(place))):
        kinds |= {text: "left" for text in kinds if key(text) in words.UNDETECTED_CODES}
    keys = {key(text) for text, kind in kinds.items() if kind in ("left", "interval")}
    about_fate = any(words.says_failed(word) is not None or word == "none" for word in map(key, kinds))
    about_fate |= bool(words.CENSOR_NAME.search(name := key(frame.name(place))) or words.CENSORED_NAME.search(name))
    return kinds if keys - {"left"} or (keys and about_fate) else {}


def _by_copy(frame: Frame, place: int, value: int) -> Kinds | None:
    """A column that repeats the values as they were reported, such as <0.006."""
    levels = frame.levels(place)
    limits = {text for text in levels if is_left_censored(text)}
    if not limits:
        return None
    rows = [row for row in frame.rows if not is_missing(row.cell(place))]
    same = np.array([magnitude(row.cell(place)) == magnitude(row.cell(value)) for row in rows])
    limited = np.array([row.cell(place) in limits for row in rows])
    if not same.any() or same[~limited].sum() < _COPIED * (~limited).sum():
        return None
    if not same[limited].all():
        label, line = frame.label(place), rows[np.argmax(limited & ~same)].line
        raise ValueError(
            f"line {line}: column {label} gives a limit where column {frame.label(value)} has something else; "
            f"pass --column {label} to use the limits, or --left-censored none"
        )
    return Kinds(place, {text: "left" if text in limits else "exact" for text in levels})


def _question(frame: Frame, place: int) -> ValueError:
    label = frame.label(place)
    return ValueError(
        f"column {label} may mark values below a limit; pass --left-censored {label}, or --left-censored none"
    )


def _unnamed(frame: Frame, place: int, value: int) -> Kinds | None:
    if (copy := _by_copy(frame, place, value)) or len(frame.levels(place)) > _MAX_LEVELS:
        return copy
    name = key(frame.name(place))
    left, detected = words.LEFT_CENSORED.search(name), words.DETECTED_NAME.search(name)
    if left or detected or name == f"d {key(frame.name(value))}":
        filled = {text for text in frame.levels(place) if not is_missing(text)}
        if found := _by_flags(frame, place, bool(left)):
            return found if "left" in found.of.values() else None
        if filled and status.as_flags(filled):
            raise _question(frame, place)
    if words.CEN_NAME.search(frame.name(place)) and any((status.as_flags(frame.levels(place)) or {}).values()):
        raise _question(frame, place)
    kinds = _by_words(frame, place)
    if None in kinds.values():
        raise _question(frame, place)
    return Kinds(place, {text: kind or "exact" for text, kind in kinds.items()}) if kinds else None


def _about(frame: Frame, value: int, places: list[int]) -> list[int]:
    """Without the columns that are named after other measurements, as "zinc flag" is after "zinc"."""
    names = {place: f" {key(frame.name(place))} " for place in [*places, value]}
    measured = [p for p in places[:50] if frame.name(p) and any(magnitude(t) > 0 for t in frame.sample(p)[:20])]
    return [p for p in places if names[value] in names[p] or not any(names[m] in names[p] for m in measured if m != p)]


def detected(frame: Frame, value: int, places: list[int]) -> Kinds | None:
    """The column among ``places`` that marks left- or interval-censored values, if the user named none."""
    found = [kinds for place in _about(frame, value, places) if (kinds := _unnamed(frame, place, value))]
    if len({kinds.rows(frame, "left").tobytes() for kinds in found}) > 1:
        raise ValueError(
            f"columns {frame.listed([kinds.place for kinds in found])} could each mark the values below a limit; "
            "choose one with --left-censored, or pass --left-censored none"
        )
    return max(found, key=lambda kinds: "right" in kinds.of.values(), default=None)


def named(frame: Frame, place: int) -> Kinds:
    """The column that --left-censored names. Beside a word for a non-detect, an unknown word is a measured value."""
    levels = frame.levels(place)
    filled = {text for text in levels if not is_missing(text)}
    if flags := _by_flags(frame, place, True):
        return flags
    if filled and status.as_flags(filled):
        row = next(row for row in frame.rows if row.cell(place) not in filled)
        raise ValueError(f"line {row.line}, column {frame.label(place)}: {row.cell(place)!r} is not a flag")
    limits = {text for text in levels if is_left_censored(text) or key(text) in words.UNDETECTED_CODES}
    kinds: dict[str, Kind] = {text: "left" if text in limits else _kind(key(text)) or "exact" for text in levels}
    if "left" not in kinds.values():
        raise ValueError(
            f"--left-censored needs 1 and 0, or a mark such as < or ND, but column {frame.label(place)} holds "
            + f"{status.listed(levels)}; list its non-detects with --nondetect"
        )
    return Kinds(place, kinds)


def by_list(frame: Frame, place: int, nondetect: str) -> Kinds:
    """The column that --left-censored names, with the entries that --nondetect lists. The rest are measured."""
    label = frame.label(place)
    wanted = status.named_keys("--nondetect", nondetect, frame.codes(place), label)
    kinds: dict[str, Kind] = {text: "left" if key(text) in wanted else "exact" for text in frame.levels(place)}
    measured = [text for text, kind in kinds.items() if kind == "exact"]
    if not all(map(is_missing, measured)) and status.as_flags([text for text in kinds if not is_missing(text)]):
        for row in frame.rows:
            if is_missing(row.cell(place)) and row.cell(place) in measured:
                raise ValueError(f"line {row.line}, column {label}: {row.cell(place)!r} is not a flag")
    for text in measured:
        if _kind(key(text)) == "right":
            kinds[text] = "right"
    return Kinds(place, kinds)


def reversal_notes(frame: Frame, place: int) -> list[str]:
    """For a column such as "detected", whose 1 the option --left-censored takes for a non-detect."""
    name = key(frame.name(place))
    flags = status.as_flags(frame.levels(place)) or {}
    measured = words.DETECTED_NAME.search(name) or status.one_means_failed(frame.name(place))
    if not measured or words.LEFT_CENSORED.search(name) or all(flags.values()):
        return []
    return [
        f"Note: 1, true or yes in {frame.label(place)} is taken as left-censored, but its name suggests the reverse. "
        f"To reverse it, add --nondetect {_as_option([text for text in flags if not flags[text]])}."
    ]


def remedy(frame: Frame, place: int, texts: Collection[str]) -> str:
    """The options by which these texts of the column mark the non-detects."""
    flags = status.as_flags(frame.levels(place)) or {}
    option = f"--left-censored {frame.label(place)}"
    return option if all(map(flags.get, texts)) else f"{option} --nondetect {_as_option(texts)}"


def _as_option(texts: Collection[str]) -> str:
    return shlex.quote(",".join(sorted(texts)))


def refuse_missing_limit(frame: Frame, value: int, place: int | None, free: list[int], kinds: Kinds | None) -> None:
    """A row without a value is skipped, but to lose the non-detects would bias the fit."""
    empty = replace(frame, rows=[row for row in frame.rows if is_missing(row.cell(value))])
    for other in _about(frame, value, free) if place is None else [place]:
        flags = place is not None or words.LEFT_CENSORED.search(key(frame.name(other)))
        numbers = [(row.cell(other), row.cell(value)) for row in frame.rows[:1000] if is_number(row.cell(other))]
        ours = sum(magnitude(a) == magnitude(b) for a, b in numbers) >= _COPIED * len(numbers)  # not other measurements
        for text in empty.levels(other) if flags or ours else ():
            word = key(text)
            if kinds and kinds.place == other and text in kinds.of:
                is_limit = kinds.of[text] == "left" and not is_missing(text)
            else:
                is_flagged = bool(flags and words.FLAGS.get(word))
                is_limit = is_flagged or (word != "left" and _kind(word) == "left") or is_left_censored(text)
            if is_limit:
                line = next(row.line for row in empty.rows if row.cell(other) == text)
                raise ValueError(
                    f"line {line}: column {frame.label(other)} marks a value below a limit, but column "
                    f"{frame.label(value)} is empty; write the limit there, or pass --left-censored none"
                )


def at_lowest(frame: Frame, place: int, numbers: np.ndarray, counts: np.ndarray) -> list[str]:
    """The texts of a two-way column that single out units tied at the lowest value, as a detection limit does."""
    levels = frame.levels(place)
    lowest = numbers == numbers.min()
    if len(levels) > _MAX_LEVELS or counts[lowest].sum() < _TIED:
        return []
    sides = {text: key(text) for text in levels}
    if len(set(sides.values())) != 2 or _are_plain_fates(levels):
        return []
    row_sides = np.array([sides[row.cell(place)] for row in frame.rows])
    for side in set(row_sides[lowest]):
        if _sit_on_limits(numbers, counts, row_sides == side):
            return [text for text in levels if sides[text] == side]
    return []


def _are_plain_fates(levels: set[str]) -> bool:
    """As failed and suspended are. Laboratories, too, write "censored" or a star, but never beside "failed"."""
    said = " ".join(map(key, levels))
    either_side = re.search(r"censored|\*", said) and not re.search("fail|dead|died", said)
    return bool(status.as_words(levels, False)) and not either_side


def _sit_on_limits(numbers: np.ndarray, counts: np.ndarray, flagged: np.ndarray) -> bool:
    """Whether the flagged units share a few low values, chiefly the lowest, while the others are spread out."""
    lowest = numbers == numbers.min()
    tied = counts[flagged & lowest].sum()
    others, which = np.unique(numbers[~flagged], return_inverse=True)
    if tied < _TIED or tied < 3 * counts[~flagged & lowest].sum() or len(others) < 3:
        return False
    if lowest[flagged].all():
        return True
    units = counts[flagged].sum()
    limits = len(np.unique(numbers[flagged]))
    few_limits = 4 * tied >= units and 2 * limits <= min(units, len(others))
    stands_out = tied >= 2 * np.bincount(which, counts[~flagged]).max()
    return bool(few_limits and stands_out and numbers[flagged].max() < others.max())


def is_concentration(frame: Frame, place: int) -> bool:
    return bool(words.CONCENTRATION_NAME.search(key(frame.name(place))))


def lie_low(numbers: np.ndarray, flagged: np.ndarray) -> bool:
    """Whether the flagged values are all in the lower half, and several are tied at the very lowest."""
    tied = np.sum(numbers[flagged] == numbers.min())
    return bool(tied >= _TIED and numbers[flagged].max() <= np.median(numbers[~flagged]))
