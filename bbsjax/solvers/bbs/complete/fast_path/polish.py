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
from bbsjax.solvers.bbs.complete.fast_path.screen import Candidates, one_place, screen, whole_range
from bbsjax.solvers.bbs.complete.fast_path.summary import Places, Summary, is_accurate, summarise
from bbsjax.solvers.bbs.complete.fast_path.table import Tables, gamma_value
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.bbs.terms import GammaTerms, Jet
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.columns import as_columns, at

CONVERGED = 1e-5  # the length of a last Newton step
_STEPS = 6
_FLOAT64_STEPS = 3  # the last ones
_SMALL_SAMPLE = 50  # below this size the gaps are wide, and take one more step


class _GapPeak(NamedTuple):
    """How far Newton's method has come in each candidate gap."""

    d: jax.Array
    rate: jax.Array  # 1 / alpha
    gamma: jax.Array
    step: jax.Array  # the length of the last Newton step
    possible_rise: jax.Array


def newton_target(
    place: jax.Array, slope: jax.Array, curvature: jax.Array, left: jax.Array, right: jax.Array
) -> jax.Array:
    """Newton's next place between left and right, or where the height is convex, the end that it rises to."""
    return jnp.clip(jnp.where(curvature < 0, place - slope / curvature, jnp.where(slope > 0, right, left)), left, right)


def possible_rise(slope: jax.Array, curvature: jax.Array, width: jax.Array) -> jax.Array:
    """How far above one end of a gap the height could climb again, if it were half as convex again as it is there."""
    return (0.75 * curvature * width - jnp.abs(slope)) * width


def _penalty(summary: Summary, rate: jax.Array, gamma: jax.Array, terms: GammaTerms) -> Jet:
    """The penalty over n, at beta = 1. Here a is the rate's relative change, and not log(alpha)."""
    lam = summary.lam
    if summary.untabulated is not None:
        p = summary.untabulated.penalty(1 / rate, gamma, terms)
        in_rate = Jet(value=p.value, a=-p.a, g=p.g, aa=p.aa + p.a, ag=-p.ag, gg=p.gg)
        return Jet._make(lam * part for part in in_rate)
    share = 1 / (1 + rate**2)
    return Jet(
        value=lam * (terms.q + log(1 + rate**-2) / 2),
        a=-lam * share,
        g=lam * terms.q_slope,
        aa=lam * share * (3 - 2 * share),
        ag=0 * share,
        gg=lam * terms.q_curvature,
    )


def _newton(summary: Summary, gaps: Candidates, peak: _GapPeak) -> _GapPeak:
    """One Newton step in d, the rate and gamma together."""
    d, rate, gamma = peak.d, peak.rate, peak.gamma
    r = jnp.sqrt(1 + d * d / 4) / (1 + d * d / 4)  # 1 / k, in a form that XLA vectorises
    polynomial = summary.polynomial(d * r / 2)
    p1, p2 = materialise((polynomial.slope, polynomial.curvature))

    # The means of abs(u) / alpha and of its square, with their derivatives in d.
    b = (gaps.signed_d / r - gaps.signed_k * d) * rate
    b_d = (gaps.signed_d * d * r / 4 - gaps.signed_k) * rate
    b_dd = gaps.signed_d * r**3 / 4 * rate
    square = summary.mean_square(d) * rate**2
    square_dd = (2 + summary.least) * rate**2
    terms = summary.terms_at(gamma)
    zero = jnp.zeros_like(d)
    p = _penalty(summary, rate, gamma, terms)

    # The height's derivatives in d, in gamma (g), and in the rate's relative change (a).
    f_d = (d / 4 - p1 * r / 2) * r * r - square_dd * d / 2 - gamma * b_d
    f_dd = r**4 * (0.25 - d * d / 16 - p2 * r * r / 4 + 0.375 * p1 * d * r) - square_dd / 2 - gamma * b_dd
    f_a = 1 - square - gamma * b - p.a
    f_aa = -1 - square - p.aa
    f_ad = -square_dd * d - gamma * b_d
    f_g = terms.mean - b - p.g
    f_gg = -terms.variance - p.gg
    f_gd = -b_d
    f_ag = -b
    if summary.untabulated is not None:
        f_ag -= p.ag
    if summary.jeffreys:  # its log(beta)
        f_d -= summary.lam * r
        f_dd += summary.lam * d * r**3 / 4
    # A fixed parameter has no slope and no tie to the others, so it stays where it is.
    if summary.alpha is not None:
        f_a = f_ad = f_ag = zero
    if summary.gamma is not None:
        f_g = f_gd = f_ag = zero
        f_gg = zero - 1
    f_d, f_dd, f_g, f_gg = materialise((f_d, f_dd, f_g, f_gg))

    # Eliminate a and g: their steps if d stays, and what a unit step in d adds to them.
    inverse = 1 / (f_aa * f_gg - f_ag * f_ag)
    a_0 = (f_ag * f_g - f_gg * f_a) * inverse
    g_0 = (f_ag * f_a - f_aa * f_g) * inverse
    a_d = (f_ag * f_gd - f_gg * f_ad) * inverse
    g_d = (f_ag * f_ad - f_aa * f_gd) * inverse

    # Step in d as far as the gap allows, and let a and g follow.
    slope = f_d + f_ad * a_0 + f_gd * g_0
    curvature = f_dd + f_ad * a_d + f_gd * g_d
    slope, curvature = materialise((slope, curvature))
    target = materialise(newton_target(d, slope, curvature, gaps.left_d, gaps.right_d))
    a_step = a_0 + a_d * (target - d)
    g_step = g_0 + g_d * (target - d)
    step = jnp.where(inverse > 0, jnp.abs(a_step) + jnp.abs(target - d) * rate + jnp.abs(g_step), jnp.inf)
    rise = possible_rise(slope, curvature, gaps.right_d - gaps.left_d)
    return _GapPeak(target, rate * (1 + a_step), gamma + g_step, step, rise)


