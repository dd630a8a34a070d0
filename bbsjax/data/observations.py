"""What was observed of some lifetimes, and its log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.runtime.shapes import pad


class Law(Protocol):
    def log_density(self, x: jax.Array) -> jax.Array: ...
    def log_survival(self, x: jax.Array) -> jax.Array: ...
    def log_interval_probability(self, lower: jax.Array, upper: jax.Array) -> jax.Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Observations:
    """Samples along the last axis, as a pytree. A part that is not used is None, and costs nothing."""

    x: Values  # a failure's time, or the end of the interval in which it lies, or the time of right-censoring
    weights: Values = None  # an observation of weight 0 may hold any value
    censored: Values = None  # True where a value is right-censored
    lower: Values = None  # the start of a failure's interval, which is 0 if it is left-censored. Elsewhere it is x.
    entry: Values = None  # the age at which the unit came under observation
    covariates: tuple[Values, ...] | None = None  # a column for each term of a regression

    @property
    def parts(self) -> frozenset[str]:
        """The optional fields that are in use. Whatever does not declare one of them must refuse these data."""
        return frozenset(name for name, values in vars(self).items() if name != "x" and values is not None)

    @property
    def complete(self) -> bool:
        """Whether they are a plain sample: every life known exactly, watched from its start, and of one law."""
        return self.parts <= {"weights"}

    @property
    def uncensored(self) -> bool:
        """The same, but with or without covariates."""
        return self.parts <= {"weights", "covariates"}

    def part(self, name: str) -> Values:
        """A field, or if it is not in use, the values that would change nothing."""
        if (values := getattr(self, name)) is not None:
            return values
        if name == "lower":
            return self.x
        return namespace(self.x).full(self.x.shape, {"weights": 1.0, "censored": False, "entry": 0.0}[name])

    def having(self, *names: str) -> Self:
        return replace(self, **{name: self.part(name) for name in names})

    @property
    def counts(self) -> Values:
        return self.part("weights")

    @property
    def failed(self) -> Values:
        """Where a failure was seen, at its time or in an interval."""
        return self.counts != 0 if self.censored is None else (self.counts != 0) & ~self.censored

    @property
    def exact(self) -> Values:
        """Where a failure was seen at its time."""
        return self.failed if self.lower is None else self.failed & (self.lower == self.x)

    @property
    def bounds(self) -> tuple[Values, Values]:
        """Between which each life lies."""
        return self.part("lower"), namespace(self.x).where(self.part("censored"), np.inf, self.x)

    @property
    def middle(self) -> Values:
        """Of each failure's interval. Elsewhere it is x."""
        return self.x if self.lower is None else middle(self.lower, self.x)

    def map(self, function: Callable[[Values], Values]) -> Self:
        return jax.tree.map(function, self)

    def own(self, law: Any) -> Any:
        """Each row's own law, if there are covariates and the law is a regression on them."""
        return law if self.covariates is None else law.at(self.covariates)

    def terms(self, law: Law) -> jax.Array:
        """Each observation's log-likelihood, before its weight."""
        law = self.own(law)
        terms = law.log_density(self.middle)
        if self.lower is not None:
            terms = jnp.where(self.lower < self.x, law.log_interval_probability(self.lower, self.x), terms)
        if self.censored is not None:
            terms = jnp.where(self.censored, law.log_survival(self.x), terms)
        if self.entry is not None:
            terms -= self.log_survival_at(self.entry, law)
        return jnp.where(self.counts == 0, 0.0, terms)

    def log_survival_at(self, ages: jax.Array, law: Law) -> jax.Array:
        """For an age in each row. It may be 0, at which a user's model need not be defined."""
        return jnp.where(ages > 0, law.log_survival(jnp.where(ages > 0, ages, self.x)), 0.0)

    def log_likelihood(self, law: Law) -> jax.Array:
        return jnp.sum(self.counts * self.terms(law))

    def in_units(self, unit: jax.Array) -> Self:
        """A value of weight 0 becomes a copy of one that counts, since 0 times a NaN derivative would be NaN."""
        used = self.counts > 0
        x = jnp.where(used, self.x, jnp.where(used, self.x, 0).max())
        ages = {"lower": jnp.where(used, self.part("lower"), x), "entry": jnp.where(used, self.part("entry"), 0.0)}
        copies = jax.tree.map(lambda z: jnp.where(used, z, z[jnp.where(used, self.x, 0).argmax()]), self.covariates)
        ages = {name: ages[name] / unit for name in self.parts & ages.keys()}
        x = jnp.where(x == unit, 1.0, x / unit)  # XLA may multiply by 1 / unit, which would move it off a kink
        return replace(self, x=x, covariates=copies, **ages)

    def sorted(self) -> Self:
        """Among ties, failures come first."""
        xp = namespace(self.x)
        if not self.parts:
            return replace(self, x=xp.sort(self.x))
        keys = jax.tree.leaves((self.covariates, self.entry, self.lower, self.censored, self.x))
        order = xp.lexsort(keys) if keys[1:] else xp.argsort(self.x)
        return self.map(lambda values: xp.take_along_axis(values, order, -1))

    def tabulated(self) -> Self:
        """On the host, sorted rows of samples with equal observations merged into counts.

        Those with fewer distinct observations than the rest end with copies of weight 0.
        """
        data, rows = self.sorted(), np.arange(len(self.x))[:, None]
        fields, used = jax.tree.leaves(replace(data, weights=None)), data.counts != 0
        new = np.ones(data.x.shape, bool)
        new[:, 1:] = np.any([values[:, 1:] != values[:, :-1] for values in fields], axis=0)
        kinds = np.cumsum(new).reshape(new.shape) - 1
        totals = np.bincount(kinds.ravel(), data.counts.ravel())
        new &= np.bincount(kinds.ravel(), used.ravel())[kinds] > 0
        sizes = new.sum(1, keepdims=True)
        columns = np.arange(max(sizes.max(), 1))[None]
        firsts = np.argsort(~new, axis=1, kind="stable")[rows, np.minimum(columns, np.maximum(sizes - 1, 0))]
        merged = data.map(lambda values: values[rows, firsts])
        return replace(merged, weights=totals[kinds[rows, firsts]] * (columns < sizes))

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


def middle(lower: Values, upper: Values) -> Values:
    return upper - (upper - lower) / 2


def _first(n: int, size: int) -> np.ndarray:
    return np.arange(size)[None] < n
