"""``Fit``, the record of a batch's fits on which every test and interval works. Users see it as a ``FitResult``.

A row is one sample of the batch, and a place is a row's position once the batch is flattened. A fit is at a limit if
the likelihood has only a supremum: at a named limiting law, or at a bound of some parameters, which then diverge.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import jax
import numpy as np

from bbsjax.batching.fitting import solve_batch
from bbsjax.data.batch import Batch
from bbsjax.data.separation import Separation
from bbsjax.inference.fitting.covariance import Covariance, covariance
from bbsjax.inference.fitting.divergence import further_out, separations_in, with_separation
from bbsjax.inference.fitting.edits import check_unedited, objective_digests
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit, RowWise
from bbsjax.models.model import gives
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Solution, Status


@dataclass(frozen=True, eq=False)
class Fit:
    """One problem's fit to every sample of a batch.

    The values have the batch's shape.
    """

    batch: Batch
    problem: Problem
    solution: Solution
    on_kink: Values
    stored_covariance: Covariance | None = None
    digests: dict[str, str] = field(default_factory=dict)  # of the user's code that it maximised
    estimator: Literal["maximum", "firth"] = "maximum"

    def check_unedited(self) -> None:
        """Raise if the estimates are no longer those of the user's model and penalty as they stand."""
        check_unedited(self.problem, self.digests)

    @cached_property
    def maximum(self) -> "Fit":
        """The fit that maximises the objective, on which whatever uses the likelihood or resamples must rest."""
        return self if self.estimator == "maximum" else fit_each(self.batch, [self.problem])[0]

    @property
    def model(self) -> str:
        return self.problem.entry.name

    @property
    def options(self) -> dict[str, Any]:
        """``fit``'s options as resolved, in plain values."""
        problem = self.problem
        options: dict[str, object] = {
            "penalty": "function" if callable(problem.penalty.kind) else problem.penalty.kind,
            "strength": float(problem.penalty.strength),
            "fixed": {name: float(value) for name, value in problem.fixed.items()},
            "information": problem.information,
            "solver": problem.solver,
        }
        if self.estimator != "maximum":
            options["estimator"] = self.estimator
        if problem.terms:
            options["terms"] = list(problem.terms)
        if problem.map.predictors and not problem.map.is_accelerated:
            options["link"] = {name: predictor.link.name for name, predictor in problem.map.varying.items()}
        if isinstance(problem.starts, tuple):
            options["starts"] = [dict(zip(problem.spec.names, law, strict=True)) for law in problem.starts]
        elif problem.starts:
            options["starts"] = problem.starts
        return options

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
        return dict(zip(self.problem.spec.names, self.solution.near_params, strict=True))

    @property
    def at_bound(self) -> dict[str, Values]:
        """For each parameter, whether the supremum is at one of its bounds."""
        rows = self.solution.limit == Limit.BOUND
        near = self.near_params
        return {name: rows & (value != near[name]) for name, value in self.params.items()}

    @cached_property
    def separations(self) -> dict[int, Separation]:
        """The separation of each regression whose coefficients diverge because of it, by the sample's place."""
        if not self.problem.terms or self.batch.uncensored or not np.any(self.solution.limit == Limit.BOUND):
            return {}
        found = separations_in(self.batch, self.problem, self.solution.limit == Limit.BOUND)
        infinite = np.isinf([np.ravel(self.params[name]) for name in self.problem.terms])
        confirmed = {}
        for place, separation in found.items():
            unbounded_by_the_data = np.isinf(separation.limits)
            if infinite[unbounded_by_the_data, place].all():
                confirmed[place] = separation
        return confirmed

    @cached_property
    def diverging(self) -> Values:
        """Which parameters are at a bound, and not because of separation. The shape is (samples, parameters)."""
        flags = np.stack([values.ravel() for values in self.at_bound.values()], axis=1)
        return flags & ~self._by_separation(lambda separation: np.isinf(separation.limits))

    @property
    def held(self) -> Values:
        """Which parameters must be held at ``near_params`` for the data to determine the others.

        The shape is (samples, parameters).
        """
        return self.diverging | self._by_separation(lambda separation: separation.redundant)

    def _by_separation(self, of_terms: Callable[[Separation], np.ndarray]) -> np.ndarray:
        """Spread each separation's flags for the coefficients into a table of shape (samples, parameters)."""
        flags = np.zeros((self.batch.count, len(self.params)), bool)
        for place, separation in self.separations.items():
            flags[place, -len(self.problem.terms) :] = of_terms(separation)
        return flags

    @cached_property
    def determined(self) -> "Fit":
        """This fit, with each limit that is due to separation alone counted as a success.

        It is a proper maximum for the observations that are not separated.
        """
        if not self.separations:
            return self
        rows = np.isin(np.arange(self.batch.count), list(self.separations)) & ~self.diverging.any(axis=1)
        rows = rows.reshape(self.batch.shape)
        near = self.solution.near_limit()

        def near_in_those_rows(new: np.ndarray, old: np.ndarray) -> Values:
            return np.where(rows, new, old)[()]

        return replace(self, solution=jax.tree.map(near_in_those_rows, near, self.solution))

    def covariance_by(self, information: str) -> Covariance:
        """The covariance by this kind of information.

        Under separation it serves only for the parameters, and the sums of coefficients, that stay finite.
        """
        self.check_unedited()
        problem = replace(self.problem, information=information)
        held = self.held if self.separations else False
        return covariance(self.batch, problem, self.determined.solution, held)

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance that users see, which is NaN for a coefficient that separation makes infinite."""
        if self.stored_covariance:
            return self.stored_covariance
        found = self.covariance_by(self.problem.information)
        if not self.separations:
            return found
        infinite = np.stack([*self.at_bound.values()], axis=-1)
        either = infinite[..., :, None] | infinite[..., None, :]
        return found._replace(
            matrix=np.where(either, np.nan, found.matrix),
            se=np.where(infinite, np.nan, found.se),
            relative=np.where(either, np.nan, found.relative),
        )

    @property
    def se(self) -> dict[str, Values]:
        return {name: self.covariance.se[..., i][()] for i, name in enumerate(self.problem.spec.names)}

    @property
    def correlation(self) -> np.ndarray:
        """That of the estimates, with the shape (samples, parameters, parameters). NaN where they have no errors."""
        found = self.covariance
        size = len(self.params)
        matrices = np.reshape(found.matrix if found.relative is None else found.relative, (-1, size, size))
        deviations = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        return matrices / deviations[:, :, None] / deviations[:, None]

    @cached_property
    def dist(self) -> Distribution:
        """Each row's fitted or limiting law.

        That of a regression is a ``Regression``. At a bound it is a law that is all but the limit where there are
        data, which is what likelihoods and resamples need. For lives beyond them, see ``prediction``.
        """
        near = replace(self, solution=self.solution.near_limit())
        limits = near.solution.limit
        kinds = [Limit(kind) for kind in np.unique(limits) if kind not in (Limit.NONE, Limit.BOUND)]
        if not kinds:
            return near.solution.law_of(Limit.NONE, self.problem)
        if not self.batch.shape:
            return near.law(max(kinds))
        kinds = sorted([Limit.NONE, *kinds])
        which = np.searchsorted(np.array(kinds), limits).astype(float)
        return RowWise(which, tuple(near.law(kind) for kind in kinds))

    @cached_property
    def far_dist(self) -> Distribution:
        """Each row's law further on the way to a bound than ``dist`` is.

        It is ``dist`` itself if the bound is due to separation, or if a stored fit has lost its model's code.
        """
        if not self.diverging.any() or not gives(self.problem.entry.model, "log_density"):
            return self.dist
        far = further_out(self.batch, self.problem, self.solution, np.asarray(self.diverging))
        return replace(self, solution=self.solution.with_near_params(far)).dist

    def take(self, wanted: np.ndarray) -> "Fit":
        """The fit of the flagged samples, as a flat batch. One sample's stays as it is."""
        if not self.batch.shape:
            return self
        solution, on_kink = jax.tree.map(lambda values: np.ravel(values)[wanted], (self.solution, self.on_kink))
        return Fit(self.batch.take(wanted), self.problem, solution, on_kink, digests=self.digests)

    def repeated(self, times: int) -> "Fit":
        """The fit of a flat batch of copies of the whole of this one."""
        solution, on_kink = jax.tree.map(lambda values: np.tile(np.ravel(values), times), (self.solution, self.on_kink))
        return Fit(self.batch.repeated(times), self.problem, solution, on_kink, digests=self.digests)

    def law(self, kind: Limit) -> Distribution:
        """The law of this kind, with NaN parameters in the rows of other kinds."""
        law = self.solution.law_of(kind, self.problem)
        return jax.tree.map(lambda value: np.where(self.solution.limit == kind, value, np.nan)[()], law)


def fit_each(batch: Batch, problems: Sequence[Problem]) -> list[Fit]:
    """One fit for each problem, with no checks and no warnings."""
    shaped = jax.tree.map(lambda column: column.reshape(batch.shape)[()], solve_batch(batch, problems))
    return [
        fit_from_solution(batch, problem, found, on_kink)
        for problem, (found, on_kink) in zip(problems, shaped, strict=True)
    ]


def fit_from_solution(batch: Batch, problem: Problem, found: Solution, on_kink: Values) -> Fit:
    """Make the record of a solver's answer, with any separation marked as a limit."""
    marked = with_separation(batch, problem, found)
    if marked is not found:
        on_kink = on_kink & (marked.limit != Limit.BOUND)
    return Fit(batch, problem, marked, on_kink, digests=objective_digests(problem))
