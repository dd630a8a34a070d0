"""The inner problem: the best alpha and gamma at a given beta.

With u = sqrt(x / beta) - sqrt(beta / x), the data enter only through the mean and variance of abs(u).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.bbs import BBS
from bbsjax.numerics.arrays import as_column, choose
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.runtime.precision import Values
from bbsjax.solvers.bbs.terms import GammaTerms, Jet, gamma_terms, jeffreys, modified_jeffreys
from bbsjax.solvers.problem import Problem

_MAX_STEPS = 100
_SHORT_STEP = 0.15  # over which the curvature changes by far less than half


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Setting:
    """A problem with its choices turned into numbers, so that one compilation serves most of them."""

    jeffreys: str | None = field(metadata={"static": True})  # the Jeffreys penalty's information, if it is used
    alpha: Values  # NaN if free
    gamma: Values  # NaN if free
    beta: Values | None  # None if free
    strength: Values
    penalised: Values
    jeffreys_has_gamma: Values  # the Jeffreys penalty of BS has no term for gamma

    def penalty(self, alpha: jax.Array, gamma: jax.Array, terms: GammaTerms, exact: bool = True) -> Jet:
        """At beta = 1, whether or not the fit is penalised. If it need not be exact, it may be a little lower."""
        if self.jeffreys:
            return jeffreys(alpha, gamma, terms, self.jeffreys, self.jeffreys_has_gamma, exact)
        return modified_jeffreys(alpha, terms, self.strength)


def setting_for(problem: Problem, rows: int) -> Setting:
    penalty, free = problem.penalty, np.float64("nan")
    fixed = {"alpha": free, "gamma": free if problem.model is BBS else np.float64(0)} | problem.fixed
    fixed = {name: as_column(value, rows) for name, value in fixed.items()}
    return Setting(
        jeffreys=penalty.information if penalty.kind == "jeffreys" else None,
        alpha=fixed["alpha"],
        gamma=fixed["gamma"],
        beta=fixed.get("beta"),
        strength=penalty.strength,
        penalised=np.bool_(penalty.kind != "none"),
        jeffreys_has_gamma=np.bool_(problem.model is BBS),
    )


class Shape(NamedTuple):
    """The inner maximum. In the Laplace limit, alpha and gamma are infinite."""

    alpha: jax.Array
    gamma: jax.Array
    value: jax.Array  # the mean log density of abs(u), less the penalty over n
    penalty: jax.Array  # at beta = 1
    by_mean: jax.Array  # the value's derivative in the mean of abs(u)
    by_variance: jax.Array  # and in its variance
    converged: jax.Array


class _Iterate(NamedTuple):
    """A point and the Newton step from it, in coordinates that are well scaled from gamma = -1e12 to 1e12.

    gamma = sinh(q), and b = mean / alpha is the positive root of (1 + spread) b^2 + gamma b = c.
    Without a penalty on alpha the maximum has c = 1 at every gamma, so c and q hardly interact.
    """

    c: jax.Array
    q: jax.Array
    c_step: jax.Array
    q_step: jax.Array
    value: jax.Array
    penalty: jax.Array
    gain: jax.Array  # what the step promises; infinite where the function is not concave
    converged: jax.Array


class _Inner(NamedTuple):
    mean: jax.Array
    spread: jax.Array  # the squared coefficient of variation of abs(u)
    n: jax.Array
    setting: Setting
    terms: Callable[[jax.Array], GammaTerms] = gamma_terms
    exact: bool = True

    def unpack(self, c: jax.Array, q: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """b, gamma and b + gamma, each without cancellation."""
        gamma = jnp.where(jnp.isnan(self.setting.gamma), jnp.sinh(q), self.setting.gamma)
        alpha_free, ratio = jnp.isnan(self.setting.alpha), 1 + self.spread
        root = jnp.sqrt(gamma**2 + 4 * ratio * c) + jnp.abs(gamma)
        b = jnp.where(gamma > 0, 2 * c / root, root / (2 * ratio))
        b = jnp.where(alpha_free, b, self.mean / self.setting.alpha)
        return b, gamma, jnp.where(alpha_free & (gamma < 0), c / b - self.spread * b, b + gamma)

    def start(self) -> jax.Array:
        """A rough q: abs(u) is normal when its spread is small, and half-normal at a spread of pi / 2 - 1."""
        spread, b = jnp.minimum(self.spread, 1.0), self.mean / self.setting.alpha
        return jnp.arcsinh(jnp.where(jnp.isnan(b), (3 * spread**2 - 1) / jnp.sqrt(spread), 0.64 / b - b))

    def newton(self, c: jax.Array, q: jax.Array) -> _Iterate:
        setting = self.setting
        b, gamma, centre = self.unpack(c, q)
        alpha, terms, scatter = self.mean / b, self.terms(gamma), self.spread * b * b
        penalty = setting.penalty(alpha, gamma, terms, self.exact)
        p = Jet(*(part * (setting.penalised / self.n) for part in penalty))
        exponent = scatter / 2 + jnp.where(gamma > 0, b * (b / 2 + gamma), centre**2 / 2)
        value = -jnp.log(alpha) - exponent - terms.log_scaled_sf - LOG_SQRT_2PI - p.value

        # The derivatives in log(b) and gamma, and then those in gamma once log(b) is eliminated.
        f_b, f_bg, f_g = 1 + p.a - c, p.ag - b, jnp.where(gamma > 0, terms.mean - b, terms.omega - centre) - p.g
        alpha_free, rest = jnp.isnan(setting.alpha), c + scatter + jnp.maximum(p.aa, -c / 2)
        inverse_curvature = jnp.where(alpha_free, 1 / (rest + b * b), 0.0)  # -1 / f_bb
        cross = terms.omega * terms.mean * b * b - terms.variance * rest + p.ag * (p.ag - 2 * b)
        slope, curvature = (
            f_g + f_bg * f_b * inverse_curvature,
            jnp.where(alpha_free, cross * inverse_curvature, -terms.variance) - p.gg,
        )

        # In q. A convex direction is still climbed, and a slope within rounding of 0 is not.
        stretch = jnp.sqrt(1 + gamma**2)
        slope, curvature = slope * stretch, curvature * stretch**2 + slope * gamma
        moving = jnp.isnan(setting.gamma) & (jnp.abs(slope) > 1e-14)
        q_step = jnp.where(moving, jnp.clip(slope / jnp.abs(curvature), -2.0, 2.0), 0.0)
        b_step = (f_b + f_bg * stretch * q_step) * inverse_curvature
        c_step = jnp.clip(f_b - (rest - c - scatter) * b_step + p.ag * stretch * q_step, -c / 2, 4 * c) * alpha_free
        converged = jnp.abs(c_step) / c + jnp.abs(q_step) * (jnp.abs(q_step * slope) > 1e-20) < 1e-8
        gain = jnp.where(moving & (curvature >= 0), jnp.inf, (f_b * f_b * inverse_curvature + slope * q_step) / 2)
        cost = penalty.value + (p.g * stretch * q_step - p.a * b_step) * self.n
        return _Iterate(c, q, c_step, q_step, value, cost, gain, converged)


def best_shape(mean: jax.Array, variance: jax.Array, n: jax.Array, setting: Setting) -> Shape:
    """Maximise over alpha and gamma by Newton steps, halving any long step that goes downhill."""
    inner = _Inner(mean, variance / mean**2, n, setting)
    laplace = ~setting.penalised & jnp.isnan(setting.alpha) & jnp.isnan(setting.gamma) & (inner.spread >= 1)

    def step(state: tuple[_Iterate, int]) -> tuple[_Iterate, int]:
        now, count = state
        trial = inner.newton(now.c + now.c_step, now.q + now.q_step)
        short = jnp.abs(now.c_step) + jnp.abs(now.q_step) < 1e-3  # too short for the values to tell it from rounding
        shrink = jnp.where(now.converged, 1.0, 0.5)
        retry = now._replace(c_step=now.c_step * shrink, q_step=now.q_step * shrink)
        return choose(~now.converged & (short | (trial.value >= now.value)), trial, retry), count + 1

    zero = jnp.zeros_like(mean)
    first = _Iterate(zero + 1, inner.start(), zero, zero, zero, zero, zero, laplace)
    last, _ = jax.lax.while_loop(lambda state: ~state[0].converged.all() & (state[1] < _MAX_STEPS), step, (first, 0))
    b, gamma, centre = inner.unpack(last.c + last.c_step, last.q + last.q_step)
    alpha = jnp.where(jnp.isnan(setting.alpha), mean / b, setting.alpha)
    finite = (alpha, gamma, last.value, last.penalty * setting.penalised, -centre / alpha, -0.5 / alpha**2)
    limit = (jnp.inf, jnp.inf, -jnp.log(mean) - 1, 0.0, -1 / mean, 0.0)
    return Shape._make((*choose(laplace, limit, finite), last.converged))


def near_shape(
    mean: jax.Array,
    spread: jax.Array,
    gamma: jax.Array,
    n: jax.Array,
    setting: Setting,
    terms: Callable[[jax.Array], GammaTerms],
    steps: int,
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """A few Newton steps from a gamma near the best: a value, how far below the maximum it can be, b and gamma.

    The maximum is for a lower bound on the penalty. The shortfall is infinite unless the last step is short.
    """
    inner, zero = _Inner(mean, spread, n, setting, terms, exact=False), jnp.zeros_like(mean)
    first = _Iterate(zero + 1, jnp.arcsinh(gamma).astype(float) + zero, zero, zero, zero, zero, zero, zero > 0)
    last = jax.lax.fori_loop(0, steps, lambda _, now: inner.newton(now.c + now.c_step, now.q + now.q_step), first)
    b, gamma, _ = inner.unpack(last.c + last.c_step, last.q + last.q_step)
    short = jnp.abs(last.c_step) + jnp.abs(last.q_step) < _SHORT_STEP
    return last.value, jnp.where(short, 2 * last.gain, jnp.inf), b, gamma
