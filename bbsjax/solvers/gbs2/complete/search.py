"""The full search over nu. At each nu, X^(2 nu) is BS, and the best alpha and beta are found as for BS."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations
from bbsjax.models.limits import Limit
from bbsjax.models.symmetric import log_2cosh, log_ratio
from bbsjax.numerics.arrays import choose, largest, log_spaced, total
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.gbs2.fixed import Fixed, count_sides, sign_of_side
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.peaks import ProfilePoint, highest_peak

_KNOTS = 40
_MAX_STEPS = 100
_LOG_HUGE = math.log(1e300)  # beyond this alpha, the density's terms overflow
_MOST_SHIFT = 600.0  # near where sinh overflows
_TIE = 1e-14  # a finite maximum must beat the lognormal limit by more than this


class _AlphaAndBeta(NamedTuple):
    """Their best values at one nu."""

    log_alpha: jax.Array
    log_beta: jax.Array  # about the centre


class _ShiftSearch(NamedTuple):
    """Newton's method for q, with a bracket that holds the root."""

    q: jax.Array
    low: jax.Array
    high: jax.Array
    done: jax.Array
    steps: jax.Array


class _CentredLogs(NamedTuple):
    """Complete samples, one in each row. Throughout, z = nu y - shift = nu log(x / beta)."""

    y: jax.Array  # log x about its mid-range, or about beta if that is fixed
    share: jax.Array  # the weights over their sum
    alpha: jax.Array  # NaN if free
    beta_free: jax.Array
    side: jax.Array  # of the centre, on which beta starts if alpha is fixed

    def log_mean_square(self, z: jax.Array) -> jax.Array:
        """The log of the mean of (2 sinh z)^2, for tiny and for huge z."""
        size = jnp.abs(z)
        top = jax.lax.stop_gradient(largest(size))
        return 2 * top + jnp.log(total(self.share * (jnp.exp(size - top) * jnp.expm1(-2 * size)) ** 2))

    def best_shift(self, nu: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The best shift at this nu, and whether it converged.

        It is found as q = 2 (shift - origin), where the origin is the shift that minimises the mean square.
        """
        z = nu * self.y
        up, down = (total(self.share * jnp.exp(2 * (sign * z - z[:, -1:]))) for sign in (1, -1))
        origin = jnp.log(up / down) / 4
        z -= origin

        # The mean square is (least + 2) cosh(q) - 2, and the Jacobian term's slope in q lies within 1/2 of 0.
        log_least = self.log_mean_square(z)
        log_total = jnp.logaddexp(log_least, math.log(2))
        alpha_free = jnp.isnan(self.alpha)
        floor = jnp.exp(log_least - log_total)
        alpha_curvature = jnp.exp(log_total - 2 * jnp.log(self.alpha))
        reach = jnp.where(
            alpha_free, jnp.minimum(log_total - math.log(2), _MOST_SHIFT), jnp.arcsinh(1 / alpha_curvature)
        )
        start = jnp.where(alpha_free, 0.0, self.side * reach)

        def slope(q: jax.Array) -> jax.Array:
            alpha_slope = jnp.sinh(q) * jnp.where(alpha_free, 1 / (2 * jnp.sinh(q / 2) ** 2 + floor), alpha_curvature)
            return total(self.share * jnp.tanh(q / 2 - z)) - alpha_slope

        def step(now: _ShiftSearch) -> _ShiftSearch:
            """Newton's step if it stays within the bracket, and otherwise bisection."""
            q = now.q
            gradient, curvature = jax.jvp(slope, (q,), (jnp.ones_like(q),))
            low = jnp.where(gradient > 0, q, now.low)
            high = jnp.where(gradient > 0, now.high, q)
            target = q - gradient / curvature
            trusted = (curvature < 0) & (target >= low) & (target <= high)
            within_rounding = (trusted & (gradient * (target - q) < 1e-17)) | (high - low <= 1e-15 * reach)
            target = jnp.where(trusted, target, (low + high) / 2)
            q = jnp.where(now.done, q, target)
            return _ShiftSearch(q, low, high, now.done | within_rounding | jnp.isnan(gradient), now.steps + 1)

        first = _ShiftSearch(start, -reach, reach, done=~self.beta_free, steps=jnp.asarray(0))
        end = jax.lax.while_loop(lambda now: ~now.done.all() & (now.steps < _MAX_STEPS), step, first)
        return jnp.where(self.beta_free, origin + end.q / 2, 0.0), end.done

    def evaluate(self, nu: jax.Array, _: jax.Array | None = None) -> ProfilePoint[_AlphaAndBeta]:
        """The mean log density of y at the best alpha and beta for this nu."""
        shift, converged = self.best_shift(nu)

        def height(nu: jax.Array) -> tuple[jax.Array, jax.Array]:
            z = nu * self.y - shift
            log_square = self.log_mean_square(z)
            log_alpha = jnp.where(jnp.isnan(self.alpha), log_square / 2, jnp.log(self.alpha))
            jacobian = jnp.log(nu) - log_alpha + total(self.share * log_2cosh(z))
            return jacobian - jnp.exp(log_square - 2 * log_alpha) / 2 - LOG_SQRT_2PI, log_alpha

        (value, log_alpha), (slope, _) = jax.jvp(height, (nu,), (nu,))
        width = jnp.clip((nu * largest(self.y) / 4) ** -2, 1.0, 1e3)  # the profile flattens towards the limit
        return ProfilePoint(nu, value, slope, width, converged, _AlphaAndBeta(log_alpha, shift / nu))

    def knots(self) -> jax.Array:
        """Values of nu that cover every place where the profile can have a peak."""
        size = jnp.abs(self.y)
        rarity = jnp.log(largest(1 / jnp.where(self.share > 0, self.share, 1.0)))
        # With alpha free, the profile for large nu is log(nu) - nu slack, up to terms of size rarity.
        # For small nu it is a parabola.
        slack = total(self.share * (largest(size) - size))
        low = 0.2 / largest(size)
        if_free = jnp.concatenate([low / 200, log_spaced(low, (4 + 2 * rarity) / slack, _KNOTS - 1)], axis=1)
        # A fixed alpha confines the largest z from both sides.
        least_z = jnp.minimum(jnp.arcsinh(self.alpha / 2), 1.0) / 8
        most_z = jnp.arcsinh(2 * self.alpha * jnp.exp(rarity / 2))
        return jnp.where(jnp.isnan(self.alpha), if_free, log_spaced(least_z, most_z, _KNOTS) / largest(size))

    def best(self, nu: jax.Array) -> ProfilePoint[_AlphaAndBeta]:
        """The profile at this nu, or where that is NaN, at its highest."""
        nu_free = jnp.isnan(nu)
        knots = jnp.where(nu_free, self.knots(), nu)

        def visit(index: jax.Array, found: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            """Fill in this knot and all later ones, so that one visit is enough if nu is fixed."""
            point = self.evaluate(jax.lax.dynamic_slice_in_dim(knots, index, 1, axis=1))
            return choose(jnp.arange(_KNOTS)[None] >= index, (point.value, jnp.where(nu_free, point.slope, 0)), found)

        values, slopes = jax.lax.fori_loop(0, jnp.where(nu_free.any(), _KNOTS, 1), visit, (knots, knots))
        peak = highest_peak(self.evaluate, knots, values, slopes)
        enclosed = (slopes[:, -1:] < 0) & ((slopes[:, :1] > 0) | jnp.isnan(self.alpha))
        return peak._replace(converged=peak.converged & (enclosed | ~nu_free))


def search(data: Observations, fixed: Fixed) -> Solution:
    """The global maximum in each row. A free parameter is NaN in ``fixed``, so that one compilation serves all."""
    x = data.x
    n = total(data.weights)
    alpha_free, beta_free, nu_free = (jnp.isnan(fixed[name]) for name in ("alpha", "beta", "nu"))
    centre = jnp.where(beta_free, jnp.sqrt(x[:, :1]) * jnp.sqrt(x[:, -1:]), fixed["beta"])
    share = data.weights / n
    y = log_ratio(x, centre)

    def from_side(index: jax.Array, so_far: ProfilePoint) -> ProfilePoint:
        found = _CentredLogs(y, share, fixed["alpha"], beta_free, sign_of_side(index)).best(fixed["nu"])
        return choose(so_far.value > found.value, so_far, found)

    blank = ProfilePoint(0 * n, 0 * n - jnp.inf, 0 * n, 0 * n, converged=n < 0, detail=_AlphaAndBeta(0 * n, 0 * n))
    best = jax.lax.fori_loop(0, count_sides(alpha_free, beta_free), from_side, blank)
    log_alpha, log_beta = best.detail
    huge = alpha_free & (log_alpha > _LOG_HUGE)
    alpha = jnp.where(alpha_free, jnp.where(huge, jnp.inf, jnp.exp(log_alpha)), fixed["alpha"])

    # The best is compared with the lognormal limit.
    mean = jnp.where(beta_free, total(share * y), 0.0)
    sigma = jnp.sqrt(total(share * (y - mean) ** 2))
    lognormal = -jnp.log(sigma) - 0.5 - LOG_SQRT_2PI
    alpha, log_beta, nu, value, limit, limit_scale = choose(
        alpha_free & nu_free & (lognormal >= best.value - _TIE),
        (0.0, mean, 0.0, lognormal, Limit.LOGNORMAL, sigma),
        (alpha, log_beta, best.position, best.value, jnp.where(huge, Limit.HUGE_ALPHA, Limit.NONE), log_alpha),
    )
    loglik = n * value - total(data.weights * jnp.log(x))
    return solution((alpha, centre * jnp.exp(log_beta), nu), loglik, 0.0, best.converged, limit, limit_scale)
