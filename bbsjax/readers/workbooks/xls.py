"""Surveys an xls workbook's sheets, from the records that [MS-XLS] describes."""

import io
import struct
from collections.abc import Iterator

from bbsjax.readers.workbooks.number_formats import has_words
from bbsjax.readers.workbooks.survey import SheetSurvey, UnusableWorkbook, within_limit

# The kinds of record, by their names in [MS-XLS]
_FORMULA = 0x0006
_FILE_PASS = 0x002F  # the workbook is encrypted
_WRITE_ACCESS = 0x005C  # its author
_BOUND_SHEET = 0x0085  # where a sheet starts
_MUL_RK = 0x00BD  # a run of numbers in one row
_R_STRING = 0x00D6
_XF = 0x00E0  # a cell style
_LABEL_SST = 0x00FD
_NUMBER = 0x0203
_LABEL = 0x0204
_BOOL_ERR = 0x0205  # a truth value or an error
_ROW = 0x0208
_RK = 0x027E  # a number in short form
_FORMAT = 0x041E  # a number format
_CELLS = {_FORMULA, _MUL_RK, _R_STRING, _LABEL_SST, _NUMBER, _LABEL, _BOOL_ERR, _RK}  # the records with a value

_HEADER_BYTES = 4  # of a record: its kind and its length
_ERRORS = {0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}
_HIDDEN_BIT = 0x20  # among a row's flags
_WIDE_BIT = 0x01  # among a text's flags: it has two bytes to a character
_COLUMN_BITS = 0x3FFF  # of a reference, whose other two say whether it is relative

# A formula's record holds its result in eight bytes, and later its tokens.
_RESULT = slice(6, 14)
_NOT_A_NUMBER = b"\xff\xff"  # ends such a result, whose first byte then gives its type
_ERROR_TYPE = 2
_EMPTY_TEXT = b"\x03\x00\x00\x00\x00\x00" + _NOT_A_NUMBER
_FIRST_TOKEN = 22
_RANGE_TOKENS = (0x25, 0x45, 0x65)
_RANGE_TOKEN_BYTES = 9


def survey_xls(content: bytes) -> list[SheetSurvey]:
    """A survey of each sheet in the workbook, in order."""
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as file:
        is_unicode = file.exists("Workbook")  # since Excel 97
        stream = file.openstream("Workbook" if is_unicode else "Book").read()
    sheets: dict[int, SheetSurvey] = {}  # by the offset at which each starts
    codes: dict[int, str] = {}  # of the number formats that have words, by their numbers
    styles: list[int] = []  # the number of each cell style's format
    survey = SheetSurvey()
    by_xlwt = False  # which calculates nothing, and stores empty text for every formula
    for offset, kind, body in _records(stream):
        survey = sheets.get(offset, survey)
        if kind == _FILE_PASS:
            raise UnusableWorkbook("the workbook has a password; save it as CSV or xlsx without one")
        if kind == _BOUND_SHEET:
            sheets[int.from_bytes(body[:4], "little")] = SheetSurvey()
        elif kind == _WRITE_ACCESS:  # a spreadsheet starts the author's name with its length, and xlwt does not
            by_xlwt = is_unicode and body[1:2] != b"\0"
        elif kind == _FORMAT:
            code = _format_code(body, is_unicode)
            if has_words(code):
                codes[_two_bytes(body, 0)] = code
        elif kind == _XF:
            styles.append(_two_bytes(body, 2))
        elif kind == _ROW and body[12] & _HIDDEN_BIT:
            survey.hidden.add(_two_bytes(body, 0))
        elif kind in _CELLS:
            _add_cell(survey, kind, body, by_xlwt)
            if codes:
                for line, column, style in _styles(kind, body):
                    if style < len(styles) and styles[style] in codes:
                        survey.formats[line, column] = codes[styles[style]]
    return within_limit(list(sheets.values()))


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The offset, kind and body of each record in the stream."""
    offset = 0
    while offset + _HEADER_BYTES <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, offset)
        start = offset + _HEADER_BYTES
        yield offset, kind, stream[start : start + length]
        offset = start + length


def _two_bytes(body: bytes, offset: int) -> int:
    return int.from_bytes(body[offset : offset + 2], "little")


def _format_code(body: bytes, is_unicode: bool) -> str:
    if not is_unicode:
        return body[3:].decode("latin-1")
    is_wide = body[4] & _WIDE_BIT
    return body[5:].decode("utf-16-le" if is_wide else "latin-1", errors="replace")


def _styles(kind: int, body: bytes) -> Iterator[tuple[int, int, int]]:
    """The line, column and style of each cell in a record. MulRk holds a run of cells, of six bytes each."""
    line, first = struct.unpack_from("<HH", body)
    offsets = range(4, len(body) - 2, 6) if kind == _MUL_RK else [4]
    for column, offset in enumerate(offsets, first):
        yield line, column, _two_bytes(body, offset)


def _add_cell(survey: SheetSurvey, kind: int, body: bytes, by_xlwt: bool) -> None:
    line, column = struct.unpack_from("<HH", body)
    last_column = _two_bytes(body, len(body) - 2) if kind == _MUL_RK else column
    survey.add(line, last_column)
    if kind == _BOOL_ERR:
        code, is_error = struct.unpack_from("<BB", body, 6)
        if is_error:
            survey.errors[line, column] = _ERRORS.get(code, "#ERROR!")
    elif kind == _FORMULA:
        result = body[_RESULT]
        if result[0] == _ERROR_TYPE and result[6:] == _NOT_A_NUMBER:
            survey.errors[line, column] = _ERRORS.get(result[2], "#ERROR!")
        elif _sums_up_above(body, line, column):
            survey.summaries.add((line, column))
        elif by_xlwt and result == _EMPTY_TEXT:
            survey.unsaved.append((line, column))


def _sums_up_above(formula: bytes, line: int, column: int) -> bool:
    """Whether the first operand of the formula in this cell is a range of the cells above it."""
    if len(formula) < _FIRST_TOKEN + _RANGE_TOKEN_BYTES or formula[_FIRST_TOKEN] not in _RANGE_TOKENS:
        return False
    top, bottom, left, right = struct.unpack_from("<4H", formula, _FIRST_TOKEN + 1)
    return top < bottom < line and (left & _COLUMN_BITS) == (right & _COLUMN_BITS) == column
