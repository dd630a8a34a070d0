"""Parametric resamples for a whole batch, a slab at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.executor import Job, Output, execute
from bbsjax.lifetimes.batch import MAX_SAMPLE_SIZE, Batch, Group
from bbsjax.lifetimes.observations import Observations
from bbsjax.lifetimes.resampling import observed_like, units_of
from bbsjax.models.base import Distribution, draws
from bbsjax.numerics.keys import Purpose
from bbsjax.numerics.uniform import fold_in, uniform_at
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import power_of_two, snug_size
from bbsjax.runtime.threads import progress
from bbsjax.solvers.protocol import Chunk, Layout

_SLAB, _CHUNK = 4_000_000, 25_600  # values


class Slab(NamedTuple):
    rows: np.ndarray  # for each resample, its row of the flattened batch
    batch: Batch
    # One more sample from a law for each resample. It uses the next resample's random numbers, so it is
    # independent of its own law, while the two levels' Monte Carlo errors largely cancel.
    redraw: Callable[[Distribution], Batch]


def resamples(
    law: Distribution, source: Batch, sizes: np.ndarray, n_resamples: int, streams: Any, purpose: Purpose
) -> Iterator[Slab]:
    """``n_resamples`` for each row, one after another, observed as that row of ``source`` was. Size 0 gets none.

    A resample depends only on its row's stream (from ``row_streams``), the purpose and its number, so not on how the
    work is divided.
    """
    if sizes.max(initial=0) > MAX_SAMPLE_SIZE:
        raise ValueError(f"a resample would have {sizes.max():,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
    keys = np.array(fold_in(fold_in(tuple(streams[0].T), purpose), streams[1]))
    with progress(int(np.count_nonzero(sizes)) * n_resamples, "Resampling") as advance:
        complete = source.censored_counts() == 0
        for n, is_complete in np.unique(np.c_[sizes, complete][sizes > 0], axis=0).tolist():
            places = np.flatnonzero((sizes == n) & (complete == is_complete))
            count, step = len(places) * n_resamples, max(1, _SLAB // max(n, 40))
            step = power_of_two(step) // 2 if on_device() else step
            for start in range(0, count, step):
                current().check_not_stopped()
                index, numbers = np.divmod(np.arange(start, min(start + step, count)), n_resamples)
                rows = places[index]
                units = Observations(np.broadcast_to(1.0, (len(rows), n))) if is_complete else _units(source, rows)
                draw = partial(draw_batch, units, keys[:, rows])
                laws = jax.tree.map(lambda values, rows=rows: np.ravel(values)[rows], law)
                yield Slab(rows, draw(numbers, laws), partial(draw, (numbers + 1) % n_resamples))
                advance(len(rows))


def _units(source: Batch, rows: np.ndarray) -> Observations:
    distinct, which = np.unique(rows, return_inverse=True)
    return jax.tree.map(lambda *each: np.stack(each)[which], *(units_of(source.sample_at(row)) for row in distinct))


def draw_batch(units: Observations, keys: np.ndarray, numbers: np.ndarray, laws: Distribution) -> Batch:
    """One sorted resample for each row of the units, from that row's law, key (a column) and number."""
    (count, n), xp = units.x.shape, jnp if on_device() else np
    optimised = repays_optimising((_draw, jax.tree.structure((laws, units)), snug_size(n)), count * n)
    size, places = snug_size(n, optimised), np.arange(count)

    def draw(per_row: Any, chunk: Chunk) -> Observations:
        drawn = _draw(*per_row, chunk.data and chunk.weighted, size=size)
        return drawn.map(lambda values: xp.asarray(values)[:, :n]).sorted()

    output = Output(units.map(lambda like: np.empty(like.shape, like.dtype)))
    layout = Layout(0 if units.complete else size, max(1, _CHUNK // size))
    job = Job(
        draw, (laws, fold_in(tuple(keys), numbers)), Group(places, units, True), places >= 0, output, layout, optimised
    )
    execute([job], "Drawing")
    return Batch((count,), [Group(places, output.values, resampled=True)])


@program
def _draw(laws: Distribution, keys: Any, units: Observations | None, *, size: int) -> Observations:
    (laws, key), places = jax.tree.map(lambda values: values[:, None], (laws, keys)), jnp.arange(size)[None]
    lives = draws(laws, uniform_at(key, places))
    return (
        Observations(lives) if units is None else jax.vmap(observed_like)(units, lives, uniform_at(key, places + 2**32))
    )
