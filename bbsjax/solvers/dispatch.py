"""The one way into the solvers, which also turns away samples that cannot be fitted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.interface import Model
from bbsjax.distributions.models import GBS2, is_users_model
from bbsjax.likelihood.objective import Data
from bbsjax.likelihood.penalties import Penalty
from bbsjax.numerics.arrays import as_column, choose, largest
from bbsjax.numerics.precision import Values
from bbsjax.numerics.programs import call
from bbsjax.solvers.bbs import search as bbs
from bbsjax.solvers.bbs.shape import setting_for
from bbsjax.solvers.bbs.shortcut.polish import shortcut as bbs_shortcut
from bbsjax.solvers.bbs.shortcut.table import tables_for
from bbsjax.solvers.censored import bbs as censored_bbs
from bbsjax.solvers.censored import gbs2 as censored_gbs2
from bbsjax.solvers.gbs2 import search as gbs2
from bbsjax.solvers.gbs2.shortcut import shortcut as gbs2_shortcut
from bbsjax.solvers.problem import MAX_SPAN, Problem, Solution, unsolved

MAX_SHORTCUT_SIZE = 1000  # much beyond it, float32 cannot tell neighbouring gaps apart
_SOLVERS = ("auto", "profile", "bfgs")


def choose_solver(model: type[Model], penalty: Penalty, solver: str) -> str:
    """Check a caller's choice, and settle what "auto" means for the model and penalty."""
    if solver not in _SOLVERS:
        raise ValueError(f"solver must be one of {_SOLVERS}, not {solver!r}")
    if solver == "profile" and is_users_model(model):
        raise ValueError(f'the profile solver fits only the built-in models; use solver="bfgs" for {model.__name__}')
    known_penalty = penalty.kind == "none" or not (model is GBS2 or callable(penalty.kind))
    has_profile = known_penalty and not is_users_model(model)
    if solver == "profile" and not has_profile:
        raise ValueError(f'the profile solver cannot fit {model.__name__} with this penalty; use solver="bfgs"')
    return "profile" if has_profile and solver != "bfgs" else "bfgs"


def shortcut_for(problem: Problem, n: int) -> Callable[[Values, Problem], Solution] | None:
    """A faster ``solve`` for unweighted samples of size n, if there is one.

    Its rows are padded with their largest value to a multiple of 10. It reports a row that it is not sure of
    as not converged, and that row then needs ``solve``.
    """
    if problem.solver != "profile" or not 8 <= n <= MAX_SHORTCUT_SIZE or "beta" in problem.fixed:
        return None
    size = np.float64(n)  # x is transposed on its way in, or XLA would do that anew for each use
    if problem.model is GBS2:
        return None if problem.fixed else lambda x, _: call(gbs2_shortcut, x.T, size)
    setting = setting_for(replace(problem, fixed={name: value.max() for name, value in problem.fixed.items()}), 1)
    if setting.jeffreys or setting.strength != 1:
        return None
    fixed = tuple(name for name in ("alpha", "gamma") if not np.isnan(getattr(setting, name)).any())
    smooth = fixed == ("gamma",) and not np.any(problem.fixed.get("gamma", 0))
    tables = None if "gamma" in fixed else tables_for(float(setting.penalised / n))
    return lambda x, problem: _trimmed(
        call(bbs_shortcut, x.T, size, setting_for(problem, len(x)), tables, fixed=fixed, smooth=smooth), problem
    )


def _trimmed(found: Solution, problem: Problem) -> Solution:
    """BS shares BBS's programs, which report a gamma for it."""
    return found._replace(params=found.params[: len(problem.model._names)])


def solve(data: Data, problem: Problem, blocks: int = 1, wanted: Values = None) -> Solution:
    """Fit each row of the data, which are sorted along their last axis, with failures first among ties.

    A search runs until its slowest row is done, so the rows can be taken in ``blocks`` equal parts, one after
    another. Parts that lie beyond the first ``wanted`` rows are skipped.
    """
    count = len(data.x)
    search, setting = _search_for(problem, count, censored=data.censored is not None)
    counts = np.int32(problem.distinct_values_needed), np.int64(count) if wanted is None else wanted
    size = len(problem.model._names) if problem.solver == "bfgs" else 3
    found = call(_solve_blocks, (data, setting), *counts, search=search, rows=count // blocks, size=size)
    return _trimmed(found, problem)


def _search_for(problem: Problem, rows: int, censored: bool) -> tuple[Callable[[Data, Any], Solution], Any]:
    """The search, and the problem in the form that it takes."""
    fixed = {name: as_column(value, rows) for name, value in problem.fixed.items()}
    free = as_column(np.float64("nan"), rows)
    if problem.solver == "bfgs":
        from bbsjax.solvers import bfgs  # jaxopt is slow to import

        return bfgs.search, replace(problem, fixed=fixed)
    if problem.model is GBS2:
        return censored_gbs2.search if censored else gbs2.search, dict.fromkeys(GBS2._names, free) | fixed
    if censored:
        return censored_bbs.search, setting_for(replace(problem, fixed={"beta": free} | fixed), rows)
    return bbs.search, setting_for(problem, rows)


@partial(jax.jit, static_argnames=("search", "rows", "size"))
def _solve_blocks(
    inputs: tuple[Any, ...], needed: jax.Array, wanted: jax.Array, search: Callable[..., Solution], rows: int, size: int
) -> Solution:
    def solve_block(index: jax.Array, found: Solution) -> Solution:
        block = jax.tree.map(lambda v: jax.lax.dynamic_slice_in_dim(v, index * rows, rows) if v.ndim else v, inputs)
        part = _solve_rows(search, needed, *block)
        return jax.tree.map(lambda v, new: jax.lax.dynamic_update_slice_in_dim(v, new, index * rows, 0), found, part)

    if rows == len(inputs[0].x):
        return _solve_rows(search, needed, *inputs)
    blank = jax.tree.map(lambda value: jnp.full(len(inputs[0].x), value, np.result_type(value)), unsolved(size))
    return jax.lax.fori_loop(0, -(-wanted // rows), solve_block, blank)


def _solve_rows(search: Callable[..., Solution], needed: jax.Array, data: Data, setting: Any) -> Solution:
    x, weights, censored = data
    used = weights != 0
    failed = used if censored is None else used & ~censored
    (low, high), (first, last) = (
        (-largest(jnp.where(among, -x, -jnp.inf)), largest(jnp.where(among, x, -jnp.inf))) for among in (used, failed)
    )
    distinct = (last >= first).astype(int) + (last > first) + largest(failed & (x > first) & (x < last))
    flawed = largest(used & ~((x > 0) & (x < jnp.inf) & (weights > 0) & (weights < jnp.inf)))
    valid = ~flawed & (high / low <= MAX_SPAN) & (distinct >= needed)

    # An invalid row is replaced by an easy one, so that it cannot hold up the others.
    easy = 1 + jnp.arange(x.shape[1])[None] / x.shape[1]
    x = jnp.where(valid, jnp.where(x <= high, jnp.maximum(x, low), high), easy)
    found = search(Data(x, jnp.where(valid, weights, 1.0), None if censored is None else censored & valid), setting)
    return jax.tree.map(lambda column: column[:, 0], choose(valid, found, unsolved(len(found.params))))
