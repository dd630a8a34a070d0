"""Fit a whole batch: each solver takes the rows that those before it have declined."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from bbsjax.batching.executor import Job, Output, execute
from bbsjax.data.batch import Batch, Group
from bbsjax.models.regression import ON_KINK, kinked_in
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import repays_optimising
from bbsjax.solvers.choice import choose_solvers, with_solver
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved
from bbsjax.solvers.protocol import Chunk, Solver

_MANY = 256  # rows; a smaller group does not repay a program of its own
_DECLINED = 1 / 80  # of the rows count as work at least: in a huge batch, even the few that are declined would show


def solve_batch(batch: Batch, problems: Sequence[Problem]) -> list[tuple[Solution, Values]]:
    """For each problem, a flat solution and whether each fit is on a kink. The problems share the cores."""
    full = partial(np.full, batch.count)
    outputs = [Output(jax.tree.map(full, (unsolved(len(p.spec.names), p.takes_starts), False))) for p in problems]
    return _solve_into(outputs, batch, problems)


def solve_again(batch: Batch, problem: Problem, wanted: Values, start: dict[str, Values]) -> tuple[Solution, Values]:
    """The wanted rows alone, each from one start of its own. The other rows hold nothing of use."""
    blank = jax.tree.map(partial(np.full, batch.count), (unsolved(len(start), surveyed=True), False))
    status = namespace(wanted).where(wanted, blank[0].status, np.int8(Status.OK))
    output = Output((blank[0]._replace(status=status), blank[1]))
    return _solve_into([output], batch, [replace(problem, starts=1, restart=start)])[0]


def _solve_into(outputs: list[Output], batch: Batch, problems: Sequence[Problem]) -> list[tuple[Solution, Values]]:
    plans = []
    for problem, output in zip(problems, outputs, strict=True):
        for group in batch.groups:
            if group.data.x.size:
                own = with_solver(problem, group.data.parts) if problem.solver == "auto" else problem
                plans.append((own, group, output, choose_solvers(own, group.data.parts, group.size, _many(group))))
    for turn in range(max((len(solvers) for *_, solvers in plans), default=0)):
        jobs = [_job(problem, group, output, s[turn], turn) for problem, group, output, s in plans if turn < len(s)]
        execute(jobs, "Searching" if turn else "Fitting")
    return [output.result(batch) for output in outputs]


def _many(group: Group) -> bool:
    return group.resampled or len(group.places) >= _MANY


def _job(problem: Problem, group: Group, output: Output, solver: Solver, turn: int) -> Job:
    left, n, many = output.values[0].status >= Status.INVALID, group.size, _many(group)
    rows = len(group.places) if on_device() else np.count_nonzero(left[group.places])
    kind = solver, problem.model, problem.penalty.kind, *problem.fixed, solver.layout(problem, n, many, True)
    optimised = repays_optimising(kind, max(rows, len(group.places) * _DECLINED) * solver.cost(problem, n))
    per_row = {name: values for name, values in problem.fixed.items() if values.ndim}, problem.restart
    layout = solver.layout(problem, n, many, optimised)
    kernel = partial(_solve, solver, problem, output.values[0].survey is not None)
    return Job(kernel, per_row, group, left, output, layout, optimised, sparse=turn > 0)


def _solve(solver: Solver, problem: Problem, surveyed: bool, per_row: Any, chunk: Chunk) -> tuple[Solution, Values]:
    if any(per_row):
        problem = replace(problem.holding(per_row[0]), restart=per_row[1])
    found, data, xp = solver.solve(chunk, problem), chunk.data, namespace(chunk.data.x)
    if surveyed:
        found = found.with_survey()
    if not kinked_in(problem.model):
        return found, xp.zeros(len(data.x), bool)
    if data.covariates:
        law: Any = jax.tree.map(lambda values: xp.asarray(values)[:, None], found.law(problem.model))
        with np.errstate(all="ignore"):
            hits = xp.abs(xp.log(data.x) - law.log_scale(data.covariates)) < ON_KINK
    else:
        hits = data.x == xp.asarray(found.law(problem.model).params[str(problem.spec.kinked)])[:, None]
    return found, (hits & data.exact if data.parts else hits).any(1)
