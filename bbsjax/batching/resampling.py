"""Parametric resamples for a whole batch, a slab at a time."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.chunks import progress, run, snug_size, split
from bbsjax.batching.samples import MAX_SAMPLE_SIZE, Group, Samples
from bbsjax.distributions.base import Distribution
from bbsjax.numerics.keys import Purpose, open_uniform

_SLAB, _CHUNK = 2_000_000, 25_600  # values


def resamples(
    dist: Distribution, sizes: np.ndarray, n_resamples: int, key: jax.Array, purpose: Purpose
) -> Iterator[tuple[np.ndarray, Samples]]:
    """Slabs of resamples, each with the row of the flattened batch that it belongs to. A row of size 0 gets none.

    A resample depends only on the key, the purpose, its row and its number, so not on how the work is divided.
    """
    if sizes.max(initial=0) > MAX_SAMPLE_SIZE:
        raise ValueError(f"a resample would have {sizes.max():,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
    flat = jax.tree.map(np.ravel, dist)
    with progress(np.count_nonzero(sizes) * n_resamples, "Resampling") as advance:
        for n in np.unique(sizes[sizes > 0]).tolist():
            places = np.flatnonzero(sizes == n)
            count, step = len(places) * n_resamples, max(1, _SLAB // n)
            for start in range(0, count, step):
                index, numbers = np.divmod(np.arange(start, min(start + step, count)), n_resamples)
                x = _slab(flat, places[index], numbers, n, key, purpose)
                yield places[index], Samples((len(x),), [Group(np.arange(len(x)), x, None)])
                advance(len(x))


def _slab(
    dist: Distribution, rows: np.ndarray, numbers: np.ndarray, n: int, key: jax.Array, purpose: int
) -> np.ndarray:
    x, size = np.empty((len(rows), n)), snug_size(n)
    chunk = max(1, _CHUNK // size)

    def work(part: np.ndarray) -> None:
        full = np.resize(part, chunk)
        laws = jax.tree.map(lambda values: values[rows[full], None], dist)
        x[part] = np.asarray(_draw(laws, key, np.uint32(purpose), rows[full], numbers[full], size=size))[
            : len(part), :n
        ]

    run(split(work, np.arange(len(x)), chunk), "Drawing")
    return x


@partial(jax.jit, static_argnames="size")
def _draw(
    dist: Distribution, key: jax.Array, purpose: jax.Array, rows: jax.Array, numbers: jax.Array, size: int
) -> jax.Array:
    def uniform(row: jax.Array, number: jax.Array) -> jax.Array:
        fold = jax.random.fold_in
        return open_uniform(fold(fold(fold(key, purpose), row), number), (size,), jnp.float64)

    return dist._draw(jax.vmap(uniform)(rows, numbers))
