"""Regression: the one map from a model's coefficients to each unit's law.

    coefficients, covariates  ->  a linear predictor for each parameter  ->  its inverse link  ->  the unit's law

A model with no covariates is the case in which no parameter has a predictor. Drawing, fitting, the information,
residuals and prediction all ask this map.
"""

import copyreg
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution, labelled, spec, unchecked
from bbsjax.models.links import Link
from bbsjax.models.model import RESULT_FIELDS, Model, can_have_cured_units
from bbsjax.models.parameters import Spec
from bbsjax.numerics.arrays import combination, namespace
from bbsjax.numerics.bounds import Bounds
from bbsjax.runtime.precision import Values

ON_KINK = 1e-7  # a life within this share of its fitted kink lies on it, as no solver can put it exactly there


class Predictor(NamedTuple):
    """How one parameter depends on the covariates: its link is a sum of coefficients times terms, and an offset."""

    parameter: str
    link: Link
    terms: tuple[str, ...]  # the names of its coefficients. With none, the parameter is known for each unit.
    has_offset: bool = False


@dataclass(frozen=True)
class CoefficientMap:
    """Which of a model's parameters, and which of the data's columns, go to make each parameter of the family.

    The model's parameters are the family's *constants*, which have no predictor, and then each predictor's
    coefficients in turn. The data's columns are the terms in that same order, and then the offsets.
    """

    family: type[Model]
    predictors: tuple[Predictor, ...] = ()

    @cached_property
    def varying(self) -> dict[str, Predictor]:
        """The predictors, by the name of their parameter."""
        return {predictor.parameter: predictor for predictor in self.predictors}

    @cached_property
    def constants(self) -> tuple[str, ...]:
        return tuple(name for name in spec(self.family).names if name not in self.varying)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(term for predictor in self.predictors for term in predictor.terms)

    @cached_property
    def places(self) -> dict[str, slice]:
        """For each of the family's parameters, its own place among the model's, or those of its coefficients."""
        places = {name: slice(index, index + 1) for index, name in enumerate(self.constants)}
        start = len(self.constants)
        for predictor in self.predictors:
            places[predictor.parameter] = slice(start, start + len(predictor.terms))
            start += len(predictor.terms)
        return places

    @property
    def scale(self) -> Predictor | None:
        """The predictor of the log of the family's scale, if it has one."""
        predictor = self.varying.get(spec(self.family).scale or "")
        return predictor if predictor and predictor.link.name == "log" else None

    @property
    def leader(self) -> Predictor | None:
        """The predictor that carries the values from one end of their support to the other, if there is one."""
        predictor = self.varying.get(spec(self.family).location or "")
        return predictor if predictor and predictor.link.reach == predictor.link.bounds else self.scale

    @property
    def is_accelerated(self) -> bool:
        """Whether the covariates only multiply the lives, so that every life over its scale has one law."""
        return self.predictors == (self.scale,)

    @property
    def has_varying_shape(self) -> bool:
        return any(name != spec(self.family).scale for name in self.varying)

    @property
    def of_scale(self) -> np.ndarray:
        """Flags for the data's columns that go to make the log of the scale."""
        return self.columns_of(self.scale)

    def columns_of(self, predictor: Predictor | None) -> np.ndarray:
        """Flags for the data's columns that go to make this predictor."""
        flags = np.zeros(len(self.terms) + sum(each.has_offset for each in self.predictors), bool)
        if predictor:
            flags[self.term_columns(predictor.parameter)] = True
            if predictor.has_offset:
                flags[self.offset_column(predictor.parameter)] = True
        return flags

    def log_scale(self, theta: Values, columns: Values) -> Values:
        """The predictor of the log of the scale, or 0 if there is none."""
        return self.linear_predictor(self.scale.parameter, theta, columns) if self.scale else 0.0

    def term_columns(self, parameter: str) -> slice:
        """Where this parameter's terms lie among the data's columns."""
        place = self.places[parameter]
        return slice(place.start - len(self.constants), place.stop - len(self.constants))

    def offset_column(self, parameter: str) -> int | None:
        """Where this parameter's offset lies among the data's columns, if it has one."""
        with_offsets = [predictor.parameter for predictor in self.predictors if predictor.has_offset]
        return len(self.terms) + with_offsets.index(parameter) if parameter in with_offsets else None

    def linear_predictor(self, parameter: str, theta: Values, columns: Values) -> Values:
        """A parameter's link, for each unit.

        ``theta`` has the model's parameters along its first axis, and ``columns`` the data's. The rest broadcast.
        """
        total = combination(theta[self.places[parameter]], columns[self.term_columns(parameter)])
        offset = self.offset_column(parameter)
        return total if offset is None else total + columns[offset]

    def laws(self, theta: Values, columns: Values) -> Model:
        """The family's law for each unit, from the arguments of ``linear_predictor``."""
        values = []
        for name in spec(self.family).names:
            if name in self.varying:
                values.append(self.varying[name].link.from_line(self.linear_predictor(name, theta, columns)))
            else:
                values.append(theta[self.places[name].start])
        return unchecked(self.family, *values)

    def laws_of_sample(self, theta: jax.Array, columns: jax.Array) -> Model:
        """The laws of one sample's units, from a vector of parameters. Each constant stays one number."""
        laws = self.laws(theta[:, None], columns).params
        return unchecked(self.family, *(values if name in self.varying else values[0] for name, values in laws.items()))


