"""Surveys an xls workbook's sheets, from the records that [MS-XLS] describes."""

import io
import struct
from collections.abc import Iterator

from bbsjax.readers.workbooks.number_formats import has_words
from bbsjax.readers.workbooks.survey import Refusal, Survey, within_limit

_FORMULA, _FILE_PASS, _BOUND_SHEET, _MUL_RK, _XF = 0x0006, 0x002F, 0x0085, 0x00BD, 0x00E0
_WRITE_ACCESS, _BOOL_ERR, _ROW, _FORMAT = 0x005C, 0x0205, 0x0208, 0x041E
_CELLS = {_FORMULA, _MUL_RK, _BOOL_ERR, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x027E}  # the records with a value
_ERRORS = {0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}
_EMPTY_TEXT = b"\x03\x00\x00\x00\x00\x00\xff\xff"  # as a formula's result


def survey_xls(content: bytes) -> list[Survey]:
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as file:
        is_unicode = file.exists("Workbook")  # since Excel 97
        stream = file.openstream("Workbook" if is_unicode else "Book").read()
    sheets: dict[int, Survey] = {}  # by the offset at which each starts
    codes: dict[int, str] = {}  # of the number formats that have words, by their numbers
    styles: list[int] = []  # the number of each one's format
    survey = Survey()
    by_xlwt = False  # which calculates nothing, and stores empty text for every formula
    for offset, kind, body in _records(stream):
        survey = sheets.get(offset, survey)
        if kind == _FILE_PASS:
            raise Refusal("the workbook has a password; save it as CSV or xlsx without one")
        if kind == _BOUND_SHEET:
            sheets[int.from_bytes(body[:4], "little")] = Survey()
        elif kind == _WRITE_ACCESS:  # a spreadsheet starts the author's name with its length, and xlwt does not
            by_xlwt = is_unicode and body[1:2] != b"\0"
        elif kind == _FORMAT:
            code = _format_code(body, is_unicode)
            if has_words(code):
                codes[int.from_bytes(body[:2], "little")] = code
        elif kind == _XF:
            styles.append(int.from_bytes(body[2:4], "little"))
        elif kind == _ROW and body[12] & 0x20:
            survey.hidden.add(int.from_bytes(body[:2], "little"))
        elif kind in _CELLS:
            _add_cell(survey, kind, body, by_xlwt)
            for line, column, style in _styles(kind, body) if codes else ():
                if style < len(styles) and styles[style] in codes:
                    survey.formats[line, column] = codes[styles[style]]
    return within_limit(list(sheets.values()))


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Each one's offset, kind and body."""
    offset = 0
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, offset)
        yield offset, kind, stream[offset + 4 : offset + 4 + length]
        offset += 4 + length


def _format_code(body: bytes, is_unicode: bool) -> str:
    if not is_unicode:
        return body[3:].decode("latin-1")
    is_wide = body[4] & 1
    return body[5:].decode("utf-16-le" if is_wide else "latin-1", errors="replace")


def _styles(kind: int, body: bytes) -> Iterator[tuple[int, int, int]]:
    """The line, column and style of each cell in a record. MulRk holds a run of cells, of six bytes each."""
    line, first = struct.unpack_from("<HH", body)
    offsets = range(4, len(body) - 2, 6) if kind == _MUL_RK else [4]
    for column, offset in enumerate(offsets, first):
        yield line, column, int.from_bytes(body[offset : offset + 2], "little")


def _add_cell(survey: Survey, kind: int, body: bytes, by_xlwt: bool) -> None:
    line, column = struct.unpack_from("<HH", body)
    survey.add(line, int.from_bytes(body[-2:], "little") if kind == _MUL_RK else column)  # it ends with its last
    if kind == _BOOL_ERR and body[7]:
        survey.errors[line, column] = _ERRORS.get(body[6], "#ERROR!")
    if kind != _FORMULA:
        return
    if body[6] == 2 and body[12:14] == b"\xff\xff":
        survey.errors[line, column] = _ERRORS.get(body[8], "#ERROR!")
    elif _sums_up_above(body, line, column):
        survey.summaries.add((line, column))
    elif by_xlwt and body[6:14] == _EMPTY_TEXT:
        survey.unsaved.append((line, column))


def _sums_up_above(formula: bytes, line: int, column: int) -> bool:
    """Whether its first operand is a range of the cells above it."""
    if len(formula) <= 30 or formula[22] not in (0x25, 0x45, 0x65):
        return False
    top, bottom, left, right = struct.unpack_from("<4H", formula, 23)
    return top < bottom < line and left & 0x3FFF == right & 0x3FFF == column
