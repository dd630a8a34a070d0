"""Small array helpers. Reductions keep their axis, so that one value a row broadcasts against the row."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.vectorised import log
from bbsjax.runtime.devices import Target, is_wide, target
from bbsjax.runtime.internals import lasting_barrier
from bbsjax.runtime.precision import Values, is_traced

_Tree = TypeVar("_Tree")  # any pytree of arrays

_FOLDED = 10  # rows that one pass of a reduction combines

_FEW_TERMS = 8
_REDUCTIONS: dict[object, Callable[..., jax.Array]] = {
    jax.lax.add: jnp.sum,
    jax.lax.max: jnp.max,
    jax.lax.bitwise_or: jnp.any,
}


def namespace(*arrays: object) -> Any:
    """``jax.numpy`` if any of these is on a device, where it should stay, and otherwise ``numpy``."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def total(values: jax.Array) -> jax.Array:
    """The sum along the last axis."""
    return jnp.sum(values, axis=-1, keepdims=True)


def largest(values: jax.Array) -> jax.Array:
    """The maximum along the last axis."""
    return jnp.max(values, axis=-1, keepdims=True)


def short_fold(combine: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """A reduction down the first axis, which is kept. A short one is written out, so that it can be vectorised."""
    if len(values) > _FEW_TERMS:
        return _REDUCTIONS[combine](values, axis=0, keepdims=True)
    return reduce(combine, [jax.lax.slice_in_dim(values, row, row + 1) for row in range(len(values))])


def sums_along_rows(matrices: list[jax.Array]) -> list[jax.Array]:
    """Each one's row sums, in one loop. So the steps that they share are done once, and no term is stored."""

    def add(sums: list[jax.Array], terms: list[jax.Array]) -> list[jax.Array]:
        return list(map(jax.lax.add, sums, terms))

    return jax.lax.reduce(matrices, [0.0] * len(matrices), add, (1,))


def combination(coefficients: Values, columns: Values) -> Values:
    """The sum along the first axis of their products, which broadcast.

    NumPy takes a term at a time, which needs no more memory than the result. So does JAX for a few terms, as XLA can
    then do the sum within the loop that uses it.
    """
    if isinstance(columns, jax.Array) and len(columns) > _FEW_TERMS:
        return (coefficients * columns).sum(0)
    return sum((value * column for value, column in zip(coefficients, columns, strict=True)), np.zeros(()))


def log_spaced(low: jax.Array | float, high: jax.Array, count: int) -> jax.Array:
    """For each row of the columns, a geometric sequence from the one to the other."""
    return low * (high / low) ** np.linspace(0, 1, count)[None]


def as_column(values: Values, rows: int) -> Values:
    """One number or one for each row, in one shape, so that both share a compilation."""
    return values.reshape(-1, 1) + np.zeros((rows, 1))


def choose(condition: jax.Array, this: Values, that: Values) -> Values:
    """``jnp.where`` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, that)


def materialise(values: _Tree) -> _Tree:
    """Have XLA compute these arrays once, where it would repeat cheap steps in every loop that needs their result.

    The added axis stops it from writing them over an input, which its older emitters do one value at a time.
    """
    if is_wide():
        return values
    with_axis = jax.tree.map(lambda array: jax.lax.expand_dims(array, [0]), values)
    barrier = lasting_barrier if target() is Target.CALLERS_CPU else jax.lax.optimization_barrier
    kept = barrier(with_axis)
    return jax.tree.map(lambda array: jax.lax.squeeze(array, [0]), kept)


def unfolded(values: _Tree) -> _Tree:
    """Hide any constants among traced arrays. XLA would compute from them as it compiles, a thousand times slower."""
    return jax.lax.optimization_barrier(values) if is_traced(values) else values


def transposed(values: jax.Array) -> jax.Array:
    """The transpose, laid out anew. XLA would otherwise keep the old layout, and step across it at every use."""
    return materialise(values.T.ravel()).reshape(values.shape[::-1])


def column_fold(combine: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """A reduction down the first axis, which is kept. On a CPU, XLA's own would first store all the terms."""
    while len(values) > 1:
        values = materialise(_in_tens(combine, values))
    return values


def _in_tens(combine: Callable[[jax.Array, jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    """Fewer rows, each of which combines up to ten."""
    step = max(1, len(values) // _FOLDED)
    whole = len(values) // step * step
    slices = (jax.lax.slice_in_dim(values, start, start + step) for start in range(0, whole, step))
    folded = reduce(combine, slices)
    return folded if whole == len(values) else jnp.concatenate([materialise(folded), values[whole:]])


def column_sum(values: jax.Array) -> jax.Array:
    """The sum down the first axis, which is kept."""
    return values.sum(0, keepdims=True) if is_wide() else column_fold(jnp.add, values)


def column_cumsum(values: jax.Array) -> jax.Array:
    """Running sums down the first axis. On a CPU this loop, which works in place, is several times as fast as XLA's."""
    if is_wide():
        return jnp.cumsum(values, axis=0)

    def add(row: jax.Array, sums: jax.Array) -> jax.Array:
        before, own = (jax.lax.dynamic_slice_in_dim(sums, i, 1, allow_negative_indices=False) for i in (row - 1, row))
        return jax.lax.dynamic_update_slice_in_dim(sums, before + own, row, 0, allow_negative_indices=False)

    return jax.lax.fori_loop(1, len(values), add, values)


def column_log_sum(factors: jax.Array) -> jax.Array:
    """The ``column_sum`` of the logs, for one log in ten."""
    products = materialise(_in_tens(jnp.multiply, factors))
    return column_sum(materialise(log(products)))
