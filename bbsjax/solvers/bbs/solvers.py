"""The profile solvers for BBS, which also fit BS as BBS with gamma = 0."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from bbsjax.models.bbs import BBS
from bbsjax.models.bs import BS
from bbsjax.runtime.shapes import padded_size, snug_size
from bbsjax.solvers.bbs.censored import search as censored
from bbsjax.solvers.bbs.censored.fast_path.polish import fast_path as censored_fast_path
from bbsjax.solvers.bbs.complete.fast_path.polish import fast_path
from bbsjax.solvers.bbs.complete.fast_path.summary import typical_slope
from bbsjax.solvers.bbs.complete.fast_path.table import MAX_LAM, table_grid, tables_for
from bbsjax.solvers.bbs.complete.search import search
from bbsjax.solvers.bbs.complete.shape import setting_for
from bbsjax.solvers.problem import Problem, Solution
from bbsjax.solvers.profile.bounding import CensoredSearch
from bbsjax.solvers.protocol import Chunk, FastPath, Layout, Search


def _supported(problem: Problem) -> bool:
    return problem.model in (BBS, BS) and not callable(problem.penalty.kind)


def _is_tabulated(problem: Problem) -> bool:
    return problem.penalty.kind != "jeffreys" and bool(problem.penalty.strength == 1)


def _trimmed(found: Solution, problem: Problem) -> Solution:
    """Without the gamma that the kernels report for BS."""
    return found._replace(params=found.params[: len(problem.spec.names)])


class _FastPath(FastPath):
    parts: ClassVar[set[str]] = {"weights"}

    def supports(self, problem: Problem) -> bool:
        return _supported(problem)

    def cost(self, problem: Problem, n: int) -> float:
        return n if _is_tabulated(problem) else 3 * n

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        gamma: Any = problem.fixed.get("gamma") if problem.model is BBS else 0.0
        fixed = ("alpha",) * ("alpha" in problem.fixed) + ("gamma",) * (gamma is not None)
        setting, weights = setting_for(problem, chunk.layout.rows), chunk.data.weights
        tabulated = _is_tabulated(problem)
        smooth = tabulated and fixed == ("gamma",) and not np.ndim(gamma) and bool(gamma == 0)
        lam = min(float(setting.penalised * typical_slope(setting.strength) / chunk.n), MAX_LAM)
        tables = None if gamma is not None else tables_for(lam) if weights is None else table_grid()
        inputs = chunk.data, setting, np.float64(chunk.n), tables, chunk.wanted
        found = fast_path(*inputs, rows=chunk.layout.block, fixed=fixed, smooth=smooth, tabulated=tabulated)
        return _trimmed(found, problem)


class _CensoredFastPath(FastPath):
    parts: ClassVar[set[str]] = {"weights", "censored"}

    def supports(self, problem: Problem) -> bool:
        return _supported(problem) and problem.penalty.kind != "jeffreys" and set(problem.fixed) <= {"gamma"}

    def cost(self, problem: Problem, n: int) -> float:
        return 3 * n

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """Its march has many small steps, so it takes one large block."""
        size = snug_size(n, optimised)
        return Layout(size, (52_000 if optimised else 30_000) // size // 16 * 16 + 8)

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        setting = setting_for(problem, chunk.layout.rows)
        return _trimmed(censored_fast_path(chunk.weighted, setting, gamma_fixed="gamma" not in problem.free), problem)


class _Search(Search):
    name = "profile"

    def supports(self, problem: Problem) -> bool:
        return _supported(problem)

    def cost(self, problem: Problem, n: int) -> float:
        return n / 2 if "beta" in problem.fixed else super().cost(problem, n)  # no search is left

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        if "beta" in problem.fixed and (many or not optimised):
            return Layout.of(padded_size(n, optimised), 16_384, 16_384)
        return super().layout(problem, n, many, optimised)

    def kernel(self, problem: Problem, rows: int) -> tuple[Any, Any]:
        return search, setting_for(problem, rows)

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        return _trimmed(super().solve(chunk, problem), problem)


class _CensoredSearch(CensoredSearch, _Search):
    def kernel(self, problem: Problem, rows: int) -> tuple[Any, Any]:
        return censored.search, setting_for(replace(problem, fixed={"beta": np.float64("nan")} | problem.fixed), rows)


BBS_SOLVERS = _FastPath(), _Search(), _CensoredFastPath(), _CensoredSearch()
