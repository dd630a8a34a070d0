"""Link functions. A link takes a parameter to the real line, where it can be a linear function of the covariates."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax.scipy.special
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.runtime.precision import Values


class _ShareLink(NamedTuple):
    """A link for a share between 0 and 1, and its inverse. Each takes NumPy or JAX arrays."""

    to_line: Callable[[Values], Values]
    from_line: Callable[[Values], Values]


def _special(values: Values) -> ModuleType:
    if namespace(values) is not np:
        return jax.scipy.special
    from scipy import special  # slow to import

    return special


def _cloglog(share: Values) -> Values:
    xp = namespace(share)
    return xp.log(-xp.log1p(-share))


def _inverse_cloglog(place: Values) -> Values:
    xp = namespace(place)
    return -xp.expm1(-xp.exp(place))


# A parameter with two bounds takes these as its share of the way from the one to the other.
_FOR_SHARES = {
    "logit": _ShareLink(Bounds(0.0, 1.0).to_line, Bounds(0.0, 1.0).from_line),
    "probit": _ShareLink(lambda share: _special(share).ndtri(share), lambda place: _special(place).ndtr(place)),
    "cloglog": _ShareLink(_cloglog, _inverse_cloglog),
}
LINKS = ("identity", "log", *_FOR_SHARES)


class Link(NamedTuple):
    """One of ``LINKS``, for a parameter with these bounds. The log is that of the distance from its bound."""

    name: str
    bounds: Bounds

    @classmethod
    def chosen(cls, name: object, parameter: str, bounds: Bounds) -> "Link":
        """A caller's choice, checked. None stands for the link that reaches every value within the bounds."""
        ends = sum(map(math.isfinite, bounds))
        if name is None:
            return cls(("identity", "log", "logit")[ends], bounds)
        if not isinstance(name, str) or name not in LINKS:
            raise ValueError(f"the link of {parameter} must be one of {LINKS}, not {name!r}")
        if name in _FOR_SHARES and ends < 2:
            raise ValueError(f'the {name} link needs two bounds, which {parameter} has not; use "log" or "identity"')
        return cls(name, bounds)

    @property
    def reach(self) -> Bounds:
        """The values that the inverse link can give. They may stray beyond the bounds, or cover only part of them."""
        if self.name == "identity":
            return Bounds()
        if self.name == "log" and self.bounds.is_real:
            return POSITIVE
        if self.name == "log" and math.isfinite(self.bounds.low):
            return Bounds(self.bounds.low)
        return self.bounds

    def to_line(self, value: Values) -> Values:
        if self.name not in _FOR_SHARES:
            return self.reach.to_line(value)
        low, high = self.bounds
        return _FOR_SHARES[self.name].to_line((value - low) / (high - low))

    def from_line(self, place: Values) -> Values:
        """The parameter at a value of its linear predictor, or NaN if that would lie beyond its bounds."""
        low, high = self.bounds
        if self.name in _FOR_SHARES:
            return low + (high - low) * _FOR_SHARES[self.name].from_line(place)
        value = self.reach.from_line(place)
        if low <= self.reach.low and self.reach.high <= high:
            return value
        return namespace(value).where(self.bounds.hold(value), value, np.nan)
