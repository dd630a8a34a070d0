"""A table's closing total or average, which would pass for an observation."""

import re

import numpy as np

from bbsjax.readers.cells import is_number
from bbsjax.readers.text_files import Row
from bbsjax.readers.values import is_value

_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|mean|average|avg|median|sd|st(d|andard)?\.? ?dev\w*|variance|cv|(min|max)(imum)?|count)"
    r"\b\D*|n ?[:=]",
    re.IGNORECASE,
)
_CERTAIN = re.compile(r"((grand |sub)?totals?|sum|mean|average|avg|median|st\w*\.? ?dev\w*)\W*(\(.*\))?", re.IGNORECASE)


def without_summaries(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Leaves out closing rows that are labelled as summaries. A label that other rows share is just a label."""
    labels = {}
    for index in range(max(1, len(rows) - 8), len(rows)):
        for place, text in enumerate(rows[index].cells if any(map(is_value, rows[index].cells)) else []):
            if _SUMMARY.fullmatch(text) and sum(row.cell(place) == text for row in rows) == 1:
                labels[index] = text
    if not labels:
        return rows, []
    first = min(labels)
    closing = all(index in labels or not any(map(is_number, rows[index].cells)) for index in range(first, len(rows)))
    if not closing or not any(map(_CERTAIN.fullmatch, labels.values())):  # Max may be a patient
        raise ValueError(
            f"line {rows[first].line} is labelled {labels[first]!r}, so it looks like a summary; remove it"
        )
    note = f"Note: the summary from line {rows[first].line} on, labelled {labels[first]!r}, is left out."
    return rows[:first], [note]


def closing_statistic(values: np.ndarray, texts: list[str]) -> tuple[str, bool]:
    """Whether the last value is the others' "sum" or "mean", and whether that is beyond chance."""
    others, last, digits = values[:-1], values[-1], _digits(texts[-1])
    if values.size < 6 or not is_number(texts[-1]) or others.min() == others.max() or values.max() > 1e150:
        return "", False
    if abs(last - others.sum()) <= 1e-12 * last:
        return "sum", digits > 2 or values.size > 10
    rounding = 0.5001 * 10.0 ** (np.floor(np.log10(last)) + 1 - min(digits, 12))
    if abs(last - others.mean()) <= rounding < others.std() / 500:
        return "mean", digits > 3 and (rounding < others.std() / 20_000)
    return "", False


def _digits(text: str) -> int:
    return len(re.sub(r"[eE].*|\D", "", text).strip("0"))
