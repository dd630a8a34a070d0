"""From an xlsx workbook to rows of text cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bbsjax.data.tables import Row, Table

MAX_UNPACKED, _MAX_CELLS = 200_000_000, 20_000_000


def read_workbook(content: bytes, sheet: str | None) -> Table:
    """The named sheet, or else the only visible one that holds a number."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > MAX_UNPACKED:
            raise _Refusal(f"the workbook unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB; save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), True, data_only=only) for only in (True, False)
            )
            name = _choose(values.worksheets, sheet)
            rows = _rows(values[name], formulas[name])
    except _Refusal:
        raise
    except Exception:  # a damaged archive can fail anywhere in the zip and XML readers
        raise ValueError("this is not an xlsx workbook, or it is damaged; save it as CSV or xlsx") from None
    if not rows:
        raise ValueError(f"there are no data: sheet {name!r} is empty")
    return Table(rows, "\t")


class _Refusal(ValueError):
    pass


def _choose(sheets: list[Any], wanted: str | None) -> str:
    names = [sheet.title for sheet in sheets]
    if wanted is None:
        used = [sheet.title for sheet in sheets if sheet.sheet_state == "visible" and _has_digits(sheet)]
        if len(used) > 1:
            raise _Refusal(f"several sheets hold numbers ({', '.join(map(repr, used))}); choose one with --sheet")
        return (used or names)[0]
    by_word = {str(place): name for place, name in enumerate(names, 1)} | {name.casefold(): name for name in names}
    if wanted.casefold() not in by_word:
        raise _Refusal(f"there is no sheet {wanted!r}; the sheets are {', '.join(map(repr, names))}")
    return by_word[wanted.casefold()]


def _has_digits(sheet: Any) -> bool:
    return any(re.fullmatch(r"[\d.,]+", _text(cell.value)) for row in _cells(sheet) for cell in row)


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state the size wrongly, and the rest would be lost
    count = 0
    for row in sheet.iter_rows():
        if (count := count + len(row) + 1) > _MAX_CELLS:
            raise _Refusal(f"sheet {sheet.title!r} spans more than the limit of {_MAX_CELLS:,} cells")
        yield row


def _rows(values: Any, formulas: Any) -> list[Row]:
    rows, blanks = [], set()
    for line, cells in enumerate(_cells(values), 1):
        blanks |= {
            cell.coordinate for cell in cells if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        }
        if any(texts := [_text(cell.value) for cell in cells]):
            rows.append(Row(line, texts))
    # A formula that no spreadsheet has worked out reads as empty, and would be skipped.
    for cell in (cell for cells in (_cells(formulas) if blanks else ()) for cell in cells):
        if cell.data_type == "f" and cell.coordinate in blanks:
            raise _Refusal(f"cell {cell.coordinate} is a formula with no saved value; open the workbook and save it")
    used = [index for row in rows for index, text in enumerate(row.cells) if text]
    first, last = min(used, default=0), max(used, default=0)
    return [Row(line, (cells + [""] * last)[first : last + 1]) for line, cells in rows]


def _text(value: Any) -> str:
    if isinstance(value, float):  # a fourth decimal, since 1.234 could pass for a thousand and more
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
