"""Run a kernel over the wanted rows of a batch, in chunks of the layout that the platform calls for.

On a CPU, threads take small chunks that NumPy gathers and sorts. On an accelerator the chunks are large, and the host
looks at no value in them: that way is pure JAX, so a whole bootstrap statistic can be traced and exported.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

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

_DEVICE_CHUNK = 2**21  # values, at most
_DEVICE_BLOCK, _SPARSE_BLOCK = 2**18, 2**14  # values searched together, where most rows are wanted and where few are


@dataclass
class Output:
    """A pytree of arrays with a row for each sample of the flattened batch, which jobs fill in."""

    values: Any
    lock: threading.Lock = field(default_factory=threading.Lock)  # on a device, each job replaces the whole of them

    def result(self, batch: Batch) -> Any:
        """What is found from resamples stays where they are."""
        return to_numpy(self.values) if on_device() and not batch.resampled else self.values


class Job(NamedTuple):
    kernel: Callable[[Any, Chunk], Any]  # from its rows of per_row and the chunk, to its rows of the output
    per_row: Any  # a pytree of arrays over the flattened batch
    group: Group
    wanted: Values  # flags over the flattened batch
    output: Output
    layout: Layout  # for a CPU. With a size of 0 the kernel gets no data.
    optimised: bool
    sparse: bool = False  # few of the rows are likely to be wanted


def execute(jobs: Sequence[Job], label: str) -> None:
    """The jobs share the cores."""
    tasks = []
    for job in jobs:
        if is_traced(job.per_row, job.group.data):  # it joins the caller's program
            _on_device(job)
        elif on_device():
            work = carried(_on_device, optimised=job.optimised, alone=True)
            tasks.append(Task(partial(work, job), len(job.group.places)))
        else:
            work, step = carried(_on_host, optimised=job.optimised, alone=True), job.layout.rows
            rows = np.flatnonzero(job.wanted[job.group.places])
            parts = (rows[start : start + step] for start in range(0, len(rows), step))
            tasks += [Task(partial(work, job, part), len(part)) for part in parts]
    run(tasks, label)


def _on_host(job: Job, rows: np.ndarray) -> None:
    group, layout, places = job.group, job.layout, job.group.places[rows]
    count, places, own = len(rows), _as_slice(places), _as_slice(rows)
    per_row = jax.tree.map(lambda values: pad(values[places], layout.rows), job.per_row)
    data: Any = group.sorted_rows(own).padded(layout.rows, layout.size) if layout.size else None
    found = job.kernel(per_row, Chunk(data, group.size, np.int64(count), layout))
    for column, values in zip(jax.tree.leaves(job.output.values), jax.tree.leaves(found), strict=True):
        column[places] = np.asarray(values)[:count]


def _as_slice(places: np.ndarray) -> Any:
    """If they are consecutive, which saves a copy."""
    return slice(places[0], places[-1] + 1) if np.all(np.diff(places) == 1) else places


def _on_device(job: Job) -> None:
    group, size = job.group, job.layout.size
    rows, block = (
        power_of_two(v // max(size, 64)) for v in (_DEVICE_CHUNK, _SPARSE_BLOCK if job.sparse else _DEVICE_BLOCK)
    )
    rows = min(rows, power_of_two(len(group.places)))
    for part in (slice(start, start + rows) for start in range(0, len(group.places), rows)):
        data = group.data.map(lambda values, part=part: values[part]).padded(rows, size) if size else None  # type: ignore[misc]
        places = np.r_[group.places[part], np.full(rows, len(job.wanted))][:rows]
        per_row, data, places, wanted = _gather(
            job.per_row, data, places, job.wanted, group.size, sort=not group.resampled
        )
        found = job.kernel(per_row, Chunk(data, group.size, wanted, Layout(size, rows, min(rows, block))))
        with job.output.lock:
            job.output.values = _scatter(job.output.values, found, places)


@program
def _gather(per_row: Any, data: Any, places: jax.Array, wanted: jax.Array, n: jax.Array, *, sort: bool) -> Any:
    """The wanted rows first, and then copies of the last of them, whose places lie beyond the batch."""
    flags = wanted.at[places].get(mode="fill", fill_value=False)
    count, index = flags.sum(), jnp.arange(len(places))
    order = jnp.argsort(~flags)[jnp.clip(index, 0, jnp.maximum(count - 1, 0))]
    per_row, data = jax.tree.map(lambda v: v[places[order]], per_row), jax.tree.map(lambda v: v[order], data)
    if sort and data:
        data = _sorted_within(data, n)
    return per_row, data, jnp.where(index < count, places[order], len(wanted)), count


def _sorted_within(data: Observations, n: jax.Array) -> Observations:
    """The padding becomes NaN, which sorts last, and then a copy of the largest value."""
    columns = jnp.arange(data.x.shape[1])
    data = replace(data, x=jnp.where(columns[None] < n, data.x, jnp.nan)).sorted()
    whole = data.map(lambda values: values[:, jnp.minimum(columns, n - 1)])
    return replace(whole, weights=data.weights)


@program
def _scatter(output: Any, found: Any, places: jax.Array) -> Any:
    return jax.tree.map(lambda old, new: old.at[places].set(new.astype(old.dtype), mode="drop"), output, found)
