"""Parametric resamples for a whole batch, a slab at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from bbsjax.batching.drawing import Draws
from bbsjax.batching.observing import observed_like, values_drawn
from bbsjax.data.batch import MAX_SAMPLE_SIZE, Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.keys import Purpose
from bbsjax.numerics.uniform import fold_in
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import float64
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import power_of_two
from bbsjax.runtime.threads import progress

_SLAB = 4_000_000  # values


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
    if not source.complete:
        source.check_unchanged()
    laws, complete, drawn = jax.tree.map(np.ravel, law), np.ones(source.count, bool), sizes.copy()
    for group in (group for group in source.groups if not group.data.complete):
        complete[group.places] = False
    for row in np.flatnonzero(~complete & (sizes > 0)).tolist():
        drawn[row] = values_drawn(source, row, sizes[row], laws)
    if drawn.max(initial=0) > MAX_SAMPLE_SIZE:
        raise ValueError(f"a resample would have {drawn.max():,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
    keys = np.array(fold_in(fold_in(tuple(streams[0].T), purpose), streams[1]))
    with progress(int(np.count_nonzero(sizes)) * n_resamples, "Resampling") as advance:
        for n, is_complete in np.unique(np.c_[sizes, complete][sizes > 0], axis=0).tolist():
            places = np.flatnonzero((sizes == n) & (complete == is_complete))
            count, step = len(places) * n_resamples, max(1, _SLAB // max(int(drawn[places].max()), 40))
            step = power_of_two(step) // 2 if on_device() else step
            for start in range(0, count, step):
                current().check_not_stopped()
                index, numbers = np.divmod(np.arange(start, min(start + step, count)), n_resamples)
                rows = places[index]
                draw = partial(draw_batch, n if is_complete else source, rows, keys[:, rows])
                with float64():  # on a device, observing them is JAX's own arithmetic
                    first = draw(numbers, jax.tree.map(itemgetter(rows), laws))
                yield Slab(rows, first, partial(draw, (numbers + 1) % n_resamples))
                advance(len(rows))


def draw_batch(like: Batch | int, rows: np.ndarray, keys: Any, numbers: np.ndarray, laws: Distribution) -> Batch:
    """A sorted resample from each law, key (a column) and number: complete and of this size, or like these rows."""
    count, keys = len(rows), fold_in(tuple(keys), numbers)
    if isinstance(like, int):
        data = Observations(Draws(laws, keys).lives(like, sort=True))
        return Batch((count,), [Group(np.arange(count), data, resampled=True)])
    by_parts = defaultdict(list)
    for places in np.split(np.arange(count), np.flatnonzero(np.diff(rows)) + 1):
        own, own_keys = jax.tree.map(itemgetter(slice(places[0], places[-1] + 1)), (laws, keys))
        data = observed_like(like.sample_at(rows[places[0]]), Draws(own, own_keys, len(places) / count))
        by_parts[data.parts].append(Group(places, data))
    return Batch((count,), [_joined(groups) for groups in by_parts.values()])


def _joined(groups: list[Group]) -> Group:
    size = max(group.size for group in groups)
    each = [group.data if group.size == size else group.data.padded(len(group.places), size) for group in groups]
    data = jax.tree.map(lambda *arrays: namespace(*arrays).concatenate(arrays), *each)
    return replace(groups[0], places=np.concatenate([group.places for group in groups]), data=data, resampled=True)
