"""What the commands share: their options and their warnings."""

import argparse
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from bbsjax.models.links import LINKS
from bbsjax.models.registry import MODELS
from bbsjax.numerics.inputs import check_count
from bbsjax.runtime.session import Note, current, within
from bbsjax.simulation.grid import MAX_SEED

MOST_RESAMPLES = 10**6

# The text up to the next comma that is not within square brackets, or within round ones that may hold another pair.
_ASSIGNMENT = re.compile(r"(?:\[.*?\]|\((?:\(.*?\)|[^(])*?\)|[^,])+")


def add_result_options(parser: argparse.ArgumentParser) -> None:
    plain = ", ".join(name for name in sorted(MODELS) if not name.endswith("-cure"))
    about = f"{plain}; add -cure for a share that never fails (default: bbs)"
    parser.add_argument("--model", default="bbs", type=str.lower, choices=sorted(MODELS), metavar="NAME", help=about)
    about = f"for a parameter with a formula: {', '.join(LINKS)}; may be repeated"
    parser.add_argument("--link", action="append", default=[], metavar="NAME=LINK", help=about)
    parser.add_argument("--json", action="store_true", help="print the whole result as JSON")


def add_resampling_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--resamples", type=int, default=999, metavar="B", help="bootstrap resamples (default: 999)")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the resamples (default: 0)")


def add_study_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the output folder; the same command resumes it")
    about = "threads (the default), devices (all of JAX's local ones), or a Dask scheduler's address"
    parser.add_argument("--scheduler", default="threads", metavar="ADDRESS", help=about)


def link_option(arguments: argparse.Namespace) -> dict[str, str] | None:
    """``fit``'s option for --link."""
    return assignments(arguments.link, "--link") if arguments.link else None


def checked_seed(arguments: argparse.Namespace) -> int:
    return check_count(arguments.seed, "--seed", 0, MAX_SEED)


def assignments(texts: list[str], option: str) -> dict[str, str]:
    """Values by name, from texts like NAME=VALUE[,NAME=VALUE]. A name may have commas and signs within brackets."""
    found: dict[str, str] = {}
    for part in _ASSIGNMENT.findall(",".join(texts)) or [""]:
        name, _, value = (piece.strip() for piece in part.rpartition("="))
        if not name or not value:
            raise ValueError(f"{option} takes NAME=VALUE with a decimal point, not {part!r}")
        if name in found:
            raise ValueError(f"{option} gives {name} twice")
        found[name] = value
    return found


def number_in(option: str, name: str, value: str) -> float:
    """The number that an option assigns to this name."""
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"{option} takes NAME=VALUE with a decimal point, not {f'{name}={value}'!r}") from None


@contextmanager
def collected_notes() -> Iterator[list[Note]]:
    """Takes the package's warnings, which a command prints in its own way. Those of libraries are not shown."""
    notes: list[Note] = []
    with warnings.catch_warnings(record=True), within(replace(current(), notes=notes)):
        yield notes
