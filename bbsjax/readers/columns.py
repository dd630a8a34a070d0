"""A sample as it was read from a file, with an account of the reading."""

from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.lifetimes import Lifetimes, at_resolution
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.readers.wording import first_few

_ROLE_IN_WORDS = {
    "censored_values": "censored values",
    "upper": "upper bounds",
    "entry": "ages at entry",
    "left_censored": "left censoring",
    "status": "status",
    "count": "counts",
    "group": "groups",
    "unit": "units",
}


class Origin(NamedTuple):
    """Where in the file a sample came from. A column is given by its name, or by its number if it has none."""

    sheet: str | None = None
    columns: tuple[tuple[str, str | int], ...] = ()  # each with its role: "values", or one of _ROLE_IN_WORDS
    unused: tuple[str | int, ...] = ()
    unit: str = ""
    status: str = ""  # how it was read
    resolution: float | None = None  # 0 if the values are declared exact
    uncounted: int = 0  # the rows of count 0


class _UnitCounts(NamedTuple):
    by_kind: dict[str, int]  # "exact", "left", "interval" and "right"
    late: int  # the units that entered after age 0
    rows: int | None  # None unless the rows have counts


class Column(NamedTuple):
    """One sample from a file, ready to be fitted."""

    label: str
    values: np.ndarray | Lifetimes  # a Lifetimes holds its own censoring and counts
    missing: int
    name: str = ""  # its heading, if it has one
    censored: np.ndarray | None = None
    counts: np.ndarray | None = None
    groups: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    origin: Origin = Origin()
    covariates: dict[str, np.ndarray] | None = None
    formula: FormulaText = None
    support: Bounds = POSITIVE

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that go with ``values`` to ``fit`` and the tests."""
        design = {} if self.formula is None else {"covariates": self.covariates, "formula": self.formula}
        return {"weights": self.counts, "censored": self.censored, **design}

    def by_group(self) -> tuple[list[str], list[np.ndarray | Lifetimes], dict[str, Any]]:
        """The groups' labels in the order of the file, their values, and the options with one entry for each."""
        assert self.groups is not None
        labels, first_rows, group_of_row = np.unique(self.groups, return_index=True, return_inverse=True)
        group_ends = np.cumsum(np.bincount(group_of_row))
        rows_by_label = np.split(np.argsort(group_of_row, kind="stable"), group_ends[:-1])
        file_order = np.argsort(first_rows)
        members = [rows_by_label[group] for group in file_order]
        options = {}
        for name, values in self.options.items():
            options[name] = None if values is None else [values[rows] for rows in members]
        return labels[file_order].tolist(), [self._values_in(rows) for rows in members], options

    def _values_in(self, rows: np.ndarray) -> np.ndarray | Lifetimes:
        values = self.values
        if not isinstance(values, Lifetimes):
            return values[rows]
        entry = None if values.entry is None else values.entry[rows]
        weights = None if values.weights is None else values.weights[rows]
        lifetimes = Lifetimes(values.lower[rows], values.upper[rows], entry, weights)
        return at_resolution(lifetimes, 0, self.support.low) if self.origin.resolution == 0 else lifetimes

    def _count_units(self) -> _UnitCounts:
        if isinstance(self.values, Lifetimes):
            lower = self.values.lower
            upper = self.values.upper
            entry = self.values.entry
            counts = self.values.weights
        else:
            lower = self.values
            upper = lower if self.censored is None else np.where(self.censored, np.inf, lower)
            entry = None
            counts = self.counts

        def units(rows: np.ndarray) -> int:
            return int(rows.sum() if counts is None else counts[rows].sum())

        floor = self.support.low
        by_kind = {
            "exact": units(lower == upper),
            "left": units(lower == floor),
            "interval": units((lower > floor) & (lower < upper) & np.isfinite(upper)),
            "right": units(np.isinf(upper)),
        }
        late = 0 if entry is None else units(entry > floor)
        return _UnitCounts(by_kind, late, rows=None if counts is None else lower.size)

    def describe(self) -> str:
        """One line that tells the user what was read, and how."""
        origin = self.origin
        clauses = [self._describe_values()]
        for role, column in origin.columns:
            if role in _ROLE_IN_WORDS:
                clauses.append(f"{_ROLE_IN_WORDS[role]} from column {column!r}")
        if origin.status:
            clauses.append(origin.status)
        for name, values in (self.covariates or {}).items():
            clauses.append(f"covariate {name!r} read as {'categories' if values.dtype == object else 'numbers'}")
        if origin.resolution:
            clauses.append(f"a rounded value stands for {origin.resolution / 2:g} on either side")
        if origin.unused:
            noun = "columns" if len(origin.unused) > 1 else "column"
            clauses.append(f"{noun} not used: {first_few([repr(column) for column in origin.unused], most=12)}")
        return "; ".join(clauses)

    def _describe_values(self) -> str:
        origin = self.origin
        units = self._count_units()
        size = sum(units.by_kind.values())
        censored = units.by_kind["right"]
        parts = [] if origin.sheet is None else [f"sheet {origin.sheet!r}"]
        parts.append(f"{self.label} in {origin.unit}" if origin.unit else self.label)
        parts.append(f"{size:,} values" if units.rows is None else f"{size:,} values in {units.rows:,} rows")
        if units.by_kind["left"] or units.by_kind["interval"]:
            for kind, count in units.by_kind.items():
                if count:
                    parts.append(f"{count:,} exact" if kind == "exact" else f"{count:,} {kind}-censored")
        else:
            how_many = f"{censored:,}" if censored else "none"
            parts.append(f"{how_many} of them censored and {size - censored:,} failed")
        if "entry" in dict(origin.columns):
            parts.append(f"{units.late:,} entered late")
        if self.missing:
            parts.append(f"{self.missing:,} empty or NA skipped")
        if origin.uncounted:
            parts.append(f"{origin.uncounted:,} of count 0 left out")
        return ", ".join(parts)

    def source(self) -> dict[str, object]:
        """The account that `describe` gives, as fields for JSON."""
        origin = self.origin
        units = self._count_units()
        covariates = {"covariates": list(self.covariates)} if self.covariates else {}
        return {
            "sheet": origin.sheet,
            "columns": dict(origin.columns),
            **covariates,
            "unused": list(origin.unused),
            "unit": origin.unit or None,
            "status": origin.status or None,
            "resolution": origin.resolution,
            "failures": sum(units.by_kind.values()) - units.by_kind["right"],
            "censored": units.by_kind["right"],
            "kinds": units.by_kind,
            "late": units.late,
            "skipped": self.missing,
            "notes": list(self.notes),
        }
