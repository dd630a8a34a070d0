"""The data frames and columns of pandas, polars, pyarrow and their like, read through narwhals."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

_PLAIN = (np.ndarray, np.generic, list, tuple, Mapping, str, int, float)  # these spare the import of narwhals


def frame_columns(table: object, what: str) -> dict[Any, Any] | None:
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


def categories_of(column: object) -> list[Any] | None:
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


def decoded(column: Any) -> Any:
    """Ready for NumPy, which would read a null in pyarrow's dictionary encoding as one of the levels."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(column, pyarrow.ChunkedArray) and pyarrow.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    return column


def _chunked(values: Any) -> Any:
    """Of pyarrow's containers, narwhals reads only the chunked ones."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(values, pyarrow.Array):
        return pyarrow.chunked_array([values])
    if pyarrow and isinstance(values, pyarrow.RecordBatch):
        return pyarrow.Table.from_batches([values])
    return values
