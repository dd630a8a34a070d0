"""The commands' data: their options, their reading, and the account of it that heads every output."""

import argparse
import json
import re
import sys
from pathlib import Path

from bbsjax import datasets
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS
from bbsjax.output.text.formatting import printable
from bbsjax.readers.columns import Column
from bbsjax.readers.reader import read_column
from bbsjax.readers.text_files import read_bytes
from bbsjax.runtime.notes import Code
from bbsjax.runtime.session import Note

_READER_OPTIONS = [
    "upper",
    "entry",
    "resolution",
    "left_censored",
    "nondetect",
    "event",
    "censored",
    "failure",
    "count",
    "by",
    "sheet",
    "encoding",
]


def add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    bundled = ", ".join(datasets.NAMES)
    add("data", metavar="DATA", help=f"a text, xlsx, xls or ods file, - for standard input, or one of: {bundled}")
    add("--column", metavar="NAME", help="the values' column, by name or number; all: every cell is a value")
    add(
        "--event",
        metavar="NAME",
        help="a column of status words, or whose 1, true or yes is a failure; none: no such column",
    )
    add("--censored", metavar="NAME", help="a column whose 1, true or yes means censored")
    add("--failure", metavar="VALUE[,VALUE]", help="the statuses that are failures; the rest are censored")
    add("--left-censored", metavar="NAME", help="a column whose 1, true or yes means below the value; or none")
    add("--nondetect", metavar="VALUE[,VALUE]", help="the entries in that column that mean below the value, such as 0")
    add("--upper", metavar="NAME", help="a column of upper bounds, for lower ones in --column; or none")
    add("--entry", metavar="NAME", help="a column of the ages at which the units came under observation; or none")
    add("--resolution", metavar="STEP", help="the step to which the values are rounded; none: they are exact")
    add("--count", metavar="NAME", help="a column that gives how many times each value occurs; none: no column does")
    about = 'a regression on other columns, such as "log(stress) + lot"; repeat it for others, as in "shape ~ lot"'
    add("--formula", action="append", metavar="[NAME ~] TERMS", help=about)
    add("--sheet", metavar="NAME", help="the sheet's name, or its number among the visible ones")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if the file leaves it open")
    add("--encoding", metavar="NAME", help="a text file's code page, such as cp1251")
    parser.set_defaults(by=None)


def load(arguments: argparse.Namespace) -> Column:
    """The data that the arguments name, read with their options."""
    options = {name: getattr(arguments, name) for name in _READER_OPTIONS}
    model = getattr(arguments, "model", None)
    options["formula"] = _formula(arguments.formula or [], model)
    if model:
        options["support"] = spec(MODELS[model].model).support
    return read_column(_content(arguments.data), arguments.column, arguments.decimal, **options)


def _formula(texts: list[str], model: str | None) -> FormulaText:
    """``fit``'s formula, from each --formula. The last that names no parameter is for the scale."""
    of_scale = None
    named: dict[str, str] = {}
    for text in texts:
        match = re.fullmatch(r"\s*(\w+)\s*~(.*)", text, re.DOTALL)
        if not match:
            of_scale = text
        elif match[1] in named:
            raise ValueError(f"--formula is given twice for {match[1]}")
        else:
            named[match[1]] = match[2].strip()
    if not named or of_scale is None:
        return named or of_scale
    scale = spec(MODELS[model].model).leading if model else "scale"
    if scale is None or scale in named:
        raise ValueError(f'--formula {of_scale!r} must name its parameter, as in "NAME ~ {of_scale}"')
    return {scale: of_scale} | named


def _content(name: str) -> bytes:
    """The bytes of a bundled data set, of standard input or of a file."""
    if name in datasets.NAMES:
        if Path(name).is_file():
            raise ValueError(f"{name} is both a bundled data set and a file here; write ./{name} for the file")
        return datasets.resource(name).read_bytes()
    if name == "-":
        return read_bytes(sys.stdin.buffer)
    try:
        with open(name, "rb") as file:
            return read_bytes(file)
    except FileNotFoundError:
        raise ValueError(f"there is no file {name!r}; the bundled sets are {', '.join(datasets.NAMES)}") from None
    except OSError as error:
        raise ValueError(f"cannot read {name!r}: {error.strerror}") from None


def source_name(arguments: argparse.Namespace) -> str:
    return "standard input" if arguments.data == "-" else printable(arguments.data)


def write(arguments: argparse.Namespace, column: Column, output: object, notes: list[Note]) -> None:
    """Print an account of the data and then the text, or else JSON alone with that account on standard error.

    Text holds its own notes on the results, so its account has only the one on rounding.
    """
    shown = [note.words for note in notes if arguments.json or note.code is Code.ROUNDING]
    account = "\n".join([f"{source_name(arguments)}: {column.describe()}", *column.notes, *dict.fromkeys(shown)])
    if arguments.json:
        print(account, file=sys.stderr)
        print(json.dumps(output, allow_nan=False))
    else:
        print(f"{account}\n\n{output}")
