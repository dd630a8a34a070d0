"""A table as a paper lays it out, in no markup yet. A plain string is text, whoever wrote it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Columns = dict[str, np.ndarray]


class Number(str):
    """Numbers as Python formats them, with an error in brackets."""


class Symbol(str):
    """A parameter's name, which LaTeX sets as a Greek letter if it spells one."""


class Panel(NamedTuple):
    headers: list[tuple[str, str]]  # for each column, its group's heading (or "") and its own
    rows: list[list[str]]
    stubs: int  # how many of the first columns label the rows


class Layout(NamedTuple):
    panels: list[Panel]
    notes: list[str]


def stacked(parts: Sequence[Mapping[str, Any]]) -> Columns:
    """One part below another. A scalar stands for each of its part's rows, and a missing column is NaN."""
    names = dict.fromkeys(name for part in parts for name in part)
    shapes = [np.broadcast_shapes((1,), *map(np.shape, part.values())) for part in parts]
    return {
        name: np.concatenate(
            [np.full(shape, part.get(name, np.nan)).ravel() for part, shape in zip(parts, shapes, strict=True)]
        )
        for name in names
    }


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


def plain(value: float, form: str = ".10g") -> Number:
    return Number("-" if math.isnan(value) else format(value, form))


def last_place(value: float, digits: int) -> int:
    """The decimal place of this many significant digits of a positive number."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def has_error(error: float) -> bool:
    return 0 < error < math.inf


def measured(value: float, error: float, place: int | None, digits: int, errors: bool) -> Number:
    """A value and its standard error, to a decimal place. With none, the value gets two more digits than errors do."""
    if place is None or not math.isfinite(value):
        return plain(value, f".{digits + 2}g")
    shown = [value, error] if errors and math.isfinite(error) else [value]
    size = max(abs(value), error if math.isfinite(error) else 0)
    if size and not 1e-5 <= size < 1e7:
        texts = [f"{one:.{min(max(place - last_place(abs(one), 1), 0), 15) if one else 0}e}" for one in shown]
    else:
        steady = (float(f"{one:.14g}") for one in shown)  # the last bits of a sum must not settle a tie
        texts = [f"{round(one, place) + 0.0:.{min(max(place, 0), 20)}f}" for one in steady]
    return Number(texts[0] + "".join(f" ({text})" for text in texts[1:]))
