"""The height of a censored sample with its derivatives, and Newton's step in alpha and gamma."""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from numpy.polynomial import Chebyshev, Polynomial

from bbsjax.numerics.loops import BlockReader, sum_in_blocks
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.bbs.complete.fast_path.summary import Summary
from bbsjax.solvers.bbs.complete.fast_path.table import gamma_value
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.bbs.terms import GammaTerms, Jet

MAX_T = 0.8  # beyond it the penalty is taken as if t were here, which can only raise the height
_MAX_Z = 12.0  # the normal tail underflows in float32 soon after
_BLOCK = 4  # censored times that are taken at once
_LONGEST_STEP = 0.35  # with gamma free; it keeps rate^2 positive
_LONGEST_RATE_STEP = 0.5  # with gamma fixed


@cache
def _mills_coefficients() -> list[float]:
    """The Mills ratio over w, as a polynomial in w = 4 / (4 + z), from the highest power down. It is good to 1e-7."""

    def scaled(w: np.ndarray) -> np.ndarray:
        z = 4 / w - 4
        return np.vectorize(math.erfc)(z * math.sqrt(0.5)) / 2 * np.exp(z * z / 2 + LOG_SQRT_2PI) / w

    series = Chebyshev.interpolate(scaled, 8, (4 / (4 + _MAX_Z), 1))
    return series.convert(kind=Polynomial).coef[::-1].tolist()


def _normal_tail(z: jax.Array, density: jax.Array) -> jax.Array:
    """Phi(-z), given the normal density at z. In float32, erfc would double the cost of the march."""
    if z.dtype == jnp.float64:
        return erfc(z * math.sqrt(0.5)) / 2
    w = 4 / (4 + jnp.abs(z))
    ratio = jnp.zeros_like(z)
    for coefficient in _mills_coefficients():
        ratio = (ratio + coefficient) * w
    return jnp.where(z > 0, density * ratio, 1 - density * ratio)


class Trial(NamedTuple):
    """The three parameters, in this path's coordinates."""

    t: jax.Array
    rate: jax.Array
    gamma: jax.Array


class Gap(NamedTuple):
    """A stretch of t with no observation inside."""

    left: jax.Array
    right: jax.Array
    signed_d: jax.Array
    signed_k: jax.Array

    def mean(self, t: jax.Array) -> jax.Array:
        """The failures' mean of abs(v)."""
        return self.signed_d - 2 * self.signed_k * t


class Height(NamedTuple):
    """A value and its derivatives in t, in gamma (g), and in the rate's relative change (a)."""

    value: jax.Array
    a: jax.Array
    g: jax.Array
    t: jax.Array
    aa: jax.Array
    ag: jax.Array
    gg: jax.Array
    at: jax.Array
    gt: jax.Array
    tt: jax.Array

    def plus(self, other: "Height") -> "Height":
        return jax.tree.map(jnp.add, self, other)


class ShapeStep(NamedTuple):
    """Newton's step in a and g if t stays, and what a unit step in t adds to it."""

    a: jax.Array
    g: jax.Array
    a_t: jax.Array
    g_t: jax.Array
    concave: jax.Array


