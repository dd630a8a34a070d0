"""Put our incomplete gamma and beta functions in place of JAX's, which are slow and lack derivatives in their shapes.

Ours give the logs of both tails. So a probability is followed through the trace, and its log or its complement is
taken from those, with all its digits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.incomplete_beta import beta_tails
from bbsjax.numerics.incomplete_gamma import gamma_tails
from bbsjax.numerics.rewriting.steps import PLAIN_CALLS, bind, walk
from bbsjax.numerics.tails import Tails
from bbsjax.runtime.precision import Values, float64

if TYPE_CHECKING:
    from jax.extend.core import JaxprEqn

Result = TypeVar("Result")


@jax.jit
def _gamma(shape: jax.Array, x: jax.Array) -> Tails:
    is_inside = (x > 0) & (x < jnp.inf)
    tails = gamma_tails(shape, jnp.log(jnp.where(is_inside, x, 1.0)))
    return _with_ends(tails, is_inside, x == 0, x == jnp.inf)


@jax.jit
def _beta(a: jax.Array, b: jax.Array, x: jax.Array) -> Tails:
    is_inside = (x > 0) & (x < 1)
    inner = jnp.where(is_inside, x, 0.5)
    return _with_ends(beta_tails(a, b, jnp.log(inner) - jnp.log1p(-inner)), is_inside, x == 0, x == 1)


def _with_ends(tails: Tails, is_inside: jax.Array, at_start: jax.Array, at_end: jax.Array) -> Tails:
    cases = [is_inside, at_start, at_end]
    lower = jnp.select(cases, [tails.lower, -jnp.inf, 0.0], jnp.nan)
    return Tails(lower, jnp.select(cases, [tails.upper, 0.0, -jnp.inf], jnp.nan))


@jax.jit
def _probability_of(log_p: jax.Array, log_rest: jax.Array) -> jax.Array:
    """A call of its own, by which a later pass over the trace knows the probability again."""
    return jnp.exp(log_p)


_MARK = "_probability_of"  # its name in a trace
_OURS: dict[str, Callable[..., Tails]] = {
    "igamma": _gamma,
    "igammac": lambda shape, x: Tails(*reversed(_gamma(shape, x))),
    "regularized_incomplete_beta": _beta,
}


class _Followed(NamedTuple):
    value: Values
    tails: Tails | None = None  # if the value is a probability or minus one, the logs of that and of its complement
    is_negated: bool = False

    @classmethod
    def of(cls, tails: Tails) -> _Followed:
        return cls(_probability_of(*tails), tails)


def has_incomplete_functions(function: Callable[..., object], *arguments: object) -> bool:
    """Whether the function calls JAX's or ours. If it cannot be traced, it will say why when it is run."""
    try:
        with float64():
            text = str(jax.make_jaxpr(lambda *values: function(*values))(*arguments))
    except Exception:
        return False
    return any(name in text for name in (*_OURS, _MARK))


def with_own_incomplete_functions(function: Callable[..., Result]) -> Callable[..., Result]:
    """The same function, but for those calls. One within a loop or a branch stays as it is."""

    def rewritten(*args: object) -> Result:
        try:
            trace, shape = jax.make_jaxpr(lambda: function(*args), return_shape=True)()
            found = walk(trace, [], _take, _Followed, PLAIN_CALLS, whole=(_MARK,))
            return jax.tree.unflatten(jax.tree.structure(shape), [output.value for output in found])
        except Exception:
            return function(*args)

    return rewritten


def _take(step: JaxprEqn, inputs: list[_Followed]) -> list[_Followed]:
    name = step.primitive.name
    values = [given.value for given in inputs]
    if name in _OURS:
        return [_Followed.of(_OURS[name](*jnp.broadcast_arrays(*values)))]
    if name in PLAIN_CALLS:
        return [_Followed.of(Tails(*values))]
    last = inputs[-1] if inputs else _Followed(None)
    if last.tails is not None:
        if name == "neg":
            return [last._replace(value=-last.value, is_negated=not last.is_negated)]
        if name == "log" and not last.is_negated:
            return [_Followed(last.tails.lower)]
        if name == "log1p" and last.is_negated:
            return [_Followed(last.tails.upper)]
        if name == "sub" and not last.is_negated and _is_one(values[0]):
            return [_Followed.of(Tails(*reversed(last.tails)))]
    return [_Followed(value) for value in bind(step, values)]


def _is_one(value: Values) -> bool:
    return not isinstance(value, jax.Array) and np.ndim(value) == 0 and bool(np.asarray(value) == 1)
