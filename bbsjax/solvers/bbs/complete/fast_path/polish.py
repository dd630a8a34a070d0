"""Newton's method in the candidate gaps, and the verdict on each row."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import materialise
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.vectorised import log
from bbsjax.runtime.blocks import in_blocks
from bbsjax.runtime.programs import program
from bbsjax.solvers.bbs.complete.fast_path.screen import Gaps, one_place, screen, whole_range
from bbsjax.solvers.bbs.complete.fast_path.summary import Places, Summary, is_accurate, summarise
from bbsjax.solvers.bbs.complete.fast_path.table import Tables, gamma_value
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.bbs.terms import GammaTerms, Jet
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.columns import as_columns

_STEPS = 6


class _Peak(NamedTuple):
    d: jax.Array
    rate: jax.Array  # 1 / alpha
    gamma: jax.Array
    step: jax.Array  # the length of the last Newton step
    possible_rise: jax.Array  # at an end of the gap, how far its curvature could bring the height above this again


def _penalty(summary: Summary, rate: jax.Array, gamma: jax.Array, terms: GammaTerms) -> Jet:
    """Over n and at beta = 1. Here a is the rate's relative change."""
    lam = summary.lam
    if summary.untabulated is not None:
        p = summary.untabulated.penalty(1 / rate, gamma, terms)
        return Jet(*(lam * part for part in (p.value, -p.a, p.g, p.aa + p.a, -p.ag, p.gg)))
    share, value = 1 / (1 + rate**2), lam * (terms.q + log(1 + rate**-2) / 2)
    return Jet(
        value, -lam * share, lam * terms.q_slope, lam * share * (3 - 2 * share), 0 * share, lam * terms.q_curvature
    )


def _newton(summary: Summary, gaps: Gaps, peak: _Peak) -> _Peak:
    d, rate, gamma, *_ = peak
    low, high = gaps.d
    r = jnp.sqrt(1 + d * d / 4) / (1 + d * d / 4)  # 1 / k
    p1, p2 = materialise(summary.polynomial(d * r / 2)[1:])
    b = (gaps.signed_d / r - gaps.signed_k * d) * rate
    b_d, b_dd = (gaps.signed_d * d * r / 4 - gaps.signed_k) * rate, gaps.signed_d * r**3 / 4 * rate
    square, square_dd = summary.mean_square(d) * rate**2, (2 + summary.least) * rate**2
    terms, zero = summary.terms_at(gamma), jnp.zeros_like(d)
    p = _penalty(summary, rate, gamma, terms)

    # The height's derivatives in d, in gamma (g), and in the rate's relative change (a).
    f_d = (d / 4 - p1 * r / 2) * r * r - square_dd * d / 2 - gamma * b_d
    f_dd = r**4 * (0.25 - d * d / 16 - p2 * r * r / 4 + 0.375 * p1 * d * r) - square_dd / 2 - gamma * b_dd
    f_a, f_aa, f_ad = 1 - square - gamma * b - p.a, -1 - square - p.aa, -square_dd * d - gamma * b_d
    f_g, f_gg, f_gd, f_ag = terms.mean - b - p.g, -terms.variance - p.gg, -b_d, -b
    if summary.untabulated is not None:
        f_ag -= p.ag
    if summary.jeffreys:
        f_d, f_dd = f_d - summary.lam * r, f_dd + summary.lam * d * r**3 / 4
    if summary.alpha is not None:
        f_a = f_ad = f_ag = zero
    if summary.gamma is not None:
        f_g, f_gg, f_gd, f_ag = zero, zero - 1, zero, zero

    f_d, f_dd, f_g, f_gg = materialise((f_d, f_dd, f_g, f_gg))

    # Eliminate a and g, step in d as far as the gap allows, and let a and g follow.
    inverse = 1 / (f_aa * f_gg - f_ag * f_ag)
    a_0, g_0 = (f_ag * f_g - f_gg * f_a) * inverse, (f_ag * f_a - f_aa * f_g) * inverse
    a_d, g_d = (f_ag * f_gd - f_gg * f_ad) * inverse, (f_ag * f_ad - f_aa * f_gd) * inverse
    slope, curvature = f_d + f_ad * a_0 + f_gd * g_0, f_dd + f_ad * a_d + f_gd * g_d
    slope, curvature = materialise((slope, curvature))
    target = jnp.clip(jnp.where(curvature < 0, d - slope / curvature, jnp.where(slope > 0, high, low)), low, high)
    target = materialise(target)
    a_step, g_step = a_0 + a_d * (target - d), g_0 + g_d * (target - d)
    step = jnp.where(inverse > 0, jnp.abs(a_step) + jnp.abs(target - d) * rate + jnp.abs(g_step), jnp.inf)
    width = high - low
    possible_rise = (0.75 * curvature * width - jnp.abs(slope)) * width  # with half as much curvature again
    return _Peak(target, rate * (1 + a_step), gamma + g_step, step, possible_rise)


