"""Fits under a null hypothesis, which holds some parameters, or some functions of them, at given values."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np

from bbsjax.batching.fitting import solve_rows
from bbsjax.batching.rows import map_flat
from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_from_solution
from bbsjax.models.functions import Constraint, Functions
from bbsjax.models.limits import Limit
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Status

_FUNCTION_COST = 4  # a function may hold a quadrature, so few rows are padded


@dataclass(frozen=True)
class Null:
    """Each value is one number, or one for each row of the flattened batch."""

    fixed: dict[str, Values]
    constraint: Constraint | None = None
    labels: tuple[str, ...] = ()  # the names by which the constraint's functions are shown

    @property
    def values(self) -> dict[str, Values]:
        """All that it holds, by name: the functions, and then the parameters."""
        of_functions = self.constraint.targets.values if self.constraint else ()
        return dict(zip(self.labels, of_functions, strict=True)) | self.fixed

    @property
    def count(self) -> int:
        return len(self.labels) + len(self.fixed)

    def take(self, rows: np.ndarray) -> "Null":
        """The null of these rows."""
        fixed = {name: values[rows] if np.ndim(values) else values for name, values in self.fixed.items()}
        constraint = self.constraint and self.constraint._replace(targets=self.constraint.targets.take(rows))
        return Null(fixed, constraint, self.labels)

    def at(self, values: np.ndarray) -> "Null":
        """The same quantities at other values, which have the shape (rows, quantities)."""
        of_functions = tuple(values.T[: len(self.labels)])
        fixed = dict(zip(self.fixed, values.T[len(self.labels) :], strict=True))
        constraint = self.constraint
        if constraint:
            constraint = constraint._replace(targets=constraint.targets._replace(values=of_functions))
        return Null(fixed, constraint, self.labels)

    def imposed_on(self, problem: Problem) -> Problem:
        held = problem.holding(self.fixed)
        if not self.constraint:
            return held
        return replace(held, constraint=self.constraint, solver="newton", starts=0)


def fit_in_two_stages(batch: Batch, problem: Problem, enough: np.ndarray) -> Fit:
    """A flat batch's fits from one start, and from all of them wherever that leaves the objective short of enough."""
    (found,) = solve_rows(batch, [replace(problem, starts=1)], [np.ones(batch.count, bool)])
    solution, _ = found
    falls_short = (solution.status != Status.OK) | (solution.objective < enough)
    (again,) = solve_rows(batch, [problem], [falls_short])
    return fit_from_solution(batch, problem, *jax.tree.map(partial(np.where, falls_short), again, found))


def finite_params(fit: Fit) -> np.ndarray:
    """Each row's estimates, or at any limit those of a law that is all but it. The shape is (parameters, rows).

    A limit that has a name of its own comes with no such law, so Newton's method finds one.
    """
    params = np.array([np.ravel(values) for values in fit.near_params.values()])
    is_named = ~np.isin(np.ravel(fit.solution.limit), np.array([Limit.NONE, Limit.BOUND]))
    if is_named.any():
        ((found, _),) = solve_rows(fit.batch, [replace(fit.problem, solver="newton", starts=0)], [is_named])
        params = np.where(is_named[None], np.array(found.near_params), params)
    return np.where(np.ravel(fit.reached)[None], params, np.nan)


def function_values(functions: Functions, which: Values, params: np.ndarray) -> np.ndarray:
    """The functions at some parameters, which lie along the first axis. ``which`` broadcasts against the others."""
    return _derivatives(functions, which, params, order=0)


def function_slopes(functions: Functions, which: Values, params: np.ndarray) -> np.ndarray:
    """Their gradients, along a new last axis."""
    return _derivatives(functions, which, params, order=1)


def function_curvatures(functions: Functions, which: Values, params: np.ndarray) -> np.ndarray:
    """Their Hessians, along two new last axes."""
    return _derivatives(functions, which, params, order=2)


def _derivatives(functions: Functions, which: Values, params: np.ndarray, order: int) -> np.ndarray:
    which, *columns = np.broadcast_arrays(np.asarray(which, np.int32), *params)
    wanted = np.asarray(~np.isnan(columns).any(axis=0))
    shape = (len(columns),) * order
    rows = [which.ravel(), np.stack(columns, axis=-1).reshape(-1, len(columns))]
    found = map_flat(_each, rows, wanted, functions, shape=shape, cost=_FUNCTION_COST, order=order)
    return found.reshape(which.shape + shape)


def _each(which: jax.Array, params: jax.Array, _: None, functions: Functions, *, order: int) -> jax.Array:
    derivative = functions.value
    for _order in range(order):
        derivative = jax.jacfwd(derivative)
    return jax.vmap(derivative)(params, which)
