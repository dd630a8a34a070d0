"""Whether a file's decimal mark is a point or a comma."""

import re
from collections.abc import Iterable

from bbsjax.readers.cells import as_number, possible_decimals

NumberedText = tuple[int, str]  # a cell's line and its text

_OTHER_MARK = {"point": "comma", "comma": "point"}
_NOTE = "Note: the {sign} in {text!r} is taken as a {meaning}. If it is not, pass --decimal {remedy}."


def decimal_mark(cells: Iterable[NumberedText], counts: Iterable[str], delimiter: str) -> tuple[str, list[str]]:
    """The mark that the first unambiguous value or count uses. If there is none, the likelier mark and a note."""
    unclear = []
    whole = []
    for line, text in cells:
        if text.isdecimal():
            whole.append(float(text))
            continue
        marks = possible_decimals(text)
        if len(marks) == 1:
            return marks[0], []
        if marks and ("," in text or "." in text):
            unclear.append((line, text))
    for text in counts:
        mark = _mark_of_count(text)
        if mark:
            return mark, []
    if not unclear:
        return "point", []
    return _likelier_mark(unclear, whole, delimiter)


def decimal_clues(cells: Iterable[NumberedText]) -> list[NumberedText]:
    """A list of the first cell that can have only one decimal mark. It is empty if there is no such cell."""
    for line, text in cells:
        if not text.isdecimal() and len(possible_decimals(text)) == 1:
            return [(line, text)]
    return []


def _mark_of_count(text: str) -> str | None:
    """The decimal mark that a count shows, if any. A count has no fraction, so in 1,277 the comma is not the mark."""
    marks = possible_decimals(text)
    if len(marks) == 1:
        return marks[0]
    separator = re.search("[.,](?!000$)", text)
    if not marks or not separator:
        return None
    return "point" if separator[0] == "," else "comma"


def _likelier_mark(unclear: list[NumberedText], whole: list[float], delimiter: str) -> tuple[str, list[str]]:
    """Judges values such as 1.234 by the whole numbers beside them, and asks if those do not settle it."""
    texts = [text for _, text in unclear]
    hundreds = sum(100 <= number < 1000 for number in whole)
    same_sign = len({"," in text for text in texts}) == 1
    if same_sign and hundreds > max(2, len(whole) / 2) and max(whole) < 1000:
        sign = "comma" if "," in texts[0] else "point"
        if max(as_number(text, sign) for text in texts) < min(whole):  # 800, 950 and 1,277
            note = _NOTE.format(sign=sign, text=texts[0], meaning="thousands separator", remedy=sign)
            return _OTHER_MARK[sign], [note]
    # 1.234 is taken at face value, but not beside 950, nor in the semicolon files of countries that write 1.234,5.
    for line, text in unclear:
        if "," in text or delimiter == ";" or hundreds:
            raise ValueError(
                f"line {line}: {text!r} could have a decimal mark or a thousands separator; "
                "pass --decimal point (1,000 is a thousand) or --decimal comma (1.000 is a thousand)"
            )
    return "point", [_NOTE.format(sign="point", text=texts[0], meaning="decimal mark", remedy="comma")]