def _polish(summary: Summary, gaps: Candidates, steps: int) -> _GapPeak:
    """Take this many Newton steps in every candidate gap."""
    # Start where the spread of abs(u) is least, but not near an end. In the wide gap between two clusters, the peak is
    # there and sharp.
    d = -gaps.signed_k * summary.least / (gaps.signed_d * (1 + summary.least / 2))
    d = jnp.clip(d, 0.8 * gaps.left_d + 0.2 * gaps.right_d, 0.2 * gaps.left_d + 0.8 * gaps.right_d)
    mean = gaps.mean(d, jnp.sqrt(1 + d * d / 4))
    inner, _ = summary.inner(summary.mean_square(d), mean)
    peak = _GapPeak(d, inner.b / mean, inner.gamma.astype(float), step=0 * d, possible_rise=0 * d)
    if summary.tables is not None and summary.untabulated is None and summary.alpha is None:
        # The first steps need no more than float32, which is twice as fast.
        rough_summary = summary.rough()
        rough_gaps, peak = jax.tree.map(jnp.float32, (gaps, peak))
        rough_steps = steps - _FLOAT64_STEPS
        peak = jax.lax.fori_loop(0, rough_steps, lambda _, now: _newton(rough_summary, rough_gaps, now), peak)
        peak = jax.tree.map(jnp.float64, peak)
        steps = _FLOAT64_STEPS
    return jax.lax.fori_loop(0, steps, lambda _, now: _newton(summary, gaps, now), peak)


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
        samples = as_columns(data, n)
        places, summary = summarise(samples.x, samples.weights, samples.n, setting, fixed, tables, tabulated)
        if setting.beta is not None:
            gaps = one_place(places, summary, setting.beta.T)
        elif smooth:
            gaps = whole_range(places, summary)
        else:
            gaps = screen(places, summary)
        return _solve(places, summary, gaps, samples.n, samples.valid)

    return in_blocks(solve, (data, setting), wanted, rows)


def _solve(places: Places, summary: Summary, gaps: Candidates, n: jax.Array, valid: jax.Array) -> Solution:
    """The best of the candidates' peaks, which has converged only if it beats every rival."""
    peak = _polish(summary, gaps, _STEPS + 1 if len(places.x) < _SMALL_SAMPLE else _STEPS)

    # Each peak's value, penalty and beta. At an end of its gap, beta is exactly that observation.
    k = jnp.sqrt(1 + peak.d**2 / 4)
    t = peak.d / (2 * k)
    b = gaps.mean(peak.d, k) * peak.rate
    terms = summary.terms_at(peak.gamma)
    value = gamma_value(b, peak.gamma, terms, 0.0) - (summary.mean_square(peak.d) * peak.rate**2 - b * b) / 2
    value += log(peak.rate * k * jnp.sqrt(summary.least)) - summary.polynomial(t).value
    penalty = _penalty(summary, peak.rate, peak.gamma, terms).value
    if summary.jeffreys:
        penalty += summary.lam * 2 * jnp.arcsinh(peak.d / 2)
    beta = summary.centre * (k + peak.d / 2) ** 2
    beta = jnp.where(peak.d <= gaps.left_d, gaps.left_x, jnp.where(peak.d >= gaps.right_d, gaps.right_x, beta))

    # A gap that was not solved is a rival with its whole bound, and one that was, with what it could still hide.
    solved = (peak.step < CONVERGED) & summary.trusts(peak.gamma)
    height = jnp.where(solved, value - penalty, -jnp.inf)
    unexplored = jnp.where(peak.possible_rise > 0, jnp.minimum(gaps.bound, height + peak.possible_rise), -jnp.inf)
    rival = jnp.maximum(gaps.rival, jnp.where(solved, unexplored, gaps.bound).max(0, keepdims=True))
    best = jnp.argmax(height, axis=0, keepdims=True)
    height, rate, beta, gamma, value, penalty, t = (
        at(values, best) for values in (height, peak.rate, beta, peak.gamma, value, penalty, t)
    )

    accepted = valid & (height > rival) & is_accurate(places, summary, n, t, rate)
    if summary.jeffreys:
        penalty += summary.lam * jnp.log(summary.centre)
    alpha = 1 / rate if summary.alpha is None else summary.alpha + 0 * rate
    found = solution((alpha, beta, gamma), n * (value - LOG_SQRT_2PI) + summary.constant, n * penalty, accepted)
    return jax.tree.map(lambda row: row[0], found)
