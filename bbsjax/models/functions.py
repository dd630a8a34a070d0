"""Functions of a model's parameters, such as a reliability or a quantile, and constraints that hold them at values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.design import Design
from bbsjax.models.base import Distribution, log_cumulative, spec, unchecked
from bbsjax.models.model import Model, can_have_cured_units, gives
from bbsjax.models.regression import Regression, family_of
from bbsjax.numerics.rewriting.lifting import lifted
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values, float64
from bbsjax.runtime.shapes import pad, power_of_two
from bbsjax.runtime.traces import trace

LawFunction = Callable[[Any], Values]  # a user's, of a law or of a ``RegressionView``

MOST_VALUES = 500
_LEAST_QUANTILES = 64  # any fewer share one program


class RegressionView(NamedTuple):
    """What a user's function is given for a regression, in place of a law."""

    params: dict[str, Values]
    at: Callable[[CovariateTable], Any]


@dataclass(frozen=True)
class _UsersFormula:
    """It is known by what it computes, so an edit makes another, and an equal function shares its programs."""

    digest: str
    function: Callable[[jax.Array, jax.Array], jax.Array] = field(compare=False)

    def value(self, theta: jax.Array, numbers: jax.Array, which: jax.Array) -> jax.Array:
        return self.function(theta, numbers)[which]

    def gap(self, theta: jax.Array, numbers: jax.Array, which: jax.Array, value: jax.Array) -> jax.Array:
        return self.value(theta, numbers, which) - value


class _QuantileFormula(NamedTuple):
    """Its numbers have a row for each quantile: the share, and then a regression's columns."""

    model: type[Model]

    def _law(self, theta: jax.Array, columns: jax.Array) -> Distribution:
        return law_at(unchecked(self.model, *theta), columns)

    def value(self, theta: jax.Array, numbers: jax.Array, which: jax.Array) -> jax.Array:
        return self._law(theta, numbers[which, 1:]).ppf(numbers[which, 0])

    def gap(self, theta: jax.Array, numbers: jax.Array, which: jax.Array, value: jax.Array) -> jax.Array:
        """By the CDF if the quantile would take a search, or is infinite where some units never fail."""
        family = family_of(self.model)
        law = self._law(theta, numbers[which, 1:])
        share = numbers[which, 0]
        if gives(family, "quantile") and not can_have_cured_units(family):
            to_line = spec(family).support.to_line
            return to_line(law.quantile(share[None])[0]) - to_line(value)
        log_odds = log_cumulative(law, value[None]) - law.log_survival(value[None])
        return jnp.log(share / (1 - share)) - log_odds[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Functions:
    """Some real functions of the vector of a model's parameters. As a pytree, the numbers in them are its leaf."""

    formula: _UsersFormula | _QuantileFormula = field(metadata={"static": True})
    numbers: Values

    def value(self, theta: jax.Array, which: jax.Array) -> jax.Array:
        return self.formula.value(theta, self.numbers, which)

    def gap(self, theta: jax.Array, which: jax.Array, value: jax.Array) -> jax.Array:
        """A smooth function that is 0 where this one has the value."""
        return self.formula.gap(theta, self.numbers, which, value)


class Targets(NamedTuple):
    """The functions that a constraint holds, and their values. Each entry is one number, or one for each sample."""

    which: tuple[Values, ...]
    values: tuple[Values, ...]

    def take(self, rows: np.ndarray) -> "Targets":
        return jax.tree.map(lambda values: values[rows] if np.ndim(values) else values, self)


class Constraint(NamedTuple):
    functions: Functions
    targets: Targets


def law_at(dist: Distribution, columns: Values) -> Distribution:
    """A regression's law at one value of its columns. Any other law stays as it is."""
    return dist.at(list(columns)) if isinstance(dist, Regression) else dist


def quantile_functions(model: type[Model], shares: np.ndarray, columns: np.ndarray) -> Functions:
    """The life by which each share has failed, at its row of a regression's columns."""
    numbers = np.column_stack([shares, columns])
    return Functions(_QuantileFormula(model), pad(numbers, power_of_two(len(numbers), _LEAST_QUANTILES)))


def users_functions(
    functions: Sequence[LawFunction], model: type[Model], design: Design | None
) -> tuple[Functions, list[tuple[int, ...]]]:
    """The values of these functions, one after another, and the shape of what each returns."""
    shapes: list[tuple[int, ...]] = []
    extrapolations: dict[str | None, None] = {}

    def argument(theta: jax.Array) -> Distribution | RegressionView:
        dist = unchecked(model, *theta)
        if design is None:
            return dist

        def at(covariates: CovariateTable) -> Distribution:
            terms, beyond = design.at(covariates)
            extrapolations[beyond] = None
            return law_at(dist, jnp.asarray(np.moveaxis(terms, -1, 0)))

        return RegressionView(dist.params, at)

    def flat_values(theta: jax.Array) -> jax.Array:
        values = [_as_array(function(argument(theta))) for function in functions]
        shapes[:] = [array.shape for array in values]
        return jnp.concatenate([array.ravel() for array in values])

    theta = jax.ShapeDtypeStruct((len(spec(model).names),), np.float64)
    with float64():
        try:
            function, numbers = lifted(flat_values, theta)
        except (TypeError, AttributeError) as error:
            error.add_note(_advice(design))
            raise
        digest = trace(function, theta, jax.ShapeDtypeStruct(numbers.shape, np.float64)).digest
    for words in extrapolations:
        warn(Code.COVARIATES, words)
    return Functions(_UsersFormula(digest, function), numbers), shapes


def _as_array(returned: object) -> jax.Array:
    try:
        array = jnp.asarray(returned)
    except (TypeError, ValueError):
        array = None
    if array is None or not jnp.issubdtype(array.dtype, jnp.floating):
        raise ValueError(f"a function of a law must return a real number or an array of them, not {returned!r:.60}")
    if not 0 < array.size <= MOST_VALUES:
        raise ValueError(f"a function of a law may return 1 to {MOST_VALUES} values, not {array.size:,}")
    return array.astype(np.float64)


def _advice(design: Design | None) -> str:
    takes = "a law, as in lambda law: law.sf(100)"
    if design:
        example = ", ".join(f"{name!r}: ..." for name in design.covariates)
        takes = f"an object with params and at, as in lambda d: d.at({{{example}}}).sf(100)"
    return f"The function takes {takes}. JAX differentiates it, so write it with jax.numpy, and not numpy or math."
