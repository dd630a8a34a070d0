"""What this process may use: its cores and its memory mappings."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bbsjax.runtime.internals import has_started

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])  # of cgroups version 2, and of version 1
_MAPPINGS = Path("/proc/self/maps")
_MOST_MAPPINGS = Path("/proc/sys/vm/max_map_count")
_SAFE_SHARE = 0.7  # of the mappings
_MOST_THREADS = 1024


@dataclass
class _ForkWatch:
    """Follows whether this process was forked after JAX had started its threads, which a fork does not keep."""

    jax_has_started: bool = False
    forked_too_late: bool = False

    def before_fork(self) -> None:
        self.jax_has_started = self.jax_has_started or has_started()

    def in_child(self) -> None:
        self.forked_too_late = self.jax_has_started


_fork = _ForkWatch()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_fork.before_fork, after_in_child=_fork.in_child)


def check_not_forked() -> None:
    """Raise in a process in which JAX would hang."""
    if _fork.forked_too_late:
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it. Start workers with "
            'multiprocessing.get_context("spawn"), or pass the whole batch to bbsjax, which uses every core'
        )


def note_that_jax_starts() -> None:
    """Record it ourselves, in case JAX cannot be asked at a fork."""
    _fork.jax_has_started = True


def thread_count() -> int:
    """``BBSJAX_THREADS``, or one for each core and one more, which works while another is in Python."""
    if given := os.environ.get("BBSJAX_THREADS", "").strip():
        if not (given.isdecimal() and 1 <= int(given) <= _MOST_THREADS):
            raise ValueError(f"BBSJAX_THREADS must be a whole number from 1 to {_MOST_THREADS:,}, not {given!r}")
        return int(given)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = math.ceil(min(allowed, cpu_quota(_CGROUPS, _MEMBERSHIP)))
    return cores + 1 if cores > 1 else cores


@cache
def cpu_quota(root: Path, membership: Path) -> float:
    """In cores: the tightest limit on this process's control group or any above it, by either version of cgroups."""
    tightest = math.inf
    for folder in _control_groups(root, membership):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # "max" or -1 stands for no limit
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    tightest = min(tightest, quota / period)
    return tightest


def _control_groups(root: Path, membership: Path) -> set[Path]:
    """The folders of the groups that may limit this process's CPU time."""
    folders = {root, root / "cpu"}
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)  # version 2 lists no controllers
            if not controllers or "cpu" in controllers.split(","):
                top = root / "cpu" if controllers else root
                own = Path(name.lstrip("/"))
                folders |= {top / group for group in (own, *own.parents)}
    return folders


def is_short_of_mappings() -> bool:
    """Linux allows a process some 65,000, each of a program's kernels takes a few, and XLA aborts if none is left."""
    with suppress(OSError, ValueError):
        return _MAPPINGS.read_bytes().count(b"\n") > _SAFE_SHARE * int(_MOST_MAPPINGS.read_text())
    return False
