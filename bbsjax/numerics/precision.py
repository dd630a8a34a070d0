"""The boundary between the caller's precision and ours.

Ordinary values are computed in float64 and come back as NumPy values. Traced values belong to
the caller's own ``jit``, ``grad`` or ``vmap``, and follow its precision.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# A NumPy value for ordinary input and a JAX array for traced input, which no static type can tell apart.
Values = Any


def is_traced(*trees: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation in progress."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@contextmanager
def float64() -> Iterator[None]:
    """Compute at once and in float64, even inside a caller's trace. Threads do not inherit this."""
    with jax.enable_x64(True), jax.core.eval_context():
        yield


def to_numpy(tree: Any) -> Any:
    """Writable NumPy arrays for the leaves, and NumPy scalars for those of no dimension."""
    return jax.tree.map(lambda leaf: np.array(leaf)[()], tree)


def compute(jitted: Callable[..., Any], *args: Any, **static: Any) -> Any:
    """Call a jitted function on the right side of the boundary."""
    if is_traced(args):
        return jitted(*args, **static)
    with float64():
        return to_numpy(jitted(*args, **static))


def as_numbers(values: Any, name: str) -> np.ndarray:
    """An array of real numbers, without a copy if it already is one."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked values; remove them first, as {name}.compressed() does")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmMSU":
            raise TypeError(f"its values are of type {array.dtype}")
        return array if array.dtype.kind in "fiu" and array.itemsize <= 8 else array.astype(np.float64)
    except jax.errors.TracerArrayConversionError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be real numbers, but {error}") from None


def as_real(values: Any, name: str) -> Values:
    """Floating-point values: float64 if they are ordinary, the caller's precision if they are traced."""
    if isinstance(values, jax.core.Tracer) and jnp.issubdtype(values.dtype, jnp.floating):
        return values
    try:
        return as_numbers(values, name).astype(np.float64, copy=False)[()]
    except jax.errors.TracerArrayConversionError:  # traced integers, or a list of traced values
        return jnp.asarray(values, dtype=float)
