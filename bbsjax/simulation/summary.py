"""A study's figures and their Monte Carlo errors, gathered chunk by chunk in constant memory."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bbsjax.inference.fitting.result import STATUS_NAMES
from bbsjax.numerics.inputs import as_probability
from bbsjax.simulation.cell import Models
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.truths import Truths

_MAX_LABELS = 1000


class Mean(NamedTuple):
    """Every figure is a mean over replications."""

    used: int = 0
    value: float = math.nan
    squares: float = 0.0  # about the mean

    @classmethod
    def of(cls, values: np.ndarray) -> "Mean":
        if not len(values):
            return cls()
        mean = values.mean(dtype=float)
        return cls(len(values), float(mean), float(np.sum((values - mean) ** 2)))

    def merged(self, other: "Mean") -> "Mean":
        if not (self.used and other.used):
            return self if self.used else other
        used, step = self.used + other.used, other.value - self.value
        between = step * step * self.used * other.used / used
        return Mean(used, self.value + step * other.used / used, self.squares + other.squares + between)

    @property
    def error(self) -> float:
        return math.sqrt(self.squares / (self.used - 1) / self.used) if self.used > 1 else math.nan


class Figure(NamedTuple):
    """A row of the summary."""

    output: str
    quantity: str
    level: float
    truth: float
    value: float
    mc_se: float
    used: int
    left_out: int


class Summary:
    """A column's name and type say how it is summarised: see docs/simulation.md."""

    def __init__(self, levels: Sequence[float], truths: Truths) -> None:
        self._known = truths
        self._levels = list(dict.fromkeys(as_probability(level, "a level") for level in np.ravel(levels).tolist()))
        self._means: dict[tuple[str, str, float | None], Mean] = {}
        self._labels: dict[str, Counter[str]] = {}
        self._truths: dict[str, float] = {}
        self._kinds: dict[str, str] = {}
        self._count = 0

    def add(self, columns: Columns, models: Models) -> None:
        kinds = {name: str(column.dtype.kind) if column.dtype.kind in "bU" else "f" for name, column in columns.items()}
        if not self._count:
            self._kinds = kinds
            self._truths = self._known.of(columns, models)
        elif changed := kinds.items() ^ self._kinds.items():
            raise ValueError(f"a procedure must return the same outputs for every batch, but {min(changed)[0]} changed")
        self._count += len(columns["replication"])
        for name, column in list(columns.items())[1:]:
            if kinds[name] == "U":
                self._count_labels(name, column)
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                for output, quantity, level, values in self._terms(name, column, columns):
                    key = output, quantity, level
                    self._means[key] = self._means.get(key, Mean()).merged(Mean.of(values))

    def _count_labels(self, name: str, column: np.ndarray) -> None:
        labels, counts = np.unique(column, return_counts=True)
        is_status = name.endswith(".status") and np.isin(labels, STATUS_NAMES).all()
        seen = self._labels.setdefault(name, Counter(dict.fromkeys(STATUS_NAMES.tolist(), 0) if is_status else {}))
        seen.update(dict(zip(labels.tolist(), counts.tolist(), strict=True)))
        if len(seen) > _MAX_LABELS:
            raise ValueError(f"{name} has over {_MAX_LABELS:,} different labels, which are too many to count")

    def _terms(self, name: str, column: np.ndarray, columns: Columns) -> Iterator[tuple[str, str, Any, np.ndarray]]:
        """For each figure of this column, the values whose mean it is."""
        owner, last = self._known.split(name)
        if column.dtype == bool:
            yield name, "rate", None, column
        elif last == "pvalue":
            for level in self._levels:
                yield name, "rejection", level, column[~np.isnan(column)] <= level
        elif last == "low" and (high := columns.get(f"{owner}.high")) is not None:
            length, truth = high - column, self._truths.get(owner)
            if truth is not None:
                known = ~np.isnan(column) & ~np.isnan(high)
                yield owner, "coverage", None, ((column <= truth) & (truth <= high))[known]
            yield owner, "length", None, length[np.isfinite(length)]
        elif last != "high" or f"{owner}.low" not in columns:
            usable, status = np.isfinite(column), columns.get(f"{owner}.status")
            if status is not None and status.dtype.kind == "U":
                usable &= ~np.isin(status, STATUS_NAMES[2 if last == "loglik" else 1 :])  # a supremum is a value too
            yield name, "mean", None, column[usable]
            if name in self._truths:
                yield name, "bias", None, column[usable] - self._truths[name]
                yield name, "mse", None, (column[usable] - self._truths[name]) ** 2

    def figures(self) -> list[Figure]:
        figures, total, nan = [], self._count, math.nan
        for (output, quantity, level), mean in self._means.items():
            truth = self._truths.get(output, nan)
            figures += [
                Figure(output, quantity, level or nan, truth, mean.value, mean.error, mean.used, total - mean.used)
            ]
        for name, seen in self._labels.items():
            for label in seen if seen.keys() == set(STATUS_NAMES) else sorted(seen):
                error = math.sqrt(seen[label] * (total - seen[label]) / (total - 1)) if total > 1 else nan
                figures.append(Figure(f"{name}={label}", "count", nan, nan, seen[label], error, total, 0))
        place = {name.removesuffix(".low"): index for index, name in enumerate(self._kinds)}
        place |= {f"{name}={label}": place[name] for name, seen in self._labels.items() for label in seen}
        return sorted(figures, key=lambda figure: place.get(figure.output, len(place)))
