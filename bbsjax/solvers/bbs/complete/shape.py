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
_LONGEST_STEP = 2.0  # in q
_SHORT_STEP = 0.15  # over which the curvature changes by far less than half
_UNSEEN_STEP = 1e-3  # too short for the values to tell its gain from rounding
_CONVERGED = 1e-8  # the length of a last step
_LEVEL = 1e-14  # a slope within rounding of 0
_NO_GAIN = 1e-20  # a step in q that promises less does not count, however long it is


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Setting:
    """A problem with its choices turned into numbers, so that one compilation serves most of them."""

    jeffreys: str | None = field(metadata={"static": True})  # the Jeffreys penalty's information, if it is used
    alpha: Values  # NaN if free
    gamma: Values  # NaN if free
    beta: Values | None  # None if free
    strength: Values
    penalised: Values  # as a factor, it is 1 with a penalty and 0 without
    jeffreys_has_gamma: Values  # the Jeffreys penalty of BS has no term for gamma

    def penalty(self, alpha: jax.Array, gamma: jax.Array, terms: GammaTerms, exact: bool = True) -> Jet:
        """The penalty at beta = 1, even if the fit has none. If it need not be exact, it may be a little lower."""
        if self.jeffreys:
            return jeffreys(alpha, gamma, terms, self.jeffreys, self.jeffreys_has_gamma, exact)
        return modified_jeffreys(alpha, terms, self.strength)


def setting_for(problem: Problem, rows: int) -> Setting:
    penalty = problem.penalty
    free = np.float64("nan")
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


class RoughShape(NamedTuple):
    """A point near the inner maximum."""

    value: jax.Array
    shortfall: jax.Array  # how far below the maximum that can be
    b: jax.Array
    gamma: jax.Array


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
    penalty: jax.Array  # after the step
    gain: jax.Array  # what the step promises; infinite where the function is not concave
    converged: jax.Array

    @classmethod
    def at(cls, q: jax.Array, zero: jax.Array, converged: jax.Array) -> "_Iterate":
        """A start at c = 1, whose first step stays there and evaluates it."""
        return cls(zero + 1, q, c_step=zero, q_step=zero, value=zero, penalty=zero, gain=zero, converged=converged)

    @property
    def target(self) -> tuple[jax.Array, jax.Array]:
        """c and q after the step."""
        return self.c + self.c_step, self.q + self.q_step

    @property
    def step_length(self) -> jax.Array:
        return jnp.abs(self.c_step) + jnp.abs(self.q_step)


def rough_gamma(spread: jax.Array, b: jax.Array, alpha_free: jax.Array) -> jax.Array:
    """A start for gamma, from the spread of abs(u) if alpha is free, and otherwise from b = mean / alpha.

    abs(u) is normal when its spread is small, and half-normal at a spread of pi / 2 - 1, where b^2 is about 0.64.
    """
    return jnp.where(alpha_free, (3 * spread**2 - 1) / jnp.sqrt(spread), 0.64 / b - b)


