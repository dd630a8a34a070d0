"""Fit a whole batch: by the shortcut where there is one, and by the sure search for every row that is left."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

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

_SHORTCUT_ROWS = 256  # a smaller group is not worth a second compilation

# Values in a chunk, and in one block of the search for censored samples.
_SHORTCUT_CHUNK, _SEARCH_CHUNK, _LIGHT_CHUNK, _CENSORED_BLOCK = 52_000, 4096, 16_384, 2048
_BFGS_BLOCK = 400  # few rows, since they all wait for their slowest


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
        self.problem, self.is_batch = problem, bool(samples.shape)
        self.found = jax.tree.map(partial(np.full, samples.count), unsolved(len(problem.model._names)))
        self.on_kink = np.zeros(samples.count, bool)

    def shortcut_tasks(self, group: Group) -> list[Task]:
        count, n = group.x.shape
        many = count >= _SHORTCUT_ROWS or (group.resampled and not current().brief)
        plain = group.weights is None and group.censored is None
        if not many or not plain or not (shortcut := shortcut_for(self.problem, n)):
            return []
        size = snug_size(n)
        chunk = _SHORTCUT_CHUNK // size // 16 * 16 + 8  # a power of two would make rows collide in the cache

        def solver(data: Data, problem: Problem) -> Solution:
            return shortcut(pad(data.x, chunk, size), problem)

        return split(partial(self._work, solver, chunk, group), np.arange(count), chunk)

    def search_tasks(self, group: Group) -> list[Task]:
        size, problem = padded_size(group.x.shape[1]), self.problem
        if problem.solver != "bfgs" and group.censored is not None:
            blocks = _LIGHT_CHUNK // _CENSORED_BLOCK if size < _CENSORED_BLOCK else 1
            chunk = blocks * max(1, _CENSORED_BLOCK // size)
        elif problem.solver == "bfgs":
            size = snug_size(group.x.shape[1]) if group.resampled or len(group.x) >= _SHORTCUT_ROWS else size
            rows = max(1, _BFGS_BLOCK // size)
            blocks = max(1, _SEARCH_CHUNK // (rows * size))
            chunk = rows * blocks
        elif problem.model._kinked in problem.fixed and not current().brief:
            size = snug_size(group.x.shape[1]) if group.resampled else size
            chunk, blocks = max(1, _LIGHT_CHUNK // size) if self.is_batch else 1, 1
        else:
            chunk = blocks = max(1, _SEARCH_CHUNK // size)  # on a CPU it is fastest a row at a time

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
