"""What a solver is asked, and what it answers."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.interface import Model
from bbsjax.likelihood.penalties import Penalty
from bbsjax.numerics.precision import Values

MAX_SPAN = 1e100  # the largest ratio of two observations; beyond it, sums of u^2 could overflow


class Status(IntEnum):
    """``estimate`` shows these codes to users, so they never change."""

    OK = 0
    LIMIT = 1
    INVALID = 2
    NOT_CONVERGED = 3


class Limit(IntEnum):
    """Where the supremum lies, when it is not at finite parameters."""

    NONE = 0
    LAPLACE = 1
    HALF_ESCAPED = 2
    LOGNORMAL = 3
    HUGE_ALPHA = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The model, penalty, fixed parameters and solver of a fit. As a pytree, its numbers are the leaves."""

    model: type[Model] = field(metadata={"static": True})
    solver: str = field(metadata={"static": True})
    penalty: Penalty
    fixed: dict[str, Values]  # each one number, or one for each sample

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.model._names if name not in self.fixed)

    def holding(self, values: dict[str, Values]) -> "Problem":
        """The same problem with these parameters fixed too."""
        return replace(self, fixed=self.fixed | values)

    @property
    def distinct_values_needed(self) -> int:
        return self.model._distinct_values_needed(self.free)


class Solution(NamedTuple):
    """Fits, one to a row."""

    params: tuple[Values, ...]
    loglik: Values
    objective: Values
    status: Values
    limit: Values
    limit_scale: Values  # what stays finite in the limit, and so identifies the limiting law

    def law(self, model: type[Model]) -> Model:
        return model._unchecked(*self.params)


def unsolved(size: int) -> Solution:
    """What a row holds until it is fitted, for a model with this many parameters."""
    return Solution((np.nan,) * size, np.nan, np.nan, np.int8(Status.INVALID), np.int8(Limit.NONE), np.nan)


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
