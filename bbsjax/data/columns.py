"""A sample as it was read from a file, with an account of the reading."""

from typing import Any, NamedTuple

import numpy as np

_ROLES = {
    "censored_values": "censored values",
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


class Column(NamedTuple):
    label: str
    values: np.ndarray
    missing: int
    name: str = ""  # its heading, if it has one
    censored: np.ndarray | None = None
    counts: np.ndarray | None = None
    groups: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    origin: Origin = Origin()

    @property
    def options(self) -> dict[str, Any]:
        """For ``fit`` and the tests."""
        return {"weights": self.counts, "censored": self.censored}

    def by_group(self) -> tuple[list[str], list[np.ndarray], dict[str, Any]]:
        """The labels in the order of the file, and each one's values and options."""
        assert self.groups is not None
        labels, first, which = np.unique(self.groups, return_index=True, return_inverse=True)
        members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])

        def parts(values: np.ndarray | None) -> Any:
            return None if values is None else [values[members[index]] for index in np.argsort(first)]

        return labels[np.argsort(first)].tolist(), parts(self.values), {k: parts(v) for k, v in self.options.items()}

    def _totals(self) -> tuple[int, int]:
        """The numbers of failures and of censored units."""
        counts = np.ones(self.values.size) if self.counts is None else self.counts
        censored = 0 if self.censored is None else int(counts[self.censored].sum())
        return int(counts.sum()) - censored, censored

    def describe(self) -> str:
        origin, (failures, censored) = self.origin, self._totals()
        parts = [] if origin.sheet is None else [f"sheet {origin.sheet!r}"]
        parts += [self.label + (f" in {origin.unit}" if origin.unit else "")]
        parts += [f"{failures + censored:,} values" + ("" if self.counts is None else f" in {self.values.size:,} rows")]
        parts += [(f"{censored:,}" if censored else "none") + f" of them censored and {failures:,} failed"]
        parts += [f"{self.missing:,} empty or NA skipped"] * bool(self.missing)
        clauses = [", ".join(parts)]
        clauses += [f"{_ROLES[role]} from column {name!r}" for role, name in origin.columns if role in _ROLES]
        clauses += [origin.status] * bool(origin.status)
        if origin.unused:
            shown = ", ".join(map(repr, origin.unused[:12])) + (", ..." if origin.unused[12:] else "")
            clauses += [f"column{'s' * (len(origin.unused) > 1)} not used: {shown}"]
        return "; ".join(clauses)

    def source(self) -> dict[str, Any]:
        """The same account, for JSON."""
        origin, (failures, censored) = self.origin, self._totals()
        return {
            "sheet": origin.sheet,
            "columns": dict(origin.columns),
            "unused": list(origin.unused),
            "unit": origin.unit or None,
            "status": origin.status or None,
            "failures": failures,
            "censored": censored,
            "skipped": self.missing,
            "notes": list(self.notes),
        }
