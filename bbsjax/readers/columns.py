"""A sample as it was read from a file, with an account of the reading."""

from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.lifetimes import Lifetimes, at_resolution

_ROLES = {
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
    columns: tuple[tuple[str, str | int], ...] = ()  # by role: "values", or one of _ROLES
    unused: tuple[str | int, ...] = ()
    unit: str = ""
    status: str = ""  # how it was read
    resolution: float | None = None  # 0 if the values are declared exact
    uncounted: int = 0  # the rows of count 0


class Column(NamedTuple):
    label: str
    values: np.ndarray | Lifetimes  # which holds its own censoring and counts
    missing: int
    name: str = ""  # its heading, if it has one
    censored: np.ndarray | None = None
    counts: np.ndarray | None = None
    groups: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    origin: Origin = Origin()
    covariates: dict[str, np.ndarray] | None = None
    formula: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        """For ``fit`` and the tests."""
        design = {} if self.formula is None else {"covariates": self.covariates, "formula": self.formula}
        return {"weights": self.counts, "censored": self.censored, **design}

    def by_group(self) -> tuple[list[str], list[Any], dict[str, Any]]:
        """The labels in the order of the file, and each one's values and options."""
        assert self.groups is not None
        labels, first, which = np.unique(self.groups, return_index=True, return_inverse=True)
        members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])

        def parts(values: np.ndarray | None) -> Any:
            return None if values is None else [values[members[index]] for index in np.argsort(first)]

        values = self.values
        if isinstance(values, Lifetimes):
            fields = (values.lower, values.upper, values.entry, values.weights)
            samples = [Lifetimes(*one) for one in zip(*(parts(f) or [None] * len(labels) for f in fields), strict=True)]
            samples = [at_resolution(one, 0) for one in samples] if self.origin.resolution == 0 else samples
        else:
            samples = parts(values)
        return labels[np.argsort(first)].tolist(), samples, {k: parts(v) for k, v in self.options.items()}

    def _tally(self) -> tuple[dict[str, int], int, int | None]:
        """The units of each kind, those that entered late, and the number of rows if they have counts."""
        values, entry = self.values, None
        if isinstance(values, Lifetimes):
            lower, upper, entry, counts = values.lower, values.upper, values.entry, values.weights
        else:
            lower, counts = values, self.counts
            upper = values if self.censored is None else np.where(self.censored, np.inf, values)

        def units(rows: np.ndarray) -> int:
            return int(rows.sum() if counts is None else counts[rows].sum())

        between = (lower > 0) & (lower < upper) & np.isfinite(upper)
        kinds = {"exact": lower == upper, "left": lower == 0, "interval": between, "right": np.isinf(upper)}
        late = 0 if entry is None else units(entry > 0)
        return {kind: units(rows) for kind, rows in kinds.items()}, late, None if counts is None else lower.size

    def describe(self) -> str:
        origin, (kinds, late, rows) = self.origin, self._tally()
        size, censored = sum(kinds.values()), kinds["right"]
        parts = [] if origin.sheet is None else [f"sheet {origin.sheet!r}"]
        parts += [self.label + (f" in {origin.unit}" if origin.unit else "")]
        parts += [f"{size:,} values" + ("" if rows is None else f" in {rows:,} rows")]
        if kinds["left"] or kinds["interval"]:
            parts += [f"{n:,} {kind}" + "-censored" * (kind != "exact") for kind, n in kinds.items() if n]
        else:
            parts += [(f"{censored:,}" if censored else "none") + f" of them censored and {size - censored:,} failed"]
        parts += [f"{late:,} entered late"] * ("entry" in dict(origin.columns))
        parts += [f"{self.missing:,} empty or NA skipped"] * bool(self.missing)
        if origin.uncounted:
            parts.append(f"{origin.uncounted:,} of count 0 left out")
        clauses = [", ".join(parts)]
        clauses += [f"{_ROLES[role]} from column {name!r}" for role, name in origin.columns if role in _ROLES]
        clauses += [origin.status] * bool(origin.status)
        for name, values in (self.covariates or {}).items():
            clauses += [f"covariate {name!r} read as {'categories' if values.dtype == object else 'numbers'}"]
        if origin.resolution:
            clauses += [f"a rounded value stands for {origin.resolution / 2:g} on either side"]
        if origin.unused:
            shown = ", ".join(map(repr, origin.unused[:12])) + (", ..." if origin.unused[12:] else "")
            clauses += [f"column{'s' * (len(origin.unused) > 1)} not used: {shown}"]
        return "; ".join(clauses)

    def source(self) -> dict[str, Any]:
        """The same account, for JSON."""
        origin, (kinds, late, _) = self.origin, self._tally()
        return {
            "sheet": origin.sheet,
            "columns": dict(origin.columns),
            **({"covariates": list(self.covariates)} if self.covariates else {}),
            "unused": list(origin.unused),
            "unit": origin.unit or None,
            "status": origin.status or None,
            "resolution": origin.resolution,
            "failures": sum(kinds.values()) - kinds["right"],
            "censored": kinds["right"],
            "kinds": kinds,
            "late": late,
            "skipped": self.missing,
            "notes": list(self.notes),
        }