def _polish(summary: Summary, gaps: Gaps, steps: int) -> _Peak:
    low, high = gaps.d
    # Where the spread of abs(u) is least. In the wide gap between two clusters, the peak is there and sharp.
    d = -gaps.signed_k * summary.least / (gaps.signed_d * (1 + summary.least / 2))
    d = jnp.clip(d, 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
    mean = gaps.signed_d * jnp.sqrt(1 + d * d / 4) - gaps.signed_k * d
    rough = summary.inner(summary.mean_square(d), mean)[0]
    start = _Peak(d, rough.b / mean, rough.gamma.astype(float), 0 * d, 0 * d)
    if summary.tables is not None and summary.untabulated is None and summary.alpha is None:
        # The first steps need no more than float32, which is twice as fast.
        rough_summary, (rough_gaps, start) = summary.rough(), jax.tree.map(jnp.float32, (gaps, start))
        start = jax.lax.fori_loop(0, steps - 3, lambda _, peak: _newton(rough_summary, rough_gaps, peak), start)
        start, steps = jax.tree.map(jnp.float64, start), 3
    return jax.lax.fori_loop(0, steps, lambda _, peak: _newton(summary, gaps, peak), start)


@partial(program, older_emitters=True)
def fast_path(
    data: Observations,
    setting: Setting,
    n: jax.Array,
    tables: Tables | None,
    wanted: jax.Array,
    *,
    rows: int,
    fixed: tuple[str, ...],
    smooth: bool,
    tabulated: bool,
) -> Solution:
    """Fits for sorted samples, each padded beyond n with its largest value. A declined one is not converged.

    ``smooth`` says that gamma is 0 and alpha is free: the BS likelihood, which has no kinks and a single peak.
    ``tabulated`` says that the penalty is none, or the modified Jeffreys one of strength 1.
    """

    def solve(data: Observations, setting: Setting) -> Solution:
        x, weights, total, valid = as_columns(data, n)
        places, summary = summarise(x, weights, total, setting, fixed, tables, tabulated)
        if setting.beta is not None:
            gaps = one_place(places, summary, setting.beta.T)
        else:
            gaps = whole_range(places, summary) if smooth else screen(places, summary)
        return _solve(places, summary, gaps, total, valid)

    return in_blocks(solve, (data, setting), wanted, rows)


def _solve(places: Places, summary: Summary, gaps: Gaps, n: jax.Array, valid: jax.Array) -> Solution:
    peak = _polish(summary, gaps, _STEPS + (len(places.x) < 50))  # the wide gaps of a small sample take one more

    k = jnp.sqrt(1 + peak.d**2 / 4)
    t, b = peak.d / (2 * k), (gaps.signed_d * k - gaps.signed_k * peak.d) * peak.rate
    terms = summary.terms_at(peak.gamma)
    value = gamma_value(b, peak.gamma, terms, 0.0) - (summary.mean_square(peak.d) * peak.rate**2 - b * b) / 2
    value += log(peak.rate * k * jnp.sqrt(summary.least)) - summary.polynomial(t)[0]
    penalty = _penalty(summary, peak.rate, peak.gamma, terms).value
    if summary.jeffreys:
        penalty += summary.lam * 2 * jnp.arcsinh(peak.d / 2)
    beta = summary.centre * (k + peak.d / 2) ** 2
    beta = jnp.where(peak.d <= gaps.d[0], gaps.x[0], jnp.where(peak.d >= gaps.d[1], gaps.x[1], beta))

    solved = (peak.step < 1e-5) & summary.trusts(peak.gamma)
    height = jnp.where(solved, value - penalty, -jnp.inf)
    unexplored = jnp.where(peak.possible_rise > 0, jnp.minimum(gaps.bound, height + peak.possible_rise), -jnp.inf)
    rival = jnp.maximum(gaps.rival, jnp.where(solved, unexplored, gaps.bound).max(0, keepdims=True))
    best = jnp.argmax(height, axis=0, keepdims=True)
    height, rate, beta, gamma, value, penalty, t = (
        jnp.take_along_axis(v, best, axis=0, mode="promise_in_bounds")
        for v in (height, peak.rate, beta, peak.gamma, value, penalty, t)
    )

    accepted = valid & (height > rival) & is_accurate(places, summary, n, t, rate)
    if summary.jeffreys:
        penalty += summary.lam * jnp.log(summary.centre)
    alpha = 1 / rate if summary.alpha is None else summary.alpha + 0 * rate
    found = solution((alpha, beta, gamma), n * (value - LOG_SQRT_2PI) + summary.constant, n * penalty, accepted)
    return jax.tree.map(lambda row: row[0], found)
