"""The class from which every model derives, and what it works out from the methods that a model gives."""

import math
from collections.abc import Callable
from typing import NoReturn, Self

import jax
import jax.numpy as jnp

from bbsjax.models.base import Distribution, unchecked
from bbsjax.models.differences import with_derivatives
from bbsjax.models.integrals import expectation, score_variance
from bbsjax.models.tracing import method_traces
from bbsjax.numerics.keys import keys_from
from bbsjax.runtime.editions import UserCode

_LEAST_SURVIVAL = 1e-12  # of which 1 - CDF still has four digits

# A quantile is bisected in asinh(log x), from 0. The steps add up to twice the first, which spans 1e-303 to 1e303.
_FIRST_STEP = 3.62
_HALVINGS = 56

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
# Each method's value at the two ends of its domain: 0 and infinity for an x, and 0 and 1 for a probability.
_AT_ENDS = {
    "_pdf": (0, 0),
    "log_density": (-math.inf, -math.inf),
    "cumulative": (0, 1),
    "_logcdf": (-math.inf, 0),
    "_sf": (1, 0),
    "log_survival": (0, -math.inf),
    "_hazard": (0, math.nan),
    "quantile": (0, math.inf),
    "_isf": (math.inf, 0),
}


class Model(Distribution):
    """A family of laws on the positive numbers. Subclass it to fit, test and simulate one of your own.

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

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if mistaken := own.keys() & _INSTEAD.keys():
            name = min(mistaken)
            raise TypeError(f"{cls.__name__} must define {_INSTEAD[name]}, not {name}, which is worked out from it")
        super().__init_subclass__()
        for name in cls._spec.names:
            if hasattr(Model, name) or name in RESULT_FIELDS:
                raise TypeError(f"{cls.__name__} cannot have a parameter called {name!r}, as that name is in use")
        for name in own.keys() & {"cumulative", "log_survival"}:
            setattr(cls, name, with_derivatives(own[name]))

    @classmethod
    def __user_code__(cls) -> UserCode | None:
        return None if cls.__module__.startswith("bbsjax.") else UserCode(cls, method_traces)

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        """The law from which a fit of the sorted sample x sets out. Weights show as repeated values."""
        cls._lacks("starting rule", "the classmethod start(cls, x)")

    def log_density(self, x: jax.Array) -> jax.Array:
        """The log of the density at each positive x, constants included."""
        self._lacks("log-density", "log_density(self, x)")

    def cumulative(self, x: jax.Array) -> jax.Array:
        """The CDF at each positive x."""
        if not gives(self, "log_survival"):
            needs = 'censoring, quantiles, tests of fit and method="fraser"'
            self._lacks(f"CDF, which {needs} need", "cumulative(self, x)")
        return -jnp.expm1(self.log_survival(x))

    def log_survival(self, x: jax.Array) -> jax.Array:
        """log P(X > x). It may stand in for ``cumulative``, and keeps its digits further into the upper tail."""
        return jnp.log1p(-self.cumulative(x))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The inverse of the CDF, for 0 < p < 1. By default it is found by bisection."""
        return self._root(lambda law, x: law.cumulative(x) - p)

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
        takes_probability = kernel in ("quantile", "_isf")
        end = 1 if takes_probability else math.inf
        inside = (x > 0) & (x < end)
        value = getattr(self, kernel)(jnp.where(inside, x, 0.5))
        is_start = x == 0 if takes_probability else x <= 0
        at_start, at_end = _AT_ENDS[kernel]
        return jnp.select([inside, is_start, x == end], [value, at_start, at_end], jnp.nan)

    def _logcdf(self, x: jax.Array) -> jax.Array:
        return jnp.log(self.cumulative(x))

    def _hazard(self, x: jax.Array) -> jax.Array:
        log_survival = self.log_survival(x)
        least = -math.inf if gives(self, "log_survival") else math.log(_LEAST_SURVIVAL)
        return jnp.where(log_survival > least, jnp.exp(self.log_density(x) - log_survival), jnp.nan)

    def _isf(self, p: jax.Array) -> jax.Array:
        if gives(self, "log_survival"):
            return self._root(lambda law, x: jnp.log(p) - law.log_survival(x))
        return jnp.where(p >= _LEAST_SURVIVAL, self.quantile(1 - p), jnp.nan)

    def _root(self, rising: Callable[[Self, jax.Array], jax.Array]) -> jax.Array:
        """The x at which ``rising(law, x)`` crosses 0, by bisection in asinh(log x)."""
        law = jax.lax.stop_gradient(self)
        like = jax.eval_shape(rising, law, jnp.ones_like(getattr(law, self._spec.names[0])))

        def halve(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            place, step = state
            value = rising(law, jnp.exp(jnp.sinh(place)))
            too_low = jnp.where(jnp.isnan(value), place < 0, value < 0)  # from a NaN, it heads back towards x = 1
            return place + jnp.where(too_low, step, -step), step / 2

        start = jnp.zeros(like.shape, like.dtype), jnp.asarray(_FIRST_STEP, like.dtype)
        place, _ = jax.lax.fori_loop(0, _HALVINGS, halve, start)
        x = jax.lax.stop_gradient(jnp.exp(jnp.sinh(place)))

        # A Newton step of no length, in log x, gives the root its derivatives in the parameters.
        value = rising(self, x)
        _, slope = jax.jvp(lambda x: rising(law, x), (x,), (x,))
        step = (value - jax.lax.stop_gradient(value)) / jax.lax.stop_gradient(slope)
        return x * (1 - jnp.where(jnp.isfinite(step), step, 0))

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
        return self.quantile(uniform)

    def _fisher_information(self) -> jax.Array:
        return score_variance(self)

    def _moment(self, r: jax.Array) -> jax.Array:
        return expectation(self, jnp.multiply, r)

    def _var(self) -> jax.Array:
        mean = self._moment(jnp.ones_like(getattr(self, self._spec.names[0])))
        return expectation(self, lambda y, mean: 2 * jnp.log(jnp.abs(jnp.exp(y) - mean)), mean)

    def _modes(self) -> jax.Array:
        raise ValueError(f"modes are found only for the built-in models, not for {type(self).__name__}")


def gives(model: Model | type[Model], *methods: str) -> bool:
    """Whether the model has its own version of any of these methods."""
    family = model if isinstance(model, type) else type(model)
    return any(getattr(family, name) is not getattr(Model, name) for name in methods)
