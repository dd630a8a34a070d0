"""The profile solvers for GBS2."""

from typing import Any, ClassVar

import numpy as np

from bbsjax.models.gbs2 import GBS2
from bbsjax.numerics.arrays import as_column
from bbsjax.solvers.gbs2 import censored
from bbsjax.solvers.gbs2.complete.fast_path import fast_path
from bbsjax.solvers.gbs2.complete.search import search
from bbsjax.solvers.problem import Problem, Solution
from bbsjax.solvers.profile.bounding import CensoredSearch
from bbsjax.solvers.protocol import Chunk, FastPath, Search


class _FastPath(FastPath):
    parts: ClassVar[set[str]] = {"weights"}

    def supports(self, problem: Problem) -> bool:
        return problem.model is GBS2 and problem.penalty.kind == "none" and len(problem.fixed) <= 1

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        fixed = {name: as_column(value, chunk.layout.rows) for name, value in problem.fixed.items()}
        return fast_path(chunk.data, fixed, np.float64(chunk.n), chunk.wanted, rows=chunk.layout.block)


class _Search(Search):
    name = "profile"

    def supports(self, problem: Problem) -> bool:
        return problem.model is GBS2 and problem.penalty.kind == "none"

    def kernel(self, problem: Problem, rows: int) -> tuple[Any, Any]:
        return search, {
            name: as_column(problem.fixed.get(name, np.float64("nan")), rows) for name in problem.spec.names
        }


class _CensoredSearch(CensoredSearch, _Search):
    def kernel(self, problem: Problem, rows: int) -> tuple[Any, Any]:
        return censored.search, super().kernel(problem, rows)[1]


GBS2_SOLVERS = _FastPath(), _Search(), _CensoredSearch()
