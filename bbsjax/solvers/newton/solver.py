"""The Newton solver behind the protocol. One program serves every choice of fixed values and every count of starts."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import interior, spec
from bbsjax.models.functions import Functions
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.numerics.arrays import choose, materialise, namespace
from bbsjax.numerics.rewriting.streamlining import streamlined
from bbsjax.runtime.devices import is_wide
from bbsjax.runtime.precision import Values, is_traced, to_numpy
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import divide_up, power_of_two, snug_size
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.chart import in_order
from bbsjax.solvers.newton.constraints import Wanted
from bbsjax.solvers.newton.endings import End
from bbsjax.solvers.newton.kinks import FINEST_BAND, snapped
from bbsjax.solvers.newton.objective import Inputs, Objective
from bbsjax.solvers.newton.origin import origin_of
from bbsjax.solvers.newton.rounds import Rounds, Tally
from bbsjax.solvers.newton.starts import SLOTS, Plan, Samples
from bbsjax.solvers.problem import Problem, Solution, Survey, solution, unsolved
from bbsjax.solvers.protocol import WIDE_CHUNK, Chunk, Layout, Solver

# The values in a chunk and in its lanes. Many samples to a lane keep the lanes busy to the end of a round.
_OPTIMISED = 102_400, 6400
_QUICK = 2400, 600
_VECTOR = 4  # values that the processor takes at once
_MOST_TERM_VALUES = 2_000_000  # in a chunk's covariates
_WIDE_BULK = 8  # an accelerator's chunk has room for this many numbers beside each value


class Newton(Solver):
    name = "newton"
    parts: ClassVar[set[str]] = {"weights", "censored", "lower", "entry", "covariates"}

    def supports(self, problem: Problem) -> bool:
        return True

    def cost(self, problem: Problem, n: int) -> float:
        """Both the runs and the entries of the Hessian multiply with the parameters. Padding costs as data do."""
        family = spec(problem.entry.model)
        each = len(family.names) ** 3 * len(problem.spec.names) / (8 if _starts(problem) == 1 else 2)
        return each * (4 if family.kinked else 1) * snug_size(n, optimised=False)

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        """A block is the lanes. Rows that are not wanted cost little, so one sample and many share a program."""
        size = snug_size(n, optimised)
        if optimised:
            size = divide_up(size, _VECTOR) * _VECTOR
        values, block = _OPTIMISED if optimised else _QUICK
        most = _MOST_TERM_VALUES // _bulk(problem, size)
        return Layout.of(size, min(values, most), min(block // _lane_bulk(problem), most // SLOTS))

    def wide_layout(self, problem: Problem, size: int, count: int, sparse: bool) -> Layout:
        """As far as memory allows, every run of a round has a lane, so that the round takes one turn for each step."""
        cost = max(1, _bulk(problem, size) // _WIDE_BULK)
        rows = Layout.wide(size, count, cost).rows
        runs = rows if _starts(problem) == 1 else rows * SLOTS
        most = WIDE_CHUNK // (size * cost * _lane_bulk(problem))
        return Layout(size, rows, max(1, min(runs, most)))

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        names = problem.spec.names
        starts = _starts(problem) if chunk.data.entry is None else problem.starts

        def matrix(values: dict[str, Values]) -> Values:
            """With a row for each parameter, and NaN for those that have no value."""
            xp = namespace(*values.values())
            return xp.stack([xp.broadcast_to(values.get(name, np.nan), (chunk.layout.rows,)) for name in names])

        if isinstance(starts, tuple):
            given = np.full((power_of_two(len(starts) + 1), len(names)), np.nan)
            given[: len(starts)] = starts
            plan = Plan(np.int32(len(starts)), given if len(starts) > 1 else None)  # type: ignore[arg-type]
            first = dict(zip(names, starts[0], strict=True))
        else:
            plan = Plan(np.int32(starts), None)  # type: ignore[arg-type]
            first = problem.restart
        functions, targets = problem.constraint or (None, None)
        needed = np.int32(problem.distinct_values_needed)
        held_at = targets and Wanted(np.array(targets.which, np.int32), np.array(targets.values))  # type: ignore[arg-type]
        asked = _Asked(plan, matrix(first), matrix(problem.fixed), held_at, needed, chunk.wanted)

        data = chunk.weighted
        columns = namespace(data.x).stack(data.covariates) if data.covariates else np.empty((0, *data.x.shape))
        found = _solve(
            replace(data, covariates=None),
            columns,
            problem.penalty,
            functions,
            asked,
            model=problem.model,
            has_fixed=bool((problem.fixed or problem.constraint) and problem.entry.ordering),
            lanes=chunk.layout.block,
            optimised=current().optimised,
        )
        if not is_traced(found):
            found = to_numpy(found)
        return found.solution._replace(params=tuple(found.estimates), survey=Survey(tuple(found.near), found.maxima))


def _bulk(problem: Problem, size: int) -> int:
    """The numbers that a chunk holds for each value. The matrices of a sample with many terms can outweigh its data."""
    count = len(problem.spec.names)
    return count * max(1, count * SLOTS // size)


def _lane_bulk(problem: Problem) -> int:
    """The same for a lane. A penalty that is differentiated apart takes every pair of coordinates for each unit."""
    is_apart = problem.penalty.varying_in(problem.model) and not problem.penalty.is_closed_form
    return len(problem.spec.names) ** 2 if is_apart else 1


def _starts(problem: Problem) -> int | tuple[tuple[float, ...], ...]:
    """One start is enough for a likelihood that is known to have one maximum."""
    layout = problem.map
    keeps_its_shape = layout.predictors in ((), (layout.leader,)) and not problem.constraint
    if not problem.starts and problem.entry.unimodal and problem.penalty.kind == "none" and keeps_its_shape:
        return 1
    return problem.starts


class _Asked(NamedTuple):
    plan: Plan
    first: Values  # each sample's first start, with NaN where the model's rule is to give it
    fixed: Values  # with NaN where a parameter is free
    held_at: Wanted | None  # the targets of a constraint
    needed: Values  # distinct failure times
    wanted: Values  # rows, from the first


class _Found(NamedTuple):
    """A solution with its parameters as matrices, so that the program's outputs do not grow with them."""

    solution: Solution
    estimates: Values
    near: Values
    maxima: Values


