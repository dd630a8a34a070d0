"""What was observed of some lifetimes, and its log-likelihood.

The times ``x`` are always there. Every other array is a *part*, which a sample has only if it needs it. The
*floor* is the lower end of the model's support, which is 0 or -inf.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.numerics.sorting import sorted_by_network
from bbsjax.runtime.precision import Values
from bbsjax.runtime.shapes import pad

Neutral = float | Literal["x", "floor"] | None


class Law(Protocol):
    """What the log-likelihood asks of a distribution."""

    def log_density(self, x: jax.Array) -> jax.Array: ...
    def log_survival(self, x: jax.Array) -> jax.Array: ...
    def log_interval_probability(self, lower: jax.Array, upper: jax.Array) -> jax.Array: ...


class PartRule(NamedTuple):
    """How one part is treated when data are filled in, rescaled or grouped."""

    neutral: Neutral  # the value that changes nothing, if there is one: a constant, the row's x or the floor
    is_age: bool  # whether it is in the units of x
    censors: bool  # whether it says that some lives were not seen exactly, or not from their start


def _rule(*, neutral: Neutral, is_age: bool, censors: bool) -> dict[str, PartRule]:
    """The metadata with which a part is declared."""
    return {"rule": PartRule(neutral, is_age, censors)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Observations:
    """Samples along the last axis, as a pytree. A part that is not used is None, and costs nothing.

    Sorting, rescaling, padding and grouping all follow these declarations. A new part needs one of its own, and its
    place in the likelihood, ``terms``.
    """

    # A failure's time, or the end of the interval in which it lies, or the time of right-censoring.
    x: Values
    # How many units each row stands for. A row of weight 0 may hold any value.
    weights: Values = field(default=None, metadata=_rule(neutral=1.0, is_age=False, censors=False))
    # True where a value is right-censored.
    censored: Values = field(default=None, metadata=_rule(neutral=False, is_age=False, censors=True))
    # The start of a failure's interval, which is the floor if it is left-censored. Elsewhere it is x.
    lower: Values = field(default=None, metadata=_rule(neutral="x", is_age=True, censors=True))
    # The age at which the unit came under observation.
    entry: Values = field(default=None, metadata=_rule(neutral="floor", is_age=True, censors=True))
    # A column for each term of a regression.
    covariates: tuple[Values, ...] | None = field(
        default=None, metadata=_rule(neutral=None, is_age=False, censors=False)
    )
    # That of the model for which the data were read.
    support: Bounds = field(default=POSITIVE, metadata={"static": True})

    @property
    def floor(self) -> float:
        return self.support.low

    @property
    def parts(self) -> frozenset[str]:
        """The optional fields that are in use. Whatever does not declare one of them must refuse these data."""
        return frozenset(name for name in PARTS if getattr(self, name) is not None)

    @property
    def complete(self) -> bool:
        """Whether they are a plain sample: every life known exactly, watched from its start, and of one law."""
        return self.parts <= {"weights"}

    @property
    def uncensored(self) -> bool:
        """Whether every life is known exactly and was watched from its start. There may be covariates."""
        return self.parts.isdisjoint(CENSORING_PARTS)

    def part(self, name: str) -> Values:
        """A field, or if it is not in use, the values that would change nothing."""
        values = getattr(self, name)
        if values is not None:
            return values
        neutral = PARTS[name].neutral
        if neutral is None:
            raise KeyError(name)
        if neutral == "x":
            return self.x
        return namespace(self.x).full(self.x.shape, self.floor if neutral == "floor" else neutral)

    def lacking(self, *names: str) -> Self:
        """The same data without these parts."""
        dropped: dict[str, Values] = dict.fromkeys(names)
        return replace(self, **dropped)

    def having(self, *names: str) -> Self:
        """The same data with these parts filled in."""
        return replace(self, **{name: self.part(name) for name in names})

    @property
    def counts(self) -> Values:
        """The weights, which are all 1 if none were given."""
        return self.part("weights")

    @property
    def failed(self) -> Values:
        """Where a failure was seen, at its time or in an interval."""
        counted = self.counts != 0
        return counted if self.censored is None else counted & ~self.censored

    @property
    def exact(self) -> Values:
        """Where a failure was seen at its time."""
        return self.failed if self.lower is None else self.failed & (self.lower == self.x)

    @property
    def left_censored(self) -> Values:
        """Where the life is known only to be at most x."""
        return self.part("lower") == self.floor

    @property
    def entered_late(self) -> Values:
        return self.part("entry") > self.floor

    @property
    def bounds(self) -> tuple[Values, Values]:
        """The lower and upper bounds between which each life lies."""
        return self.part("lower"), namespace(self.x).where(self.part("censored"), np.inf, self.x)

    @property
    def middle(self) -> Values:
        """The middle of each failure's interval. In a row with no interval, or an endless one, it is x."""
        if self.lower is None:
            return self.x
        if self.floor == 0:
            return middle(self.lower, self.x)
        return middle(namespace(self.lower, self.x).where(self.left_censored, self.x, self.lower), self.x)

    def map(self, function: Callable[[Values], Values]) -> Self:
        """Apply a function to each array."""
        return jax.tree.map(function, self)

    def select(self, index: int | slice | np.ndarray) -> Self:
        """Index each array along its first axis."""
        return self.map(lambda values: values[index])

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
        """The log survival function at an age in each row. The law is not asked about the floor."""
        is_within = ages > self.floor
        return jnp.where(is_within, law.log_survival(jnp.where(is_within, ages, self.x)), 0.0)

    def log_likelihood(self, law: Law) -> jax.Array:
        return jnp.sum(self.counts * self.terms(law))

    def without(self, unwanted: jax.Array) -> Self:
        """One sample in which these rows have weight 0, and are copies of a row that counts.

        So whatever they held cannot bring a NaN into a gradient, as it would by reverse mode if it were only masked.
        """
        data = self.having("weights")
        first = jnp.argmax(~unwanted & (data.weights > 0))
        filled = data.map(lambda values: jnp.where(unwanted, values[first], values))
        return replace(filled, weights=jnp.where(unwanted, 0.0, data.weights))

    def cut_to_support(self) -> Self:
        """The same data with no bound beyond the support. An interval that reaches its top is right-censoring."""
        xp = namespace(self.x)
        ages = {name: xp.maximum(self.part(name), self.floor) for name in self.parts & {"lower", "entry"}}
        data = replace(self, **ages)
        if data.lower is None or self.support.high == np.inf:
            return data
        is_open = (data.lower < data.x) & (data.x >= self.support.high)
        return replace(data, x=xp.where(is_open, data.lower, data.x), censored=data.part("censored") | is_open)

    def in_units(self, unit: jax.Array) -> Self:
        """One sample with its ages divided by this unit.

        A row of weight 0 becomes a copy of the largest that counts, since 0 times a NaN derivative would be NaN.
        """
        used = self.counts > 0
        x = jnp.where(used, self.x, jnp.where(used, self.x, self.floor).max())

        def filled(column: jax.Array) -> jax.Array:
            largest_row = jnp.where(used, self.x, self.floor).argmax()
            return jnp.where(used, column, column[largest_row])

        ages: dict[str, Values] = {}
        for name, rule in PARTS.items():
            if rule.is_age and name in self.parts:
                neutral: Values = x if rule.neutral == "x" else self.floor
                ages[name] = jnp.where(used, getattr(self, name), neutral)
        return replace(self, x=x, covariates=jax.tree.map(filled, self.covariates), **ages).divided_by(unit)

    def divided_by(self, unit: jax.Array) -> Self:
        """The same data with every age divided by this unit."""

        def divided(ages: jax.Array) -> jax.Array:
            # XLA may multiply by 1 / unit, which would move an age off a kink.
            return jnp.where(ages == unit, 1.0, ages / unit)

        names = ["x", *(name for name in self.parts if PARTS[name].is_age)]
        ages: dict[str, Values] = {name: divided(getattr(self, name)) for name in names}
        return replace(self, **ages)

    def sorted(self) -> Self:
        """Each sample in the order of x. The other fields break ties in their own order, so failures come first."""
        xp = namespace(self.x)
        if not self.parts:
            return replace(self, x=xp.sort(self.x))
        # The last key decides first.
        keys = jax.tree.leaves([getattr(self, name) for name in reversed(_IDENTIFYING)])
        order = xp.lexsort(keys) if len(keys) > 1 else xp.argsort(self.x)
        return self.map(lambda values: xp.take_along_axis(values, order, -1))

    def sorted_by_network(self) -> Self:
        """``sorted`` for many short samples under XLA on a CPU. A NaN becomes inf, which no rule tells from it."""
        arrays = {name: getattr(self, name) for name in _IDENTIFYING if name == "x" or name in self.parts}
        keys, structure = jax.tree.flatten(list(arrays.values()))
        keys = [key if key.dtype == bool else jnp.where(jnp.isnan(key), jnp.inf, key) for key in keys]
        keys, weights = sorted_by_network(keys, jax.tree.leaves(self.weights))
        in_order = dict(zip(arrays, jax.tree.unflatten(structure, keys), strict=True))
        return replace(self, weights=weights[0] if weights else None, **in_order)

    def tabulated(self) -> Self:
        """Sort each sample of a batch on the host, and merge its equal observations into counts.

        A sample with fewer distinct observations than the others ends with copies of weight 0.
        """
        data = self.sorted()
        columns = jax.tree.leaves([getattr(data, name) for name in _IDENTIFYING])

        # A run is a stretch of equal observations. Runs are numbered through the whole batch.
        starts_run = np.ones(data.x.shape, bool)
        starts_run[:, 1:] = np.any([values[:, 1:] != values[:, :-1] for values in columns], axis=0)
        run = np.cumsum(starts_run).reshape(starts_run.shape) - 1
        run_weights = np.bincount(run.ravel(), data.counts.ravel())
        run_counts = np.bincount(run.ravel(), (data.counts != 0).ravel()) > 0
        kept = starts_run & run_counts[run]

        sizes = kept.sum(1, keepdims=True)
        samples = np.arange(len(self.x))[:, None]
        places = np.arange(max(sizes.max(), 1))[None]
        kept_first = np.argsort(~kept, axis=1, kind="stable")
        sources = kept_first[samples, np.minimum(places, np.maximum(sizes - 1, 0))]
        merged = data.map(lambda values: values[samples, sources])
        weights = np.where(places < sizes, run_weights[run[samples, sources]], 0.0)
        return replace(merged, weights=weights)

    def padded(self, rows: int, size: int) -> Self:
        """A batch brought to this shape, in float64. New rows and columns repeat the last, but columns get weight 0."""

        def padded_array(values: Values) -> Values:
            if values.dtype != bool:
                values = values.astype(np.float64, copy=False)
            return pad(values, rows, size)

        whole = self.map(padded_array)
        if self.weights is None:
            return whole
        return replace(whole, weights=whole.weights * _padding_weights(self.x.shape[1], size))

    def weighted(self, n: int) -> Self:
        """Padded samples of size n, with weights whether or not they had any."""
        if self.weights is not None:
            return self
        weights = _padding_weights(n, self.x.shape[1]).astype(float)
        return replace(self, weights=namespace(self.x).broadcast_to(weights, self.x.shape))


def part_rules(kind: type[Observations]) -> dict[str, PartRule]:
    """The rule of every part, in their order. A field that has none is refused."""
    rules = {}
    for declared in fields(kind):
        if declared.name in ("x", "support"):
            continue
        if "rule" not in declared.metadata:
            raise TypeError(f"the field {declared.name!r} of {kind.__name__} must be declared with its rule")
        rules[declared.name] = declared.metadata["rule"]
    return rules


PARTS = part_rules(Observations)
CENSORING_PARTS = tuple(name for name, rule in PARTS.items() if rule.censors)
_IDENTIFYING = ("x", *(name for name in PARTS if name != "weights"))  # two rows that agree in these are alike


def middle(lower: Values, upper: Values) -> Values:
    """The middle of an interval, without overflow."""
    return upper - (upper - lower) / 2


def _padding_weights(n: int, size: int) -> np.ndarray:
    """A row of weights for a padded sample, as flags: 1 for its n own values, and 0 for the padding."""
    return np.arange(size)[None] < n
