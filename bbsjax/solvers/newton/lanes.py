"""A fixed number of lanes that work through a queue, so that no task waits for a slower one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def work_through(
    count: jax.Array,
    lanes: int,
    begin: Callable[[jax.Array], Any],
    advance: Callable[[jax.Array, Any], tuple[Any, jax.Array, jax.Array, jax.Array]],
    results: jax.Array,
) -> jax.Array:
    """Do the tasks numbered below ``count``, and fill in their rows of the results.

    ``begin(task)`` gives a task's first state. ``advance(task, state)`` gives its next state, whether it has ended,
    its row and its result so far. Each sees one task alone, so a result cannot depend on the other lanes.
    """

    def one(task: jax.Array, state: Any, fresh: jax.Array) -> Any:
        return advance(task, jax.tree.map(lambda new, old: jnp.where(fresh, new, old), begin(task), state))

    def turn(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        tasks, states, idle, taken, results = carry
        places = taken + jnp.cumsum(idle)
        tasks = jnp.where(idle, places - 1, tasks)
        states, ended, rows, found = jax.vmap(one)(jnp.minimum(tasks, count - 1), states, idle)
        results = results.at[jnp.where(tasks < count, rows, len(results))].set(found, mode="drop")
        return tasks, states, ended | (tasks >= count), places[-1], results

    tasks = np.zeros(lanes, int)
    states = jax.tree.map(jnp.zeros_like, jax.eval_shape(jax.vmap(begin), tasks))
    first = tasks, states, np.ones(lanes, bool), np.int64(0), results
    return jax.lax.while_loop(lambda carry: (carry[3] < count) | ~carry[2].all(), turn, first)[-1]
