"""A jitted function of each sample and its fitted laws, over a whole batch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from bbsjax.batching.chunks import Task, pad, padded_size, run, split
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

    def work(chunk: int, group: Group, rows: np.ndarray) -> None:
        places = group.places[rows]
        these = jax.tree.map(lambda leaf: pad(leaf[places, None], chunk, 1)[:, 0], flat)
        values[places] = np.asarray(call(kernel, *these, group.padded(rows, chunk), *shared, **static))[: len(rows)]

    tasks: list[Task] = []
    for group in samples.groups:
        chunk = max(1, _CHUNK // padded_size(group.x.shape[1]))
        tasks += split(partial(work, chunk, group), np.flatnonzero(np.ravel(wanted)[group.places]), chunk)
    run(tasks, "Testing")
    return values
