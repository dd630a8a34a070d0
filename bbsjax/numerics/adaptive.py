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

_ORDER = 16  # nodes in a panel
_FIRST_PANELS = 12
MOST_PANELS = 56
REACH = 300.0  # from the centre, within which the peak is sought; exp of twice this is still a float64
_DEPTH = 42.0  # what is below exp(-_DEPTH) of the peak is left out
_TOLERANCE = 1e-9  # for a panel's roughness
_INSET = 1e-10  # a panel is probed this near its edges, which may lie on a kink

# The search for the peak.
_ZOOMS = 8
_GRID = 49  # points in each zoom
_NEAR_TOP = 2  # the next zoom covers the points whose log is within this of the highest

_WIDTHS = np.append(0, 2 ** np.arange(0, 48, 0.25))  # from the peak, at which it is seen whether f has died away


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
        """The panels for the integral up to this point."""
        return self._replace(low=jnp.minimum(self.low, end), high=jnp.minimum(self.high, end))


class _Probes(NamedTuple):
    """Where a panel is looked at, and four sums over those places that are 0 for a smooth function.

    Two are its last Legendre coefficients. Two compare it with its polynomial at the edges, where a jump could hide.
    """

    places: np.ndarray  # in (0, 1): the nodes, and then a point near each edge
    null_sums: np.ndarray  # the weights, with a row for each place and a column for each sum


@cache
def _probes() -> _Probes:
    nodes, weights = unit_rule(_ORDER)
    edges = np.array([_INSET, 1 - _INSET])
    at_nodes = legendre.legvander(2 * nodes - 1, _ORDER - 1)  # the value of each Legendre polynomial
    at_edges = legendre.legvander(2 * edges - 1, _ORDER - 1)
    last_coefficients = np.vstack([weights[:, None] * at_nodes[:, -2:], np.zeros((2, 2))])
    extrapolation = np.linalg.solve(at_nodes.T, at_edges.T)
    misses = nodes[0] * np.vstack([extrapolation, -np.eye(2)])
    return _Probes(np.concatenate([nodes, edges]), np.hstack([last_coefficients, misses]))


def panels_for(log_f: Function, factors: Function, centre: jax.Array, corner: jax.Array, reach: jax.Array) -> Panels:
    """Panels on which f times each of the factors is smooth. They are NaN if f does not die away within its reach.

    ``factors`` maps nodes to an array with one more axis, at the end. One edge is put at ``corner``. ``reach``
    has the distances below and above the centre.
    """

    def height(y: jax.Array) -> jax.Array:
        value = log_f(y)
        return jnp.where(jnp.abs(value) < jnp.inf, value, -jnp.inf)

    peak, width, top = _peak(height, centre)

    # Step out on both sides to where f has died away. Between those ends, panels widen with distance from the peak.
    steps = width * _WIDTHS.astype(centre.dtype)
    places = jnp.clip(peak + jnp.stack([-steps, steps]), centre - reach[0], centre + reach[1])
    alive = height(places) > top - _DEPTH
    after_last_alive = jnp.where(alive, jnp.arange(1, len(steps) + 1)[None], 0).max(1)
    outermost = places[np.arange(2), jnp.minimum(after_last_alive, len(steps) - 1)]
    ends = jnp.arcsinh((outermost - peak) / width)
    edges = peak + width * jnp.sinh(jnp.linspace(ends[0], ends[1], _FIRST_PANELS))
    edges = jnp.sort(jnp.append(edges, jnp.clip(corner, edges[0], edges[-1])))

    def integrands(y: jax.Array) -> jax.Array:
        f = jnp.exp(height(y) - top)[..., None]
        return jnp.where(f > 0, f * factors(y), 0.0)

    dies_away = height(places[:, -1]).max() < top - _DEPTH / 2
    return Panels(*(jnp.where(dies_away, part, jnp.nan) for part in _refined(edges, integrands)))


class _Zoom(NamedTuple):
    """An interval around a peak, and the highest point that has been seen in it."""

    low: jax.Array
    high: jax.Array
    peak: jax.Array
    top: jax.Array  # the height there


def _peak(height: Function, centre: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The place, width and height of a peak, by zooming in on a grid."""

    def zoom_in(_: int, zoom: _Zoom) -> _Zoom:
        y = jnp.linspace(zoom.low, zoom.high, _GRID)
        values = height(y)
        step = y[1] - y[0]
        near = values >= values.max() - _NEAR_TOP
        low = jnp.where(near, y, jnp.inf).min() - step
        high = jnp.where(near, y, -jnp.inf).max() + step
        return _Zoom(jnp.maximum(low, zoom.low), jnp.minimum(high, zoom.high), y[values.argmax()], values.max())

    widest = _Zoom(centre - REACH, centre + REACH, peak=centre, top=centre)
    last = jax.lax.fori_loop(0, _ZOOMS, zoom_in, widest)
    return last.peak, (last.high - last.low) / 4, last.top


class _Refinement(NamedTuple):
    """The panels so far, a row each. The sizes and the errors have a column for each integrand."""

    ends: jax.Array
    sizes: jax.Array  # the integrals of the absolute values
    errors: jax.Array

    def roughness(self) -> jax.Array:
        """Each panel's largest error, as a share of that integrand's whole size."""
        totals = self.sizes.sum(0, keepdims=True)
        return jnp.max(self.errors / jnp.where(totals > 0, totals, 1), axis=1)


def _refined(edges: jax.Array, integrands: Function) -> Panels:
    """Halve the roughest panel until all are smooth, or none is left."""
    places, null_sums = (part.astype(edges.dtype) for part in _probes())
    _, weights = (part.astype(edges.dtype) for part in unit_rule(_ORDER))

    def between(edges: jax.Array) -> _Refinement:
        low = edges[:-1, None]
        width = jnp.diff(edges)[:, None]
        values = width[..., None] * integrands(low + width * places[None])
        sizes = jnp.einsum("pnf,n->pf", jnp.abs(values[:, :_ORDER]), weights)
        errors = jnp.abs(jnp.einsum("pnf,nc->pcf", values, null_sums)).max(1)
        return _Refinement(jnp.stack([edges[:-1], edges[1:]], axis=1), sizes, errors)

    def halve(state: tuple[_Refinement, jax.Array]) -> tuple[_Refinement, jax.Array]:
        found, used = state
        worst = found.roughness().argmax()
        low, high = found.ends[worst]
        halves = between(jnp.stack([low, (low + high) / 2, high]))
        slots = jnp.stack([worst, used])  # one half takes the panel's own row, and the other the first spare one
        return jax.tree.map(lambda rows, new: rows.at[slots].set(new), found, halves), used + 1

    def unfinished(state: tuple[_Refinement, jax.Array]) -> jax.Array:
        found, used = state
        return (found.roughness().max() > _TOLERANCE) & (used < MOST_PANELS)

    first = between(edges)
    spare = (0, MOST_PANELS - _FIRST_PANELS), (0, 0)  # rows at the end, for panels that have no width yet
    ends = jnp.pad(first.ends, spare, constant_values=edges[_FIRST_PANELS // 2])
    start = _Refinement(ends, jnp.pad(first.sizes, spare), jnp.pad(first.errors, spare))
    found, _ = jax.lax.while_loop(unfinished, halve, (start, jnp.asarray(_FIRST_PANELS)))
    return Panels(found.ends[:, 0], found.ends[:, 1], found.roughness().max())
