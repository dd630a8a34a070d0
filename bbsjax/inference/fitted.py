"""A batch's fits as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bbsjax.batching.fitting import solve_batch
from bbsjax.inference.covariance import Covariance, covariance
from bbsjax.lifetimes.batch import Batch
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit, RowWise
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Solution, Status


@dataclass(frozen=True, eq=False)
class Fit:
    """Its values have the batch's shape. Those of resamples on an accelerator stay there."""

    batch: Batch
    problem: Problem
    solution: Solution
    on_kink: Values
    stored_covariance: Covariance | None = None

    @property
    def model(self) -> str:
        return self.problem.entry.name

    @property
    def options(self) -> dict[str, Any]:
        """``fit``'s options as resolved, in plain values."""
        problem = self.problem
        return {
            "penalty": "function" if callable(problem.penalty.kind) else problem.penalty.kind,
            "strength": float(problem.penalty.strength),
            "fixed": {name: float(value) for name, value in problem.fixed.items()},
            "information": problem.information,
            "solver": problem.solver,
        }

    @cached_property
    def n(self) -> Values:
        sizes = self.batch.sizes()
        return sizes if sizes.ndim else sizes.item()

    @property
    def params(self) -> dict[str, Values]:
        return self.solution.law(self.problem.model).params

    @property
    def success(self) -> Values:
        return self.solution.status == Status.OK

    @property
    def reached(self) -> Values:
        """Whether the supremum was found, at finite parameters or at a limit."""
        return self.solution.status <= Status.LIMIT

    @cached_property
    def covariance(self) -> Covariance:
        return self.stored_covariance or covariance(self.batch, self.problem, self.solution)

    @property
    def se(self) -> dict[str, Values]:
        return {name: self.covariance.se[..., i][()] for i, name in enumerate(self.problem.spec.names)}

    @cached_property
    def dist(self) -> Distribution:
        """Each row's fitted or limiting law. Without a look at a device's rows, any of the limits may be among them."""
        limits, xp = self.solution.limit, namespace(self.solution.limit)
        kinds = [Limit(kind) for kind in np.unique(limits)] if xp is np else [*self.problem.entry.limits]
        if not any(kinds) or not self.batch.shape:
            return self.law(max(kinds, default=Limit.NONE))
        kinds = sorted({Limit.NONE, *kinds})
        return RowWise(xp.searchsorted(np.array(kinds), limits).astype(float), tuple(map(self.law, kinds)))

    def law(self, kind: Limit) -> Distribution:
        """The law of this kind, with NaN parameters in the rows of other kinds."""
        found, limits = self.solution, self.problem.entry.limits
        law = limits[kind](found.limit_scale, *found.params) if kind else found.law(self.problem.model)
        return jax.tree.map(lambda value: namespace(found.limit).where(found.limit == kind, value, np.nan)[()], law)


def fit_each(batch: Batch, problems: Sequence[Problem]) -> list[Fit]:
    """One fit for each problem, with no checks and no warnings."""
    shaped = jax.tree.map(lambda column: column.reshape(batch.shape)[()], solve_batch(batch, problems))
    return [Fit(batch, problem, *parts) for problem, parts in zip(problems, shaped, strict=True)]


def likelihood_ratio(full: Fit, restricted: Fit, rows: Any = slice(None)) -> Values:
    """``restricted`` may hold only these rows of ``full``."""
    xp = namespace(full.solution.objective)
    high, low = (xp.where(fit.reached, fit.solution.objective, np.nan).ravel() for fit in (full, restricted))
    statistic = 2 * (high[rows] - low)
    # More than rounding below 0 shows that the full fit is not the maximum, as with BFGS it may not be.
    return xp.where(statistic > -1e-6, xp.maximum(statistic, 0.0), np.nan)
