"""Compiled programs: each compiled once, with as much effort as its work repays, and kept on disk."""

import gc
import inspect
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, update_wrapper

import jax
import numpy as np

from bbsjax.runtime import cache
from bbsjax.runtime.compiler import Options, cpu_options
from bbsjax.runtime.devices import LARGE_JOB, Target, is_accelerator, tracing_for, work_device
from bbsjax.runtime.editions import UserCode, as_it_stands, edition_of, tracing, user_code_in
from bbsjax.runtime.internals import Device, Tracer, clear_with_jax, jit_is_disabled
from bbsjax.runtime.machine import is_short_of_mappings
from bbsjax.runtime.precision import Values, float64, is_traced, standard_promotion, to_numpy
from bbsjax.runtime.session import current, within

# Work is counted in values fitted by the fast path. One large job shows that more are to come.
_MANY_JOBS = 5_000_000  # smaller ones that add up to this have lost as much time as optimising would take
_HUGE_SAMPLE = 2**16  # values. XLA may split its loops over the cores; smaller ones are shared out by our threads.


def repays_optimising(kind: object, work: float) -> bool:
    """Whether this job, with the earlier ones of its kind, is worth machine code that takes five times as long to make.

    The two differ by rounding. So it goes by counts and never by a clock, and in a study by the study's size alone.
    """
    if (repeats := current().repeats) is not None:
        return bool(work * repeats >= LARGE_JOB)
    done = _work_done(kind)
    done.work += _MANY_JOBS if work >= LARGE_JOB else work
    return bool(done.work >= _MANY_JOBS)


@dataclass
class _WorkDone:
    work: float = 0.0


@lru_cache(maxsize=4096)
def _work_done(kind: Hashable) -> _WorkDone:
    """The running total for jobs of this kind."""
    return _WorkDone()


class program:
    """Decorates a function as ``jax.jit`` does, with its keyword-only arguments static.

    Ordinary values are computed in float64 where the work is placed. Traced ones join the caller's own program.
    A user's model or penalty among the arguments is run as it now stands, however it has been edited.
    XLA's older emitters compile twice as fast, but make some loops far slower. Quick code always comes from them, and
    optimised code if the function has been measured with them and asks for it.
    """

    def __init__(self, function: Callable[..., object], older_emitters: bool = False) -> None:
        self._older_emitters = older_emitters
        parameters = inspect.signature(function).parameters.values()
        static = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
        # With unused arguments dropped, two programs could have the same text and yet read different ones.
        self._jitted = jax.jit(function, static_argnames=static, keep_unused=True)
        self._name = f"{function.__module__}.{function.__qualname__}"
        update_wrapper(self, function)

    def __call__(self, *args: object, **static: object) -> Values:
        leaves, structure = jax.tree.flatten(args)
        static_items = tuple(static.items())
        user_code = _user_code(structure, static_items)
        if any(issubclass(kind, Tracer) for kind in set(map(type, leaves))):
            with standard_promotion(), as_it_stands(user_code):
                return self._jitted(*args, **static)
        with float64():
            if jit_is_disabled():
                return self._jitted(*args, **static)
            device = work_device()
            wide = current().on_device or is_accelerator(device)
            optimised = current().optimised or is_accelerator(device)
            types = tuple(map(_type_of, leaves))
            editions = tuple(edition_of(code).number for code in user_code)
            args = jax.tree.unflatten(structure, [_on(device, leaf) for leaf in leaves])
            slot = _slot(self, structure, types, static_items, editions, device.device_kind, optimised, wide)
            with slot.lock:
                if device not in slot.compiled:
                    identity = self._name, structure, repr(types), static_items, wide
                    lower = partial(self._lowered, args, static, editions, device, wide)
                    options = None if is_accelerator(device) else self._options(leaves, optimised)
                    inputs = jax.tree.structure((args, {}))
                    slot.compiled[device] = cache.compiled(identity, lower, options, inputs, device)
            return slot.compiled[device](*args)

    def _options(self, leaves: list[Values], optimised: bool) -> Options:
        huge = any(np.ndim(leaf) > 1 and leaf.shape[-1] >= _HUGE_SAMPLE for leaf in leaves)
        return cpu_options(optimised, self._older_emitters, huge)

    def _lowered(
        self, args: tuple[object, ...], static: dict[str, object], editions: tuple[int, ...], device: Device, wide: bool
    ) -> jax.stages.Lowered:
        """Tracing makes many objects that all stay alive, so the garbage collector would search them in vain."""
        collecting = gc.isenabled()
        try:
            gc.disable()
            with tracing(editions), tracing_for(Target.WIDE if wide else Target.CPU), jax.default_device(device):
                return self._jitted.lower(*args, **static)
        finally:
            if collecting:
                gc.enable()

    def compute(self, *args: object, size: int = 0, **static: object) -> Values:
        """A job of one call, on this many values or those of its largest argument. Ordinary values give NumPy's."""
        if is_traced(args):
            return self(*args, **static)
        leaves, structure = jax.tree.flatten(args)
        size = size or max(getattr(leaf, "size", 1) for leaf in leaves)
        optimised = repays_optimising((self, structure, size, *static.values()), size)
        with within(replace(current(), optimised=optimised)):
            return to_numpy(self(*args, **static))


@lru_cache(maxsize=4096)
def _user_code(structure: Hashable, static: Hashable) -> tuple[UserCode, ...]:
    return tuple(dict.fromkeys(user_code_in((structure, static))))


def _on(device: Device, value: Values) -> Values:
    """An array that lies on another device, or on several, is copied to this one."""
    if isinstance(value, jax.Array) and value.sharding != _only(device):
        return jax.device_put(value, device)
    return value


@lru_cache(maxsize=64)
def _only(device: Device) -> jax.sharding.Sharding:
    return jax.sharding.make_single_device_sharding(device)


def _type_of(value: Values) -> object:
    """All of an argument that its program depends on."""
    try:
        return value.shape, value.dtype, getattr(value, "weak_type", False)
    except AttributeError:
        return type(value)


@dataclass
class _Slot:
    """The place in memory for one program on devices of one kind.

    Whoever fills it holds the lock. So it is compiled once, and the other devices find it on the disk.
    """

    lock: threading.Lock = field(default_factory=threading.Lock)
    compiled: dict[Device, cache.Executable] = field(default_factory=dict)


_FEW = 32  # programs, which a loop may need at once, and which are not what has used up the mappings
_finding = threading.Lock()  # or two threads could each make the slot, and both compile


def _slot(*key: Hashable) -> _Slot:
    with _finding:
        return _kept(key)


@lru_cache(maxsize=512)
def _kept(key: Hashable) -> _Slot:
    if _kept.cache_info().currsize >= _FEW and is_short_of_mappings():
        jax.clear_caches()  # JAX holds on to the programs too. Those that are needed again come from the disk.
        _kept.cache_clear()
    return _Slot()


clear_with_jax(_kept)
