"""The profile solvers for BBS, which also fit BS as BBS with gamma = 0."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.bbs import BBS
from bbsjax.models.bs import BS
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.shapes import padded_size, snug_size
from bbsjax.solvers.bbs.censored import search as censored
from bbsjax.solvers.bbs.censored.fast_path.polish import fast_path as censored_fast_path
from bbsjax.solvers.bbs.complete.fast_path.polish import fast_path
from bbsjax.solvers.bbs.complete.fast_path.summary import typical_slope
from bbsjax.solvers.bbs.complete.fast_path.table import MAX_LAM, Tables, table_grid, tables_for
from bbsjax.solvers.bbs.complete.search import search
from bbsjax.solvers.bbs.complete.shape import Setting, setting_for
from bbsjax.solvers.problem import Problem, Solution
from bbsjax.solvers.profile.bounding import CensoredSearch
from bbsjax.solvers.protocol import Chunk, FastPath, Layout, Search

Kernel = Callable[[Observations, Setting], Solution]


def _supported(problem: Problem) -> bool:
    """Whether it is BBS or BS, with a built-in penalty or none."""
    return problem.model in (BBS, BS) and not callable(problem.penalty.kind)


def _is_tabulated(problem: Problem) -> bool:
    """Whether the penalty is one that the fast path's tables hold: none, or the default."""
    return problem.penalty.kind != "jeffreys" and _is_known_to_be(1, problem.penalty.strength)


def _is_known_to_be(number: float, value: Values) -> bool:
    return not is_traced(value) and not np.ndim(value) and bool(value == number)


def _trimmed(found: Solution, problem: Problem) -> Solution:
    """The solution without the gamma that the kernels report for BS."""
    return found._replace(params=found.params[: len(problem.spec.names)])


def _tables(chunk: Chunk, setting: Setting) -> Tables:
    """The table for these samples' size, or a grid of tables if weights give each a size of its own."""
    if chunk.data.weights is not None:
        return table_grid()
    strength = 1.0 if is_traced(setting.strength) else setting.strength  # any other's table gives only a start
    lam = float(typical_slope(strength) / chunk.n) if setting.penalised else 0.0
    return tables_for(min(lam, MAX_LAM))


class _BBSFastPath(FastPath):
    """Many complete samples."""

    parts: ClassVar[set[str]] = {"weights"}

    def supports(self, problem: Problem) -> bool:
        return _supported(problem)

    def cost(self, problem: Problem, n: int) -> float:
        return n if _is_tabulated(problem) else 3 * n

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        setting = setting_for(problem, chunk.layout.rows)
        fixed = tuple(name for name in ("alpha", "gamma") if name not in problem.free)
        is_bs = fixed == ("gamma",) and _is_known_to_be(0, problem.fixed.get("gamma", 0.0))
        tabulated = _is_tabulated(problem)
        found = fast_path(
            chunk.data,
            setting,
            np.float64(chunk.n),
            None if "gamma" in fixed else _tables(chunk, setting),
            chunk.wanted,
            rows=chunk.layout.block,
            fixed=fixed,
            smooth=tabulated and is_bs,
            tabulated=tabulated,
        )
        return _trimmed(found, problem)


class _BBSCensoredFastPath(FastPath):
    """Many right-censored samples, with alpha and beta free."""

    parts: ClassVar[set[str]] = {"weights", "censored"}

    def supports(self, problem: Problem) -> bool:
        return _supported(problem) and problem.penalty.kind != "jeffreys" and set(problem.fixed) <= {"gamma"}

    def cost(self, problem: Problem, n: int) -> float:
        return 3 * n

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """Its march has many small steps, so it takes one large block."""
        size = snug_size(n, optimised)
        rows = (52_000 if optimised else 30_000) // size
        return Layout(size, rows // 16 * 16 + 8)  # an odd multiple of 8, as a power of two would collide in the cache

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        setting = setting_for(problem, chunk.layout.rows)
        return _trimmed(censored_fast_path(chunk.weighted, setting, gamma_fixed="gamma" not in problem.free), problem)


class _BBSSearch(Search):
    """Any complete sample."""

    name = "profile"

    def supports(self, problem: Problem) -> bool:
        return _supported(problem)

    def cost(self, problem: Problem, n: int) -> float:
        return n / 2 if "beta" in problem.fixed else super().cost(problem, n)  # no search is left

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        if "beta" in problem.fixed and (many or not optimised):
            return Layout.of(padded_size(n, optimised), values=16_384, block=16_384)
        return super().layout(problem, n, many, optimised)

    def kernel(self, problem: Problem, rows: int) -> tuple[Kernel, Setting]:
        return search, setting_for(problem, rows)

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        return _trimmed(super().solve(chunk, problem), problem)


class _BBSCensoredSearch(CensoredSearch, _BBSSearch):
    """Any right-censored sample."""

    def kernel(self, problem: Problem, rows: int) -> tuple[Kernel, Setting]:
        fixed = {"beta": np.float64("nan")} | problem.fixed  # NaN if free, so that one compilation serves both
        return censored.search, setting_for(replace(problem, fixed=fixed), rows)


BBS_SOLVERS = _BBSFastPath(), _BBSSearch(), _BBSCensoredFastPath(), _BBSCensoredSearch()
