"""A study's figures and their Monte Carlo errors, gathered chunk by chunk in constant memory."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from bbsjax.inference.fitting.result import STATUS_NAMES
from bbsjax.numerics.inputs import as_probability
from bbsjax.simulation.cell import Models
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.truths import Truths

_MAX_LABELS = 1000


class Mean(NamedTuple):
    """A mean over replications, which every figure is, with what its standard error needs."""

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
        """The mean of both sets of values. Their sums of squares add up, with that between the two."""
        if not self.used:
            return other
        if not other.used:
            return self
        used = self.used + other.used
        step = other.value - self.value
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


class _FigureKey(NamedTuple):
    """Which figure a mean is."""

    output: str
    quantity: str
    level: float | None = None


class StudySummary:
    """Turns columns into figures. A column's name and type say how it is summarised: see docs/simulation.md."""

    def __init__(self, levels: Sequence[float], truths: Truths) -> None:
        self._truths = truths
        self._levels = list(dict.fromkeys(as_probability(level, "a level") for level in np.ravel(levels).tolist()))
        self._means: dict[_FigureKey, Mean] = {}
        self._labels: dict[str, Counter[str]] = {}
        self._true_values: dict[str, float] = {}
        self._kinds: dict[str, str] = {}
        self._count = 0

    def add(self, columns: Columns, models: Models) -> None:
        """Take in the next chunk."""
        kinds: dict[str, str] = {name: _kind(column) for name, column in columns.items()}
        if not self._count:
            self._kinds = kinds
            self._true_values = self._truths.of(columns, models)
        changed = [name for name, _ in kinds.items() ^ self._kinds.items()]
        if changed:
            raise ValueError(f"a procedure must return the same outputs for every batch, but {min(changed)} changed")
        self._count += len(columns["replication"])
        for name, column in columns.items():
            if name == "replication":
                continue
            if kinds[name] == "label":
                self._count_labels(name, column)
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                for key, values in self._terms(name, columns):
                    self._means[key] = self._means.get(key, Mean()).merged(Mean.of(values))

    def _count_labels(self, name: str, column: np.ndarray) -> None:
        labels, counts = np.unique(column, return_counts=True)
        if name not in self._labels:
            is_status = name.endswith(".status") and np.isin(labels, STATUS_NAMES).all()
            always_shown = STATUS_NAMES.tolist() if is_status else []
            self._labels[name] = Counter(dict.fromkeys(always_shown, 0))
        seen = self._labels[name]
        seen.update(dict(zip(labels.tolist(), counts.tolist(), strict=True)))
        if len(seen) > _MAX_LABELS:
            raise ValueError(f"{name} has over {_MAX_LABELS:,} different labels, which are too many to count")

    def _terms(self, name: str, columns: Columns) -> Iterator[tuple[_FigureKey, np.ndarray]]:
        """For each figure of this column, the values whose mean it is."""
        column = columns[name]
        owner, part = self._truths.split(name)
        if column.dtype == bool:
            yield _FigureKey(name, "rate"), column
        elif part == "pvalue":
            for level in self._levels:
                yield _FigureKey(name, "rejection", level), column[~np.isnan(column)] <= level
        elif part == "low" and f"{owner}.high" in columns:
            yield from self._interval_terms(owner, column, columns[f"{owner}.high"])
        elif part in ("high", "truth") and f"{owner}.low" in columns:
            return  # the interval's figures came with its low end
        else:
            estimates = column[_is_usable(column, part, columns.get(f"{owner}.status"))]
            yield _FigureKey(name, "mean"), estimates
            if name in self._true_values:
                errors = estimates - self._true_values[name]
                yield _FigureKey(name, "bias"), errors
                yield _FigureKey(name, "mse"), errors**2

    def _interval_terms(self, name: str, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[_FigureKey, np.ndarray]]:
        length = high - low
        truth = self._true_values.get(name)
        if truth is not None:
            known = ~np.isnan(low) & ~np.isnan(high)
            covers = (low <= truth) & (truth <= high)
            yield _FigureKey(name, "coverage"), covers[known]
        yield _FigureKey(name, "length"), length[np.isfinite(length)]

    def figures(self) -> list[Figure]:
        """The summary so far, in the order of the columns."""
        place = {name.removesuffix(".low"): index for index, name in enumerate(self._kinds)}
        for name, seen in self._labels.items():
            place |= {f"{name}={label}": place[name] for label in seen}
        figures = [*self._mean_figures(), *self._count_figures()]
        return sorted(figures, key=lambda figure: place.get(figure.output, len(place)))

    def _mean_figures(self) -> Iterator[Figure]:
        for key, mean in self._means.items():
            yield Figure(
                output=key.output,
                quantity=key.quantity,
                level=key.level or math.nan,
                truth=self._true_values.get(key.output, math.nan),
                value=mean.value,
                mc_se=mean.error,
                used=mean.used,
                left_out=self._count - mean.used,
            )

    def _count_figures(self) -> Iterator[Figure]:
        """How often each label came up, with its binomial error. Statuses keep their own order."""
        total = self._count
        for name, seen in self._labels.items():
            labels = list(seen) if seen.keys() == set(STATUS_NAMES) else sorted(seen)
            for label in labels:
                count = seen[label]
                yield Figure(
                    output=f"{name}={label}",
                    quantity="count",
                    level=math.nan,
                    truth=math.nan,
                    value=count,
                    mc_se=math.sqrt(count * (total - count) / (total - 1)) if total > 1 else math.nan,
                    used=total,
                    left_out=0,
                )


def _kind(column: np.ndarray) -> Literal["flag", "label", "number"]:
    if column.dtype == bool:
        return "flag"
    return "label" if column.dtype.kind == "U" else "number"


def _is_usable(column: np.ndarray, part: str, status: np.ndarray | None) -> np.ndarray:
    """Which values are finite and come from no failed fit. At a limit, the log-likelihood is still a supremum."""
    usable = np.isfinite(column)
    if status is not None and _kind(status) == "label":
        accepted = ("ok", "limit") if part == "loglik" else ("ok",)
        failures = [name for name in STATUS_NAMES if name not in accepted]
        usable &= ~np.isin(status, failures)
    return usable
