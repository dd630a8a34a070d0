"""The class from which every model derives, and what it works out from the methods that a model gives."""

import math
from typing import NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.adapting import adapted, followed_by
from bbsjax.models.base import Distribution, unchecked
from bbsjax.models.integrals import CuredUnits, moment, score_variance, variance
from bbsjax.models.inversion import root_of
from bbsjax.models.modes import highest_modes
from bbsjax.models.tracing import method_traces
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.numerics.keys import keys_from
from bbsjax.runtime.editions import UserCode

_LEAST_SURVIVAL = 1e-12  # of which 1 - CDF still has four digits
# A share of the units never fails if the survival function has settled, and not at 0, by these multiples of the scale.
_FAR_AGES = (1e75, 1e150)
_SETTLED = 1e-6  # in its log
_LEAST_CURED = 1e-9  # a smaller share may be rounding error, or a guard against the log of 0

# For each method that a user might write by mistake, the one from which it is worked out.
_INSTEAD = {
    "logpdf": "log_density",
    "pdf": "log_density",
    "cdf": "cumulative",
    "logcdf": "cumulative",
    "sf": "log_survival",
    "logsf": "log_survival",
    "ppf": "quantile",
    "isf": "quantile",
    "sample": "draw",
}
RESULT_FIELDS = ("model", "loglik", "status", "on_kink", "pvalue", "low", "high")  # a study's columns have these
# Each method's value at the two ends of the support.
_AT_ENDS = {
    "_pdf": (0, 0),
    "log_density": (-math.inf, -math.inf),
    "cumulative": (0, 1),
    "_logcdf": (-math.inf, 0),
    "_sf": (1, 0),
    "log_survival": (0, -math.inf),
    "_hazard": (0, math.nan),
}
_OF_TAILS = ("cumulative", "_logcdf", "_sf", "log_survival")


