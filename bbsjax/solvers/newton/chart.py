"""The coordinates in which a sample is searched. They have no bounds and no unit, and are 0 at the first start.

A coordinate gives a *move*. A constant's move is the change in its log or logit, or if it has no bounds the change in
itself. A coefficient's move is the change in its predictor along one column of the basis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.basis import Basis


class Stride(NamedTuple):
    """How far the coordinates move the parameters.

    Where a parameter is real, the move is the sinh of the coordinate. So every parameter approaches its bounds
    exponentially, and one rule finds every limit.
    """

    width: jax.Array  # one observation's standard error at the first start, as a move
    unit: jax.Array  # the move that a coordinate of 1 gives, but for the sinh

    @classmethod
    def of(cls, axes: Axes, width: jax.Array) -> "Stride":
        """Moves that have the data's unit, or that of their logs' spread, are counted in widths."""
        return cls(width, jnp.where(axes.real | axes.of(axes.divisor), width, 1.0))

    @property
    def reach(self) -> jax.Array:
        """A width, in each coordinate."""
        return self.width / self.unit

    def moves(self, axes: Axes, z: jax.Array) -> jax.Array:
        return self.unit * (jnp.where(axes.real, jnp.sinh(z), z) if axes.real.any() else z)

    def coordinates(self, axes: Axes, moves: jax.Array) -> jax.Array:
        return jnp.where(axes.real, jnp.arcsinh(moves / self.unit), moves / self.unit)


class Order(NamedTuple):
    """What keeps a mixture's components in order, where their labels may not switch."""

    low_is_free: jax.Array
    high_is_free: jax.Array
    width: jax.Array

    def kept(self, low: jax.Array, high: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The gap between their logs is reflected at 0, smoothly, so a maximum with no gap is found like any other."""
        gap = jnp.log(high) - jnp.log(low)
        ratio = jnp.exp(gap * gap / jnp.hypot(gap, self.width / 4))
        low_gives_way = self.low_is_free & ~self.high_is_free
        return jnp.where(low_gives_way, high / ratio, low), jnp.where(self.high_is_free, low * ratio, high)


def constants_at(
    axes: Axes, origins: dict[str, jax.Array], moves: dict[str, jax.Array], order: Order | None
) -> dict[str, jax.Array]:
    """The family's constants, after their moves."""
    values = {name: axes.family.bounds[name].moved(origins[name], moves[name]) for name in axes.map.constants}
    ordering = axes.entry.ordering
    if order and ordering:
        values[ordering.low], values[ordering.high] = order.kept(values[ordering.low], values[ordering.high])
    return values


class Chart(NamedTuple):
    """The map between the coordinates and the model's parameters."""

    origin: jax.Array  # the parameters at 0
    free: jax.Array
    stride: Stride
    bases: dict[str, Basis]  # for each parameter that has terms

    def order(self, axes: Axes) -> Order | None:
        ordering = axes.entry.ordering
        if not (axes.reflects and ordering):
            return None
        low = axes.map.places[ordering.low]
        high = axes.map.places[ordering.high]
        return Order(self.free[low], self.free[high], self.stride.width[low])

    def params(self, axes: Axes, z: jax.Array) -> jax.Array:
        origins = by_parameter(axes, self.origin)
        moves = by_parameter(axes, self.stride.moves(axes, z))
        constants = constants_at(axes, origins, moves, self.order(axes))
        coefficients = [origins[name] + self.bases[name].coefficients(moves[name]) for name in _with_terms(axes)]
        return jnp.concatenate([*constants.values(), *coefficients])

    def place(self, axes: Axes, params: jax.Array) -> jax.Array:
        """The inverse of ``params``."""
        origins = by_parameter(axes, self.origin)
        values = by_parameter(axes, params)
        moves = []
        for name in axes.map.constants:
            bounds = axes.family.bounds[name]
            moves.append(bounds.to_line(values[name]) - bounds.to_line(origins[name]))
        moves += [self.bases[name].coordinates(values[name] - origins[name]) for name in _with_terms(axes)]
        return jnp.where(self.free, self.stride.coordinates(axes, jnp.concatenate(moves)), 0.0)

    def level(self, axes: Axes) -> jax.Array:
        """The coordinates that raise each of the family's parameters alike in every unit."""
        of_constants = jnp.ones_like(self.origin[: len(axes.map.constants)])
        return jnp.concatenate([of_constants, *(self.bases[name].level for name in _with_terms(axes))])

    def heading(self, axes: Axes, z: jax.Array, direction: jax.Array) -> jax.Array:
        """For each parameter 1 or -1 if it goes to its upper or lower bound as z goes this way, and otherwise 0."""
        constants = slice(len(axes.map.constants))
        of_constants = jnp.sign(direction[constants])
        if axes.reflects:  # a coordinate may then move its parameter either way
            _, changes = jax.jvp(lambda z: self.params(axes, z), (z,), (direction,))
            of_constants = jnp.abs(of_constants) * jnp.where(changes[constants] > 0, 1, -1)
        _, moves = jax.jvp(lambda z: self.stride.moves(axes, z), (z,), (direction,))
        of_terms = [self.bases[name].heading(moves[axes.map.places[name]]) for name in _with_terms(axes)]
        return jnp.concatenate([of_constants, *of_terms])


def by_parameter(axes: Axes, values: jax.Array) -> dict[str, jax.Array]:
    """Values over the coordinates, split by the family's parameters."""
    return {name: values[place] for name, place in axes.map.places.items()}


def _with_terms(axes: Axes) -> list[str]:
    return [predictor.parameter for predictor in axes.map.predictors if predictor.terms]


def in_order(axes: Axes, params: jax.Array, others: jax.Array, extent: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two sets of parameters with a mixture's labels switched, in the samples where the first are out of order.

    Where the two medians vary by unit, the order is that of their predictors' means, for terms with these means.
    """
    ordering = axes.entry.ordering
    if not (axes.relabels and ordering):
        return params, others
    sizes = by_parameter(axes, params * extent)
    is_switched = sizes[ordering.low].sum(0, keepdims=True) > sizes[ordering.high].sum(0, keepdims=True)

    source = np.arange(axes.size)
    for first, second in ordering.pairs:
        source[axes.map.places[first]] = np.arange(axes.size)[axes.map.places[second]]
        source[axes.map.places[second]] = np.arange(axes.size)[axes.map.places[first]]
    whole = 0.0 if ordering.share in axes.map.varying else 1.0  # the logit of 1 - p is minus that of p

    def switched(values: jax.Array) -> jax.Array:
        return jnp.where(is_switched, jnp.where(axes.of(ordering.share), whole - values, values[source]), values)

    return switched(params), switched(others)
