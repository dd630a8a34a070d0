"""Smoothing for a density that has a kink where x equals one of its parameters.

A *band* is the distance from the kink within which terms are smoothed, in widths of the kinked parameter's log.
A band of 0 pins the kink where it is, and smooths nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.data.observations import Observations, middle
from bbsjax.models.base import spec, unchecked
from bbsjax.models.model import Model
from bbsjax.models.registry import entry_for

FINEST_BAND = 1e-8
_NARROWEST = 1e-10  # as a share of the kink. Any narrower, and rounding error would swamp the smoothed derivatives.
_ROUNDING = 1e-14


def relative(band: jax.Array | float, width: jax.Array) -> jax.Array:
    """The band as a share of the kink."""
    return jnp.where(band == 0, 0.0, jnp.maximum(band * width, _NARROWEST))


class Smoothed(NamedTuple):
    """A law with the corner of its density rounded off. Its CDF has none, but a narrow interval acts as a point."""

    law: Model
    band: jax.Array  # as a share of the kink

    def log_density(self, x: jax.Array) -> jax.Array:
        """Let u = x / kink - 1, and let s >= abs(u) be Huber's smooth version of abs(u).

        A term f(u) becomes the chord from f(-s) to f(s), read at u. That turns abs(u) into s, leaves a line as it is,
        changes nothing outside the band, and needs to know nothing of how the density is written.
        """
        law = self.law
        own = entry_for(type(law)).smoothed_density
        if own:
            return own(law, x, self.band)
        kinked = str(spec(law).kinked)
        kink = law.params[kinked]
        u = (x - kink) / kink
        near = jnp.abs(u) < self.band
        u = jnp.where(near, u, 0.0)
        band = jnp.maximum(self.band, _NARROWEST)
        s = (u * u + band * band) / (2 * band)

        def at(side: float) -> jax.Array:
            moved = {kinked: jnp.where(near, x / (1 + side * s), kink)}
            return unchecked(law, *(law.params | moved).values()).log_density(x)

        below = at(-1.0)
        above = at(1.0)
        return below + (above - below) * (1 + u / s) / 2

    def log_survival(self, x: jax.Array) -> jax.Array:
        return self.law.log_survival(x)

    def log_interval_probability(self, lower: jax.Array, upper: jax.Array) -> jax.Array:
        as_point = self.log_density(middle(lower, upper)) + jnp.log(jnp.where(upper > lower, upper - lower, 1.0))
        return jnp.where(upper - lower < self.band * upper, as_point, self.law.log_interval_probability(lower, upper))


def snapped(data: Observations, kink: jax.Array, width: jax.Array, at_limit: jax.Array) -> jax.Array:
    """The observation that lies within the finest band of the kink, if there is one, and otherwise the kink.

    Near a limit the density can be so steep that only rounding error may be put right.
    """
    distance = jnp.where(data.weights > 0, jnp.abs(data.x - kink.T), jnp.inf)
    least = distance.min(-1)[None]
    nearest = jnp.where(distance == least.T, data.x, jnp.inf).min(-1)[None]
    reach = jnp.where(at_limit, _ROUNDING, relative(FINEST_BAND, width))
    return jnp.where(least < reach * kink, nearest, kink)


def neighbouring_gaps(data: Observations, kink: jax.Array, width: jax.Array, count: int) -> jax.Array:
    """The middles of the nearest gaps between distinct values, half of them on each side. NaN where there is none."""
    side = jnp.array([-1.0, 1.0])[:, None]
    outward = jnp.where(data.weights[None] > 0, side[:, None] * data.x[None], jnp.inf)

    def beyond(edge: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        edge = jnp.where(outward > edge[..., None], outward, jnp.inf).min(-1)
        return edge, side * edge

    just_inside = side * kink * (1 - side * relative(FINEST_BAND, width))
    _, edges = jax.lax.scan(beyond, just_inside, length=count // 2 + 1)
    middles = (edges[1:] / 2 + edges[:-1] / 2).reshape(count, -1)
    return jnp.where(jnp.isfinite(middles), middles, jnp.nan)
