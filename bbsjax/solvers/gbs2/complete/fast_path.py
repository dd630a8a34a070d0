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
from bbsjax.numerics.loops import for_each
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.vectorised import log
from bbsjax.runtime.blocks import in_blocks
from bbsjax.runtime.programs import program
from bbsjax.solvers.gbs2.complete.logs import Logs, NewtonPoint
from bbsjax.solvers.gbs2.fixed import Fixed
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.columns import WIDEST_RATIO, SampleColumns, as_columns, at

_GRID = 10  # values of nu in the coarse profile
_STEPS = 4  # of Newton's method
_MARGIN = 0.02  # a peak of the coarse profile is taken as a rival if it comes this close to the best
_CONVERGED = 1e-5  # the length of a last step
_ROUGH_ERROR = 1e-4  # by which a rough value may exceed the true one
_CONCAVE_ROOM = 1.7  # the value is concave in the shift if the room is below 2; this leaves a margin

# Beyond these, rounding is too large, and the sample is left to the full search.
_LEAST_SIGMA = 1e-5
_LEAST_NU = 2e-5  # for Newton's method
_LEAST_PEAK_NU = 2e-3  # at which a peak can be told from the lognormal limit
_MOST_ALPHA = 1e6


class _Maximum(NamedTuple):
    """The highest peak that was found."""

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
        return _solve(as_columns(data, n), jax.tree.map(jnp.transpose, fixed))

    return in_blocks(solve, (data, fixed), wanted, rows)


def _solve(samples: SampleColumns, fixed: Fixed) -> Solution:
    x, weights, n, valid = samples
    y = materialise(log(materialise(x / x[:1])))
    # The rarity is 1 over the least share that any observation has.
    if weights is None:
        logs = Logs(y, (jnp.arange(len(x)) < n)[:, None], n)
        rarity = n
    else:
        logs = Logs(y, weights / n, jnp.ones(()))
        rarity = n / jnp.where(weights > 0, weights, jnp.inf).min(0, keepdims=True)
    mean = logs.mean(y)
    centre = jnp.log(fixed["beta"] / x[:1]) if "beta" in fixed else mean
    sigma = jnp.sqrt(logs.mean((y - centre) ** 2))
    logs = logs._replace(y=materialise((y - centre) * (1 / sigma)))
    if "nu" in fixed:  # X^(2 nu) is BS, which has one peak
        peak = _climb(logs, fixed["nu"] * sigma, logs.balance(fixed["nu"] * sigma).shift, fixed)
    elif "alpha" in fixed:
        peak = _at_alpha(logs, fixed)
    else:
        peak = _over_nu(logs, rarity, fixed)

    accepted = peak.accepted & valid & (sigma > _LEAST_SIGMA) & (x[-1:] < WIDEST_RATIO * x[:1])
    alpha, nu, location, value, limit = choose(
        jnp.asarray(peak.finite),
        (peak.alpha, peak.nu / sigma, peak.shift / peak.nu, peak.value, Limit.NONE),
        (0.0, 0.0, 0.0, 0.0, Limit.LOGNORMAL),
    )
    loglik = n * (value - 0.5 - LOG_SQRT_2PI - jnp.log(sigma * x[:1]) - mean)
    params = {"alpha": alpha, "beta": x[:1] * jnp.exp(centre + sigma * location), "nu": nu} | fixed
    return jax.tree.map(lambda row: row[0], solution(tuple(params.values()), loglik, 0.0, accepted, limit, sigma))


def _climb(logs: Logs, nu: jax.Array, shift: jax.Array, fixed: Fixed, steps: int = _STEPS) -> _Maximum:
    """Newton's method from this nu and shift."""
    start = NewtonPoint(nu, shift, 0 * nu)
    nu, shift, step_length = jax.lax.fori_loop(0, steps, lambda _, now: logs.newton(now.nu, now.shift, fixed), start)
    power = materialise(jnp.exp(2 * (nu * logs.y - shift)))
    square = logs.mean((power - 1) ** 2 / power)  # of 2 sinh(z)
    alpha = fixed.get("alpha", jnp.sqrt(square))
    value = jnp.log(nu / alpha) + logs.mean_log(power + 1) + shift - nu * logs.mean(logs.y)
    value += (1 - square / alpha**2) / 2
    return _Maximum(alpha, nu, shift, value, accepted=(step_length < _CONVERGED) & (nu > _LEAST_NU))


