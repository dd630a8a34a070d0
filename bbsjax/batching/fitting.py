"""Fit a whole batch: by the shortcut where there is one, and by the sure search for every row that is left."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bbsjax.batching.chunks import Task, pad, padded_size, run, snug_size, split
from bbsjax.batching.samples import Group, Samples
from bbsjax.solvers.dispatch import shortcut_for, solve
from bbsjax.solvers.problem import INVALID, Problem, Solution, Status

_SHORTCUT_ROWS = 256  # a smaller group is not worth a second compilation

# Values in one chunk. The sure search runs until its slowest row is done, so its chunks are small.
_SHORTCUT_CHUNK, _SEARCH_CHUNK, _LIGHT_CHUNK = 64_000, 2048, 16_384


def solve_samples(samples: Samples, problem: Problem) -> tuple[Solution, np.ndarray]:
    """A flat solution for the batch, and whether each beta is an observation."""
    found = Solution(*(np.full(samples.count, blank) for blank in INVALID))
    on_observation = np.zeros(samples.count, bool)

    def work(shortcut: Callable[..., Solution] | None, chunk: int, size: int, group: Group, rows: np.ndarray) -> None:
        places, (x, weights) = group.places[rows], group.sorted_rows(rows)
        fixed = {name: pad(v[places, None], chunk, 1) if v.ndim else v for name, v in problem.fixed.items()}
        padded, these = pad(x, chunk, size), replace(problem, fixed=fixed)
        if shortcut:
            part = shortcut(padded, these)
        else:
            part = solve(padded, pad(np.ones_like(x) if weights is None else weights, chunk, size, fill=0), these)
        for column, values in zip(found, part, strict=True):
            column[places] = np.asarray(values)[: len(rows)]
        hits = x == found.beta[places, None]
        on_observation[places] = (hits if weights is None else hits & (weights > 0)).any(1)

    groups = [group for group in samples.groups if group.x.size]
    tasks: list[Task] = []
    for group in groups:
        count, n = group.x.shape
        if count >= _SHORTCUT_ROWS and group.weights is None and (shortcut := shortcut_for(problem, n)):
            size = snug_size(n)
            chunk = _SHORTCUT_CHUNK // size // 16 * 16 + 8  # a power of two would make rows collide in the cache
            tasks += split(partial(work, shortcut, chunk, size, group), np.arange(count), chunk)
    run(tasks, "Fitting")

    tasks = []
    for group in groups:
        size = padded_size(group.x.shape[1])
        light = problem.solver == "bfgs" or ("beta" in problem.fixed and problem.model._kinked)
        chunk = max(1, (_LIGHT_CHUNK if light else _SEARCH_CHUNK) // size) if samples.shape or not light else 1
        left = np.flatnonzero(found.status[group.places] >= Status.INVALID)
        tasks += split(partial(work, None, chunk, size, group), left, chunk)
    run(tasks, "Searching")
    return found, on_observation
