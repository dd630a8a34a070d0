"""What this process may use: its device, its cores and its memory mappings."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

from bbsjax.runtime.internals import chosen_device, has_started
from bbsjax.runtime.session import current

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_MOST_THREADS = 1024
_fork = {"jax_had_started": False, "in_child": False}

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _fork.update(jax_had_started=_fork["jax_had_started"] or has_started()),
        after_in_child=lambda: _fork.update(in_child=_fork["jax_had_started"]),
    )


def check_not_forked() -> None:
    if _fork["in_child"]:
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it. Start workers with "
            'multiprocessing.get_context("spawn"), or pass the whole batch to bbsjax, which uses every core'
        )


def default_device() -> Any:
    """The user's ``jax.default_device``, or else JAX's first. Threads do not inherit it."""
    check_not_forked()
    _fork["jax_had_started"] = True
    chosen = chosen_device()
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def on_device() -> bool:
    """Whether batches take the accelerator's layout."""
    return current().on_device or default_device().platform != "cpu"


def thread_count() -> int:
    """``BBSJAX_THREADS``, or one for each core and one more, which works while another is in Python."""
    if given := os.environ.get("BBSJAX_THREADS", "").strip():
        if not (given.isdecimal() and 1 <= int(given) <= _MOST_THREADS):
            raise ValueError(f"BBSJAX_THREADS must be a whole number from 1 to {_MOST_THREADS:,}, not {given!r}")
        return int(given)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = math.ceil(min(allowed, cpu_quota(_CGROUPS, _MEMBERSHIP)))
    return cores + (cores > 1)


@cache
def cpu_quota(root: Path, membership: Path) -> float:
    """In cores: the tightest limit on this process's control group or any above it, by either version of cgroups."""
    folders, quotas = {root, root / "cpu"}, [math.inf]
    with suppress(OSError, ValueError):
        for _, controllers, name in (line.split(":", 2) for line in membership.read_text().splitlines()):
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                folders |= {root / ("cpu" if controllers else "") / part for part in (own, *own.parents)}
    for folder in folders:
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # "max" or -1 stands for no limit
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                quotas += [quota / period] if quota > 0 else []
    return min(quotas)


def is_short_of_mappings() -> bool:
    """Linux allows a process some 65,000, each of a program's kernels takes a few, and XLA aborts if none is left."""
    with suppress(OSError, ValueError):
        return _MAPPINGS.read_bytes().count(b"\n") > 0.7 * int(_MOST_MAPPINGS.read_text())
    return False
