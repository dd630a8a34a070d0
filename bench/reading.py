"""The time and memory that awkward files take to be read or refused: python -m bench.reading"""

import io
import re
import time
import zipfile
from pathlib import Path

import openpyxl

from bbsjax.readers.reader import read_column
from bench.measure import in_new_process, machine, peak_megabytes, show

FILES = Path(__file__).parents[1] / "tests" / "readers" / "files"
LIVES = [100 + index * 7919 % 1000 / 8 for index in range(20_000)]


def _xlsx(stray: str | None) -> bytes:
    book, file = openpyxl.Workbook(), io.BytesIO()
    for value in ["life", *LIVES]:
        book.active.append([value])
    if stray:
        book.active[stray] = 1
    book.save(file)
    return file.getvalue()


def _ods(gap: int) -> bytes:
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    stray = f'<table:table-cell table:number-columns-repeated="{gap}"/>' + cell.format(1)
    rows = (cell.format(value) + stray * (index == 0) for index, value in enumerate(LIVES))
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows).encode()
    with zipfile.ZipFile(FILES / "old.ods") as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"(?s)<table:table-row.*</table:table-row>", table, old.read(name)))
    return file.getvalue()


def _measure(content: bytes) -> list[str]:
    start = time.process_time()
    try:
        outcome = f"{read_column(content).values.size:,} values"
    except ValueError:
        outcome = "refused"
    return [outcome, f"{time.process_time() - start:.2f}", f"{peak_megabytes():.0f}"]


def main() -> None:
    files = {
        "xlsx, 20,000 values": _xlsx(None),
        "and a cell at XFD2": _xlsx("XFD2"),
        "and a cell at XFD1048576": _xlsx("XFD1048576"),
        "ods, 20,000 values and a cell in column XFD": _ods(16_382),
        "ods, 20,000 values in a grid just within the limit": _ods(497),
        "xls, a cell at IV65536": (FILES / "far_cell.xls").read_bytes(),
        "CSV, one row of 12 million values": b"12,7," * 6_000_000,
        "CSV, one row at the limit": ",".join(map(str, LIVES * 50)).encode(),
        "CSV, a column of a million values": "\n".join(map(str, LIVES * 50)).encode(),
    }
    rows = [[name, *in_new_process(_measure, content)] for name, content in files.items()]
    show(f"Reading ({machine()})", ["File", "Outcome", "CPU seconds", "Peak MB, with JAX loaded"], rows)


if __name__ == "__main__":
    main()
