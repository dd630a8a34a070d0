"""What the commands share: their data options, and how they print."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bbsjax
from bbsjax.data import datasets
from bbsjax.data.columns import Column, read_column
from bbsjax.data.tables import read_bytes
from bbsjax.distributions.models import MODELS
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.folder import Folder


def add_options(parser: argparse.ArgumentParser) -> None:
    bundled = ", ".join(datasets.NAMES)
    parser.add_argument("data", metavar="DATA", help=f"a CSV file, - for standard input, or one of: {bundled}")
    parser.add_argument("--model", default="bbs", type=str.lower, choices=MODELS, help="the model (default: bbs)")
    parser.add_argument("--column", metavar="NAME", help="the column's name or number, if several are numeric")
    parser.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves it open")
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")


def add_study_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the output folder; the same command resumes it")
    about = "threads (the default), devices (all of JAX's local ones), or a Dask scheduler's address"
    parser.add_argument("--scheduler", default="threads", metavar="ADDRESS", help=about)


@contextmanager
def resumable(folder: Folder, cells: Sequence[Cell]) -> Iterator[None]:
    """Says when a study resumes, and when it can be."""
    if saved := sum(stop - start for cell in cells for start, stop in folder.saved(cell)):
        total = sum(cell.replications for cell in cells)
        print(f"Resuming: {saved:,} of {total:,} replications are in {folder.path}.", file=sys.stderr)
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted. The finished chunks are saved, and the same command resumes.", file=sys.stderr)
        raise


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bbsjax.FitWarning)
        yield notes
    notes += [str(warning.message) for warning in caught if warning.category is bbsjax.FitWarning]


def write(arguments: argparse.Namespace, column: Column, output: Any, notes: list[str]) -> None:
    """Print text, which holds its own notes, or else JSON alone with the notes on standard error."""
    source = f"{'standard input' if arguments.data == '-' else arguments.data}: {column.describe()}"
    if arguments.json:
        print(source, *notes, sep="\n", file=sys.stderr)
    print(json.dumps(output, allow_nan=False) if arguments.json else f"{source}\n\n{output}")


def load(arguments: argparse.Namespace) -> Column:
    name = arguments.data
    if name in datasets.NAMES:
        if Path(name).is_file():
            raise ValueError(f"{name} is both a bundled data set and a file here; write ./{name} for the file")
        content = datasets.resource(name).read_bytes()
    elif name == "-":
        content = read_bytes(sys.stdin.buffer)
    else:
        try:
            with open(name, "rb") as file:
                content = read_bytes(file)
        except FileNotFoundError:
            raise ValueError(f"there is no file {name!r}; the bundled sets are {', '.join(datasets.NAMES)}") from None
        except OSError as error:
            raise ValueError(f"cannot read {name!r}: {error.strerror}") from None
    return read_column(content, arguments.column, arguments.decimal)
