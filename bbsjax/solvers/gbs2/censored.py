"""Censored GBS2: a search over nu.

Let y be log x about a centre, scaled to reach 1, and z = reach * y. Then T = a odd - b even, where
odd = sinh(z) / sinh(reach) and even = cosh(z) / cosh(reach), and the log-likelihood is concave in a and b.
As the reach shrinks this is the lognormal, and at b / a = coth(reach), beta is infinite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.limits import Limit
from bbsjax.models.symmetric import log_ratio
from bbsjax.numerics.arrays import choose, largest, log_spaced, total
from bbsjax.numerics.normal import LOG_SQRT_2PI
from bbsjax.solvers.gbs2.fixed import Fixed, count_sides, sign_of_side
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.ascent import TINY, Coordinates, LocalQuadratic, ascend
from bbsjax.solvers.profile.bounding import Best, Knot, highest
from bbsjax.solvers.profile.tails import Tails, first_failure, normal_tail

_PROBES = 16
_SMALL_REACHES = (1e-8, 2e-3, 0.04)  # the first probes; the least is the lognormal to rounding
_LOGNORMAL_REACH = 1e-4  # a maximum below it is the limit
_MOST_REACH = 300.0  # near where exp overflows


class _Coefficients(NamedTuple):
    """The best a and b at one reach."""

    a: jax.Array
    b: jax.Array
    slope: jax.Array  # of the profile, in log(reach)


class _InAAndB(NamedTuple):
    """A log-likelihood with its derivatives in a and b, and its slope in log(reach)."""

    value: jax.Array
    a: jax.Array
    b: jax.Array
    aa: jax.Array
    ab: jax.Array
    bb: jax.Array
    slope: jax.Array


class _CensoredLogs(NamedTuple):
    """Censored samples, one in each row, in the units of y."""

    y: jax.Array
    failed: jax.Array  # each failure's weight over n, and 0 elsewhere
    tails: Tails
    alpha: jax.Array  # NaN if free
    beta_free: jax.Array
    side: jax.Array  # of the centre, on which beta starts if alpha is fixed

    def evaluate(self, reach: jax.Array, warm: Coordinates, idle: jax.Array) -> tuple[Knot, _Coefficients, jax.Array]:
        """The profile at this reach, its best a and b, and whether those converged."""
        tanh = jnp.tanh(reach)
        alpha_free = jnp.isnan(self.alpha)

        def features(y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            """z, odd and even, in forms that neither overflow nor cancel."""
            z = jnp.maximum(reach * y, -reach - 30)  # a time censored long before the first failure tells nothing
            gap = jnp.expm1(-2 * jnp.abs(z))
            size = jnp.exp(jnp.abs(z) - reach) / (1 + jnp.exp(-2 * reach))
            return z, -jnp.sign(z) * gap * size / tanh, (2 + gap) * size

        z, odd, even = features(self.y)
        weight = total(self.failed)
        odd_odd = total(self.failed * odd * odd)
        odd_even = total(self.failed * odd * even)
        even_even = total(self.failed * even * even)

        def log_survival(y: jax.Array, a: jax.Array, b: jax.Array) -> _InAAndB:
            z, odd, even = features(y)
            t = a * odd - b * even
            speed = a * even / tanh - b * odd * tanh  # the slope of t in z
            scaled, excess, variance = normal_tail(jnp.maximum(t, -40))
            hazard = jnp.where(t > -38, t + excess, 0)  # below that, it underflows
            curvature = variance - 1
            return _InAAndB(
                value=scaled - jnp.maximum(t, 0) ** 2 / 2,
                a=-hazard * odd,
                b=hazard * even,
                aa=curvature * odd * odd,
                ab=-curvature * odd * even,
                bb=curvature * even * even,
                slope=-hazard * z * speed,
            )

        def log_likelihood(a: jax.Array, b: jax.Array) -> _InAAndB:
            t = a * odd - b * even
            speed = jnp.maximum(a * even / tanh - b * odd * tanh, TINY)
            by_a = even / (tanh * speed)  # the slopes of log(speed)
            by_b = -odd * tanh / speed
            each = _InAAndB(
                value=jnp.log(reach * speed) - t * t / 2,
                a=by_a - t * odd,
                b=by_b + t * even,
                aa=-by_a * by_a,
                ab=-by_a * by_b,
                bb=-by_b * by_b,
                slope=1 + z * t * (1 / speed - speed),
            )
            failures = _InAAndB._make(total(self.failed * part) for part in each)
            # The second derivatives of t^2 / 2 do not depend on a and b, so they were summed beforehand.
            failures = failures._replace(
                aa=failures.aa - odd_odd, ab=failures.ab + odd_even, bb=failures.bb - even_even
            )
            return self.tails.sums(lambda y: log_survival(y, a, b), failures)

        def inner(s: jax.Array, r: jax.Array) -> LocalQuadratic[_Coefficients]:
            """With alpha free, a = exp(s) and b = a r. With it fixed, r is the shift of z, in units of tanh(reach)."""
            shift = r * tanh
            size = 2 * jnp.cosh(reach) / self.alpha
            if_free = jnp.exp(s), jnp.exp(s) * r
            if_fixed = size * tanh * jnp.cosh(shift), size * jnp.sinh(shift)
            a, b = choose(alpha_free, if_free, if_fixed)
            f = log_likelihood(a, b)
            a_r = jnp.where(alpha_free, 0, b * tanh * tanh)  # the slope of a in r; that of b is a
            f_s = a * f.a + b * f.b
            rr = f.aa * a_r * a_r + 2 * f.ab * a_r * a + f.bb * a * a + jnp.where(alpha_free, 0, f_s * tanh * tanh)
            ss = f_s + f.aa * a * a + 2 * f.ab * a * b + f.bb * b * b
            sr = a * (f.b + f.ab * a + f.bb * b)
            return LocalQuadratic(f.value, f_s, a_r * f.a + a * f.b, ss, sr, rr, _Coefficients(a, b, f.slope))

        # With alpha fixed and beta free, r starts to one side, as far out as a peak can be.
        alpha_curvature = 2 * jnp.cosh(reach) ** 2 * (even_even + odd_odd * tanh * tanh) / (weight * self.alpha**2)
        beside = self.side * jnp.arcsinh(1 / alpha_curvature) / (2 * tanh) * self.beta_free
        edge = jnp.where(alpha_free, 1 / tanh, jnp.inf)
        start = Coordinates(warm.s, jnp.where(alpha_free, jnp.clip(warm.r, -0.9 * edge, edge), beside))
        place, local, converged = ascend(inner, start, Coordinates(alpha_free, self.beta_free), -edge, edge, idle)
        slope = local.detail.slope
        zero = 0 * reach  # there are no kinks
        knot = Knot(reach, local.value, slope, slope, weight_before=zero, weight_through=zero, jump=zero, warm=place)
        return knot, local.detail, converged

    def probes(self) -> jax.Array:
        """Reaches that cover every place where the profile can have a peak."""
        share = self.failed / total(self.failed)
        rarity = jnp.log(largest(1 / jnp.where(self.failed > 0, self.failed, 1.0)))
        # For a large reach the profile is log(reach) - reach slack, up to terms of size rarity.
        slack = total(share * (1 - jnp.abs(self.y)))
        high = jnp.minimum((4 + 2 * rarity) / slack, _MOST_REACH)
        small = 0 * high + np.array([_SMALL_REACHES])
        if_free = jnp.concatenate([small, log_spaced(0.2, high, _PROBES - len(_SMALL_REACHES))], axis=1)
        # A fixed alpha confines the reach from both sides.
        low = jnp.minimum(jnp.arcsinh(self.alpha / 2), 1.0) * total(self.failed) / 16
        high = jnp.minimum(jnp.arcsinh(2 * self.alpha * jnp.exp(rarity / 2)) + 2, _MOST_REACH)
        if_fixed = log_spaced(low, high, _PROBES)
        return jnp.where(jnp.isnan(self.alpha), if_free, if_fixed)


def search(data: Observations, fixed: Fixed) -> Solution:
    """The global maximum in each row. A free parameter is NaN in ``fixed``, so that one compilation serves all."""
    x = data.x
    n = total(data.weights)
    alpha_free, beta_free, nu_free = (jnp.isnan(fixed[name]) for name in ("alpha", "beta", "nu"))
    failed = jnp.where(data.censored, 0, data.weights / n)
    low = first_failure(x, failed)
    high = x[:, -1:]
    centre = jnp.where(beta_free, jnp.sqrt(low) * jnp.sqrt(high), fixed["beta"])
    span = jnp.maximum(jnp.maximum(log_ratio(high, centre), -log_ratio(low, centre)), 1e-100)
    y = log_ratio(x, centre) / span
    at_failures = jnp.where(failed > 0, y, 0)  # at the edge, a later time's density terms are infinite
    tails = Tails.of(y, data.weights / n, data.censored, filler=0 * n)
    sample = _CensoredLogs(at_failures, failed, tails, fixed["alpha"], beta_free, side=0 * n)
    probes = jnp.where(nu_free, sample.probes(), fixed["nu"] * span)

    def from_side(index: jax.Array, so_far: tuple[Best, jax.Array]) -> tuple[Best, jax.Array]:
        best_so_far, sound_so_far = so_far
        evaluate = sample._replace(side=sign_of_side(index)).evaluate
        best, last, sound = highest(evaluate, probes, jnp.where(nu_free.any(), _PROBES, 1), n)
        enclosed = (last.left_slope < 0) & (alpha_free | (best.position > probes[:, :1]))
        sound &= ~nu_free | enclosed
        return choose(best.value > best_so_far.value, best, best_so_far), sound & sound_so_far

    blank = Best(0 * n, 0 * n - jnp.inf, _Coefficients(0 * n, 0 * n, 0 * n))
    best, sound = jax.lax.fori_loop(0, count_sides(alpha_free, beta_free), from_side, (blank, n > 0))
    loglik = n * (best.value - total(failed * (jnp.log(x * span) + LOG_SQRT_2PI)))

    # The parameters follow from T = (up exp(z) - down exp(-z)) / 2.
    a, b = best.detail.a, best.detail.b
    reach = best.position
    up, down = (a / jnp.sinh(reach) + sign * b / jnp.cosh(reach) for sign in (-1, 1))
    alpha = jnp.where(alpha_free, 2 / (jnp.sqrt(up) * jnp.sqrt(down)), fixed["alpha"])
    nu = jnp.where(nu_free, reach / span, fixed["nu"])
    tanh_shift = b * jnp.tanh(reach) / a
    shift = jnp.where(alpha_free, jnp.arctanh(tanh_shift), jnp.arcsinh(b * alpha / (2 * jnp.cosh(reach))))

    # Each is alpha, beta, nu, the kind of limit and its scale.
    finite = alpha, centre * jnp.exp(shift / nu), nu, Limit.NONE, 0 * n
    escaped = jnp.inf, jnp.inf, nu, Limit.HALF_ESCAPED, centre * (down / 2) ** (1 / nu)
    lognormal = 0.0, centre * jnp.exp(span * b / a), 0.0, Limit.LOGNORMAL, span / a
    at_edge = alpha_free & (tanh_shift > 1 - 1e-15)
    found = choose(at_edge, escaped, finite)
    alpha, beta, nu, limit, scale = choose(alpha_free & nu_free & (reach < _LOGNORMAL_REACH), lognormal, found)
    return solution((alpha, beta, nu), loglik, 0.0, sound, limit, scale)
