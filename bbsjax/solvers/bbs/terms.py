"""The terms of the objective that hold no data, each with its first two derivatives.

These derivatives are written out, because nested autodiff here makes a program that takes 20 s to compile.
The tests hold them to the autodiff derivatives of the public penalties. T = u / alpha, and abs(T) is a standard
normal's excess over gamma.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from bbsjax.models.bs_penalty import scaled_determinant
from bbsjax.models.distance import NormalExcess
from bbsjax.numerics.arrays import choose
from bbsjax.numerics.loops import short_scan, with_shortcut
from bbsjax.numerics.normal import FAR, LOG_SQRT_2PI, excess_ratios
from bbsjax.numerics.quadrature import graded_rule

_DEGREE = 23  # of the polynomials for a gamma above FAR
_FAR_SERIES = 6  # two functions, each with two derivatives


class GammaTerms(NamedTuple):
    """Functions of gamma alone. The moments are those of abs(T)."""

    log_scaled_sf: jax.Array  # log Phi(-gamma) + max(gamma, 0)^2 / 2
    omega: jax.Array  # the normal hazard at gamma
    mean: jax.Array
    variance: jax.Array
    third: jax.Array  # the third central moment
    q: jax.Array  # Q_gamma
    q_slope: jax.Array
    q_curvature: jax.Array


class Jet(NamedTuple):
    """A function of a = log(alpha) and g = gamma, with its first and second derivatives."""

    value: jax.Array
    a: jax.Array
    g: jax.Array
    aa: jax.Array
    ag: jax.Array
    gg: jax.Array

    def through(self, value: jax.Array, slope: jax.Array, curvature: jax.Array) -> "Jet":
        """The chain rule, for an outer function with this value, slope and second derivative."""
        aa = slope * self.aa + curvature * self.a * self.a
        ag = slope * self.ag + curvature * self.a * self.g
        gg = slope * self.gg + curvature * self.g * self.g
        return Jet(value, slope * self.a, slope * self.g, aa, ag, gg)


def near_terms(gamma: jax.Array) -> GammaTerms:
    """The terms from omega, as in the paper. They start to lose digits above gamma = FAR."""
    mass = erfc(gamma * math.sqrt(0.5)) / 2
    half_square = gamma * gamma / 2
    omega = jnp.exp(-half_square - LOG_SQRT_2PI) / mass
    mean = omega - gamma
    h = omega * mean  # the slope of omega
    variance = 1 - h
    third = omega * (mean * mean - variance)  # the slope of h

    # Q_gamma = -log(D) / 2, where D = 1 - h k / 2.
    k = 3 - gamma * mean
    k_slope = gamma * variance - mean
    h_curvature = mean * third + omega * (third - 2 * mean * variance)
    k_curvature = 2 * variance - gamma * third
    scale = 1 / (4 - 2 * h * k)
    q_slope = (third * k + h * k_slope) * scale
    q_curvature = (h_curvature * k + 2 * third * k_slope + h * k_curvature) * scale + 2 * q_slope * q_slope
    log_scaled_sf = jnp.log(mass) + half_square * (gamma > 0)  # the scaling is for a positive gamma only
    return GammaTerms(log_scaled_sf, omega, mean, variance, third, -jnp.log1p(-h * k / 2) / 2, q_slope, q_curvature)


@cache
def _far_coefficients() -> np.ndarray:
    """gamma E abs(T) and Q_gamma - 3 log(gamma), each with two derivatives in log(gamma), as polynomials.

    Their variable is z = 2 (FAR / gamma)^2 - 1. Each has a column, which runs from the highest power down.
    """
    z = chebyshev.chebpts1(_DEGREE + 1)
    z_slope = Chebyshev([-2, -2])  # in log(gamma)
    gamma = FAR * np.sqrt(2 / (1 + z))
    scaled_mean = excess_ratios(gamma)[0]
    shifted_penalty = -np.log(scaled_determinant(gamma)) / 2
    columns = []
    for values in (scaled_mean, shifted_penalty):
        series = Chebyshev(chebyshev.chebfit(z, values, _DEGREE))
        for _ in range(3):
            powers = series.convert(kind=Polynomial).coef
            columns.append(np.pad(powers, (0, _DEGREE + 1 - powers.size))[::-1])
            series = series.deriv() * z_slope
    return np.stack(columns, axis=1)


def _far_terms(gamma: jax.Array) -> GammaTerms:
    """The terms for a gamma above FAR, from those polynomials."""
    r = 1 / gamma
    z = (2 * (FAR * r) ** 2 - 1)[None]
    coefficients = np.expand_dims(_far_coefficients(), tuple(range(2, 2 + gamma.ndim)))

    def horner(sums: jax.Array, coefficient: jax.Array) -> jax.Array:
        return sums * z + coefficient

    m, m1, m2, q, q1, q2 = short_scan(horner, jnp.zeros((_FAR_SERIES, *r.shape)), coefficients)
    omega = gamma + m * r
    return GammaTerms(
        log_scaled_sf=-jnp.log(omega) - LOG_SQRT_2PI,
        omega=omega,
        mean=m * r,
        variance=(m - m1) * r**2,
        third=(2 * m - 3 * m1 + m2) * r**3,
        q=q + 3 * jnp.log(gamma),
        q_slope=(3 + q1) * r,
        q_curvature=(q2 - q1 - 3) * r**2,
    )


def gamma_terms(gamma: jax.Array) -> GammaTerms:
    """The terms at any gamma. The far ones are computed only if some gamma needs them."""
    is_far = gamma > FAR
    near = near_terms(gamma)
    return with_shortcut(~is_far.any(), lambda: near, lambda: choose(is_far, _far_terms(gamma), near))


def modified_jeffreys(alpha: jax.Array, terms: GammaTerms, strength: jax.Array) -> Jet:
    """The modified Jeffreys penalty, (Q_gamma + Q_alpha)^strength."""
    share = 1 / (1 + alpha**-2)  # the slope of Q_alpha in log(alpha)
    q = Jet(
        value=terms.q + jnp.log1p(alpha**2) / 2,
        a=share,
        g=terms.q_slope,
        aa=2 * share * (1 - share),
        ag=0 * share,
        gg=terms.q_curvature,
    )
    power = jnp.exp((strength - 1) * jnp.log(q.value))
    return q.through(power * q.value, strength * power, strength * (strength - 1) * power / q.value)


def _mean_j(alpha: jax.Array, gamma: jax.Array, terms: GammaTerms) -> Jet:
    """E j, for j = 1 / (4 + u^2), by quadrature over t = abs(T)."""
    t, width = graded_rule(*NormalExcess(gamma).window(30.0), 2 / alpha, 48)
    above = jnp.maximum(gamma, 0)[None]
    mass = width * jnp.exp(-((t + (gamma[None] - above)) ** 2) / 2 - t * above)
    mass = mass / mass.sum(0, keepdims=True)
    deviation = t - terms.mean[None]  # minus the slope of the log density in gamma
    j = 1 / (4 + (alpha[None] * t) ** 2)
    j_a = 2 * j * (4 * j - 1)
    integrands = Jet(
        value=j,
        a=j_a,
        g=-j * deviation,
        aa=2 * (8 * j - 1) * j_a,
        ag=-j_a * deviation,
        gg=j * (deviation**2 - terms.variance[None]),
    )
    return Jet._make(jnp.sum(mass * integrand, axis=0) for integrand in integrands)


def _least_mean_j(alpha: jax.Array, gamma: jax.Array, terms: GammaTerms) -> Jet:
    """1 / (4 + E u^2), which by Jensen's inequality is below E j."""
    # E T^2 with its two derivatives in gamma, and then the same for E u^2.
    moments = 1 - gamma * terms.mean, gamma * terms.variance - terms.mean, 2 * terms.variance - gamma * terms.third
    square, slope, curvature = (alpha**2 * moment for moment in moments)
    j = 1 / (4 + square)
    return Jet(square, 2 * square, slope, 4 * square, 2 * slope, curvature).through(j, -j * j, 2 * j**3)


