"""Adaptive quadrature over the line, for an integrand of which only its log is known. It is pure JAX."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

Function = Callable[[jax.Array], jax.Array]

_ORDER, _FIRST_PANELS, _PANELS = 16, 12, 56
_REACH = 300.0  # from the centre; exp of twice this is still a float64
_DEPTH = 42.0  # what is below exp(-_DEPTH) of the peak is left out
_TOLERANCE = 1e-9


class Panels(NamedTuple):
    """Intervals in no order, each for a Gauss-Legendre rule. Those that were not needed have no width."""

    low: jax.Array
    high: jax.Array

    def rule(self) -> tuple[jax.Array, jax.Array]:
        """Nodes and weights, with a row for each panel."""
        nodes, weights, _ = (part.astype(self.low.dtype) for part in _unit_rule())
        width = (self.high - self.low)[:, None]
        return self.low[:, None] + width * nodes[None], width * weights[None]

    def below(self, end: jax.Array) -> "Panels":
        return Panels(jnp.minimum(self.low, end), jnp.minimum(self.high, end))


@cache
def _unit_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), and the last two Legendre polynomials there."""
    nodes, weights = legendre.leggauss(_ORDER)
    return (nodes + 1) / 2, weights / 2, legendre.legvander(nodes, _ORDER - 1)[:, -2:]


def panels_for(log_f: Function, factors: Function, centre: jax.Array, corner: jax.Array) -> Panels:
    """Panels on which f times each of the factors is smooth. They are NaN if f does not die away.

    ``factors`` maps nodes to an array with one more axis, at the end. One edge is put at ``corner``.
    """

    def height(y: jax.Array) -> jax.Array:
        value = log_f(y)
        return jnp.where(jnp.abs(value) < jnp.inf, value, -jnp.inf)

    peak, width, top = _peak(height, centre)
    steps = width * np.append(0, 2 ** np.arange(0, 48, 0.25)).astype(centre.dtype)
    places = jnp.clip(peak + jnp.stack([-steps, steps]), centre - _REACH, centre + _REACH)
    alive = height(places) > top - _DEPTH
    last = jnp.where(alive, jnp.arange(1, len(steps) + 1)[None], 0).max(1)
    ends = jnp.arcsinh((places[np.arange(2), jnp.minimum(last, len(steps) - 1)] - peak) / width)
    edges = peak + width * jnp.sinh(jnp.linspace(ends[0], ends[1], _FIRST_PANELS))
    edges = jnp.sort(jnp.append(edges, jnp.clip(corner, edges[0], edges[-1])))

    def terms(panels: Panels) -> jax.Array:
        y, weights = panels.rule()
        mass = (weights * jnp.exp(height(y) - top))[..., None]
        return jnp.where(mass > 0, mass * factors(y), 0.0)

    found = _refined(Panels(edges[:-1], edges[1:]), terms)
    dies_away = height(places[:, -1]).max() < top - _DEPTH / 2
    return Panels(*(jnp.where(dies_away, edge, jnp.nan) for edge in found))


def _peak(height: Function, centre: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The place, width and height of a peak, by zooming in on a grid."""

    def zoom(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        y = jnp.linspace(state[0], state[1], 49)
        values, step = height(y), y[1] - y[0]
        near = values >= values.max() - 2
        low, high = jnp.where(near, y, jnp.inf).min() - step, jnp.where(near, y, -jnp.inf).max() + step
        return jnp.maximum(low, state[0]), jnp.minimum(high, state[1]), y[values.argmax()], values.max()

    low, high, peak, top = jax.lax.fori_loop(0, 8, zoom, (centre - _REACH, centre + _REACH, centre, centre))
    return peak, (high - low) / 4, top


def _refined(first: Panels, terms: Callable[[Panels], jax.Array]) -> Panels:
    """Halve the roughest panel, as its last Legendre coefficients tell, until all are smooth or none is left."""
    first_terms = terms(first)
    sizes = jnp.abs(first_terms).sum((0, 1))

    def roughness(terms: jax.Array) -> jax.Array:
        tail = jnp.einsum("pnf,nc->pcf", terms, _unit_rule()[2].astype(terms.dtype))
        return jnp.max(jnp.abs(tail) / jnp.where(sizes > 0, sizes, 1)[None, None], axis=(1, 2))

    def halve(state: tuple[Panels, jax.Array, jax.Array]) -> tuple[Panels, jax.Array, jax.Array]:
        (low, high), errors, used = state
        worst = errors.argmax()
        middle, slots = (low[worst] + high[worst]) / 2, jnp.stack([worst, used])
        halves = Panels(jnp.stack([low[worst], middle]), jnp.stack([middle, high[worst]]))
        panels = Panels(low.at[slots].set(halves.low), high.at[slots].set(halves.high))
        return panels, errors.at[slots].set(roughness(terms(halves))), used + 1

    spare = 0, _PANELS - _FIRST_PANELS
    panels = Panels(*(jnp.concatenate([edge, jnp.full(spare[1], first.high[len(edge) // 2])]) for edge in first))
    start = panels, jnp.pad(roughness(first_terms), spare), jnp.asarray(_FIRST_PANELS)
    return jax.lax.while_loop(lambda state: (state[1].max() > _TOLERANCE) & (state[2] < _PANELS), halve, start)[0]
