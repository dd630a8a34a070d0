"""A batch's fits as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from bbsjax.batching.fitting import solve_again, solve_batch
from bbsjax.data.batch import Batch
from bbsjax.data.separation import Separation
from bbsjax.inference.fitting.covariance import Covariance, covariance
from bbsjax.inference.fitting.divergence import further_out, separations_in, with_separation
from bbsjax.inference.fitting.edits import check_unedited, objective_digests
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit, RowWise
from bbsjax.models.model import gives
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Solution, Status, Survey


@dataclass(frozen=True, eq=False)
class Fit:
    """Its values have the batch's shape. Those of resamples on an accelerator stay there."""

    batch: Batch
    problem: Problem
    solution: Solution
    on_kink: Values
    stored_covariance: Covariance | None = None
    digests: dict[str, str] = field(default_factory=dict)  # of the user's code that it maximised

    def check_unedited(self) -> None:
        """Raise if its estimates are no longer those of the user's model and penalty as they stand."""
        check_unedited(self.problem, self.digests)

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
        return dict(zip(self.problem.spec.names, self.solution.near_params, strict=True))

    @property
    def at_bound(self) -> dict[str, Values]:
        """For each parameter, whether the supremum is at one of its bounds."""
        limit, near = self.solution.limit, self.near_params
        return {name: (limit == Limit.BOUND) & (value != near[name]) for name, value in self.params.items()}

    @cached_property
    def separations(self) -> dict[int, Separation]:
        """By place in the flattened batch, for each regression whose coefficients diverge because it is separated."""
        if not self.problem.terms or self.batch.uncensored or not np.any(self.solution.limit == Limit.BOUND):
            return {}
        found = separations_in(self.batch, self.problem, self.solution.limit == Limit.BOUND)
        infinite = np.isinf([np.ravel(self.params[name]) for name in self.problem.terms])
        return {place: one for place, one in found.items() if infinite[np.isinf(one.limits), place].all()}

    @cached_property
    def diverging(self) -> Values:
        """Flags of shape (samples, parameters) for those that are at a bound, and not because of separation."""
        flags = namespace(self.solution.limit).stack([values.ravel() for values in self.at_bound.values()], axis=1)
        return flags & ~self._by_separation(lambda separation: np.isinf(separation.limits))

    @property
    def held(self) -> Values:
        """Likewise for those that must be held, at ``near_params``, for the data to determine the others."""
        return self.diverging | self._by_separation(lambda separation: separation.redundant)

    def _by_separation(self, of_terms: Callable[[Separation], np.ndarray]) -> np.ndarray:
        flags = np.zeros((self.batch.count, len(self.params)), bool)
        for place, separation in self.separations.items():
            flags[place, -len(self.problem.terms) :] = of_terms(separation)
        return flags

    @cached_property
    def determined(self) -> "Fit":
        """With each limit that is due to separation alone as a success: it is one for the rows that are left."""
        if not self.separations:
            return self
        xp = namespace(self.solution.limit)
        rows = np.isin(np.arange(self.batch.count), [*self.separations]) & ~self.diverging.any(axis=1)
        pair = self.solution.near_limit(), self.solution
        return replace(self, solution=jax.tree.map(lambda *v: xp.where(rows.reshape(self.batch.shape), *v)[()], *pair))

    def covariance_by(self, information: str) -> Covariance:
        """Under separation it serves only for the parameters, and the sums of coefficients, that stay finite."""
        self.check_unedited()
        problem = replace(self.problem, information=information)
        return covariance(self.batch, problem, self.determined.solution, self.held if self.separations else False)

    @cached_property
    def covariance(self) -> Covariance:
        if self.stored_covariance:
            return self.stored_covariance
        found = self.covariance_by(self.problem.information)
        if not self.separations:
            return found
        xp = namespace(found.se)
        infinite = xp.stack([*self.at_bound.values()], axis=-1)
        either = infinite[..., :, None] | infinite[..., None, :]
        return found._replace(
            matrix=xp.where(either, np.nan, found.matrix),
            se=xp.where(infinite, np.nan, found.se),
            relative=xp.where(either, np.nan, found.relative),
        )

    @property
    def se(self) -> dict[str, Values]:
        return {name: self.covariance.se[..., i][()] for i, name in enumerate(self.problem.spec.names)}

    @cached_property
    def dist(self) -> Distribution:
        """Each row's fitted or limiting law. Without a look at a device's rows, any of the limits may be among them.

        That of a regression is a ``Regression``. At a bound it is a law that is all but the limit where there are
        data, which is what likelihoods and resamples need. For lives beyond them, see ``prediction``.
        """
        near = replace(self, solution=self.solution.near_limit())
        limits = near.solution.limit
        xp = namespace(limits)
        possible = np.unique(limits) if xp is np else self.problem.possible_limits
        kinds = [Limit(kind) for kind in possible if kind not in (Limit.NONE, Limit.BOUND)]
        if not kinds:
            return near.solution.law_of(Limit.NONE, self.problem)
        if not self.batch.shape:
            return near.law(max(kinds))
        kinds = sorted([Limit.NONE, *kinds])
        return RowWise(xp.searchsorted(np.array(kinds), limits).astype(float), tuple(map(near.law, kinds)))

    @cached_property
    def far_dist(self) -> Distribution:
        """Like ``dist``, but further on the way to a bound, unless that is due to separation or the code is lost."""
        if not self.diverging.any() or not gives(self.problem.entry.model, "log_density"):
            return self.dist
        far = further_out(self.batch, self.problem, self.solution, np.asarray(self.diverging))
        return replace(self, solution=self.solution.with_near_params(far)).dist

    def law(self, kind: Limit) -> Distribution:
        """The law of this kind, with NaN parameters in the rows of other kinds."""
        found = self.solution
        law = found.law_of(kind, self.problem)
        return jax.tree.map(lambda value: namespace(found.limit).where(found.limit == kind, value, np.nan)[()], law)


def fit_each(batch: Batch, problems: Sequence[Problem]) -> list[Fit]:
    """One fit for each problem, with no checks and no warnings."""
    shaped = jax.tree.map(lambda column: column.reshape(batch.shape)[()], solve_batch(batch, problems))
    return [_fit(batch, problem, *parts) for problem, parts in zip(problems, shaped, strict=True)]


def _fit(batch: Batch, problem: Problem, found: Solution, on_kink: Values) -> Fit:
    marked = with_separation(batch, problem, found)
    if marked is not found:
        on_kink = on_kink & (marked.limit != Limit.BOUND)
    return Fit(batch, problem, marked, on_kink, digests=objective_digests(problem))


def restarted(full: Fit, restricted: Fit) -> Fit:
    """The full fit, searched again from the restricted one wherever that has done better."""
    old, xp = full.solution, namespace(full.solution.objective)
    if not full.problem.takes_starts:
        return full
    holds = (old.status == Status.INVALID) | (twice_the_gap(full, restricted) >= 0).reshape(full.batch.shape)
    beaten = restricted.reached & ~holds
    if xp is np and not beaten.any():
        return full
    again = solve_again(full.batch, full.problem, *jax.tree.map(xp.ravel, (beaten, restricted.near_params)))
    new, on_kink = jax.tree.map(lambda column: column.reshape(full.batch.shape), again)
    new = new._replace(survey=Survey(new.near_params, old.maxima + 1))
    better = beaten & (new.status <= Status.LIMIT) & ~(full.reached & (new.objective <= old.objective))
    merged = jax.tree.map(lambda a, b: xp.where(better, a, b)[()], (new, on_kink), (old, full.on_kink))
    return _fit(full.batch, full.problem, *merged)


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
