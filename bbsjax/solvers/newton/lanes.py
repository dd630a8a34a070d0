"""A fixed number of lanes that work through a queue, so that no task waits for a slower one."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import choose, materialise

Tree = TypeVar("Tree")
State = TypeVar("State")


class Table(Generic[Tree]):
    """Arrays with a record for each place along their last axis, packed so that one kernel fetches them all."""

    def __init__(self, tree: Tree) -> None:
        self._like = jax.eval_shape(lambda: tree)
        self._packed = pack(tree)

    def at(self, places: jax.Array) -> Tree:
        return unpack(materialise(self._packed.at[:, places].get(mode="promise_in_bounds")), self._like)


def rows_of(data: Tree, rows: jax.Array) -> Tree:
    """Some samples' data, for which the lanes come before the units."""
    return jax.tree.map(lambda values: values.at[..., rows, :].get(mode="promise_in_bounds"), data)


def pack(tree: object) -> jax.Array:
    """All of a pytree's arrays as one matrix of floats, whose last axis is theirs."""
    matrices = [leaf.reshape(-1, leaf.shape[-1]).astype(float) for leaf in jax.tree.leaves(tree)]
    return materialise(jnp.concatenate(materialise(matrices)))  # XLA is slow to join what it has not stored


def unpack(packed: jax.Array, like: Tree) -> Tree:
    """The inverse of ``pack``, for a pytree with the shapes and types of this one, but for the last axis."""
    leaves, structure = jax.tree.flatten(like)
    arrays = []
    start = 0
    for leaf in leaves:
        stop = start + math.prod(leaf.shape[:-1])
        arrays.append(packed[start:stop].reshape(*leaf.shape[:-1], packed.shape[-1]).astype(leaf.dtype))
        start = stop
    return jax.tree.unflatten(structure, arrays)


class _Lanes(NamedTuple):
    turns: jax.Array  # each lane's place in the queue
    states: object
    idle: jax.Array
    taken: jax.Array  # how many tasks have left the queue
    results: jax.Array


def work_through(
    queue: jax.Array,
    count: jax.Array,
    lanes: int,
    begin: Callable[[jax.Array], State],
    advance: Callable[[jax.Array, State], tuple[State, jax.Array, Tree]],
    results: jax.Array,
) -> jax.Array:
    """Do the first ``count`` tasks of the queue, and put each one's packed result in its row of the results.

    A task is the number of that row. ``begin(tasks)`` gives their first states, and
    ``advance(tasks, states)`` gives their next states, whether each has ended, and their results so far. These treat
    each lane alone, so a result cannot depend on what the other lanes hold.
    """

    def turn(now: _Lanes) -> _Lanes:
        taken = now.taken + jnp.cumsum(now.idle, dtype=np.int32)
        turns = jnp.where(now.idle, taken - 1, now.turns)
        tasks = queue.at[jnp.minimum(turns, count - 1)].get(mode="promise_in_bounds")
        states = choose(now.idle[None], begin(tasks), now.states)
        states, ended, found = advance(tasks, states)
        has_task = turns < count
        places = jnp.where(has_task & ended[0], tasks, len(now.results))
        results = now.results.at[places].set(pack(found).T, mode="drop")
        return _Lanes(turns, states, ended[0] | ~has_task, taken[-1], results)

    none = np.zeros(lanes, np.int32)
    states = jax.tree.map(jnp.zeros_like, jax.eval_shape(begin, none))
    first = _Lanes(jnp.asarray(none), states, jnp.ones(lanes, bool), jnp.int32(0), results)
    return jax.lax.while_loop(lambda now: (now.taken < count) | ~now.idle.all(), turn, first).results
