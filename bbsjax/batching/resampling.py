"""Parametric resamples for a whole batch, a slab at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.censoring import censoring_times
from bbsjax.batching.chunks import progress, run, snug_size, split
from bbsjax.batching.context import current
from bbsjax.batching.device import power_of_two
from bbsjax.batching.samples import MAX_SAMPLE_SIZE, Group, Samples
from bbsjax.distributions.base import Distribution
from bbsjax.numerics.keys import Purpose
from bbsjax.numerics.programs import call
from bbsjax.numerics.uniform import fold_in, uniform_at

_SLAB, _CHUNK = 4_000_000, 25_600  # values

Streams = tuple[np.ndarray, np.ndarray]  # from ``row_streams``


class Slab(NamedTuple):
    rows: np.ndarray  # for each resample, its row of the flattened batch
    samples: Samples
    # One more sample from a law for each resample. It uses the next resample's random numbers, so it is
    # independent of its own law, while the two levels' Monte Carlo errors largely cancel.
    redraw: Callable[[Distribution], Samples]


def resamples(
    dist: Distribution, source: Samples, sizes: np.ndarray, n_resamples: int, streams: Streams, purpose: Purpose
) -> Iterator[Slab]:
    """``n_resamples`` for each row, one after another. A row of size 0 gets none, and one that is censored in
    ``source`` gets censored ones.

    A resample depends only on its row's stream, the purpose and its number, so not on how the work is divided.
    """
    if sizes.max(initial=0) > MAX_SAMPLE_SIZE:
        raise ValueError(f"a resample would have {sizes.max():,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
    with progress(int(np.count_nonzero(sizes)) * n_resamples, "Resampling") as advance:
        censored = source.censored_counts() > 0
        for n, is_censored in np.unique(np.c_[sizes, censored][sizes > 0], axis=0).tolist():
            places = np.flatnonzero((sizes == n) & (censored == is_censored))
            count, step = len(places) * n_resamples, max(1, _SLAB // max(n, 40))
            if current().on_device:
                step = power_of_two(step) // 2
            for start in range(0, count, step):
                current().check_not_stopped()
                index, numbers = np.divmod(np.arange(start, min(start + step, count)), n_resamples)
                rows = places[index]
                draw = partial(draw_samples, n, (streams[0][rows], streams[1][rows]), purpose)
                draw = partial(_censor, draw, source, rows) if is_censored else draw
                laws = jax.tree.map(lambda values, rows=rows: np.ravel(values)[rows], dist)
                yield Slab(rows, draw(numbers, laws), partial(draw, (numbers + 1) % n_resamples))
                advance(len(rows))


def _censor(
    draw: Callable[..., Samples], source: Samples, rows: np.ndarray, numbers: np.ndarray, dist: Distribution
) -> Samples:
    lives, limits = (np.array(draw(numbers, law, in_order=False).groups[0].x) for law in (dist, None))
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows)) + 1):
        limits[part] = censoring_times(source.sample_at(rows[part[0]]), limits[part])
    group = Group(np.arange(len(rows)), np.minimum(lives, limits), censored=lives > limits, resampled=True)
    return Samples((len(rows),), [group])


def draw_samples(
    n: int, streams: Streams, purpose: Purpose, numbers: np.ndarray, dist: Distribution | None, in_order: bool = True
) -> Samples:
    """One resample of size n for each row of the arguments. With no law, independent uniform numbers."""
    count, size = len(numbers), snug_size(n)
    chunk = max(1, _CHUNK // size)

    def draw(part: Any, size: int) -> jax.Array:
        laws, words, rows, which = jax.tree.map(lambda values: values[part], (dist, *streams, numbers))
        return call(_draw, laws, call(_keys, words, np.uint32(purpose), rows, which), size=size)

    def work(part: np.ndarray) -> None:
        drawn = np.asarray(draw(np.resize(part, chunk), size))[: len(part), :n]
        x[part] = np.sort(drawn) if in_order else drawn

    if current().on_device:
        return Samples((count,), [Group(np.arange(count), draw(slice(None), n), resampled=True)])
    x = np.empty((count, n))
    run(split(work, np.arange(count), chunk), "Drawing")
    return Samples((count,), [Group(np.arange(count), x, resampled=True)])


@jax.jit
def _keys(words: jax.Array, purpose: jax.Array, rows: jax.Array, numbers: jax.Array) -> jax.Array:
    """A program of its own, or XLA would derive each key again for every value."""

    def fold(key: jax.Array, number: jax.Array) -> tuple[jax.Array, None]:
        return jnp.stack(fold_in((key[0], key[1]), number)), None

    return jax.lax.scan(fold, words.T, jnp.stack([purpose + 0 * rows, rows, numbers.astype(jnp.uint32)]))[0]


@partial(jax.jit, static_argnames="size")
def _draw(dist: Distribution | None, keys: jax.Array, size: int) -> jax.Array:
    uniform = uniform_at((keys[0, :, None], keys[1, :, None]), jnp.arange(size)[None] + (dist is None) * 2**32)
    return uniform if dist is None else jax.tree.map(lambda values: values[:, None], dist)._draw(uniform)
