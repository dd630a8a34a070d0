"""Fit a whole batch: by the shortcut where there is one, and by the sure search for every row that is left."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.batching.chunks import Task, pad, pad_samples, padded_size, run, snug_size, split
from bbsjax.batching.context import current
from bbsjax.batching.device import solve_all
from bbsjax.batching.samples import Group, Samples
from bbsjax.likelihood.objective import Data
from bbsjax.numerics.precision import Values, to_numpy
from bbsjax.solvers.dispatch import shortcut_for, solve
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved

_MANY = 256  # rows; a smaller group does not repay a program of its own
_SHORTCUT_CHUNK = 52_000  # values


class _Layout(NamedTuple):
    """How a search takes its rows. The sizes are in values, and a block has at least one row."""

    block: int  # searched together, so all wait for the slowest
    chunk: int  # in one call
    snug: bool = False  # rows are padded less, which takes more programs


def _layout(problem: Problem, group: Group, many: bool) -> _Layout:
    if problem.solver == "bfgs":
        return _Layout(400, 4096, snug=many)
    if group.censored is not None:
        return _Layout(4096, 16_384)
    if many and problem.model._kinked in problem.fixed:  # no search is left, only Newton's method
        return _Layout(16_384, 16_384, snug=True)
    return _Layout(1, 4096)  # on a CPU the sure search is fastest a row at a time


def solve_samples(samples: Samples, problems: Sequence[Problem]) -> list[tuple[Solution, Values]]:
    """For each problem, a flat solution and whether each fit is on a kink. The problems share the cores."""
    if resident := samples.resident:
        found = [solve_all(resident.on_device, samples.count, resident.x.shape[1], problem) for problem in problems]
        return found if resident.resampled else to_numpy(found)
    jobs = [_Job(samples, problem) for problem in problems]
    groups = [group for group in samples.groups if group.x.size]
    run([task for job in jobs for group in groups for task in job.shortcut_tasks(group)], "Fitting")
    run([task for job in jobs for group in groups for task in job.search_tasks(group)], "Searching")
    return [(job.found, job.on_kink) for job in jobs]


class _Job:
    """One problem's tasks, and the arrays that they fill."""

    def __init__(self, samples: Samples, problem: Problem) -> None:
        self.problem = problem
        self.found = jax.tree.map(partial(np.full, samples.count), unsolved(len(problem.model._names)))
        self.on_kink = np.zeros(samples.count, bool)

    def _many(self, group: Group) -> bool:
        """Whether the work repays a program of its own. After a few resamples more will come, in all but a report."""
        return len(group.x) >= _MANY or (group.resampled and not (current().brief and self.problem.fixed))

    def shortcut_tasks(self, group: Group) -> list[Task]:
        count, n = group.x.shape
        plain = group.weights is None and group.censored is None
        if not (plain and self._many(group)) or not (shortcut := shortcut_for(self.problem, n)):
            return []
        size = snug_size(n)
        chunk = _SHORTCUT_CHUNK // size // 16 * 16 + 8  # a power of two would make rows collide in the cache

        def solver(data: Data, problem: Problem) -> Solution:
            return shortcut(pad(data.x, chunk, size), problem)

        return split(partial(self._work, solver, chunk, group), np.arange(count), chunk)

    def search_tasks(self, group: Group) -> list[Task]:
        layout = _layout(self.problem, group, self._many(group))
        size = (snug_size if layout.snug else padded_size)(group.x.shape[1])
        rows = max(1, layout.block // size)
        blocks = max(1, layout.chunk // (rows * size))
        chunk = rows * blocks

        def solver(data: Data, problem: Problem) -> Solution:
            return solve(pad_samples(data, chunk, size), problem, blocks, np.int64(len(data.x)))

        left = np.flatnonzero(self.found.status[group.places] >= Status.INVALID)
        return split(partial(self._work, solver, chunk, group), left, chunk)

    def _work(self, solver: Callable[..., Solution], chunk: int, group: Group, rows: np.ndarray) -> None:
        places, data = group.places[rows], group.sorted_rows(rows)
        fixed = {name: pad(v[places, None], chunk, 1) if v.ndim else v for name, v in self.problem.fixed.items()}
        found = solver(data, replace(self.problem, fixed=fixed))
        for column, values in zip(jax.tree.leaves(self.found), jax.tree.leaves(found), strict=True):
            column[places] = np.asarray(values)[: len(rows)]
        if kinked := self.problem.model._kinked:
            hits = data.x == self.found.law(self.problem.model).params[kinked][places, None]
            hits = hits if data.weights is None else hits & (data.weights > 0)
            self.on_kink[places] = (hits if data.censored is None else hits & ~data.censored).any(1)
