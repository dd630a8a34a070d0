"""A search that stays on the surface where some functions of the parameters have given values.

Each point is moved on to the surface before the objective is evaluated. The objective's derivatives are then those
along the surface, and each direction across it is made inert, as a fixed coordinate is. So the starts, the steps and
the endings need know nothing of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.models.functions import Functions
from bbsjax.numerics.arrays import choose, materialise
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.chart import Chart
from bbsjax.solvers.newton.derivatives import Quadratic
from bbsjax.solvers.newton.direction import LONGEST
from bbsjax.solvers.newton.run import largest, sum_of

_MOST_STEPS = 50  # from a start
_MOST_LATER_STEPS = 6  # from the end of a run's step, which is otherwise shortened
_MET = 1e-6  # a distance from the surface, in widths, which one more step all but removes
_DEPENDENT = 1e-9  # a gradient with a smaller share outside the span of the others adds nothing to them
_SLOW = 0.3  # a step that leaves more than this share of the gap is lengthened
_HOPELESS = 1e-9  # a share of a step, below which it is given up


class Wanted(NamedTuple):
    """A constraint's targets, with the shape (functions, lanes)."""

    which: jax.Array
    values: jax.Array


class _Normals(NamedTuple):
    """Combinations of the gaps whose gradients are orthonormal, when each coordinate is counted in its mobility."""

    gradients: list[jax.Array]  # in those units
    mixtures: list[jax.Array]  # each one's share of every gap

    def of(self, values: jax.Array) -> list[jax.Array]:
        """The same combinations of anything that has a first axis for the gaps."""
        spare_axes = range(1, values.ndim - 1)
        return [(jnp.expand_dims(mixture, spare_axes) * values).sum(0) for mixture in self.mixtures]

    def distance(self, gaps: jax.Array) -> jax.Array:
        """How far from the surface a point with these gaps would be, if they were linear."""
        return largest(jnp.stack(self.of(gaps)))


class _Approach(NamedTuple):
    """The nearest point to the surface so far."""

    z: jax.Array
    normals: _Normals
    distance: jax.Array
    step: jax.Array  # Gauss and Newton's, from there
    share: jax.Array  # of it, which is tried next
    tries: jax.Array
    most: jax.Array

    @property
    def goes_on(self) -> jax.Array:
        return (self.distance >= _MET) & (self.share > _HOPELESS) & (self.tries < self.most)


