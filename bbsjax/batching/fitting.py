"""Fit a whole batch: each solver takes the rows that those before it have declined."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.batching.executor import GroupJob, execute
from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.models.functions import Targets
from bbsjax.models.regression import kinked_in, on_kinks
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.devices import on_device, placed
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import repays_optimising
from bbsjax.runtime.shapes import power_of_two
from bbsjax.solvers.choice import choose_solvers, with_solver
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved
from bbsjax.solvers.protocol import Chunk, Solver

Solved = tuple[Solution, Values]  # a flat solution, and whether each fit is on a kink

_FEW = 16  # rows
_MANY = 256  # rows; a smaller group does not repay a program of its own
# At least this share of a group's rows counts as a solver's work: in a huge batch, even the few declined would show.
_DECLINED = 1 / 80


class _OwnValues(NamedTuple):
    """The parts of a problem that differ from row to row."""

    fixed: dict[str, Values]
    start: dict[str, Values]
    targets: Targets | None  # of its constraint


class _GroupFit(NamedTuple):
    """One problem for one group of samples, with the solvers that will take turns at it."""

    problem: Problem
    group: Group
    solvers: list[Solver]
    results: Solved


def solve_batch(batch: Batch, problems: Sequence[Problem]) -> list[Solved]:
    """For each problem, a flat solution and whether each fit is on a kink. The problems share the cores."""
    blanks = [_blank(batch, len(problem.spec.names), problem.takes_starts) for problem in problems]
    return _solve_into(blanks, batch, problems)


def solve_rows(batch: Batch, problems: Sequence[Problem], wanted: Sequence[Values]) -> list[Solved]:
    """``solve_batch`` from starts, for each problem's wanted rows alone. The other rows hold nothing of use."""
    blanks = []
    for problem, rows in zip(problems, wanted, strict=True):
        blank, on_kink = _blank(batch, len(problem.spec.names), from_starts=True)
        status = np.where(rows, blank.status, np.int8(Status.OK))  # solvers pass over a row that is OK
        blanks.append((blank._replace(status=status), on_kink))
    return _solve_into(blanks, batch, problems)


def solve_again(batch: Batch, problem: Problem, wanted: Values, start: dict[str, Values]) -> Solved:
    """Fit the wanted rows alone, each from one start of its own."""
    return solve_rows(batch, [replace(problem, starts=1, restart=start)], [wanted])[0]


def _blank(batch: Batch, n_params: int, from_starts: bool) -> Solved:
    """What the batch's rows hold until they are fitted."""
    return jax.tree.map(partial(np.full, batch.count), (unsolved(n_params, from_starts), False))


def _solve_into(blanks: list[Solved], batch: Batch, problems: Sequence[Problem]) -> list[Solved]:
    """Fit the rows that are unsolved in each problem's blank. In each turn, every group tries its next solver."""
    fits = []
    for problem, results in zip(problems, blanks, strict=True):
        for group in batch.groups:
            if group.data.x.size:
                settled = with_solver(problem, group.data.parts) if problem.solver == "auto" else problem
                solvers = choose_solvers(settled, group.data.parts, group.size, _has_many(group))
                fits.append(_GroupFit(settled, group, solvers, results))
    turns = max((len(fit.solvers) for fit in fits), default=0)
    with placed(max((fit.group.data.x.size for fit in fits), default=0)):
        for turn in range(turns):
            jobs = [_job(fit, turn) for fit in fits if turn < len(fit.solvers)]
            execute(jobs, "Searching" if turn else "Fitting")
    return blanks


def _has_many(group: Group) -> bool:
    """Whether it has many samples, or is of resamples, of which more are likely to follow."""
    return group.resampled or len(group.places) >= _MANY


def _job(fit: _GroupFit, turn: int) -> GroupJob[_OwnValues, Solved]:
    """The work of this turn's solver, on the rows that have no answer yet."""
    problem = fit.problem
    group = fit.group
    solver = fit.solvers[turn]
    so_far, _ = fit.results
    unanswered = so_far.status >= Status.INVALID  # or NOT_CONVERGED
    optimised = _repays_optimising(solver, problem, group, unanswered)
    layout = solver.layout(problem, group.size, _has_many(group), optimised)
    if on_device():
        layout = solver.wide_layout(problem, layout.size, power_of_two(len(group.places), least=1), sparse=turn > 0)
    own_fixed = {name: values for name, values in problem.fixed.items() if values.ndim}
    kernel = partial(_solve, solver, problem, so_far.survey is not None)
    targets = problem.constraint.targets if problem.constraint else None
    own_targets = jax.tree.map(lambda values: np.broadcast_to(values, unanswered.shape), targets)
    per_row = _OwnValues(own_fixed, problem.restart, own_targets)
    return GroupJob(kernel, per_row, group, unanswered, fit.results, layout, optimised)


def _repays_optimising(solver: Solver, problem: Problem, group: Group, unanswered: np.ndarray) -> bool:
    """Whether the solver has enough to do."""
    if problem.constraint and len(group.places) < _FEW:  # a scan's many calls would leave most lanes idle
        return False
    rows = np.count_nonzero(unanswered[group.places])
    work = max(int(rows), len(group.places) * _DECLINED) * solver.cost(problem, group.size)
    optimised_layout = solver.layout(problem, group.size, _has_many(group), True)
    formula = problem.constraint and problem.constraint.functions.formula
    kind = solver, problem.model, problem.penalty.kind, *problem.fixed, formula, optimised_layout
    return repays_optimising(kind, work)


def _solve(solver: Solver, problem: Problem, from_starts: bool, per_row: _OwnValues, chunk: Chunk) -> Solved:
    """Fit one chunk. ``from_starts`` asks for the form of solution that a search from many starts gives."""
    if per_row.fixed or per_row.start:
        problem = replace(problem.holding(per_row.fixed), restart=per_row.start)
    if problem.constraint and per_row.targets:
        problem = replace(problem, constraint=problem.constraint._replace(targets=per_row.targets))
    found = solver.solve(chunk, problem)
    if from_starts:
        found = found.with_survey()
    return found, _on_kink(found, problem, chunk.data)


def _on_kink(found: Solution, problem: Problem, data: Observations) -> Values:
    """For each row, whether the fitted density has its kink at a life that is known exactly."""
    xp = namespace(data.x)
    if not kinked_in(problem.model):
        return xp.zeros(len(data.x), bool)
    law = found.law(problem.model)
    with np.errstate(all="ignore"):
        return on_kinks(jax.tree.map(lambda values: xp.asarray(values)[:, None], law), data).any(1)
