"""The columns that a formula names, as numbers or as categories."""

import re
from collections.abc import Iterable

import numpy as np

from bbsjax.readers.cells import as_number, decimal_mark, is_number, is_open
from bbsjax.readers.frame import Frame
from bbsjax.readers.status import listed
from bbsjax.readers.values import is_unit

_WITH_UNIT = re.compile(r"([+-]?[\d.,]+)( ?)(\D{1,12})")


def read_covariate(
    frame: Frame, place: int, is_category: bool, decimal: str | None, clues: Iterable[tuple[int, str]], delimiter: str
) -> tuple[np.ndarray, list[str]]:
    """With any notes. ``clues`` are other cells that show the file's decimal mark, with their lines."""
    label, texts = frame.label(place), [row.cell(place) for row in frame.rows]

    def refuse(wrong: set[str], fault: str) -> None:
        for row in (row for row in frame.rows if row.cell(place) in wrong):
            raise ValueError(f"line {row.line}, column {label}: {row.cell(place)[:40]!r} {fault}")

    refuse(set(filter(is_open, frame.levels(place))), "gives the covariate no value; fill it in, or delete the row")
    split = {text: _amount_and_unit(text) for text in frame.levels(place)}
    amounts = {text: parts[0] for text, parts in split.items() if parts}
    if is_category or not amounts:
        return np.array(texts, object), []
    advice = f"if the column is a category, write C({frame.name(place)}) in the formula"
    refuse(split.keys() - amounts.keys(), f"is not a number, as others there are; {advice}")
    if len(units := {parts[1] for parts in split.values() if parts} - {""}) > 1:
        raise ValueError(f"column {label} is in several units, {listed(units)}; write it all in one, or {advice}")
    notes: list[str] = []
    if decimal is None:
        cells = [(row.line, amounts[text]) for row, text in zip(frame.rows, texts, strict=True)]
        decimal, notes = decimal_mark([*clues, *cells], [], delimiter)
    numbers = {text: as_number(amount, decimal) for text, amount in amounts.items()}
    refuse({text for text in numbers if not np.isfinite(numbers[text])}, f"is not a number with a decimal {decimal}")
    return np.array([numbers[text] for text in texts]), notes


def _amount_and_unit(text: str) -> tuple[str, str] | None:
    """Of 300, 300 MPa or -40°C, but not of a label such as 2b."""
    if is_number(text):
        return text, ""
    found = _WITH_UNIT.fullmatch(text)
    return (found[1], found[3]) if found and is_number(found[1]) and (found[2] or is_unit(found[3])) else None
