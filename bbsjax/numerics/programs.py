"""A place for the command line to step in between a jitted function and its compilation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Runner = Callable[[Any, tuple[Any, ...], dict[str, Any]], Any]
_runners: list[Runner] = []  # not thread-local, since worker threads must see it


def call(jitted: Any, *args: Any, **static: Any) -> Any:
    """``jitted(*args, **static)``, by way of the runner if one is in use."""
    return _runners[-1](jitted, args, static) if _runners else jitted(*args, **static)


@contextmanager
def running_with(runner: Runner) -> Iterator[None]:
    _runners.append(runner)
    try:
        yield
    finally:
        _runners.pop()
