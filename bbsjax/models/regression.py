"""A model whose log scale is linear in some terms."""

import copyreg
from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar

import jax

from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.model import RESULT_FIELDS, Model
from bbsjax.models.parameters import Bounds, Spec
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

ON_KINK = 1e-7  # a life within this share of its fitted scale lies on the kink, as no solver can put it exactly there


class Regression(Distribution):
    """Its parameters are the family's others, and then a coefficient for each term.

    Its own kernels are those of a life over its scale, whose law the covariates do not change.
    """

    made_from: ClassVar[tuple[type[Model], tuple[str, ...]]]  # the family and the terms

    def _hold(self, values: Sequence[Any]) -> None:
        vars(self)["_values"] = dict(zip(self._spec.names, values, strict=True))  # a term may have a method's name

    @property
    def params(self) -> dict[str, Values]:
        return dict(vars(self)["_values"])

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_values", ()):
            return self.params[name]
        raise AttributeError(f"a regression has no {name!r}; its parameters are {', '.join(self._spec.names)}")

    @property
    def coefficients(self) -> list[Values]:
        return [self.params[name] for name in self.made_from[1]]

    def log_scale(self, columns: Sequence[Values]) -> Values:
        return sum(value * column for value, column in zip(self.coefficients, columns, strict=True))

    def with_scale(self, scale: Values) -> Model:
        names = spec(self.made_from[0]).names
        own = spec(self.made_from[0]).scale
        return unchecked(self.made_from[0], *(scale if name == own else self.params[name] for name in names))

    def at(self, columns: Sequence[Values]) -> Model:
        """The family's law at each value of the terms."""
        return self.with_scale(namespace(log_scale := self.log_scale(columns)).exp(log_scale))

    def log_density(self, x: jax.Array) -> jax.Array:
        return standard(self).log_density(x)

    def quantile(self, p: jax.Array) -> jax.Array:
        return standard(self).quantile(p)


class _Made(type):
    """The class of the classes that ``regression_on`` makes, which pickle cannot find by name."""


@cache
def regression_on(family: type[Model], terms: tuple[str, ...]) -> Any:
    names = spec(family).names
    bounds = spec(family).bounds
    scale = spec(family).scale
    if not scale:
        raise ValueError(
            f"{family.__name__} has no single scale for covariates to act on; a model of your own declares one as in "
            "`beta: float = parameter(above=0, scale=True)`"
        )
    if taken := [name for name in terms if name in (*names, *RESULT_FIELDS)]:
        whose = f"a parameter of {family.__name__}" if taken[0] in names else "a field of the results"
        raise ValueError(f"the term {taken[0]} has the name of {whose}; rename that column, or write I({taken[0]})")
    own = {name: bounds[name] for name in names if name != scale} | dict.fromkeys(terms, Bounds())
    model: Any = _Made(family.__name__, (Regression,), {"made_from": (family, terms), "__module__": __name__})
    model._spec = Spec(tuple(own), own, None, None)
    return model


copyreg.pickle(_Made, lambda model: (regression_on, model.made_from))  # type: ignore[attr-defined]


def family_of(model: Any) -> Any:
    """A regression's family, and any other model itself."""
    return model.made_from[0] if issubclass(model, Regression) else model


def terms_of(model: Any) -> tuple[str, ...]:
    return model.made_from[1] if issubclass(model, Regression) else ()


def kinked_in(model: Any) -> tuple[str, ...]:
    """The parameters in which the likelihood has kinks."""
    kinked = spec(family_of(model)).kinked
    return (terms_of(model) or (kinked,)) if kinked else ()


def standard(law: Distribution) -> Any:
    """A regression's law of a life over its scale, and any other law itself."""
    if not isinstance(law, Regression):
        return law
    return law.with_scale(namespace(*law.params.values()).ones_like(law.coefficients[0]))
