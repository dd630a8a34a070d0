"""Newton's method in the candidate cells, and the verdict on each row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.numerics.arrays import total
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.programs import program
from bbsjax.solvers.bbs.censored.fast_path.height import MAX_T, CensoredColumns, Gap, Trial
from bbsjax.solvers.bbs.censored.fast_path.march import Route, march
from bbsjax.solvers.bbs.complete.fast_path.polish import CONVERGED, newton_target, possible_rise
from bbsjax.solvers.bbs.complete.fast_path.ranking import highest_gaps
from bbsjax.solvers.bbs.complete.fast_path.summary import MAX_GAMMA, Places, is_accurate, summarise
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.columns import DISTINCT_VALUES, at
from bbsjax.solvers.profile.tails import Tails

_STEPS = 4
_TIGHTEST = 1e-5  # the failures' least mean of u^2; below it, float32 is too rough


class _CellPeak(NamedTuple):
    """How far Newton's method has come in each candidate cell."""

    point: Trial
    height: jax.Array
    step: jax.Array  # the length of the last Newton step
    possible_rise: jax.Array


def prepare(data: Observations, setting: Setting, gamma_fixed: bool) -> tuple[Places, CensoredColumns, jax.Array]:
    """Sorted, weighted rows that can be fitted, as the march takes them, and the weight of their failures."""
    failed = jnp.where(data.censored, 0, data.weights)
    n = total(failed)
    fixed = ("gamma",) if gamma_fixed else ()
    places, failures = summarise(data.x.T, failed.T, n.T, setting, fixed, tables=None, tabulated=True)
    tails = Tails.of(data.x, data.weights / n, data.censored, failures.centre.T)
    ratio = tails.x.T / failures.centre
    k = (ratio + 1) * (jnp.sqrt(ratio) / ratio) / 2
    t = (ratio - 1) / (ratio + 1)
    return places, CensoredColumns(failures, setting, t, k, tails.share.T, tails.longest), n.T


def _newton(sample: CensoredColumns, gap: Gap, now: Trial) -> _CellPeak:
    """Eliminate the rate and gamma, step in t as far as the cell allows, and let those two follow."""
    f = sample.height(now, gap)
    step = sample.newton(now, f)
    width = gap.right - gap.left
    slope = f.t + f.at * step.a + f.gt * step.g
    curvature = f.tt + f.at * step.a_t + f.gt * step.g_t
    t = newton_target(now.t, slope, curvature, gap.left, gap.right)
    point, length = sample.moved(now, gap, step, t)
    gain = (f.a * step.a + f.g * step.g) / 2 + (t - now.t) * (slope + curvature * (t - now.t) / 2)
    length = jnp.where(step.concave, length + jnp.abs(t - now.t) * now.rate, jnp.inf)
    rise = possible_rise(slope, curvature, width)
    return _CellPeak(point, f.value + gain, length, rise)


@program
def fast_path(data: Observations, setting: Setting, *, gamma_fixed: bool) -> Solution:
    """Fits for sorted, weighted rows, with alpha and beta free. A declined one is not converged."""
    data, valid = mask_invalid(data, DISTINCT_VALUES)
    places, sample, n = prepare(data, setting, gamma_fixed)
    failures = sample.failures
    route = Route.of(places, sample)
    cells, complete = march(sample, route)

    # Solve the cells with the highest bounds. One more is ranked, whose bound holds for all that are left.
    candidates = 5 + len(places.x) // 100
    bounds, turns = highest_gaps(cells.bound, candidates + 1)
    chosen = jax.tree.map(lambda values: at(values, turns[:-1]), cells)
    gap = route.gap(chosen.passed, chosen.left)
    smooth = chosen.right <= gap.right  # it has no observation inside
    gap = gap._replace(right=chosen.right)
    unknown = gap.left  # any array of this shape will do
    start = _CellPeak(chosen.start, height=unknown, step=unknown, possible_rise=unknown)
    peak = jax.lax.fori_loop(0, _STEPS, lambda _, now: _newton(sample, gap, now.point), start)

    solved = smooth & (peak.step < CONVERGED) & (peak.point.gamma < MAX_GAMMA)
    height = jnp.where(solved, peak.height, -jnp.inf)
    unexplored = jnp.where(peak.possible_rise > 0, jnp.minimum(bounds[:-1], height + peak.possible_rise), -jnp.inf)
    # A stop that is certainly higher than the best peak would show that Newton's method went astray.
    rivals = jnp.concatenate([bounds[-1:], jnp.where(solved, unexplored, bounds[:-1]), cells.floor])
    best = jnp.argmax(height, axis=0, keepdims=True)
    height, point, passed = jax.tree.map(lambda values: at(values, best), (height, peak.point, chosen.passed))

    # At either end of its gap, beta is exactly that observation.
    t = point.t
    beta = failures.centre * (1 + t) / (1 - t)
    alpha = 1 / (point.rate * jnp.sqrt(1 - t * t))
    for index in (jnp.maximum(passed - 1, 0), jnp.minimum(passed, len(places.x) - 1)):
        beta = jnp.where(t == at(route.ends, index), at(places.x, index), beta)

    accepted = valid.T & complete & (height > rivals.max(0, keepdims=True)) & (jnp.abs(t) < MAX_T)
    accepted &= is_accurate(places, failures, n, t, 1 / alpha) & (failures.least > _TIGHTEST)
    penalty = n * sample.penalty(point, failures.terms_at(point.gamma)).value
    loglik = n * (height - LOG_SQRT_2PI) + failures.constant + penalty
    return jax.tree.map(lambda row: row[0], solution((alpha, beta, point.gamma), loglik, penalty, accepted))
