"""What a solver is asked, and what it answers."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import spec, unchecked
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.models.parameters import Spec
from bbsjax.models.registry import Entry, entry_for
from bbsjax.runtime.precision import Values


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
    solver: str = field(metadata={"static": True})
    information: str = field(metadata={"static": True})  # what the standard errors rest on
    penalty: Penalty
    fixed: dict[str, Values]  # each one number, or one for each sample

    @property
    def spec(self) -> Spec:
        return spec(self.model)

    @property
    def entry(self) -> Entry:
        return entry_for(self.model)

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.spec.names if name not in self.fixed)

    def holding(self, values: dict[str, Values]) -> "Problem":
        """The same problem with these parameters fixed too."""
        return replace(self, fixed=self.fixed | values)

    @property
    def distinct_values_needed(self) -> int:
        return self.entry.distinct_values_needed(self.free)


class Solution(NamedTuple):
    """Fits, one to a row."""

    params: tuple[Values, ...]
    loglik: Values
    objective: Values
    status: Values
    limit: Values
    limit_scale: Values  # what stays finite in the limit, and so identifies the limiting law

    def law(self, model: type[Model]) -> Model:
        return unchecked(model, *self.params)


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
