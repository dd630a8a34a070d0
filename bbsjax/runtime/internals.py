"""The parts of JAX that it may move or change. Each has a stand-in made of JAX's public functions."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

Device: TypeAlias = Any  # a ``jax.Device``, which JAX does not declare as a type


def find(module: str, name: str) -> Any:
    """That member of one of JAX's modules, or None if it has gone."""
    try:
        return getattr(import_module(module), name)
    except Exception:  # even the warning that it is about to go, where warnings are errors
        return None


def _common_class_of_tracers() -> type:
    """The nearest class from which the tracers of two different transformations both derive."""
    kinds: list[type] = []

    def note(values: jax.Array) -> jax.Array:
        kinds.append(type(values))
        return values

    jax.eval_shape(lambda values: jax.vmap(note)(note(values)), jax.ShapeDtypeStruct((1,), jnp.float32))
    staged, batched = kinds
    return next(kind for kind in staged.__mro__ if issubclass(batched, kind))


Tracer: Any = find("jax.core", "Tracer") or _common_class_of_tracers()
_eval_context = find("jax.core", "eval_context")
_backends_are_initialized = find("jax._src.xla_bridge", "backends_are_initialized")
_register_backend_cache = find("jax.extend.backend", "register_backend_cache")


@contextmanager
def outside_any_trace() -> Iterator[None]:
    """Operations on ordinary values are done at once, and do not join a trace that is in progress."""
    with ExitStack() as stack:
        try:
            stack.enter_context(_eval_context())
        except Exception:
            stack.enter_context(jax.ensure_compile_time_eval())  # slower, as it also computes within our own traces
        yield


def has_started() -> bool:
    """Whether JAX is known to have started its threads. Every public way to ask would start them."""
    try:
        return bool(_backends_are_initialized())
    except Exception:
        return False


def clear_with_jax(cached: object) -> None:
    """Have ``jax.clear_caches()`` empty this ``lru_cache`` too, if JAX allows it."""
    with suppress(Exception):
        _register_backend_cache(cached, "bbsjax's programs")


def jit_is_disabled() -> bool:
    """Whether the user has asked, by ``jax.disable_jit``, for every step to run in Python."""
    return bool(getattr(jax.config, "jax_disable_jit", False))


def chosen_device() -> Device | str | None:
    """What the user gave to ``jax.default_device``: a device, the name of a platform, or None."""
    try:
        return jax.default_device.value
    except Exception:
        with outside_any_trace():
            return jnp.zeros(()).device
