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
from bbsjax.solvers.bbs.complete.search import FAR_OUT, outward_steps, unit_for
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.bbs.terms import GammaTerms, Jet, gamma_terms, modified_jeffreys
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.ascent import Local, Pair, ascend
from bbsjax.solvers.profile.bounding import Knot, highest
from bbsjax.solvers.profile.tails import Tails, normal_tail

_INSIDE, _OUTSIDE = 14, 7  # probes across the sample's range, and on each side of it


class _Detail(NamedTuple):
    alpha: jax.Array
    gamma: jax.Array
    penalty: jax.Array
    tail_slope: jax.Array  # the censored times' part of the slope in log beta


class _Sample(NamedTuple):
    x: jax.Array
    failed: jax.Array  # each failure's weight over n, and 0 elsewhere
    tails: Tails
    n: jax.Array
    setting: Setting

    def censored_terms(
        self, x: jax.Array, beta: jax.Array, rate: jax.Array, gamma: jax.Array, terms: GammaTerms
    ) -> tuple[Jet, jax.Array]:
        """The log survival, with its derivatives in a = log(alpha) and gamma, and its slope in log beta."""
        factor, above = rate * jax.lax.rsqrt(x * beta), x >= beta
        t = jnp.abs(x - beta) * factor
        z = t + gamma
        scaled, excess, variance = normal_tail(z)
        exponent = jnp.where(gamma > 0, t * (t / 2 + gamma), jnp.maximum(z, 0) ** 2 / 2)
        log_tail = scaled - terms.log_scaled_sf - exponent - math.log(2)
        hazard, curvature = z + excess, variance - 1
        tail = Jet(
            log_tail,
            t * hazard,
            terms.mean - excess - t,
            t * (t * curvature - hazard),
            -t * curvature,
            variance - terms.variance,
        )
        # Below beta, the tail is the mass that has failed.
        mass = jnp.exp(log_tail)
        odds = mass / (1 - mass)
        slope, curve = jnp.where(above, 1, -odds), jnp.where(above, 0, -odds * (1 + odds))
        jet = tail.through(jnp.where(above, log_tail, jnp.log(1 - mass)), slope, curve)
        return jet, jnp.abs(slope) * hazard * (x + beta) * factor / 2

    def evaluate(self, beta: jax.Array, warm: Pair, idle: jax.Array) -> tuple[Knot, _Detail, jax.Array]:
        setting, x, weight = self.setting, self.x, total(self.failed)
        factor, side = jax.lax.rsqrt(x * beta), jnp.sign(x - beta)
        distance, speed = jnp.abs(x - beta) * factor, (x + beta) * factor / 2
        mean, mean_slope = total(self.failed * distance) / weight, -total(self.failed * side * speed) / weight
        off = distance - mean
        variance = total(self.failed * off * off) / weight
        half_variance_slope = -total(self.failed * off * side * speed)
        alpha_free, gamma_free = jnp.isnan(setting.alpha), jnp.isnan(setting.gamma)

        def inner(s: jax.Array, r: jax.Array) -> Local:
            grown = jnp.exp(r)
            gamma, stretch = jnp.where(gamma_free, grown - 1 / grown, setting.gamma), grown + 1 / grown
            rate = jnp.where(alpha_free, jnp.exp(s) / (grown * mean), 1 / setting.alpha)
            terms, b, scatter = gamma_terms(gamma), rate * mean, rate * rate * variance
            exponent = scatter / 2 + jnp.where(gamma > 0, b * (b / 2 + gamma), (b + gamma) ** 2 / 2)
            value, square = jnp.log(rate) - exponent - terms.log_scaled_sf, scatter + b * (b + gamma)
            failures = Jet(value, square - 1, terms.mean - b, -square - scatter - b * b, b, -terms.variance)
            penalty = modified_jeffreys(1 / rate, terms, setting.strength)
            penalty = Jet(*(jnp.where(setting.penalised, part, 0) for part in penalty))
            start = Jet(*(weight * part - cost / self.n for part, cost in zip(failures, penalty, strict=True)))
            f, tail_slope = self.tails.sums(lambda x: self.censored_terms(x, beta, rate, gamma, terms), (start, 0 * b))
            a, aa, ag = (jnp.where(alpha_free, part, 0) for part in (f.a, f.aa, f.ag))
            rr = aa + stretch * (2 * ag + stretch * f.gg) + gamma * f.g
            detail = _Detail(1 / rate, gamma, penalty.value, tail_slope)
            return Local(f.value, -a, a + stretch * f.g, aa, -aa - stretch * ag, rr, detail)

        # The start for r is kept as an offset from the failures' own rough gamma.
        spread, b = jnp.clip(variance / mean**2, 1e-40, 1.0), mean / setting.alpha
        rough = jnp.where(alpha_free, (3 * spread**2 - 1) / jnp.sqrt(spread), 0.64 / b - b)
        rough, top = jnp.arcsinh(jnp.where(gamma_free, rough, setting.gamma) / 2), math.asinh(LAPLACE_GAMMA / 2)
        limits = rough - jnp.inf, jnp.where(gamma_free & alpha_free, top, jnp.inf)
        (s, r), local, converged = ascend(inner, (warm[0], rough + warm[1]), (alpha_free, gamma_free), limits, idle)

        alpha, gamma, _, tail_slope = local.detail
        slope = tail_slope - weight * (mean / alpha + gamma) * mean_slope / alpha - half_variance_slope / alpha**2
        slope += total(self.failed * (beta - x) / (beta + x)) / 2
        before, here = total(self.failed * (x < beta)), total(self.failed * (x == beta))
        value, jump = local.value + total(self.failed * jnp.log(speed)), gamma / alpha
        warm = s, jnp.minimum(r, jnp.maximum(rough, 3)) - rough  # from the limit, the way back is long
        knot = Knot(
            beta, value, (slope + jump * here, slope - jump * here), (before, before + here), 2 * jnp.abs(jump), warm
        )
        return knot, local.detail, converged

    def nearest_failure(self, beta: jax.Array, left: jax.Array, right: jax.Array) -> jax.Array:
        inside = (self.failed > 0) & (self.x > left) & (self.x < right) & (self.setting.gamma != 0)
        below = largest(jnp.where(inside & (self.x <= beta), self.x, 0))
        above = -largest(jnp.where(inside & (self.x > beta), -self.x, -jnp.inf))
        return jnp.where(largest(inside), jnp.where(beta / below < above / beta, below, above), beta)

    def probes(self, low: jax.Array) -> jax.Array:
        """They spread out with the distance from the data, as far as the limits."""
        setting, high = self.setting, self.x[:, -1:]
        y, share = jnp.log1p(jnp.maximum(self.x - low, 0) / low), self.failed / total(self.failed)
        middle, span = total(share * y), y[:, -1:]
        scale = total(share * jnp.abs(y - middle)) + 1e-3 * span + 1e-300
        first, last = jnp.arcsinh(-middle / scale), jnp.arcsinh((span - middle) / scale)
        inside = low * jnp.exp(middle + scale * jnp.sinh(first + (last - first) * np.linspace(0, 1, _INSIDE)[None]))
        steps = outward_steps(setting, jnp.clip(span / 8, 1e-15, 0.5), _OUTSIDE)
        return jnp.concatenate([low / steps[:, ::-1], inside, high * steps], axis=1)


