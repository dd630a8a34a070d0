"""A user's code as it now stands. Each edit to what it computes makes a new edition, which has programs of its own.

A class or object holds a user's code if its ``__user_code__()`` returns a ``UserCode``.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import jax

from bbsjax.runtime.snapshots import Snapshot
from bbsjax.runtime.traces import Trace

# All of JAX's caches tell its values apart, so even a user's own jitted helper is traced again for a new edition.
_editions_traced = jax.make_user_context(default_value=None)
_numbers = itertools.count()
_under_examination: ContextVar[dict["UserCode", int]] = ContextVar("under_examination")


class UserCode(NamedTuple):
    """A user's class or function, with the way to trace it."""

    root: object  # the user's class or function
    traces: Callable[..., dict[str, Trace]]  # from the root and the arguments, the trace of each part by its name
    arguments: tuple[object, ...] = ()


class Edition(NamedTuple):
    """One version of a user's code."""

    number: int
    traces: dict[str, Trace]


class _Seen(NamedTuple):
    snapshot: Snapshot
    edition: Edition


@dataclass
class _History:
    numbers: dict[Hashable, int] = field(default_factory=dict)  # by all that the edition computes
    latest: _Seen | None = None


def edition_of(code: UserCode, retrace: bool = False) -> Edition:
    """The code's present edition.

    It is traced if any value that it can reach has changed. ``retrace`` also sees what it reads from elsewhere.
    """
    examined = _under_examination.get({})
    if code in examined:  # it calls on itself, as a start may on one of its own model's quantiles
        return Edition(examined[code], {})
    history = _history(code)
    latest = history.latest
    if latest and latest.snapshot.matches(Snapshot(code.root)):
        if not retrace:
            return latest.edition
        traces = _traces(code, latest.edition.number)
        if _digests(traces) == _digests(latest.edition.traces):
            return Edition(latest.edition.number, traces)
    number = next(_numbers)
    traces = _traces(code, number)
    snapshot = Snapshot(code.root)  # afterwards, as running the code may have changed something
    number = history.numbers.setdefault((_digests(traces), snapshot.code), number)  # an undone edit keeps its programs
    edition = Edition(number, traces)
    history.latest = _Seen(snapshot, edition)
    return edition


def tracing(numbers: Sequence[int]) -> AbstractContextManager[None]:
    """Within it, JAX uses no trace that it made for other editions than these."""
    return _editions_traced(tuple(numbers) or None)


def as_it_stands(codes: Sequence[UserCode]) -> AbstractContextManager[None]:
    """A context in which to trace this code. Within the trace of an edition, it has been looked at already."""
    if not codes or editions_being_traced():
        return nullcontext()
    return tracing([edition_of(code).number for code in codes])


def editions_being_traced() -> tuple[int, ...] | None:
    """The numbers that were given to ``tracing``, if this is within it."""
    return _editions_traced.value


def user_code_in(value: object) -> Iterator[UserCode]:
    """Any code of the user's in a pytree's structure, or in a static argument."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        yield from user_code_in((value.node_data(), value.children()))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from user_code_in(item)
    elif isinstance(value, type) and "made_from" in vars(value):  # a class that one of our functions makes
        yield from user_code_in(vars(value)["made_from"])
    elif hasattr(value, "__user_code__") and (code := value.__user_code__()):
        yield code


@lru_cache(maxsize=1024)
def _history(code: UserCode) -> _History:
    return _History()


def _traces(code: UserCode, number: int) -> dict[str, Trace]:
    token = _under_examination.set(_under_examination.get({}) | {code: number})
    try:
        with tracing([number]):
            return code.traces(code.root, *code.arguments)
    finally:
        _under_examination.reset(token)


def _digests(traces: dict[str, Trace]) -> tuple[tuple[str, str], ...]:
    return tuple((name, trace.digest) for name, trace in traces.items())
