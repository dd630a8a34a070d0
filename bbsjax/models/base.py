"""What every distribution offers. A subclass gives its parameters, and the pure-JAX kernels behind these methods."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.observations import middle
from bbsjax.models.parameters import Spec, location, parameter
from bbsjax.numerics.bounds import SUPPORTS, Bounds
from bbsjax.numerics.inputs import as_real
from bbsjax.numerics.keys import Purpose, Seed, as_key
from bbsjax.numerics.uniform import open_uniform
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import power_of_two

Law = TypeVar("Law", bound="Distribution")
_Tree = TypeVar("_Tree")

_NARROW = 1e-5  # an interval's relative width, at which either rule for its probability is good to about 1e-10
_NEGLIGIBLE = 700.0  # a tail whose log is this far below another's adds nothing to it, and would soon underflow
_LEAST_GAP = 1e-30  # between the logs of two tails, so that the log of their difference is finite
_LEAST_PADDED = 256  # values; all smaller arrays share one program
_LAWS_AT_ONCE = 256  # in a batch of moments, modes or informations, which bounds the memory


class TailDifference(NamedTuple):
    """An interval's probability, found as the difference of two tails."""

    log_probability: jax.Array
    log_larger_tail: jax.Array  # which shows how many digits the subtraction has lost


@dataclass_transform(frozen_default=True, field_specifiers=(parameter, location))
class Distribution:
    """A law, as a JAX pytree whose leaves are its parameters.

    Parameters and arguments broadcast against each other, as in ``scipy.stats``.
    """

    _spec: ClassVar[Spec] = Spec((), {}, None, None)
    _is_interior: ClassVar[bool] = False  # see ``interior``

    def __init_subclass__(cls, support: str | None = None) -> None:
        """Make each subclass a frozen dataclass of its parameters, and a pytree."""
        if support is not None and support not in tuple(SUPPORTS):
            raise TypeError(f"the support of {cls.__name__} must be one of {tuple(SUPPORTS)}, not {support!r}")

        def flatten(law: Distribution) -> tuple[list[tuple[jax.tree_util.GetAttrKey, Values]], None]:
            return [(jax.tree_util.GetAttrKey(name), value) for name, value in law._held().items()], None

        bounds = cls._spec.support if support is None else SUPPORTS[support]
        cls._spec = Spec.of(dataclasses.dataclass(cls, frozen=True, eq=False, repr=False), bounds)
        jax.tree_util.register_pytree_with_keys(cls, flatten, lambda _, leaves: unchecked(cls, *leaves))

    def __post_init__(self) -> None:
        for name in self._spec.names:
            value = as_real(getattr(self, name), name)
            if not is_traced(value):
                value = np.array(value)[()]
                self._spec.bounds[name].check(name, value)
            object.__setattr__(self, name, value)
        _broadcast_shape(self)

    def _hold(self, values: Sequence[Values]) -> None:
        """Take these as the pytree's children, unchecked."""
        vars(self).update(zip(self._spec.names, values, strict=True))

    def _held(self) -> dict[str, Values]:
        """The pytree's children by name, in the order in which ``_hold`` takes them."""
        return self.params

    @property
    def params(self) -> dict[str, Values]:
        """The parameters by name."""
        return {name: getattr(self, name) for name in self._spec.names}

    def __repr__(self) -> str:
        arguments = []
        for name, value in self.params.items():
            shown = value.item() if isinstance(value, np.generic) else value
            arguments.append(f"{name}={shown!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self) or repr(jax.tree.structure(other)) != repr(jax.tree.structure(self)):
            return False
        return all(map(partial(np.array_equal, equal_nan=True), jax.tree.leaves(self), jax.tree.leaves(other)))

    def __hash__(self) -> int:
        return hash(type(self))

    def pdf(self, x: ArrayLike) -> Values:
        """The density at x."""
        return _elementwise("_pdf", self, as_real(x, "x"))

    def logpdf(self, x: ArrayLike) -> Values:
        """The log of the density at x."""
        return _elementwise("log_density", self, as_real(x, "x"))

    def cdf(self, x: ArrayLike) -> Values:
        """P(X <= x)."""
        return _elementwise("cumulative", self, as_real(x, "x"))

    def logcdf(self, x: ArrayLike) -> Values:
        """log P(X <= x), finite long after the probability underflows."""
        return _elementwise("_logcdf", self, as_real(x, "x"))

    def sf(self, x: ArrayLike) -> Values:
        """The survival function, P(X > x)."""
        return _elementwise("_sf", self, as_real(x, "x"))

    def logsf(self, x: ArrayLike) -> Values:
        """log P(X > x), finite long after the probability underflows."""
        return _elementwise("log_survival", self, as_real(x, "x"))

    def hazard(self, x: ArrayLike) -> Values:
        """The failure rate, pdf(x) / sf(x)."""
        return _elementwise("_hazard", self, as_real(x, "x"))

    def ppf(self, p: ArrayLike) -> Values:
        """The quantile: the x at which cdf(x) = p."""
        return _elementwise("quantile", self, as_real(p, "p"))

    def isf(self, p: ArrayLike) -> Values:
        """The upper quantile: the x at which sf(x) = p."""
        return _elementwise("_isf", self, as_real(p, "p"))

    def mean(self) -> Values:
        """E X."""
        return _each.compute(self, kernel="_mean")

    def var(self) -> Values:
        """The variance of X."""
        return _each.compute(self, kernel="_var")

    def moment(self, r: ArrayLike) -> Values:
        """E X^r, for any real r. On the whole line, r must be a whole number."""
        return _each.compute(self, as_real(r, "r"), kernel="_moment")

    def modes(self) -> Values:
        """The local maxima of the density, in increasing order: one or two values, and of more the highest two.

        For a batch of parameters, or under ``jit``, the last axis has length 2 and NaN stands for a missing mode.
        """
        modes = _each.compute(self, kernel="_modes")
        return modes if is_traced(modes) or modes.ndim > 1 else modes[~np.isnan(modes)]

    def fisher_information(self) -> Values:
        """The variance of one observation's score, by autodiff and quadrature: shape (..., k, k) for k parameters."""
        return _each.compute(self, kernel="_fisher_information")

    def sample(self, shape: int | Sequence[int] = (), seed: Seed = 0) -> Values:
        """Random draws of the given shape, to which the parameters must broadcast.

        ``seed`` is an integer or a JAX key. With the default shape there is one draw for each set of parameters.
        """
        own = _broadcast_shape(self)
        shape = _as_shape(shape) or own
        if not _broadcasts_to(own, shape):
            raise ValueError(f"parameters of shape {own} do not broadcast to a sample of shape {shape}")
        return _sample.compute(self, as_key(seed), size=math.prod(shape), shape=shape)

    # Kernels are pure JAX. Those that take an x or a p broadcast; the others see scalar parameters.
    def log_density(self, x: jax.Array) -> jax.Array:
        raise NotImplementedError

    def log_survival(self, x: jax.Array) -> jax.Array:
        raise NotImplementedError

    def quantile(self, p: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _logcdf(self, x: jax.Array) -> jax.Array:
        raise NotImplementedError

    def log_interval_probability(self, lower: jax.Array, upper: jax.Array) -> jax.Array:
        """log P(lower < X <= upper), where lower may be the support's lower end, and upper lies within it.

        Where the tails at the two ends share most of their digits, it is the density at the middle times the width.
        """
        by_tails = self._log_between(lower, upper)
        if self._support().is_real:
            lower = jnp.where(lower > -jnp.inf, lower, upper)
        width = upper - lower
        by_density = self._log_mean_density(lower, upper) + jnp.log(jnp.where(width > 0, width, 1.0))
        few_digits = by_tails.log_larger_tail + math.log(10 * _NARROW)
        is_narrow = by_tails.log_probability < few_digits if self._support().is_real else width < _NARROW * upper
        tails_cancel = by_density < few_digits
        return jnp.where(is_narrow & tails_cancel, by_density, by_tails.log_probability)

    def _log_mean_density(self, lower: jax.Array, upper: jax.Array) -> jax.Array:
        """The log of the mean density by the midpoint rule, which is used on each side of any kink in the interval."""
        if not self._spec.kinked:
            return self.log_density(middle(lower, upper))
        kink = self.params[self._spec.kinked]
        across = (lower < kink) & (kink < upper) & (upper - lower < _NARROW * upper)
        cut = jnp.where(across, kink, middle(lower, upper))
        share = jnp.where(across, (kink - lower) / jnp.where(across, upper - lower, 1.0), 0.5)
        before = self.log_density(middle(lower, cut))
        after = self.log_density(middle(cut, upper))
        return jnp.logaddexp(before + jnp.log(share), after + jnp.log1p(-share))

    def _log_between(self, lower: jax.Array, upper: jax.Array) -> TailDifference:
        """The interval's probability from the CDF or from the survival function, whichever is smaller there."""
        has_start = lower > self._support().low
        start = jnp.where(has_start, lower, upper)
        below = self._logcdf(upper)
        above = self.log_survival(start)
        by_cdf = (below < above) | ~has_start
        larger = jnp.where(by_cdf, below, above)
        smaller = jnp.where(by_cdf, self._logcdf(start), self.log_survival(upper))
        both_count = has_start & (smaller > larger - _NEGLIGIBLE)
        gap = jnp.where(both_count, jnp.minimum(smaller - larger, -_LEAST_GAP), -_NEGLIGIBLE)
        return TailDifference(larger + jnp.log(-jnp.expm1(gap)), larger)

    def _draw(self, uniform: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _evaluate(self, kernel: str, x: jax.Array) -> jax.Array:
        """The kernel at any x, within its domain or not."""
        return getattr(self, kernel)(x)

    def _pdf(self, x: jax.Array) -> jax.Array:
        return jnp.exp(self.log_density(x))

    def cumulative(self, x: jax.Array) -> jax.Array:
        return jnp.exp(self._logcdf(x))

    def _sf(self, x: jax.Array) -> jax.Array:
        return jnp.exp(self.log_survival(x))

    def _moment(self, r: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _mean(self) -> jax.Array:
        return self._moment(jnp.ones_like(jax.tree.leaves(self)[0]))

    def _fisher_information(self) -> jax.Array:
        raise NotImplementedError

    def _support(self) -> Bounds:
        return self._spec.support

    def _labelled(self) -> Self:
        return self

    def _valid(self) -> jax.Array:
        valid = jnp.asarray(True)
        for name, value in self.params.items():
            valid &= self._spec.bounds[name].hold(value)
        return valid


# The package's own way to a law's insides. As methods they would take names from users' parameters.
def spec(family: Distribution | type[Distribution]) -> Spec:
    """What a law's class declares of its parameters."""
    return family._spec


def support_of(law: Distribution) -> Bounds:
    """The interval in which its values lie."""
    return law._support()


def unchecked(like: Law | type[Law], *values: Values) -> Law:
    """A law of this class. JAX fills pytrees with gradients, axes and placeholders, which need not be valid."""
    law = object.__new__(like if isinstance(like, type) else type(like))
    law._hold(values)
    return law


def interior(law: Law) -> Law:
    """The same law, for a search. That asks only about x within the support, so the kernels may skip their guards."""
    copy = unchecked(law, *law.params.values())
    vars(copy)["_is_interior"] = True
    return copy


def labelled(law: Law) -> Law:
    """The same law, with a mixture's components in their order."""
    return law._labelled()


def log_cumulative(law: Distribution, x: jax.Array) -> jax.Array:
    """The pure-JAX kernel of ``logcdf``."""
    return law._logcdf(x)


def draws(law: Distribution, uniform: jax.Array) -> jax.Array:
    """A random value for each uniform number."""
    return law._draw(uniform)


def draws_from(law: Distribution, uniform: Values) -> Values:
    """``draws`` for ordinary arrays, which broadcast against the parameters."""
    return _elementwise("_draw", law, uniform)


def fisher_information(law: Distribution) -> jax.Array:
    """The pure-JAX kernel of ``fisher_information``, for scalar parameters."""
    return law._fisher_information()


def is_valid(law: Distribution) -> jax.Array:
    """Whether the parameters lie within their bounds."""
    return law._valid()


def parameter_vector(dist: Distribution) -> jax.Array:
    """The parameters in their order, as one vector to differentiate in."""
    return jnp.stack(jax.tree.leaves(dist))


def scores(law: Distribution, x: jax.Array) -> jax.Array:
    """Each x's score, along a new last axis."""
    return jax.jacfwd(lambda theta: unchecked(law, *theta).log_density(x))(parameter_vector(law))


def _as_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    sizes = tuple(shape) if np.iterable(shape) else (shape,)
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in sizes):
        raise ValueError(f"shape must be whole numbers, none of them negative, not {shape!r}")
    return tuple(map(int, sizes))


def _broadcast_shape(*trees: object) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(trees)))


def _broadcasts_to(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    last_axes = zip(reversed(own), reversed(shape), strict=False)
    return len(own) <= len(shape) and all(size in (1, wanted) for size, wanted in last_axes)


def align(tree: _Tree) -> _Tree:
    """Give all leaves one floating type and one rank, so that they broadcast with rank promotion turned off."""
    leaves = jax.tree.leaves(tree)
    rank = max(map(jnp.ndim, leaves))
    dtype = jnp.result_type(float, *leaves)
    return jax.tree.map(lambda leaf: jax.lax.broadcast_to_rank(jnp.asarray(leaf, dtype), rank), tree)


def _elementwise(kernel: str, dist: Distribution, x: Values) -> Values:
    """The kernel of this name at each of a caller's values, with the parameters broadcast against them."""
    if is_traced(dist, x):
        return _apply(dist, x, kernel=kernel)
    # Flattened and padded to a power of two, arrays of any shape share a few compilations.
    shape = _broadcast_shape(dist, x)
    size = math.prod(shape)
    padding = max(_LEAST_PADDED, power_of_two(size)) - size

    def flat(values: Values) -> np.ndarray:
        return np.concatenate([np.broadcast_to(values, shape).ravel(), np.ones(padding)])

    dist = jax.tree.map(lambda values: flat(values) if np.ndim(values) else values, dist)
    return _apply.compute(dist, flat(x), kernel=kernel)[:size].reshape(shape)[()]


@program
def _apply(dist: Distribution, x: jax.Array, *, kernel: str) -> jax.Array:
    dist, x = align((dist, x))
    return jnp.where(dist._valid() & ~jnp.isnan(x), dist._evaluate(kernel, x), jnp.nan)


@program
def _each(dist: Distribution, *args: jax.Array, kernel: str) -> jax.Array:
    """The kernel of this name, which takes scalars, for each law of a batch. An invalid law gets NaN."""

    def one(dist: Distribution, *args: jax.Array) -> jax.Array:
        return jnp.where(dist._valid(), getattr(dist, kernel)(*args), jnp.nan)

    shape = _broadcast_shape(dist, args)
    rows = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), align((dist, *args)))
    values = jax.lax.map(lambda row: one(*row), rows, batch_size=_LAWS_AT_ONCE)
    return values.reshape(shape + values.shape[1:])


@program
def _sample(dist: Distribution, key: jax.Array, *, shape: tuple[int, ...]) -> jax.Array:
    dtype = jnp.result_type(*jax.tree.leaves(dist))
    uniform = open_uniform(jax.random.fold_in(key, Purpose.SAMPLE), shape, dtype)
    return _apply(dist, uniform, kernel="_draw")