def _at_alpha(logs: Logs, fixed: Fixed) -> _Maximum:
    """The maximum with alpha fixed, from the nu at which a free alpha would have this value.

    A rival has all the data under one of the law's two modes. It needs a smaller nu, at which the mean of cosh(2 z)
    can be below alpha^2 / 4: elsewhere the value is concave in the shift.
    """
    alpha = fixed["alpha"]
    width = jnp.arcsinh(alpha / 2)

    def narrow(_: int, now: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        """A damped step towards that nu. The shift grows about as its square."""
        nu, _shift = now
        balance = logs.balance(nu)
        factor = (2 * width / jnp.arccosh(balance.mean_cosh)) ** 0.85
        return nu * factor, balance.shift * factor**2

    nu, shift = jax.lax.fori_loop(0, 3, narrow, (width, width))
    peak = _climb(logs, nu, shift, fixed, _STEPS + 1)
    span = jnp.maximum(jnp.log(peak.nu) - peak.value + 2 / alpha**2, 0)  # below, no density is high enough
    grid = peak.nu * jnp.exp(-span * np.linspace(0, 1, _GRID)[:, None])
    bound_at = partial(logs.rough().bound_at, alpha=alpha.astype(jnp.float32))
    bounds, room = (values[:, 0] for values in for_each(bound_at, grid[:, None].astype(jnp.float32)))
    clear = (room < _CONCAVE_ROOM) | (bounds + _MARGIN + (span / (_GRID - 1)) ** 2 < peak.value)
    return peak._replace(accepted=peak.accepted & clear.all(0, keepdims=True) & (alpha < _MOST_ALPHA))


def _over_nu(logs: Logs, rarity: jax.Array, fixed: Fixed) -> _Maximum:
    """The maximum with alpha and nu free, or else the lognormal limit."""
    y = logs.y
    beta_fixed = "beta" in fixed
    middle = 0.0 if beta_fixed else (y[:1] + y[-1:]) / 2
    half_range = jnp.maximum(y[-1:] - middle, middle - y[:1])
    skewness, kurtosis, sixth_moment, distance = logs.means(y**3, y**4, y**6, jnp.abs(y - middle))

    # Near the lognormal limit the profile is linear nu^2 + quadratic nu^4. Only a free beta gains from the skewness.
    linear = (3 - kurtosis) / 6
    quadratic = (10 * skewness**2 * (not beta_fixed) - sixth_moment) / 45 + kurtosis * (kurtosis - 3) / 36

    # The coarse profile, on a geometric grid.
    low = 0.4 / half_range
    high = jnp.minimum((2 + jnp.log(rarity)) / (half_range - distance), 12 / half_range)
    ratio = (high / low) ** (1 / (_GRID - 1))
    grid = low * jnp.exp(jnp.log(ratio) * np.arange(_GRID)[:, None])
    profile = partial(logs.rough().rough_profile, beta_fixed=beta_fixed)
    bounds, values, shifts = (field[:, 0] for field in for_each(profile, grid[:, None].astype(jnp.float32)))

    # The first point is a peak if the profile rises from the limit, even if it has fallen again by then.
    before = jnp.concatenate([jnp.where(linear > 0, -jnp.inf, 0), values[:-1]])
    after = jnp.concatenate([values[1:], values[-1:] - 1])
    peaks = jnp.where((values > before) & (values >= after), values, -jnp.inf)
    top = jnp.argmax(peaks, axis=0, keepdims=True)
    nu, shift, left, here, right, highest = (
        at(array, top).astype(float) for array in (grid, shifts, before, values, after, peaks)
    )

    # Newton's method starts at the vertex of a parabola through three points, or at the first, of the series.
    offset = jnp.clip((right - left) / (4 * here - 2 * left - 2 * right), -0.5, 0.5)
    by_series = jnp.sqrt(jnp.clip(linear / (2 * jnp.abs(quadratic)), 1e-6, ratio * nu * nu))
    start = jnp.where(top == 0, by_series, nu * ratio**offset)
    peak = _climb(logs, start, shift * (start / nu) ** jnp.where(top == 0, 3, 2), fixed)
    finite = peak.accepted & (peak.nu > _LEAST_PEAK_NU) & (peak.value > highest - _ROUGH_ERROR)
    finite = finite & jnp.isfinite(highest) & (peak.value > 0)

    # Between grid points, allow twice as much as a parabola through the bounds could rise above them.
    steps = jnp.diff(bounds, axis=0)
    ceiling = bounds + jnp.pad(jnp.maximum(steps[:-1] - steps[1:], 0) / 4, ((1, 1), (0, 0)))

    # The limit needs a profile that falls from it, and never turns back towards it.
    falling = (linear < 0) & (quadratic * low**2 < -linear / 2)
    falling &= jnp.all(ceiling < jnp.maximum(linear * grid**2 / 2, -_MARGIN), axis=0, keepdims=True)

    # A finite peak needs bounds that fall away from it on both sides, for as long as they are near it.
    index = jnp.arange(_GRID)[:, None]
    near_top = jnp.abs(index - top) <= 1  # the bounds' own peak may be at the next point
    side = index - jnp.argmax(jnp.where(near_top, bounds, -jnp.inf), axis=0, keepdims=True)
    turned = jnp.where(side > 0, jnp.pad(steps, ((1, 0), (0, 0))) > 0, jnp.pad(steps, ((0, 1), (0, 0))) < 0)
    rivals = (side != 0) & turned & (ceiling > jnp.where(finite, peak.value, 0) - _MARGIN)
    accepted = jnp.where(finite, ~rivals.any(0, keepdims=True), falling) & (steps[-1:] < -_MARGIN)
    return peak._replace(accepted=accepted, finite=finite)
