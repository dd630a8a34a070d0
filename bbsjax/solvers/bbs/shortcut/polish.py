"""Newton's method in the candidate gaps, and the verdict on each row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.programs import program
from bbsjax.solvers.bbs.shape import Setting
from bbsjax.solvers.bbs.shortcut.screen import Gaps, screen, whole_range
from bbsjax.solvers.bbs.shortcut.summary import Summary, summarise
from bbsjax.solvers.bbs.shortcut.table import Tables, gamma_value
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms, near_terms
from bbsjax.solvers.problem import Solution, solution

_STEPS = 6
_MAX_GAMMA = 4.5  # beyond it, the closed forms for Q_gamma are too noisy for Newton's method


class _Peak(NamedTuple):
    d: jax.Array
    rate: jax.Array  # 1 / alpha
    gamma: jax.Array
    step: jax.Array  # the length of the last Newton step
    rebound: jax.Array  # at an end of the gap, how far its curvature could bring the height above this again


def _terms(summary: Summary, gamma: jax.Array) -> GammaTerms:
    """A free gamma is seldom large enough to repay the far terms, unless a large fixed alpha drives it there."""
    return summary.terms or (near_terms if summary.alpha is None else gamma_terms)(gamma)


def _newton(summary: Summary, gaps: Gaps, peak: _Peak) -> _Peak:
    d, rate, gamma, *_ = peak
    (low, high), pull = gaps.d, summary.pull
    r = jnp.sqrt(1 + d * d / 4) / (1 + d * d / 4)  # 1 / k
    _, p1, p2 = summary.polynomial(d * r / 2)
    b = (gaps.signed_d / r - gaps.signed_k * d) * rate
    b_d, b_dd = (gaps.signed_d * d * r / 4 - gaps.signed_k) * rate, gaps.signed_d * r**3 / 4 * rate
    square, square_dd = summary.mean_square(d) * rate**2, (2 + summary.least) * rate**2
    share, zero = 1 / (1 + rate**2), jnp.zeros_like(d)

    # The height's derivatives in d, in gamma (g), and in the rate's relative change (a).
    f_d = (d / 4 - p1 * r / 2) * r * r - square_dd * d / 2 - gamma * b_d
    f_dd = r**4 * (0.25 - d * d / 16 - p2 * r * r / 4 + 0.375 * p1 * d * r) - square_dd / 2 - gamma * b_dd
    f_a, f_aa, f_ad = (
        1 - square - gamma * b + pull * share,
        -1 - square - pull * share * (3 - 2 * share),
        -square_dd * d - gamma * b_d,
    )
    terms = _terms(summary, gamma)
    f_g, f_gg, f_gd, f_ag = terms.mean - b - pull * terms.q_slope, -terms.variance - pull * terms.q_bend, -b_d, -b
    if summary.alpha is not None:
        f_a = f_ad = f_ag = zero
    if summary.gamma is not None:
        f_g, f_gg, f_gd, f_ag = zero, zero - 1, zero, zero

    # Eliminate a and g, step in d as far as the gap allows, and let a and g follow.
    inverse = 1 / (f_aa * f_gg - f_ag * f_ag)
    a_0, g_0 = (f_ag * f_g - f_gg * f_a) * inverse, (f_ag * f_a - f_aa * f_g) * inverse
    a_d, g_d = (f_ag * f_gd - f_gg * f_ad) * inverse, (f_ag * f_ad - f_aa * f_gd) * inverse
    slope, bend = f_d + f_ad * a_0 + f_gd * g_0, f_dd + f_ad * a_d + f_gd * g_d
    target = jnp.clip(jnp.where(bend < 0, d - slope / bend, jnp.where(slope > 0, high, low)), low, high)
    a_step, g_step = a_0 + a_d * (target - d), g_0 + g_d * (target - d)
    step = jnp.where(inverse > 0, jnp.abs(a_step) + jnp.abs(target - d) * rate + jnp.abs(g_step), jnp.inf)
    rebound = (0.75 * bend * (high - low) - jnp.abs(slope)) * (high - low)  # with half as much curvature again
    return _Peak(target, rate * (1 + a_step), gamma + g_step, step, rebound)


def _polish(summary: Summary, gaps: Gaps, steps: int) -> _Peak:
    low, high = gaps.d
    d = jnp.clip(0, 0.8 * low + 0.2 * high, 0.2 * low + 0.8 * high)
    mean = gaps.signed_d * jnp.sqrt(1 + d * d / 4) - gaps.signed_k * d
    rough = summary.inner(summary.mean_square(d), mean)[0]
    start = _Peak(d, rough.b / mean, rough.gamma.astype(float), 0 * d, 0 * d)
    return jax.lax.fori_loop(0, steps, lambda _, peak: _newton(summary, gaps, peak), start)


@program
def shortcut(
    x: jax.Array, n: jax.Array, setting: Setting, tables: Tables | None, *, fixed: tuple[str, ...], smooth: bool
) -> Solution:
    """Fits for the sorted columns of x, each padded beyond n with its largest value. Unsure ones are not converged.

    ``smooth`` says that gamma is 0 and alpha free: the BS likelihood, which has no kinks and a single peak.
    """
    places, summary = summarise(x, n, setting, fixed, tables)
    gaps = whole_range(places, summary) if smooth else screen(places, summary, n)
    peak = _polish(summary, gaps, _STEPS + (len(x) < 50))  # the wide gaps of a small sample take one more

    k = jnp.sqrt(1 + peak.d**2 / 4)
    t, b = peak.d / (2 * k), (gaps.signed_d * k - gaps.signed_k * peak.d) * peak.rate
    terms = _terms(summary, peak.gamma)
    value = gamma_value(b, peak.gamma, terms, 0.0) - (summary.mean_square(peak.d) * peak.rate**2 - b * b) / 2
    value += jnp.log(peak.rate * k * jnp.sqrt(summary.least)) - summary.polynomial(t)[0]
    penalty = summary.pull * (terms.q + jnp.log1p(peak.rate**-2) / 2)
    beta = summary.centre * (k + peak.d / 2) ** 2
    beta = jnp.where(peak.d <= gaps.d[0], gaps.x[0], jnp.where(peak.d >= gaps.d[1], gaps.x[1], beta))

    solved = (peak.step < 1e-5) & ((peak.gamma < _MAX_GAMMA) | bool(fixed))
    height = jnp.where(solved, value - penalty, -jnp.inf)
    unexplored = jnp.where(peak.rebound > 0, jnp.minimum(gaps.bound, height + peak.rebound), -jnp.inf)
    rival = jnp.maximum(gaps.rival, jnp.where(solved, unexplored, gaps.bound).max(0, keepdims=True))
    best = jnp.argmax(height, axis=0, keepdims=True)
    height, rate, beta, gamma, value, penalty, t = (
        jnp.take_along_axis(v, best, axis=0, mode="promise_in_bounds")
        for v in (height, peak.rate, beta, peak.gamma, value, penalty, t)
    )

    low, middle, high = places.x[:1], jax.lax.dynamic_slice_in_dim(places.x, n.astype(int) // 2, 1), places.x[-1:]
    sure = (height > rival) & (summary.polynomial_error(t) < 1e-9)
    sure &= (low > 0) & (low < middle) & (middle < high)
    sure &= (summary.least > 1e-10) & (high < 1e15 * low)  # neither too tight for the centre nor too wide for float32
    alpha = 1 / rate if summary.alpha is None else summary.alpha + 0 * rate
    found = solution((alpha, beta, gamma), n * (value - LOG_SQRT_2PI) + summary.constant, n * penalty, sure)
    return jax.tree.map(lambda row: row[0], found)
