"""A program of each sample and its fitted laws, over a whole batch."""

from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np

from bbsjax.batching.executor import GroupJob, execute
from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.runtime.blocks import BLOCKS, in_blocks
from bbsjax.runtime.devices import on_device, placed
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program, repays_optimising
from bbsjax.runtime.shapes import padded_size, power_of_two, snug_size
from bbsjax.solvers.protocol import Chunk, Layout

# In numbers of values:
_BLOCK = 25_600  # computed together by optimised code
_QUICK_BLOCK = 8192  # computed together by quickly compiled code
_ROW_WITHOUT_DATA = 64  # what a row counts for if the kernel gets no data


def map_rows(
    kernel: Callable[..., jax.Array],
    per_row: Sequence[object],
    batch: Batch,
    wanted: Values,
    *shared: object,
    shape: tuple[int, ...] = (),
    with_data: bool = True,
    cost: int = 1,
    **static: Hashable,
) -> Values:
    """``kernel(*per_row, data, *shared, **static)`` on chunks of sorted, weighted rows. Unwanted rows get NaN.

    ``per_row`` holds laws, or other pytrees of arrays that have the batch's shape or a first axis for its rows.
    ``shape`` is that of one row's result. Without ``with_data``, the kernel gets None for complete samples. ``cost`` is
    the number of values that each of the data counts for, where the kernel does far more than evaluate a density.
    """
    static_items = tuple(static.items())

    def apply(own: Sequence[object], chunk: Chunk) -> jax.Array:
        inputs = *own, chunk.data
        n = np.int64(chunk.n)
        return _mapped(inputs, shared, n, chunk.wanted, kernel=kernel, rows=chunk.layout.block, static=static_items)

    if with_data or not batch.complete:
        batch.check_unchanged()
    flat = jax.tree.map(lambda leaf: leaf.ravel() if leaf.shape == batch.shape else leaf, per_row)
    results = np.full((batch.count, *shape), np.nan)
    sizing = snug_size if len(batch.groups) == 1 else padded_size  # samples of many sizes should share programs

    def job(group: Group) -> GroupJob[Sequence[object], Values]:
        gets_data = with_data or not group.data.complete
        optimised_size = sizing(group.size) if gets_data else 0
        kind = kernel, jax.tree.structure((flat, shared)), *static.values(), optimised_size
        values = cost * len(group.places) * (group.size if gets_data else _ROW_WITHOUT_DATA)
        optimised = repays_optimising(kind, max(values, _QUICK_BLOCK))
        layout = _layout(sizing(group.size, optimised) if gets_data else 0, optimised, cost)
        if on_device():
            layout = Layout.wide(layout.size, power_of_two(len(group.places), least=1), cost)
        return GroupJob(apply, flat, group, wanted.ravel(), results, layout, optimised)

    with placed(max((group.data.x.size for group in batch.groups), default=0)):
        execute([job(group) for group in batch.groups if group.data.x.size], "Computing")
    return results


def map_flat(
    kernel: Callable[..., jax.Array],
    per_row: Sequence[object],
    wanted: np.ndarray,
    *shared: object,
    shape: tuple[int, ...] = (),
    cost: int = 1,
    **static: Hashable,
) -> Values:
    """``map_rows`` for rows that belong to no samples. The kernel gets None for their data."""
    no_data = Observations(np.broadcast_to(1.0, (wanted.size, 1)))
    batch = Batch((wanted.size,), [Group(np.arange(wanted.size), no_data)])
    return map_rows(kernel, per_row, batch, wanted, *shared, shape=shape, with_data=False, cost=cost, **static)


def _layout(size: int, optimised: bool, cost: int) -> Layout:
    """The layout for rows that are padded to this size, which is 0 if the kernel gets no data."""
    block_values = _BLOCK if optimised else _QUICK_BLOCK
    block = max(1, block_values // cost // (size or _ROW_WITHOUT_DATA))
    blocks = BLOCKS if optimised and size <= _BLOCK else 1
    return Layout(size, block * blocks, block)


@program
def _mapped(
    inputs: tuple[object, ...],
    shared: tuple[object, ...],
    n: int,
    wanted: jax.Array,
    *,
    kernel: Callable[..., jax.Array],
    rows: int,
    static: tuple[tuple[str, Hashable], ...],
) -> jax.Array:
    """The kernel on one chunk, in blocks of so many rows. The last of the inputs is the data, or None."""

    def block(*parts: object) -> jax.Array:
        *own, data = parts
        if isinstance(data, Observations):
            data = data.weighted(n)
        return kernel(*own, data, *shared, **dict(static))

    return in_blocks(block, inputs, wanted, rows)
