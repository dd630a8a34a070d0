"""A table's closing total or average, which would pass for an observation."""

import re
from typing import NamedTuple

import numpy as np

from bbsjax.readers.cells import is_number
from bbsjax.readers.raw_table import Row
from bbsjax.readers.values import is_value

_POSSIBLE_LABEL = re.compile(
    r"(grand |sub)?(total|sum|mean|average|avg|median|sd|st(d|andard)?\.? ?dev\w*|variance|cv|(min|max)(imum)?|count)"
    r"\b\D*|n ?[:=]",
    re.IGNORECASE,
)
_CERTAIN_LABEL = re.compile(  # Max, by contrast, may be a patient
    r"((grand |sub)?totals?|sum|mean|average|avg|median|st\w*\.? ?dev\w*)\W*(\(.*\))?", re.IGNORECASE
)
_CLOSING_ROWS = 8  # that are searched for a label

# A last value with no label is judged by how unlikely it is to match the others' sum or mean by chance.
_FEWEST_VALUES = 6
_LARGEST_VALUE = 1e150  # beyond which the standard deviation may overflow
_TRUSTED_DIGITS = 12  # in a sum or a mean that another program worked out
_HALF_A_DIGIT = 0.5001  # the error of rounding, with a margin for floating point
_SUSPICIOUS_MATCH = 500  # a match to within the standard deviation over this is noted
_CERTAIN_MATCH = 20_000  # and one to within the standard deviation over this is left out


class ClosingStatistic(NamedTuple):
    name: str  # "sum" or "mean"
    is_certain: bool  # whether the match is beyond chance


def without_summaries(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Leaves out the closing rows that are labelled as summaries. Returns the rest, with any note."""
    labels = _summary_labels(rows)
    if not labels:
        return rows, []
    first = min(labels)
    unlabelled = [rows[index] for index in range(first, len(rows)) if index not in labels]
    data_follow = any(is_number(text) for row in unlabelled for text in row.cells)
    if data_follow or not any(map(_CERTAIN_LABEL.fullmatch, labels.values())):
        raise ValueError(
            f"line {rows[first].line} is labelled {labels[first]!r}, so it looks like a summary; remove it"
        )
    note = f"Note: the summary from line {rows[first].line} on, labelled {labels[first]!r}, is left out."
    return rows[:first], [note]


def _summary_labels(rows: list[Row]) -> dict[int, str]:
    """The labels such as Total in the last rows, by the row's index. A label that other rows share is just a label."""
    labels = {}
    for index in range(max(1, len(rows) - _CLOSING_ROWS), len(rows)):
        cells = rows[index].cells
        if not any(map(is_value, cells)):
            continue
        for place, text in enumerate(cells):
            if _POSSIBLE_LABEL.fullmatch(text) and sum(row.cell(place) == text for row in rows) == 1:
                labels[index] = text
    return labels


def closing_statistic(values: np.ndarray, last_text: str) -> ClosingStatistic | None:
    """The statistic of the other values that the last one equals, to the digits with which it is written."""
    others = values[:-1]
    last = values[-1]
    if last == 0 or values.size < _FEWEST_VALUES or not is_number(last_text):
        return None
    if others.min() == others.max() or np.abs(values).max() > _LARGEST_VALUE:
        return None
    digits = _significant_digits(last_text)
    if abs(last - others.sum()) <= 10.0**-_TRUSTED_DIGITS * abs(last):
        return ClosingStatistic("sum", is_certain=digits > 2 or values.size > 10)
    last_digit = 10.0 ** (np.floor(np.log10(abs(last))) + 1 - min(digits, _TRUSTED_DIGITS))
    rounding = _HALF_A_DIGIT * last_digit
    if abs(last - others.mean()) <= rounding < others.std() / _SUSPICIOUS_MATCH:
        return ClosingStatistic("mean", is_certain=digits > 3 and rounding < others.std() / _CERTAIN_MATCH)
    return None


def _significant_digits(text: str) -> int:
    return len(re.sub(r"[eE].*|\D", "", text).strip("0"))
