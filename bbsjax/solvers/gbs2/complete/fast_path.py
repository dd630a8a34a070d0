"""The fast way to the GBS2 maximum for many samples of one size. It says which rows it is sure of.

A coarse profile over nu, in float32, shows the peaks. Newton's method solves the highest, in float64, and a row is
accepted only if no other peak comes near it. The units are those of ``logs``.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import choose, materialise
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.vectorised import log
from bbsjax.runtime.blocks import in_blocks
from bbsjax.runtime.programs import program
from bbsjax.solvers.gbs2.complete.logs import Logs
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.columns import as_columns

_GRID = 10
_STEPS = 4
_MARGIN = 0.02  # a peak of the coarse profile is taken as a rival if it comes this close to the best

Fixed = dict[str, jax.Array]


class _Peak(NamedTuple):
    alpha: jax.Array
    nu: jax.Array
    shift: jax.Array
    value: jax.Array
    accepted: jax.Array  # at first, whether Newton's method has converged
    finite: jax.Array | bool = True  # or else the supremum is the lognormal


@partial(program, older_emitters=True)
def fast_path(data: Observations, fixed: Fixed, n: jax.Array, wanted: jax.Array, *, rows: int) -> Solution:
    """Fits for sorted samples, each padded beyond n with its largest value. A declined one is not converged.

    At most one parameter is fixed, by a column of values.
    """

    def solve(data: Observations, fixed: Fixed) -> Solution:
        return _solve(*as_columns(data, n), jax.tree.map(jnp.transpose, fixed))

    return in_blocks(solve, (data, fixed), wanted, rows)


def _solve(x: jax.Array, weights: jax.Array | None, n: jax.Array, valid: jax.Array, fixed: Fixed) -> Solution:
    y = materialise(log(materialise(x / x[:1])))
    if weights is None:
        logs, rarity = Logs(y, (jnp.arange(len(x)) < n)[:, None], n), n
    else:
        logs = Logs(y, weights / n, jnp.ones(()))
        rarity = n / jnp.where(weights > 0, weights, jnp.inf).min(0, keepdims=True)
    (mean,) = logs.means(y)
    centre = jnp.log(fixed["beta"] / x[:1]) if "beta" in fixed else mean
    sigma = jnp.sqrt(logs.means((y - centre) ** 2)[0])
    logs = logs._replace(y=materialise((y - centre) * (1 / sigma)))
    if "nu" in fixed:  # X^(2 nu) is BS, which has one peak
        peak = _climb(logs, fixed["nu"] * sigma, logs.balance(fixed["nu"] * sigma)[1], fixed)
    else:
        peak = _at_alpha(logs, fixed) if "alpha" in fixed else _over_nu(logs, rarity, fixed)

    accepted = peak.accepted & valid & (sigma > 1e-5) & (x[-1:] < 1e15 * x[:1])
    alpha, nu, location, value, limit = choose(
        jnp.asarray(peak.finite),
        (peak.alpha, peak.nu / sigma, peak.shift / peak.nu, peak.value, Limit.NONE),
        (0.0, 0.0, 0.0, 0.0, Limit.LOGNORMAL),
    )
    loglik = n * (value - 0.5 - LOG_SQRT_2PI - jnp.log(sigma * x[:1]) - mean)
    params = {"alpha": alpha, "beta": x[:1] * jnp.exp(centre + sigma * location), "nu": nu} | fixed
    return jax.tree.map(lambda row: row[0], solution(tuple(params.values()), loglik, 0.0, accepted, limit, sigma))


def _climb(logs: Logs, nu: jax.Array, shift: jax.Array, fixed: Fixed, steps: int = _STEPS) -> _Peak:
    nu, shift, length = jax.lax.fori_loop(
        0, steps, lambda _, now: logs.newton(now[0], now[1], fixed), (nu, shift, 0 * nu)
    )
    power = materialise(jnp.exp(2 * (nu * logs.y - shift)))
    (square,) = logs.means((power - 1) ** 2 / power)
    alpha = fixed.get("alpha", jnp.sqrt(square))
    value = jnp.log(nu / alpha) + logs.mean_log(power + 1) + shift - nu * logs.means(logs.y)[0]
    return _Peak(alpha, nu, shift, value + (1 - square / alpha**2) / 2, (length < 1e-5) & (nu > 2e-5))


def _at_alpha(logs: Logs, fixed: Fixed) -> _Peak:
    """From the nu at which a free alpha would have this value.

    A rival has all the data under one of the law's two modes. It needs a smaller nu, at which the mean of cosh(2 z)
    can be below alpha^2 / 4: elsewhere the value is concave in the shift.
    """
    alpha = fixed["alpha"]
    width = jnp.arcsinh(alpha / 2)

    def narrow(_: int, now: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        origin, cosh = logs.balance(now[0])[1:]
        factor = (2 * width / jnp.arccosh(cosh)) ** 0.85
        return now[0] * factor, origin * factor**2

    nu, shift = jax.lax.fori_loop(0, 3, narrow, (width, width))
    peak = _climb(logs, nu, shift, fixed, _STEPS + 1)
    span = jnp.maximum(jnp.log(peak.nu) - peak.value + 2 / alpha**2, 0)  # below, no density is high enough
    grid = peak.nu * jnp.exp(-span * np.linspace(0, 1, _GRID)[:, None])
    bound_at = partial(logs.rough().bound_at, alpha=alpha.astype(jnp.float32))
    bounds, room = (v[:, 0] for v in jax.lax.map(bound_at, grid[:, None].astype(jnp.float32)))
    clear = (room < 1.7) | (bounds + _MARGIN + (span / (_GRID - 1)) ** 2 < peak.value)
    return peak._replace(accepted=peak.accepted & clear.all(0, keepdims=True) & (alpha < 1e6))


def _over_nu(logs: Logs, rarity: jax.Array, fixed: Fixed) -> _Peak:
    y, beta_fixed = logs.y, "beta" in fixed
    middle = 0.0 if beta_fixed else (y[:1] + y[-1:]) / 2
    half_range = jnp.maximum(y[-1:] - middle, middle - y[:1])
    m3, kurtosis, m6, distance = logs.means(y**3, y**4, y**6, jnp.abs(y - middle))

    # Near the lognormal limit the profile is linear nu^2 + quadratic nu^4.
    linear, quadratic = (3 - kurtosis) / 6, (10 * m3**2 * (not beta_fixed) - m6) / 45 + kurtosis * (kurtosis - 3) / 36

    low, high = 0.4 / half_range, jnp.minimum((2 + jnp.log(rarity)) / (half_range - distance), 12 / half_range)
    ratio = (high / low) ** (1 / (_GRID - 1))
    grid = low * jnp.exp(jnp.log(ratio) * np.arange(_GRID)[:, None])
    profile = partial(logs.rough().rough_profile, beta_fixed=beta_fixed)
    bounds, values, shifts = (v[:, 0] for v in jax.lax.map(profile, grid[:, None].astype(jnp.float32)))

    # The first point is a peak if the profile rises from the limit, even if it has fallen again by then.
    before = jnp.concatenate([jnp.where(linear > 0, -jnp.inf, 0), values[:-1]])
    after = jnp.concatenate([values[1:], values[-1:] - 1])
    peaks = jnp.where((values > before) & (values >= after), values, -jnp.inf)
    top = jnp.argmax(peaks, axis=0, keepdims=True)
    nu, shift, left, here, right, highest = (
        jnp.take_along_axis(v, top, axis=0, mode="promise_in_bounds").astype(float)
        for v in (grid, shifts, before, values, after, peaks)
    )
    offset = jnp.clip((right - left) / (4 * here - 2 * left - 2 * right), -0.5, 0.5)
    by_series = jnp.sqrt(jnp.clip(linear / (2 * jnp.abs(quadratic)), 1e-6, ratio * nu * nu))
    start = jnp.where(top == 0, by_series, nu * ratio**offset)
    peak = _climb(logs, start, shift * (start / nu) ** jnp.where(top == 0, 3, 2), fixed)
    finite = peak.accepted & (peak.nu > 2e-3) & (peak.value > highest - 1e-4) & jnp.isfinite(highest) & (peak.value > 0)

    # Between grid points, allow twice as much as a parabola through the bounds could rise above them.
    steps = jnp.diff(bounds, axis=0)
    reach = bounds + jnp.pad(jnp.maximum(steps[:-1] - steps[1:], 0) / 4, ((1, 1), (0, 0)))

    # The limit needs a profile that falls from it, and never turns back towards it.
    falling = (linear < 0) & (quadratic * low**2 < -linear / 2)
    falling &= jnp.all(reach < jnp.maximum(linear * grid**2 / 2, -_MARGIN), axis=0, keepdims=True)

    # A finite peak needs bounds that fall away from it on both sides, for as long as they are near it.
    index = jnp.arange(_GRID)[:, None]  # their own peak may be at the next point
    side = index - jnp.argmax(jnp.where(jnp.abs(index - top) <= 1, bounds, -jnp.inf), axis=0, keepdims=True)
    turned = jnp.where(side > 0, jnp.pad(steps, ((1, 0), (0, 0))) > 0, jnp.pad(steps, ((0, 1), (0, 0))) < 0)
    near = (side != 0) & turned & (reach > jnp.where(finite, peak.value, 0) - _MARGIN)
    accepted = jnp.where(finite, ~near.any(0, keepdims=True), falling) & (steps[-1:] < -_MARGIN)
    return peak._replace(accepted=accepted, finite=finite)
