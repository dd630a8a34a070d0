"""The full and the restricted fit of a null hypothesis, and the parts from which test statistics are made.

Each part has a first axis for the flattened batch, and is NaN where it is undefined.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.constrained import (
    Null,
    finite_params,
    fit_in_two_stages,
    function_curvatures,
    function_slopes,
    function_values,
)
from bbsjax.inference.fitting.covariance import Covariance, covariance
from bbsjax.inference.fitting.likelihood_ratio import likelihood_ratio, restarted
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.likelihood.higher_order import penalised_scores, score_and_frame
from bbsjax.models.limits import Limit
from bbsjax.numerics.matrices import least_squares
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Status

_Kind = Literal["full", "restricted"]


@dataclass(frozen=True)
class NestedFits:
    """The samples fitted without the null's restrictions and with them, each when it is first needed."""

    batch: Batch
    problem: Problem
    null: Null
    # For each resample, an LR below which its value does not matter. A constraint's search may then stop early.
    matters_above: Values = None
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
        problems = {"full": self.problem, "restricted": self.null.imposed_on(self.problem)}
        in_stages = self.null.constraint and self.matters_above is not None and len(missing) == 2
        together: list[_Kind] = ["full"] if in_stages else missing
        fits = fit_each(self.batch, [problems[kind] for kind in together])
        self._done.update(zip(together, fits, strict=True))
        if in_stages:
            enough = self._done["full"].solution.objective - self.matters_above / 2
            self._done["restricted"] = fit_in_two_stages(self.batch, problems["restricted"], enough)
        if "full" in missing and self.problem.takes_starts:
            self._done["full"] = restarted(self._done["full"], self._done["restricted"])

    @classmethod
    def of(cls, full: Fit, null: Null, restricted: Fit | None = None) -> "NestedFits":
        """With fits that have been made already."""
        fits = cls(full.batch, full.problem, null)
        fits._done["full"] = full
        if restricted:
            fits._done["restricted"] = restricted
        return fits

    def take(self, rows: np.ndarray) -> "NestedFits":
        """Those of the flagged rows. One sample stays as it is."""
        return NestedFits.of(self.full.take(rows), self.null.take(rows))

    def at(self, values: np.ndarray) -> "NestedFits":
        """For the same quantities at other values, which have the shape (rows, quantities)."""
        return NestedFits.of(self.full, self.null.at(values))

    def give_up(self, rows: np.ndarray) -> None:
        """Count these rows' restricted fits as failed, so that they have no statistics."""
        fit = self.restricted
        status = np.where(rows.reshape(self.batch.shape), np.int8(Status.NOT_CONVERGED), fit.solution.status)[()]
        self._done["restricted"] = replace(fit, solution=fit.solution._replace(status=status))

    @property
    def is_tested(self) -> np.ndarray:
        """For each of the model's parameters, whether the null gives it a value."""
        return np.isin(self.problem.spec.names, list(self.null.fixed))

    @property
    def _tested_places(self) -> list[int]:
        return [self.problem.spec.names.index(name) for name in self.null.fixed]

    def lr(self) -> Values:
        """The likelihood ratio statistic W."""
        self._ensure("full", "restricted")
        return likelihood_ratio(self.full, self.restricted)

    def signed_root(self) -> Values:
        """R = sign(estimate - null) sqrt(W), for one tested quantity."""
        root = self.lr() ** 0.5
        ((name, value),) = self.null.values.items()
        estimate = self._function_estimates[0] if self.null.constraint else self.full.params[name].ravel()
        return root * np.sign(estimate - value) + 0.0  # adding 0 turns -0 into 0

    def _of_functions(self, derivative: Callable[..., np.ndarray], fit: Fit) -> np.ndarray:
        """A derivative of each of the null's functions at a fit, with the shape (functions, rows, ...)."""
        assert self.null.constraint
        functions, targets = self.null.constraint
        which = np.array([np.broadcast_to(each, self.batch.count) for each in targets.which])
        return derivative(functions, which, finite_params(fit)[:, None])

    @cached_property
    def _function_estimates(self) -> np.ndarray:
        return self._of_functions(function_values, self.full)

    def _units(self, fit: Fit) -> np.ndarray:
        """Each parameter's unit in a fit, with the shape (rows, parameters): the scale's own value, and otherwise 1."""
        scale = self.problem.spec.scale
        units = [values if name == scale else np.ones_like(values) for name, values in fit.near_params.items()]
        return np.stack(units, axis=-1).reshape(self.batch.count, len(units))

    def gradients(self, fit: Fit) -> np.ndarray:
        """Those of the tested quantities at a fit, with the shape (rows, quantities, parameters).

        A tested scale is counted in units of its value there, as it is in the other parts.
        """
        size = len(self.problem.spec.names)
        with np.errstate(all="ignore"):
            of_names = np.eye(size)[None, self._tested_places] / self._units(fit)[:, self._tested_places, None]
        if not self.null.constraint:
            return of_names
        return np.concatenate([self._of_functions(function_slopes, fit).swapaxes(0, 1), of_names], axis=1)

    @cached_property
    def curvatures(self) -> np.ndarray:
        """The Hessians of the tested quantities at the restricted fit."""
        size = len(self.problem.spec.names)
        of_names = np.zeros((self.batch.count, len(self.null.fixed), size, size))
        if not self.null.constraint:
            return of_names
        of_functions = self._of_functions(function_curvatures, self.restricted).swapaxes(0, 1)
        return np.concatenate([of_functions, of_names], axis=1)

    @cached_property
    def score(self) -> Values:
        """The slopes of the profile in the tested quantities, at the null. For a parameter, that is its score."""
        near = replace(self.restricted, solution=self.restricted.solution.near_limit())
        if self.null.constraint:
            return self._multipliers(near)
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

    def _multipliers(self, near: Fit) -> np.ndarray:
        """Lagrange's: the score is their combination of the gradients, but for any parameters that are at a bound."""
        free = np.isin(self.problem.spec.names, self.problem.free)
        shape = (3, len(free), len(free))
        found = map_rows(
            score_and_frame, [near.law(Limit.NONE)], self.batch, near.success, self.problem.penalty, free, shape=shape
        )
        scores, changes, weight = found.swapaxes(0, 1)
        counts = free[None] & ~self.restricted.diverging
        weight = weight * counts[:, None] * counts[:, :, None]
        columns = weight @ changes @ self.gradients(self.restricted).swapaxes(1, 2)
        return least_squares(columns, (weight @ scores[:, 0, :, None])[..., 0])

    @property
    def estimates(self) -> np.ndarray:
        """Those of the tested quantities, or at a bound those of a law that is all but the limit."""
        of_functions = [*self._function_estimates] if self.null.constraint else []
        return np.stack(of_functions + [np.ravel(self.full.near_params[name]) for name in self.null.fixed], axis=1)

    @property
    def standard_errors(self) -> np.ndarray:
        variances = np.diagonal(self.tested_covariance(self.full), axis1=1, axis2=2)
        return np.sqrt(variances) * self._tested_units(self.full)

    def _tested_units(self, fit: Fit) -> np.ndarray:
        return np.hstack([np.ones((self.batch.count, len(self.null.labels))), self._units(fit)[:, self._tested_places]])

    def distance_from_null(self, in_units_of: Fit) -> Values:
        """The tested quantities' estimates less the null's values. The scale's is divided by its value in a fit."""
        values = np.stack([np.broadcast_to(value, self.batch.count) for value in self.null.values.values()], axis=1)
        with np.errstate(all="ignore"):
            distance = (self.estimates - values) / self._tested_units(in_units_of)
        return np.where(np.ravel(self.full.reached)[:, None] & np.isfinite(distance), distance, np.nan)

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

    def tested_covariance(self, fit: Fit) -> Values:
        """That of the tested quantities, by the delta method at the full or the restricted fit."""
        size = len(self.problem.spec.names)
        matrices = self.covariance_at(fit).relative.reshape(-1, size, size)
        if not self.null.constraint:
            return matrices[:, self._tested_places][:, :, self._tested_places]
        gradients = self.gradients(fit) * self._units(fit)[:, None]
        found = gradients @ np.nan_to_num(matrices) @ gradients.swapaxes(1, 2)
        least_variance = np.diagonal(found, axis1=1, axis2=2).min(axis=1)
        return np.where(least_variance[:, None, None] > 0, found, np.nan)
