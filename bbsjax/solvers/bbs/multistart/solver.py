"""The solver behind the protocol: each sample's coordinates, its runs, and the solution in its own units."""

from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.basis import Basis, standardised
from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.models.bbs import BBS
from bbsjax.models.bs import BS
from bbsjax.numerics.arrays import choose, namespace
from bbsjax.numerics.vectorised import vectorised
from bbsjax.runtime.machine import on_device
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import snug_size
from bbsjax.solvers.bbs.multistart.climb import Effort, Objective, climb
from bbsjax.solvers.bbs.multistart.objective import ALPHA, GAMMA, PLACES, PenaltySetting, RidgeChart, objective
from bbsjax.solvers.bbs.multistart.plan import RunPlan, plan_for
from bbsjax.solvers.bbs.multistart.terms import LikelihoodRows
from bbsjax.solvers.bbs.terms import gamma_terms, modified_jeffreys
from bbsjax.solvers.problem import MOST_MAXIMA, Problem, Solution, Survey, solution, unsolved
from bbsjax.solvers.protocol import Chunk, Layout, Solver

_GAMMA_OF_BS = ""  # BS is BBS with gamma fixed at 0, under a name that none of a regression's terms can have
_MOST_GAMMA = 25  # in size; beyond it the supremum may be at a limit
_LEAST_SPREAD = 1e-5  # below it, rounding is too large
_ON_KINK = 1e-7  # in spreads: a beta this near to an exact value is that value
_SAME_HEIGHT = 0.02  # starts that end this near in height have found one maximum


