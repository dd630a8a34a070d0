"""What a study or report tells the fits and tests that run within it, however deep in a user's function they are."""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from bbsjax.numerics.keys import as_key, is_key


@dataclass(frozen=True)
class Context:
    keys: np.ndarray | None = None  # the two words of each replication's key
    on_device: bool = False  # samples stay on JAX's default device
    alone: bool = False  # other threads have work of their own, so this one does not share out its chunks
    brief: bool = False  # the process will end soon, so small jobs make do with the programs that it has
    stop: threading.Event = field(default_factory=threading.Event)
    notes: list[str] | None = None  # takes the warnings

    def check_not_stopped(self) -> None:
        if self.stop.is_set():
            raise CancelledError


_OUTSIDE = Context()
_current = ContextVar("context", default=_OUTSIDE)


def current() -> Context:
    return _current.get()


@contextmanager
def within(context: Context) -> Iterator[None]:
    token = _current.set(context)
    try:
        yield
    finally:
        _current.reset(token)


def row_streams(seed: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each row of a flattened batch, the two words of a key and a number, which together name its random stream.

    With one seed the rows differ by number. A key for each row gives the row what it would get alone.
    """
    count, keys = int(np.prod(shape)), current().keys
    if is_key(seed) and seed.ndim:
        if seed.shape != shape:
            raise ValueError(f"seed must be one key, or one for each sample: shape {shape}, not {seed.shape}")
        return np.asarray(jax.random.key_data(jax.vmap(as_key)(seed.ravel()))), np.zeros(count, np.uint32)
    words = np.asarray(jax.random.key_data(as_key(seed)))
    if keys is not None and shape[:1] == keys.shape[:1]:  # or every chunk of a simulation would repeat the first's
        each = count // len(keys)
        return np.repeat(keys ^ words, each, axis=0), np.arange(count, dtype=np.uint32) % each
    if keys is not None and not isinstance(seed, jax.Array) and (notes := current().notes) is not None:
        notes.append(
            "A bootstrap of only some rows, with no keys, gives replications the same random numbers. "
            "Give the procedure a seed argument, and pass seed=seed[rows]."
        )
    return np.broadcast_to(words, (count, 2)), np.arange(count, dtype=np.uint32)
