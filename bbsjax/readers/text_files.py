"""From a file's bytes to rows of text cells: its encoding and its delimiter."""

import codecs
import csv
import io
import re
from typing import BinaryIO, NamedTuple

from bbsjax.readers.cells import in_plain_digits
from bbsjax.readers.values import is_qualified, tidied

MAX_BYTES, MAX_ROWS, MAX_IN_LINE = 50_000_000, 5_000_000, 1_000_000

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED = re.compile(r'"[^"]*"')
_ONE_NUMBER_WITH_COMMAS = re.compile(
    r"([<>] ?|[+-])?(\d+|\d{1,3}([. \xa0\u202f]\d{3})+),\d+([eE][+-]?\d+)?|\d{1,3}(,\d{3})+(\.\d*)?"
)
_BARE_NUMBER = re.compile(r"[<>+-]?\.?\d[\d.]*([eE][+-]?\d+)?\+?")
_PASTED = re.compile(
    r"\s*(?:[\w.]{1,40} ?(?:=|<-) ?)?(?:c|(?:\w{1,9}\.)?array)?[(\[{]+([\d\s.,;eE+NAan-]+)[)\]}]+;?\s*"
)
_SPACED_THOUSANDS = re.compile(r"\d{1,3}( \d{3})+(\.\d*)?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Merge(NamedTuple):
    """A workbook's merged cells."""

    name: str  # such as B2:B5
    lines: range
    places: range  # in a row's cells


class Table(NamedTuple):
    rows: list[Row]  # without the empty ones
    delimiter: str
    notes: tuple[str, ...] = ()
    sheet: str | None = None
    hidden: frozenset[int] = frozenset()  # lines
    merges: tuple[Merge, ...] = ()


def read_bytes(file: BinaryIO) -> bytes:
    content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"the data are larger than the limit of {MAX_BYTES // 10**6} MB")
    return content


def read_table(content: bytes, decimal: str | None, encoding: str | None = None) -> Table:
    """``decimal`` is "point", "comma" or None, and settles whether a comma can be part of a number."""
    text = decode(content, encoding).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.count("\n") > MAX_ROWS + 1:
        raise ValueError(f"the data have more than the limit of {MAX_ROWS:,} lines")
    _refuse_long_line(text)
    text = _without_wrapping(text)
    if declared := re.match(r'"?sep=([^\n])"?\n', text):  # Excel's way to name the delimiter
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text if text.isascii() else in_plain_digits(text), decimal)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    tidy = str.strip if text.isascii() and "^" not in text and "**" not in text else tidied
    try:
        for cells in reader:
            if any(cells := list(map(tidy, cells))):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be read as CSV: {error}") from None
    if not rows:
        raise ValueError("there are no data: the input is empty")
    # A quotation mark that is never closed would swallow the rest of the file.
    if text.count('"') % 2 and any("\n" in cell for cell in rows[-1].cells):
        raise ValueError(f"line {rows[-1].line} opens a quotation mark that is never closed")
    garbled = encoding is None and re.search(r"[\x80-\xff\ufffd]{3}", text) and _is_legacy(content)
    note = "Note: the file is taken to be in Windows-1252. If its words look wrong, pass --encoding, such as cp1251."
    return Table(rows, delimiter, (note,) if garbled else ())


def _refuse_long_line(text: str) -> None:
    for number, line in enumerate(text.split("\n") if len(text) > MAX_IN_LINE else [], 1):
        if len(line) > MAX_IN_LINE and max(map(line.count, ",;\t| \uff0c\u3001\u3000")) > MAX_IN_LINE:
            raise ValueError(f"line {number} has more than the limit of {MAX_IN_LINE:,} cells; write one value a line")