@partial(program, older_emitters=True)
def _solve(
    data: Observations,
    columns: jax.Array,
    penalty: Penalty,
    functions: Functions | None,
    asked: _Asked,
    *,
    model: type[Model],
    has_fixed: bool,
    lanes: int,
    optimised: bool,
) -> _Found:
    """From data with a sample in each row, and a matrix of that shape for each column of their covariates."""
    axes = Axes(model, has_fixed)
    tuned = optimised and not is_wide()
    objective = Objective(axes, penalty, functions, data.parts, tuned)
    data, columns, valid = _checked(data, columns, asked)
    samples, inputs = streamlined(partial(_prepared, axes, objective), tuned)(data, columns, asked, valid)

    is_spike = None
    if axes.entry.is_spike:
        is_spike = partial(_is_spike, axes, samples, data, columns)
    tally = Rounds(axes, objective, asked.plan, samples, inputs, is_spike).in_lanes(lanes)
    if functions:  # the last step was along the tangent
        surface = objective.surface(inputs.shared, FINEST_BAND + 0 * samples.n, held=False)
        tally = tally._replace(best=tally.best._replace(z=surface.nudged(tally.best.z)))

    return streamlined(partial(_solution, axes, penalty), tuned)(data, columns, samples, asked.fixed, tally)


