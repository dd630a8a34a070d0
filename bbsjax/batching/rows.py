"""A jitted function of each sample and its fitted laws, over a whole batch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from bbsjax.batching.chunks import Task, pad, pad_samples, padded_size, run, snug_size, split
from bbsjax.batching.device import map_all
from bbsjax.batching.samples import Group, Samples
from bbsjax.numerics.precision import Values
from bbsjax.numerics.programs import call

_CHUNK, _ROWS = 32_768, 512  # values in a chunk, and rows in one that has no data


def map_rows(
    kernel: Callable[..., jax.Array],
    per_row: Sequence[Any],
    samples: Samples,
    wanted: Values,
    *shared: Any,
    shape: tuple[int, ...] = (),
    with_data: bool = True,
    **static: Any,
) -> Values:
    """``kernel(*per_row, data, *shared, **static)`` on chunks of sorted, padded rows. Unwanted rows get NaN.

    ``per_row`` holds laws, or other pytrees of one number a row. Without ``with_data``, only censored samples
    are passed, and the kernel gets None for the others.
    """
    flat, wanted = jax.tree.map(lambda leaf: leaf.ravel(), per_row), wanted.ravel()
    if resident := samples.resident:
        data = resident.on_device if with_data else None
        found = map_all(lambda *these: kernel(*these, data, *shared, **static), flat, wanted)
        return found if resident.resampled else np.array(found)
    values = np.full((samples.count, *shape), np.nan)

    def needs_data(group: Group) -> bool:
        return with_data or group.censored is not None

    def work(chunk: int, size: int, group: Group, rows: np.ndarray) -> None:
        places = group.places[rows]
        these = jax.tree.map(lambda leaf: pad(leaf[places, None], chunk, 1)[:, 0], flat)
        data = pad_samples(group.sorted_rows(rows), chunk, size) if needs_data(group) else None
        values[places] = np.asarray(call(kernel, *these, data, *shared, **static))[: len(rows)]

    tasks: list[Task] = []
    for group in samples.groups:
        size = (snug_size if len(samples.groups) == 1 else padded_size)(group.x.shape[1])
        chunk = max(1, _CHUNK // size) if needs_data(group) else _ROWS
        tasks += split(partial(work, chunk, size, group), np.flatnonzero(wanted[group.places]), chunk)
    run(tasks, "Computing")
    return values
