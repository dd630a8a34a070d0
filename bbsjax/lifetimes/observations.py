"""What was observed of some lifetimes, and its log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.runtime.shapes import pad


class Law(Protocol):
    def log_density(self, x: jax.Array) -> jax.Array: ...
    def log_survival(self, x: jax.Array) -> jax.Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Observations:
    """Samples along the last axis, as a pytree. A part that is not used is None, and costs nothing."""

    x: Values
    weights: Values = None  # an observation of weight 0 may hold any value
    censored: Values = None  # True where a value is right-censored

    @property
    def parts(self) -> frozenset[str]:
        """The optional fields that are in use. Whatever does not declare one of them must refuse these data."""
        return frozenset(name for name, values in vars(self).items() if name != "x" and values is not None)

    @property
    def complete(self) -> bool:
        """Whether every life is known exactly."""
        return self.parts <= {"weights"}

    @property
    def counts(self) -> Values:
        return namespace(self.x).ones(self.x.shape) if self.weights is None else self.weights

    @property
    def failed(self) -> Values:
        """Where a failure was seen."""
        return self.counts != 0 if self.censored is None else (self.counts != 0) & ~self.censored

    def map(self, function: Callable[[Values], Values]) -> Self:
        return jax.tree.map(function, self)

    def terms(self, law: Law) -> jax.Array:
        """Each observation's log-likelihood, before its weight."""
        terms = law.log_density(self.x)
        terms = terms if self.censored is None else jnp.where(self.censored, law.log_survival(self.x), terms)
        return jnp.where(self.counts == 0, 0.0, terms)

    def log_likelihood(self, law: Law) -> jax.Array:
        return jnp.sum(self.counts * self.terms(law))

    def in_units(self, unit: jax.Array) -> Self:
        """A value of weight 0 becomes a copy of one that counts, since 0 times a NaN derivative would be NaN."""
        used = self.counts > 0
        return replace(self, x=jnp.where(used, self.x, jnp.where(used, self.x, 0).max()) / unit)

    def sorted(self) -> Self:
        """Among ties, failures come first."""
        xp = namespace(self.x)
        if not self.parts:
            return replace(self, x=xp.sort(self.x))
        order = xp.argsort(self.x) if self.censored is None else xp.lexsort((self.censored, self.x))
        return self.map(lambda values: xp.take_along_axis(values, order, -1))

    def padded(self, rows: int, size: int) -> Self:
        """In float64. New rows and columns repeat the last, but the columns have weight 0."""
        whole = self.map(
            lambda values: pad(values if values.dtype == bool else values.astype(np.float64, copy=False), rows, size)
        )
        return whole if self.weights is None else replace(whole, weights=whole.weights * _first(self.x.shape[1], size))

    def weighted(self, n: int) -> Self:
        """For padded samples of size n, with weights whether or not they had any."""
        if self.weights is not None:
            return self
        return replace(self, weights=namespace(self.x).broadcast_to(1.0 * _first(n, self.x.shape[1]), self.x.shape))


def _first(n: int, size: int) -> np.ndarray:
    return np.arange(size)[None] < n