class Surface(NamedTuple):
    """Each lane's surface, in its own chart."""

    axes: Axes
    functions: Functions
    wanted: Wanted
    chart: Chart
    units: jax.Array
    mobility: jax.Array  # how readily each coordinate gives way, which is 0 if it is fixed or held

    def _gaps(self, z: jax.Array) -> jax.Array:
        of_lane = jax.vmap(self.functions.gap, (None, 0, 0))
        return jax.vmap(of_lane, 1, 1)(self.chart.params(self.axes, z) * self.units, *self.wanted)

    def _normals(self, gradients: jax.Array) -> _Normals:
        """By the Gram-Schmidt process. They are NaN where a gradient vanishes, or adds nothing to the others."""
        normals = _Normals([], [])
        identity = jnp.eye(len(gradients))[:, :, None]
        for gradient, own in zip(gradients, identity, strict=True):
            gradient = jnp.where(self.mobility > 0, gradient * self.mobility, 0.0)
            size = largest(gradient)  # by which it is divided, so that no square underflows
            gradient /= size
            mixture = own / size
            for earlier, its_mixture in zip(*normals, strict=True):
                overlap = sum_of(earlier * gradient)
                gradient -= overlap * earlier
                mixture -= overlap * its_mixture
            length = jnp.sqrt(sum_of(gradient**2))
            length = jnp.where(length > _DEPENDENT, length, jnp.nan)
            normals.gradients.append(gradient / length)
            normals.mixtures.append(mixture / length)
        return materialise(normals)

    def _look(self, z: jax.Array) -> tuple[jax.Array, _Normals, jax.Array]:
        """The gaps at z, their normals, and the shortest step that would close them if they were linear."""
        gaps, gradients = materialise(_with_slopes(self._gaps)(z))
        normals = self._normals(gradients)
        across = sum(gap[None] * gradient for gap, gradient in zip(normals.of(gaps), normals.gradients, strict=True))
        return gaps, normals, -self.mobility * across

    def nudged(self, z: jax.Array) -> jax.Array:
        """A point that is all but on the surface, after one step towards it."""
        _, _, step = self._look(z)
        return jnp.where(jnp.isfinite(sum_of(step)), z + step, z)

    def reached_from(self, z: jax.Array, is_start: jax.Array) -> tuple[jax.Array, jax.Array]:
        """A point of the surface near z, and whether one was found.

        A probability or a life can be exponential in the coordinates. So a step is doubled for as long as it falls
        short, and shortened if it goes too far.
        """

        def approach(now: _Approach) -> _Approach:
            share = jnp.minimum(now.share, LONGEST / largest(now.step))
            trial = now.z + share * now.step
            gaps, normals, step = self._look(trial)
            left = now.normals.distance(gaps) / now.distance
            is_first = now.tries == 0
            is_nearer = is_first | ((left < 1) & jnp.isfinite(sum_of(step)))
            falls_short = ~is_first & (left > _SLOW) & (sum_of(step * now.step) > 0)
            longer = jnp.where(falls_short, jnp.maximum(2 * share, 1.0), 1.0)
            moved = _Approach(trial, normals, normals.distance(gaps), step, longer, now.tries + 1, now.most)
            kept = now._replace(share=share / 4, tries=now.tries + 1)
            return materialise(choose(now.goes_on, choose(is_nearer, moved, kept), now))

        one = jnp.ones_like(z[:1])
        count = len(self.wanted.values)
        no_normals = _Normals([0 * z] * count, [0 * self.wanted.values] * count)
        most = jnp.where(is_start, _MOST_STEPS, _MOST_LATER_STEPS) * one
        first = _Approach(z, no_normals, distance=one, step=0 * z, share=one, tries=0 * one, most=most)
        last = jax.lax.while_loop(lambda now: now.goes_on.any(), approach, first)
        is_met = last.distance < _MET
        return jnp.where(is_met, last.z + last.step, z), is_met

    def along(self, local: Quadratic, z: jax.Array, n: jax.Array) -> Quadratic:
        """The objective along the surface at its point z: the Lagrangian's derivatives, in the tangent directions."""
        (gaps, gradients), (_, hessians) = materialise(_with_slopes(_with_slopes(self._gaps))(z))
        moves = self.mobility > 0
        hessians = jnp.where((moves[:, None] & moves[None])[None], hessians, 0.0)
        normals = self._normals(gradients)
        value, gradient, hessian = local
        inert = jnp.zeros_like(hessian)
        for unit, gap, bend in zip(normals.gradients, normals.of(gaps), normals.of(hessians), strict=True):
            direction = unit * self.mobility
            normal = jnp.where(moves, unit / self.mobility, 0.0)
            multiplier = sum_of(direction * local.gradient)
            value -= multiplier * gap[None]
            gradient -= multiplier * normal
            hessian -= multiplier[None] * bend
            inert += normal[:, None] * normal[None]
        for unit in normals.gradients:
            hessian = _without(materialise(hessian), unit * self.mobility, jnp.where(moves, unit / self.mobility, 0.0))
        return materialise(Quadratic(value, gradient, hessian - n[None] * inert))


def _without(hessian: jax.Array, direction: jax.Array, normal: jax.Array) -> jax.Array:
    """P' H P, where P = I - direction normal' takes a step back to the tangent plane."""
    pull = materialise(sum_of(hessian * direction[:, None])[0])
    pull -= sum_of(pull * direction) * normal / 2
    return hessian - normal[:, None] * pull[None] - pull[:, None] * normal[None]


def _with_slopes(function: Callable[[jax.Array], object]) -> Callable[[jax.Array], tuple]:
    """The function with its derivatives in each lane's coordinates, which take the second axis."""

    def both(z: jax.Array) -> tuple:
        def along(direction: jax.Array) -> tuple:
            return jax.jvp(function, (z,), (jnp.broadcast_to(direction[:, None], z.shape),))

        return jax.vmap(along, out_axes=(None, 1))(jnp.eye(len(z)))

    return both
