"""The accelerator's way through a batch: all the rows at once, with no look at any value from the host.

Everything here is pure JAX, so a whole bootstrap statistic can be traced and exported for another platform.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.chunks import snug_size
from bbsjax.distributions.interface import Model
from bbsjax.likelihood.objective import Data
from bbsjax.numerics.precision import Values
from bbsjax.solvers.dispatch import shortcut_for, solve
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved

_BLOCK = 16_384  # values that the sure search takes at a time


def power_of_two(count: int) -> int:
    """Rows are padded to these few sizes, since each shape is compiled."""
    return max(8, 1 << (count - 1).bit_length())


@jax.jit
def sorted_and_padded(x: jax.Array) -> Data:
    """The samples, with the last row and column repeated, and weights that are 0 in the new columns."""
    (count, n), size = x.shape, snug_size(x.shape[1])
    x = jnp.pad(jnp.sort(x.astype(float)), ((0, power_of_two(count) - count), (0, size - n)), mode="edge")
    return Data(x, jnp.broadcast_to((jnp.arange(size) < n).astype(float), x.shape))


@partial(jax.jit, static_argnames="rows")
def _padded(tree: Any, rows: int) -> Any:
    return jax.tree.map(lambda v: jnp.pad(v, (0, rows - len(v)), mode="edge") if v.ndim else v, tree)


def solve_all(data: Data, count: int, n: int, problem: Problem) -> tuple[Solution, jax.Array]:
    """The first ``count`` rows' fits, and whether each is on a kink."""
    x, weights, _ = data
    fixed = {name: np.pad(v, (0, len(x) - count), "edge") if v.ndim else v for name, v in problem.fixed.items()}
    shortcut = shortcut_for(problem, n)
    found = shortcut(x, replace(problem, fixed=fixed)) if shortcut else unsolved(len(problem.model._names))
    order, wanted, doubtful, fixed = _doubtful_first(found.status, x, fixed, count)
    blocks = max(1, len(x) // power_of_two(_BLOCK // x.shape[1]))
    again = solve(Data(doubtful, weights), replace(problem, fixed=fixed), blocks, wanted)
    return _merge(found, again, order, x, count=count, model=problem.model)


@jax.jit
def _doubtful_first(status: Values, x: jax.Array, fixed: dict[str, Values], count: Values) -> tuple[Any, ...]:
    doubtful = (status >= Status.INVALID) & (jnp.arange(len(x)) < count)
    order = jnp.argsort(~doubtful)
    return order, doubtful.sum(), x[order], jax.tree.map(lambda v: v[order] if v.ndim else v, fixed)


@partial(jax.jit, static_argnames=("count", "model"))
def _merge(
    found: Solution, again: Solution, order: jax.Array, x: jax.Array, count: int, model: type[Model]
) -> tuple[Solution, jax.Array]:
    sure = found.status < Status.INVALID
    best = jax.tree.map(lambda old, new: jnp.where(sure, old, new.at[order].set(new))[:count], found, again)
    kink = best.law(model).params[model._kinked] if model._kinked else jnp.full(count, jnp.nan)
    return best, jnp.any(x[:count] == kink[:, None], axis=1)


def map_all(kernel: Callable[..., jax.Array], per_row: Any, wanted: Values) -> jax.Array:
    """``kernel(*per_row)``, for flat leaves that it pads as ``sorted_and_padded`` does. Unwanted rows get NaN."""
    return _masked(kernel(*_padded(per_row, power_of_two(len(wanted)))), wanted)


@jax.jit
def _masked(values: jax.Array, wanted: jax.Array) -> jax.Array:
    return jnp.where(wanted.reshape(-1, *[1] * (values.ndim - 1)), values[: len(wanted)], jnp.nan)