def _without_wrapping(text: str) -> str:
    """What was pasted from Python, R or Markdown, or typed with East Asian commas, as plain cells."""
    if "```" in text or "---" in text:
        text = re.sub(r"(?m)^(```\w*|(?=.*---)[-|:+= ]+)$", "", text)
    if not text.isascii() and not re.search("[,;\t]", text):
        text = re.sub("[\uff0c\u3001]", ",", text).replace("\u3000", " ")
    if re.match(r"\s*\[1\] ", text):  # R's console numbers its lines
        text = "[" + re.sub(r"(?m)^ *\[\d+\]", "", text) + "]"
    if not (pasted := _PASTED.fullmatch(text)):
        return text
    separator = next((mark for mark in (";", ",") if mark in pasted[1]), None)
    _refuse_long_line(line := "\t".join(map(str.strip, pasted[1].split(separator))))
    return line


def _is_legacy(content: bytes) -> bool:
    return b"\0" not in content and content.decode(errors="ignore").encode() != content


def decode(content: bytes, named: str | None = None) -> str:
    """A byte-order mark outranks the encoding that is named."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is an archive or a workbook, not a text file")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), named)
    if encoding is None and b"\0" in content:  # UTF-16 without a byte-order mark
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no encoding {named!r}; --encoding takes a name such as cp1251 or gbk") from None
    except UnicodeError:
        if named:
            raise ValueError(f"the file is not in the encoding {named!r}; pass another with --encoding") from None
        # Digits are the same in every Windows code page, so a wrong guess can garble only words.
        text = content.decode("cp1252", errors="replace")
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise ValueError("this is not a text file; save the data as CSV")
    return text.replace("\ufeff", "")


def _delimiter(text: str, decimal: str | None) -> str:
    """The delimiter of the lines that hold data. A title or a header may be punctuated in any way."""
    masked = _QUOTED.sub(lambda cell: '"0"' if re.fullmatch(r'"[\d.,\s]+"', cell[0]) else '"q"', text)
    lines = [line.strip(" ") for line in masked.split("\n") if line.strip()]
    body = lines[len(lines) // 2 :][:1000]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in body) * 2 > len(body):
            return delimiter
    first = next((i for i, line in enumerate(lines) if line[0] in "<>+-.0123456789"), len(lines))
    header = lines[first - 1] if 0 < first < len(lines) else None
    if any("," in line for line in lines):
        return _comma_or_not(header, [line.strip() for line in lines[first:]], decimal)
    spaced = [line for line in lines[first:][-1000:] if " " in line]
    named = all(line[-2:-1] == " " for line in body) if header is None else len(header.split()) == 2
    two_columns = named and all(len(line.split()) == 2 for line in body)
    if spaced and not two_columns and all(map(is_qualified, spaced)):
        return ","  # 33 days and 800 S are one cell each
    split = [line.split() for line in body]
    several = sum(len(cells) > 1 and any(_BARE_NUMBER.fullmatch(cell.strip('"')) for cell in cells) for cells in split)
    return " " if several * 2 > len(body) and not _spaces_mark_thousands(header, lines[first:]) else ","


def _spaces_mark_thousands(header: str | None, lines: list[str]) -> bool:
    """A line such as 1 370 is one number only if the header's length, or a shorter line, shows it."""
    counts = {len(line.split()) for line in lines}
    if not lines or not all(" " not in line or _SPACED_THOUSANDS.fullmatch(line) for line in lines):
        return False
    a_grid = max(counts) > 2 and all(len(line.split()[0]) == 3 for line in lines)
    return not a_grid and (len(counts) > 1 or (header is not None and len(header.split()) not in counts))


def _comma_or_not(header: str | None, lines: list[str], decimal: str | None) -> str:
    """A line such as 12,5 is two cells or one number. The header tells which; without one, the user must."""
    with_comma = [line for line in lines if "," in line]
    if not with_comma or not all(map(_ONE_NUMBER_WITH_COMMAS.fullmatch, with_comma)):
        return ","
    uneven = len(with_comma) < len(lines)
    if decimal == "comma" or (uneven if header is None else "," not in header):
        return ";"
    # "Strength, MPa" may be one name.
    if decimal == "point" or (header is not None and ", " not in header and not uneven):
        return ","
    raise ValueError(
        f"{with_comma[0]!r} could be one number or two columns; "
        "pass --decimal comma for one number, or --decimal point for two"
    )
