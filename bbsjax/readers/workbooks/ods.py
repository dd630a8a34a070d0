"""Surveys an ods workbook's sheets."""

import re
from itertools import product
from xml.parsers import expat

from bbsjax.readers.workbooks.survey import CellRange, SheetSurvey, sums_up_above, within_limit

_CELL_TAGS = ("table:table-cell", "table:covered-table-cell")
_VALUES = {f"office:{kind}value" for kind in ("", "date-", "time-", "boolean-", "string-")}
_SHOWN = re.compile(r"(?P<before>\D*?)[.,]?\d(?:.*\d)?(?P<after>\D*)")
_MAX_LINES = 2**20  # in a spreadsheet, though a file may claim a longer run


def survey_ods(xml: bytes) -> list[SheetSurvey]:
    """A survey of each sheet in the workbook's content.xml, in order."""
    surveyor = _OdsSurveyor()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = surveyor.start
    parser.EndElementHandler = surveyor.end
    parser.CharacterDataHandler = surveyor.characters
    parser.Parse(xml, True)
    surveys = within_limit(surveyor.surveys)  # before any repeated cell is spelt out
    for survey, area, code in surveyor.formats:
        survey.formats |= dict.fromkeys(product(area.lines, area.columns), code)
    return surveys


class _OdsSurveyor:
    """Follows the XML. One element may stand for a run of like rows, or of like cells."""

    def __init__(self) -> None:
        self.surveys: list[SheetSurvey] = []
        self.formats: list[tuple[SheetSurvey, CellRange, str]] = []
        self._lines = range(0)
        self._columns = range(0)
        self._is_hidden = False
        self._cell: dict[str, str] = {}  # its attributes
        self._shown: str | None = None  # its text, if it has a paragraph
        self._depth = 0
        self._cell_depth = 0
        self._in_paragraph = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if tag == "table:table":
            self.surveys.append(SheetSurvey())
            self._lines = range(0)
        elif tag == "table:table-row":
            self._lines = _following(self._lines, attributes.get("table:number-rows-repeated", "1"))
            self._columns = range(0)
            self._is_hidden = attributes.get("table:visibility", "visible") != "visible"
        elif tag in _CELL_TAGS:
            self._columns = _following(self._columns, attributes.get("table:number-columns-repeated", "1"))
            self._cell = attributes
            self._cell_depth = self._depth
            self._shown = None
        elif tag == "text:p" and self._depth == self._cell_depth + 1:  # a comment's paragraphs lie deeper
            self._in_paragraph = True
            self._shown = self._shown or ""

    def characters(self, text: str) -> None:
        if self._in_paragraph:
            self._shown = f"{self._shown}{text}"

    def end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "text:p":
            self._in_paragraph = False
        elif tag in _CELL_TAGS:
            self._add_cell(self.surveys[-1])

    def _add_cell(self, survey: SheetSurvey) -> None:
        attributes = self._cell
        line = self._lines[0]
        column = self._columns[0]
        first = (line, column)
        formula = attributes.get("table:formula", "")
        if any(name.startswith("office:") for name in attributes):
            survey.add(self._lines[-1], self._columns[-1])
            if self._is_hidden:
                survey.hidden.update(self._lines[:_MAX_LINES])
        if formula and self._shown is None and not _VALUES & attributes.keys():
            survey.unsaved.append(first)
        if attributes.get("calcext:value-type") == "error":
            survey.errors[first] = "#N/A" if "NA()" in formula else "#ERROR!"
        if formula and sums_up_above(formula, line, column):
            survey.summaries.add(first)
        height = int(attributes.get("table:number-rows-spanned", 1))
        width = int(attributes.get("table:number-columns-spanned", 1))
        if height > 1 or width > 1:
            survey.merged.append(CellRange(range(line, line + height), range(column, column + width)))
        if attributes.get("office:value-type") in ("float", "time") and self._shown:
            code = _format_code(self._shown)
            if code:
                self.formats.append((survey, CellRange(self._lines, self._columns), code))


def _following(run: range, length: str) -> range:
    """The run of rows or columns, of this length, that comes after ``run``."""
    return range(run.stop, run.stop + int(length))


def _format_code(shown: str) -> str | None:
    """A number format that puts these words around a number of either sign. None if there are no words."""
    shown = shown.replace('"', "")
    parts = _SHOWN.fullmatch(shown)
    if parts and not parts["before"] and not parts["after"]:
        return None
    section = f'"{parts["before"]}"0"{parts["after"]}"' if parts else f'"{shown}"'
    return f"{section};{section}"
