"""A caller's covariates, as columns of numbers or of categories."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.covariates.counts import total_for
from bbsjax.data.frames import categories_of, decoded, frame_columns
from bbsjax.numerics.inputs import as_numbers

_NO_LEVEL = -1


class Covariate(NamedTuple):
    values: np.ndarray  # of a category, each one's place among the levels
    levels: tuple[Any, ...] | None = None  # the first is the reference

    @classmethod
    def of(cls, name: str, given: Any, counts: np.ndarray | None = None) -> "Covariate":
        """Text and categorical columns are categories. Numbers and booleans are not.

        A row of count 0 adds no level, and may hold anything.
        """
        order = categories_of(given)
        given = decoded(given)
        listed = isinstance(given, list | tuple) or np.ma.is_masked(given)
        values = np.ma.asarray(given, object).filled(None) if listed and np.ndim(given) == 1 else np.asarray(given)
        counted = np.full(values.shape, True) if counts is None else total_for(counts, values.shape) > 0
        if values.dtype.kind in "OUT":
            cells = values.ravel().tolist()
            present = np.array([not _is_missing(cell) for cell in cells], bool).reshape(values.shape)
            text = np.array([isinstance(cell, str) for cell in cells], bool).reshape(values.shape)
            _require(name, present | ~counted)
            if order is not None or text[counted].all():
                return cls.category(values, order, counted)
            if text[counted].any():
                word, other = values[counted & text][0], values[counted & ~text][0]
                raise ValueError(f"the covariate {name!r} has both text and numbers, such as {word!r} and {other!r}")
            values = np.where(present & ~text, values, np.nan)
        numbers = np.array(as_numbers(values, f"the covariate {name!r}"), float)
        _require(name, np.isfinite(numbers) | ~counted)
        return cls(numbers) if order is None else cls.category(values, order, counted)

    @classmethod
    def category(
        cls, values: np.ndarray, order: Sequence[Any] | None = None, counted: np.ndarray | None = None
    ) -> "Covariate":
        """Its levels are those of the rows that count."""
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
        """With every other row a copy of the first that counts."""
        if counted.all():
            return self
        return self._replace(values=np.where(counted, self.values, self.values.flat[counted.argmax()]))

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
        if unseen := [level for level in own.levels or () if level not in fitted.levels]:
            known = ", ".join(map(repr, fitted.levels))
            raise ValueError(f"the fit has not seen {name} = {unseen[0]!r}; its levels are {known}")
        return own.with_levels_of(fitted)


def _label(cell: Any) -> Any:
    """As JSON can store it, and with 2.0 the same level as 2."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    return cell if isinstance(cell, int) else str(cell)


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or bool(cell != cell)


def _require(name: str, present: np.ndarray) -> None:
    if not present.all():
        place = ", ".join(map(str, np.argwhere(~np.atleast_1d(present))[0]))
        raise ValueError(
            f"the covariate {name!r} is missing or infinite in {np.sum(~present):,} of {present.size:,} rows, first at "
            f"position {place}; fill those in, or leave those rows out of both x and the covariates"
        )


def columns_of(table: Any, what: str) -> dict[str, Any]:
    """By name, from a mapping, a data frame, a named series or a structured array."""
    table = frame_columns(table, what) or table
    if isinstance(table, Mapping):
        names = list(table)
    elif hasattr(table, "columns"):  # a table that narwhals does not know, such as astropy's
        names = list(table.columns)
    elif hasattr(table, "to_frame") and table.name not in (None, "") and what == "covariates":
        return columns_of(table.to_frame(), what)
    elif hasattr(table, "to_dict") and what != "covariates":  # one row of a data frame
        return columns_of(table.to_dict(), what)
    elif not (names := list(getattr(getattr(table, "dtype", None), "names", None) or ())):
        raise ValueError(f'{what} must be a data frame or map names to values, as in {{"stress": stress}}')
    if len(columns := {str(name): table[name] for name in names}) < len(names):
        twice = next(name for name in columns if [*map(str, names)].count(name) > 1)
        raise ValueError(f"{what} has two columns named {twice!r}")
    return columns


def in_order_of(labels: Any, columns: dict[str, Any]) -> dict[str, Any]:
    """Those with labels, as pandas' Series have, in the order of these labels, or if there are none, of the first's."""
    ordered = dict(columns)
    for name, values in columns.items():
        if not hasattr(own := getattr(values, "index", None), "equals"):
            continue
        labels = own if labels is None else labels
        if own.equals(labels):  # type: ignore[union-attr]
            continue
        if not own.is_unique or (order := own.get_indexer(labels)).min(initial=0) < 0:  # type: ignore[union-attr]
            raise ValueError(
                f"the covariate {name!r} lacks some of the other columns' labels, or repeats one, so their values "
                "cannot be paired; take them from one table, or pass .to_numpy() to pair them by position"
            )
        ordered[name] = values.take(order)
    return ordered
