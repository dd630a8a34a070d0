"""Surveys an xlsx workbook's sheets, and closes up those whose far cells would make them too large to load."""

import io
import re
from bisect import bisect_left
from functools import cache
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.parsers import expat

from bbsjax.data.survey import Survey, cell_name, sums_up_above

if TYPE_CHECKING:
    from zipfile import ZipFile

_SPARSE = 1_000_000  # cells in a grid that is worth closing up
_REFERENCE = re.compile(rb"""(<(?:\w+:)?(?:c|row)\s(?:[^>]*?\s)?r=["'])([A-Z]*)(\d+)""")


def survey_xlsx(content: bytes, archive: "ZipFile") -> tuple[bytes, list[Survey]]:
    """The workbook to load, and a survey of each sheet in order."""
    import zipfile

    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): "xl/" + link.attrib["Target"].lower().lstrip("/").removeprefix("xl/") for link in links}
    surveys, packed = [], {}
    for sheet in ElementTree.fromstring(archive.read(parts["xl/workbook.xml"])).iterfind("{*}sheets/{*}sheet"):
        part = parts.get(targets.get(next((v for k, v in sheet.items() if k.endswith("}id")), None), ""))
        xml = archive.read(part) if part else b"<worksheet/>"
        survey, addressed = _survey(xml)
        if addressed and survey.size() > max(_SPARSE, 2 * len(survey.lines) * len(survey.columns)):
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


def _survey(xml: bytes) -> tuple[Survey, bool]:
    """And whether every cell states its address."""
    survey, addressed, line, column = Survey(), True, -1, -1
    kind, text, saved = "", "", False
    formula: dict[str, str] | None = None
    shared: set[str] = set()  # the summaries that were filled across several columns

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal addressed, line, column, kind, text, saved, formula
        tag, text = tag.rpartition(":")[2], ""
        if tag == "c":
            kind, saved, formula = attributes.get("t", "n"), False, None
            if address := attributes.get("r"):
                letters = address.rstrip("0123456789")
                line, column = int(address[len(letters) :]) - 1, _column(letters)
            else:
                addressed, column = False, column + 1
        elif tag == "f":
            formula = attributes
        elif tag == "row":
            line, column = int(attributes.get("r", line + 2)) - 1, -1
            if attributes.get("hidden") in ("1", "true"):
                survey.hidden.add(line)

    def characters(more: str) -> None:
        nonlocal text
        text += more

    def end(tag: str) -> None:
        nonlocal saved
        tag = tag.rpartition(":")[2]
        if tag in ("v", "is"):
            saved = bool(text)
            survey.add(line, column)
            if kind == "e":
                survey.errors[line, column] = text
        elif tag == "f" and formula is not None:
            if sums_up_above(text, line, column) or formula.get("si") in shared:
                survey.summaries.add((line, column))
                shared.update([formula["si"]] if "si" in formula else [])
        elif tag == "c" and formula is not None and kind == "n" and not saved:
            survey.unsaved.append((line, column))

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
    parser.Parse(xml, True)
    return survey, addressed


def _packed(xml: bytes, survey: Survey) -> bytes:
    """The sheet without its empty rows and columns."""
    lines, columns = sorted(survey.lines), sorted(survey.columns)

    def moved(found: re.Match[bytes]) -> bytes:
        line = bisect_left(lines, int(found[3]) - 1)
        name = cell_name(line, bisect_left(columns, _column(found[2].decode()))) if found[2] else str(line + 1)
        return found[1] + name.encode()

    return _REFERENCE.sub(moved, xml)