def jeffreys(
    alpha: jax.Array, gamma: jax.Array, terms: GammaTerms, information: str, has_gamma: jax.Array, exact: bool = True
) -> Jet:
    """The Jeffreys penalty at beta = 1, Q_gamma + log(alpha) - log(2 K_bb) / 2, or else a close lower bound on it.

    K_bb, the information on beta, is a closed form but for E (X + 1)^-2, which by symmetry is 1/2 - E j.
    ``has_gamma`` is false for BS, whose penalty has no Q_gamma.
    """
    mean_j = _mean_j(alpha, gamma, terms) if exact else _least_mean_j(alpha, gamma, terms)
    kink = 1.0 if information == "fisher" else 0.0  # the published information leaves out the density's kink
    h = 1 - terms.variance
    w = alpha**-2
    c = 1 + kink * gamma * terms.omega  # the coefficient of w
    c_g = kink * (terms.omega + gamma * h)
    c_gg = kink * (2 * h + gamma * terms.third)
    closed = Jet(
        value=0.5 + c * w - gamma * terms.mean / 4,
        a=-2 * c * w,
        g=c_g * w + (gamma * terms.variance - terms.mean) / 4,
        aa=4 * c * w,
        ag=-2 * c_g * w,
        gg=c_gg * w + (2 * terms.variance - gamma * terms.third) / 4,
    )
    k = Jet._make(a - b for a, b in zip(closed, mean_j, strict=True))
    relative = Jet._make(part / k.value for part in k)  # so that the square of a huge K_bb is never formed
    p = relative.through(-jnp.log(2 * k.value) / 2, -0.5 + 0 * w, 0.5 + 0 * w)
    q, q_slope, q_curvature = (has_gamma * part for part in (terms.q, terms.q_slope, terms.q_curvature))
    return p._replace(value=p.value + jnp.log(alpha) + q, a=p.a + 1, g=p.g + q_slope, gg=p.gg + q_curvature)
