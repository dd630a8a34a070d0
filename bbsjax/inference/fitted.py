"""A batch's fits as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bbsjax.batching.fitting import solve_again, solve_batch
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
        problem, starts = self.problem, self.problem.starts
        if isinstance(starts, tuple):
            starts = [dict(zip(problem.spec.names, law, strict=True)) for law in starts]  # type: ignore[assignment]
        return {
            "penalty": "function" if callable(problem.penalty.kind) else problem.penalty.kind,
            "strength": float(problem.penalty.strength),
            "fixed": {name: float(value) for name, value in problem.fixed.items()},
            "information": problem.information,
            "solver": problem.solver,
            **({"terms": list(problem.terms)} if problem.terms else {}),
            **({"starts": starts} if starts else {}),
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

    @property
    def near_params(self) -> dict[str, Values]:
        """The estimates, or at a bound those of a law that is all but the limit."""
        return self.solution.near_limit().law(self.problem.model).params

    @property
    def at_bound(self) -> dict[str, Values]:
        """For each parameter, whether the supremum is at one of its bounds."""
        limit, near = self.solution.limit, self.near_params
        return {name: (limit == Limit.BOUND) & (value != near[name]) for name, value in self.params.items()}

    @cached_property
    def covariance(self) -> Covariance:
        return self.stored_covariance or covariance(self.batch, self.problem, self.solution)

    @property
    def se(self) -> dict[str, Values]:
        return {name: self.covariance.se[..., i][()] for i, name in enumerate(self.problem.spec.names)}

    @cached_property
    def dist(self) -> Distribution:
        """Each row's fitted or limiting law. Without a look at a device's rows, any of the limits may be among them.

        That of a regression is a ``Regression``.
        """
        near = replace(self, solution=self.solution.near_limit())
        if self.problem.solver == "newton":  # whose only limits are at bounds
            return near.solution.law(self.problem.model)
        limits, xp = near.solution.limit, namespace(near.solution.limit)
        kinds = [Limit(kind) for kind in np.unique(limits)] if xp is np else [*self.problem.entry.limits]
        if not any(kinds) or not self.batch.shape:
            return near.law(max(kinds, default=Limit.NONE))
        kinds = sorted({Limit.NONE, *kinds})
        return RowWise(xp.searchsorted(np.array(kinds), limits).astype(float), tuple(map(near.law, kinds)))

    def law(self, kind: Limit) -> Distribution:
        """The law of this kind, with NaN parameters in the rows of other kinds."""
        found, limits = self.solution, self.problem.entry.limits
        law = limits[kind](found.limit_scale, *found.params) if kind else found.law(self.problem.model)
        return jax.tree.map(lambda value: namespace(found.limit).where(found.limit == kind, value, np.nan)[()], law)


def fit_each(batch: Batch, problems: Sequence[Problem]) -> list[Fit]:
    """One fit for each problem, with no checks and no warnings."""
    shaped = jax.tree.map(lambda column: column.reshape(batch.shape)[()], solve_batch(batch, problems))
    return [Fit(batch, problem, *parts) for problem, parts in zip(problems, shaped, strict=True)]


def restarted(full: Fit, restricted: Fit) -> Fit:
    """The full fit, searched again from the restricted one wherever that has done better."""
    old, xp = full.solution, namespace(full.solution.objective)
    if old.survey is None:
        return full
    holds = (old.status == Status.INVALID) | (twice_the_gap(full, restricted) >= 0).reshape(full.batch.shape)
    beaten = restricted.reached & ~holds
    if xp is np and not beaten.any():
        return full
    again = solve_again(full.batch, full.problem, *jax.tree.map(xp.ravel, (beaten, restricted.near_params)))
    new, on_kink = jax.tree.map(lambda column: column.reshape(full.batch.shape), again)
    new = new._replace(survey=new.survey._replace(maxima=old.survey.maxima + 1))
    better = beaten & (new.status <= Status.LIMIT) & ~(full.reached & (new.objective <= old.objective))
    merged = jax.tree.map(lambda a, b: xp.where(better, a, b)[()], (new, on_kink), (old, full.on_kink))
    return Fit(full.batch, full.problem, *merged)


def twice_the_gap(full: Fit, restricted: Fit, rows: Any = slice(None)) -> Values:
    """Between their objectives. ``restricted`` may hold only these rows of ``full``.

    It is below 0 only by more than rounding error, and then shows that the full fit is not the maximum.
    """
    xp = namespace(full.solution.objective)
    high, low = (xp.where(fit.reached, fit.solution.objective, np.nan).ravel() for fit in (full, restricted))
    gap = 2 * (high[rows] - low)
    at_bound = (full.solution.limit.ravel()[rows] == Limit.BOUND) | (restricted.solution.limit.ravel() == Limit.BOUND)
    rounding = xp.where(at_bound, 1e-3, 1e-6)  # a supremum at a bound is extrapolated
    return xp.where(gap > -rounding, xp.maximum(gap, 0.0), gap)


def likelihood_ratio(full: Fit, restricted: Fit) -> Values:
    """NaN unless both fits reached a supremum, and the full one the higher."""
    gap = twice_the_gap(full, restricted)
    return namespace(gap).where(gap >= 0, gap, np.nan)
