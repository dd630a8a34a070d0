"""What the text of one cell means: a number in either style of decimal mark, a yes or no, or nothing."""

import math
import re

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_SPACERS = "'\u2019 \xa0\u202f"  # these, too, can separate thousands
_NUMBER = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PYTHON = {
    "point": str.maketrans("", "", "," + _SPACERS),
    "comma": str.maketrans(",", ".", "." + _SPACERS),
}
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "f", "no", "n"), False)


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def as_number(text: str, decimal: str) -> float:
    """NaN if it is not one."""
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else math.nan


def as_flag(text: str) -> bool | None:
    return _FLAGS.get(re.sub(r"(?<=^[01])[.,]0+$", "", text.lower()))


def decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> tuple[str, list[str]]:
    """The mark that the first unambiguous number uses, and a note if there is none."""
    unclear, hundreds = [], False
    for line, text in cells:
        marks = [name for name, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            return marks[0], []
        hundreds |= len(text) == 3 and text.isdecimal()
        if marks and ("," in text or "." in text):
            unclear.append((line, text))
    # 1.234 is taken at face value, but not beside 950, nor in the semicolon files of countries that write 1.234,5.
    for line, text in unclear:
        if "," in text or delimiter == ";" or hundreds:
            raise ValueError(
                f"line {line}: {text!r} could have a decimal mark or a thousands separator; "
                "pass --decimal point or --decimal comma"
            )
    note = "Note: the point in {!r} is taken as a decimal mark. If it marks thousands, pass --decimal comma."
    return "point", [note.format(text) for _, text in unclear[:1]]
