"""The full and the restricted fit of a null hypothesis, and the parts from which test statistics are made.

Each part has a first axis for the flattened batch, and is NaN where it is undefined.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.arguments import SampleData
from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.covariance import Covariance, covariance
from bbsjax.inference.fitting.likelihood_ratio import likelihood_ratio, restarted
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import fixed_values, set_up
from bbsjax.likelihood.higher_order import penalised_scores
from bbsjax.models.limits import Limit
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem

_Kind = Literal["full", "restricted"]


@dataclass(frozen=True)
class NestedFits:
    """The samples fitted without the null's restrictions and with them, each when it is first needed."""

    batch: Batch
    problem: Problem
    null: dict[str, float]
    _done: dict[_Kind, Fit] = field(init=False, default_factory=dict)

    @property
    def full(self) -> Fit:
        self._ensure("full")
        return self._done["full"]

    @property
    def restricted(self) -> Fit:
        self._ensure("restricted")
        return self._done["restricted"]

    def _ensure(self, *kinds: _Kind) -> None:
        """Make those of these fits that are still missing, together."""
        if "full" in kinds and self.problem.takes_starts:
            # A search from starts can miss a maximum that the restricted fit leads to, so it is never taken alone.
            kinds = ("full", "restricted")
        missing = [kind for kind in kinds if kind not in self._done]
        if not missing:
            return
        problems = {"full": self.problem, "restricted": self.problem.holding(self.null)}
        fits = fit_each(self.batch, [problems[kind] for kind in missing])
        self._done.update(zip(missing, fits, strict=True))
        if "full" in missing and self.problem.takes_starts:
            self._done["full"] = restarted(self._done["full"], self._done["restricted"])

    @property
    def is_tested(self) -> np.ndarray:
        """For each of the model's parameters, whether the null gives it a value."""
        return np.isin(self.problem.spec.names, list(self.null))

    @property
    def _tested_places(self) -> list[int]:
        return [self.problem.spec.names.index(name) for name in self.null]

    def lr(self) -> Values:
        """The likelihood ratio statistic W."""
        self._ensure("full", "restricted")
        return likelihood_ratio(self.full, self.restricted)

    @cached_property
    def score(self) -> Values:
        """The tested parameters' scores at the restricted fit. The others' are 0, on a kink as a subgradient."""
        near = replace(self.restricted, solution=self.restricted.solution.near_limit())
        is_nuisance = np.isin(self.problem.spec.names, near.problem.free)
        directions = np.eye(len(is_nuisance))[self._tested_places]
        return map_rows(
            penalised_scores,
            [near.law(Limit.NONE)],
            self.batch,
            near.success,
            self.problem.penalty,
            is_nuisance,
            directions,
            shape=(len(directions),),
        )

    def distance_from_null(self, in_units_of: Fit) -> Values:
        """The tested parameters' estimates less the null's values. The scale's is divided by its value in a fit."""
        full = self.full
        columns = []
        for name, value in self.null.items():
            unit = in_units_of.near_params[name] if name == self.problem.spec.scale else 1
            with np.errstate(all="ignore"):
                distance = (full.near_params[name] - value) / unit
            columns.append(np.where(full.reached & np.isfinite(distance), distance, np.nan).ravel())
        return np.stack(columns, axis=1)

    def covariance_at(self, fit: Fit) -> Covariance:
        """The inverse of the penalised information K* for all the free parameters, at the full or the restricted fit.

        A nuisance parameter whose supremum is at a bound is held there. Coefficients that diverge together have sums
        that the data do determine, so while the tested ones are finite, only as many are held as must be.
        """
        tested = self.is_tested[None]
        at_bound = np.stack([flags.ravel() for flags in fit.at_bound.values()], axis=1)
        tested_at_bound = (at_bound & tested).any(axis=1, keepdims=True)
        held = np.where(tested_at_bound, at_bound & ~tested, fit.held)
        return covariance(self.batch, self.problem, fit.solution.near_limit(), held)

    def tested_block(self, matrices: Values) -> Values:
        """The tested parameters' rows and columns of each sample's matrix."""
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        return flat[:, self._tested_places][:, :, self._tested_places]


def nested_fits_for(x: SampleData, null: object, options: Mapping[str, object]) -> NestedFits:
    """Check a caller's data, null hypothesis and options. Nothing is fitted yet."""
    batch, problem = set_up(x, options)
    values = fixed_values(problem.model, null, "null")
    if not values:
        raise ValueError('null must give at least one parameter a value, as in {"gamma": 0.0}')
    also_fixed = values.keys() & problem.fixed.keys()
    if also_fixed:
        raise ValueError(f"{min(also_fixed)} is fixed, so it cannot be tested")
    return NestedFits(batch, problem, values)