class CensoredColumns(NamedTuple):
    """Censored samples, one in each column: the sums of the failures, and the places of the censored times."""

    failures: Summary
    setting: Setting
    t: jax.Array  # of the distinct censored times, which come first
    k: jax.Array
    share: jax.Array  # their weights over that of the failures
    longest: jax.Array  # the most such times that any sample has

    @property
    def gamma_free(self) -> bool:
        return self.failures.gamma is None

    def rough(self) -> "CensoredColumns":
        """The same with its censored times in float32."""
        t, k, share = (values.astype(jnp.float32) for values in (self.t, self.k, self.share))
        return self._replace(t=t, k=k, share=share)

    def penalty(self, point: Trial, terms: GammaTerms) -> Jet:
        """The penalty over the weight of the failures."""
        t = jnp.clip(point.t, -MAX_T, MAX_T)
        alpha = 1 / (point.rate * jnp.sqrt(1 - t * t))
        return Jet._make(self.failures.lam * part for part in self.setting.penalty(alpha, point.gamma, terms))

    def uncensored(self, point: Trial, gap: Gap, terms: GammaTerms, p: Jet) -> Height:
        """The failures' part, less the penalty p."""
        t, rate, gamma = point
        least = self.failures.least
        # The means of abs(u) / alpha and of its square, with their derivatives in t.
        b = rate * gap.mean(t)
        b_t = -2 * rate * gap.signed_k
        square_tt = 2 * (4 + least) * rate**2
        square = least * rate**2 + square_tt * t * t / 2
        series = self.failures.polynomial(t)
        value = jnp.log(rate * jnp.sqrt(least)) - series.value - (square - b * b) / 2
        value += gamma_value(b, gamma, terms, 0.0)
        # The penalty holds t through alpha = k / rate.
        k_squared = jnp.where(jnp.abs(t) <= MAX_T, 1 / (1 - t * t), 0)
        log_k_t = t * k_squared
        log_k_tt = (1 + t * t) * k_squared**2
        return Height(
            value=value - p.value,
            a=1 - square - gamma * b + p.a,
            g=terms.mean - b - p.g,
            t=-series.slope - square_tt * t / 2 - gamma * b_t - p.a * log_k_t,
            aa=-1 - square - p.aa - p.a,
            ag=p.ag - b,
            gg=-terms.variance - p.gg,
            at=p.aa * log_k_t - square_tt * t - gamma * b_t,
            gt=-b_t - p.ag * log_k_t,
            tt=-series.curvature - square_tt / 2 - p.aa * log_k_t**2 - p.a * log_k_tt,
        )

    def censored(self, point: Trial, gap: Gap, terms: GammaTerms) -> Height:
        """The censored times' part, in their own precision."""

        def for_each_time(values: jax.Array) -> jax.Array:
            return values.astype(self.t.dtype)[None]

        mass = jnp.exp(terms.log_scaled_sf - jnp.maximum(point.gamma, 0) ** 2 / 2)  # Phi(-gamma)
        t, rate, gamma = map(for_each_time, point)
        middle = for_each_time((gap.left + gap.right) / 2)
        scale = for_each_time(1 / (2 * mass))
        omega = for_each_time(terms.omega)
        omega_g = for_each_time(1 - terms.variance)

        def add(block_of: BlockReader, sums: Height) -> Height:
            t_x, k_x, share = (block_of(values, 0)[:, None] for values in (self.t, self.k, self.share))
            above = t_x > middle
            distance_t = jnp.where(above, -2, 2) * k_x * rate
            distance = distance_t * (t - t_x)  # abs(u) / alpha
            # A tail that underflows is as good as 0 below beta. Above it, NaN has the sample declined.
            z = jnp.where(distance + gamma > _MAX_Z, jnp.where(above, jnp.nan, _MAX_Z), distance + gamma)
            density = jnp.exp(-z * z / 2 - LOG_SQRT_2PI)
            beyond = _normal_tail(z, density)
            hazard = density / beyond
            tail = beyond * scale
            hazard_z = hazard * (hazard - z)
            log_tail_g = omega - hazard
            # Below beta, the tail is the mass that has failed. These are the log survival's derivatives in log(tail).
            slope = jnp.where(above, 1, tail / (tail - 1))
            curvature = slope * (1 - slope)
            # Its derivatives in the distance, once and twice, and in the distance and gamma.
            first = -slope * hazard
            second = curvature * hazard**2 - slope * hazard_z
            cross = -curvature * hazard * log_tail_g - slope * hazard_z
            each = Height(
                value=jnp.log(jnp.where(above, tail, 1 - tail)),
                a=first * distance,
                g=slope * log_tail_g,
                t=first * distance_t,
                aa=second * distance**2,
                ag=cross * distance,
                gg=slope * (omega_g - hazard_z) + curvature * log_tail_g**2,
                at=(second * distance + first) * distance_t,
                gt=cross * distance_t,
                tt=second * distance_t**2,
            )
            return jax.tree.map(lambda so_far, term: so_far + jnp.sum(share * term, 0), sums, each)

        zero = jnp.zeros(point.t.shape, self.t.dtype)
        return sum_in_blocks(add, Height._make(zero for _ in Height._fields), self.longest, _BLOCK)

    def height(self, point: Trial, gap: Gap) -> Height:
        terms = self.failures.terms_at(point.gamma)
        return self.uncensored(point, gap, terms, self.penalty(point, terms)).plus(self.censored(point, gap, terms))

    def newton(self, point: Trial, f: Height) -> ShapeStep:
        """Newton's step in the rate and gamma. A convex direction is still climbed.

        With gamma free the step is in rate^2 and rate gamma, in which the failures' log-likelihood is concave.
        """
        if not self.gamma_free:
            return ShapeStep(a=f.a / jnp.abs(f.aa), g=0 * f.a, a_t=f.at / jnp.abs(f.aa), g_t=0 * f.a, concave=f.aa < 0)
        aa = f.aa - f.a + point.gamma * f.g
        ag = f.ag - f.g
        # Eliminate g, step in a, and let g follow.
        g_a = -ag / f.gg
        inverse_curvature = 1 / jnp.abs(f.gg)
        curvature = aa + ag * g_a
        a = (f.a + g_a * f.g) / jnp.abs(curvature)
        a_t = (f.at + g_a * f.gt) / jnp.abs(curvature)
        return ShapeStep(
            a=a,
            g=f.g * inverse_curvature + g_a * a,
            a_t=a_t,
            g_t=f.gt * inverse_curvature + g_a * a_t,
            concave=(f.gg < 0) & (curvature < 0),
        )

    def moved(self, point: Trial, gap: Gap, step: ShapeStep, t: jax.Array) -> tuple[Trial, jax.Array]:
        """The point at t after that step, which is cut short if it is long, and the step's full length.

        A free gamma follows t so that the fitted normal stays with the failures, and that is no part of the length.
        """
        a = step.a + step.a_t * (t - point.t)
        if not self.gamma_free:
            rate = point.rate * (1 + jnp.clip(a, -_LONGEST_RATE_STEP, _LONGEST_RATE_STEP))
            return Trial(t, rate, point.gamma), jnp.abs(a)
        g = step.g + step.g_t * (t - point.t)
        shift = gap.mean(t) - gap.mean(point.t)
        g += point.rate * shift
        length = jnp.maximum(jnp.abs(a), jnp.abs(g + point.rate * gap.mean(point.t) * a) / 3)
        shrink = _LONGEST_STEP / jnp.maximum(length, _LONGEST_STEP)
        growth = jnp.sqrt(1 + 2 * a * shrink)  # of the rate
        gamma = (point.gamma + (point.gamma * a + g) * shrink) / growth - point.rate * growth * shift
        return Trial(t, point.rate * growth, gamma), length
