"""A program of each sample and its fitted laws, over a whole batch."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from bbsjax.batching.executor import Job, Output, execute
from bbsjax.data.batch import Batch
from bbsjax.runtime.blocks import BLOCKS, in_blocks
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.shapes import padded_size, snug_size
from bbsjax.solvers.protocol import Chunk, Layout

_BLOCK, _QUICK_BLOCK = 25_600, 8192  # values, of which a row with no data counts for 64


def map_rows(
    kernel: Callable[..., jax.Array],
    per_row: Sequence[Any],
    batch: Batch,
    wanted: Values,
    *shared: Any,
    shape: tuple[int, ...] = (),
    with_data: bool = True,
    **static: Any,
) -> Values:
    """``kernel(*per_row, data, *shared, **static)`` on chunks of sorted, weighted rows. Unwanted rows get NaN.

    ``per_row`` holds laws, or other pytrees of one number a row. Without ``with_data``, the kernel gets None for
    complete samples.
    """

    def apply(these: Any, chunk: Chunk) -> jax.Array:
        inputs, n, rows = (*these, chunk.data), np.int64(chunk.n), chunk.layout.block
        return _mapped(inputs, shared, n, chunk.wanted, kernel=kernel, rows=rows, static=tuple(static.items()))

    if with_data or not batch.complete:
        batch.check_unchanged()
    flat, output = jax.tree.map(lambda leaf: leaf.ravel(), per_row), Output(np.full((batch.count, *shape), np.nan))
    jobs, sizing = [], snug_size if len(batch.groups) == 1 else padded_size
    for group in (group for group in batch.groups if group.data.x.size):
        n = group.size if with_data or not group.data.complete else 0
        kind = kernel, jax.tree.structure((flat, shared)), *static.values(), n and sizing(n)
        optimised = repays_optimising(kind, max(len(group.places) * (n or 64), _QUICK_BLOCK))
        size = n and sizing(n, optimised)
        block = max(1, (_BLOCK if optimised else _QUICK_BLOCK) // (size or 64))
        layout = Layout(size, block * (BLOCKS if optimised and size <= _BLOCK else 1), block)
        jobs.append(Job(apply, flat, group, wanted.ravel(), output, layout, optimised))
    execute(jobs, "Computing")
    return output.result(batch)


@program
def _mapped(inputs: Any, shared: Any, n: Any, wanted: jax.Array, *, kernel: Any, rows: int, static: Any) -> jax.Array:
    def block(*parts: Any) -> jax.Array:
        *laws, data = parts
        return kernel(*laws, data and data.weighted(n), *shared, **dict(static))

    return in_blocks(block, inputs, wanted, rows)
