"""Each row's lifetime as a lower and an upper end: what its marks, status, rounding and entry make of them."""

from dataclasses import dataclass, replace

import numpy as np

from bbsjax.readers.text_files import Row


@dataclass(frozen=True)
class Ends:
    """As in `Lifetimes`. The rows of the file are kept, to name the line of one that is impossible."""

    rows: list[Row]
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None

    def refuse(self, wrong: np.ndarray, fault: str) -> None:
        """``fault`` may give the first wrong row's {lower}, {upper} and {entry}."""
        if wrong.any():
            at = int(np.argmax(wrong))
            numbers = {"lower": self.lower, "upper": self.upper, "entry": self.entry}
            for name, values in numbers.items():
                fault = fault if values is None else fault.replace(f"{{{name}}}", f"{values[at]:.12g}")
            others = f" (and {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
            raise ValueError(f"line {self.rows[at].line}{others}: {fault}")

    @property
    def exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def censored(self) -> np.ndarray:
        """On the right."""
        return np.isinf(self.upper)

    @property
    def ascending(self) -> bool:
        return bool((np.diff(np.where(self.lower > 0, self.lower, self.upper)) >= 0).all())

    @property
    def are_classes(self) -> bool:
        """Whether the rows are intervals that do not overlap, as in a table of counts."""
        order = np.argsort(self.lower)
        apart = self.lower[order][1:] >= self.upper[order][:-1]
        return bool(order.size > 2 and apart.mean() > 0.75 and not self.exact.any())

    def opened(self, below: np.ndarray | bool = False, above: np.ndarray | bool = False) -> "Ends":
        """With these of the exact values as left- and as right-censored."""
        lower, upper = np.where(self.exact & below, 0, self.lower), np.where(self.exact & above, np.inf, self.upper)
        return replace(self, lower=lower, upper=upper)

    def with_zeros_below(self, limit: float) -> "Ends":
        """A value that was rounded to 0 is left-censored."""
        return replace(self, upper=np.where(self.exact & (self.upper == 0), limit, self.upper))

    def off_step(self, step: float) -> bool:
        """Whether two exact values are not a whole number of steps apart."""
        steps = (self.lower[self.exact] - self.lower[self.exact][:1]) / step
        return bool((np.abs(steps - np.round(steps)) > 0.01).any())

    def check(self) -> None:
        self.refuse(self.lower > self.upper, "the lower bound, {lower}, is above the upper bound, {upper}")
        self.refuse(self.upper == 0, "a lifetime of 0 is not a positive number; if it is rounded, pass --resolution")
        self.refuse(
            self.censored & (self.lower == 0), "a lifetime that is only known to exceed 0 says nothing; remove it"
        )
        if self.entry is not None:
            left = self.lower == 0
            self.refuse(left & (self.entry >= self.upper), "the entry, {entry}, is not before the upper bound, {upper}")
            self.refuse(~left & (self.entry > self.lower), "the entry, {entry}, is after the time, {lower}")
