"""A parameter's declaration: the interval in which it lies, and its role."""

import dataclasses
import math
from typing import Any, NamedTuple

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


class Spec(NamedTuple):
    """What a class of laws declares of its parameters."""

    names: tuple[str, ...]
    bounds: dict[str, Bounds]
    scale: str | None  # the parameter that carries the data's unit
    kinked: str | None  # the parameter in which the density has a kink at the observation

    @classmethod
    def of(cls, family: type) -> "Spec":
        fields = {field.name: field.metadata for field in dataclasses.fields(family)}

        def having(role: str) -> str | None:
            names = [name for name, about in fields.items() if about.get(role)]
            if len(names) > 1:
                both = " and ".join(names)
                raise TypeError(f"only one parameter of {family.__name__} can have {role}=True, not {both}")
            return names[0] if names else None

        bounds = {name: about.get("bounds", Bounds()) for name, about in fields.items()}
        return cls(tuple(fields), bounds, scale=having("scale"), kinked=having("kinked"))


def parameter(*, above: float = -math.inf, below: float = math.inf, scale: bool = False, kinked: bool = False) -> Any:
    """Declare a parameter of a ``Model``.

    Parameters
    ----------
    above, below
        It lies strictly between these.
    scale
        Whether it alone carries the data's unit. A formula that names no parameter then acts on it, and it
        keeps standard errors finite in any unit. It needs ``above=0`` and no upper bound, as does the next.
    kinked
        Whether the density has a kink where x equals it.

    Returns
    -------
    field
        To assign to the parameter's name in the class.

    Examples
    --------
    >>> import bbsjax as bj
    >>> class Exponential(bj.Model):
    ...     mean_life: float = bj.parameter(above=0, scale=True)
    >>> Exponential(2.0)
    Exponential(mean_life=2.0)
    """
    bounds = Bounds(float(above), float(below))
    if not bounds.low < bounds.high:
        raise ValueError(f"a parameter cannot be above {above} and below {below}")
    if (scale or kinked) and bounds != POSITIVE:
        raise ValueError("a scale or kinked parameter needs above=0, and no upper bound")
    return dataclasses.field(metadata={"bounds": bounds, "scale": scale, "kinked": kinked})
