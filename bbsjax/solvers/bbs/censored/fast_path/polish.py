"""Newton's method in the candidate cells, and the verdict on each row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.data.validity import mask_invalid
from bbsjax.numerics.arrays import total
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.programs import program
from bbsjax.solvers.bbs.censored.fast_path.height import MAX_T, Gap, Point, Sample
from bbsjax.solvers.bbs.censored.fast_path.march import Route, at, march
from bbsjax.solvers.bbs.complete.fast_path.screen import highest_gaps
from bbsjax.solvers.bbs.complete.fast_path.summary import MAX_GAMMA, Places, is_accurate, summarise
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.tails import Tails

_STEPS = 4


class _Peak(NamedTuple):
    point: Point
    height: jax.Array
    step: jax.Array  # the length of the last Newton step
    possible_rise: jax.Array  # at an end of the cell, how far its curvature could bring the height above this again


def prepare(data: Observations, setting: Setting, gamma_fixed: bool) -> tuple[Places, Sample, jax.Array]:
    """For sorted, weighted rows that can be fitted. The last is the weight of the failures."""
    failed = jnp.where(data.censored, 0, data.weights)
    n = total(failed)
    places, failures = summarise(data.x.T, failed.T, n.T, setting, ("gamma",) * gamma_fixed, None, tabulated=True)
    tails = Tails.of(data.x, data.weights / n, data.censored, failures.centre.T)
    ratio = tails.x.T / failures.centre
    k = (ratio + 1) * (jnp.sqrt(ratio) / ratio) / 2
    return places, Sample(failures, setting, (ratio - 1) / (ratio + 1), k, tails.share.T, tails.longest), n.T


def _newton(sample: Sample, gap: Gap, now: Point) -> _Peak:
    """Eliminate the rate and gamma, step in t as far as the cell allows, and let those two follow."""
    f, (left, right, *_) = sample.height(now, gap), gap
    step, width = sample.newton(now, f), right - left
    slope, curvature = f.t + f.at * step.a + f.gt * step.g, f.tt + f.at * step.a_t + f.gt * step.g_t
    t = jnp.clip(jnp.where(curvature < 0, now.t - slope / curvature, jnp.where(slope > 0, right, left)), left, right)
    point, length = sample.moved(now, gap, step, t)
    gain = (f.a * step.a + f.g * step.g) / 2 + (t - now.t) * (slope + curvature * (t - now.t) / 2)
    length = jnp.where(step.concave, length + jnp.abs(t - now.t) * now.rate, jnp.inf)
    possible_rise = (0.75 * curvature * width - jnp.abs(slope)) * width  # with half as much curvature again
    return _Peak(point, f.value + gain, length, possible_rise)


@program
def fast_path(data: Observations, setting: Setting, *, gamma_fixed: bool) -> Solution:
    """Fits for sorted, weighted rows, with alpha and beta free. Unsure ones are not converged."""
    data, valid = mask_invalid(data, 3)
    places, sample, n = prepare(data, setting, gamma_fixed)
    route, failures = Route.of(places, sample), sample.failures
    cells, complete = march(sample, route)
    bounds, turns = highest_gaps(cells.bound, 6 + len(places.x) // 100)
    chosen = jax.tree.map(lambda values: at(values, turns[:-1]), cells)
    gap = route.gap(chosen.passed, chosen.left)
    smooth, gap = chosen.right <= gap.right, gap._replace(right=chosen.right)
    start = _Peak(chosen.start, gap.left, gap.left, gap.left)
    peak = jax.lax.fori_loop(0, _STEPS, lambda _, now: _newton(sample, gap, now.point), start)

    solved = smooth & (peak.step < 1e-5) & (peak.point.gamma < MAX_GAMMA)
    height = jnp.where(solved, peak.height, -jnp.inf)
    unexplored = jnp.where(peak.possible_rise > 0, jnp.minimum(bounds[:-1], height + peak.possible_rise), -jnp.inf)
    # A knot that is certainly higher than the best peak would show that Newton's method went astray.
    rivals = jnp.concatenate([bounds[-1:], jnp.where(solved, unexplored, bounds[:-1]), cells.floor])
    best = jnp.argmax(height, axis=0, keepdims=True)
    height, point, passed = jax.tree.map(lambda values: at(values, best), (height, peak.point, chosen.passed))

    t, last = point.t, len(places.x) - 1
    beta, alpha = failures.centre * (1 + t) / (1 - t), 1 / (point.rate * jnp.sqrt(1 - t * t))
    for index in (jnp.maximum(passed - 1, 0), jnp.minimum(passed, last)):
        beta = jnp.where(t == at(route.ends, index), at(places.x, index), beta)
    accepted = valid.T & complete & (height > rivals.max(0, keepdims=True)) & (jnp.abs(t) < MAX_T)
    accepted &= is_accurate(places, failures, n, t, 1 / alpha) & (
        failures.least > 1e-5
    )  # float32 is too rough below that
    penalty = n * sample.penalty(point, failures.terms_at(point.gamma)).value
    loglik = n * (height - LOG_SQRT_2PI) + failures.constant + penalty
    return jax.tree.map(lambda row: row[0], solution((alpha, beta, point.gamma), loglik, penalty, accepted))
