"""Run a Monte Carlo study over a grid, as a TOML file describes it."""

import argparse
import csv
import tomllib
from typing import IO, Any

from bbsjax.cli import common
from bbsjax.cli.outputs import resumable
from bbsjax.readers.text_files import decode
from bbsjax.runtime.files import is_writable
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.engine import run_cells
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.grid import Grid, Point, read_grid
from bbsjax.simulation.simulate import Gatherer

_MAX_BYTES = 10**6
_SUMMARY, _REPLICATIONS = "summary.csv", "replications.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the laws, sample sizes and procedures")
    common.add_study_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    grid = _read(arguments.study)
    points = {point.cell: point for point in grid.points}
    folder = Folder(arguments.out, {"kind": "simulate", "cells": [cell.description for cell in points]})
    gatherers = {cell: Gatherer(cell, False, grid.levels, point.truth) for cell, point in points.items()}
    read_only = not any(map(folder.missing, points)) and not is_writable(folder.path)
    folder.check_outputs([] if read_only else [_SUMMARY, _REPLICATIONS][: 1 + grid.keep])
    with resumable(folder, list(points)):
        run_cells(list(points), lambda cell, chunk: gatherers[cell].add(chunk), folder, arguments.scheduler)
        results = {cell: gatherer.result() for cell, gatherer in gatherers.items()}
        if not read_only:
            with folder.writing(_SUMMARY, text=True) as file:
                table = _Table(file)
                for cell, result in results.items():
                    table.add(points[cell], result.summary)
        if grid.keep and not read_only:  # read back from the folder, so that it is never all in memory
            with folder.writing(_REPLICATIONS, text=True) as file:
                table = _Table(file)
                run_cells(list(points), lambda cell, chunk: table.add(points[cell], chunk.columns), folder)
    where = (
        "The folder is read-only, so no file was written"
        if read_only
        else f"The summary is in {folder.path / _SUMMARY}"
    )
    print(*results.values(), f"{where}.", sep="\n\n")


def _read(path: str) -> Grid:
    try:
        with open(path, "rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path!r}: {error.strerror}") from None
    try:
        if len(content) > _MAX_BYTES:
            raise ValueError(f"a study file may have at most {_MAX_BYTES:,} bytes")
        return read_grid(tomllib.loads("\n".join(decode(content).splitlines())))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Table:
    """A CSV file in which each row starts with its cell. A missing value is an empty field."""

    def __init__(self, file: IO[str]) -> None:
        self._writer, self._begun = csv.writer(file, lineterminator="\n"), False

    def add(self, point: Point, columns: Columns) -> None:
        dist, effects = point.cell.dist, point.cell.effects
        cell: dict[str, Any] = {
            "model": type(dist).__name__.lower(),
            **dist.params,
            **{f"coefficient.{name}": value for name, value in (effects.coefficients if effects else {}).items()},
            "n": point.cell.n,
            "seed": point.seed,
        }
        if not self._begun:
            self._writer.writerow([*cell, *columns])
            self._begun = True
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        self._writer.writerows([*cell.values(), *(value if value == value else "" for value in row)] for row in rows)
