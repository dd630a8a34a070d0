"""Penalties. Each is a function Q of the distribution, which the objective subtracts from the log-likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.likelihood.information import check_information, expected_information, in_own_units
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.registry import MODELS, entry_for, title
from bbsjax.models.regression import standard, terms_of
from bbsjax.models.tracing import abstract_law
from bbsjax.models.vetting import shapes_from
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.editions import UserCode, edition_of
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.traces import Trace, trace


def _jeffreys(dist: Distribution, n: Values, strength: Values, information: str) -> jax.Array:
    """-log det(K) / 2, for the information K of one observation."""
    scaled, unit = in_own_units(dist)
    return jnp.log(unit) - jnp.linalg.slogdet(expected_information(scaled, information))[1] / 2


def _penalties(model: type[Distribution]) -> dict[str, Callable[..., jax.Array]]:
    return {"none": lambda *_: jnp.zeros(()), "jeffreys": _jeffreys, **entry_for(model).penalties}


@dataclass(frozen=True)
class UsersPenalty:
    """A user's function of this model's laws."""

    function: Callable[[Any], jax.Array]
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


def _penalty_traces(function: Callable[[Any], jax.Array], model: type[Distribution]) -> dict[str, Trace]:
    return {"penalty": trace(function, abstract_law(model))}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalty:
    """A choice of penalty, as a pytree: a new strength needs no new compilation."""

    kind: str | Callable[[Any], jax.Array] = field(metadata={"static": True})
    information: str = field(metadata={"static": True})  # which K the Jeffreys penalty takes
    strength: Values

    def __call__(self, dist: Distribution, n: Values) -> jax.Array:
        """For a sample of size n."""
        if callable(self.kind):
            value = jnp.asarray(self.kind(dist), dtype=float)
            if value.shape != ():
                raise ValueError(f"a penalty function must return one number, not an array of shape {value.shape}")
            return value
        law, slopes = standard(dist), len(terms_of(type(dist))) - 1
        value = _penalties(type(law))[self.kind](law, n, self.strength, self.information)
        if self.kind == "jeffreys" and slopes > 0:  # each gives det(K) the log scale's information as one more factor
            i = spec(law).names.index(str(spec(law).scale))
            value -= slopes * jnp.log(expected_information(law, self.information)[i, i]) / 2
        return value

    def in_units(self, dist: Distribution, n: Values, unit: jax.Array) -> jax.Array:
        """The penalty, up to a constant, for a law whose scale is in this unit. Only a user's can depend on that."""
        if not callable(self.kind):
            return self(dist, n)
        values = (v * unit if name == spec(dist).scale else v for name, v in dist.params.items())
        return self(unchecked(dist, *values), n)


def choose_penalty(model: type[Distribution], penalty: Any, strength: Any, information: str) -> Penalty:
    """Check a caller's choice, and settle what "auto" means for the model."""
    check_information(information)
    entry = entry_for(model)
    if callable(penalty):
        penalty = UsersPenalty(penalty.function if isinstance(penalty, UsersPenalty) else penalty, model)
        penalty.check()
    else:
        if penalty is None:
            penalty = "none"
        names = ("auto", *sorted({name for entry in MODELS.values() for name in _penalties(entry.model)}))
        if not isinstance(penalty, str) or penalty not in names:
            raise ValueError(f"penalty must be a function or one of {names}, not {penalty!r}")
        if penalty == "auto":
            penalty = entry.default_penalty
        if penalty not in _penalties(model):
            owners = " and ".join(sorted(title(name) for name in MODELS if penalty in MODELS[name].penalties))
            raise ValueError(f"the penalty {penalty!r} is defined for {owners}, not for {model.__name__}")
    strength = as_real(strength, "strength")
    if not is_traced(strength):
        if np.ndim(strength) or not 0 < strength < math.inf:
            raise ValueError(f'strength must be one positive number, not {strength}; penalty="none" turns it off')
        if strength != 1 and penalty != "modified-jeffreys":
            raise ValueError('strength applies only to penalty="modified-jeffreys"')
    published = penalty == "jeffreys" and information == "published" and callable(entry.published_information)
    return Penalty(penalty, "published" if published else "fisher", strength)
