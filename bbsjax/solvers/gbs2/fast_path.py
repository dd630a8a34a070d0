"""The fast way to the GBS2 maximum for many samples of one size. It says which rows it is sure of.

A coarse profile over nu, in float32, shows the peaks. Newton's method solves the highest, in float64, and a row is
accepted only if no other peak comes near it. Observations run down the first axis, and samples along the last.
y is log x in standard units, z = nu y - shift, and values are log-likelihoods over n less that of the lognormal.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.lifetimes.observations import Observations
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import choose, column_log_sum, column_sum, stored
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.numerics.vectorised import log
from bbsjax.runtime.blocks import in_blocks
from bbsjax.runtime.programs import program
from bbsjax.solvers.columns import as_columns
from bbsjax.solvers.problem import Solution, solution

_GRID = 10
_STEPS = 4
_MARGIN = 0.02  # a peak of the coarse profile is taken as a rival if it comes this close to the best


class _Columns(NamedTuple):
    y: jax.Array
    weights: jax.Array  # or for unweighted samples, whether each place is not padding
    n: jax.Array

    def means(self, *arrays: jax.Array) -> tuple[jax.Array, ...]:
        weighted = (jnp.where(self.weights, v, 0) if self.weights.dtype == bool else self.weights * v for v in arrays)
        return tuple(column_sum(v) / self.n for v in weighted)

    def mean_log(self, values: jax.Array) -> jax.Array:
        if self.weights.dtype == bool:
            return column_log_sum(jnp.where(self.weights, values, 1.0)) / self.n
        return self.means(log(values))[0]

    def rough_profile(self, nu: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """At nu: an upper bound on the profile, a rough value, and a rough shift.

        From the shift that gives the least alpha, moving by atanh(tau) gains mean log(1 - tau tanh(z)) less
        log(1 + alpha_curvature tau^2) / 2. Jensen's inequality bounds that, and one Newton step estimates it.
        """
        power = stored(jnp.exp(2 * nu * self.y))
        up, down = self.means(power, 1 / power)
        origin, cosh, ratio = stored((jnp.log(up / down) / 4, jnp.sqrt(up * down), jnp.sqrt(up / down)))
        tanh = stored((power - ratio) / (power + ratio))
        distance, mean_tanh, tanh_squared = self.means(jnp.abs(nu * self.y - origin), tanh, tanh * tanh)
        log_2cosh = distance - self.mean_log((1 + jnp.abs(tanh)) / 2)
        alpha_curvature = (cosh + 1) / (cosh - 1)
        value = jnp.log(nu * jax.lax.rsqrt(2 * cosh - 2)) + log_2cosh
        step = -mean_tanh / (alpha_curvature + tanh_squared)
        return (
            value + jnp.log(1 + mean_tanh * mean_tanh / alpha_curvature) / 2,
            value - mean_tanh * step / 2,
            origin + step,
        )

    def newton(self, nu: jax.Array, shift: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The next nu and shift, and the length of the step. In nu^2 the profile is a parabola down to nu = 0."""
        y = self.y
        power = stored(jnp.exp(2 * (nu * y - shift)))
        tanh, rest = stored(((power - 1) / (power + 1), (power - 1) / power))
        sinh_squared, sinh_2z, sech_squared = (power - 1) * rest / 4, (power + 1) * rest / 2, 1 - tanh * tanh
        a, a_y, a_yy, s, s_y = self.means(sinh_squared, sinh_squared * y, sinh_squared * y * y, sinh_2z, sinh_2z * y)
        t, t_y, c, c_y, c_yy = self.means(tanh, tanh * y, sech_squared, sech_squared * y, sech_squared * y * y)

        # The value is log(nu) - log(a) / 2 + mean log(cosh z); h stands for the shift.
        s, s_y = s / a, s_y / a
        f_h, f_nu = s / 2 - t, 1 / nu - s_y / 2 + t_y
        f_hh, f_hnu = s * s / 2 - 2 - 1 / a + c, 2 * a_y / a - s * s_y / 2 - c_y
        f_nunu = s_y * s_y / 2 - (2 * a_yy + 1) / a + c_yy - 1 / nu**2
        slope, curvature = f_nu - f_hnu * f_h / f_hh, f_nunu - f_hnu * f_hnu / f_hh
        curvature -= slope / nu
        target = nu * jnp.sqrt(jnp.clip(1 + 2 * slope / (nu * jnp.abs(curvature)), 0.2, 2.0))
        shift_step = -(f_h + f_hnu * (target - nu)) / f_hh
        length = (jnp.abs(target - nu) + jnp.abs(shift_step)) / nu
        return target, shift + shift_step, jnp.where((curvature < 0) & (f_hh < 0), length, jnp.inf)


