"""Rearrange products, powers and logs so that they part the data from the parameters.

A search moves a positive parameter as ``scale = origin * exp(z)``. So a user's ``log(x / scale)`` equals
``log(x / origin) - z``, in which the log need be taken only once, and whose derivatives cost nothing. To find such
forms, every number in the trace is followed as a product, ``fixed * exp(exponent) * rest``.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from bbsjax.numerics import normal
from bbsjax.numerics.log_gamma import log_gamma, log_gamma_of_positive
from bbsjax.numerics.rewriting.steps import PLAIN_CALLS, bind, calls, walk
from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn


class Factored(NamedTuple):
    """A value, what is known of it, and its factors. A factor that it does not have is None."""

    value: Values
    moves: bool  # whether it changes in the course of a search
    positive: bool  # whether it is known to be above 0
    fixed: Values = None  # a factor that is positive and does not move
    exponent: Values = None  # the log of a factor that moves
    rest: Values = None

    @classmethod
    def whole(cls, value: Values, moves: bool, positive: bool) -> Factored:
        """A value that is its own only factor."""
        if positive and not moves:
            return cls(value, moves, positive, fixed=value)
        return cls(value, moves, positive, rest=value)

    @classmethod
    def constant(cls, value: Values) -> Factored:
        is_known = not isinstance(value, jax.Array) and np.ndim(value) == 0
        return cls.whole(value, moves=False, positive=is_known and bool(0 < np.asarray(value) < np.inf))


def factored_outputs(trace: ClosedJaxpr, inputs: list[Factored]) -> list[Values]:
    """The trace's outputs, by the rearranged steps. Many of the steps taken on the way are left unused."""
    return [output.value for output in walk(trace, inputs, _take, Factored.constant, PLAIN_CALLS)]


def _take(step: JaxprEqn, inputs: list[Factored]) -> list[Factored]:
    name = step.primitive.name
    options = {option: value for option, value in step.params.items() if value is not None}
    values = bind(step, [given.value for given in inputs])
    moves = any(given.moves for given in inputs)
    is_float = all(jnp.result_type(value) == np.float64 for value in (*values, *(given.value for given in inputs)))
    if not is_float:
        return [Factored.whole(value, moves, positive=False) for value in values]
    if name == "convert_element_type":
        return [inputs[0]._replace(value=values[0])]

    positive = name in ("exp", "cosh") or (name in _KEEP_POSITIVE and all(given.positive for given in inputs))
    plain = [Factored.whole(value, moves, positive) for value in values]
    if moves and calls(step, log_ndtr):  # whose derivatives lose their digits far out, and which is slow
        return [Factored.whole(normal.log_cdf(inputs[0].value), moves, positive=False)]
    if not moves or name not in _RULES:
        return plain
    # Each rule names all the options of its operation, so that it fails if JAX adds one.
    found = _RULES[name](plain[0], *inputs, **options)
    return [found._replace(value=jnp.broadcast_to(found.value, jnp.shape(values[0])))]


def _both(combine: Callable[[Values, Values], Values], first: Values, second: Values) -> Values:
    """Two factors combined, where either may be absent."""
    if first is None or second is None:
        return second if first is None else first
    return combine(first, second)


def _changed(change: Callable[[Values], Values], factor: Values) -> Values:
    return None if factor is None else change(factor)


def _from_factors(plain: Factored, fixed: Values, exponent: Values) -> Factored:
    value = _both(operator.mul, fixed, _changed(jnp.exp, exponent))
    return Factored(value, plain.moves, True, fixed, exponent)


def _exp(plain: Factored, argument: Factored) -> Factored:
    return plain._replace(exponent=argument.value, rest=None)


def _multiply(plain: Factored, first: Factored, second: Factored) -> Factored:
    return plain._replace(
        fixed=_both(operator.mul, first.fixed, second.fixed),
        exponent=_both(operator.add, first.exponent, second.exponent),
        rest=_both(operator.mul, first.rest, second.rest),
    )


def _divide(plain: Factored, top: Factored, bottom: Factored) -> Factored:
    """A division is slow, and its derivatives hold more of them. So it multiplies by the reciprocal where it can."""
    fixed = _changed(jnp.reciprocal, bottom.fixed)
    exponent = _changed(operator.neg, bottom.exponent)
    if bottom.rest is None:
        reciprocal = _from_factors(bottom, fixed, exponent)
        return _multiply(plain._replace(value=top.value * reciprocal.value), top, reciprocal)
    quotient = _multiply(plain, top, Factored(None, True, False, fixed, exponent))
    return quotient._replace(rest=(1.0 if top.rest is None else top.rest) / bottom.rest)


def _log(plain: Factored, argument: Factored) -> Factored:
    logs = [_changed(jnp.log, argument.fixed), argument.exponent, _changed(jnp.log, argument.rest)]
    total = reduce(operator.add, [term for term in logs if term is not None])
    return Factored.whole(total, plain.moves, positive=False)


def _raised(plain: Factored, base: Factored, power: float, of_fixed: Callable[[Values], Values]) -> Factored:
    """The base to a constant power."""
    if base.rest is not None:
        return plain
    return _from_factors(plain, _changed(of_fixed, base.fixed), base.exponent * power)


def _integer_power(plain: Factored, base: Factored, y: int) -> Factored:
    found = _raised(plain, base, y, lambda fixed: fixed**y)
    return found._replace(value=plain.value) if y > 0 else found  # a product is cheaper than another exp


def _power(plain: Factored, base: Factored, power: Factored) -> Factored:
    if not base.positive:
        return plain
    return _from_factors(plain, None, power.value * _log(base, base).value)


def _log_gamma(plain: Factored, argument: Factored) -> Factored:
    function = log_gamma_of_positive if argument.positive else log_gamma
    return Factored.whole(function(argument.value), plain.moves, positive=False)


_KEEP_POSITIVE = ("add", "mul", "div", "sqrt", "rsqrt", "square", "integer_pow", "pow", "max", "min")
_RULES: dict[str, Callable[..., Factored]] = {
    "exp": _exp,
    "mul": _multiply,
    "div": _divide,
    "log": _log,
    "sqrt": lambda plain, base: _raised(plain, base, 0.5, jnp.sqrt),
    "rsqrt": lambda plain, base: _raised(plain, base, -0.5, jax.lax.rsqrt),
    "square": lambda plain, base: _integer_power(plain, base, 2),
    "integer_pow": _integer_power,
    "pow": _power,
    "lgamma": _log_gamma,
}
