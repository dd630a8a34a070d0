"""The Newton solver behind the protocol. One program serves every choice of fixed values and of starts."""

from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import spec, unchecked
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.numerics.arrays import choose, namespace
from bbsjax.numerics.vectorised import vectorised
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import power_of_two, snug_size
from bbsjax.solvers.newton.chart import in_order, kinked_axis
from bbsjax.solvers.newton.kinks import snapped
from bbsjax.solvers.newton.rounds import search
from bbsjax.solvers.newton.run import End, Outcome
from bbsjax.solvers.newton.sample import Family, Sample, prepare, prepare_regression, quantiles
from bbsjax.solvers.newton.starts import Plan
from bbsjax.solvers.problem import Problem, Solution, Survey, solution, unsolved
from bbsjax.solvers.protocol import Chunk, Layout, Solver


class Newton(Solver):
    name = "newton"
    parts: ClassVar[set[str]] = {"weights", "censored", "lower", "entry", "covariates"}

    def supports(self, problem: Problem) -> bool:
        return True

    def cost(self, problem: Problem, n: int) -> float:
        """Both the runs and the entries of the Hessian multiply with the parameters. Padding costs as data do."""
        names = spec(problem.entry.model).names
        kinked = spec(problem.entry.model).kinked
        each = len(names) ** 3 * len(problem.spec.names) / (8 if _starts(problem) == 1 else 2) * (4 if kinked else 1)
        return each * snug_size(n, optimised=False)

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """A block is the lanes. Rows that are not wanted cost little, so one sample and many share a program."""
        return Layout.of(snug_size(n, optimised), *((51_200, 6400) if optimised else (2400, 600)))

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        names, rows = problem.spec.names, chunk.layout.rows
        starts = _starts(problem) if chunk.data.entry is None else problem.starts

        def matrix(values: dict[str, Values]) -> Values:
            xp = namespace(*values.values())
            return xp.stack([xp.broadcast_to(values.get(name, np.nan), (rows,)) for name in names], axis=1)

        laws = starts if isinstance(starts, tuple) else ()
        given = np.full((power_of_two(len(laws)), len(names)), np.nan)
        given[: len(laws)] = np.reshape(laws, (-1, len(names)))
        plan = Plan(np.int64(len(laws) if isinstance(starts, tuple) else starts), given)  # type: ignore[arg-type]
        first = matrix(problem.restart or dict(zip(names, given[0], strict=True)))
        limits = np.int32(problem.distinct_values_needed), chunk.wanted
        arguments = chunk.weighted, problem.penalty, plan, first, matrix(problem.fixed), *limits
        return _solve(
            *arguments, model=problem.model, lanes=chunk.layout.block, tuned=current().optimised and not on_device()
        )


def _starts(problem: Problem) -> int | tuple[tuple[float, ...], ...]:
    return problem.starts or int(problem.entry.unimodal and problem.penalty.kind == "none")


@program
def _solve(
    data: Observations,
    penalty: Penalty,
    plan: Plan,
    first: jax.Array,
    fixed: jax.Array,
    needed: jax.Array,
    wanted: jax.Array,
    *,
    model: type[Model],
    lanes: int,
    tuned: bool,
) -> Solution:
    family, (data, valid) = Family(model, penalty, vectorised if tuned else lambda f: f), mask_invalid(data, needed)
    valid = valid[:, 0] & (np.arange(len(valid)) < wanted)
    if data.covariates is None:
        samples = family.tuned(jax.vmap(partial(prepare, family)))(data, quantiles(data), first, fixed, valid)
    else:
        each = jax.vmap(partial(prepare_regression, family), (0, 0, 0, None, 0))
        samples = family.tuned(each)(data, first, fixed, needed, valid)
    found = family.tuned(jax.vmap(partial(_solution, family)))(
        data, samples, fixed, *search(family, plan, samples, lanes)
    )
    return choose(samples.wanted, found, unsolved(fixed.shape[1], surveyed=True))


def _solution(
    family: Family, data: Observations, sample: Sample, fixed: jax.Array, best: Outcome, maxima: jax.Array
) -> Solution:
    """In the data's own unit, and without smoothing."""
    model, chart = family.model, sample.chart
    params = jnp.stack(jax.tree.leaves(chart.law(model, best.z))) * family.units(sample.unit)
    if (i := kinked_axis(model)) is not None:
        params = params.at[i].set(snapped(data, params[i], chart.width[i], best.end == End.LIMIT))
    params = jnp.where(chart.free, params, fixed)
    lows, highs = np.array([*spec(model).bounds.values()]).T
    heading = chart.heading(model, best.z, best.heading)
    estimates = jnp.where(heading == 0, params, jnp.where(heading > 0, highs, lows))
    params, estimates = in_order(model, params, estimates)
    near = unchecked(model, *params)
    loglik, limit = data.log_likelihood(near) + best.beyond, jnp.where(best.end == End.LIMIT, Limit.BOUND, Limit.NONE)
    found = solution(tuple(estimates), loglik, family.penalty(near, sample.n), best.end >= End.LIMIT, limit)
    return found._replace(survey=Survey(tuple(params), maxima.astype(jnp.int8)))
