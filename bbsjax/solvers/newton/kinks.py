"""Smoothing for a density that has a kink where x equals one of its parameters.

A band is the distance from the kink within which terms are smoothed, in widths of the kinked parameter's log.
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


def _relative(band: jax.Array | float, width: jax.Array) -> jax.Array:
    """Any narrower, and rounding error would swamp the smoothed derivatives."""
    return jnp.maximum(band * width, 1e-10)


class Smoothed(NamedTuple):
    """A law with the corner of its density rounded off. Its CDF has none, but a narrow interval acts as a point."""

    law: Model
    band: jax.Array  # relative to the kink

    @classmethod
    def of(cls, law: Model, band: jax.Array, width: jax.Array) -> "Smoothed":
        return cls(law, jnp.where(band == 0, 0.0, _relative(band, width)))

    def log_density(self, x: jax.Array) -> jax.Array:
        """Let u = x / kink - 1, and let s >= abs(u) be Huber's smooth version of abs(u).

        A term f(u) becomes the chord from f(-s) to f(s), read at u. That turns abs(u) into s, leaves a line as it is,
        changes nothing outside the band, and needs to know nothing of how the density is written.
        """
        (law, band), kinked = self, str(spec(self.law).kinked)
        if own := entry_for(type(law)).smoothed_density:
            return own(law, x, band)
        u = (x - (kink := law.params[kinked])) / kink
        near = jnp.abs(u) < band
        u, band = jnp.where(near, u, 0.0), jnp.maximum(band, 1e-10)
        s = (u * u + band * band) / (2 * band)

        def at(side: jax.Array) -> jax.Array:
            moved = {kinked: jnp.where(near, x / (1 + side * s), kink)}
            return unchecked(law, *(law.params | moved).values()).log_density(x)

        below, above = jax.vmap(at)(jnp.array([-1.0, 1.0]))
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
    distance = jnp.where(data.weights > 0, jnp.abs(data.x - kink), jnp.inf)
    reach = jnp.where(at_limit, 1e-14, _relative(FINEST_BAND, width))
    return jnp.where(distance.min() < reach * kink, data.x[distance.argmin()], kink)


def neighbouring_gaps(data: Observations, kink: jax.Array, width: jax.Array, count: int) -> jax.Array:
    """The middles of the nearest gaps between distinct values, half of them on each side. NaN where there is none."""

    def outwards(side: jax.Array) -> jax.Array:
        def beyond(edge: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            edge = jnp.where((data.weights > 0) & (side * data.x > edge), side * data.x, jnp.inf).min()
            return edge, side * edge

        edges = jax.lax.scan(beyond, side * kink * (1 - side * _relative(FINEST_BAND, width)), length=count // 2 + 1)[1]
        return edges[1:] / 2 + edges[:-1] / 2

    middles = jax.vmap(outwards)(jnp.array([-1.0, 1.0])).ravel()
    return jnp.where(jnp.isfinite(middles), middles, jnp.nan)
