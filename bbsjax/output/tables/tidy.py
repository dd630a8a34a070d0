"""Tidy columns: named arrays of one length, with a row for each figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Columns = dict[str, np.ndarray]
Row = dict[str, Any]


def stacked(parts: Sequence[Mapping[str, ArrayLike]]) -> Columns:
    """One part below another. A part's values broadcast against each other, and a column that it lacks is NaN."""
    names = dict.fromkeys(name for part in parts for name in part)
    shapes = [np.broadcast_shapes((1,), *map(np.shape, part.values())) for part in parts]
    columns = {}
    for name in names:
        pieces = [np.full(shape, part.get(name, np.nan)).ravel() for part, shape in zip(parts, shapes, strict=True)]
        columns[name] = np.concatenate(pieces)
    return columns


def rows_of(columns: Columns) -> list[Row]:
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]
