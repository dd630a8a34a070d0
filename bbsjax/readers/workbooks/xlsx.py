"""Surveys an xlsx workbook's sheets, and closes up those whose far cells would make them too large to load."""

import io
import re
from bisect import bisect_left
from functools import cache
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from bbsjax.readers.workbooks.number_formats import has_mark, has_words
from bbsjax.readers.workbooks.survey import Address, SheetSurvey, cell_name, sums_up_above

if TYPE_CHECKING:
    from zipfile import ZipFile

_TRUE = ("1", "true")
_SPARSE = 1_000_000  # cells in a grid that is worth closing up
_REFERENCE = re.compile(  # the address of a cell, or the number of a row
    rb"""(?P<opening><(?:\w+:)?(?:c|row)\s(?:[^>]*?\s)?r=["'])(?P<letters>[A-Z]*)(?P<number>\d+)"""
)


def survey_xlsx(content: bytes, archive: "ZipFile") -> tuple[bytes, list[SheetSurvey]]:
    """The workbook to load, and a survey of each sheet in order."""
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}  # the files, by a standard path
    paths = _linked_paths(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    workbook = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
    styles = _styles(archive.read(parts["xl/styles.xml"]) if "xl/styles.xml" in parts else b"<styleSheet/>")
    surveys = []
    packed = {}
    for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
        link = next((value for name, value in sheet.items() if name.endswith("}id")), None)
        part = parts.get(paths.get(link, ""))
        xml = archive.read(part) if part else b"<worksheet/>"
        surveyor = _XlsxSurveyor(styles)
        surveyor.follow(xml)
        survey = surveyor.survey
        if _awaits_calculation(workbook):
            survey.unsaved += surveyor.placeholders()
        packed_size = len(survey.lines) * len(survey.columns)
        if surveyor.addressed and survey.size() > max(_SPARSE, 2 * packed_size):
            packed[part] = _packed(xml, survey)
            survey.packed = True
        surveys.append(survey)
    if packed:
        content = _with_parts_replaced(archive, packed)
    return content, surveys


def _linked_paths(xml: bytes) -> dict[str | None, str]:
    """The standard path of each file that the workbook links to, by the link's identifier."""
    paths = {}
    for link in ElementTree.fromstring(xml):
        target = link.attrib["Target"].lower().lstrip("/")
        paths[link.get("Id")] = "xl/" + target.removeprefix("xl/")
    return paths


def _with_parts_replaced(archive: "ZipFile", replacements: dict[str | None, bytes]) -> bytes:
    import zipfile

    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, replacements.get(name) or archive.read(name))
    return file.getvalue()


@cache
def _column(letters: str) -> int:
    """The index of the column with these letters: 0 for A, and 26 for AA."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


class _XlsxStyles(NamedTuple):
    """A workbook's number formats, by the numbers with which its sheets refer to them."""

    codes: dict[str, str]  # of the cell styles whose formats have words
    marking_rules: set[str]  # the styles of conditional formatting that show a censoring mark


def _styles(xml: bytes) -> _XlsxStyles:
    root = ElementTree.fromstring(xml)
    by_id = {one.get("numFmtId"): one.get("formatCode", "") for one in root.iterfind("{*}numFmts/{*}numFmt")}
    of_cells = [by_id.get(style.get("numFmtId"), "") for style in root.iterfind("{*}cellXfs/{*}xf")]
    marking_rules = set()
    for place, style in enumerate(root.iterfind("{*}dxfs/{*}dxf")):
        if any(has_mark(one.get("formatCode", "")) for one in style.iterfind("{*}numFmt")):
            marking_rules.add(str(place))
    codes = {str(place): code for place, code in enumerate(of_cells) if has_words(code)}
    return _XlsxStyles(codes, marking_rules)


def _awaits_calculation(workbook: ElementTree.Element) -> bool:
    """Whether the file asks to be recalculated, as one does from a library that cannot work out its formulas."""
    return any(
        settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcOnSave", "1") not in _TRUE
        for settings in workbook.iterfind("{*}calcPr")
    )


class _XlsxSurveyor:
    """Follows one sheet's XML."""

    def __init__(self, styles: _XlsxStyles) -> None:
        self.survey = SheetSurvey()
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
        self._first_formulas: dict[int, Address] = {}  # by column
        self._calculated: set[int] = set()  # the columns in which some formula has a value that is not 0 or empty

    def follow(self, xml: bytes) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.Parse(xml, True)

    def placeholders(self) -> list[Address]:
        """The first formula of each column whose formulas all hold 0, as XlsxWriter leaves them."""
        return [cell for column, cell in self._first_formulas.items() if column not in self._calculated]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._text = ""
        if tag == "c":  # a cell
            self._start_cell(attributes)
        elif tag == "f":  # a formula
            self._formula = attributes
        elif tag == "row":
            self._line = int(attributes["r"]) - 1 if "r" in attributes else self._line + 1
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
        address = attributes.get("r")
        if address:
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
        if tag in ("v", "is"):  # a value, or a text that is stored in its cell
            self._add_value(cell)
        elif tag == "f" and self._formula is not None:
            if sums_up_above(self._text, *cell) or self._formula.get("si") in self._shared:
                self.survey.summaries.add(cell)
                if "si" in self._formula:  # the index by which other cells share the formula
                    self._shared.add(self._formula["si"])
        elif tag == "c" and self._formula is not None:
            self._add_formula(cell)

    def _add_value(self, cell: Address) -> None:
        self._value = self._text
        self.survey.add(*cell)
        kind = self._cell.get("t", "n")  # "n" for a number, and "e" for an error
        code = self._styles.codes.get(self._cell.get("s", "0"))
        if kind == "e":
            self.survey.errors[cell] = self._text
        elif kind == "n" and code:
            self.survey.formats[cell] = code

    def _add_formula(self, cell: Address) -> None:
        gives_text = self._cell.get("t", "n") != "n"  # which may be empty
        if self._value is None or not (self._value or gives_text):
            self.survey.unsaved.append(cell)
        elif cell not in self.survey.summaries:
            self._first_formulas.setdefault(self._column, cell)
            if self._value not in ("", "0", "0.0"):
                self._calculated.add(self._column)


def _packed(xml: bytes, survey: SheetSurvey) -> bytes:
    """The sheet without its empty rows and columns."""
    lines = sorted(survey.lines)
    columns = sorted(survey.columns)

    def moved(reference: re.Match[bytes]) -> bytes:
        line = bisect_left(lines, int(reference["number"]) - 1)
        if reference["letters"]:
            column = bisect_left(columns, _column(reference["letters"].decode()))
            name = cell_name(line, column)
        else:
            name = str(line + 1)
        return reference["opening"] + name.encode()

    return _REFERENCE.sub(moved, xml)
