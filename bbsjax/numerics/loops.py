"""Loops and branches in the form that suits the layout.

A CPU repeats a short body, and skips what no sample needs. On an accelerator each turn launches its kernels again, and
each decision waits for the host, so there it is faster to do everything at once.
"""

from collections.abc import Callable
from typing import TypeVar

import jax

from bbsjax.runtime.devices import is_wide
from bbsjax.runtime.precision import Values
from bbsjax.runtime.shapes import divide_up

_Found = TypeVar("_Found")
BlockReader = Callable[[jax.Array, int], jax.Array]  # from an array and an axis, one block along it


def for_each(function: Callable[[jax.Array], _Found], values: Values) -> _Found:
    """The function of each of a few values, stacked along a first axis."""
    return jax.vmap(function)(values) if is_wide() else jax.lax.map(function, values)


def short_scan(step: Callable[[_Found, jax.Array], _Found], first: _Found, values: Values, stride: int = 1) -> _Found:
    """The last state of a cheap recurrence over a few values. A CPU takes ``stride`` of them in each turn."""
    last, _ = jax.lax.scan(lambda state, value: (step(state, value), None), first, values, unroll=is_wide() or stride)
    return last


def least_from_here_on(values: jax.Array) -> jax.Array:
    """The running minimum up the first axis, from its end."""
    if is_wide():
        return jax.lax.cummin(values, reverse=True)

    def step(so_far: jax.Array, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        least = jax.lax.min(so_far, value)
        return least, least

    return jax.lax.scan(step, values[-1], values, reverse=True)[1]


def with_shortcut(applies: jax.Array, shortcut: Callable[[], _Found], general: Callable[[], _Found]) -> _Found:
    """What ``general`` gives, which is what the cheaper ``shortcut`` gives where that applies."""
    return general() if is_wide() else jax.lax.cond(applies, shortcut, general)


def sum_in_blocks(add: Callable[[BlockReader, _Found], _Found], start: _Found, used: jax.Array, width: int) -> _Found:
    """Add up terms that are 0 beyond the first ``used``, so many at a time. ``add`` adds one block's."""
    if is_wide():
        return add(lambda values, _: values, start)

    def add_block(index: jax.Array, sums: _Found) -> _Found:
        return add(lambda values, axis: jax.lax.dynamic_slice_in_dim(values, index * width, width, axis), sums)

    return jax.lax.fori_loop(0, divide_up(used, width), add_block, start)
