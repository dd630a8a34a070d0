"""Laws under which an increasing transform T of X is symmetric about 0."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from bbsjax.models.base import Distribution, TailDifference, scores
from bbsjax.models.distance import Exponential, NormalExcess
from bbsjax.numerics.bisection import peak_between
from bbsjax.numerics.quadrature import graded_rule

_LOG_2 = math.log(2)
_DEPTH = 38.0  # quadrature leaves out densities below exp(-_DEPTH) of the peak
_DEEPENINGS = 12  # rounds of the iteration that finds the depth for a moment
_LOG_OF_NOTHING = -1e30  # stands for log 0 where a difference of two infinities would be NaN

# The nodes in abs(T) for each purpose.
_INFORMATION_NODES = 72
_MOMENT_NODES = 384
_MODE_NODES = 768


class _Standardised(NamedTuple):
    """Values of X with their T. Where T is no ordinary number, both are the median's, so that gradients stay finite."""

    inside: jax.Array  # whether it is an ordinary number
    x: jax.Array
    t: jax.Array


class Symmetric(Distribution):
    """A subclass gives the transform, its inverse and slope, and the law of abs(T)."""

    def _distance(self) -> NormalExcess | Exponential:
        """The law of abs(T): by default T is standard normal."""
        return NormalExcess(jnp.zeros_like(self._unit()))

    def _unit(self) -> jax.Array:
        """The value of the scale parameter."""
        return getattr(self, str(self._spec.scale))

    def _standardise(self, x: jax.Array) -> jax.Array:
        """T at x."""
        raise NotImplementedError

    def _log_slope(self, x: jax.Array) -> jax.Array:
        """log dT/dx."""
        raise NotImplementedError

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        """log(x / unit) at T = t."""
        raise NotImplementedError

    def _ratio(self, t: jax.Array) -> jax.Array:
        """x / unit at T = t."""
        return jnp.exp(self._log_ratio(t))

    def _bend(self) -> jax.Array:
        """The distance from 0 within which ``_log_ratio`` is nearly linear."""
        return jnp.ones_like(self._unit())

    def _final_hazard(self) -> jax.Array:
        """The hazard's limit as x grows."""
        return jnp.zeros_like(self._unit())

    def _evaluate(self, kernel: str, x: jax.Array) -> jax.Array:
        return getattr(self, kernel)(x)  # in place of Model's, as each kernel below knows its own limits

    def _at(self, x: jax.Array) -> _Standardised:
        if self._is_interior:
            return _Standardised(jnp.asarray(True), x, self._standardise(x))
        return self._guarded_at(x)

    def _guarded_at(self, x: jax.Array) -> _Standardised:
        t = self._standardise(jax.lax.stop_gradient(x))
        inside = (x > 0) & jnp.isfinite(t * t)
        x = jnp.where(inside, x, jax.lax.stop_gradient(self._unit()))
        return _Standardised(inside, x, self._standardise(x))

    def log_density(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logpdf``."""
        inside, x, t = self._at(x)
        # On the kink the slope of abs(t) is taken as 0, and the curvature of t^2 is put back.
        log_density = self._distance().log_density(t * jnp.sign(t)) - jnp.where(t == 0, t * t / 2, 0.0)
        return jnp.where(inside, log_density - _LOG_2 + self._log_slope(x), -jnp.inf)

    def _log_below(self, t: jax.Array) -> jax.Array:
        """log P(T <= t)."""
        log_tail = self._distance().log_tail(jnp.where(t < 0, -t, t)) - _LOG_2
        return jnp.where(t < 0, log_tail, jnp.log1p(-jnp.exp(log_tail)))

    def _logcdf(self, x: jax.Array) -> jax.Array:
        inside, _, t = self._at(x)
        return jnp.where(inside, self._log_below(t), jnp.where(x < self._unit(), -jnp.inf, 0.0))

    def log_survival(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``logsf``."""
        inside, _, t = self._at(x)
        return jnp.where(inside, self._log_below(-t), jnp.where(x < self._unit(), 0.0, -jnp.inf))

    def _log_between(self, lower: jax.Array, upper: jax.Array) -> TailDifference:
        """The probability from the tails of abs(T), which keep their digits in a deep trough at the median too."""

        def side_and_tail(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            """Whether x is below the median, and the log of the tail of abs(T) beyond it."""
            inside, _, t = self._guarded_at(x)  # an interval may start at 0
            log_tail = self._distance().log_tail(jnp.where(t < 0, -t, t))
            return jnp.where(inside, t < 0, x < self._unit()), jnp.where(inside, log_tail, _LOG_OF_NOTHING)

        starts_below, start = side_and_tail(lower)
        ends_below, end = side_and_tail(upper)
        across = starts_below & ~ends_below  # such an interval is taken in two parts, each from the median outwards
        larger = jnp.where(across, 0.0, jnp.where(ends_below, end, start))
        smaller = jnp.where(starts_below, start, end)
        share = -jnp.expm1(smaller - larger) - jnp.where(across, jnp.expm1(end), 0.0)  # of the larger tail
        return TailDifference(larger + jnp.log(jnp.where(lower < upper, share, 1.0)) - _LOG_2, larger - _LOG_2)

    def cumulative(self, x: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``cdf``. Unlike ``Model``'s, it keeps its digits in the lower tail."""
        return jnp.exp(self._logcdf(x))

    def _hazard(self, x: jax.Array) -> jax.Array:
        inside, safe, t = self._at(x)
        # Above the median, logpdf - logsf would be a difference of two huge numbers.
        upper = self._distance().log_hazard(jnp.where(t > 0, t, 0.0)) + self._log_slope(safe)
        hazard = jnp.exp(jnp.where(t > 0, upper, self.log_density(safe) - self.log_survival(safe)))
        return jnp.where(inside, hazard, jnp.where(x < self._unit(), 0.0, self._final_hazard()))

    def _quantile(self, p: jax.Array, sign: int, inverse_tail: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """The x that has a probability p below it if the sign is 1, or above it if the sign is -1."""
        inside = (p > 0) & (p < 1)
        both_tails = jnp.where(p < 0.5, 2 * p, 2 * (1 - p))
        distance = inverse_tail(jnp.where(inside, both_tails, 0.5))
        t = sign * jnp.where(p < 0.5, -distance, distance)
        x = self._unit() * self._ratio(t)
        at_0, at_1 = (0.0, jnp.inf) if sign > 0 else (jnp.inf, 0.0)
        return jnp.where(inside, x, jnp.where(p == 0, at_0, jnp.where(p == 1, at_1, jnp.nan)))

    def quantile(self, p: jax.Array) -> jax.Array:
        """The pure-JAX kernel of ``ppf``."""
        return self._quantile(p, 1, self._distance().inverse_tail)

    def _isf(self, p: jax.Array) -> jax.Array:
        return self._quantile(p, -1, self._distance().inverse_tail)

    def _draw(self, p: jax.Array) -> jax.Array:
        return self._quantile(p, 1, self._distance().draw)

    def _rule(self, size: int, depth: jax.Array | float = _DEPTH) -> tuple[jax.Array, jax.Array]:
        """Quadrature nodes in abs(T), and their weights."""
        return graded_rule(*self._distance().window(depth), self._bend(), size)

    def _upper_nodes(self) -> tuple[jax.Array, jax.Array]:
        """Values of X above the median, and their probabilities given that."""
        t, width = self._rule(_INFORMATION_NODES)
        return self._unit() * self._ratio(t), width * jnp.exp(self._distance().log_density(t))

    def _fisher_information(self) -> jax.Array:
        # The score's variance, not minus the expected Hessian: a Hessian cannot see a kink's point mass.
        x, weights = self._upper_nodes()
        score = dict(zip(self._spec.names, scores(self, x).T, strict=True))

        def entry(row: str, column: str) -> jax.Array | int:
            # Below the median the scale's score changes sign and the others do not, so it is orthogonal to them.
            if (row == self._spec.scale) != (column == self._spec.scale):
                return 0
            return jnp.sum(weights * (score[column] * score[row]))

        return jnp.array([[entry(row, column) for column in score] for row in score])

    def _tilted_rule(self, r: jax.Array | float) -> tuple[jax.Array, jax.Array]:
        """Nodes as log(x / unit) and their log probabilities, wide enough for X^r, which moves the mass outwards."""

        def deepen(_: int, depth: jax.Array) -> jax.Array:
            return _DEPTH + jnp.abs(r) * self._log_ratio(self._distance().window(depth).high)

        depth = jax.lax.fori_loop(0, _DEEPENINGS, deepen, jnp.full_like(self._unit(), _DEPTH))
        t, width = self._rule(_MOMENT_NODES, jax.lax.stop_gradient(depth))
        log_mass = self._distance().log_density(t) + jnp.log(width / 2)
        return self._log_ratio(jnp.concatenate([-t, t])), jnp.tile(log_mass, 2)

    def _moment(self, r: jax.Array) -> jax.Array:
        log_ratio, log_mass = self._tilted_rule(r)
        return jnp.exp(r * jnp.log(self._unit()) + logsumexp(r * log_ratio + log_mass))

    def _var(self) -> jax.Array:
        # From X / unit - 1, since E X^2 - (E X)^2 cancels for a tight law.
        log_ratio, log_mass = self._tilted_rule(2.0)
        excess = jnp.expm1(log_ratio)
        root_mass = jnp.exp(log_mass / 2)
        mean = jnp.sum(excess * root_mass * root_mass)
        return jnp.sum((self._unit() * root_mass * (excess - mean)) ** 2)

    def _modes(self) -> jax.Array:
        def log_density(t: jax.Array, side: jax.Array) -> jax.Array:
            """That of X at T = t, up to a constant. ``side`` is the sign of t, which tells the two zeros apart."""
            log_ratio, stretch = jax.jvp(self._log_ratio, (t,), (jnp.ones_like(t),))
            return self._distance().log_density(side * t) - log_ratio - jnp.log(stretch)

        slope = jax.vmap(jax.grad(log_density))

        # Sweep T, on both sides of the kink at 0, for the cells in which the density stops rising.
        reach = self._distance().window(_DEPTH + 2 * self._log_ratio(self._distance().window(_DEPTH).high) ** 2).high
        zero = jnp.zeros(1, reach.dtype)
        positive, _ = graded_rule(0 * reach, reach, self._bend(), _MODE_NODES)
        nodes = jnp.concatenate([zero, positive])
        t = jax.lax.stop_gradient(jnp.concatenate([-nodes[::-1], nodes]))
        side = jnp.repeat(jnp.array([-1, 1], t.dtype), nodes.size)
        rising = slope(t, side) > 0
        (cell,) = jnp.nonzero(rising[:-1] & ~rising[1:], size=2, fill_value=-1)

        def slope_in_cell(t: jax.Array) -> jax.Array:
            return slope(t, side[cell])

        peak = peak_between(slope_in_cell, t[cell], t[cell + 1])
        # A Newton step of no length gives the peak its derivative in the parameters.
        gradient, curvature = jax.jvp(slope_in_cell, (peak,), (jnp.ones_like(peak),))
        smooth = (side[cell] == side[cell + 1]) & (curvature < 0)
        peak -= jnp.where(smooth, gradient - jax.lax.stop_gradient(gradient), 0) / jnp.where(smooth, curvature, 1)
        return jnp.where(cell >= 0, self._unit() * jnp.exp(self._log_ratio(peak)), jnp.nan)


def bs_transform(x: jax.Array, beta: jax.Array) -> jax.Array:
    """u = sqrt(x / beta) - sqrt(beta / x), in a form that neither cancels near beta nor overflows."""
    return (x - beta) / jnp.sqrt(x) / jnp.sqrt(beta)


def log_ratio(x: jax.Array, beta: jax.Array) -> jax.Array:
    """log(x / beta), to full relative accuracy near beta."""
    return 2 * jnp.arcsinh(bs_transform(x, beta) / 2)


def log_2cosh(z: jax.Array) -> jax.Array:
    """log(2 cosh z), which does not overflow."""
    return jnp.logaddexp(z, -z)
