"""Where work runs, and in which layout. It stays on the CPU unless the job is large or the user has picked a device.

A CPU is fastest on small blocks that fit its cache, and on loops that XLA can vectorise. An accelerator's time goes on
launching kernels and on waiting for the host, so it takes the *wide* layout: few steps, each over many samples.
"""

from contextlib import AbstractContextManager, nullcontext
from enum import Enum, auto
from functools import cache

import jax
import numpy as np

from bbsjax.runtime.internals import Device, chosen_device, outside_any_trace
from bbsjax.runtime.machine import check_not_forked, note_that_jax_starts
from bbsjax.runtime.session import current

LARGE_JOB = 500_000  # values fitted by the fast path, which take a CPU some hundredths of a second


class Target(Enum):
    """What code is traced for."""

    CPU = auto()
    CALLERS_CPU = auto()  # within a caller's own program, which is compiled without our options
    WIDE = auto()


_target = jax.make_user_context(default_value=Target.CPU)  # all of JAX's caches tell its values apart


def target() -> Target:
    return _target.value


def is_wide() -> bool:
    """Whether the code that is being traced is for the wide layout."""
    return target() is Target.WIDE


def tracing_for(target: Target) -> AbstractContextManager[None]:
    return _target(target)


def work_device() -> Device:
    """The device of ``jax.default_device``, which threads do not inherit, or else the CPU."""
    check_not_forked()
    note_that_jax_starts()
    chosen = chosen_device()
    device = jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen or _host()
    if is_accelerator(device) and not _has_float64(device):
        raise ValueError(
            f"bbsjax needs float64, which {device.device_kind} lacks. "
            'Work on the CPU, as in `with jax.default_device("cpu"):`'
        )
    return device


def is_accelerator(device: Device) -> bool:
    return bool(device.platform != "cpu")


def on_device() -> bool:
    """Whether the work in hand takes the wide layout."""
    return current().on_device or is_accelerator(work_device())


def placed(work: float) -> AbstractContextManager[object]:
    """The context for a job of so many values. A large one moves to an accelerator, unless a device has been picked."""
    if work < LARGE_JOB or chosen_device() is not None:
        return nullcontext()
    first = usable_devices()[0]
    return jax.default_device(first) if is_accelerator(first) else nullcontext()


def usable_devices() -> list[Device]:
    """JAX's local devices, or the CPU if they have no float64."""
    check_not_forked()
    note_that_jax_starts()
    return _usable_devices()


def with_float64() -> AbstractContextManager[object]:
    """A context in which JAX's own default device is one that has float64."""
    if chosen_device() is None and usable_devices()[0] != _first_device():
        return jax.default_device(_host())
    return nullcontext()


@cache
def _usable_devices() -> list[Device]:
    first = _first_device()
    return [_host()] if is_accelerator(first) and not _has_float64(first) else jax.local_devices()


@cache
def _first_device() -> Device:
    return jax.local_devices()[0]


@cache
def _host() -> Device:
    """The CPU, unless JAX_PLATFORMS has left it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return _first_device()


@cache
def _has_float64(device: Device) -> bool:
    """Whether it keeps all 64 bits of a sum, and lets them be read. Apple's GPUs do neither, and TPUs not both."""

    def bits_of_sum(value: jax.Array) -> jax.Array:
        return jax.lax.bitcast_convert_type(value + 1, np.int64)

    last_bit = np.finfo(np.float64).eps
    try:
        with jax.enable_x64(True), outside_any_trace():
            return bool(jax.jit(bits_of_sum)(jax.device_put(last_bit, device)) == (1 + last_bit).view(np.int64))
    except Exception:
        return False
