"""A jitted function of each sample and its fitted laws, over a whole batch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from bbsjax.batching.chunks import Task, pad, padded_size, run, snug_size, split
from bbsjax.batching.samples import Group, Samples
from bbsjax.distributions.base import Distribution
from bbsjax.numerics.programs import call

_CHUNK = 32_768  # values


def map_rows(
    kernel: Callable[..., jax.Array],
    laws: Sequence[Distribution],
    samples: Samples,
    wanted: np.ndarray,
    *shared: Any,
    shape: tuple[int, ...] = (),
    **static: Any,
) -> np.ndarray:
    """``kernel(*laws, (x, weights), *shared, **static)`` on chunks of sorted, padded rows. Unwanted rows get NaN."""
    values, flat = np.full((samples.count, *shape), np.nan), jax.tree.map(np.ravel, laws)

    def work(chunk: int, size: int, group: Group, rows: np.ndarray) -> None:
        places = group.places[rows]
        these = jax.tree.map(lambda leaf: pad(leaf[places, None], chunk, 1)[:, 0], flat)
        data = group.padded(rows, chunk, size)
        values[places] = np.asarray(call(kernel, *these, data, *shared, **static))[: len(rows)]

    tasks: list[Task] = []
    for group in samples.groups:
        size = (snug_size if len(samples.groups) == 1 else padded_size)(group.x.shape[1])
        chunk = max(1, _CHUNK // size)
        tasks += split(partial(work, chunk, size, group), np.flatnonzero(np.ravel(wanted)[group.places]), chunk)
    run(tasks, "Testing")
    return values
