"""The data frames and columns of pandas, polars, pyarrow and their like, read through narwhals."""

import sys
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

_PLAIN = (np.ndarray, np.generic, list, tuple, Mapping, str, int, float)  # these spare the import of narwhals


class Labels(Protocol):
    """The labels of a column's rows: a pandas ``Index``."""

    @property
    def is_unique(self) -> bool: ...
    def equals(self, other: "Labels") -> bool: ...
    def get_indexer(self, target: "Labels") -> np.ndarray: ...


def index_of(column: object) -> Labels | None:
    """A column's row labels, if it has any, as pandas' Series do. A list's ``index`` is only a method."""
    index = getattr(column, "index", None)
    return index if hasattr(index, "equals") else None


def frame_columns(table: object, what: str) -> dict[str, object] | None:
    """A data frame's columns by name, each in its own library's type. None for anything else."""
    if isinstance(table, _PLAIN):
        return None
    import narwhals.stable.v2 as nw

    try:
        frame = nw.from_native(_chunked(table), pass_through=True)
    except nw.exceptions.DuplicateError:
        names = list(getattr(table, "column_names", getattr(table, "columns", ())))
        raise ValueError(f"{what} has two columns named {max(names, key=names.count)!r}") from None
    if isinstance(frame, nw.LazyFrame):
        raise ValueError(f"{what} is a lazy frame, which has no values yet; collect it first")
    if not isinstance(frame, nw.DataFrame):
        return None
    return {name: column.to_native() for name, column in zip(frame.columns, frame.iter_columns(), strict=True)}


def categories_of(column: object) -> list[object] | None:
    """A categorical column's levels, in its own order. None for any other column."""
    if isinstance(column, _PLAIN):
        return None
    import narwhals.stable.v2 as nw

    pandas = sys.modules.get("pandas")
    if pandas and isinstance(column, pandas.Categorical | pandas.CategoricalIndex):
        column = pandas.Series(column)
    series = nw.from_native(_chunked(column), series_only=True, pass_through=True)
    if not isinstance(series, nw.Series) or series.dtype not in (nw.Categorical, nw.Enum):
        return None
    if series.implementation.is_pandas_like():
        is_categorical = series.to_native().dtype == "category"  # and not text that pyarrow has packed
        return series.cat.get_categories().to_list() if is_categorical else None
    if isinstance(series.dtype, nw.Enum):
        return list(series.dtype.categories)
    if series.implementation.is_pyarrow() and series.to_native().type.ordered:
        return series.cat.get_categories().to_list()
    # Otherwise polars and pyarrow number the levels as they meet them, so that order means nothing.
    return sorted(set(series.drop_nulls().to_list()))


def decoded(column: object) -> object:
    """The column without pyarrow's dictionary encoding, in which NumPy would read a null as one of the levels."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(column, pyarrow.ChunkedArray) and pyarrow.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    return column


def _chunked(values: object) -> Any:
    """One of pyarrow's containers in its chunked form, which alone narwhals reads. Anything else stays as it is."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(values, pyarrow.Array):
        return pyarrow.chunked_array([values])
    if pyarrow and isinstance(values, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches([values])
    return values