class Regression(Distribution):
    """A model with predictors, at some values of its constants and coefficients. ``at`` gives its laws."""

    made_from: ClassVar[tuple[type[Model], tuple[Predictor, ...]]]

    def _hold(self, values: Sequence[Values]) -> None:
        vars(self)["_values"] = dict(zip(self._spec.names, values, strict=True))  # a term may have a method's name

    @property
    def params(self) -> dict[str, Values]:
        return dict(vars(self)["_values"])

    def __getattr__(self, name: str) -> Values:
        if name in vars(self).get("_values", ()):
            return self.params[name]
        raise AttributeError(f"a regression has no {name!r}; its parameters are {', '.join(self._spec.names)}")

    @property
    def coefficients(self) -> list[Values]:
        params = self.params
        return [params[name] for name in terms_of(type(self))]

    def log_scale(self, columns: Sequence[Values]) -> Values:
        return map_of(type(self)).log_scale(*_stacked(list(self.params.values()), columns))

    def with_scale(self, scale: Values) -> Model:
        """The family's law with this scale, if the covariates change nothing else."""
        layout = map_of(type(self))
        if not layout.is_accelerated:
            raise ValueError("the covariates change more than the scale, so the units have no one law")
        params = self.params
        return unchecked(layout.family, *(params.get(name, scale) for name in spec(layout.family).names))

    def at(self, columns: Sequence[Values]) -> Model:
        """The family's law at each value of the data's columns, which broadcast against the parameters."""
        return labelled(map_of(type(self)).laws(*_stacked(list(self.params.values()), columns)))

    # An accelerated model's own kernels are those of a life over its scale, which a user's penalty may ask for.
    def log_density(self, x: jax.Array) -> jax.Array:
        return standard(self).log_density(x)

    def quantile(self, p: jax.Array) -> jax.Array:
        return standard(self).quantile(p)


def _stacked(values: Sequence[Values], columns: Sequence[Values]) -> tuple[Values, Values]:
    """For JAX, each as one array, and both of one rank."""
    xp = namespace(*values, *columns)
    if xp is np:
        return values, columns
    rank = max(np.ndim(array) for array in (*values, *columns))

    def stack(arrays: Sequence[Values]) -> Values:
        stacked = xp.stack(xp.broadcast_arrays(*arrays))
        missing = (1,) * (rank + 1 - stacked.ndim)
        return stacked.reshape(len(arrays), *missing, *stacked.shape[1:])

    return stack(values), stack(columns)


class _Made(type):
    """The class of the classes that ``regression_on`` makes, which pickle cannot find by name."""


@cache
def regression_on(family: type[Model], predictors: tuple[Predictor, ...]) -> type[Model]:
    """The model that a family becomes with these predictors. With none, that is the family itself."""
    if not predictors:
        return family
    declared = spec(family)
    layout = CoefficientMap(family, predictors)
    for term in layout.terms:
        if term in (*declared.names, *RESULT_FIELDS):
            whose = f"a parameter of {family.__name__}" if term in declared.names else "a field of the results"
            raise ValueError(f"the term {term} has the name of {whose}; rename that column, or write I({term})")
    bounds = {name: declared.bounds[name] for name in layout.constants} | dict.fromkeys(layout.terms, Bounds())
    if not bounds:
        raise ValueError("every parameter's formula is only an offset, so there is nothing to fit")
    model: Any = _Made(family.__name__, (Regression,), {"made_from": (family, predictors), "__module__": __name__})
    scale = declared.scale if declared.scale in layout.constants else None
    kinked = declared.kinked if declared.kinked in layout.constants else None
    model._spec = Spec(tuple(bounds), bounds, scale, kinked, declared.support)
    return model


copyreg.pickle(_Made, lambda model: (regression_on, model.made_from))  # type: ignore[attr-defined,arg-type,return-value]


@lru_cache(maxsize=4096)
def _map_of(family: type[Model], predictors: tuple[Predictor, ...]) -> CoefficientMap:
    return CoefficientMap(family, predictors)


def map_of(model: Any) -> CoefficientMap:
    """The map of any model, with covariates or without."""
    return _map_of(*model.made_from) if issubclass(model, Regression) else _map_of(model, ())


def family_of(model: type[Distribution]) -> type[Model]:
    """A regression's family, and any other model itself."""
    return map_of(model).family


def may_be_cured(law: Distribution) -> bool:
    """Whether its model, with covariates or without, can have units that never fail."""
    return can_have_cured_units(family_of(type(law)))


def terms_of(model: type[Distribution]) -> tuple[str, ...]:
    return map_of(model).terms


def kinked_in(model: type[Distribution]) -> tuple[str, ...]:
    """The model's parameters in which the likelihood has kinks."""
    kinked = spec(family_of(model)).kinked
    return spec(model).names[map_of(model).places[kinked]] if kinked else ()


def on_kinks(law: Distribution, data: Observations) -> Values:
    """For each life, whether it is known exactly and lies on its law's kink. The parameters broadcast against them."""
    laws = data.own(law)
    kinks = laws.params[spec(laws).kinked]
    hits = data.x == kinks if spec(law).kinked else abs(data.x / kinks - 1) < ON_KINK
    return hits & data.exact if data.parts else hits


def standard(law: Distribution) -> Distribution:
    """An accelerated regression's law of a life over its scale. A law with no covariates stays as it is."""
    if not isinstance(law, Regression):
        return law
    values = law.params.values()
    return law.with_scale(namespace(*values).ones_like(next(iter(values))))
