"""Adaptive quadrature over the line, for an integrand of which only its log is known. It is pure JAX."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from bbsjax.numerics.quadrature import unit_rule

Function = Callable[[jax.Array], jax.Array]

_ORDER, _FIRST_PANELS, _PANELS = 16, 12, 56
_REACH = 300.0  # from the centre; exp of twice this is still a float64
_DEPTH = 42.0  # what is below exp(-_DEPTH) of the peak is left out
_TOLERANCE = 1e-9
_INSET = 1e-10  # a panel is probed this near its edges, which may lie on a kink


class Panels(NamedTuple):
    """Intervals in no order, each for a Gauss-Legendre rule. Those that were not needed have no width."""

    low: jax.Array
    high: jax.Array
    roughness: jax.Array  # the worst panel's, as a share of the integral, whose error is up to some 30 times this

    def rule(self) -> tuple[jax.Array, jax.Array]:
        """Nodes and weights, with a row for each panel."""
        nodes, weights = (part.astype(self.low.dtype) for part in unit_rule(_ORDER))
        width = (self.high - self.low)[:, None]
        return self.low[:, None] + width * nodes[None], width * weights[None]

    def below(self, end: jax.Array) -> "Panels":
        return self._replace(low=jnp.minimum(self.low, end), high=jnp.minimum(self.high, end))


@cache
def _probes() -> tuple[np.ndarray, np.ndarray]:
    """The nodes and two points near the edges, and four sums over them that are 0 for a smooth function.

    Two are its last Legendre coefficients. Two compare it with its polynomial at the edges, where a jump could hide.
    """
    (nodes, weights), edges = unit_rule(_ORDER), np.array([_INSET, 1 - _INSET])
    at_nodes, at_edges = (legendre.legvander(2 * places - 1, _ORDER - 1) for places in (nodes, edges))
    misses = nodes[0] * np.vstack([np.linalg.solve(at_nodes.T, at_edges.T), -np.eye(2)])
    return np.r_[nodes, edges], np.c_[np.pad(weights[:, None] * at_nodes[:, -2:], ((0, 2), (0, 0))), misses]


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

    def integrands(y: jax.Array) -> jax.Array:
        f = jnp.exp(height(y) - top)[..., None]
        return jnp.where(f > 0, f * factors(y), 0.0)

    dies_away = height(places[:, -1]).max() < top - _DEPTH / 2
    return Panels(*(jnp.where(dies_away, part, jnp.nan) for part in _refined(edges, integrands)))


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


class _Refinement(NamedTuple):
    """With a row for each panel, and in the last two a column for each integrand."""

    ends: jax.Array
    sizes: jax.Array
    errors: jax.Array

    def roughness(self) -> jax.Array:
        totals = self.sizes.sum(0, keepdims=True)
        return jnp.max(self.errors / jnp.where(totals > 0, totals, 1), axis=1)


def _refined(edges: jax.Array, integrands: Function) -> Panels:
    """Halve the roughest panel until all are smooth, or none is left."""
    places, null_sums, weights = (part.astype(edges.dtype) for part in (*_probes(), unit_rule(_ORDER)[1]))

    def between(edges: jax.Array) -> _Refinement:
        low, width = edges[:-1, None], jnp.diff(edges)[:, None]
        values = width[..., None] * integrands(low + width * places[None])
        sizes = jnp.einsum("pnf,n->pf", jnp.abs(values[:, :_ORDER]), weights)
        errors = jnp.abs(jnp.einsum("pnf,nc->pcf", values, null_sums)).max(1)
        return _Refinement(jnp.stack([edges[:-1], edges[1:]], axis=1), sizes, errors)

    def halve(state: tuple[_Refinement, jax.Array]) -> tuple[_Refinement, jax.Array]:
        found, used = state
        worst = found.roughness().argmax()
        low, high = found.ends[worst]
        halves, slots = between(jnp.stack([low, (low + high) / 2, high])), jnp.stack([worst, used])
        return jax.tree.map(lambda rows, new: rows.at[slots].set(new), found, halves), used + 1

    def unfinished(state: tuple[_Refinement, jax.Array]) -> jax.Array:
        found, used = state
        return (found.roughness().max() > _TOLERANCE) & (used < _PANELS)

    first, spare = between(edges), ((0, _PANELS - _FIRST_PANELS), (0, 0))
    ends = jnp.pad(first.ends, spare, constant_values=edges[_FIRST_PANELS // 2])
    start = _Refinement(ends, jnp.pad(first.sizes, spare), jnp.pad(first.errors, spare))
    found, _ = jax.lax.while_loop(unfinished, halve, (start, jnp.asarray(_FIRST_PANELS)))
    return Panels(found.ends[:, 0], found.ends[:, 1], found.roughness().max())
