"""Run a kernel over the wanted rows of a batch, in chunks of the layout that the platform calls for.

A *kernel* is a function of a *chunk*, which is a fixed number of rows padded to a fixed size, so that one compiled
program serves every chunk. A row's *place* is its position in the flattened batch.

On a CPU, threads take small chunks that NumPy gathers and sorts. On an accelerator the chunks are large, and the host
looks at no value in them: that way is pure JAX, so a whole bootstrap statistic can be traced and exported.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values, is_traced, to_numpy
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import pad, power_of_two
from bbsjax.runtime.threads import Task, carried, run
from bbsjax.solvers.protocol import Chunk, Layout

# Both are pytrees of arrays whose first axis runs over rows.
PerRow = TypeVar("PerRow")  # what a kernel is given besides the data
Found = TypeVar("Found")  # what it returns

# The layout on an accelerator, in numbers of values.
_DEVICE_CHUNK = 2**21  # the most in a chunk
_DEVICE_BLOCK = 2**18  # searched together, where most rows are wanted
_SPARSE_BLOCK = 2**14  # searched together, where few are
_LEAST_ROW = 64  # a shorter row counts as this many


@dataclass
class RowResults(Generic[Found]):
    """A pytree of arrays with a row for each sample of the flattened batch, which jobs fill in."""

    values: Found
    lock: threading.Lock = field(default_factory=threading.Lock)  # on a device, each job replaces the whole of them

    def finished(self, batch: Batch) -> Found:
        """The values as NumPy arrays, except that results for resamples stay on the device that holds those."""
        return to_numpy(self.values) if on_device() and not batch.resampled else self.values


class GroupJob(NamedTuple, Generic[PerRow, Found]):
    """A kernel to be run over one group of a batch, and the results that it is to fill in."""

    kernel: Callable[[PerRow, Chunk], Found]  # from its rows of per_row and the chunk, to its rows of the results
    per_row: PerRow  # over the flattened batch
    group: Group
    wanted: Values  # flags over the flattened batch
    results: RowResults[Found]
    layout: Layout  # for a CPU. With a size of 0 the kernel gets no data.
    optimised: bool  # whether the work repays compiling with full effort
    sparse: bool = False  # few of the rows are likely to be wanted


def execute(jobs: Sequence[GroupJob[PerRow, Found]], label: str) -> None:
    """Run the jobs, which share the cores. The label names the work in a progress bar."""
    tasks = []
    for job in jobs:
        if is_traced(job.per_row, job.group.data):  # it joins the caller's program
            _on_device(job)
        elif on_device():
            work = carried(_on_device, optimised=job.optimised, alone=True)
            tasks.append(Task(partial(work, job), len(job.group.places)))
        else:
            work = carried(_on_host, optimised=job.optimised, alone=True)
            rows = np.flatnonzero(job.wanted[job.group.places])
            step = job.layout.rows
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                tasks.append(Task(partial(work, job, part), len(part)))
    run(tasks, label)


def _on_host(job: GroupJob[PerRow, Found], rows: np.ndarray) -> None:
    """Run one chunk, made of these rows of the job's group, and write its results in place."""
    group = job.group
    layout = job.layout
    count = len(rows)
    places = _as_slice(group.places[rows])
    per_row = jax.tree.map(lambda values: pad(values[places], layout.rows), job.per_row)
    data: Any = group.sorted_rows(_as_slice(rows)).padded(layout.rows, layout.size) if layout.size else None
    found = job.kernel(per_row, Chunk(data, group.size, np.int64(count), layout))
    for column, values in zip(jax.tree.leaves(job.results.values), jax.tree.leaves(found), strict=True):
        column[places] = np.asarray(values)[:count]


def _as_slice(places: np.ndarray) -> slice | np.ndarray:
    """The places as a slice if they are consecutive, since indexing by a slice saves a copy."""
    return slice(places[0], places[-1] + 1) if np.all(np.diff(places) == 1) else places


def _device_layout(job: GroupJob[PerRow, Found]) -> Layout:
    size = job.layout.size
    row_values = max(size, _LEAST_ROW)
    block_values = _SPARSE_BLOCK if job.sparse else _DEVICE_BLOCK
    rows = min(power_of_two(_DEVICE_CHUNK // row_values), power_of_two(len(job.group.places)))
    block = min(rows, power_of_two(block_values // row_values))
    return Layout(size, rows, block)


def _on_device(job: GroupJob[PerRow, Found]) -> None:
    """Run a whole job in pure JAX. Only the device knows which rows are wanted, so every row joins a chunk."""
    group = job.group
    layout = _device_layout(job)
    beyond_batch = np.full(layout.rows, len(job.wanted))  # the places of the rows that pad a chunk
    for start in range(0, len(group.places), layout.rows):
        part = slice(start, start + layout.rows)
        data = group.data.map(itemgetter(part)).padded(layout.rows, layout.size) if layout.size else None
        places = np.concatenate([group.places[part], beyond_batch])[: layout.rows]
        per_row, gathered, places, count = _gather(
            job.per_row, data, places, job.wanted, group.size, sort=not group.resampled
        )
        found = job.kernel(per_row, Chunk(gathered, group.size, count, layout))
        with job.results.lock:
            job.results.values = _scatter(job.results.values, found, places)


@program
def _gather(
    per_row: PerRow, data: Observations | None, places: jax.Array, wanted: jax.Array, n: jax.Array, *, sort: bool
) -> tuple[PerRow, Observations | None, jax.Array, jax.Array]:
    """Move a chunk's wanted rows to its front. Returns its inputs and places in that order, and how many are wanted.

    The other rows become copies of the last wanted one, with places beyond the batch.
    """
    flags = wanted.at[places].get(mode="fill", fill_value=False)
    count = flags.sum()
    index = jnp.arange(len(places))
    wanted_first = jnp.argsort(~flags)
    order = wanted_first[jnp.clip(index, 0, jnp.maximum(count - 1, 0))]
    per_row = jax.tree.map(lambda values: values[places[order]], per_row)
    data = jax.tree.map(lambda values: values[order], data)
    if sort and data is not None:
        data = _sorted_within(data, n)
    return per_row, data, jnp.where(index < count, places[order], len(wanted)), count


def _sorted_within(data: Observations, n: jax.Array) -> Observations:
    """Sort each row's first n values. The padding becomes NaN, which sorts last, and then a copy of the largest."""
    columns = jnp.arange(data.x.shape[1])
    data = replace(data, x=jnp.where(columns[None] < n, data.x, jnp.nan)).sorted()
    whole = data.map(lambda values: values[:, jnp.minimum(columns, n - 1)])
    return replace(whole, weights=data.weights)


@program
def _scatter(results: Found, found: Found, places: jax.Array) -> Found:
    """The results with a chunk's rows written at their places. Places beyond the batch are dropped."""
    return jax.tree.map(lambda old, new: old.at[places].set(new.astype(old.dtype), mode="drop"), results, found)