def _checked(data: Observations, columns: jax.Array, asked: _Asked) -> tuple[Observations, jax.Array, jax.Array]:
    """The data with nothing harmful in them, and whether each is to be fitted."""
    data, valid = mask_invalid(data, asked.needed)
    valid = valid.T & (np.arange(len(valid)) < asked.wanted)[None]
    counts = data.weights > 0
    first = counts.argmax(1)[:, None]

    def filled(values: jax.Array) -> jax.Array:
        """A row of weight 0 becomes a copy of one that counts, since 0 times a NaN derivative would be NaN."""
        return jnp.where(counts, values, jnp.take_along_axis(values, first, 1, mode="promise_in_bounds"))

    data = replace(data.map(filled), weights=data.weights)
    return *materialise((data, jax.vmap(filled)(columns))), valid


def _prepared(
    axes: Axes, objective: Objective, data: Observations, columns: jax.Array, asked: _Asked, valid: jax.Array
) -> tuple[Samples, Inputs]:
    origin = origin_of(axes, data, columns, asked.first, asked.fixed, asked.needed)
    chart, inputs = objective.prepare(origin, jnp.isnan(asked.fixed), columns, asked.held_at)
    x = origin.data.x
    edges = origin.params[:0]
    if axes.kink is not None:
        edges = jnp.log(jnp.stack([x.min(-1), x.max(-1)]) / origin.params[axes.kink][None])
    return Samples(origin.data, chart, origin.units, inputs.shared.n, edges, valid & origin.valid), inputs


def _is_spike(axes: Axes, samples: Samples, data: Observations, columns: jax.Array, z: jax.Array) -> jax.Array:
    def of_sample(params: jax.Array, data: Observations, columns: jax.Array) -> jax.Array:
        assert axes.entry.is_spike
        return axes.entry.is_spike(axes.map.laws_of_sample(params, columns), data)

    return jax.vmap(of_sample, (1, 0, 1))(samples.chart.params(axes, z) * samples.units, data, columns)[None]


def _solution(
    axes: Axes,
    penalty: Penalty,
    data: Observations,
    columns: jax.Array,
    samples: Samples,
    fixed: jax.Array,
    tally: Tally,
) -> _Found:
    """In the data's own unit, and without smoothing."""
    chart = samples.chart
    best = tally.best
    at_limit = best.end == End.LIMIT
    near = chart.params(axes, best.z) * samples.units
    if axes.kink is not None:
        kink = slice(axes.kink, axes.kink + 1)
        near = jnp.where(axes.kinked, snapped(data, near[kink], chart.stride.width[kink], at_limit), near)
    near = jnp.where(chart.free, near, fixed)

    lows, highs = np.array(list(spec(axes.model).bounds.values())).T[:, :, None]
    heading = chart.heading(axes, best.z, best.heading)
    estimates = jnp.where(heading == 0, near, jnp.where(heading > 0, highs, lows))
    of_terms = (data.weights[None] * columns[: len(axes.map.terms)]).sum(-1) / samples.n
    means = jnp.concatenate([jnp.ones_like(near[: len(axes.map.constants)]), of_terms])
    near, estimates = in_order(axes, near, estimates, means)

    def of_sample(params: jax.Array, data: Observations, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
        units = penalty.units_in(axes.model, columns, data.weights)
        loglik = data.log_likelihood(interior(axes.map.laws_of_sample(params, columns)))
        return loglik, penalty.of_model(axes.model, params, data.weights.sum(), units)

    loglik, subtracted = jax.vmap(of_sample, (1, 0, 1))(near, data, columns)
    limit = jnp.where(at_limit[0], Limit.BOUND, Limit.NONE)
    largest = jnp.abs(estimates).max(0)  # which is finite only if they all are
    loglik = jnp.where(best.value[0] == -jnp.inf, -jnp.inf, loglik)  # as when no law meets a constraint
    found = solution((largest,), loglik + best.beyond[0], subtracted, best.end[0] >= End.LIMIT, limit)
    wanted = samples.wanted
    return _Found(
        solution=choose(wanted[0], found, unsolved(1)),
        estimates=jnp.where(wanted, estimates, jnp.nan),
        near=jnp.where(wanted, near, jnp.nan),
        maxima=jnp.where(wanted, tally.maxima, 0)[0].astype(jnp.int8),
    )
