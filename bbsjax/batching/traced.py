"""Fit a whole batch within a caller's own program, where the host can look at no value.

Here a *row* is a sample. An array has one row for each sample, or else one that they all share.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import unfolded
from bbsjax.runtime.devices import is_wide
from bbsjax.runtime.shapes import divide_up
from bbsjax.runtime.transformations import count_rows
from bbsjax.solvers.choice import choose_solvers
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved
from bbsjax.solvers.protocol import Chunk, Layout, Solver

_Tree = TypeVar("_Tree")

_MANY = 32  # rows; fewer do not repay compiling a fast path, or sorting them together


def rows_at(tree: _Tree, places: jax.Array) -> _Tree:
    """These rows of each array. A single number stays as it is."""

    def taken(values: jax.Array) -> jax.Array:
        if not np.ndim(values):
            return values
        if len(values) == 1:
            return jnp.broadcast_to(values, (len(places), *values.shape[1:]))
        return jnp.asarray(values).at[places].get(mode="clip")

    return jax.tree.map(taken, tree)


def for_wanted_rows(
    function: Callable[[jax.Array, jax.Array], _Tree], results: _Tree, wanted: jax.Array, rows: int
) -> _Tree:
    """The results with their wanted rows replaced, so many at a time. If none is wanted, nothing is done.

    ``function(places, count)`` gives the results at these places, of which all but the first ``count`` are padding.
    """
    total = len(wanted)
    ranks = jnp.cumsum(wanted, dtype=np.int32)
    count = ranks[-1]
    queue = jnp.zeros(total, np.int32).at[jnp.where(wanted, ranks - 1, total)].set(_indices(total), mode="drop")

    def one_chunk(index: jax.Array, results: _Tree) -> _Tree:
        turns = index * rows + _indices(rows)
        places = queue[jnp.minimum(turns, count - 1)]
        found = function(places, jnp.minimum(count - index * rows, rows).astype(int))
        return _written(results, found, jnp.where(turns < count, places, total))

    return jax.lax.fori_loop(0, divide_up(count, rows), one_chunk, results)


def _for_all_rows(function: Callable[[jax.Array, jax.Array], _Tree], results: _Tree, total: int, rows: int) -> _Tree:
    """``for_wanted_rows`` if every row is, so that the number of turns is known and no turn waits for the host."""
    if rows == total:
        return function(_indices(total), jnp.asarray(total))

    def one_chunk(index: jax.Array, results: _Tree) -> _Tree:
        places = index * rows + _indices(rows)
        found = function(jnp.minimum(places, total - 1), jnp.minimum(total - index * rows, rows))
        return _written(results, found, places)

    return jax.lax.fori_loop(0, divide_up(total, rows), one_chunk, results)


def _indices(count: int) -> jax.Array:
    return jnp.arange(count, dtype=np.int32)


def _written(results: _Tree, found: _Tree, places: jax.Array) -> _Tree:
    """The results with a chunk's rows at their places. Places beyond the batch are dropped."""
    return jax.tree.map(lambda old, new: old.at[places].set(new.astype(old.dtype), mode="drop"), results, found)


def solve_traced(data: Observations, problem: Problem) -> Solution:
    """Each solver takes the rows that those before it have declined. A fixed value may have rows too."""
    data = unfolded(data)
    total = count_rows((data, problem))
    n = data.x.shape[1]
    many = total >= _MANY
    blank = unsolved(len(problem.spec.names), problem.takes_starts)
    found = jax.tree.map(lambda value: jnp.full(total, value, np.result_type(value)), blank)
    for turn, solver in enumerate(choose_solvers(problem, data.parts, n, many)):
        if is_wide():
            layout = solver.wide_layout(problem, n, total, sparse=turn > 0)
        else:
            layout = solver.layout(problem, n, many, optimised=True).for_exactly(n, total)
        solve = partial(solve_chunk, solver, layout, data, problem)
        if turn:
            found = for_wanted_rows(solve, found, found.status >= Status.INVALID, layout.rows)
        else:
            found = _for_all_rows(solve, found, total, layout.rows)
    return found


def solve_chunk(
    solver: Solver, layout: Layout, data: Observations, problem: Problem, places: jax.Array, count: jax.Array
) -> Solution:
    data = rows_at(data, places)
    if not data.covariates:  # a regression's order does not matter
        data = data.sorted() if is_wide() or len(places) < _MANY else data.sorted_by_network()
    problem = replace(problem, fixed=rows_at(problem.fixed, places))
    found = solver.solve(Chunk(data, layout.size, count, layout), problem)
    return found.with_survey() if problem.takes_starts else found
