"""The parts of JAX that it may move or change. Each has a stand-in made of JAX's public functions."""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.tree_util import PyTreeDef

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
_set_xla_metadata = find("jax.experimental.xla_metadata", "set_xla_metadata")
_deserialize = find("jax.experimental.serialize_executable", "deserialize_and_load")
_Unpickler = find("jax.experimental.serialize_executable", "_JaxPjrtUnpickler")
_compile_options = find("jax.extend.backend", "get_compile_options")
_check_vma = find("jax._src.config", "_check_vma")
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


def without_checks_of_variance(function: Callable[[Any], Any], given: Any) -> Any:
    """``function(given)``, for loops that start from constants.

    A caller's ``shard_map`` refuses those, unless it has ``check_vma=False``, which is what this stands in for.
    """
    try:
        axes = frozenset().union(*(jax.typeof(values).manual_axis_type.varying for values in jax.tree.leaves(given)))
        unchecked = _check_vma(False)
    except Exception:
        return function(given)
    if not axes:
        return function(given)
    with unchecked:
        found = function(given)
    return jax.lax.pcast(found, tuple(axes), to="varying")


_barrier_in_call = jax.jit(jax.lax.optimization_barrier)


def lasting_barrier(values: Any) -> Any:
    """A barrier that holds without our options. XLA 0.10 drops a plain one on a CPU, but can be told to keep a call."""
    with suppress(Exception):
        if jaxlib.__version__.startswith("0.10."):
            with _set_xla_metadata(inlineable="false"):
                return _barrier_in_call(values)
    return jax.lax.optimization_barrier(values)


def deserialized(content: bytes, inputs: PyTreeDef, outputs: PyTreeDef, device: Device) -> jax.stages.Compiled:
    """A program that ``serialize`` wrote, on this device, though it may have been compiled for another of its kind."""
    with suppress(Exception):
        return _deserialize(content, inputs, outputs, device.client, [device])

    class OntoDevice(_Unpickler):  # type: ignore[valid-type,misc]
        def persistent_load(self, name: tuple[str, Any]) -> object:
            if name[0] == "exec":
                options = _compile_options(1, 1, np.array([[device.id]]))
                return device.client.deserialize_executable(name[1], self.execution_devices, options)
            return device if name[0] == "device" else super().persistent_load(name)

    stored = OntoDevice(io.BytesIO(content), device.client, [device]).load()
    if len(stored) == 3:  # JAX 0.10 stores no version and no constants
        stored = None, *stored, []
    _, unloaded, arguments, no_keywords, constants = stored
    return jax.stages.Compiled(unloaded.load(), constants, inputs.unflatten(arguments), outputs, no_kwargs=no_keywords)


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
