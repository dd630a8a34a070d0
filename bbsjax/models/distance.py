"""Laws of abs(T), the standardised distance from the median. T's sign is a fair coin."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from bbsjax.numerics.normal import FAR, LOG_SQRT_2PI, excess_ratios, log_hazard, log_scaled_sf, positive_part
from bbsjax.numerics.normal_quantile import upper_quantile

_NEWTON_STEPS = 3  # from a rough quantile to the exact one
_MOST_LOG_STEP = 80.0  # caps 1 / hazard in such a step, where the hazard underflows
_CLOSED_FORM_GAMMA = 5  # up to here, the closed form of a quantile is accurate enough for a draw


class Window(NamedTuple):
    """The distances between which a law has all the mass that matters."""

    low: jax.Array
    high: jax.Array


class NormalExcess(NamedTuple):
    """The excess over gamma of a standard normal that is truncated to (gamma, inf)."""

    gamma: jax.Array

    def log_density(self, distance: jax.Array) -> jax.Array:
        # Expanding the square for gamma > 0 cancels gamma^2 / 2 on paper rather than in floating point.
        above = positive_part(self.gamma)
        exponent = (distance + (self.gamma - above)) ** 2 / 2 + distance * above
        return -exponent - log_scaled_sf(self.gamma) - LOG_SQRT_2PI

    def log_tail(self, distance: jax.Array) -> jax.Array:
        """The log of the probability beyond this distance."""
        z = distance + self.gamma
        exponent = jnp.where(self.gamma > 0, distance * (distance / 2 + self.gamma), positive_part(z) ** 2 / 2)
        return log_scaled_sf(z) - log_scaled_sf(self.gamma) - exponent

    def log_hazard(self, distance: jax.Array) -> jax.Array:
        return log_hazard(distance + self.gamma)

    def mean_square(self) -> jax.Array:
        """Far out, the closed form cancels. Each form sees only values for which it is finite."""
        is_far = self.gamma > FAR
        near = jnp.where(is_far, FAR, self.gamma)
        far = jnp.where(is_far, self.gamma, FAR)
        first, second, _, _ = excess_ratios(far)
        return jnp.where(is_far, first * second / far**2, 1 - near * (jnp.exp(log_hazard(near)) - near))

    def inverse_tail(self, tail: jax.Array) -> jax.Array:
        """The distance beyond which a share ``tail`` lies, by Newton steps that also carry the derivatives."""

        def step(_: int, distance: jax.Array) -> jax.Array:
            error = self.log_tail(distance) - jnp.log(tail)
            return distance + error * jnp.exp(jnp.minimum(-self.log_hazard(distance), _MOST_LOG_STEP))

        start = jax.lax.stop_gradient(self)._rough_inverse_tail(jax.lax.stop_gradient(tail))
        distance = jax.lax.fori_loop(0, _NEWTON_STEPS, step, start)
        # For the whole tail it is exactly 0, but keeps its derivatives.
        return jnp.where(tail == 1, distance - jax.lax.stop_gradient(distance), distance)

    def draw(self, tail: jax.Array) -> jax.Array:
        """``inverse_tail`` for a tail of at least one rounding unit, where the closed form mostly suffices."""
        return jax.lax.cond(jnp.any(self.gamma > _CLOSED_FORM_GAMMA), self.inverse_tail, self._closed_form, tail)

    def _closed_form(self, tail: jax.Array) -> jax.Array:
        """``inverse_tail`` by the normal quantile, which is taken in the normal law's smaller tail."""
        kept = erfc(self.gamma / 2**0.5) / 2  # the normal law's mass above gamma
        cut = erfc(-self.gamma / 2**0.5) / 2  # and below it
        above = tail * kept
        below = cut + (1 - tail) * kept
        z = jnp.where(above < 0.5, 1, -1) * upper_quantile(jnp.minimum(above, below))
        distance = z - self.gamma
        return jnp.where(tail == 1, 0.0, jnp.maximum(distance, 0))

    def _rough_inverse_tail(self, tail: jax.Array) -> jax.Array:
        # Where the mass underflows, the hazard is nearly linear and the log tail nearly a parabola.
        omega = jnp.exp(log_hazard(self.gamma))
        depth = -jnp.log(tail)
        parabola = 2 * depth / (omega + jnp.sqrt(omega**2 + 2 * depth)) - jnp.minimum(self.gamma, 0)
        mass = tail * erfc(self.gamma / 2**0.5) / 2
        return jnp.where(mass > jnp.finfo(mass.dtype).tiny, self._closed_form(tail), parabola)

    def window(self, depth: jax.Array | float) -> Window:
        """The interval in which the log density is within ``depth`` of its peak."""
        above = positive_part(self.gamma)
        peak = above - self.gamma
        reach = 2 * depth / (above + jnp.sqrt(above**2 + 2 * depth))
        return Window(positive_part(peak - reach), peak + reach)


class Exponential:
    """The standard exponential law, which a scaled ``NormalExcess`` tends to as gamma grows."""

    def log_density(self, distance: jax.Array) -> jax.Array:
        return -distance

    log_tail = log_density

    def log_hazard(self, distance: jax.Array) -> jax.Array:
        return jnp.zeros_like(distance)

    def inverse_tail(self, tail: jax.Array) -> jax.Array:
        return -jnp.log(tail)

    draw = inverse_tail

    def window(self, depth: jax.Array | float) -> Window:
        return Window(jnp.zeros_like(depth), jnp.asarray(depth))
