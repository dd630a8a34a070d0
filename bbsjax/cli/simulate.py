"""Run a Monte Carlo study over a grid, as a TOML file describes it."""

import argparse
import csv
import tomllib
from typing import IO, Any

from bbsjax.cli import common
from bbsjax.data.tables import decode
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.engine import run_cells
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.grid import Grid, Point, read_grid
from bbsjax.simulation.simulate import Gatherer

_MAX_BYTES = 10**6


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml", help="the laws, sample sizes and procedures")
    common.add_study_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    grid = _read(arguments.study)
    points = {point.cell: point for point in grid.points}
    folder = Folder(arguments.out, {"kind": "simulate", "cells": [cell.description for cell in points]})
    gatherers = {cell: Gatherer(cell, False, grid.levels, point.truth) for cell, point in points.items()}
    with common.resumable(folder, list(points)):
        run_cells(list(points), lambda cell, chunk: gatherers[cell].add(chunk), folder, arguments.scheduler)
    results = {cell: gatherer.result() for cell, gatherer in gatherers.items()}
    with folder.writing("summary.csv", text=True) as file:
        for cell, result in results.items():
            _write_rows(file, points[cell], result.summary)
    if grid.keep:  # read back from the folder, so that it is never all in memory
        with folder.writing("replications.csv", text=True) as file:
            run_cells(list(points), lambda cell, chunk: _write_rows(file, points[cell], chunk.columns), folder)
    folder.sweep()
    print(*results.values(), f"The summary is in {folder.path / 'summary.csv'}.", sep="\n\n")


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


def _write_rows(file: IO[str], point: Point, columns: Columns) -> None:
    """Each row starts with its cell. A missing value is an empty field."""
    dist, writer = point.cell.dist, csv.writer(file, lineterminator="\n")
    cell: dict[str, Any] = {"model": type(dist).__name__.lower(), **dist.params, "n": point.cell.n, "seed": point.seed}
    if not file.tell():
        writer.writerow([*cell, *columns])
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    writer.writerows([*cell.values(), *(value if value == value else "" for value in row)] for row in rows)
