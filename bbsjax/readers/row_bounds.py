"""Each row's lifetime as a lower and an upper bound: what its marks, status, rounding and entry make of them."""

from dataclasses import dataclass, replace

import numpy as np

from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.readers.raw_table import Row

_MOSTLY_APART = 0.75  # the share of neighbouring intervals that do not overlap in a table of classes
_STEP_TOLERANCE = 0.01  # of a step


@dataclass(frozen=True)
class RowBounds:
    """Bounds as in `Lifetimes`: equal for an exact value, and open at the support's end if it is censored.

    The rows of the file are kept, to name the line of one that is impossible.
    """

    rows: list[Row]
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None
    support: Bounds = POSITIVE

    @property
    def exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def right_censored(self) -> np.ndarray:
        return np.isinf(self.upper)

    @property
    def left_censored(self) -> np.ndarray:
        return self.lower <= self.support.low

    @property
    def ascending(self) -> bool:
        """Whether the rows are in order of time."""
        times = np.where(self.left_censored, self.upper, self.lower)
        return bool((np.diff(times) >= 0).all())

    @property
    def are_classes(self) -> bool:
        """Whether the rows are intervals that do not overlap, as in a table of counts."""
        order = np.argsort(self.lower)
        apart = self.lower[order][1:] >= self.upper[order][:-1]
        return bool(order.size > 2 and apart.mean() > _MOSTLY_APART and not self.exact.any())

    def with_left_censored(self, which: np.ndarray) -> "RowBounds":
        """The bounds with these rows left-censored, if they were exact."""
        return replace(self, lower=np.where(self.exact & which, self.support.low, self.lower))

    def with_right_censored(self, which: np.ndarray) -> "RowBounds":
        """The bounds with these rows right-censored, if they were exact."""
        return replace(self, upper=np.where(self.exact & which, np.inf, self.upper))

    def with_zeros_below(self, limit: float) -> "RowBounds":
        """The bounds with each value that was rounded to 0 left-censored at ``limit``."""
        return replace(self, upper=np.where(self.exact & (self.upper == self.support.low), limit, self.upper))

    def without_last(self) -> "RowBounds":
        entry = None if self.entry is None else self.entry[:-1]
        return RowBounds(self.rows[:-1], self.lower[:-1], self.upper[:-1], entry, self.support)

    def off_step(self, step: float) -> bool:
        """Whether some two exact values are not a whole number of steps apart."""
        values = self.lower[self.exact]
        steps = (values - values[:1]) / step
        return bool((np.abs(steps - np.round(steps)) > _STEP_TOLERANCE).any())

    def refuse(self, wrong: np.ndarray, fault: str) -> None:
        """Raises an error at the first wrong row, if any. ``fault`` may give its {lower}, {upper} and {entry}."""
        if not wrong.any():
            return
        first = int(np.argmax(wrong))
        for name, values in (("lower", self.lower), ("upper", self.upper), ("entry", self.entry)):
            if values is not None:
                fault = fault.replace("{" + name + "}", f"{values[first]:.12g}")
        others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        raise ValueError(f"line {self.rows[first].line}{others}: {fault}")

    def check(self) -> None:
        """Refuses any row whose bounds no lifetime can have."""
        left = self.left_censored
        floor, top = self.support
        self.refuse(self.lower > self.upper, "the lower bound, {lower}, is above the upper bound, {upper}")
        self.refuse(
            self.upper == floor, "a lifetime of 0 is not a positive number; if it is rounded, pass --resolution"
        )
        self.refuse(
            self.right_censored & left, f"a lifetime that is only known to exceed {floor:g} says nothing; remove it"
        )
        self.refuse(self.lower >= top, f"{{lower}} is not {self.support}, as the model's values are")
        if self.entry is not None:
            self.refuse(left & (self.entry >= self.upper), "the entry, {entry}, is not before the upper bound, {upper}")
            self.refuse(~left & (self.entry > self.lower), "the entry, {entry}, is after the time, {lower}")
