"""The sure search over nu. At each nu, X^(2 nu) is BS, and the best alpha and beta are found as for BS."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.distributions.models import log_2cosh, log_ratio
from bbsjax.numerics.arrays import choose, largest, total
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.peaks import Point, highest_peak
from bbsjax.solvers.problem import Limit, Solution, solution

_KNOTS = 40
_MAX_STEPS = 100
_LOG_HUGE = math.log(1e300)  # beyond this alpha, the density's terms overflow


class _Sample(NamedTuple):
    """Throughout, z = nu y - shift = nu log(x / beta)."""

    y: jax.Array  # log x about its mid-range, or about beta if that is fixed
    share: jax.Array
    fixed: dict[str, jax.Array]
    side: jax.Array  # with alpha fixed, beta can have a peak on either side of the centre

    def log_mean_square(self, z: jax.Array) -> jax.Array:
        """The log of the mean of (2 sinh z)^2, for tiny and for huge z."""
        size = jnp.abs(z)
        top = jax.lax.stop_gradient(largest(size))
        return 2 * top + jnp.log(total(self.share * (jnp.exp(size - top) * jnp.expm1(-2 * size)) ** 2))

    def best_shift(self, nu: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Newton's method within a bracket, on q = 2 (shift - the shift that minimises the mean square)."""
        z = nu * self.y
        up, down = (total(self.share * jnp.exp(2 * (side * z - z[:, -1:]))) for side in (1, -1))
        origin = jnp.log(up / down) / 4
        z -= origin

        # The mean square is (least + 2) cosh(q) - 2, and the Jacobian term's slope in q lies within 1/2 of 0.
        log_least = self.log_mean_square(z)
        log_total = jnp.logaddexp(log_least, math.log(2))
        if "alpha" in self.fixed:
            stiffness = jnp.exp(log_total - 2 * jnp.log(self.fixed["alpha"]))
            reach = jnp.arcsinh(1 / stiffness)
            start, wall = self.side * reach, lambda q: stiffness * jnp.sinh(q)
        else:
            reach, floor = jnp.minimum(log_total - math.log(2), 600.0), jnp.exp(log_least - log_total)
            start, wall = 0 * reach, lambda q: jnp.sinh(q) / (2 * jnp.sinh(q / 2) ** 2 + floor)

        def slope(q: jax.Array) -> jax.Array:
            return total(self.share * jnp.tanh(q / 2 - z)) - wall(q)

        def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            q, low, high, was_done, count = state
            tilt, bend = jax.jvp(slope, (q,), (jnp.ones_like(q),))
            low, high = jnp.where(tilt > 0, q, low), jnp.where(tilt > 0, high, q)
            target = q - tilt / bend
            trusted = (bend < 0) & (target >= low) & (target <= high)
            done = (trusted & (tilt * (target - q) < 1e-17)) | (high - low <= 1e-15 * reach)
            target = jnp.where(trusted, target, (low + high) / 2)
            return jnp.where(was_done, q, target), low, high, was_done | done | jnp.isnan(tilt), count + 1

        first: tuple[jax.Array, ...] = (start, -reach, reach, reach < 0, jnp.asarray(0))
        q, _, _, done, _ = jax.lax.while_loop(lambda state: ~state[3].all() & (state[4] < _MAX_STEPS), step, first)
        return origin + q / 2, done

    def evaluate(self, nu: jax.Array, _: jax.Array | None = None) -> Point:
        """The mean log density of y at the best alpha and beta for this nu."""
        shift, converged = (0 * nu, nu > 0) if "beta" in self.fixed else self.best_shift(nu)

        def height(nu: jax.Array) -> tuple[jax.Array, jax.Array]:
            z = nu * self.y - shift
            log_square = self.log_mean_square(z)
            log_alpha = jnp.log(self.fixed["alpha"] + 0 * nu) if "alpha" in self.fixed else log_square / 2
            jacobian = jnp.log(nu) - log_alpha + total(self.share * log_2cosh(z))
            return jacobian - jnp.exp(log_square - 2 * log_alpha) / 2 - LOG_SQRT_2PI, log_alpha

        (value, log_alpha), (slope, _) = jax.jvp(height, (nu,), (nu,))
        width = jnp.clip((nu * largest(self.y) / 4) ** -2, 1.0, 1e3)  # the profile flattens towards the limit
        return Point(nu, value, slope, width, converged, (log_alpha, shift / nu))

    def knots(self) -> jax.Array:
        """Values of nu that cover every place where the profile can have a peak."""
        size = jnp.abs(self.y)
        rarity = jnp.log(largest(1 / jnp.where(self.share > 0, self.share, 1.0)))
        if "alpha" in self.fixed:
            alpha = self.fixed["alpha"]
            low = jnp.minimum(jnp.arcsinh(alpha / 2), 1.0) / (8 * largest(size))
            high = jnp.arcsinh(2 * alpha * jnp.exp(rarity / 2)) / largest(size)
            return low * (high / low) ** np.linspace(0, 1, _KNOTS)[None]
        # For large nu the profile is log(nu) - nu slack, up to terms of size rarity. For small nu it is a parabola.
        slack = total(self.share * (largest(size) - size))
        low, high = 0.2 / largest(size), (4 + 2 * rarity) / slack
        return jnp.concatenate([low / 200, low * (high / low) ** np.linspace(0, 1, _KNOTS - 1)[None]], axis=1)

    def best(self) -> Point:
        if "nu" in self.fixed:
            return self.evaluate(self.fixed["nu"] + 0 * self.y[:, :1])
        knots = self.knots()
        points = jax.lax.map(self.evaluate, knots.T[..., None])
        peak = highest_peak(self.evaluate, knots, points.value[..., 0].T, points.slope[..., 0].T)
        enclosed = (points.slope[-1] < 0) & ((points.slope[0] > 0) | ("alpha" not in self.fixed))
        return peak._replace(converged=peak.converged & enclosed)


