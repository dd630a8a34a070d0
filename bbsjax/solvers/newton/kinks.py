"""Smoothing for a density that has a kink where x equals one of its parameters.

A band is the distance from the kink within which terms are smoothed, in widths of the kinked parameter's log.
A band of 0 pins the kink where it is, and smooths nothing.
"""

import jax
import jax.numpy as jnp

from bbsjax.lifetimes.observations import Observations
from bbsjax.models.base import spec, unchecked
from bbsjax.models.model import Model

FINEST_BAND = 1e-8


def _relative(band: jax.Array | float, width: jax.Array) -> jax.Array:
    """Any narrower, and rounding error would swamp the smoothed derivatives."""
    return jnp.maximum(band * width, 1e-10)


def smoothed_terms(data: Observations, law: Model, band: jax.Array, width: jax.Array) -> jax.Array:
    """The terms, with the corner of each rounded off within the band.

    Let u = x / kink - 1, and let s >= abs(u) be Huber's smooth version of abs(u). A term f(u) becomes the chord
    from f(-s) to f(s), read at u. That turns abs(u) into s, leaves a line as it is, changes nothing outside the
    band, and needs to know nothing of how the density is written.
    """
    kinked = str(spec(law).kinked)
    kink, pinned, band = law.params[kinked], band == 0, _relative(band, width)
    u = (data.x - kink) / kink
    near = (jnp.abs(u) < band) & ~pinned
    u = jnp.where(near, u, 0.0)
    s = (u * u + band * band) / (2 * band)

    def terms(side: jax.Array) -> jax.Array:
        moved = {kinked: jnp.where(near, data.x / (1 + side * s), kink)}
        return data.terms(unchecked(law, *(law.params | moved).values()))

    below, above = jax.vmap(terms)(jnp.array([-1.0, 1.0]))
    return below + (above - below) * (1 + u / s) / 2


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
