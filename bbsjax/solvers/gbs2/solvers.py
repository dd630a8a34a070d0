"""The profile solvers for GBS2."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.gbs2 import GBS2
from bbsjax.numerics.arrays import as_column
from bbsjax.solvers.gbs2 import censored
from bbsjax.solvers.gbs2.complete.fast_path import fast_path
from bbsjax.solvers.gbs2.complete.search import search
from bbsjax.solvers.gbs2.fixed import Fixed
from bbsjax.solvers.problem import Problem, Solution
from bbsjax.solvers.profile.bounding import CensoredSearch
from bbsjax.solvers.protocol import Chunk, FastPath, Search

Kernel = Callable[[Observations, Fixed], Solution]


class _GBS2FastPath(FastPath):
    """Many complete samples, with at most one parameter fixed."""

    parts: ClassVar[set[str]] = {"weights"}

    def supports(self, problem: Problem) -> bool:
        return problem.model is GBS2 and problem.penalty.kind == "none" and len(problem.fixed) <= 1

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        fixed = {name: as_column(value, chunk.layout.rows) for name, value in problem.fixed.items()}
        return fast_path(chunk.data, fixed, np.float64(chunk.n), chunk.wanted, rows=chunk.layout.block)


class _GBS2Search(Search):
    """Any complete sample."""

    name = "profile"

    def supports(self, problem: Problem) -> bool:
        return problem.model is GBS2 and problem.penalty.kind == "none"

    def kernel(self, problem: Problem, rows: int) -> tuple[Kernel, Fixed]:
        return search, _fixed_or_nan(problem, rows)


class _GBS2CensoredSearch(CensoredSearch, _GBS2Search):
    """Any right-censored sample."""

    def kernel(self, problem: Problem, rows: int) -> tuple[Kernel, Fixed]:
        return censored.search, _fixed_or_nan(problem, rows)


def _fixed_or_nan(problem: Problem, rows: int) -> Fixed:
    """A column for every parameter. A free one is NaN, so that one compilation serves all."""
    return {name: as_column(problem.fixed.get(name, np.float64("nan")), rows) for name in problem.spec.names}


GBS2_SOLVERS = _GBS2FastPath(), _GBS2Search(), _GBS2CensoredSearch()
