"""What calamine does not tell about a sheet: its hidden rows, errors and formulas, and its size before it is loaded.

Calamine holds a sheet as a full grid, so one far cell could take all the memory. Rows and columns count from 0.
"""

import io
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.parsers import expat

MAX_CELLS = 10_000_000
_AGGREGATE = re.compile(r"\b(SUM|AVERAGE|MEDIAN|STDEV|VAR|MIN|MAX|COUNT|SUBTOTAL|AGGREGATE|GEOMEAN)[A-Z.]*\(", re.I)
_XLS_CELLS = {0x0006, 0x00BD, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E}  # the records of [MS-XLS] with a value
_XLS_ERRORS = {0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}

Cell = tuple[int, int]


class Refusal(ValueError):
    """The workbook is sound, but cannot be used."""


@dataclass
class Survey:
    lines: set[int] = field(default_factory=set)  # those with a value, as are the columns
    columns: set[int] = field(default_factory=set)
    hidden: set[int] = field(default_factory=set)
    errors: dict[Cell, str] = field(default_factory=dict)
    summaries: set[Cell] = field(default_factory=set)  # formulas such as an average of the cells above
    unsaved: list[Cell] = field(default_factory=list)  # formulas that no spreadsheet has worked out
    packed: bool = False  # whether the empty rows and columns were taken out of the file

    def add(self, line: int, column: int) -> None:
        self.lines.add(line)
        self.columns.add(column)

    def axes(self) -> tuple[Sequence[int], Sequence[int]]:
        """The sheet's row and column for each of those that calamine sees."""
        return (sorted(self.lines), sorted(self.columns)) if self.packed else (range(2**31), range(2**31))

    def size(self) -> int:
        if self.packed or not self.lines:
            return len(self.lines) * len(self.columns)
        return (max(self.lines) + 1) * (max(self.columns) + 1)

    def check_size(self, what: str, others: int = 0) -> None:
        if self.size() + others > MAX_CELLS:
            corner = cell_name(max(self.lines), max(self.columns))
            raise Refusal(
                f"{what} reaches as far as {corner}, past the limit of {MAX_CELLS:,} cells; "
                "delete any stray far cell, or save the data as CSV"
            )


def cell_name(line: int, column: int) -> str:
    letters, column = "", column + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{line + 1}"


def sums_up_above(formula: str, line: int, column: int) -> bool:
    if not _AGGREGATE.search(formula):
        return False
    letters, bare = cell_name(0, column)[:-1], re.sub(r"[$\[\].]", "", formula.upper())
    spans = re.findall(rf"(?<![A-Z!]){letters}(\d+):{letters}(\d+)", bare)
    table_total = re.match(r"SUBTOTAL\(\d+,\w*\[[^@#\[]", formula)
    return bool(table_total) or any(int(first) < int(last) <= line for first, last in spans)


def _within_limit(surveys: list[Survey]) -> list[Survey]:
    """Calamine loads every sheet of an xls or ods workbook at once."""
    if surveys:
        largest = max(surveys, key=Survey.size)
        largest.check_size("the workbook", sum(map(Survey.size, surveys)) - largest.size())
    return surveys


def survey_ods(xml: bytes) -> list[Survey]:
    surveys: list[Survey] = []
    line = height = column = 0
    hidden = False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal line, height, column, hidden
        if tag == "table:table":
            surveys.append(Survey())
            line = height = 0
        elif tag == "table:table-row":
            line, height, column = line + height, int(attributes.get("table:number-rows-repeated", 1)), 0
            hidden = attributes.get("table:visibility", "visible") != "visible"
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            survey, first, formula = surveys[-1], column, attributes.get("table:formula", "")
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") for name in attributes):
                survey.add(line + height - 1, column - 1)
                survey.hidden.update(range(line, line + min(height, 2**20)) if hidden else ())
            elif formula:
                survey.unsaved.append((line, first))
            if attributes.get("calcext:value-type") == "error":
                survey.errors[line, first] = "#N/A" if "NA()" in formula else "#ERROR!"
            if formula and sums_up_above(formula, line, first):
                survey.summaries.add((line, first))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.Parse(xml, True)
    return _within_limit(surveys)


def survey_xls(content: bytes) -> list[Survey]:
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    sheets: dict[int, Survey] = {}  # by the offset at which each starts
    survey, offset = Survey(), 0
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, offset)
        survey, body, offset = sheets.get(offset, survey), stream[offset + 4 : offset + 4 + length], offset + 4 + length
        if kind == 0x002F:  # FilePass
            raise Refusal("the workbook has a password; save it as CSV or xlsx without one")
        if kind == 0x0085:  # BoundSheet
            sheets[int.from_bytes(body[:4], "little")] = Survey()
        elif kind == 0x0208 and body[12] & 0x20:  # Row
            survey.hidden.add(int.from_bytes(body[:2], "little"))
        elif kind in _XLS_CELLS:
            _add_xls_cell(survey, kind, body)
    return _within_limit(list(sheets.values()))


def _add_xls_cell(survey: Survey, kind: int, body: bytes) -> None:
    line, column = struct.unpack_from("<HH", body)
    survey.add(line, int.from_bytes(body[-2:], "little") if kind == 0x00BD else column)  # MulRk ends with its last
    if kind == 0x0205 and body[7]:  # BoolErr
        survey.errors[line, column] = _XLS_ERRORS.get(body[6], "#ERROR!")
    elif kind == 0x0006 and body[6] == 2 and body[12:14] == b"\xff\xff":  # Formula
        survey.errors[line, column] = _XLS_ERRORS.get(body[8], "#ERROR!")
    elif kind == 0x0006 and len(body) > 30 and body[22] in (0x25, 0x45, 0x65):  # its first operand is a range
        top, bottom, left, right = struct.unpack_from("<4H", body, 23)
        if top < bottom < line and left & 0x3FFF == right & 0x3FFF == column:
            survey.summaries.add((line, column))
