"""Every solver, and the one place that chooses among them."""

from collections.abc import Collection
from dataclasses import replace

from bbsjax.solvers.bbs.solvers import BBS_SOLVERS
from bbsjax.solvers.bfgs import BFGS
from bbsjax.solvers.gbs2.solvers import GBS2_SOLVERS
from bbsjax.solvers.newton.solver import Newton
from bbsjax.solvers.problem import Problem
from bbsjax.solvers.protocol import Solver

SOLVERS: list[Solver] = [*BBS_SOLVERS, *GBS2_SOLVERS, Newton(), BFGS()]  # in order of preference
_PART_WORDS = {"censored": "censoring", "lower": "intervals", "entry": "late entry"}


def with_solver(problem: Problem, parts: frozenset[str]) -> Problem:
    """Check the caller's choice of solver, and settle what "auto" means for data with these parts."""
    names = ("auto", *dict.fromkeys(solver.name for solver in SOLVERS))
    if problem.solver not in names:
        raise ValueError(f"solver must be one of {names}, not {problem.solver!r}")
    sure = [solver for solver in SOLVERS if not solver.may_decline and solver.supports(problem)]
    able = [solver.name for solver in sure if parts <= solver.parts]
    if problem.solver not in ("auto", *able):
        what = _what_is_refused(problem, parts, sure)
        raise ValueError(f'the {problem.solver} solver cannot fit {what}; use solver="{able[0]}"')
    if problem.solver == BFGS.name and problem.starts not in (0, 1):
        raise ValueError('solver="bfgs" runs from the model\'s own start alone; for other starts use solver="newton"')
    solver = able[0] if problem.solver == "auto" else problem.solver
    return replace(problem, solver=solver, starts=problem.starts if solver == Newton.name else 0)


def _what_is_refused(problem: Problem, parts: frozenset[str], supporting: list[Solver]) -> str:
    """Words for the fit that the chosen solver cannot do, given the solvers that support the problem itself."""
    what = problem.model.__name__
    if problem.penalty.kind != "none":
        what += " with this penalty"
    for solver in supporting:
        if solver.name == problem.solver:
            lacking = [_PART_WORDS.get(part, part) for part in sorted(parts - solver.parts)]
            return f"{what} to data with {' and '.join(lacking)}"
    return what


def with_solvers(problem: Problem, kinds: Collection[frozenset[str]]) -> Problem:
    """``with_solver`` for a batch, from the parts of each kind of sample. If they differ in solver, "auto" stays."""
    settled = with_solver(problem, frozenset[str]().union(*kinds))
    if all(with_solver(problem, parts).solver == settled.solver for parts in kinds):
        return settled
    return replace(settled, solver="auto")


def choose_solvers(problem: Problem, parts: frozenset[str], n: int, many: bool) -> list[Solver]:
    """The solvers for samples of size n with these parts. Each takes the rows that those before it have declined."""
    chosen = []
    for solver in SOLVERS:
        able = solver.name == problem.solver and parts <= solver.parts and solver.supports(problem)
        if able and solver.suits(problem, n, many):
            chosen.append(solver)
            if not solver.may_decline:
                return chosen
    raise ValueError(f"the {problem.solver} solver cannot fit {problem.model.__name__} to data with {sorted(parts)}")