def search(data: Observations, setting: Setting) -> Solution:
    """The global maximum in each row. ``setting.beta`` is NaN if beta is free, so that one compilation serves both."""
    assert setting.beta is not None
    x, weights, censored = data.x, data.weights, data.censored
    n, unit = total(data.weights), unit_for(data.x)
    scaled, failed, free = x / unit, jnp.where(censored, 0, weights / n), jnp.isnan(setting.beta)
    low, high = -largest(jnp.where(failed > 0, -scaled, -jnp.inf)), scaled[:, -1:]
    sample = _Sample(scaled, failed, Tails.of(scaled, weights / n, censored, low), n, setting)
    probes = jnp.where(free, sample.probes(low), setting.beta / unit)
    best, _, sound = highest(
        sample.evaluate, probes, jnp.where(free.any(), probes.shape[1], 1), n, sample.nearest_failure
    )
    (alpha, gamma, penalty, _), beta = best.detail, best.position
    loglik = n * (best.value - total(failed * (jnp.log(2 * x) + LOG_SQRT_2PI))) + penalty

    # A finite maximum this far out would beat its limit by less than rounding.
    outside, roaming = jnp.log(jnp.maximum(low / beta, beta / high)), jnp.isnan(setting.alpha) & free
    escaped, to_zero = roaming & ~setting.penalised & (outside > FAR_OUT / 2), beta < low
    laplace = ~setting.penalised & jnp.isnan(setting.alpha) & jnp.isnan(setting.gamma) & (gamma > LAPLACE_GAMMA / 30)
    sound &= (escaped | ~roaming | (outside < FAR_OUT - 1e-6)) & (
        laplace | (gamma < LAPLACE_GAMMA / 2) | ~(jnp.isnan(setting.alpha) & jnp.isnan(setting.gamma))
    )
    limit = jnp.where(escaped, Limit.HALF_ESCAPED, jnp.where(laplace, Limit.LAPLACE, Limit.NONE))
    stretched = jnp.where(laplace, alpha * LAPLACE_GAMMA / gamma, alpha)
    scale = jnp.where(escaped, unit * (beta * jnp.where(to_zero, stretched, 1 / stretched) ** 2), alpha / gamma)
    alpha = jnp.where(escaped | laplace, jnp.inf, jnp.where(jnp.isnan(setting.alpha), alpha, setting.alpha))
    beta = jnp.where(escaped, jnp.where(to_zero, 0.0, jnp.inf), beta * unit)
    return solution((alpha, beta, jnp.where(laplace, jnp.inf, gamma)), loglik, penalty, sound, limit, scale)
