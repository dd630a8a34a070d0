"""From a text file's bytes to rows of cells: its size, its encoding, and anything that was pasted around the data."""

import codecs
import csv
import io
import re
from typing import BinaryIO

from bbsjax.readers.cells import in_plain_digits
from bbsjax.readers.delimiters import PLAIN_DELIMITERS, find_delimiter
from bbsjax.readers.raw_table import RawTable, Row
from bbsjax.readers.values import tidied

# Larger input is refused before it can take all the memory.
MAX_BYTES = 50_000_000
MAX_ROWS = 5_000_000
MAX_IN_LINE = 1_000_000  # cells

# The first bytes of the files that are not text
ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx and ods
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_GARBLED_WORD = re.compile(r"[\x80-\xff\ufffd]{3}")
_EAST_ASIAN_COMMAS = "\uff0c\u3001"
_EAST_ASIAN_SPACE = "\u3000"
_SEPARATORS = PLAIN_DELIMITERS + ", " + _EAST_ASIAN_COMMAS + _EAST_ASIAN_SPACE
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\n])"?(?=\n)')  # Excel's way to name the delimiter
_MARKDOWN_RULE = re.compile(r"(?m)^(```\w*|(?=.*---)[-|:+= ]+)$")  # a code fence, or the line under a header
_PASTED_LIST = re.compile(  # such as x <- c(1, 2) or np.array([1, 2])
    r"\s*(?:[\w.]{1,40} ?(?:=|<-) ?)?(?:c|(?:\w{1,9}\.)?array)?[(\[{]+(?P<items>[\d\s.,;eE+NAan-]+)[)\]}]+;?\s*"
)


def read_bytes(file: BinaryIO) -> bytes:
    """The file's content, unless it is too large."""
    content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"the data are larger than the limit of {MAX_BYTES // 10**6} MB")
    return content


def read_table(content: bytes, decimal: str | None, encoding: str | None = None) -> RawTable:
    """The rows of a text file. ``decimal``, if it is given, settles whether a comma can be part of a number."""
    text = decode(content, encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
    if text.count("\n") > MAX_ROWS + 1:
        raise ValueError(f"the data have more than the limit of {MAX_ROWS:,} lines")
    _refuse_long_line(text)
    text = _without_wrapping(text)
    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        delimiter = declared[1]
        text = text[declared.end() :]  # its line stays, empty, so that the others keep their numbers
    else:
        delimiter = find_delimiter(text if text.isascii() else in_plain_digits(text), decimal)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    rows = _split_into_rows(text, delimiter)
    garbled = encoding is None and _GARBLED_WORD.search(text) and _is_in_code_page(content)
    note = "Note: the file is taken to be in Windows-1252. If its words look wrong, pass --encoding, such as cp1251."
    return RawTable(rows, delimiter, (note,) if garbled else ())


def decode(content: bytes, named: str | None = None) -> str:
    """A file's text. A byte-order mark outranks the encoding that is ``named``."""
    if content.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
        raise ValueError("this is an archive or a workbook, not a text file")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), named)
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
    if _CONTROL_CHARACTER.search(text):
        raise ValueError("this is not a text file; save the data as CSV")
    return text.replace("\ufeff", "")


def _is_in_code_page(content: bytes) -> bool:
    """Whether the bytes are in no encoding of Unicode, so that `decode` had to guess."""
    return b"\0" not in content and content.decode(errors="ignore").encode() != content


def _split_into_rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    is_plain = text.isascii() and "^" not in text and "**" not in text
    tidy = str.strip if is_plain else tidied  # for plain text they agree, and the first is far quicker
    rows = []
    line = 1
    try:
        for untidy in reader:
            cells = list(map(tidy, untidy))
            if any(cells):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be read as CSV: {error}") from None
    if not rows:
        raise ValueError("there are no data: the input is empty")
    # A quotation mark that is never closed would swallow the rest of the file.
    if text.count('"') % 2 == 1 and any("\n" in cell for cell in rows[-1].cells):
        raise ValueError(f"line {rows[-1].line} opens a quotation mark that is never closed")
    return rows


def _refuse_long_line(text: str) -> None:
    if len(text) <= MAX_IN_LINE:
        return
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_IN_LINE and max(map(line.count, _SEPARATORS)) > MAX_IN_LINE:
            raise ValueError(f"line {number} has more than the limit of {MAX_IN_LINE:,} cells; write one value a line")


def _without_wrapping(text: str) -> str:
    """Turns what was pasted from Python, R or Markdown, or typed with East Asian commas, into plain cells."""
    if "```" in text or "---" in text:
        text = _MARKDOWN_RULE.sub("", text)
    if not text.isascii() and not re.search("[,;\t]", text):
        text = re.sub(f"[{_EAST_ASIAN_COMMAS}]", ",", text).replace(_EAST_ASIAN_SPACE, " ")
    if re.match(r"\s*\[1\] ", text):  # R's console numbers its lines
        text = "[" + re.sub(r"(?m)^ *\[\d+\]", "", text) + "]"
    pasted = _PASTED_LIST.fullmatch(text)
    if not pasted:
        return text
    items = pasted["items"]
    separator = next((mark for mark in (";", ",") if mark in items), None)
    line = "\t".join(item.strip() for item in items.split(separator))
    _refuse_long_line(line)
    return line
