"""The height of a censored sample with its derivatives, and Newton's step in alpha and gamma."""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from numpy.polynomial import Chebyshev, Polynomial

from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.bbs.complete.fast_path.summary import Summary
from bbsjax.solvers.bbs.complete.fast_path.table import gamma_value
from bbsjax.solvers.bbs.complete.shape import Setting
from bbsjax.solvers.bbs.terms import GammaTerms, Jet

MAX_T = 0.8  # beyond it the penalty is taken as if t were here, which can only raise the height
_MAX_Z = 12.0  # the normal tail underflows in float32 soon after
_BLOCK = 4  # censored times that are taken at once


@cache
def _mills_coefficients() -> list[float]:
    """The Mills ratio over w, as a polynomial in w = 4 / (4 + z), from the highest power down. It is good to 1e-7."""

    def scaled(w: np.ndarray) -> np.ndarray:
        z = 4 / w - 4
        return np.vectorize(math.erfc)(z * math.sqrt(0.5)) / 2 * np.exp(z * z / 2 + LOG_SQRT_2PI) / w

    return Chebyshev.interpolate(scaled, 8, (4 / (4 + _MAX_Z), 1)).convert(kind=Polynomial).coef[::-1].tolist()


def _normal_tail(z: jax.Array, density: jax.Array) -> jax.Array:
    """Phi(-z). In float32, erfc would double the cost of the march."""
    if z.dtype == jnp.float64:
        return erfc(z * math.sqrt(0.5)) / 2
    w, ratio = 4 / (4 + jnp.abs(z)), jnp.zeros_like(z)
    for coefficient in _mills_coefficients():
        ratio = (ratio + coefficient) * w
    return jnp.where(z > 0, density * ratio, 1 - density * ratio)


class Point(NamedTuple):
    t: jax.Array
    rate: jax.Array
    gamma: jax.Array


class Gap(NamedTuple):
    """A stretch with no observation inside. In it, the failures' mean of abs(v) is signed_d - 2 signed_k t."""

    left: jax.Array
    right: jax.Array
    signed_d: jax.Array
    signed_k: jax.Array

    def mean(self, t: jax.Array) -> jax.Array:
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


class Step(NamedTuple):
    """Newton's step in a and g if t stays, and what a unit step in t adds to it."""

    a: jax.Array
    g: jax.Array
    a_t: jax.Array
    g_t: jax.Array
    concave: jax.Array


