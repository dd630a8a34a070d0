"""What a solver is asked, and what it answers."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.functions import Constraint
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.models.parameters import Spec
from bbsjax.models.registry import Entry, entry_for
from bbsjax.models.regression import CoefficientMap, map_of
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

MOST_STARTS = 1024
MOST_MAXIMA = 8  # that are counted


class Status(IntEnum):
    """``estimate`` shows these codes to users, so they never change."""

    OK = 0
    LIMIT = 1
    INVALID = 2
    NOT_CONVERGED = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """All of a fit but its data. As a pytree, its numbers are the leaves."""

    model: type[Model] = field(metadata={"static": True})
    solver: str = field(metadata={"static": True})  # it stays "auto" if a batch's samples take different ones
    information: str = field(metadata={"static": True})  # what the standard errors rest on
    penalty: Penalty
    fixed: dict[str, Values]  # each one number, or one for each sample
    # A count, or 0 for "auto", or the parameters of each of the user's laws.
    starts: int | tuple[tuple[float, ...], ...] = field(default=0, metadata={"static": True})
    restart: dict[str, Values] = field(default_factory=dict)  # for each sample, in place of the model's own start
    constraint: Constraint | None = None  # which only Newton's method can meet

    @property
    def takes_starts(self) -> bool:
        """Whether any sample is searched from starts, which count the maxima but may miss the highest."""
        return self.solver in ("newton", "auto")

    @property
    def spec(self) -> Spec:
        return spec(self.model)

    @property
    def entry(self) -> Entry:
        return entry_for(self.model)

    @property
    def map(self) -> CoefficientMap:
        return map_of(self.model)

    @property
    def terms(self) -> tuple[str, ...]:
        """Those of a regression, whose coefficients are the last parameters."""
        return self.map.terms

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.spec.names if name not in self.fixed)

    @property
    def shapes(self) -> tuple[str, ...]:
        """The free parameters other than the scale and its coefficients."""
        scale = spec(self.map.family).scale
        of_scale = self.spec.names[self.map.places[scale]] if scale else ()
        return tuple(name for name in self.free if name not in of_scale)

    def holding(self, values: dict[str, Values]) -> "Problem":
        """The same problem with these parameters fixed too."""
        return replace(self, fixed=self.fixed | values)

    @property
    def distinct_values_needed(self) -> int:
        """Without covariates. A parameter with a predictor counts as free if any of its coefficients is."""
        names = self.spec.names
        free = [name for name, place in self.map.places.items() if not self.fixed.keys() >= set(names[place])]
        return self.entry.distinct_values_needed(tuple(free))


class Survey(NamedTuple):
    """What a search from many starts adds to a solution."""

    near: tuple[Values, ...]  # the estimates, or at a bound the parameters of a law that is all but the limit
    maxima: Values  # how many of different heights it found, limits included; 0 if the row had another solver


class Solution(NamedTuple):
    """Fits, one to a row.

    Every limit has one form, whichever solver found it: its kind, the parameters at their bounds, and the finite
    numbers that say which law of that kind it is. ``law_of`` makes that law.
    """

    params: tuple[Values, ...]
    loglik: Values
    objective: Values
    status: Values
    limit: Values
    limit_scale: Values  # what stays finite in the limit, and so identifies the limiting law
    survey: Survey | None = None  # a solver that takes no starts leaves it out, and ``with_survey`` fills it in

    def law(self, model: type[Model]) -> Model:
        return unchecked(model, *self.params)

    @property
    def near_params(self) -> tuple[Values, ...]:
        """The estimates, or at a bound the parameters of a law that is all but the limit."""
        return self.params if self.survey is None else self.survey.near

    @property
    def maxima(self) -> Values:
        """How many maxima of different heights the starts found, which is 0 if the solver takes none."""
        return namespace(self.status).zeros_like(self.status) if self.survey is None else self.survey.maxima

    def with_near_params(self, near: tuple[Values, ...]) -> "Solution":
        return self._replace(survey=Survey(near, self.maxima))

    def law_of(self, kind: Limit, problem: Problem) -> Distribution:
        """The law that each row has if its supremum is of this kind. At a bound it is all but the limit."""
        if kind in (Limit.NONE, Limit.BOUND):
            return unchecked(problem.model, *self.near_params)
        return problem.entry.limits[kind](self.limit_scale, *self.params)

    def near_limit(self) -> "Solution":
        """With each limit at a bound replaced by the law that is all but it, as if that were a maximum."""
        xp = namespace(self.limit)
        at_bound = self.limit == Limit.BOUND
        status = xp.where(at_bound, np.int8(Status.OK), self.status)[()]
        limit = xp.where(at_bound, np.int8(Limit.NONE), self.limit)[()]
        return self._replace(params=self.near_params, status=status, limit=limit)

    def with_survey(self) -> "Solution":
        """The same in the form that a search from starts gives, so that the two can share a batch."""
        return self.with_near_params(self.near_params)


def unsolved(size: int, from_starts: bool = False) -> Solution:
    """What a row holds until it is fitted, for a model with this many parameters."""
    params = (np.nan,) * size
    return Solution(
        params=params,
        loglik=np.nan,
        objective=np.nan,
        status=np.int8(Status.INVALID),
        limit=np.int8(Limit.NONE),
        limit_scale=np.nan,
        survey=Survey(params, np.int8(0)) if from_starts else None,
    )


def solution(
    params: tuple[jax.Array, ...],
    loglik: jax.Array,
    penalty: jax.Array | float,
    converged: jax.Array,
    limit: jax.Array | int = Limit.NONE,
    limit_scale: jax.Array | float = jnp.nan,
) -> Solution:
    """Assemble a solution. It is a success only if it has converged and all its numbers are finite."""
    finite = reduce(jnp.logical_and, map(jnp.isfinite, params))
    sound = converged & jnp.isfinite(loglik - penalty) & (finite | (limit != Limit.NONE))
    status = jnp.where(sound, jnp.where(limit == Limit.NONE, Status.OK, Status.LIMIT), Status.NOT_CONVERGED)
    limit = jnp.where(sound, limit, Limit.NONE)
    return Solution(
        params, loglik, loglik - penalty, status.astype(jnp.int8), limit.astype(jnp.int8), limit_scale + 0 * loglik
    )
