"""Which units failed: what a status column says."""

import re
from collections.abc import Collection

from bbsjax.readers import vocabulary as words
from bbsjax.readers.cells import as_whole, is_missing
from bbsjax.readers.frame import Frame
from bbsjax.readers.vocabulary import key

Meanings = dict[str, bool]  # for each text in the column, whether it is a failure


def one_means_failed(name: str) -> bool | None:
    """What a column's name says of its 1, true or yes."""
    name = re.sub(r" (0 1|1 0|1 yes|0 no)\b", "", key(name))
    if legend := re.fullmatch(r"\D*?\b([01]) (?:is |if |for )?(\D+)(?: [01] \D+)?", name):  # "Status (1 = dead)"
        said = words.says_failed(legend[2])
        return None if said is None else said == (legend[1] == "1")
    if re.search(r"\b[01]\b", name) or words.CENSOR_NAME.search(name):
        return None
    if words.NOT_CENSORED.search(name):
        return True
    censored, failed = words.CENSORED_NAME.search(name), words.FAILURE_NAME.search(words.CENSORED_NAME.sub("", name))
    return None if bool(censored) == bool(failed) else bool(failed)


def as_flags(levels: Collection[str]) -> Meanings | None:
    """A tick, X, stands alone: its other rows are empty."""
    flags = words.FLAGS | ({"": False} if {key(text) for text in levels} <= {"x", ""} else {})
    return {text: flags[key(text)] for text in levels} if all(key(text) in flags for text in levels) else None


def as_words(levels: Collection[str], named: bool) -> Meanings | None:
    """``named``: the column is known to give the status, so that more letters and words are understood."""
    keys = {key(text) for text in levels}
    said = {word: words.says_failed(word) for word in keys}
    if keys in ({"f", "s"}, {"f", "c"}, {"f", "s", "c"}) or (named and len(keys) < 3):
        said |= dict.fromkeys(keys & words.FAILED_LETTERS, True) | dict.fromkeys(keys & words.CENSORED_LETTERS, False)
        if keys & words.CENSORED_LETTERS - {"s", "c"} and True not in said.values():
            return None
    if True in said.values():
        said |= {w: False for w in keys if words.MAYBE_CENSORED.fullmatch(w) or (named and words.PASSED.fullmatch(w))}
    elif False in said.values():  # only the censored units are marked
        said |= dict.fromkeys(keys & {"", "-"}, True)
    return None if None in said.values() else {text: bool(said[key(text)]) for text in levels}


def question(frame: Frame, place: int) -> str:
    label, levels = frame.label(place), frame.levels(place)
    if as_flags(levels) and {key(text) for text in levels} != {"f", "t"}:
        remedy = f"pass --event {label} if 1, true or yes is a failure, or --censored {label} if it is censored"
    else:
        remedy = f"name the failures with --event {label} --failure VALUE[,VALUE]"
    return f"column {label} holds {listed(levels)}; {remedy}"


def listed(levels: Collection[str]) -> str:
    shown = [repr(text[:30]) if text else "an empty cell" for text in sorted(levels)[:8]]
    return ", ".join(shown) + (", ..." if len(levels) > 8 else "")


def named_meanings(frame: Frame, place: int, option: str, failure: str | None) -> tuple[Meanings, list[str]]:
    """For the column that --event or --censored names, with any note."""
    levels, label, direction = frame.levels(place), frame.label(place), one_means_failed(frame.name(place))
    filled = [text for text in levels if not is_missing(text)]
    notes = []
    if failure is not None:
        meanings = _by_list(levels, frame.codes(place), failure, label)
    elif flags := as_flags(levels) or as_flags(filled):
        letters = {key(text) for text in filled}
        if option == "--event" and "f" in letters and letters <= {"f", "t"} and direction is None:
            raise ValueError(
                f"'F' in column {label} could mean failed or false; pass --failure F, or --failure T if T is a failure"
            )
        meanings = {text: flag == (option == "--event") for text, flag in flags.items()}
        reverse = direction is False or (direction is None and words.CENSOR_NAME.search(key(frame.name(place))))
        if option == "--event" and reverse:
            notes = [f"1, true or yes in {label} is taken as a failure", "--censored"]
        elif option == "--censored" and direction:
            notes = [f"1, true or yes in {label} is taken as censored", "--event"]
    elif said := as_words(levels, True) or as_words(filled, True):
        meanings = said
    else:
        raise ValueError(f"the status is unclear: {question(frame, place)}")
    for row in frame.rows if len(meanings) < len(levels) else []:
        if row.cell(place) not in meanings:
            raise ValueError(f"line {row.line}, column {label}: {row.cell(place)!r} is not a status")
    note = "Note: {}, but its name suggests the reverse. To reverse it, name the column with {} instead."
    return meanings, [note.format(*notes)] if notes else []


def failure_keys(failure: str, levels: Collection[str]) -> set[str]:
    whole = key(failure) in map(key, levels)  # a value may hold a comma
    return {key(part.strip()) for part in ([failure] if whole and not failure.endswith(",") else failure.split(","))}


def named_keys(option: str, names: str, codes: Collection[str], label: str) -> set[str]:
    """Those that the option lists, each of which must be among the column's codes."""
    wanted = failure_keys(names, codes)
    if absent := wanted - {key(text) for text in codes}:
        raise ValueError(f"{option} names {listed(absent)}, but column {label} holds {listed(codes)}")
    return wanted


def _by_list(levels: Collection[str], codes: Collection[str], failure: str, label: str) -> Meanings:
    wanted = named_keys("--failure", failure, codes, label)
    meanings = {text: key(text) in wanted for text in levels if not is_missing(text) or key(text) in wanted}
    # A column of failure modes is empty for a survivor. Beside a code for survivors, an empty cell is a gap.
    coded = any(words.says_failed(key(t)) is False or as_whole(t) is not None for t in meanings if not meanings[t])
    return meanings if coded else dict.fromkeys(levels, False) | meanings