class Sample(NamedTuple):
    failures: Summary
    setting: Setting
    t: jax.Array  # of the distinct censored times, which come first
    k: jax.Array
    share: jax.Array  # their weights over that of the failures
    longest: jax.Array  # the most such times that any sample has

    def penalty(self, point: Point, terms: GammaTerms) -> Jet:
        """Over the weight of the failures."""
        t = jnp.clip(point.t, -MAX_T, MAX_T)
        jet = self.setting.penalty(1 / (point.rate * jnp.sqrt(1 - t * t)), point.gamma, terms)
        return Jet(*(self.failures.lam * part for part in jet))

    def uncensored(self, point: Point, gap: Gap, terms: GammaTerms, p: Jet) -> Height:
        """The failures' part, less the penalty p."""
        (t, rate, gamma), least = point, self.failures.least
        b, b_t, square_tt = rate * gap.mean(t), -2 * rate * gap.signed_k, 2 * (4 + least) * rate**2
        square, (jacobian, slope, curvature) = least * rate**2 + square_tt * t * t / 2, self.failures.polynomial(t)
        value = jnp.log(rate * jnp.sqrt(least)) - jacobian - (square - b * b) / 2 + gamma_value(b, gamma, terms, 0.0)
        k_squared = jnp.where(jnp.abs(t) <= MAX_T, 1 / (1 - t * t), 0)
        log_k_t, log_k_tt = t * k_squared, (1 + t * t) * k_squared**2
        return Height(
            value=value - p.value,
            a=1 - square - gamma * b + p.a,
            g=terms.mean - b - p.g,
            t=-slope - square_tt * t / 2 - gamma * b_t - p.a * log_k_t,
            aa=-1 - square - p.aa - p.a,
            ag=p.ag - b,
            gg=-terms.variance - p.gg,
            at=p.aa * log_k_t - square_tt * t - gamma * b_t,
            gt=-b_t - p.ag * log_k_t,
            tt=-curvature - square_tt / 2 - p.aa * log_k_t**2 - p.a * log_k_tt,
        )

    def censored(self, point: Point, gap: Gap, terms: GammaTerms) -> Height:
        """The censored times' part, in their own precision."""
        mass = jnp.exp(terms.log_scaled_sf - jnp.maximum(point.gamma, 0) ** 2 / 2)
        inputs = (*point, (gap.left + gap.right) / 2, 1 / (2 * mass), terms.omega, 1 - terms.variance)
        t, rate, gamma, middle, scale, omega, omega_g = (v.astype(self.t.dtype)[None] for v in inputs)

        def add(block: jax.Array, sums: Height) -> Height:
            t_x, k_x, share = (
                jax.lax.dynamic_slice_in_dim(v, block * _BLOCK, _BLOCK)[:, None] for v in (self.t, self.k, self.share)
            )
            above = t_x > middle
            distance_t = jnp.where(above, -2, 2) * k_x * rate
            distance = distance_t * (t - t_x)
            z = jnp.where(distance + gamma > _MAX_Z, jnp.where(above, jnp.nan, _MAX_Z), distance + gamma)
            density = jnp.exp(-z * z / 2 - LOG_SQRT_2PI)
            beyond = _normal_tail(z, density)
            hazard, tail = density / beyond, beyond * scale
            hazard_z, log_tail_g = hazard * (hazard - z), omega - hazard
            # Below beta, the tail is the mass that has failed. These are the log survival's derivatives in log(tail).
            slope = jnp.where(above, 1, tail / (tail - 1))
            curvature = slope * (1 - slope)
            first, second = -slope * hazard, curvature * hazard**2 - slope * hazard_z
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
            return jax.tree.map(lambda so_far, v: so_far + jnp.sum(share * v, 0), sums, each)

        zero = Height(*[jnp.zeros(point.t.shape, self.t.dtype)] * len(Height._fields))
        return jax.lax.fori_loop(0, -(-self.longest // _BLOCK), add, zero)

    def height(self, point: Point, gap: Gap) -> Height:
        terms = self.failures.terms_at(point.gamma)
        parts = self.uncensored(point, gap, terms, self.penalty(point, terms)), self.censored(point, gap, terms)
        return jax.tree.map(jnp.add, *parts)

    def newton(self, point: Point, f: Height) -> Step:
        """A convex direction is still climbed.

        With gamma free the step is in rate^2 and rate gamma, in which the failures' log-likelihood is concave.
        """
        if self.failures.gamma is not None:
            return Step(f.a / jnp.abs(f.aa), 0 * f.a, f.at / jnp.abs(f.aa), 0 * f.a, f.aa < 0)
        aa, ag = f.aa - f.a + point.gamma * f.g, f.ag - f.g
        g_a, inverse_curvature = -ag / f.gg, 1 / jnp.abs(f.gg)
        curvature = aa + ag * g_a
        a, a_t = (f.a + g_a * f.g) / jnp.abs(curvature), (f.at + g_a * f.gt) / jnp.abs(curvature)
        return Step(
            a,
            f.g * inverse_curvature + g_a * a,
            a_t,
            f.gt * inverse_curvature + g_a * a_t,
            (f.gg < 0) & (curvature < 0),
        )

    def moved(self, point: Point, gap: Gap, step: Step, t: jax.Array) -> tuple[Point, jax.Array]:
        """The point at t after that step, which is cut short if it is long, and the step's full length.

        A free gamma follows t so that the fitted normal stays with the failures, and that is no part of the length.
        """
        a, g = step.a + step.a_t * (t - point.t), step.g + step.g_t * (t - point.t)
        if self.failures.gamma is not None:
            return Point(t, point.rate * (1 + jnp.clip(a, -0.5, 0.5)), point.gamma), jnp.abs(a)
        shift = gap.mean(t) - gap.mean(point.t)
        g += point.rate * shift
        length = jnp.maximum(jnp.abs(a), jnp.abs(g + point.rate * gap.mean(point.t) * a) / 3)
        shrink = 0.35 / jnp.maximum(length, 0.35)
        growth = jnp.sqrt(1 + 2 * a * shrink)
        gamma = (point.gamma + (point.gamma * a + g) * shrink) / growth - point.rate * growth * shift
        return Point(t, point.rate * growth, gamma), length
