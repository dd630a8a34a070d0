"""Drop a function's repeated steps, and swap those that XLA does slowly on a CPU for faster forms."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics import vectorised
from bbsjax.numerics.arrays import materialise
from bbsjax.numerics.rewriting.steps import EVERY_CALL, Memo, bind, walk
from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from jax.extend.core import JaxprEqn

Result = TypeVar("Result")


def _sort(x: jax.Array, *, dimension: int, is_stable: bool, num_keys: int) -> list[jax.Array]:
    """A starting rule's median sorts values that are in order already."""
    along = jnp.moveaxis(x, dimension, 0)
    in_order = jnp.all(along[1:] >= along[:-1])
    return [jax.lax.cond(in_order, lambda: x, lambda: jax.lax.sort(x, dimension, is_stable, num_keys))]


# Each names all the options of its operation, so that it fails if JAX adds one, which may change the meaning.
_FASTER: dict[str, Callable[..., list[jax.Array]]] = {
    "log": lambda x, accuracy=None: [vectorised.log(x)],
    "log1p": lambda x, accuracy=None: [vectorised.log1p(x)],
    "expm1": lambda x, accuracy=None: [vectorised.expm1(x)],
    "sinh": lambda x: [vectorised.sinh(x)],
    "asinh": lambda x: [vectorised.arcsinh(x)],
    "sort": _sort,
}
# These come from the C library, one value at a time. Each gets a loop of its own, so that it slows no other step.
_ONE_AT_A_TIME = {"erf", "pow", "sin", "cos", "tan", "tanh", "atan", "atan2", "atanh", "cbrt", "lgamma", "digamma"}


def streamlined(
    function: Callable[..., Result], tuned: bool, entered: Collection[str] = EVERY_CALL
) -> Callable[..., Result]:
    """The same values up to rounding. By default it enters every call, so differentiate before this, and not after.

    The faster forms take longer to compile, and are used only in code that is ``tuned`` for a CPU.
    """

    def rewritten(*args: object) -> Result:
        try:
            trace, shape = jax.make_jaxpr(function, return_shape=True)(*args)
            take = Memo(_take_faster if tuned else bind)
            found = walk(trace, jax.tree.leaves(args), take, lambda value: value, entered)
            return jax.tree.unflatten(jax.tree.structure(shape), found)
        except Exception:
            return function(*args)

    return rewritten


def _take_faster(step: JaxprEqn, inputs: list[Values]) -> list[Values]:
    faster = _FASTER.get(step.primitive.name)
    if faster and len(inputs) == 1 and isinstance(inputs[0], jax.Array) and inputs[0].dtype == np.float64:
        return faster(*inputs, **step.params)
    found = bind(step, inputs)
    return materialise(found) if step.primitive.name in _ONE_AT_A_TIME else found
