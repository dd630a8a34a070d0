"""Which character separates the cells of a text file."""

import re

from bbsjax.readers.values import is_qualified

# Each of these is the delimiter if most lines hold it. Commas and spaces need more care, as numbers hold them too.
PLAIN_DELIMITERS = "\t;|"

_LINES_JUDGED = 1000
_STARTS_OF_VALUES = "<>+-.0123456789"
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_NUMBER = re.compile(r'"[\d.,\s]+"')
_ONE_NUMBER_WITH_COMMAS = re.compile(
    r"([<>] ?|[+-])?(\d+|\d{1,3}([. \xa0\u202f]\d{3})+),\d+([eE][+-]?\d+)?"  # 12,5 or 1.234,5
    r"|\d{1,3}(,\d{3})+(\.\d*)?"  # 1,234.5
)
_BARE_NUMBER = re.compile(r"[<>+-]?\.?\d[\d.]*([eE][+-]?\d+)?\+?")
_SPACED_THOUSANDS = re.compile(r"\d{1,3}( \d{3})+(\.\d*)?")


def find_delimiter(text: str, decimal: str | None) -> str:
    """The delimiter of the lines that hold data. For a file of one column, it is one that the lines lack.

    A title or a header may be punctuated in any way, so the "body" that is judged starts halfway down the file.
    """
    masked = _QUOTED.sub(_mask, text)
    lines = [line.strip(" ") for line in masked.split("\n") if line.strip()]
    body = lines[len(lines) // 2 :][:_LINES_JUDGED]
    for delimiter in PLAIN_DELIMITERS:
        if sum(delimiter in line for line in body) > len(body) / 2:
            return delimiter
    start = next((index for index, line in enumerate(lines) if line[0] in _STARTS_OF_VALUES), len(lines))
    header = lines[start - 1] if 0 < start < len(lines) else None
    data = lines[start:]
    if any("," in line for line in lines):
        return "," if _commas_separate_cells(header, [line.strip() for line in data], decimal) else ";"
    return " " if _spaces_separate_cells(header, data, body) else ","


def _mask(cell: re.Match[str]) -> str:
    """A stand-in for a quoted cell, which hides its punctuation but still shows whether it is a number."""
    return '"0"' if _QUOTED_NUMBER.fullmatch(cell[0]) else '"q"'


def _commas_separate_cells(header: str | None, data: list[str], decimal: str | None) -> bool:
    """Whether a line such as 12,5 is two cells, and not one number. The header tells; without one, the user must."""
    with_comma = [line for line in data if "," in line]
    if not with_comma or not all(map(_ONE_NUMBER_WITH_COMMAS.fullmatch, with_comma)):
        return True
    some_without = len(with_comma) < len(data)
    one_column = some_without if header is None else "," not in header
    if decimal == "comma" or one_column:
        return False
    two_names = header is not None and ", " not in header  # "Strength, MPa" may be one name
    if decimal == "point" or (two_names and not some_without):
        return True
    raise ValueError(
        f"{with_comma[0]!r} could be one number or two columns; "
        "pass --decimal comma for one number, or --decimal point for two"
    )


def _spaces_separate_cells(header: str | None, data: list[str], body: list[str]) -> bool:
    """Whether the spaces lie between cells, and not within one, as in 33 days, 800 S and 1 370."""
    end_in_one_character = all(line[-2:-1] == " " for line in body)  # as a column of status letters would
    has_second_column = end_in_one_character if header is None else len(header.split()) == 2
    two_columns = has_second_column and all(len(line.split()) == 2 for line in body)
    spaced = [line for line in data[-_LINES_JUDGED:] if " " in line]
    if spaced and not two_columns and all(map(is_qualified, spaced)):
        return False
    return sum(map(_is_number_and_more, body)) > len(body) / 2 and not _spaces_mark_thousands(header, data)


def _is_number_and_more(line: str) -> bool:
    cells = line.split()
    return len(cells) > 1 and any(_BARE_NUMBER.fullmatch(cell.strip('"')) for cell in cells)


def _spaces_mark_thousands(header: str | None, data: list[str]) -> bool:
    """Whether a line such as 1 370 is one number. It is only if the header's length, or a shorter line, shows it."""
    if not data or not all(" " not in line or _SPACED_THOUSANDS.fullmatch(line) for line in data):
        return False
    widths = {len(line.split()) for line in data}
    is_grid = max(widths) > 2 and all(len(line.split()[0]) == 3 for line in data)  # of three-digit values
    unlike_header = header is not None and len(header.split()) not in widths
    return not is_grid and (len(widths) > 1 or unlike_header)
