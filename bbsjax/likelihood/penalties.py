"""Penalties. Each is a function Q of the distribution, which the objective subtracts from the log-likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.covariates.orthogonal import COLLINEAR, TINY, orthogonal
from bbsjax.data.observations import Observations
from bbsjax.likelihood.information import check_information, expected_information, in_own_units
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.model import can_have_cured_units
from bbsjax.models.registry import MODELS, entry_for, title
from bbsjax.models.regression import CoefficientMap, map_of
from bbsjax.models.tracing import abstract_law
from bbsjax.models.vetting import shapes_from
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.editions import UserCode, edition_of
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.traces import Trace, trace

PenaltyFunction = Callable[[Any], jax.Array]  # of a law, whose parameters it reads by name


class PenalisedUnits(NamedTuple):
    """One sample's rows, where the penalty varies by unit.

    A unit counts by its leverage h among the penalised parameters' terms, as one of a group of 1 / h units. So one law
    for all gives the usual penalty, and each level of a category gets the penalty that it would have alone.
    """

    columns: jax.Array
    weights: jax.Array
    leverages: jax.Array


def _jeffreys(dist: Distribution, n: Values, strength: Values, information: str) -> jax.Array:
    """-log det(K) / 2, for the information K of one observation."""
    scaled, unit = in_own_units(dist)
    return jnp.log(unit) - jnp.linalg.slogdet(expected_information(scaled, information))[1] / 2


def _penalties(model: type[Distribution]) -> dict[str, Callable[..., jax.Array]]:
    return {"none": lambda *_: jnp.zeros(()), "jeffreys": _jeffreys, **entry_for(model).penalties}


@dataclass(frozen=True)
class UsersPenalty:
    """A user's function of this model's laws."""

    function: PenaltyFunction
    model: type[Distribution]

    def __call__(self, law: Distribution) -> jax.Array:
        return self.function(law)

    def __user_code__(self) -> UserCode:
        return UserCode(self.function, _penalty_traces, (self.model,))

    def check(self) -> None:
        """Raise if JAX cannot trace it."""
        try:
            shapes_from(edition_of(self.__user_code__(), retrace=True).traces["penalty"], "the penalty")
        except TypeError as error:
            error.add_note("A penalty takes one argument, the law, and reads its parameters as in law.beta.")
            raise


def _penalty_traces(function: PenaltyFunction, model: type[Distribution]) -> dict[str, Trace]:
    return {"penalty": trace(function, abstract_law(model))}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalty:
    """A choice of penalty, as a pytree: a new strength needs no new compilation."""

    kind: str | PenaltyFunction = field(metadata={"static": True})
    information: str = field(metadata={"static": True})  # which K the Jeffreys penalty takes
    strength: Values

    @property
    def is_closed_form(self) -> bool:
        """Whether it is a short formula in the family's parameters, as a model's own penalties are."""
        return isinstance(self.kind, str) and self.kind not in ("none", "jeffreys")

    def varying_in(self, model: type[Distribution]) -> tuple[str, ...]:
        """The parameters on which it depends and which vary by unit, other than the scale."""
        layout = map_of(model)
        if self.kind == "none" or (isinstance(self.kind, UsersPenalty) and self.kind.model is model):
            return ()
        if self.is_closed_form:
            return tuple(name for name in layout.varying if name in entry_for(model).penalised)
        return tuple(name for name in layout.varying if name != spec(layout.family).scale)

    def of_law(self, law: Distribution, n: Values) -> jax.Array:
        """For a sample of size n from one law."""
        if not callable(self.kind):
            return _penalties(type(law))[self.kind](law, n, self.strength, self.information)
        value = jnp.asarray(self.kind(law), dtype=float)
        if value.shape != ():
            raise ValueError(f"a penalty function must return one number, not an array of shape {value.shape}")
        return value

    def units_in(self, model: type[Distribution], columns: jax.Array, weights: jax.Array) -> PenalisedUnits | None:
        """What ``of_model`` needs of one sample, which is nothing unless the penalty varies by unit."""
        layout = map_of(model)
        varying = self.varying_in(model)
        if not varying:
            return None
        terms = jnp.concatenate(
            [jnp.ones_like(weights)[None], *(columns[layout.term_columns(name)] for name in varying)]
        )
        return PenalisedUnits(columns, weights, _leverages(terms, weights))

    def of_model(
        self, model: type[Distribution], theta: jax.Array, n: Values, units: PenalisedUnits | None = None
    ) -> jax.Array:
        """For one sample of size n, at a vector of the model's parameters. docs/regression.md has the formula."""
        layout = map_of(model)
        if self.kind == "none":
            return jnp.zeros(())
        if not layout.predictors or (isinstance(self.kind, UsersPenalty) and self.kind.model is model):
            return self.of_law(unchecked(model, *theta), n)
        if units is None:  # then the predictors do not matter, and a varying scale counts as 1
            constants = dict(zip(layout.constants, theta, strict=False))
            law = unchecked(layout.family, *(constants.get(name, jnp.ones(())) for name in spec(layout.family).names))
            return self._of_group(layout, law, n, 1.0)

        def of_unit(columns: jax.Array, leverage: jax.Array) -> jax.Array:
            share = 1 / (leverage * n)
            return leverage * self._of_group(layout, layout.laws(theta, columns), 1 / leverage, share)

        return units.weights @ jax.vmap(of_unit, (1, 0))(units.columns, units.leverages)

    def _of_group(self, layout: CoefficientMap, law: Distribution, n: Values, share: Values) -> jax.Array:
        """For the n units of a regression that have this law, which are this share of them all."""
        scale = spec(law).scale
        if self.kind != "jeffreys" or scale is None:
            return self.of_law(law, n)
        unitless, unit = in_own_units(law)
        # The groups share out the scale's coefficients, each of which gives det(K) its information as one factor.
        place = layout.places[scale]
        further = share * (place.stop - place.start) - 1
        i = spec(law).names.index(scale)
        value = self.of_law(unitless, n) - further * jnp.log(expected_information(unitless, self.information)[i, i]) / 2
        return value if scale in layout.varying else value + share * jnp.log(unit)

    def __call__(self, dist: Distribution, n: Values, data: Observations | None = None) -> jax.Array:
        """For a sample of size n. A regression needs the sample too."""
        model = type(dist)
        if not map_of(model).predictors:
            return self.of_law(dist, n)
        units = self.units_in(model, jnp.stack(data.covariates), data.weights) if data and data.covariates else None
        return self.of_model(model, jnp.stack(list(dist.params.values())), n, units)

    def in_units(self, dist: Distribution, n: Values, unit: jax.Array) -> jax.Array:
        """The penalty, up to a constant, for a law whose scale is in this unit. Only a user's can depend on that."""
        if not callable(self.kind):
            return self(dist, n)
        values = (value * unit if name == spec(dist).scale else value for name, value in dist.params.items())
        return self(unchecked(dist, *values), n)


