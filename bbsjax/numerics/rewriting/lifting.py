"""Take the numbers out of a function, so that one compiled program serves it whatever they are.

So ``law.sf(100)`` and ``law.sf(200)`` are one function, with two values of its argument ``numbers``.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.numerics.rewriting.steps import bind, walk
from bbsjax.runtime.precision import Values


class Lifted(NamedTuple):
    """A function of one array, as a function of that array and of the numbers that it held."""

    function: Callable[[jax.Array, jax.Array], jax.Array]
    numbers: np.ndarray


def lifted(function: Callable[[jax.Array], jax.Array], example: jax.ShapeDtypeStruct) -> Lifted:
    """The function as it now stands. If JAX has changed the form of its traces, it keeps its numbers."""
    trace = jax.make_jaxpr(function)(example)

    def with_constants(x: jax.Array, constant: Callable[[Values], Values]) -> jax.Array:
        (found,) = walk(trace, [x], bind, constant, entered=())
        return found

    def with_numbers(x: jax.Array, numbers: jax.Array) -> jax.Array:
        used = 0

        def next_numbers(value: Values) -> Values:
            nonlocal used
            if not _is_float64(value):
                return value
            used += np.size(value)
            return numbers[used - np.size(value) : used].reshape(np.shape(value))

        return with_constants(x, next_numbers)

    held = [np.empty(0)]

    def note(value: Values) -> Values:
        if _is_float64(value):
            held.append(np.asarray(value).ravel())
        return value

    try:
        jax.eval_shape(lambda x: with_constants(x, note), example)
    except Exception:
        return Lifted(lambda x, _: function(x), np.empty(0))
    return Lifted(with_numbers, np.concatenate(held))


def _is_float64(value: Values) -> bool:
    return jax.typeof(value).dtype == np.float64
