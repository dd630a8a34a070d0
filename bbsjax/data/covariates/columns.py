"""A caller's covariates, as columns of numbers or of categories."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.covariates.counts import total_for
from bbsjax.data.frames import Labels, categories_of, decoded, frame_columns, index_of
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.inputs import as_numbers, as_real
from bbsjax.runtime.precision import is_traced

Level = str | int | float

_NO_LEVEL = -1  # the code of a value that is none of a category's levels
_OBJECT_OR_TEXT = "OUT"  # NumPy's kinds of array that may hold words


class Covariate(NamedTuple):
    """One column: numbers, or a category with its levels."""

    values: np.ndarray  # of a category, each one's place among the levels
    levels: tuple[Level, ...] | None = None  # the first is the reference

    @classmethod
    def of(cls, name: str, given: object, counts: np.ndarray | None = None) -> "Covariate":
        """Read a caller's column. Text and categorical columns are categories, and numbers and booleans are not.

        A row of count 0 adds no level, and may hold anything.
        """
        if is_traced(given):
            return cls(as_real(given, name).astype(float))
        order = categories_of(given)
        values = _as_cells(decoded(given))
        counted = np.full(values.shape, True) if counts is None else total_for(counts, values.shape) > 0
        if values.dtype.kind in _OBJECT_OR_TEXT:
            cells = values.ravel().tolist()
            present = np.array([not _is_missing(cell) for cell in cells], bool).reshape(values.shape)
            text = np.array([isinstance(cell, str) for cell in cells], bool).reshape(values.shape)
            _require(name, present | ~counted)
            if order is not None or text[counted].all():
                return cls.category(values, order, counted)
            if text[counted].any():
                word = values[counted & text][0]
                other = values[counted & ~text][0]
                raise ValueError(f"the covariate {name!r} has both text and numbers, such as {word!r} and {other!r}")
            values = np.where(present & ~text, values, np.nan)
        numbers = np.array(as_numbers(values, f"the covariate {name!r}"), float)
        _require(name, np.isfinite(numbers) | ~counted)
        return cls(numbers) if order is None else cls.category(values, order, counted)

    @classmethod
    def category(
        cls, values: np.ndarray, order: Sequence[object] | None = None, counted: np.ndarray | None = None
    ) -> "Covariate":
        """These values as a category. Its levels are those of the rows that count, in this order or else sorted."""
        cells = [_label(cell) for cell in values.ravel().tolist()]
        seen = set(cells if counted is None else compress(cells, counted.ravel().tolist()))
        levels = sorted(seen) if order is None else [level for level in map(_label, order) if level in seen]
        places = {level: place for place, level in enumerate(levels)}
        codes = np.array([places.get(cell, _NO_LEVEL) for cell in cells], int)
        return cls(codes.reshape(values.shape), tuple(levels))

    @property
    def known(self) -> np.ndarray:
        """Where it has a finite number or one of its levels."""
        return np.isfinite(self.values) if self.levels is None else self.values != _NO_LEVEL

    def only_where(self, counted: np.ndarray) -> "Covariate":
        """The same column, with each row that does not count a copy of the first that does."""
        if counted.all():
            return self
        first = self.values.ravel()[counted.argmax()]
        return self._replace(values=namespace(first).where(counted, self.values, first))

    def with_levels_of(self, fitted: "Covariate") -> "Covariate":
        """A category's values among another's levels, where it has them."""
        places = {level: place for place, level in enumerate(fitted.levels or ())}
        codes = np.array([places.get(level, _NO_LEVEL) for level in self.levels or ()], int)
        return Covariate(codes[self.values], fitted.levels)

    def like(self, name: str, fitted: "Covariate") -> "Covariate":
        """New values of a covariate that was fitted, with its levels."""
        if fitted.levels is None:
            if self.levels is not None:
                raise ValueError(f"{name} was a number in the fit, so it cannot be {self.levels[0]!r}")
            return self
        own = self if self.levels is not None else self.category(self.values)
        unseen = [level for level in own.levels or () if level not in fitted.levels]
        if unseen:
            known = ", ".join(map(repr, fitted.levels))
            raise ValueError(f"the fit has not seen {name} = {unseen[0]!r}; its levels are {known}")
        return own.with_levels_of(fitted)


def _as_cells(column: Any) -> np.ndarray:
    """A column as an array. A list keeps each cell's own type, or NumPy would turn its numbers into text."""
    is_listed = isinstance(column, list | tuple) or np.ma.is_masked(column)
    if is_listed and np.ndim(column) == 1:
        return np.ma.asarray(column, object).filled(None)
    return np.asarray(column)


def _label(cell: object) -> Level:
    """A cell as a level that JSON can store. 2.0 is the same level as 2."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    return cell if isinstance(cell, int) else str(cell)


def _is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return True
    return bool(cell != cell)  # only NaN differs from itself


def _require(name: str, present: np.ndarray) -> None:
    if not present.all():
        place = ", ".join(map(str, np.argwhere(~np.atleast_1d(present))[0]))
        raise ValueError(
            f"the covariate {name!r} is missing or infinite in {np.sum(~present):,} of {present.size:,} rows, first at "
            f"position {place}; fill those in, or leave those rows out of both x and the covariates"
        )


def columns_of(table: Any, what: str) -> dict[str, Any]:
    """A table's columns by name, from a mapping, a data frame, a named series or a structured array.

    ``what`` is the name of the argument. A series is one column of ``covariates``, but one row of any other.
    """
    table = frame_columns(table, what) or table
    if isinstance(table, Mapping):
        names = list(table)
    elif hasattr(table, "columns"):  # a table that narwhals does not know, such as astropy's
        names = list(table.columns)
    elif hasattr(table, "to_frame") and table.name not in (None, "") and what == "covariates":
        return columns_of(table.to_frame(), what)
    elif hasattr(table, "to_dict") and what != "covariates":
        return columns_of(table.to_dict(), what)
    else:
        dtype = getattr(table, "dtype", None)
        names = list(getattr(dtype, "names", None) or ())
        if not names:
            raise ValueError(f'{what} must be a data frame or map names to values, as in {{"stress": stress}}')
    columns = {str(name): table[name] for name in names}
    if len(columns) < len(names):
        spelt = [str(name) for name in names]
        twice = next(name for name in columns if spelt.count(name) > 1)
        raise ValueError(f"{what} has two columns named {twice!r}")
    return columns


def in_order_of(labels: Labels | None, columns: dict[str, Any]) -> dict[str, object]:
    """Put the columns that have labels, as pandas' Series do, in the order of these labels, or else of the first's."""
    ordered = dict(columns)
    for name, values in columns.items():
        own = index_of(values)
        if own is None:
            continue
        if labels is None:
            labels = own
        if own.equals(labels):
            continue
        order = own.get_indexer(labels) if own.is_unique else None
        if order is None or order.min(initial=0) < 0:
            raise ValueError(
                f"the covariate {name!r} lacks some of the other columns' labels, or repeats one, so their values "
                "cannot be paired; take them from one table, or pass .to_numpy() to pair them by position"
            )
        ordered[name] = values.take(order)
    return ordered
