"""What a study or report tells the fits and tests that run within it, however deep in a user's function they are.

A session says where work runs, with which random numbers, and where its warnings go. It never chooses an algorithm.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np


class Note(NamedTuple):
    """A warning that a session has collected."""

    code: Enum  # a ``notes.Code``
    words: str

    def __str__(self) -> str:
        return self.words


class FittedModel(NamedTuple):
    """A model that a study's procedure fitted or tested."""

    name: str  # as in the registry
    parameters: tuple[str, ...]
    has_covariates: bool


class Estimand(NamedTuple):
    """A user's function of a law, for which a study's procedure has found an interval."""

    low: object  # the lower end that was returned, by which the study knows that interval among the outputs
    function: Callable[[Any], Any]
    shape: tuple[int, ...]  # of its value
    model: type  # that was fitted


@dataclass(frozen=True)
class Session:
    """The setting in which a piece of work runs."""

    keys: np.ndarray | None = None  # the two words of each replication's key
    on_device: bool = False  # the wide layout, even on a CPU
    alone: bool = False  # other threads have work of their own, so this one does not share out its chunks
    repeats: float | None = None  # how often each job will be done, where that is known
    optimised: bool = False  # the job in hand repays a slow compilation
    stop: threading.Event = field(default_factory=threading.Event)
    notes: list[Note] | None = None  # takes the warnings
    models: list[FittedModel] | None = None  # takes the models that are fitted
    estimands: list[Estimand] | None = None  # takes the functions that get intervals

    def check_not_stopped(self) -> None:
        """Raise if the study or report has been told to stop."""
        if self.stop.is_set():
            raise CancelledError


_OUTSIDE = Session()
_current = ContextVar("session", default=_OUTSIDE)


def current() -> Session:
    """The session of the work in hand."""
    return _current.get()


@contextmanager
def within(session: Session) -> Iterator[None]:
    """Make this the current session. Threads do not inherit it."""
    token = _current.set(session)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C stays a KeyboardInterrupt, though clean-up fails because of it, as zipfile's and threading's can."""
    earlier = sys.exception()
    try:
        yield
    except Exception as error:
        cause = error.__context__
        while cause and cause is not earlier:
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            cause = cause.__context__
        raise


def record_model(name: str, parameters: tuple[str, ...], has_covariates: bool) -> None:
    """An interval or a p-value does not say which model it is of, so a study is told as each one is set up."""
    models = current().models
    model = FittedModel(name, parameters, has_covariates)
    if models is not None and model not in models:
        models.append(model)
