"""Which units failed: what the texts of a status column mean."""

import re
from collections.abc import Collection

from bbsjax.readers import column_names, status_words
from bbsjax.readers.cells import as_whole, is_missing
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.spelling import key
from bbsjax.readers.status_words import says_failed
from bbsjax.readers.wording import listed

Meanings = dict[str, bool]  # for each text in the column, whether it is a failure

_LEGEND = re.compile(r"\D*?\b(?P<code>[01]) (?:is |if |for )?(?P<meaning>\D+)(?: [01] \D+)?")  # "Status (1 = dead)"
_EMPTY_LEGEND = re.compile(r" (0 1|1 0|1 yes|0 no)\b")  # which adds nothing to "Failed (0/1)"
_PLAIN_LETTERS = ({"f", "s"}, {"f", "c"}, {"f", "s", "c"})  # these are a status under any name


def one_means_failed(name: str) -> bool | None:
    """Whether, by a column's name, its 1, true or yes is a failure. None if the name does not tell."""
    name = _EMPTY_LEGEND.sub("", key(name))
    legend = _LEGEND.fullmatch(name)
    if legend:
        failed = says_failed(legend["meaning"])
        if failed is None:
            return None
        return failed if legend["code"] == "1" else not failed
    if re.search(r"\b[01]\b", name) or column_names.CENSOR_NAME.search(name):
        return None
    if status_words.NOT_CENSORED.search(name):
        return True
    names_censoring = bool(column_names.CENSORED_NAME.search(name))
    names_failure = bool(column_names.FAILURE_NAME.search(column_names.CENSORED_NAME.sub("", name)))
    return None if names_censoring == names_failure else names_failure


def as_flags(levels: Collection[str]) -> dict[str, bool] | None:
    """Whether each text says yes, if all of them say yes or no. Beside a tick, X, an empty cell says no."""
    keys = {key(text) for text in levels}
    flags = status_words.FLAGS
    if keys <= {"x", ""}:
        flags = flags | {"": False}
    if not keys <= flags.keys():
        return None
    return {text: flags[key(text)] for text in levels}


def as_words(levels: Collection[str], is_status: bool) -> Meanings | None:
    """The texts' meanings, if all are words or letters for a status.

    More letters and words are understood if ``is_status``: the column is already known to give the status.
    """
    keys = {key(text) for text in levels}
    failed = {word: says_failed(word) for word in keys}
    if keys in _PLAIN_LETTERS or (is_status and len(keys) <= 2):
        failed |= dict.fromkeys(keys & status_words.FAILED_LETTERS, True)
        failed |= dict.fromkeys(keys & status_words.CENSORED_LETTERS, False)
        doubtful_letters = status_words.CENSORED_LETTERS - {"s", "c"}  # they need a failure beside them
        if keys & doubtful_letters and True not in failed.values():
            return None
    if True in failed.values():
        for word in keys:
            if status_words.MAYBE_CENSORED.fullmatch(word) or (is_status and status_words.PASSED.fullmatch(word)):
                failed[word] = False
    elif False in failed.values():  # only the censored units are marked
        failed |= dict.fromkeys(keys & {"", "-"}, True)
    if None in failed.values():
        return None
    return {text: bool(failed[key(text)]) for text in levels}


def question(table: HeadedTable, place: int) -> str:
    """The words that ask the user which of this column's texts are failures."""
    label = table.label(place)
    levels = table.levels(place)
    if as_flags(levels) and {key(text) for text in levels} != {"f", "t"}:
        remedy = f"pass --event {label} if 1, true or yes is a failure, or --censored {label} if it is censored"
    else:
        remedy = f"name the failures with --event {label} --failure VALUE[,VALUE]"
    return f"column {label} holds {listed(levels)}; {remedy}"


def named_meanings(table: HeadedTable, place: int, option: str, failure: str | None) -> tuple[Meanings, list[str]]:
    """The meanings in the column that ``option``, --event or --censored, names, with any note."""
    levels = table.levels(place)
    filled = table.filled_levels(place)
    meanings: Meanings | None
    notes: list[str] = []
    if failure is not None:
        meanings = _by_list(table, place, failure)
    elif flags := as_flags(levels) or as_flags(filled):
        meanings, notes = _by_flags(table, place, option, flags)
    else:
        meanings = as_words(levels, is_status=True) or as_words(filled, is_status=True)
        if not meanings:
            raise ValueError(f"the status is unclear: {question(table, place)}")
    if len(meanings) < len(levels):
        row = next(row for row in table.rows if row.cell(place) not in meanings)
        raise ValueError(f"line {row.line}, column {table.label(place)}: {row.cell(place)!r} is not a status")
    return meanings, notes


def _by_flags(table: HeadedTable, place: int, option: str, flags: dict[str, bool]) -> tuple[Meanings, list[str]]:
    """Reads flags as the option says, with a note if the column's name suggests the reverse."""
    label = table.label(place)
    yes_is_failure = one_means_failed(table.name(place))

    def note(meaning: str, other_option: str) -> str:
        return (
            f"Note: 1, true or yes in {label} is taken as {meaning}, but its name suggests the reverse. "
            f"To reverse it, name the column with {other_option} instead."
        )

    if option == "--censored":
        meanings = {text: not flag for text, flag in flags.items()}
        return meanings, [note("censored", "--event")] if yes_is_failure else []
    if yes_is_failure is None:
        if {key(text) for text in table.filled_levels(place)} in ({"f"}, {"f", "t"}):
            raise ValueError(
                f"'F' in column {label} could mean failed or false; pass --failure F, or --failure T if T is a failure"
            )
        suggests_reverse = bool(column_names.CENSOR_NAME.search(table.name_key(place)))
    else:
        suggests_reverse = not yes_is_failure
    return flags, [note("a failure", "--censored")] if suggests_reverse else []


def _by_list(table: HeadedTable, place: int, failure: str) -> Meanings:
    """Reads the texts that --failure lists as failures, and the rest as censored."""
    levels = table.levels(place)
    wanted = checked_keys("--failure", failure, table, place)
    meanings = {text: key(text) in wanted for text in levels if not is_missing(text) or key(text) in wanted}
    # A column of failure modes is empty for a survivor. Beside a code for survivors, an empty cell is a gap.
    survivors = [text for text, failed in meanings.items() if not failed]
    if any(says_failed(key(text)) is False or as_whole(text) is not None for text in survivors):
        return meanings
    return dict.fromkeys(levels, False) | meanings


def keys_in_list(option_value: str, levels: Collection[str]) -> set[str]:
    """The keys of the texts in an option's VALUE[,VALUE]. A text among ``levels`` may itself hold a comma."""
    is_one_text = key(option_value) in map(key, levels) and not option_value.endswith(",")
    texts = [option_value] if is_one_text else option_value.split(",")
    return {key(text.strip()) for text in texts}


def checked_keys(option: str, option_value: str, table: HeadedTable, place: int) -> set[str]:
    """The keys of the texts that an option lists, each of which must be in the column."""
    codes = table.codes(place)
    wanted = keys_in_list(option_value, codes)
    absent = wanted - {key(text) for text in codes}
    if absent:
        raise ValueError(f"{option} names {listed(absent)}, but column {table.label(place)} holds {listed(codes)}")
    return wanted
