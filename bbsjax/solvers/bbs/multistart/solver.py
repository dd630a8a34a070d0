"""The solver behind the protocol: each sample's coordinates, its runs, and the solution in its own units."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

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
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import current
from bbsjax.runtime.shapes import snug_size
from bbsjax.solvers.bbs.multistart.climb import Effort, climb
from bbsjax.solvers.bbs.multistart.plan import Plan, plan_for
from bbsjax.solvers.bbs.multistart.terms import Kinks, Rows, terms
from bbsjax.solvers.bbs.terms import Jet, gamma_terms, modified_jeffreys
from bbsjax.solvers.newton.derivatives import Quadratic, restricted, spread_over
from bbsjax.solvers.problem import MOST_MAXIMA, Problem, Solution, Survey, solution, unsolved
from bbsjax.solvers.protocol import Chunk, Layout, Solver


class General(Solver):
    name, may_decline = "newton", True
    parts: ClassVar[set[str]] = {"weights", "censored", "lower", "entry", "covariates"}
    only_with: ClassVar[set[str]] = {"lower", "entry", "covariates"}

    def supports(self, problem: Problem) -> bool:
        usual = problem.penalty.kind in ("none", "modified-jeffreys")
        return problem.entry.model in (BBS, BS) and usual and bool(problem.restart or problem.starts == 0)

    def cost(self, problem: Problem, n: int) -> float:
        return 30 * n * max(len(problem.terms), 1)

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        size = snug_size(n, optimised)
        return Layout(size, max(1, min(120, (7200 if optimised else 1200) // size)))

    def solve(self, chunk: Chunk, problem: Problem) -> Solution:
        # BS is BBS with gamma fixed at 0, under a name that none of a regression's terms can have.
        own, places = "gamma" if problem.entry.model is BBS else "", problem.terms or ("beta",)
        fixed, names = {"": np.float64(0)} | problem.fixed, ("alpha", own, *places)

        def matrix(values: dict[str, Any]) -> Any:
            xp = namespace(*values.values())
            return xp.stack([xp.broadcast_to(values.get(name, np.nan), (chunk.layout.rows,)) for name in names])

        gamma = fixed.get(own)
        kinked = not (isinstance(gamma, float) and gamma == 0)
        plan = plan_for(kinked, tuple(name not in fixed for name in places), gamma is None, bool(problem.restart))
        penalty = np.float64(problem.penalty.kind != "none"), problem.penalty.strength
        limits = np.int32(problem.distinct_values_needed), chunk.wanted
        tuned = current().optimised and not on_device()
        found = _solve(chunk.weighted, penalty, plan, matrix(fixed), matrix(problem.restart), *limits, tuned=tuned)
        params = tuple(found.params[names.index(name)] for name in problem.spec.names)
        return found._replace(params=params, survey=found.survey._replace(near=params))


class Chart(NamedTuple):
    """Coordinates with no unit. Where both are free, the first follows the ridge on which alpha makes up for gamma."""

    free: jax.Array
    spread: jax.Array
    columns: tuple[Any, ...]  # each of the later coordinates moves log beta by one of these

    def ridge(self, gamma: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """How far log alpha moves with gamma, and its two derivatives."""
        both, root = self.free[0] & self.free[1], jnp.sqrt(gamma * gamma + 4)
        return both * jnp.log((gamma + root) / 2), both / root, both * -gamma / root**3

    def point(self, z: jax.Array) -> tuple[jax.Array, jax.Array, Any]:
        return (
            z[:1] + self.ridge(z[1:2])[0],
            z[1:2],
            sum(c[None] * column for c, column in zip(z[2:] * self.spread, self.columns, strict=True)),
        )

    def place(self, s: jax.Array, gamma: jax.Array, y: jax.Array) -> jax.Array:
        return jnp.concatenate([s - self.ridge(gamma)[0], gamma, y / self.spread])


def _objective(
    rows: Rows, chart: Chart, penalty: tuple[jax.Array, jax.Array], z: jax.Array, bands: jax.Array, last: Kinks
) -> tuple[Quadratic, list[jax.Array], Kinks]:
    s, gamma, y = chart.point(z)
    each, gains, kinks = terms(rows, s, gamma, y, bands * chart.spread[None], last)
    second = [[each.ss], [each.sg, each.gg], [each.sy, each.gy, each.yy]]
    f = spread_over(Quadratic(each.value, [each.s, each.g, each.y], second), chart.columns)
    f, gains = jax.tree.map(lambda values: (rows.weights * values).sum(0, keepdims=True), (f, gains))
    (f_s, f_g, *f_y), ((f_ss,), (f_sg, f_gg), *mixed) = f.gradient, f.hessian

    q = Jet(*(penalty[0] * part for part in modified_jeffreys(jnp.exp(s), gamma_terms(gamma), penalty[1])))
    (_, ridge_g, ridge_gg), width = chart.ridge(gamma), chart.spread
    slope, ss, sg = f_s - q.a, f_ss - q.aa, f_sg - q.ag
    gradient = [slope, f_g - q.g + ridge_g * slope, *(width * y for y in f_y)]
    gg = f_gg - q.gg + ridge_g * (2 * sg + ridge_g * ss) + ridge_gg * slope
    hessian = [[ss], [sg + ridge_g * ss, gg]]
    hessian += [[width * sy, width * (gy + ridge_g * sy), *(width * width * v for v in yy)] for sy, gy, *yy in mixed]
    return restricted(Quadratic(f.value - q.value, gradient, hessian), chart.free), gains, kinks


@program
def _solve(
    data: Observations,
    penalty: tuple[jax.Array, jax.Array],
    plan: Plan,
    fixed: jax.Array,
    restart: jax.Array,
    needed: jax.Array,
    wanted: jax.Array,
    *,
    tuned: bool,
) -> Solution:
    data, valid = mask_invalid(data, needed)
    valid = valid.T & (np.arange(len(valid)) < wanted)[None]
    given = jax.vmap(Observations.in_units, (0, None), 1)(data, jnp.ones(()))
    own, basis = given, None
    if data.covariates:
        own, basis, sound = jax.vmap(standardised, (0, 1, None), (1, 0, 0))(data, fixed[2:], needed)
        valid &= (sound & ~basis.open)[None]
    n, logs = given.weights.sum(0, keepdims=True), jnp.log(own.middle)
    # The failures say most, but a law that fits them must reach the survivors too.
    share = given.weights * jnp.where(given.failed, 1, jnp.minimum(1, (given.weights * given.failed).sum(0)[None] / n))
    share /= share.sum(0, keepdims=True)
    centre = 0 * n if basis else (share * logs).sum(0, keepdims=True)
    spread, unit = jnp.sqrt((share * (logs - centre) ** 2).sum(0, keepdims=True)), jnp.exp(centre)
    chart = Chart(jnp.isnan(fixed)[:, None], spread, own.covariates or (1,))
    rows = Rows.of(jax.vmap(Observations.in_units, 1, 1)(own, unit), spread)
    objective: Callable[..., Any] = partial(_objective, rows, chart, penalty)
    objective = vectorised(objective) if tuned else objective

    def place(params: jax.Array) -> jax.Array:
        y = jax.vmap(Basis.coordinates, (0, 1), 1)(basis, params[2:]) if basis else jnp.log(params[2:] / unit)
        return chart.place(jnp.log(params[:1]), params[1:2], y)

    held, again = place(jnp.where(jnp.isnan(fixed), 1.0, fixed)), place(jnp.where(jnp.isnan(fixed), restart, fixed))

    def one_run(index: jax.Array, state: Any) -> Any:
        (base, best, height, _), heights = state
        move, starting, last = plan.moves[index][:, None], index < plan.starts, index == plan.runs - 1
        start = jnp.where(chart.free[:, 0], move, held)
        s = jnp.log(1.6 * jnp.sinh(spread * jnp.sqrt(1 + (start[2:] ** 2).sum(0)[None]) / 2)) + jnp.arcsinh(
            start[1:2] / 2
        )
        start = start.at[:1].set(jnp.where(chart.free[0], s - chart.ridge(start[1:2])[0], start[:1]))
        start = jnp.where(
            starting,
            jnp.where(jnp.isnan(again).any(0)[None], start, again),
            jnp.where(last, best, base + move / jnp.sqrt(n)),
        )
        run = climb(objective, start, Effort(*plan.efforts[index]), n, len(logs), valid)
        better = (run.height > height) | last
        best, height = choose(better, (run.z + run.step * (run.settled & last), run.height), (best, height))
        heights = heights.at[index].set(jnp.where(run.settled & starting, run.value, jnp.nan)[0], mode="drop")
        return (jnp.where(plan.rebases[index], best, base), best, height, run.settled), heights

    first = (0 * held, 0 * held, n - jnp.inf, valid), jnp.full((MOST_MAXIMA, n.size), jnp.nan)
    (_, z, height, settled), heights = jax.lax.fori_loop(0, plan.runs, one_run, first)

    s, gamma, y = chart.point(z)
    if basis:
        places = jax.vmap(Basis.coefficients, (0, 1), 1)(basis, z[2:] * spread)
    else:
        distance = jnp.where(given.exact, jnp.abs(given.x / (beta := unit * jnp.exp(y)) - 1), jnp.inf)
        nearest = jnp.take_along_axis(given.x, distance.argmin(0)[None], 0)
        places = jnp.where((distance.min(0)[None] < 1e-7 * spread) & (gamma > 0), nearest, beta)
    alpha, gamma, *_ = params = tuple(jnp.where(jnp.isnan(fixed), jnp.concatenate([jnp.exp(s), gamma, places]), fixed))
    widths = jnp.where(rows.half_width > 0, given.x - given.part("lower"), 1.0)
    constant = jnp.where(rows.point > 0, jnp.log(widths / given.middle) - np.log(8 * np.pi) / 2, 0.0)
    subtracted = penalty[0] * modified_jeffreys(alpha, gamma_terms(gamma), penalty[1]).value
    loglik = height[0] + subtracted + (given.weights * constant).sum(0)
    repeats = (jnp.abs(heights[:, None] - heights[None]) < 0.02) & np.tri(MOST_MAXIMA, k=-1, dtype=bool)[..., None]
    maxima = jnp.maximum(jnp.sum(~jnp.isnan(heights) & ~repeats.any(1), axis=0), 1).astype(jnp.int8)
    found = solution(params, loglik, subtracted, settled[0])._replace(survey=Survey(params, maxima))
    accepted = valid[0] & settled[0] & (jnp.abs(gamma) < 25) & (spread[0] > 1e-5)
    return choose(accepted, found, unsolved(len(params), surveyed=True))
