"""Run a function, a user's included, with faster forms of two operations that XLA does slowly on a CPU.

XLA takes a float64 log from the C library, one value at a time, which slows the whole loop that it stands in.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.runtime.precision import Values

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn

_Result = TypeVar("_Result")

_MANTISSA_BITS = 52  # of a float64, whose exponent lies above them
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))  # the bits of sqrt(1/2)
_HUGE = 1e150  # beyond this a square may overflow, and arcsinh x is log 2x
_TERMS = 10  # of the series for atanh, which leave an error of 2e-17


def _estrin(coefficients: list[Values], z: jax.Array) -> jax.Array:
    """A polynomial, from its constant term up, by Estrin's scheme. Unlike Horner's, its steps can overlap."""
    while len(coefficients) > 1:
        paired = [low + high * z for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
        odd_one_out = coefficients[2 * len(paired) :]
        coefficients = paired + odd_one_out
        z = z * z
    return coefficients[0]


@jax.jit
def _log(x: jax.Array, less_one: jax.Array | None = None) -> jax.Array:
    """For x = 2^e m with m near 1, log m = 2 atanh((m - 1) / (m + 1)). ``less_one`` is x - 1 with all its digits."""
    # The bits give the e for which m lies between sqrt(1/2) and sqrt(2), and then m itself.
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    m = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), np.float64)
    f = m - 1
    if less_one is not None:
        f = jax.lax.select(exponent == 0, less_one, f)
    series = _estrin([2 / (2 * k + 1) for k in range(_TERMS)], (f / (2 + f)) ** 2)  # 2 atanh(s) / s

    # The division comes last: XLA repeats cheap steps in every loop that needs their result, but never a division.
    numerator = exponent.astype(np.int32).astype(np.float64) * math.log(2) * (2 + f) + f * series
    is_ordinary = (x > 0) & (x < np.inf)
    at_extremes = jnp.where(x == 0, -np.inf, jnp.where(x > 0, x, np.nan))
    return jnp.where(is_ordinary, numerator, at_extremes) / (2 + f)


@jax.custom_jvp
def log(x: jax.Array) -> jax.Array:
    """Float64 log that XLA can vectorise, for a kernel in which the log is most of the work."""
    return _log(x) if x.dtype == np.float64 else jnp.log(x)


@jax.custom_jvp
def arcsinh(x: jax.Array) -> jax.Array:
    """Float64 arcsinh that XLA can vectorise."""
    if x.dtype != np.float64:
        return jnp.arcsinh(x)
    size = jnp.abs(x)
    huge = size > _HUGE
    excess = jnp.where(huge, size, size + size * size / (1 + jnp.sqrt(1 + size * size)))
    return jnp.sign(x) * (_log(1 + excess, excess) + jnp.where(huge, math.log(2), 0))


log.defjvps(lambda tangent, _, x: tangent / x)
arcsinh.defjvps(lambda tangent, _, x: tangent / jnp.hypot(x, 1.0))


def _sort(x: jax.Array, *, dimension: int, is_stable: bool, num_keys: int) -> list[jax.Array]:
    """A sort that passes over values that are in order already, as those of a starting rule's median are."""
    along = jnp.moveaxis(x, dimension, 0)
    in_order = jnp.all(along[1:] >= along[:-1])
    return [jax.lax.cond(in_order, lambda: x, lambda: jax.lax.sort(x, dimension, is_stable, num_keys))]


# Each names all the options of its operation, so that it fails if JAX adds one, which may change the meaning.
_FASTER: dict[str, Callable[..., Values]] = {
    "log": lambda x, accuracy=None: _log(x),
    "log1p": lambda x, accuracy=None: _log(1 + x, x),
    "sort": _sort,
}
_CALLS = {
    "jit": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
}  # operations that call a program, and the option that holds it


class _DoneStep(NamedTuple):
    inputs: list[Values]  # kept, so that no other array can take one's id
    outputs: list[Values]


def vectorised(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """A faster function with the same values up to rounding. Differentiate before this, and not after.

    It reads JAX's trace of the function, whose form may change. If it cannot, the function runs as it is.
    """

    def faster(*args: object) -> _Result:
        try:
            program, shape = jax.make_jaxpr(function, return_shape=True)(*args)
            return jax.tree.unflatten(jax.tree.structure(shape), _run(program, jax.tree.leaves(args), {}))
        except Exception:
            return function(*args)

    return faster


def _run(program: ClosedJaxpr, args: list[Values], done: dict[Hashable, _DoneStep]) -> list[Values]:
    """Evaluate a trace. ``done`` holds the steps so far, as the entries of a Hessian repeat most of each other's."""
    jaxpr = program.jaxpr
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*program.consts, *args), strict=True))

    def read(atom: Any) -> Values:
        return atom.val if hasattr(atom, "val") else values[atom]  # a literal, or a variable

    for step in jaxpr.eqns:
        inputs = [read(atom) for atom in step.invars]
        name = step.primitive.name
        if name in _CALLS:
            outputs = _run(step.params[_CALLS[name]], inputs, done)
        else:
            key = step.primitive, *map(_identity, inputs), *step.params.items()
            if key not in done:
                done[key] = _DoneStep(inputs, _apply(step, inputs))
            outputs = done[key].outputs
        values.update(zip(step.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _identity(value: Values) -> Hashable:
    """What tells one input from another: an array's id, or a plain number's type and bits."""
    if isinstance(value, jax.Array) or np.ndim(value):
        return id(value)
    return jax.typeof(value), np.array(value).tobytes()


def _apply(step: JaxprEqn, inputs: list[Values]) -> list[Values]:
    """One operation of a trace, in its faster form if it has one for these inputs."""
    primitive = step.primitive
    if primitive.name in _FASTER and len(inputs) == 1 and np.ndim(inputs[0]) and inputs[0].dtype == np.float64:
        found = _FASTER[primitive.name](*inputs, **step.params)
    else:
        found = primitive.bind(*inputs, **primitive.get_bind_params(step.params))
    return found if primitive.multiple_results else [found]
