"""What the commands share: their data options, and how they print."""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import bbsjax
from bbsjax.cli.cache import ProgramCache
from bbsjax.data import datasets
from bbsjax.data.columns import Column, read_column
from bbsjax.data.tables import read_bytes
from bbsjax.distributions.models import MODELS
from bbsjax.numerics.programs import running_with
from bbsjax.presentation.text import printable

_CENSORED_SLOWNESS = 10


def add_data_options(parser: argparse.ArgumentParser) -> None:
    bundled = ", ".join(datasets.NAMES)
    parser.add_argument("data", metavar="DATA", help=f"a text or xlsx file, - for standard input, or one of: {bundled}")
    add = parser.add_argument
    add("--column", metavar="NAME", help="the column's name or number, if several are numeric")
    add("--event", metavar="NAME", help="a column that is 1, true or yes for a failure, and 0, false or no if censored")
    add("--count", metavar="NAME", help="a column that gives how many times each value occurs")
    add("--sheet", metavar="NAME", help="the sheet's name or number, if a workbook has several")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves it open")
    parser.set_defaults(by=None)


def add_result_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", default="bbs", type=str.lower, choices=MODELS, help="the model (default: bbs)")
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")


def add_resampling_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--resamples", type=int, default=999, metavar="B", help="bootstrap resamples (default: 999)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the resamples (default: 0)")


def add_study_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the output folder; the same command resumes it")
    about = "threads (the default), devices (all of JAX's local ones), or a Dask scheduler's address"
    parser.add_argument("--scheduler", default="threads", metavar="ADDRESS", help=about)


def cached_programs(column: Column, effort: int = 1) -> AbstractContextManager[None]:
    """For a job that takes about as long as this many sure searches of the column."""
    slowness = 1 if column.censored is None else _CENSORED_SLOWNESS
    return running_with(ProgramCache(column.values.size * max(1, effort) * slowness))


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bbsjax.FitWarning)
        yield notes
    notes += [str(warning.message) for warning in caught if warning.category is bbsjax.FitWarning]


def write(arguments: argparse.Namespace, column: Column, output: Any, notes: list[str]) -> None:
    """Print text, which holds its own notes, or else JSON alone with the notes on standard error."""
    source = "\n".join([f"{source_name(arguments)}: {column.describe()}", *column.notes])
    if arguments.json:
        print(source, *notes, sep="\n", file=sys.stderr)
    print(json.dumps(output, allow_nan=False) if arguments.json else f"{source}\n\n{output}")


def source_name(arguments: argparse.Namespace) -> str:
    return "standard input" if arguments.data == "-" else printable(arguments.data)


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
    roles = {name: getattr(arguments, name) for name in ("event", "count", "by", "sheet")}
    return read_column(content, arguments.column, arguments.decimal, **roles)