def search(x: jax.Array, weights: jax.Array, fixed: dict[str, jax.Array]) -> Solution:
    """The global maximum of the likelihood in each row."""
    n = total(weights)
    share = weights / n
    centre = fixed.get("beta", jnp.sqrt(x[:, :1]) * jnp.sqrt(x[:, -1:]))
    y = log_ratio(x, centre)
    if "alpha" in fixed and "beta" not in fixed:
        both = jax.lax.map(lambda side: _Sample(y, share, fixed, side).best(), jnp.array([-1.0, 1.0]))
        left, right = (jax.tree.map(lambda leaf, i=i: leaf[i], both) for i in range(2))
        best = choose(left.value > right.value, left, right)
    else:
        best = _Sample(y, share, fixed, jnp.zeros(())).best()
    (log_alpha, offset), nu, value = best.detail, best.position, best.value

    huge = (log_alpha > _LOG_HUGE) & ("alpha" not in fixed)
    alpha = fixed["alpha"] + 0 * n if "alpha" in fixed else jnp.where(huge, jnp.inf, jnp.exp(log_alpha))
    limit, limit_scale = jnp.where(huge, Limit.HUGE_ALPHA, Limit.NONE), log_alpha
    if "alpha" not in fixed and "nu" not in fixed:
        mean = 0 * n if "beta" in fixed else total(share * y)
        sigma = jnp.sqrt(total(share * (y - mean) ** 2))
        lognormal = -jnp.log(sigma) - 0.5 - LOG_SQRT_2PI
        alpha, offset, nu, value, limit, limit_scale = choose(
            lognormal >= value - 1e-14,
            (0.0, mean, 0.0, lognormal, Limit.LOGNORMAL, sigma),
            (alpha, offset, nu, value, limit, limit_scale),
        )
    loglik = n * value - total(weights * jnp.log(x))
    return solution((alpha, centre * jnp.exp(offset), nu), loglik, 0.0, best.converged, limit, limit_scale)
