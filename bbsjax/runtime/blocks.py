"""A loop over blocks of rows within one program, so that a call has much work and its arrays still fit the cache."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.shapes import divide_up

_Found = TypeVar("_Found")

BLOCKS = 8  # in a chunk of a large job: enough to make up for the cost of a call


def in_blocks(function: Callable[..., _Found], inputs: tuple[object, ...], wanted: jax.Array, rows: int) -> _Found:
    """``function(*inputs)``, whose arrays run over rows along their first axis. Blocks past the wanted rows get 0."""
    count = next(len(values) for values in jax.tree.leaves(inputs) if values.ndim)
    if rows in (0, count):
        return function(*inputs)
    function = jax.jit(function)  # traced once, though its shapes are needed before the loop

    def block(index: jax.Array | np.integer) -> tuple[object, ...]:
        def read(values: jax.Array) -> jax.Array:
            return jax.lax.dynamic_slice_in_dim(values, index * rows, rows) if values.ndim else values

        return jax.tree.map(read, inputs)

    def fill(index: jax.Array, found: _Found) -> _Found:
        def write(whole: jax.Array, part: jax.Array) -> jax.Array:
            return jax.lax.dynamic_update_slice_in_dim(whole, part, index * rows, 0)

        return jax.tree.map(write, found, function(*block(index)))

    shapes = jax.eval_shape(function, *block(np.int64(0)))
    blank = jax.tree.map(lambda like: jnp.zeros((count, *like.shape[1:]), like.dtype), shapes)
    return jax.lax.fori_loop(0, divide_up(wanted, rows), fill, blank)