class _InnerProblem(NamedTuple):
    """The objective over alpha and gamma at one beta."""

    mean: jax.Array
    spread: jax.Array  # the squared coefficient of variation of abs(u)
    n: jax.Array
    setting: Setting
    terms: Callable[[jax.Array], GammaTerms] = gamma_terms
    exact: bool = True  # or else the penalty may be a lower bound

    def unpack(self, c: jax.Array, q: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """b, gamma and the centre b + gamma, each without cancellation."""
        gamma = jnp.where(jnp.isnan(self.setting.gamma), jnp.sinh(q), self.setting.gamma)
        alpha_free = jnp.isnan(self.setting.alpha)
        ratio = 1 + self.spread
        root = jnp.sqrt(gamma**2 + 4 * ratio * c) + jnp.abs(gamma)
        b = jnp.where(gamma > 0, 2 * c / root, root / (2 * ratio))
        b = jnp.where(alpha_free, b, self.mean / self.setting.alpha)
        return b, gamma, jnp.where(alpha_free & (gamma < 0), c / b - self.spread * b, b + gamma)

    def start(self) -> jax.Array:
        """A rough q."""
        spread = jnp.minimum(self.spread, 1.0)
        b = self.mean / self.setting.alpha
        return jnp.arcsinh(rough_gamma(spread, b, alpha_free=jnp.isnan(b)))

    def newton(self, c: jax.Array, q: jax.Array) -> _Iterate:
        """The objective at this point, and Newton's step from it."""
        setting = self.setting
        b, gamma, centre = self.unpack(c, q)
        alpha = self.mean / b
        terms = self.terms(gamma)
        scatter = self.spread * b * b  # the variance of abs(u) / alpha
        penalty = setting.penalty(alpha, gamma, terms, self.exact)
        p = Jet._make(part * (setting.penalised / self.n) for part in penalty)
        exponent = scatter / 2 + jnp.where(gamma > 0, b * (b / 2 + gamma), centre**2 / 2)
        value = -jnp.log(alpha) - exponent - terms.log_scaled_sf - LOG_SQRT_2PI - p.value

        # The derivatives in log(b) and gamma.
        f_b = 1 + p.a - c
        f_bg = p.ag - b
        f_g = jnp.where(gamma > 0, terms.mean - b, terms.omega - centre) - p.g
        alpha_free = jnp.isnan(setting.alpha)
        rest = c + scatter + jnp.maximum(p.aa, -c / 2)  # -f_bb less b^2, kept positive
        inverse_curvature = jnp.where(alpha_free, 1 / (rest + b * b), 0.0)  # -1 / f_bb

        # Those in gamma once log(b) is eliminated. `cross` has its large terms cancelled by hand.
        cross = terms.omega * terms.mean * b * b - terms.variance * rest + p.ag * (p.ag - 2 * b)
        gamma_slope = f_g + f_bg * f_b * inverse_curvature
        gamma_curvature = jnp.where(alpha_free, cross * inverse_curvature, -terms.variance) - p.gg

        # The step in q, which c follows. A convex direction is still climbed.
        stretch = jnp.sqrt(1 + gamma**2)  # the slope of gamma in q
        slope = gamma_slope * stretch
        curvature = gamma_curvature * stretch**2 + gamma_slope * gamma
        moving = jnp.isnan(setting.gamma) & (jnp.abs(slope) > _LEVEL)
        q_step = jnp.where(moving, jnp.clip(slope / jnp.abs(curvature), -_LONGEST_STEP, _LONGEST_STEP), 0.0)
        b_step = (f_b + f_bg * stretch * q_step) * inverse_curvature
        c_step = jnp.clip(f_b - (rest - c - scatter) * b_step + p.ag * stretch * q_step, -c / 2, 4 * c)
        c_step *= alpha_free  # 0 if alpha is fixed

        q_step_counts = jnp.abs(q_step * slope) > _NO_GAIN
        converged = jnp.abs(c_step) / c + jnp.abs(q_step) * q_step_counts < _CONVERGED
        gain = jnp.where(moving & (curvature >= 0), jnp.inf, (f_b * f_b * inverse_curvature + slope * q_step) / 2)
        next_penalty = penalty.value + (p.g * stretch * q_step - p.a * b_step) * self.n
        return _Iterate(c, q, c_step, q_step, value, next_penalty, gain, converged)


def best_shape(mean: jax.Array, variance: jax.Array, n: jax.Array, setting: Setting) -> Shape:
    """Maximise over alpha and gamma by Newton steps, halving any long step that goes downhill."""
    inner = _InnerProblem(mean, variance / mean**2, n, setting)
    laplace = ~setting.penalised & jnp.isnan(setting.alpha) & jnp.isnan(setting.gamma) & (inner.spread >= 1)

    def unfinished(state: tuple[_Iterate, int]) -> jax.Array:
        now, count = state
        return ~now.converged.all() & (count < _MAX_STEPS)

    def step(state: tuple[_Iterate, int]) -> tuple[_Iterate, int]:
        now, count = state
        trial = inner.newton(*now.target)
        unseen = now.step_length < _UNSEEN_STEP
        shrink = jnp.where(now.converged, 1.0, 0.5)
        retry = now._replace(c_step=now.c_step * shrink, q_step=now.q_step * shrink)
        return choose(~now.converged & (unseen | (trial.value >= now.value)), trial, retry), count + 1

    zero = jnp.zeros_like(mean)
    last, _ = jax.lax.while_loop(unfinished, step, (_Iterate.at(inner.start(), zero, converged=laplace), 0))
    b, gamma, centre = inner.unpack(*last.target)
    alpha = jnp.where(jnp.isnan(setting.alpha), mean / b, setting.alpha)
    finite = (alpha, gamma, last.value, last.penalty * setting.penalised, -centre / alpha, -0.5 / alpha**2)
    limit = (jnp.inf, jnp.inf, -jnp.log(mean) - 1, 0.0, -1 / mean, 0.0)
    alpha, gamma, value, penalty, by_mean, by_variance = choose(laplace, limit, finite)
    return Shape(alpha, gamma, value, penalty, by_mean, by_variance, last.converged)


def near_shape(
    mean: jax.Array,
    spread: jax.Array,
    gamma: jax.Array,
    n: jax.Array,
    setting: Setting,
    terms: Callable[[jax.Array], GammaTerms],
    steps: int,
) -> RoughShape:
    """A few Newton steps from a gamma near the best.

    The maximum is for a lower bound on the penalty. The shortfall is infinite unless the last step is short.
    """
    inner = _InnerProblem(mean, spread, n, setting, terms, exact=False)
    zero = jnp.zeros_like(mean)
    first = _Iterate.at(jnp.arcsinh(gamma).astype(float) + zero, zero, converged=zero > 0)
    last = jax.lax.fori_loop(0, steps, lambda _, now: inner.newton(*now.target), first)
    b, gamma, _ = inner.unpack(*last.target)
    return RoughShape(last.value, jnp.where(last.step_length < _SHORT_STEP, 2 * last.gain, jnp.inf), b, gamma)