def _leverages(terms: jax.Array, weights: jax.Array) -> jax.Array:
    """The diagonal of the hat matrix, for one unit of each row. Terms that add nothing are passed over."""
    found = orthogonal(terms, weights, np.ones(len(terms), bool))
    columns = found.columns / jnp.maximum(jnp.abs(found.columns).max(1, keepdims=True), TINY)
    squares = columns**2 / (weights[None] * columns**2).sum(1, keepdims=True)
    return jnp.where(found.left[:, None] < COLLINEAR, 0.0, squares).sum(0)


def _users_penalty(function: PenaltyFunction, model: type[Distribution]) -> UsersPenalty:
    """A regression's penalty takes its coefficients, or else each unit's law if it reads a shape that varies."""
    layout = map_of(model)
    penalty = UsersPenalty(function, model)
    try:
        penalty.check()
    except Exception:
        if layout.varying.keys() <= {spec(layout.family).scale}:
            raise
        penalty = UsersPenalty(function, layout.family)
        penalty.check()
    return penalty


def choose_penalty(model: type[Distribution], penalty: Any, strength: Any, information: str) -> Penalty:
    """Check a caller's choice, and settle what "auto" means for the model."""
    check_information(information)
    entry = entry_for(model)
    if callable(penalty):
        penalty = _users_penalty(penalty.function if isinstance(penalty, UsersPenalty) else penalty, model)
    else:
        if penalty is None:
            penalty = "none"
        names = ("auto", *sorted({name for entry in MODELS.values() for name in _penalties(entry.model)}))
        if not isinstance(penalty, str) or penalty not in names:
            raise ValueError(f"penalty must be a function or one of {names}, not {penalty!r}")
        if penalty == "auto":
            penalty = entry.default_penalty
        if penalty not in _penalties(model):
            plain = [entry for entry in MODELS.values() if not can_have_cured_units(entry.model)]
            owners = " and ".join(sorted(title(entry.name) for entry in plain if penalty in entry.penalties))
            raise ValueError(f"the penalty {penalty!r} is defined for {owners}, not for {model.__name__}")
    strength = as_real(strength, "strength")
    if not is_traced(strength):
        if np.ndim(strength) or not 0 < strength < math.inf:
            raise ValueError(f'strength must be one positive number, not {strength}; penalty="none" turns it off')
        if strength != 1 and penalty != "modified-jeffreys":
            raise ValueError('strength applies only to penalty="modified-jeffreys"')
    published = penalty == "jeffreys" and information == "published" and callable(entry.published_information)
    return Penalty(penalty, "published" if published else "fisher", strength)
