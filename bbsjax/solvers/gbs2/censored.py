"""Censored GBS2: a search over nu.

Let y be log x about a centre, scaled to reach 1, and z = reach * y. Then T = a sinh(z) / sinh(reach) less
b cosh(z) / cosh(reach), and the log-likelihood is concave in a and b. As the reach shrinks this is the lognormal,
and at b / a = coth(reach), beta is infinite.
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
from bbsjax.solvers.problem import Solution, solution
from bbsjax.solvers.profile.ascent import Local, Pair, ascend
from bbsjax.solvers.profile.bounding import Best, Knot, highest
from bbsjax.solvers.profile.tails import Tails, normal_tail

_PROBES = 16
_LEAST, _MOST = 1e-8, 300.0  # reaches: the lognormal to rounding, and near where exp overflows


class _Detail(NamedTuple):
    a: jax.Array
    b: jax.Array
    slope: jax.Array


class _Sample(NamedTuple):
    y: jax.Array
    failed: jax.Array  # each failure's weight over n, and 0 elsewhere
    tails: Tails
    alpha: jax.Array  # NaN if free
    beta_free: jax.Array
    side: jax.Array  # with alpha fixed, beta can have a peak on either side of the centre

    def evaluate(self, reach: jax.Array, warm: Pair, idle: jax.Array) -> tuple[Knot, _Detail, jax.Array]:
        tanh, alpha_free = jnp.tanh(reach), jnp.isnan(self.alpha)

        def features(y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            z = jnp.maximum(reach * y, -reach - 30)  # a time censored long before the first failure tells nothing
            gap, size = jnp.expm1(-2 * jnp.abs(z)), jnp.exp(jnp.abs(z) - reach) / (1 + jnp.exp(-2 * reach))
            return z, -jnp.sign(z) * gap * size / tanh, (2 + gap) * size

        z, odd, even = features(self.y)
        weight = total(self.failed)
        odd_odd, odd_even, even_even = (total(self.failed * u * v) for u, v in ((odd, odd), (odd, even), (even, even)))

        def in_a_and_b(a: jax.Array, b: jax.Array) -> tuple[jax.Array, ...]:
            """The value, its derivatives in a, b, aa, ab and bb, and its slope in log(reach)."""

            def censored(y: jax.Array) -> tuple[jax.Array, ...]:
                z, odd, even = features(y)
                t, speed = a * odd - b * even, a * even / tanh - b * odd * tanh
                scaled, excess, variance = normal_tail(jnp.maximum(t, -40))
                hazard, curvature = jnp.where(t > -38, t + excess, 0), variance - 1
                second = curvature * odd * odd, -curvature * odd * even, curvature * even * even
                return scaled - jnp.maximum(t, 0) ** 2 / 2, -hazard * odd, hazard * even, *second, -hazard * z * speed

            t, speed = a * odd - b * even, jnp.maximum(a * even / tanh - b * odd * tanh, 1e-300)
            by_a, by_b = even / (tanh * speed), -odd * tanh / speed
            parts = (
                jnp.log(reach * speed) - t * t / 2,
                by_a - t * odd,
                by_b + t * even,
                -by_a * by_a,
                -by_a * by_b,
                -by_b * by_b,
                1 + z * t * (1 / speed - speed),
            )
            value, f_a, f_b, aa, ab, bb, slope = (total(self.failed * part) for part in parts)
            return self.tails.sums(censored, (value, f_a, f_b, aa - odd_odd, ab + odd_even, bb - even_even, slope))

        def inner(s: jax.Array, r: jax.Array) -> Local:
            # With alpha free, a = exp(s) and b = a r. With it fixed, r is the shift of z, in units of tanh(reach).
            shift, size = r * tanh, 2 * jnp.cosh(reach) / self.alpha
            a, b = choose(
                alpha_free, (jnp.exp(s), jnp.exp(s) * r), (size * tanh * jnp.cosh(shift), size * jnp.sinh(shift))
            )
            value, f_a, f_b, aa, ab, bb, slope = in_a_and_b(a, b)
            a_r, f_s = jnp.where(alpha_free, 0, b * tanh * tanh), a * f_a + b * f_b
            rr = aa * a_r * a_r + 2 * ab * a_r * a + bb * a * a + jnp.where(alpha_free, 0, f_s * tanh * tanh)
            ss, sr = f_s + aa * a * a + 2 * ab * a * b + bb * b * b, a * (f_b + ab * a + bb * b)
            return Local(value, f_s, a_r * f_a + a * f_b, ss, sr, rr, _Detail(a, b, slope))

        alpha_curvature = 2 * jnp.cosh(reach) ** 2 * (even_even + odd_odd * tanh * tanh) / (weight * self.alpha**2)
        beside = self.side * jnp.arcsinh(1 / alpha_curvature) / (2 * tanh) * self.beta_free
        edge = jnp.where(alpha_free, 1 / tanh, jnp.inf)
        start = warm[0], jnp.where(alpha_free, jnp.clip(warm[1], -0.9 * edge, edge), beside)
        place, local, converged = ascend(inner, start, (alpha_free, self.beta_free), (-edge, edge), idle)
        slope, zero = local.detail.slope, 0 * reach
        return Knot(reach, local.value, (slope, slope), (zero, zero), zero, place), local.detail, converged

    def probes(self) -> jax.Array:
        """Reaches that cover every place where the profile can have a peak."""
        share = self.failed / total(self.failed)
        rarity = jnp.log(largest(1 / jnp.where(self.failed > 0, self.failed, 1.0)))
        # For a large reach the profile is log(reach) - reach slack, up to terms of size rarity.
        high = jnp.minimum((4 + 2 * rarity) / total(share * (1 - jnp.abs(self.y))), _MOST)
        small = 0 * high + np.array([[_LEAST, 2e-3, 0.04]])
        free = jnp.concatenate([small, log_spaced(0.2, high, _PROBES - 3)], axis=1)
        low = jnp.minimum(jnp.arcsinh(self.alpha / 2), 1.0) * total(self.failed) / 16
        fixed = log_spaced(low, jnp.minimum(jnp.arcsinh(2 * self.alpha * jnp.exp(rarity / 2)) + 2, _MOST), _PROBES)
        return jnp.where(jnp.isnan(self.alpha), free, fixed)


def search(data: Observations, fixed: dict[str, jax.Array]) -> Solution:
    """The global maximum in each row. A free parameter is NaN in ``fixed``, so that one compilation serves all."""
    x, weights, censored, n = data.x, data.weights, data.censored, total(data.weights)
    alpha_free, beta_free, nu_free = (jnp.isnan(fixed[name]) for name in ("alpha", "beta", "nu"))
    failed = jnp.where(censored, 0, weights / n)
    low, high = -largest(jnp.where(failed > 0, -x, -jnp.inf)), x[:, -1:]
    centre = jnp.where(beta_free, jnp.sqrt(low) * jnp.sqrt(high), fixed["beta"])
    span = jnp.maximum(jnp.maximum(log_ratio(high, centre), -log_ratio(low, centre)), 1e-100)
    y = log_ratio(x, centre) / span
    at_failures = jnp.where(failed > 0, y, 0)  # at the edge, a later time's density terms are infinite
    sample = _Sample(at_failures, failed, Tails.of(y, weights / n, censored, 0 * n), fixed["alpha"], beta_free, 0 * n)
    probes = jnp.where(nu_free, sample.probes(), fixed["nu"] * span)

    def from_side(index: jax.Array, so_far: tuple[Best, jax.Array]) -> tuple[Best, jax.Array]:
        evaluate = sample._replace(side=2.0 * index - 1).evaluate
        best, last, sound = highest(evaluate, probes, jnp.where(nu_free.any(), _PROBES, 1), n)
        sound &= ~nu_free | ((last.slopes[0] < 0) & (alpha_free | (best.position > probes[:, :1])))
        return choose(best.value > so_far[0].value, best, so_far[0]), sound & so_far[1]

    blank = Best(0 * n, 0 * n - jnp.inf, _Detail(0 * n, 0 * n, 0 * n)), n > 0
    best, sound = jax.lax.fori_loop(0, 1 + jnp.any(beta_free & ~alpha_free), from_side, blank)
    (a, b, _), reach = best.detail, best.position
    loglik = n * (best.value - total(failed * (jnp.log(x * span) + LOG_SQRT_2PI)))

    # T = (up exp(z) - down exp(-z)) / 2.
    up, down = (a / jnp.sinh(reach) + sign * b / jnp.cosh(reach) for sign in (-1, 1))
    alpha, nu = (
        jnp.where(alpha_free, 2 / (jnp.sqrt(up) * jnp.sqrt(down)), fixed["alpha"]),
        jnp.where(nu_free, reach / span, fixed["nu"]),
    )
    tanh_shift = b * jnp.tanh(reach) / a
    shift = jnp.where(alpha_free, jnp.arctanh(tanh_shift), jnp.arcsinh(b * alpha / (2 * jnp.cosh(reach))))
    found = alpha, centre * jnp.exp(shift / nu), nu, Limit.NONE, 0 * n
    escaped = jnp.inf, jnp.inf, nu, Limit.HALF_ESCAPED, centre * (down / 2) ** (1 / nu)
    lognormal = 0.0, centre * jnp.exp(span * b / a), 0.0, Limit.LOGNORMAL, span / a
    found = choose(alpha_free & (tanh_shift > 1 - 1e-15), escaped, found)
    alpha, beta, nu, limit, scale = choose(alpha_free & nu_free & (reach < 1e-4), lognormal, found)
    return solution((alpha, beta, nu), loglik, 0.0, sound, limit, scale)
