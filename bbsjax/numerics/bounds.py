"""The open interval in which a parameter lies, or a model's values do. The latter is the model's *support*."""

import math
from typing import NamedTuple

import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values


class Bounds(NamedTuple):
    """An open interval, and a map from it to the real line: the identity, a log or a logit."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def is_real(self) -> bool:
        return self == Bounds()

    def __str__(self) -> str:
        if self == POSITIVE:
            return "positive and finite"
        return "finite" if self.is_real else f"strictly between {self.low:g} and {self.high:g}"

    def hold(self, value: Values) -> Values:
        return (value > self.low) & (value < self.high)

    def check(self, name: str, value: Values) -> None:
        """NaN passes, as it stands for a row that was not fitted."""
        wrong = ~self.hold(value) & ~np.isnan(value)
        if wrong.any():
            raise ValueError(f"{name} must be {self}, not {np.asarray(value)[wrong][0]:g}")

    def to_line(self, value: Values) -> Values:
        log = namespace(value).log
        if self.high == math.inf:
            return value if self.is_real else log(value - self.low)
        if self.low == -math.inf:
            return -log(self.high - value)
        return log(value - self.low) - log(self.high - value)

    def slope(self, value: Values) -> Values:
        """The derivative of ``to_line``."""
        return 1.0 if self.is_real else sum(1 / abs(value - end) for end in self if math.isfinite(end))

    def from_line(self, place: Values) -> Values:
        exp = namespace(place).exp
        if self == POSITIVE:
            return exp(place)
        if self.high == math.inf:
            return place if self.is_real else self.low + exp(place)
        if self.low == -math.inf:
            return self.high - exp(-place)
        return self.low + (self.high - self.low) / (1 + exp(-place))

    def moved(self, value: Values, step: Values) -> Values:
        """The value a step further along the line."""
        if self == POSITIVE:  # by way of its log, a huge value would lose digits
            return value * namespace(step).exp(step)
        return self.from_line(self.to_line(value) + step)


POSITIVE = Bounds(0.0)
REAL = Bounds()
UNIT = Bounds(0.0, 1.0)
SUPPORTS = {"positive": POSITIVE, "real": REAL, "unit": UNIT}


def name_of_support(support: Bounds) -> str:
    return next(name for name, bounds in SUPPORTS.items() if bounds == support)
