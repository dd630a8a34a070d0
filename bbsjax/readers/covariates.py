"""The columns that a formula names, as numbers or as categories."""

import re
from collections.abc import Iterable

import numpy as np

from bbsjax.readers.cells import as_number, is_number, is_open
from bbsjax.readers.decimal_marks import NumberedText, decimal_mark
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.units import is_unit
from bbsjax.readers.values import WrittenAmount
from bbsjax.readers.wording import listed, quoted

_WITH_UNIT = re.compile(r"(?P<amount>[+-]?[\d.,]+)(?P<space> ?)(?P<unit>\D{1,12})")


def read_covariate(
    table: HeadedTable,
    place: int,
    is_category: bool,
    decimal: str | None,
    clues: Iterable[NumberedText],
    delimiter: str,
) -> tuple[np.ndarray, list[str]]:
    """One covariate's values, with any notes. ``clues`` are other cells that show the file's decimal mark."""
    label = table.label(place)
    texts = table.texts(place)
    levels = table.levels(place)

    def refuse(wrong: set[str], fault: str) -> None:
        for row, text in zip(table.rows, texts, strict=True):
            if text in wrong:
                raise ValueError(f"line {row.line}, column {label}: {quoted(text)} {fault}")

    refuse(set(filter(is_open, levels)), "gives the covariate no value; fill it in, or delete the row")
    numeric = {}
    for text in levels:
        written = _amount_and_unit(text)
        if written:
            numeric[text] = written
    if is_category or not numeric:
        return np.array(texts, object), []

    advice = f"if the column is a category, write C({table.name(place)}) in the formula"
    refuse(levels - numeric.keys(), f"is not a number, as others there are; {advice}")
    units = {written.unit for written in numeric.values()} - {""}
    if len(units) > 1:
        raise ValueError(f"column {label} is in several units, {listed(units)}; write it all in one, or {advice}")
    notes: list[str] = []
    if decimal is None:
        cells = [(row.line, numeric[text].amount) for row, text in zip(table.rows, texts, strict=True)]
        decimal, notes = decimal_mark([*clues, *cells], [], delimiter)
    numbers = {text: as_number(written.amount, decimal) for text, written in numeric.items()}
    refuse({text for text in numbers if not np.isfinite(numbers[text])}, f"is not a number with a decimal {decimal}")
    return np.array([numbers[text] for text in texts]), notes


def _amount_and_unit(text: str) -> WrittenAmount | None:
    """Takes apart 300, 300 MPa or -40°C. None for a label such as 2b."""
    if is_number(text):
        return WrittenAmount(text, "")
    found = _WITH_UNIT.fullmatch(text)
    if found and is_number(found["amount"]) and (found["space"] or is_unit(found["unit"])):
        return WrittenAmount(found["amount"], found["unit"])
    return None