class Multistart(Solver):
    """BBS and BS with intervals, late entry or covariates, from a fixed plan of starts."""

    name = "newton"
    may_decline = True
    parts: ClassVar[set[str]] = {"weights", "censored", "lower", "entry", "covariates"}
    only_with: ClassVar[set[str]] = {"lower", "entry", "covariates"}

    def supports(self, problem: Problem) -> bool:
        usual = problem.penalty.kind in ("none", "modified-jeffreys")
        return problem.entry.model in (BBS, BS) and usual and bool(problem.restart or problem.starts == 0)

    def cost(self, problem: Problem, n: int) -> float:
        return 30 * n * max(len(problem.terms), 1)

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        size = snug_size(n, optimised)
        values = 7200 if optimised else 1200
        return Layout(size, rows=max(1, min(120, values // size)))

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        gamma_name = "gamma" if problem.entry.model is BBS else _GAMMA_OF_BS
        places = problem.terms or ("beta",)
        names = ("alpha", gamma_name, *places)
        fixed = {_GAMMA_OF_BS: np.float64(0)} | problem.fixed

        def matrix(values: dict[str, Values]) -> Values:
            """A row for each parameter and a column for each sample, with NaN where there is no value."""
            xp = namespace(*values.values())
            return xp.stack([xp.broadcast_to(values.get(name, np.nan), (chunk.layout.rows,)) for name in names])

        gamma = fixed.get(gamma_name)
        is_bs = isinstance(gamma, float) and gamma == 0
        free = tuple(name not in fixed for name in places)
        found = _solve(
            chunk.weighted,
            PenaltySetting(np.float64(problem.penalty.kind != "none"), problem.penalty.strength),
            plan_for(kinked=not is_bs, free=free, free_gamma=gamma is None, restart=bool(problem.restart)),
            matrix(fixed),
            matrix(problem.restart),
            np.int32(problem.distinct_values_needed),
            chunk.wanted,
            tuned=current().optimised and not on_device(),
        )
        params = tuple(found.params[names.index(name)] for name in problem.spec.names)
        return found._replace(params=params).with_near_params(params)


class _Progress(NamedTuple):
    """What the runs have found so far."""

    base: jax.Array  # the coordinates from which hops set out
    best: jax.Array
    height: jax.Array  # at the best
    settled: jax.Array  # whether the latest run did
    start_heights: jax.Array  # where each start ended, or NaN if it did not settle


@program
def _solve(
    data: Observations,
    penalty: PenaltySetting,
    plan: RunPlan,
    fixed: jax.Array,
    restart: jax.Array,
    needed: jax.Array,
    wanted: jax.Array,
    *,
    tuned: bool,
) -> Solution:
    """Fits for weighted rows. ``fixed`` and ``restart`` are matrices of parameters. A declined row is unsolved."""
    # The samples become columns. A regression's are also put in units of their least-squares fit.
    data, valid = mask_invalid(data, needed)
    valid = valid.T & (np.arange(len(valid)) < wanted)[None]
    given = jax.vmap(Observations.in_units, in_axes=(0, None), out_axes=1)(data, jnp.ones(()))
    standard = given
    basis = None
    if data.covariates:
        standardise = jax.vmap(standardised, in_axes=(0, 1, None), out_axes=(1, 0, 0))
        standard, basis, sound = standardise(data, fixed[PLACES], needed)
        valid &= (sound & ~basis.open)[None]

    n = given.weights.sum(0, keepdims=True)
    logs = jnp.log(standard.middle)
    share = _starting_weights(given, n)
    centre = 0 * n if basis else (share * logs).sum(0, keepdims=True)
    spread = jnp.sqrt((share * (logs - centre) ** 2).sum(0, keepdims=True))
    unit = jnp.exp(centre)
    chart = RidgeChart(jnp.isnan(fixed)[:, None], spread, standard.covariates or (1,))
    rows = LikelihoodRows.of(jax.vmap(Observations.in_units, in_axes=1, out_axes=1)(standard, unit), spread)
    function: Objective = partial(objective, rows, chart, penalty)
    if tuned:
        function = vectorised(function)

    def coordinates(params: jax.Array) -> jax.Array:
        if basis:
            coefficients = jax.vmap(Basis.coordinates, in_axes=(0, 1), out_axes=1)(basis, params[PLACES])
        else:
            coefficients = jnp.log(params[PLACES] / unit)
        return chart.coordinates(jnp.log(params[ALPHA]), params[GAMMA], coefficients)

    held = coordinates(jnp.where(jnp.isnan(fixed), 1.0, fixed))
    again = coordinates(jnp.where(jnp.isnan(fixed), restart, fixed))
    end = _follow(plan, function, chart, held, again, n, len(logs), valid)

    log_alpha, gamma, log_beta = chart.parameters(end.best)
    if basis:
        places = jax.vmap(Basis.coefficients, in_axes=(0, 1), out_axes=1)(basis, end.best[PLACES] * spread)
    else:
        places = _snapped_to_kink(unit * jnp.exp(log_beta), gamma, given, spread)
    params = tuple(jnp.where(jnp.isnan(fixed), jnp.concatenate([jnp.exp(log_alpha), gamma, places]), fixed))
    alpha, gamma, *_ = params
    subtracted = penalty.weight * modified_jeffreys(alpha, gamma_terms(gamma), penalty.strength).value
    loglik = end.height[0] + subtracted + _constant(given, rows)
    survey = Survey(params, _count_maxima(end.start_heights))
    found = solution(params, loglik, subtracted, end.settled[0])._replace(survey=survey)
    accepted = valid[0] & end.settled[0] & (jnp.abs(gamma) < _MOST_GAMMA) & (spread[0] > _LEAST_SPREAD)
    return choose(accepted, found, unsolved(len(params), surveyed=True))


def _starting_weights(data: Observations, n: jax.Array) -> jax.Array:
    """Shares for a rough fit. The failures say most, but a law that fits them must reach the survivors too."""
    share_failed = (data.weights * data.failed).sum(0)[None] / n
    weights = data.weights * jnp.where(data.failed, 1, jnp.minimum(1, share_failed))
    return weights / weights.sum(0, keepdims=True)


def _follow(
    plan: RunPlan,
    function: Objective,
    chart: RidgeChart,
    held: jax.Array,
    again: jax.Array,
    n: jax.Array,
    size: int,
    valid: jax.Array,
) -> _Progress:
    """Make the plan's runs. ``held`` has the fixed coordinates, and ``again`` those of a restart, or else NaN."""

    def one_run(index: jax.Array, now: _Progress) -> _Progress:
        move = plan.moves[index][:, None]
        is_start = index < plan.starts
        is_last = index == plan.runs - 1
        planned = _with_rough_alpha(chart, jnp.where(chart.free[:, 0], move, held))
        as_start = jnp.where(jnp.isnan(again).any(0)[None], planned, again)
        as_later_run = jnp.where(is_last, now.best, now.base + move / jnp.sqrt(n))
        run = climb(function, jnp.where(is_start, as_start, as_later_run), Effort(*plan.efforts[index]), n, size, valid)

        better = (run.height > now.height) | is_last
        takes_final_step = run.settled & is_last
        reached = run.z + run.step * takes_final_step
        best, height = choose(better, (reached, run.height), (now.best, now.height))
        start_height = jnp.where(run.settled & is_start, run.value, jnp.nan)[0]
        start_heights = now.start_heights.at[index].set(start_height, mode="drop")
        return _Progress(jnp.where(plan.rebases[index], best, now.base), best, height, run.settled, start_heights)

    first = _Progress(0 * held, 0 * held, n - jnp.inf, valid, jnp.full((MOST_MAXIMA, n.size), jnp.nan))
    return jax.lax.fori_loop(0, plan.runs, one_run, first)


def _with_rough_alpha(chart: RidgeChart, z: jax.Array) -> jax.Array:
    """The coordinates with a free alpha set so that the law is about as wide as the data's distance from beta."""
    distance = chart.spread * jnp.sqrt(1 + (z[PLACES] ** 2).sum(0)[None])
    log_alpha = jnp.log(1.6 * jnp.sinh(distance / 2)) + jnp.arcsinh(z[GAMMA] / 2)
    return z.at[ALPHA].set(jnp.where(chart.free[0], log_alpha - chart.ridge(z[GAMMA]).shift, z[ALPHA]))


def _snapped_to_kink(beta: jax.Array, gamma: jax.Array, data: Observations, spread: jax.Array) -> jax.Array:
    """Beta, or the exact value at which it has all but arrived. Kinks are peaks only if gamma > 0."""
    distance = jnp.where(data.exact, jnp.abs(data.x / beta - 1), jnp.inf)
    nearest = jnp.take_along_axis(data.x, distance.argmin(0)[None], 0)
    return jnp.where((distance.min(0)[None] < _ON_KINK * spread) & (gamma > 0), nearest, beta)


def _constant(data: Observations, rows: LikelihoodRows) -> jax.Array:
    """The part of the log-likelihood that ``terms`` leaves out of the rows that count by a density."""
    widths = jnp.where(rows.half_width > 0, data.x - data.part("lower"), 1.0)
    each = jnp.where(rows.point > 0, jnp.log(widths / data.middle) - np.log(8 * np.pi) / 2, 0.0)
    return (data.weights * each).sum(0)


def _count_maxima(heights: jax.Array) -> jax.Array:
    """How many different heights the starts settled at, and at least 1."""
    is_earlier = np.tri(MOST_MAXIMA, k=-1, dtype=bool)[..., None]
    repeats = (jnp.abs(heights[:, None] - heights[None]) < _SAME_HEIGHT) & is_earlier
    return jnp.maximum(jnp.sum(~jnp.isnan(heights) & ~repeats.any(1), axis=0), 1).astype(jnp.int8)
