"""Run a Monte Carlo study over a grid, as a TOML file describes it."""

import argparse
import csv
import tomllib
from typing import IO

from bbsjax.cli import common
from bbsjax.cli.outputs import resumable
from bbsjax.output.text.studies import describe_stopping
from bbsjax.readers.text_files import decode
from bbsjax.runtime.files import is_writable
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.dispatch import run_cells
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.grid import GridPoint, StudyGrid, read_grid
from bbsjax.simulation.simulate import Gatherer, SimulationResult

_MAX_BYTES = 10**6
_SUMMARY = "summary.csv"
_REPLICATIONS = "replications.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the laws, sample sizes and procedures")
    common.add_study_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    grid = _read(arguments.study)
    points = {point.cell: point for point in grid.points}
    cells = list(points)
    folder = Folder(arguments.out, {"kind": "simulate", "cells": [cell.description for cell in cells]})
    gatherers = {cell: Gatherer(cell, keep=False, levels=grid.levels, truth=points[cell].truth) for cell in cells}
    finished = not any(folder.missing(cell) for cell in cells)
    read_only = finished and not is_writable(folder.path)
    if not read_only:
        folder.check_outputs([_SUMMARY, _REPLICATIONS] if grid.keep else [_SUMMARY])
    with resumable(folder, cells):
        run_cells(cells, lambda cell, chunk: gatherers[cell].add(chunk), folder, arguments.scheduler)
        results = {cell: gatherer.result() for cell, gatherer in gatherers.items()}
        if read_only:
            closing = "The folder is read-only, so no file was written."
        else:
            closing = f"The summary is in {folder.path / _SUMMARY}."
            _write_summary(folder, points, results)
            if grid.keep:
                _write_replications(folder, points)
    print(*results.values(), closing, sep="\n\n")


def _write_summary(folder: Folder, points: dict[Cell, GridPoint], results: dict[Cell, SimulationResult]) -> None:
    with folder.writing(_SUMMARY, text=True) as file:
        table = _GridCsv(file)
        for cell, result in results.items():
            table.add(points[cell], result.summary)


def _write_replications(folder: Folder, points: dict[Cell, GridPoint]) -> None:
    """Copy the saved chunks into one file, a chunk at a time, so that they are never all in memory."""
    with folder.writing(_REPLICATIONS, text=True) as file:
        table = _GridCsv(file)
        run_cells(list(points), lambda cell, chunk: table.add(points[cell], chunk.columns), folder)


def _read(path: str) -> StudyGrid:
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


class _GridCsv:
    """A CSV file in which each row starts with its place in the grid. A missing value is an empty field."""

    def __init__(self, file: IO[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._has_header = False

    def add(self, point: GridPoint, columns: Columns) -> None:
        coefficients = point.cell.effects.coefficients if point.cell.effects else {}
        place: dict[str, object] = {
            "model": type(point.law).__name__.lower(),
            **point.law.params,
            **{f"coefficient.{name}": value for name, value in coefficients.items()},
            **({"censored": describe_stopping(point.cell.stopping)} if point.cell.stopping else {}),
            "n": point.cell.n,
            "seed": point.seed,
        }
        if not self._has_header:
            self._writer.writerow([*place, *columns])
            self._has_header = True
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            self._writer.writerow([*place.values(), *map(_blank_if_nan, row)])


def _blank_if_nan(value: object) -> object:
    return value if value == value else ""