@partial(program, older_emitters=True)
def fast_path(data: Observations, n: jax.Array, wanted: jax.Array, *, rows: int) -> Solution:
    """Fits for sorted samples, each padded beyond n with its largest value. A declined one is not converged."""
    return in_blocks(lambda data: _solve(*as_columns(data, n)), (data,), wanted, rows)


def _solve(x: jax.Array, weights: jax.Array | None, n: jax.Array, valid: jax.Array) -> Solution:
    y = stored(log(stored(x / x[:1])))
    if weights is None:
        logs, rarity = _Columns(y, (jnp.arange(len(x)) < n)[:, None], n), n
    else:
        logs = _Columns(y, weights / n, jnp.ones(()))
        rarity = n / jnp.where(weights > 0, weights, jnp.inf).min(0, keepdims=True)
    (mean,) = logs.means(y)
    off = logs.y - mean
    variance, m3, m4, m6, distance = logs.means(off**2, off**3, off**4, off**6, jnp.abs(logs.y - logs.y[-1:] / 2))
    sigma = jnp.sqrt(variance)
    columns, half_range = logs._replace(y=stored(off * (1 / sigma))), logs.y[-1:] / (2 * sigma)

    # Near the lognormal limit the profile is linear nu^2 + quadratic nu^4.
    kurtosis = m4 / variance**2
    linear, quadratic = (3 - kurtosis) / 6, (10 * m3**2 - m6) / (45 * variance**3) + kurtosis * (kurtosis - 3) / 36

    low, high = 0.4 / half_range, jnp.minimum((2 + jnp.log(rarity)) / (half_range - distance / sigma), 12 / half_range)
    ratio = (high / low) ** (1 / (_GRID - 1))
    grid = low * jnp.exp(jnp.log(ratio) * np.arange(_GRID)[:, None])
    rough = _Columns(*(v if v.dtype == bool else v.astype(jnp.float32) for v in columns))
    bounds, values, shifts = (v[:, 0] for v in jax.lax.map(rough.rough_profile, grid[:, None].astype(jnp.float32)))

    # The first point is a peak if the profile rises from the limit, even if it has fallen again by then.
    before = jnp.concatenate([jnp.where(linear > 0, -jnp.inf, 0), values[:-1]])
    after = jnp.concatenate([values[1:], values[-1:] - 1])
    peaks = jnp.where((values > before) & (values >= after), values, -jnp.inf)
    top = jnp.argmax(peaks, axis=0, keepdims=True)
    nu, shift, left, middle, right, highest = (
        jnp.take_along_axis(v, top, axis=0, mode="promise_in_bounds").astype(float)
        for v in (grid, shifts, before, values, after, peaks)
    )
    offset = jnp.clip((right - left) / (4 * middle - 2 * left - 2 * right), -0.5, 0.5)
    by_series = jnp.sqrt(jnp.clip(linear / (2 * jnp.abs(quadratic)), 1e-6, ratio * nu * nu))
    start = jnp.where(top == 0, by_series, nu * ratio**offset)
    nu, shift, length = jax.lax.fori_loop(
        0,
        _STEPS,
        lambda _, state: columns.newton(*state[:2]),
        (start, shift * (start / nu) ** jnp.where(top == 0, 3, 2), 0 * nu),
    )

    power = stored(jnp.exp(2 * (nu * columns.y - shift)))
    (square,) = columns.means((power - 1) ** 2 / power)
    value = jnp.log(nu / jnp.sqrt(square)) + columns.mean_log(power + 1) + shift
    solved = (length < 1e-5) & (nu > 2e-3) & (value > highest - 1e-4) & jnp.isfinite(highest)
    finite = solved & (value > 0)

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
    near = (side != 0) & turned & (reach > jnp.where(finite, value, 0) - _MARGIN)
    accepted = jnp.where(finite, ~near.any(0, keepdims=True), falling) & (steps[-1:] < -_MARGIN)
    accepted &= valid & (sigma > 1e-5) & (x[-1:] < 1e15 * x[:1])

    alpha, nu, location, value, limit = choose(
        finite, (jnp.sqrt(square), nu / sigma, shift / nu, value, Limit.NONE), (0.0, 0.0, 0.0, 0.0, Limit.LOGNORMAL)
    )
    loglik = n * (value - 0.5 - LOG_SQRT_2PI - jnp.log(sigma * x[:1]) - mean)
    found = solution((alpha, x[:1] * jnp.exp(mean + sigma * location), nu), loglik, 0.0, accepted, limit, sigma)
    return jax.tree.map(lambda row: row[0], found)
