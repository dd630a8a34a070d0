"""The boundary between the caller's precision and ours.

Ordinary values are computed in float64 and come back as NumPy values. Traced values belong to
the caller's own ``jit``, ``grad`` or ``vmap``, and follow its precision. Either way, our
arithmetic mixes types by JAX's standard rules, even if the caller has asked for the strict ones.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import jax
import numpy as np

from bbsjax.runtime.devices import with_float64
from bbsjax.runtime.internals import Tracer, outside_any_trace
from bbsjax.runtime.machine import check_not_forked

# A NumPy value for ordinary input and a JAX array for traced input, which no static type can tell apart.
Values = Any


def is_traced(*trees: object) -> bool:
    """Whether any leaf belongs to a JAX transformation in progress."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(trees))


def standard_promotion() -> AbstractContextManager[None]:
    """Mix types by JAX's standard rules, in code that the caller may trace. ``float64`` includes this."""
    return jax.numpy_dtype_promotion("standard")


@contextmanager
def float64() -> Iterator[None]:
    """Compute at once and in float64, even inside a caller's trace. Threads do not inherit this."""
    check_not_forked()
    with jax.enable_x64(True), standard_promotion(), outside_any_trace(), with_float64():
        yield


def to_numpy(tree: object) -> Values:
    """Writable NumPy arrays for the leaves, and NumPy scalars for those of no dimension."""
    return jax.tree.map(lambda leaf: np.array(leaf)[()], tree)
