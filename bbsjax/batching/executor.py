"""Run a kernel over the wanted rows of a batch, in chunks that threads share out.

A *kernel* is a function of a *chunk*, which is a fixed number of rows padded to a fixed size, so that one compiled
program serves every chunk. A row's *place* is its position in the flattened batch.

For a CPU, NumPy gathers and sorts small chunks. For an accelerator they are large, and are sorted there. The data
stay where they are, and the few numbers that a kernel gives for each row come back to the host.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.batch import Group
from bbsjax.data.observations import Observations
from bbsjax.runtime.devices import on_device
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import pad
from bbsjax.runtime.threads import Task, carried, run
from bbsjax.solvers.protocol import Chunk, Layout

# Both are pytrees of arrays whose first axis runs over rows.
PerRow = TypeVar("PerRow")  # what a kernel is given besides the data
Found = TypeVar("Found")  # what it returns


class GroupJob(NamedTuple, Generic[PerRow, Found]):
    """A kernel to be run over one group of a batch, and the results that it is to fill in."""

    kernel: Callable[[PerRow, Chunk], Found]  # from its rows of per_row and the chunk, to its rows of the results
    per_row: PerRow  # over the flattened batch
    group: Group
    wanted: np.ndarray  # flags over the flattened batch
    results: Found  # NumPy arrays over the flattened batch
    layout: Layout  # With a size of 0 the kernel gets no data.
    optimised: bool  # whether the work repays compiling with full effort


def execute(jobs: Sequence[GroupJob[PerRow, Found]], label: str) -> None:
    """Run the jobs, which share the cores. The label names the work in a progress bar."""
    tasks = []
    for job in jobs:
        work = carried(_run_chunk, optimised=job.optimised, alone=True)
        rows = np.flatnonzero(job.wanted[job.group.places])
        step = job.layout.rows
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            tasks.append(Task(partial(work, job, part), len(part)))
    run(tasks, label)


def _run_chunk(job: GroupJob[PerRow, Found], rows: np.ndarray) -> None:
    """Run one chunk, made of these rows of the job's group, and write its results in place."""
    group = job.group
    layout = job.layout
    count = len(rows)
    places = _as_slice(group.places[rows])
    per_row = jax.tree.map(lambda values: pad(values[places], layout.rows), job.per_row)
    is_wide = on_device()
    gather = _for_device if is_wide else _for_host
    data: Any = gather(group, rows, layout) if layout.size else None
    found = job.kernel(per_row, Chunk(data, group.size, np.int64(count), layout))
    fetched = jax.tree.leaves(found)
    if is_wide:  # all the copies then travel together, which on a CPU only costs time
        fetched = jax.device_get(fetched)
    for column, values in zip(jax.tree.leaves(job.results), fetched, strict=True):
        column[places] = np.asarray(values)[:count]


def _as_slice(places: np.ndarray) -> slice | np.ndarray:
    """The places as a slice if they are consecutive, since indexing by a slice saves a copy."""
    return slice(places[0], places[-1] + 1) if np.all(np.diff(places) == 1) else places


def _for_host(group: Group, rows: np.ndarray, layout: Layout) -> Observations:
    return group.sorted_rows(_as_slice(rows)).padded(layout.rows, layout.size)


def _for_device(group: Group, rows: np.ndarray, layout: Layout) -> Observations:
    """These rows alone are sent to the device, or gathered there if it has the group already."""

    def gathered(values: Values) -> Values:
        if isinstance(values, jax.Array):
            return _rows_at(values, pad(rows, layout.rows))
        return values[_as_slice(rows)]

    data = group.data.map(gathered).padded(layout.rows, layout.size)
    return data if group.resampled or data.covariates else _sorted_within(data, group.size)


@program
def _rows_at(values: jax.Array, rows: jax.Array) -> jax.Array:
    return values[rows]


@program
def _sorted_within(data: Observations, n: jax.Array) -> Observations:
    """Sort each row's first n values. The padding becomes NaN, which sorts last, and then a copy of the largest."""
    columns = jnp.arange(data.x.shape[1])
    is_own = columns[None] < n
    data = replace(data, x=jnp.where(is_own, data.x, jnp.nan)).sorted()
    whole = data.map(lambda values: values[:, jnp.minimum(columns, n - 1)])
    return whole if data.weights is None else replace(whole, weights=data.weights)
