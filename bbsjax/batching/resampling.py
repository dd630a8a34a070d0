"""Parametric resamples for a whole batch, a slab at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.chunks import progress, run, snug_size, split
from bbsjax.batching.samples import MAX_SAMPLE_SIZE, Group, Samples
from bbsjax.distributions.base import Distribution
from bbsjax.numerics.keys import Purpose, open_uniform
from bbsjax.numerics.programs import call

_SLAB, _CHUNK = 4_000_000, 25_600  # values


class Slab(NamedTuple):
    rows: np.ndarray  # for each resample, its row of the flattened batch
    samples: Samples
    # One more sample from a law for each resample. It uses the next resample's random numbers, so it is
    # independent of its own law, while the two levels' Monte Carlo errors largely cancel.
    redraw: Callable[[Distribution], Samples]


def resamples(
    dist: Distribution, sizes: np.ndarray, n_resamples: int, key: jax.Array, purpose: Purpose
) -> Iterator[Slab]:
    """``n_resamples`` for each row, one after another. A row of size 0 gets none.

    A resample depends only on the key, the purpose, its row and its number, so not on how the work is divided.
    """
    if sizes.max(initial=0) > MAX_SAMPLE_SIZE:
        raise ValueError(f"a resample would have {sizes.max():,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
    with progress(int(np.count_nonzero(sizes)) * n_resamples, "Resampling") as advance:
        for n in np.unique(sizes[sizes > 0]).tolist():
            places = np.flatnonzero(sizes == n)
            count, step = len(places) * n_resamples, max(1, _SLAB // max(n, 40))
            for start in range(0, count, step):
                index, numbers = np.divmod(np.arange(start, min(start + step, count)), n_resamples)
                rows = places[index]
                draw = partial(_draw_samples, n, key, purpose, rows)
                laws = jax.tree.map(lambda values, rows=rows: np.ravel(values)[rows], dist)
                yield Slab(rows, draw(numbers, laws), partial(draw, (numbers + 1) % n_resamples))
                advance(len(rows))


def _draw_samples(
    n: int, key: jax.Array, purpose: Purpose, rows: np.ndarray, numbers: np.ndarray, dist: Distribution
) -> Samples:
    x, size = np.empty((len(rows), n)), snug_size(n)
    chunk = max(1, _CHUNK // size)

    def work(part: np.ndarray) -> None:
        full = np.resize(part, chunk)
        laws = jax.tree.map(lambda values: values[full, None], dist)
        drawn = call(_draw, laws, key, np.uint32(purpose), rows[full], numbers[full], size=size)
        x[part] = np.asarray(drawn)[: len(part), :n]

    run(split(work, np.arange(len(x)), chunk), "Drawing")
    return Samples((len(x),), [Group(np.arange(len(x)), x, None, resampled=True)])


@partial(jax.jit, static_argnames="size")
def _draw(
    dist: Distribution, key: jax.Array, purpose: jax.Array, rows: jax.Array, numbers: jax.Array, size: int
) -> jax.Array:
    def uniform(row: jax.Array, number: jax.Array) -> jax.Array:
        fold = jax.random.fold_in
        return open_uniform(fold(fold(fold(key, purpose), row), number), (size,), jnp.float64)

    return dist._draw(jax.vmap(uniform)(rows, numbers))