class Model(Distribution):
    """A family of laws. Subclass it to fit, test and simulate one of your own.

    Its values are positive, unless you write ``class Mine(bj.Model, support="real")``, or "unit" for (0, 1).

    Declare the parameters as fields, and write ``log_density`` and ``start`` with ``jax.numpy``. Add ``cumulative``
    and ``draw`` for everything else. Those methods are for the package to call; you call ``logpdf``, ``cdf``,
    ``sample`` and the rest, which check their arguments and work in float64.

    >>> import jax.numpy as jnp, bbsjax as bj
    >>> class Exponential(bj.Model):
    ...     rate: float = bj.parameter(above=0)
    ...
    ...     def log_density(self, x):
    ...         return jnp.log(self.rate) - self.rate * x
    ...
    ...     @classmethod
    ...     def start(cls, x):
    ...         return cls(rate=1 / jnp.median(x))
    >>> round(float(bj.fit([1.0, 2.0, 9.0], Exponential).params["rate"]), 5)
    0.25
    """

    def __init_subclass__(cls, support: str | None = None) -> None:
        own = vars(cls)
        if mistaken := own.keys() & _INSTEAD.keys():
            name = min(mistaken)
            raise TypeError(f"{cls.__name__} must define {_INSTEAD[name]}, not {name}, which is worked out from it")
        super().__init_subclass__(support)
        for name in cls._spec.names:
            if hasattr(Model, name) or name in RESULT_FIELDS:
                raise TypeError(f"{cls.__name__} cannot have a parameter called {name!r}, as that name is in use")
        if not cls.__module__.startswith("bbsjax."):
            for name in own.keys() & {"log_density", "cumulative", "log_survival"}:
                setattr(cls, name, adapted(own[name], may_difference=name != "log_density"))

    @classmethod
    def __user_code__(cls) -> UserCode | None:
        return None if cls.__module__.startswith("bbsjax.") else UserCode(cls, method_traces)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law from which a fit of the sorted sample x sets out. Weights show as repeated values."""
        cls._lacks("starting rule", "the classmethod start(cls, x)")

    def log_density(self, x: jax.Array) -> jax.Array:
        """The log of the density at each x in the support, constants included."""
        self._lacks("log-density", "log_density(self, x)")

    def cumulative(self, x: jax.Array) -> jax.Array:
        """The CDF at each x in the support. If it stays below 1, the rest of the units never fail."""
        if not gives(self, "log_survival"):
            needs = 'censoring, quantiles, tests of fit and method="fraser"'
            self._lacks(f"CDF, which {needs} need", "cumulative(self, x)")
        return -jnp.expm1(self.log_survival(x))

    def log_survival(self, x: jax.Array) -> jax.Array:
        """log P(X > x). It may stand in for ``cumulative``, and keeps its digits further into the upper tail."""
        return followed_by(type(self).cumulative, lambda cdf: jnp.log1p(-cdf))(self, x)

    def quantile(self, p: jax.Array) -> jax.Array:
        """The inverse of the CDF, for 0 < p < 1. By default it is found by bisection."""
        return root_of(lambda law, x: law.cumulative(x) - p, self)

    def draw(self, key: jax.Array) -> jax.Array:
        """One random value, for scalar parameters. By default it is the quantile at a uniform number."""
        return self._inverse_draw(jax.random.uniform(key))

    @classmethod
    def _lacks(cls, what: str, method: str) -> NoReturn:
        raise ValueError(f"{cls.__name__} has no {what}: define {method}")

    def _evaluate(self, kernel: str, x: jax.Array) -> jax.Array:
        """The kernel at any x. A model's own methods are called only within their domain."""
        if kernel == "_draw":
            return self._draw(x)
        if kernel in ("quantile", "_isf"):
            return self._invert(kernel, x)
        low, high = self._support()
        if kernel in _OF_TAILS and self._may_be_cured():
            x = jnp.where((x == high) & (self._share_cured() > 0), self._far_age(), x)
        inside = (x > low) & (x < high)
        value = getattr(self, kernel)(jnp.where(inside, x, 0.5))
        return jnp.select([inside, x <= low, x >= high], [value, *_AT_ENDS[kernel]], jnp.nan)

    def _invert(self, kernel: str, p: jax.Array) -> jax.Array:
        """The quantile or the upper quantile at any p."""
        low, high = self._support()
        is_upper = kernel == "_isf"
        is_top = p == (0 if is_upper else 1)
        if self._may_be_cured():
            is_top |= (p >= 0) & (p <= 1) & (p < self._share_cured() if is_upper else p > 1 - self._share_cured())
        inside = (p > 0) & (p < 1) & ~is_top
        value = getattr(self, kernel)(jnp.where(inside, p, self._an_inner_share(is_upper)))
        return jnp.select([inside, p == (1 if is_upper else 0), is_top], [value, low, high], jnp.nan)

    def _an_inner_share(self, is_upper: bool) -> jax.Array | float:
        """One whose quantile is finite."""
        if not self._may_be_cured():
            return 0.5
        return (1 + self._share_cured()) / 2 if is_upper else (1 - self._share_cured()) / 2

    @classmethod
    def _may_be_cured(cls) -> bool:
        return cls._spec.support == POSITIVE and gives(cls, "cumulative", "log_survival")

    def _far_age(self, multiple: float = _FAR_AGES[-1]) -> jax.Array:
        """An age by which every unit that will ever fail has done so. In float32 it is the multiple's fourth root."""
        first = self.params[self._spec.names[0]]
        scale = self.params[self._spec.scale] if self._spec.scale else jnp.ones_like(first)
        return jax.lax.stop_gradient(scale) * (multiple if jnp.result_type(first) == np.float64 else multiple**0.25)

    def _share_cured(self) -> jax.Array:
        """The share of the units that never fail, without its derivatives."""
        law = jax.lax.stop_gradient(self)
        shape = jnp.broadcast_shapes(*map(jnp.shape, law.params.values()))
        ages = (jnp.broadcast_to(law._far_age(multiple), shape or (1,)) for multiple in _FAR_AGES)
        earlier, later = (law.log_survival(age).reshape(shape) for age in ages)
        has_settled = (jnp.abs(later - earlier) < _SETTLED) & (later < 0) & (later > math.log(_LEAST_CURED))
        return jnp.where(has_settled, jnp.exp(later), 0.0)

    def _logcdf(self, x: jax.Array) -> jax.Array:
        return followed_by(type(self).cumulative, jnp.log)(self, x)

    def _hazard(self, x: jax.Array) -> jax.Array:
        log_survival = self.log_survival(x)
        least = -math.inf if gives(self, "log_survival") else math.log(_LEAST_SURVIVAL)
        return jnp.where(log_survival > least, jnp.exp(self.log_density(x) - log_survival), jnp.nan)

    def _isf(self, p: jax.Array) -> jax.Array:
        if gives(self, "log_survival"):
            return root_of(lambda law, x: jnp.log(p) - law.log_survival(x), self)
        return jnp.where(p >= _LEAST_SURVIVAL, self.quantile(1 - p), jnp.nan)

    def _draw(self, uniform: jax.Array) -> jax.Array:
        if not gives(self, "draw"):
            return self._inverse_draw(uniform)

        def one(uniform: jax.Array, *values: jax.Array) -> jax.Array:
            # The uniform number's bits are the key, so a draw still depends only on its place in the stream.
            words = jnp.resize(jax.lax.bitcast_convert_type(uniform, jnp.uint32), (2,))
            return jnp.asarray(unchecked(self, *values).draw(keys_from(words)), uniform.dtype)

        return jnp.vectorize(one)(*jnp.broadcast_arrays(uniform, *self.params.values()))

    def _inverse_draw(self, uniform: jax.Array) -> jax.Array:
        if not gives(self, "quantile", "cumulative", "log_survival"):
            needs = 'simulate and every bootstrap need (method="asymptotic" and "profile" do not)'
            self._lacks(f"sampler, which {needs}", "draw(self, key), or cumulative(self, x)")
        if not self._may_be_cured():
            return self.quantile(uniform)
        return jnp.where(uniform > 1 - self._share_cured(), jnp.inf, self.quantile(uniform))

    def _fisher_information(self) -> jax.Array:
        return score_variance(self, cured_units(self))

    def _moment(self, r: jax.Array) -> jax.Array:
        return moment(self, r, cured_units(self))

    def _var(self) -> jax.Array:
        return variance(self, self._mean())

    def _modes(self) -> jax.Array:
        return highest_modes(self)


def cured_units(law: Model) -> CuredUnits | None:
    """Those that never fail, if the model can have any."""
    return CuredUnits(law._share_cured(), law._far_age()) if law._may_be_cured() else None


def can_have_cured_units(model: type[Distribution]) -> bool:
    return issubclass(model, Model) and model._may_be_cured()


def gives(model: Model | type[Model], *methods: str) -> bool:
    """Whether the model has its own version of any of these methods."""
    family = model if isinstance(model, type) else type(model)
    return any(getattr(family, name) is not getattr(Model, name) for name in methods)
