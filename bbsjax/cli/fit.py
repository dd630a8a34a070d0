"""Fit a model to one column of positive values."""

import argparse
import json
import sys
import warnings
from pathlib import Path

import bbsjax
from bbsjax.cli.cache import ProgramCache
from bbsjax.data import datasets
from bbsjax.data.columns import Column, read_column
from bbsjax.data.tables import read_bytes
from bbsjax.distributions.models import MODELS
from bbsjax.numerics.programs import running_with


def configure(parser: argparse.ArgumentParser) -> None:
    bundled = ", ".join(datasets.NAMES)
    parser.add_argument("data", metavar="DATA", help=f"a CSV file, - for standard input, or one of: {bundled}")
    parser.add_argument("--model", default="bbs", type=str.lower, choices=MODELS, help="the model (default: bbs)")
    parser.add_argument("--column", metavar="NAME", help="the column's name or number, if several are numeric")
    parser.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves it open")
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    column = _load(arguments)
    with running_with(ProgramCache(column.values.size)), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bbsjax.FitWarning)
        result = bbsjax.fit(column.values, arguments.model)
        output = json.dumps(result.to_dict(), allow_nan=False) if arguments.json else str(result)
    source = f"{'standard input' if arguments.data == '-' else arguments.data}: {column.describe()}"
    if arguments.json:  # the table states all this itself
        notes = [str(warning.message) for warning in caught if warning.category is bbsjax.FitWarning]
        print(source, *notes, sep="\n", file=sys.stderr)
    print(output if arguments.json else f"{source}\n\n{output}")


def _load(arguments: argparse.Namespace) -> Column:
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
