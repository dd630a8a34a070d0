"""Surveys an xlsx workbook's sheets, and closes up those whose far cells would make them too large to load."""

import io
import re
from bisect import bisect_left
from functools import cache
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from bbsjax.readers.workbooks.number_formats import has_mark, has_words
from bbsjax.readers.workbooks.survey import Cell, Survey, cell_name, sums_up_above

if TYPE_CHECKING:
    from zipfile import ZipFile

_TRUE = ("1", "true")
_SPARSE = 1_000_000  # cells in a grid that is worth closing up
_REFERENCE = re.compile(rb"""(<(?:\w+:)?(?:c|row)\s(?:[^>]*?\s)?r=["'])([A-Z]*)(\d+)""")


def survey_xlsx(content: bytes, archive: "ZipFile") -> tuple[bytes, list[Survey]]:
    """The workbook to load, and a survey of each sheet in order."""
    import zipfile

    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): "xl/" + link.attrib["Target"].lower().lstrip("/").removeprefix("xl/") for link in links}
    workbook = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
    styles = _styles(archive.read(parts["xl/styles.xml"]) if "xl/styles.xml" in parts else b"<styleSheet/>")
    surveys, packed = [], {}
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        part = parts.get(targets.get(next((v for k, v in sheet.items() if k.endswith("}id")), None), ""))
        xml = archive.read(part) if part else b"<worksheet/>"
        surveyor = _Surveyor(styles)
        surveyor.follow(xml)
        survey = surveyor.survey
        if _awaits_calculation(workbook):
            survey.unsaved += surveyor.placeholders()
        if surveyor.addressed and survey.size() > max(_SPARSE, 2 * len(survey.lines) * len(survey.columns)):
            packed[part], survey.packed = _packed(xml, survey), True
        surveys.append(survey)
    if not packed:
        return content, surveys
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, packed.get(name) or archive.read(name))
    return file.getvalue(), surveys


@cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()))) - 1


class _Styles(NamedTuple):
    """A workbook's number formats, by the numbers with which its sheets refer to them."""

    codes: dict[str, str]  # of the cell styles whose formats have words
    marking_rules: set[str]  # the styles of conditional formatting that show a censoring mark


def _styles(xml: bytes) -> _Styles:
    root = ElementTree.fromstring(xml)
    by_id = {one.get("numFmtId"): one.get("formatCode", "") for one in root.iterfind("{*}numFmts/{*}numFmt")}
    of_cells = [by_id.get(style.get("numFmtId"), "") for style in root.iterfind("{*}cellXfs/{*}xf")]
    marking_rules = set()
    for place, style in enumerate(root.iterfind("{*}dxfs/{*}dxf")):
        if any(has_mark(one.get("formatCode", "")) for one in style.iterfind("{*}numFmt")):
            marking_rules.add(str(place))
    return _Styles({str(place): code for place, code in enumerate(of_cells) if has_words(code)}, marking_rules)


def _awaits_calculation(workbook: ElementTree.Element) -> bool:
    """A library that writes formulas cannot work them out, and says so to the spreadsheet that will open the file."""
    return any(
        settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcOnSave", "1") not in _TRUE
        for settings in workbook.iterfind("{*}calcPr")
    )


class _Surveyor:
    """Follows one sheet's XML."""

    def __init__(self, styles: _Styles) -> None:
        self.survey = Survey()
        self.addressed = True  # whether every cell states its address
        self._styles = styles
        self._line = -1
        self._column = -1
        self._cell: dict[str, str] = {}  # its attributes
        self._formula: dict[str, str] | None = None  # and its formula's
        self._value: str | None = None
        self._text = ""
        self._ruled = ""  # the cells of the conditional format in hand
        self._shared: set[str] = set()  # the summaries that were filled across several columns
        self._first_formulas: dict[int, Cell] = {}  # by column
        self._calculated: set[int] = set()  # the columns in which some formula has a value that is not 0 or empty

    def follow(self, xml: bytes) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.Parse(xml, True)

    def placeholders(self) -> list[Cell]:
        """The first formula of each column whose formulas all hold 0, as XlsxWriter leaves them."""
        return [cell for column, cell in self._first_formulas.items() if column not in self._calculated]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._text = ""
        if tag == "c":
            self._start_cell(attributes)
        elif tag == "f":
            self._formula = attributes
        elif tag == "row":
            self._line = int(attributes.get("r", self._line + 2)) - 1
            self._column = -1
            if attributes.get("hidden") in _TRUE:
                self.survey.hidden.add(self._line)
        elif tag == "conditionalFormatting":
            self._ruled = attributes.get("sqref", "")
        elif tag == "cfRule" and attributes.get("dxfId") in self._styles.marking_rules:
            self.survey.conditional_marks.append(self._ruled)

    def _start_cell(self, attributes: dict[str, str]) -> None:
        self._cell = attributes
        self._formula = None
        self._value = None
        if address := attributes.get("r"):
            letters = address.rstrip("0123456789")
            self._line = int(address[len(letters) :]) - 1
            self._column = _column(letters)
        else:
            self.addressed = False
            self._column += 1

    def _characters(self, more: str) -> None:
        self._text += more

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        cell = self._line, self._column
        if tag in ("v", "is"):
            self._add_value(cell)
        elif tag == "f" and self._formula is not None:
            if sums_up_above(self._text, *cell) or self._formula.get("si") in self._shared:
                self.survey.summaries.add(cell)
                self._shared.update([self._formula["si"]] if "si" in self._formula else [])
        elif tag == "c" and self._formula is not None:
            self._add_formula(cell)

    def _add_value(self, cell: Cell) -> None:
        self._value = self._text
        self.survey.add(*cell)
        kind = self._cell.get("t", "n")
        code = self._styles.codes.get(self._cell.get("s", "0"))
        if kind == "e":
            self.survey.errors[cell] = self._text
        elif kind == "n" and code:
            self.survey.formats[cell] = code

    def _add_formula(self, cell: Cell) -> None:
        gives_text = self._cell.get("t", "n") != "n"  # which may be empty
        if self._value is None or not (self._value or gives_text):
            self.survey.unsaved.append(cell)
        elif cell not in self.survey.summaries:
            self._first_formulas.setdefault(self._column, cell)
            if self._value not in ("", "0", "0.0"):
                self._calculated.add(self._column)


def _packed(xml: bytes, survey: Survey) -> bytes:
    """The sheet without its empty rows and columns."""
    lines, columns = sorted(survey.lines), sorted(survey.columns)

    def moved(found: re.Match[bytes]) -> bytes:
        line = bisect_left(lines, int(found[3]) - 1)
        name = cell_name(line, bisect_left(columns, _column(found[2].decode()))) if found[2] else str(line + 1)
        return found[1] + name.encode()

    return _REFERENCE.sub(moved, xml)
