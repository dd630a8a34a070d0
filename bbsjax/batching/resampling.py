"""Parametric resamples for a whole batch, a *slab* at a time: as many as it is comfortable to hold in memory."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.batching.drawing import Draws
from bbsjax.batching.observing import observed_like, values_drawn, with_endless_lives_censored
from bbsjax.data.batch import MAX_SAMPLE_SIZE, Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution, support_of
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.keys import Purpose, Streams
from bbsjax.numerics.uniform import fold_in
from bbsjax.runtime.devices import on_device
from bbsjax.runtime.precision import Values, float64
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import power_of_two
from bbsjax.runtime.threads import progress

_SLAB = 4_000_000  # values
_FEW_COLUMNS = 8  # of covariates. A slab with more has fewer resamples.
_LEAST_RESAMPLE = 40  # a smaller resample counts as this many values, since its fit takes memory too


class Slab(NamedTuple):
    """Some resamples, as a flat batch."""

    rows: np.ndarray  # for each resample, its row of the flattened batch
    batch: Batch
    # One more sample from a law for each resample. It uses the next resample's random numbers, so it is
    # independent of its own law, while the two levels' Monte Carlo errors largely cancel.
    redraw: Callable[[Distribution], Batch]


def resamples(
    law: Distribution,
    source: Batch,
    sizes: np.ndarray,
    n_resamples: int,
    streams: Streams,
    purpose: Purpose,
) -> Iterator[Slab]:
    """``n_resamples`` for each row, one after another, observed as that row of ``source`` was. Size 0 gets none.

    A resample depends only on its row's stream (from ``row_streams``), the purpose and its number, so not on how the
    work is divided.
    """
    if not source.complete:
        source.check_unchanged()
    laws = jax.tree.map(np.ravel, law)
    complete = _complete_rows(source)
    drawn = _resample_sizes(source, sizes, complete, laws)
    columns = max((len(group.data.covariates or ()) for group in source.groups), default=0)
    purpose_keys = fold_in(tuple(streams.words.T), purpose)
    keys = np.array(fold_in(purpose_keys, streams.numbers))
    kinds = np.unique(np.column_stack([sizes, complete])[sizes > 0], axis=0)  # a slab has rows of one kind
    with progress(int(np.count_nonzero(sizes)) * n_resamples, "Resampling") as advance:
        for n, is_complete in kinds.tolist():
            places = np.flatnonzero((sizes == n) & (complete == is_complete))
            count = len(places) * n_resamples
            step = _resamples_in_slab(int(drawn[places].max()) * max(1, columns // _FEW_COLUMNS))
            for start in range(0, count, step):
                current().check_not_stopped()
                index, numbers = np.divmod(np.arange(start, min(start + step, count)), n_resamples)
                rows = places[index]
                draw = partial(draw_batch, n if is_complete else source, rows, keys[:, rows])
                batch = draw(numbers, jax.tree.map(itemgetter(rows), laws))
                yield Slab(rows, batch, redraw=partial(draw, (numbers + 1) % n_resamples))
                advance(len(rows))


def _complete_rows(source: Batch) -> np.ndarray:
    """For each row of the flattened batch, whether it is a complete sample."""
    complete = np.ones(source.count, bool)
    for group in source.groups:
        if not group.data.complete:
            complete[group.places] = False
    return complete


def _resample_sizes(source: Batch, sizes: np.ndarray, complete: np.ndarray, laws: Distribution) -> np.ndarray:
    """For each row, roughly how many values a resample takes. It raises if any would take too many."""
    drawn = sizes.copy()
    for row in np.flatnonzero(~complete & (sizes > 0)).tolist():
        drawn[row] = values_drawn(source, row, sizes[row], laws)
    if drawn.max(initial=0) > MAX_SAMPLE_SIZE:
        raise ValueError(f"a resample would have {drawn.max():,} values, and the limit is {MAX_SAMPLE_SIZE:,}")
    return drawn


def _resamples_in_slab(size: int) -> int:
    """How many resamples of this size a slab holds. On a device it is a power of two, as its chunks are."""
    count = max(1, _SLAB // max(size, _LEAST_RESAMPLE))
    return power_of_two(count + 1, least=1) // 2 if on_device() else count


@float64()  # on a device, observing them is JAX's own arithmetic
def draw_batch(like: Batch | int, rows: np.ndarray, keys: Values, numbers: np.ndarray, laws: Distribution) -> Batch:
    """A sorted resample from each law, key (a column) and number.

    If ``like`` is a size they are complete samples. If it is a batch, each is observed as its row of that batch was.
    """
    count = len(rows)
    resample_keys = fold_in(tuple(keys), numbers)
    if isinstance(like, int):
        lives = Draws(laws, resample_keys).lives(like, sort=True)
        data = with_endless_lives_censored(Observations(lives, support=support_of(laws)), laws)
        return Batch((count,), [Group(np.arange(count), data, resampled=True)])
    by_parts = defaultdict(list)
    row_changes = np.flatnonzero(np.diff(rows)) + 1
    for places in np.split(np.arange(count), row_changes):  # the resamples of one row
        own = itemgetter(slice(places[0], places[-1] + 1))
        draws = Draws(jax.tree.map(own, laws), jax.tree.map(own, resample_keys), share=len(places) / count)
        data = observed_like(like.sample_at(rows[places[0]]), draws)
        by_parts[data.parts].append(Group(places, data))
    return Batch((count,), [_joined(groups) for groups in by_parts.values()])


def _joined(groups: list[Group]) -> Group:
    """One group of resamples from several with the same parts, padded to the size of the largest."""
    size = max(group.size for group in groups)
    each = [group.data if group.size == size else group.data.padded(len(group.places), size) for group in groups]
    data = jax.tree.map(lambda *arrays: namespace(*arrays).concatenate(arrays), *each)
    return Group(np.concatenate([group.places for group in groups]), data, resampled=True)
