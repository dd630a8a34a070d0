"""Models in which a share of the units never fails: the mixture cure model of Boag (1949)."""

import copyreg
from collections.abc import Callable
from functools import cache
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from bbsjax.models.base import draws, interior, is_valid, labelled, log_cumulative, spec, unchecked
from bbsjax.models.model import Model, gives
from bbsjax.models.parameters import parameter
from bbsjax.models.registry import BuiltIn, Entry, as_model, entry_for, register, title
from bbsjax.numerics.bounds import POSITIVE, name_of_support

_NO_SURVIVORS = -1e4  # a log survival that adds nothing to any cured share, and whose derivatives may have overflowed


class _Cured(Model):
    """The laws of ``family`` for the units that fail, and after their parameters the share ``cured``."""

    family: ClassVar[type[Model]]

    def _of_failures(self) -> Model:
        law = _without_share(self, self.family)
        return interior(law) if self._is_interior else law

    @property
    def _cured(self) -> jax.Array:
        return self.params["cured"]

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The family's own start, with half of the units cured."""
        return unchecked(cls, *cls.family.start(x).params.values(), jnp.full((), 0.5, x.dtype))

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        return jnp.log1p(-self._cured) + self._of_failures().log_density(x)

    def log_survival(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logsf``."""
        of_failures = self._of_failures().log_survival(x)
        of_failures = jnp.where(of_failures < _NO_SURVIVORS, _NO_SURVIVORS, of_failures)
        return jnp.logaddexp(jnp.log(self._cured), jnp.log1p(-self._cured) + of_failures)

    def cumulative(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``cdf``."""
        return (1 - self._cured) * self._of_failures().cumulative(x)

    def _logcdf(self, x: jax.Array) -> jax.Array:
        return jnp.log1p(-self._cured) + log_cumulative(self._of_failures(), x)

    def log_interval_probability(self, lower: jax.Array, upper: jax.Array) -> jax.Array:
        """log P(lower < X <= upper)."""
        return jnp.log1p(-self._cured) + self._of_failures().log_interval_probability(lower, upper)

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self._among_failures(self._of_failures().quantile, p)

    def _draw(self, uniform: jax.Array) -> jax.Array:
        return self._among_failures(lambda share: draws(self._of_failures(), share), uniform)

    def _among_failures(self, life_at: Callable[[jax.Array], jax.Array], p: jax.Array) -> jax.Array:
        """The life by which the share p of all units has failed, from that by which a share of the failures has."""
        share = p / (1 - self._cured)
        return jnp.where(share < 1, life_at(jnp.where(share < 1, share, 0.5)), jnp.inf)

    def _evaluate(self, kernel: str, x: jax.Array) -> jax.Array:
        """The tails at inf are known exactly, however slowly the family's failures die out."""
        cured = self._cured
        at_inf = {"cumulative": 1 - cured, "_logcdf": jnp.log1p(-cured), "_sf": cured, "log_survival": jnp.log(cured)}
        found = super()._evaluate(kernel, x)
        return jnp.where(x == jnp.inf, at_inf[kernel], found) if kernel in at_inf else found

    def _isf(self, p: jax.Array) -> jax.Array:
        return self._of_failures().isf(jnp.maximum(p - self._cured, 0) / (1 - self._cured))

    def _moment(self, r: jax.Array) -> jax.Array:
        return jnp.select([r > 0, r == 0], [jnp.inf, 1.0], (1 - self._cured) * self._of_failures().moment(r))

    def _var(self) -> jax.Array:
        return jnp.full_like(self._cured, jnp.inf)

    def _modes(self) -> jax.Array:
        return self._of_failures().modes()

    @classmethod
    def _may_be_cured(cls) -> bool:
        return True

    def _share_cured(self) -> jax.Array:
        return jax.lax.stop_gradient(self._cured)

    def _valid(self) -> jax.Array:
        return super()._valid() & is_valid(self._of_failures())

    def _labelled(self) -> Self:
        return unchecked(self, *labelled(self._of_failures()).params.values(), self._cured)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.family(**self._of_failures().params)  # which has checks of its own


def _without_share(law: Model, family: type[Model]) -> Model:
    """The family's law that has this one's parameters, but for the cured share."""
    return unchecked(family, *(law.params[name] for name in spec(family).names))


class _Made(type):
    """The class of the classes that ``with_cure`` makes, which pickle cannot find by name."""


def with_cure(model: str | type[Model]) -> type[Model]:
    """The model with one more parameter, ``cured``: the share of the units that never fail.

    The others follow the model. The new laws' high quantiles, their mean and some of their draws are inf. For a
    built-in model it also has a name, such as "weibull-cure".

    Parameters
    ----------
    model
        A model of positive lives that has a CDF, by its name or its class.

    Returns
    -------
    type
        A subclass of ``Model``. A formula for ``cured`` acts on its logit.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.with_cure(bj.Exponential)(scale=10.0, cured=0.2).ppf([0.4, 0.9]).round(2)
    array([6.93,  inf])
    """
    return _with_cure(as_model(model))  # type: ignore[arg-type]


@cache
def _with_cure(family: type[Model]) -> type[Model]:
    declared = spec(family)
    name = family.__name__
    if declared.support != POSITIVE:
        raise ValueError(
            f'a cured share needs positive lives, and {name} has support="{name_of_support(declared.support)}"'
        )
    if "cured" in declared.names:
        raise ValueError(f"{name} has a cured share already")
    if not gives(family, "cumulative", "log_survival"):
        raise ValueError(f"a cured share needs the CDF of {name}: define cumulative(self, x)")

    fields = {
        own: parameter(above=low, below=high, scale=own == declared.scale, kinked=own == declared.kinked)
        for own, (low, high) in declared.bounds.items()
    }
    fields["cured"] = parameter(above=0, below=1)
    members = {"__annotations__": dict.fromkeys(fields, float), **fields, "family": family}
    members["__doc__"] = f"{name} for the units that fail, and a share ``cured`` that never does."
    if issubclass(family, BuiltIn):
        members |= {"__module__": __name__, "made_from": ("with_cure", family)}
        return _Made(f"{name}Cure", (_Cured, BuiltIn), members)  # type: ignore[return-value]
    return _Made(f"{name}Cure", (_Cured,), members | {"__module__": family.__module__})  # type: ignore[return-value]


copyreg.pickle(_Made, lambda model: (with_cure, (model.family,)))  # type: ignore[attr-defined,arg-type,return-value]


def register_with_cure(family: type[Model]) -> None:
    """Name a built-in model's cured form. It has the model's penalties, which act on the law of the failures."""
    entry = entry_for(family)

    def of_failures(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
        def with_any_share(law: Model, *more: object) -> jax.Array:
            return function(_without_share(law, family), *more)

        return with_any_share

    def distinct_values_needed(free: tuple[str, ...]) -> int:
        return entry.distinct_values_needed(tuple(name for name in free if name != "cured"))

    register(
        Entry(
            with_cure(family),
            f"{entry.name}-cure",
            f"{entry.full_name} with a cured share",
            title=f"{title(entry.name)} cure",
            default_penalty=entry.default_penalty,
            penalties={name: of_failures(penalty) for name, penalty in entry.penalties.items() if name != "jeffreys"},
            penalised=entry.penalised,
            also_contains=(entry.name,),
            ordering=entry.ordering,
            is_spike=entry.is_spike and of_failures(entry.is_spike),
            distinct_values_needed=distinct_values_needed,
        )
    )
