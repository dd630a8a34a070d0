"""A parameter's declaration: the interval in which it lies, and its role."""

import dataclasses
import math
from typing import Any, NamedTuple

from bbsjax.numerics.bounds import POSITIVE, Bounds


class Spec(NamedTuple):
    """What a class of laws declares of its parameters."""

    names: tuple[str, ...]
    bounds: dict[str, Bounds]
    scale: str | None  # the parameter that carries the data's unit
    kinked: str | None  # the parameter in which the density has a kink at the observation
    support: Bounds = POSITIVE
    location: str | None = None  # in a law with no scale, the parameter that carries its values across the support

    @property
    def leading(self) -> str | None:
        """The parameter on which a formula acts unless it names another."""
        return self.scale or self.location

    @classmethod
    def of(cls, family: type, support: Bounds) -> "Spec":
        fields = {field.name: field.metadata for field in dataclasses.fields(family)}

        def having(role: str) -> str | None:
            names = [name for name, about in fields.items() if about.get(role)]
            if len(names) > 1:
                both = " and ".join(names)
                raise TypeError(f"only one parameter of {family.__name__} can have {role}=True, not {both}")
            return names[0] if names else None

        bounds = {name: about.get("bounds", Bounds()) for name, about in fields.items()}
        for role in ("scale", "kinked"):
            if support != POSITIVE and having(role):
                raise TypeError(f"{role}=True is for a law on the positive numbers, which {family.__name__} is not")
        return cls(tuple(fields), bounds, having("scale"), having("kinked"), support, having("location"))


def parameter(*, above: float = -math.inf, below: float = math.inf, scale: bool = False, kinked: bool = False) -> Any:
    """Declare a parameter of a ``Model``.

    Parameters
    ----------
    above, below
        It lies strictly between these.
    scale
        Whether it alone carries the data's unit. A formula that names no parameter then acts on it, and it
        keeps standard errors finite in any unit. It needs ``above=0``, no upper bound and a positive support, as does
        the next.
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


def location(support: Bounds) -> Any:
    """Declare the parameter of a built-in law that carries its values across this support."""
    return dataclasses.field(metadata={"bounds": support, "location": True})
