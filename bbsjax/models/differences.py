"""Derivatives for a user's CDF where JAX has none, as for the shapes of ``betainc`` and ``gammainc``."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import spec, unchecked
from bbsjax.runtime.editions import editions_being_traced

Kernel = Callable[[Any, jax.Array], jax.Array]

_STEP = 2e-3
_OFFSETS, _WEIGHTS = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12


def with_derivatives(kernel: Kernel) -> Kernel:
    """The kernel, whose derivatives in the parameters come from differences if autodiff cannot give two."""

    @functools.wraps(kernel)
    def either(law: Any, x: jax.Array) -> jax.Array:
        model: Any = type(law)
        if _autodiff_serves(kernel, model, editions_being_traced()):
            return kernel(law, x)
        return _differenced(kernel, law, x)

    return either


@functools.lru_cache(maxsize=1024)
def _autodiff_serves(kernel: Kernel, model: Any, editions: tuple[int, ...] | None) -> bool:
    """An edit can change the answer, so it is remembered for these editions alone."""

    def at(theta: jax.Array) -> jax.Array:
        return kernel(unchecked(model, *theta[1:]), theta[0])

    try:
        jax.eval_shape(jax.hessian(at), jax.ShapeDtypeStruct((1 + len(spec(model).names),), jnp.result_type(float)))
    except (ValueError, NotImplementedError):
        return False
    return True


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differenced(kernel: Kernel, law: Any, x: jax.Array) -> jax.Array:
    return kernel(law, x)


@_differenced.defjvp
def _tangent(kernel: Kernel, primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[jax.Array, jax.Array]:
    law, x = primals
    value, tangent = _differenced(kernel, law, x), jax.jvp(functools.partial(kernel, law), (x,), tangents[1:])[1]
    k, rank = len(spec(law).names), value.ndim

    def shifted(steps: Any) -> jax.Array:
        pairs = zip(spec(law).bounds.values(), law.params.values(), steps, strict=True)
        return _differenced(kernel, unchecked(law, *(bounds.moved(v, step) for bounds, v, step in pairs)), x)

    steps = np.kron(np.eye(k), _OFFSETS[:, None] * _STEP).astype(value.dtype)
    values = jax.vmap(shifted)(steps).reshape(k, len(_OFFSETS), *value.shape)
    slopes = jnp.tensordot((_WEIGHTS / _STEP).astype(value.dtype), values, (0, 1))
    for name, slope in zip(spec(law).names, slopes, strict=True):
        along = spec(law).bounds[name].slope(law.params[name]) * tangents[0].params[name]
        tangent += slope * jax.lax.broadcast_to_rank(along, rank)
    return value, tangent
