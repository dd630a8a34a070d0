"""Derivatives for a user's CDF where JAX has none, as for a callback to SciPy's."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.runtime.editions import editions_being_traced

Kernel = Callable[[Distribution, jax.Array], jax.Array]

# The central difference of fourth order, on the line to which each parameter's bounds are mapped.
_STEP = 2e-3
_OFFSETS = np.array([-2, -1, 1, 2])
_WEIGHTS = np.array([1, -8, 8, -1]) / 12


def with_derivatives(kernel: Kernel) -> Kernel:
    """The kernel, whose derivatives in the parameters come from differences if autodiff cannot give two."""

    @functools.wraps(kernel)
    def either(law: Distribution, x: jax.Array) -> jax.Array:
        model: type = type(law)
        if _autodiff_serves(kernel, model, editions_being_traced()):
            return kernel(law, x)
        return _differenced(kernel, law, x)

    return either


@functools.lru_cache(maxsize=1024)
def _autodiff_serves(kernel: Kernel, model: type[Distribution], editions: tuple[int, ...] | None) -> bool:
    """Whether JAX can differentiate the kernel twice. An edit can change that, so the editions are part of the key."""

    def at(point: jax.Array) -> jax.Array:
        x, *params = point
        return kernel(unchecked(model, *params), x)

    point = jax.ShapeDtypeStruct((1 + len(spec(model).names),), jnp.result_type(float))
    try:
        jax.eval_shape(jax.hessian(at), point)
    except (ValueError, NotImplementedError):
        return False
    return True


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differenced(kernel: Kernel, law: Distribution, x: jax.Array) -> jax.Array:
    return kernel(law, x)


@_differenced.defjvp
def _tangent(
    kernel: Kernel, primals: tuple[Distribution, jax.Array], tangents: tuple[Distribution, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    """The kernel's value and its change: by autodiff in x, and by differences in the parameters."""
    law, x = primals
    law_tangent, x_tangent = tangents
    names = spec(law).names
    bounds = spec(law).bounds
    value = _differenced(kernel, law, x)
    _, tangent = jax.jvp(functools.partial(kernel, law), (x,), (x_tangent,))

    def shifted(steps: jax.Array | np.ndarray) -> jax.Array:
        moved = [bounds[name].moved(law.params[name], step) for name, step in zip(names, steps, strict=True)]
        return _differenced(kernel, unchecked(law, *moved), x)

    # A row for each parameter and offset, in which that parameter alone moves.
    steps = np.kron(np.eye(len(names)), _OFFSETS[:, None] * _STEP).astype(value.dtype)
    values = jax.vmap(shifted)(steps).reshape(len(names), len(_OFFSETS), *value.shape)
    slopes = jnp.tensordot((_WEIGHTS / _STEP).astype(value.dtype), values, (0, 1))
    for name, slope in zip(names, slopes, strict=True):
        along_line = bounds[name].slope(law.params[name]) * law_tangent.params[name]
        tangent += slope * jax.lax.broadcast_to_rank(along_line, value.ndim)
    return value, tangent
