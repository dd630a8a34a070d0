"""Run a function, a user's included, with faster forms of two operations that XLA does slowly on a CPU.

XLA takes a float64 log from the C library, one value at a time, which slows the whole loop that it stands in.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TERMS = 10  # of the series for atanh, which leave an error of 2e-17


@jax.jit
def _log(x: jax.Array, less_one: jax.Array | None = None) -> jax.Array:
    """For x = 2^e m with m near 1, log m = 2 atanh((m - 1) / (m + 1)). ``less_one`` is x - 1 with all its digits."""
    bits = jax.lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    f = jax.lax.bitcast_convert_type(bits - (exponent << 52), np.float64) - 1
    f = f if less_one is None else jax.lax.select(exponent == 0, less_one, f)
    series: list[Any] = [2 / (2 * k + 1) for k in range(_TERMS)]
    power = (f / (2 + f)) ** 2
    while len(series) > 1:  # Estrin's scheme, whose steps do not wait for each other as Horner's do
        pairs = [series[k : k + 2] for k in range(0, len(series), 2)]
        series, power = [pair[0] + pair[1] * power if pair[1:] else pair[0] for pair in pairs], power * power
    top = exponent.astype(np.int32).astype(np.float64) * math.log(2) * (2 + f) + f * series[0]
    top = jnp.where((x > 0) & (x < np.inf), top, jnp.where(x == 0, -np.inf, jnp.where(x > 0, x, np.nan)))
    return top / (2 + f)  # XLA repeats cheap steps in every loop that needs their result, but never a division


@jax.custom_jvp
def log(x: jax.Array) -> jax.Array:
    """For a kernel of our own, in which the log is most of the work."""
    return _log(x) if x.dtype == np.float64 else jnp.log(x)


@jax.custom_jvp
def arcsinh(x: jax.Array) -> jax.Array:
    """Likewise."""
    if x.dtype != np.float64:
        return jnp.arcsinh(x)
    size = jnp.abs(x)
    huge = size > 1e150
    excess = jnp.where(huge, size, size + size * size / (1 + jnp.sqrt(1 + size * size)))
    return jnp.sign(x) * (_log(1 + excess, excess) + jnp.where(huge, math.log(2), 0))


log.defjvps(lambda tangent, _, x: tangent / x)
arcsinh.defjvps(lambda tangent, _, x: tangent / jnp.hypot(x, 1.0))


def _sort(x: jax.Array, *, dimension: int, is_stable: bool, num_keys: int) -> list[jax.Array]:
    """A median sorts values that are in order already."""
    along = jnp.moveaxis(x, dimension, 0)
    in_order = jnp.all(along[1:] >= along[:-1])
    return [jax.lax.cond(in_order, lambda: x, lambda: jax.lax.sort(x, dimension, is_stable, num_keys))]


# Each names all the options of its operation, so that it fails if JAX adds one, which may change the meaning.
_FASTER: dict[str, Callable[..., Any]] = {
    "log": lambda x, accuracy=None: _log(x),
    "log1p": lambda x, accuracy=None: _log(1 + x, x),
    "sort": _sort,
}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same values up to rounding. Differentiate before this, and not after.

    It reads JAX's trace of the function, whose form may change. If it cannot, the function runs as it is.
    """

    def faster(*args: Any) -> Any:
        try:
            program, shape = jax.make_jaxpr(function, return_shape=True)(*args)
            return jax.tree.unflatten(jax.tree.structure(shape), _run(program, jax.tree.leaves(args), {}))
        except Exception:
            return function(*args)

    return faster


def _run(program: ClosedJaxpr, args: list[Any], done: dict[Any, Any]) -> list[Any]:
    """``done`` holds the steps taken so far, as the entries of a Hessian repeat most of each other's."""
    values = dict(zip((*program.jaxpr.constvars, *program.jaxpr.invars), (*program.consts, *args), strict=True))

    def read(atom: Any) -> Any:
        return atom.val if hasattr(atom, "val") else values[atom]  # a literal, or a variable

    for step in program.jaxpr.eqns:
        inputs, name = [read(atom) for atom in step.invars], step.primitive.name
        if name in _CALLS:
            found = _run(step.params[_CALLS[name]], inputs, done)
        else:
            key = step.primitive, *map(_identity, inputs), *step.params.items()
            _, found = done[key] = done.get(key) or (inputs, _apply(step, inputs))  # kept, so that no id is used again
        values.update(zip(step.outvars, found, strict=True))
    return [read(atom) for atom in program.jaxpr.outvars]


def _identity(value: Any) -> Any:
    return (
        id(value) if isinstance(value, jax.Array) or np.ndim(value) else (jax.typeof(value), np.array(value).tobytes())
    )


def _apply(step: JaxprEqn, inputs: list[Any]) -> list[Any]:
    primitive = step.primitive
    if primitive.name in _FASTER and len(inputs) == 1 and np.ndim(inputs[0]) and inputs[0].dtype == np.float64:
        found = _FASTER[primitive.name](*inputs, **step.params)
    else:
        found = primitive.bind(*inputs, **primitive.get_bind_params(step.params))
    return found if primitive.multiple_results else [found]
