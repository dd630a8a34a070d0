"""Censored BBS and BS: a search over beta, whose kinks are the failures.

With d = abs(u), the inner variables are s and r, where gamma = 2 sinh(r) and 1 / alpha = exp(s - r) / mean(d).
They stay well scaled from two narrow peaks to the Laplace limit.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.bs import LAPLACE_GAMMA
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import largest, total
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.bbs.complete.search import FAR_OUT, LEAST_SPREAD, outward_steps, unit_for
from bbsjax.solvers.bbs.complete.shape import Setting, rough_gamma
from bbsjax.solvers.bbs.terms import GammaTerms, Jet, gamma_terms, modified_jeffreys
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.ascent import TINY, Coordinates, LocalQuadratic, ascend
from bbsjax.solvers.profile.bounding import Knot, highest
from bbsjax.solvers.profile.tails import Tails, first_failure, normal_tail

_INSIDE = 14  # probes across the sample's range
_OUTSIDE = 7  # and on each side of it
_LAPLACE_R = math.asinh(LAPLACE_GAMMA / 2)  # the r that stands for the Laplace limit
_MOST_WARM_R = 3  # for a start at the next beta: from the limit, the way back is long


class _CensoredShape(NamedTuple):
    """The best alpha and gamma at one beta."""

    alpha: jax.Array
    gamma: jax.Array
    penalty: jax.Array
    tail_slope: jax.Array  # the censored times' part of the slope in log beta


def _log_survival(
    x: jax.Array, beta: jax.Array, rate: jax.Array, gamma: jax.Array, terms: GammaTerms
) -> tuple[Jet, jax.Array]:
    """The log survival at x, with its derivatives in a = log(alpha) and gamma, and its slope in log beta."""
    factor = rate * jax.lax.rsqrt(x * beta)
    above = x >= beta
    t = jnp.abs(x - beta) * factor
    z = t + gamma
    scaled, excess, variance = normal_tail(z)
    exponent = jnp.where(gamma > 0, t * (t / 2 + gamma), jnp.maximum(z, 0) ** 2 / 2)
    log_tail = scaled - terms.log_scaled_sf - exponent - math.log(2)  # of the mass beyond x, away from beta
    hazard = z + excess
    curvature = variance - 1
    tail = Jet(
        value=log_tail,
        a=t * hazard,
        g=terms.mean - excess - t,
        aa=t * (t * curvature - hazard),
        ag=-t * curvature,
        gg=variance - terms.variance,
    )
    # Below beta, the tail is the mass that has failed. These are the log survival's derivatives in log_tail.
    mass = jnp.exp(log_tail)
    odds = mass / (1 - mass)
    first = jnp.where(above, 1, -odds)
    second = jnp.where(above, 0, -odds * (1 + odds))
    jet = tail.through(jnp.where(above, log_tail, jnp.log(1 - mass)), first, second)
    return jet, jnp.abs(first) * hazard * (x + beta) * factor / 2


class _CensoredSamples(NamedTuple):
    """Sorted samples, one in each row."""

    x: jax.Array
    failed: jax.Array  # each failure's weight over n, and 0 elsewhere
    tails: Tails
    n: jax.Array
    setting: Setting

    def evaluate(self, beta: jax.Array, warm: Coordinates, idle: jax.Array) -> tuple[Knot, _CensoredShape, jax.Array]:
        """The profile at this beta, its best alpha and gamma, and whether those converged."""
        setting = self.setting
        x = self.x

        # The failures enter only through the mean and variance of abs(u).
        weight = total(self.failed)
        factor = jax.lax.rsqrt(x * beta)
        side = jnp.sign(x - beta)
        distance = jnp.abs(x - beta) * factor  # abs(u)
        speed = (x + beta) * factor / 2  # the size of its slope in log beta
        mean = total(self.failed * distance) / weight
        mean_slope = -total(self.failed * side * speed) / weight
        deviation = distance - mean
        variance = total(self.failed * deviation * deviation) / weight
        half_variance_slope = -total(self.failed * deviation * side * speed)
        alpha_free = jnp.isnan(setting.alpha)
        gamma_free = jnp.isnan(setting.gamma)

        def inner(s: jax.Array, r: jax.Array) -> LocalQuadratic[_CensoredShape]:
            exp_r = jnp.exp(r)
            gamma = jnp.where(gamma_free, exp_r - 1 / exp_r, setting.gamma)
            stretch = exp_r + 1 / exp_r  # the slope of gamma in r
            rate = jnp.where(alpha_free, jnp.exp(s) / (exp_r * mean), 1 / setting.alpha)  # 1 / alpha
            terms = gamma_terms(gamma)
            b = rate * mean
            scatter = rate * rate * variance
            exponent = scatter / 2 + jnp.where(gamma > 0, b * (b / 2 + gamma), (b + gamma) ** 2 / 2)
            value = jnp.log(rate) - exponent - terms.log_scaled_sf
            square = scatter + b * (b + gamma)
            failures = Jet(value, square - 1, terms.mean - b, -square - scatter - b * b, b, -terms.variance)
            penalty = modified_jeffreys(1 / rate, terms, setting.strength)
            penalty = Jet._make(jnp.where(setting.penalised, part, 0) for part in penalty)
            uncensored = Jet._make(weight * part - cost / self.n for part, cost in zip(failures, penalty, strict=True))
            f, tail_slope = self.tails.sums(lambda x: _log_survival(x, beta, rate, gamma, terms), (uncensored, 0 * b))

            # From log(alpha) and gamma to s and r.
            a, aa, ag = (jnp.where(alpha_free, part, 0) for part in (f.a, f.aa, f.ag))
            rr = aa + stretch * (2 * ag + stretch * f.gg) + gamma * f.g
            shape = _CensoredShape(1 / rate, gamma, penalty.value, tail_slope)
            return LocalQuadratic(f.value, s=-a, r=a + stretch * f.g, ss=aa, sr=-aa - stretch * ag, rr=rr, detail=shape)

        # The start for r is kept as an offset from that of the failures' own rough gamma.
        spread = jnp.clip(variance / mean**2, LEAST_SPREAD, 1.0)
        start_gamma = jnp.where(gamma_free, rough_gamma(spread, mean / setting.alpha, alpha_free), setting.gamma)
        rough_r = jnp.arcsinh(start_gamma / 2)
        least_r = rough_r - jnp.inf
        most_r = jnp.where(gamma_free & alpha_free, _LAPLACE_R, jnp.inf)
        start = Coordinates(warm.s, rough_r + warm.r)
        place, local, converged = ascend(inner, start, Coordinates(alpha_free, gamma_free), least_r, most_r, idle)

        alpha, gamma, _, tail_slope = local.detail
        slope = tail_slope - weight * (mean / alpha + gamma) * mean_slope / alpha - half_variance_slope / alpha**2
        slope += total(self.failed * (beta - x) / (beta + x)) / 2  # the Jacobian term's
        weight_before = total(self.failed * (x < beta))
        weight_here = total(self.failed * (x == beta))
        value = local.value + total(self.failed * jnp.log(speed))
        half_jump = gamma / alpha
        warm = Coordinates(place.s, jnp.minimum(place.r, jnp.maximum(rough_r, _MOST_WARM_R)) - rough_r)
        knot = Knot(
            position=beta,
            value=value,
            left_slope=slope + half_jump * weight_here,
            right_slope=slope - half_jump * weight_here,
            weight_before=weight_before,
            weight_through=weight_before + weight_here,
            jump=2 * jnp.abs(half_jump),
            warm=warm,
        )
        return knot, local.detail, converged

    def nearest_failure(self, beta: jax.Array, left: jax.Array, right: jax.Array) -> jax.Array:
        """The kink between left and right that is nearest to beta, or else beta. With gamma = 0 there are none."""
        inside = (self.failed > 0) & (self.x > left) & (self.x < right) & (self.setting.gamma != 0)
        below = largest(jnp.where(inside & (self.x <= beta), self.x, 0))
        above = -largest(jnp.where(inside & (self.x > beta), -self.x, -jnp.inf))
        return jnp.where(largest(inside), jnp.where(beta / below < above / beta, below, above), beta)

    def probes(self, low: jax.Array) -> jax.Array:
        """The first values of beta, given the first failure. They spread out from the data, as far as the limits."""
        high = self.x[:, -1:]
        y = jnp.log1p(jnp.maximum(self.x - low, 0) / low)
        share = self.failed / total(self.failed)
        middle = total(share * y)
        span = y[:, -1:]
        scale = total(share * jnp.abs(y - middle)) + 1e-3 * span + TINY
        first = jnp.arcsinh(-middle / scale)
        last = jnp.arcsinh((span - middle) / scale)
        inside = low * jnp.exp(middle + scale * jnp.sinh(first + (last - first) * np.linspace(0, 1, _INSIDE)[None]))
        steps = outward_steps(self.setting, jnp.clip(span / 8, 1e-15, 0.5), _OUTSIDE)
        return jnp.concatenate([low / steps[:, ::-1], inside, high * steps], axis=1)


def search(data: Observations, setting: Setting) -> Solution:
    """The global maximum in each row. ``setting.beta`` is NaN if beta is free, so that one compilation serves both."""
    assert setting.beta is not None
    n = total(data.weights)
    unit = unit_for(data.x)
    scaled = data.x / unit
    failed = jnp.where(data.censored, 0, data.weights / n)
    beta_free = jnp.isnan(setting.beta)
    low = first_failure(scaled, failed)
    high = scaled[:, -1:]
    sample = _CensoredSamples(scaled, failed, Tails.of(scaled, data.weights / n, data.censored, low), n, setting)
    probes = jnp.where(beta_free, sample.probes(low), setting.beta / unit)
    count = jnp.where(beta_free.any(), probes.shape[1], 1)
    best, _, sound = highest(sample.evaluate, probes, count, n, sample.nearest_failure)
    alpha, gamma, penalty, _ = best.detail
    beta = best.position
    loglik = n * (best.value - total(failed * (jnp.log(2 * data.x) + LOG_SQRT_2PI))) + penalty

    # A finite maximum this far out, in beta or in gamma, would beat its limit by less than rounding.
    alpha_free = jnp.isnan(setting.alpha)
    gamma_free = jnp.isnan(setting.gamma)
    outside = jnp.log(jnp.maximum(low / beta, beta / high))
    may_escape = alpha_free & beta_free
    escaped = may_escape & ~setting.penalised & (outside > FAR_OUT / 2)
    to_zero = beta < low
    laplace = ~setting.penalised & alpha_free & gamma_free & (gamma > LAPLACE_GAMMA / 30)

    # A search that stopped at the edge of its range has failed, unless the supremum is at that limit.
    beta_is_sound = escaped | ~may_escape | (outside < FAR_OUT - 1e-6)
    gamma_is_sound = laplace | (gamma < LAPLACE_GAMMA / 2) | ~(alpha_free & gamma_free)
    sound &= beta_is_sound & gamma_is_sound

    limit = jnp.where(escaped, Limit.HALF_ESCAPED, jnp.where(laplace, Limit.LAPLACE, Limit.NONE))
    stretched = jnp.where(laplace, alpha * LAPLACE_GAMMA / gamma, alpha)  # its alpha at gamma = LAPLACE_GAMMA
    scale = jnp.where(escaped, unit * (beta * jnp.where(to_zero, stretched, 1 / stretched) ** 2), alpha / gamma)
    alpha = jnp.where(escaped | laplace, jnp.inf, jnp.where(alpha_free, alpha, setting.alpha))
    beta = jnp.where(escaped, jnp.where(to_zero, 0.0, jnp.inf), beta * unit)
    return solution((alpha, beta, jnp.where(laplace, jnp.inf, gamma)), loglik, penalty, sound, limit, scale)
