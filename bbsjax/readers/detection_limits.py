"""Whether flagged values look like detection limits by where they lie, whatever their column is called."""

import re

import numpy as np

from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.nondetects import MAX_LEVELS
from bbsjax.readers.spelling import key
from bbsjax.readers.status_column import as_words

_FEWEST_TIED = 3  # units at the lowest value that suggest a detection limit
_FEWEST_MEASURED = 3  # distinct values among the other units
_FLAGGED_TO_OTHERS = 3  # the least ratio of flagged units to others at the lowest value
_SHARE_AT_LOWEST = 0.25  # of the flagged units, when there are several limits


def texts_at_lowest(table: HeadedTable, place: int, numbers: np.ndarray, counts: np.ndarray) -> list[str]:
    """The texts of a two-way column that single out units tied at the lowest value, as a detection limit does."""
    levels = table.levels(place)
    lowest = numbers == numbers.min()
    if len(levels) > MAX_LEVELS or counts[lowest].sum() < _FEWEST_TIED:
        return []
    keys = {text: key(text) for text in levels}
    if len(set(keys.values())) != 2 or _are_plain_fates(levels):
        return []
    row_keys = np.array([keys[text] for text in table.texts(place)])
    for word in set(row_keys[lowest]):
        if _sit_on_limits(numbers, counts, flagged=row_keys == word):
            return [text for text in levels if keys[text] == word]
    return []


def lie_low(numbers: np.ndarray, flagged: np.ndarray) -> bool:
    """Whether the flagged values are all in the lower half, and several are tied at the very lowest."""
    tied = np.sum(numbers[flagged] == numbers.min())
    return bool(tied >= _FEWEST_TIED and numbers[flagged].max() <= np.median(numbers[~flagged]))


def _are_plain_fates(levels: set[str]) -> bool:
    """Whether the texts can only mean failed and right-censored.

    Laboratories, too, write "censored" or a star, but never beside "failed".
    """
    words = " ".join(map(key, levels))
    may_be_either_side = re.search(r"censored|\*", words) and not re.search("fail|dead|died", words)
    return bool(as_words(levels, is_status=False)) and not may_be_either_side


def _sit_on_limits(numbers: np.ndarray, counts: np.ndarray, flagged: np.ndarray) -> bool:
    """Whether the flagged units share a few low values, chiefly the lowest, while the others are spread out."""
    lowest = numbers == numbers.min()
    tied = counts[flagged & lowest].sum()
    others_tied = counts[~flagged & lowest].sum()
    measured, which_measured = np.unique(numbers[~flagged], return_inverse=True)
    if tied < _FEWEST_TIED or tied < _FLAGGED_TO_OTHERS * others_tied or len(measured) < _FEWEST_MEASURED:
        return False
    if lowest[flagged].all():
        return True
    n_flagged = counts[flagged].sum()
    n_limits = len(np.unique(numbers[flagged]))
    few_limits = tied >= _SHARE_AT_LOWEST * n_flagged and n_limits <= min(n_flagged, len(measured)) / 2
    largest_other_tie = np.bincount(which_measured, counts[~flagged]).max()
    stands_out = tied >= 2 * largest_other_tie
    return bool(few_limits and stands_out and numbers[flagged].max() < measured.max())
