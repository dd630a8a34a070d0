"""The coordinates in which one sample is searched. They have no bounds and no unit, and are 0 at the first start."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.basis import Basis
from bbsjax.data.observations import Observations
from bbsjax.models.base import spec, unchecked
from bbsjax.models.model import Model
from bbsjax.models.parameters import Bounds
from bbsjax.models.registry import entry_for
from bbsjax.models.regression import kinked_in, terms_of


class Chart(NamedTuple):
    """A coordinate is the change in a bounded parameter's log or logit. For a real one it is asinh(change / width).

    So every parameter approaches its bounds exponentially, and one rule finds every limit. A regression's
    coefficients are logs already: each of their coordinates is the change along a column of the basis, over its width.
    """

    origin: jax.Array  # the parameters at 0
    width: jax.Array  # one observation's standard error there, in the parameter's log or logit if it is bounded
    free: jax.Array
    basis: Basis | None = None

    def law(self, model: type[Model], z: jax.Array | tuple[jax.Array, ...]) -> Model:
        law, first = self.law_in_basis(model, z), first_coefficient(model)
        if self.basis is None:
            return law
        values = jax.tree.leaves(law)
        return unchecked(model, *values[:first], *self.basis.coefficients(jnp.stack(values[first:])))

    def law_in_basis(self, model: type[Model], z: jax.Array | tuple[jax.Array, ...]) -> Model:
        def value(i: int, bounds: Bounds) -> jax.Array:
            move = z[i] if i >= first_coefficient(model) else jnp.sinh(z[i])
            move = self.width[i] * move if bounds.is_real else z[i]
            return jnp.where(self.free[i], bounds.moved(self.origin[i], move), self.origin[i])

        values = [value(i, bounds) for i, bounds in enumerate(spec(model).bounds.values())]
        if axes := _ordered_axes(model):
            values[axes[0]], values[axes[1]] = self._kept_in_order(values, *axes)
        return unchecked(model, *values)

    def _kept_in_order(self, values: list[jax.Array], i: int, j: int) -> tuple[jax.Array, jax.Array]:
        """Once a parameter is fixed, a mixture's labels may not switch. So the gap between the two that order them is
        reflected at 0, smoothly, and a maximum at which they are equal is found like any other.
        """
        low, high, gap = values[i], values[j], jnp.log(values[j]) - jnp.log(values[i])
        ratio, moves = jnp.exp(gap * gap / jnp.hypot(gap, self.width[i] / 4)), self.free & ~self.free.all()
        return jnp.where(moves[i] & ~moves[j], high / ratio, low), jnp.where(moves[j], low * ratio, high)

    def heading(self, model: type[Model], z: jax.Array, heading: jax.Array) -> jax.Array:
        """From the coordinates' heading, each parameter's: 1 or -1 if it goes to its upper or lower bound."""
        if self.basis is not None:
            return heading.at[(first := first_coefficient(model)) :].set(self.basis.heading(heading[first:]))
        if not _ordered_axes(model):
            return heading
        moves = jnp.stack(jax.tree.leaves(jax.jvp(lambda z: self.law(model, z), (z,), (heading,))[1]))
        return jnp.abs(heading) * jnp.where(moves > 0, 1, -1)

    def place(self, model: type[Model], params: jax.Array) -> jax.Array:
        """The inverse of ``law``."""
        first = first_coefficient(model)
        params = params if self.basis is None else params.at[first:].set(self.basis.coordinates(params[first:]))

        def coordinate(i: int, bounds: Bounds) -> jax.Array:
            move = bounds.to_line(params[i]) - bounds.to_line(self.origin[i])
            move /= self.width[i] if bounds.is_real else 1
            return jnp.where(self.free[i], jnp.arcsinh(move) if bounds.is_real and i < first else move, 0.0)

        return jnp.stack([coordinate(i, bounds) for i, bounds in enumerate(spec(model).bounds.values())])

    def reach(self, model: type[Model]) -> jax.Array:
        """A width, in each coordinate."""
        return jnp.where(np.array([bounds.is_real for bounds in spec(model).bounds.values()]), 1.0, self.width)


def first_coefficient(model: type[Model]) -> int:
    return len(spec(model).names) - len(terms_of(model))


def kinked_axes(model: type[Model]) -> tuple[int, ...]:
    return tuple(map(spec(model).names.index, kinked_in(model)))


def kinked_axis(model: type[Model]) -> int | None:
    """That of a parameter whose kinks are the observations themselves, which a regression has not."""
    kinked = spec(model).kinked
    return spec(model).names.index(kinked) if kinked else None


def _ordered_axes(model: type[Model]) -> tuple[int, ...]:
    return tuple(map(spec(model).names.index, ordering[:2])) if (ordering := entry_for(model).ordering) else ()


def in_order(model: type[Model], params: jax.Array, estimates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Both with a mixture's labels switched, if the first are out of order."""
    if not (ordering := entry_for(model).ordering):
        return params, estimates
    (i, j), both = _ordered_axes(model), jnp.stack([params, estimates], axis=1)
    params, estimates = jnp.where(params[i] > params[j], jnp.stack(ordering.swapped(*both)), both).T
    return params, estimates


def widths(model: type[Model], origin: jax.Array, data: Observations) -> jax.Array:
    """From the mean square of each score. A score near 0 says little, so a width has a cap.

    Where the likelihood is 0 or NaN, the scores say nothing, and the cap stands.
    """

    def width(i: int, bounds: Bounds) -> jax.Array:
        def terms(value: jax.Array) -> jax.Array:
            return data.terms(unchecked(model, *(value if j == i else origin[j] for j in range(len(origin)))))

        values, scores = jax.jvp(terms, (origin[i],), (jnp.ones(()) / bounds.slope(origin[i]),))
        square = jnp.sum(data.weights * jnp.where(jnp.isfinite(values), scores**2, jnp.nan)) / data.weights.sum()
        cap = 2 * jnp.maximum(jnp.abs(origin[i]), 1) if bounds.is_real else 1.0
        return jnp.where(square < jnp.inf, jnp.minimum(jax.lax.rsqrt(square), cap), cap)

    return jnp.stack([width(i, bounds) for i, bounds in enumerate(spec(model).bounds.values())])
