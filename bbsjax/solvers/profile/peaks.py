"""The highest peak of a function of one positive variable, given its values and slopes at many knots."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose, largest

_MAX_STEPS = 120  # for one peak; bisection alone needs about 60
_VALUE_ERROR = 1e-9  # the values at the knots may be this far from exact


class Point(NamedTuple):
    """The function at one place. Slopes are in the log of the variable."""

    position: jax.Array
    value: jax.Array
    slope: jax.Array
    width: jax.Array  # the distance over which the function changes by about 1
    converged: jax.Array
    detail: Any


class _Climb(NamedTuple):
    """Chandrupatla's (1997) search for the slope's root within one cell. Places are logs of ratios to ``left``."""

    left: jax.Array
    right: jax.Array
    new: jax.Array  # the latest trial, which with `far` encloses the root
    far: jax.Array
    new_slope: jax.Array
    far_slope: jax.Array
    share: jax.Array  # the next trial is this share of the way from `new` to `far`
    steps: jax.Array

    def advance(self, evaluate: Callable[[jax.Array, jax.Array], Point]) -> tuple["_Climb", Point, jax.Array]:
        """Make one trial: the narrower bracket, the point tried, and whether that is the peak."""
        at = self.new + self.share * (self.far - self.new)
        point = evaluate(jnp.minimum(self.left + self.left * jnp.expm1(at), self.right), self.right)
        slope, last, other = point.slope, (self.new, self.new_slope), (self.far, self.far_slope)
        (far, far_slope), (old, old_slope) = choose((slope > 0) == (self.new_slope > 0), (other, last), (last, other))

        xi, phi = (at - far) / (old - far), (slope - far_slope) / (old_slope - far_slope)
        reach = (old - at) / (far - at) * far_slope / (old_slope - slope) - old_slope / (far_slope - slope)
        share = jnp.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), slope * reach / (old_slope - far_slope), 0.5)
        least = 2e-16 * (1 + at) / jnp.abs(far - at)  # a smaller share would not move the variable

        climb = _Climb(
            self.left, self.right, at, far, slope, far_slope, jnp.clip(share, least, 1 - least), self.steps + 1
        )
        no_root = (slope > 0) == (far_slope > 0)
        return climb, point, ~(jnp.abs(slope) * point.width > 1e-11) | (least >= 0.5) | no_root


class _Search(NamedTuple):
    bounds: jax.Array  # for each cell not yet climbed, the most that its peak can reach
    climb: _Climb
    climbing: jax.Array
    best: Point
    sound: jax.Array


def _promising_cells(knots: jax.Array, values: jax.Array, slopes: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each cell, the most that a peak in it can reach, and where to try first, as a share of its length."""
    length = jnp.log1p((knots[:, 1:] - knots[:, :-1]) / knots[:, :-1])
    rise, fall = slopes[:, :-1], slopes[:, 1:]
    enclosed = (rise > 0) & (fall <= 0)

    # Ends that slope the same way can still hide a peak. The values tell how the slope bulges between them;
    # a cell is suspect if three times that bulge would carry the slope across 0.
    surplus = values[:, 1:] - values[:, :-1] - length * (rise + fall) / 2
    bulge = 6 * surplus / length
    vertex = jnp.clip(0.5 + (fall - rise) / (2 * bulge), 0.05, 0.95)
    turned = rise + (fall - rise) * vertex + 3 * bulge * vertex * (1 - vertex)
    suspect = (rise * fall > 0) & (rise * turned < 0) & (jnp.abs(surplus) > 1e-12) & (length > 0)

    # A parabola rises above its ends by an eighth of `turn` at most. Where that is large, the shape is unknown.
    turn = jnp.abs(rise - fall) * length + 3 * jnp.abs(surplus)
    bounds = jnp.where(turn < 0.25, jnp.maximum(values[:, :-1], values[:, 1:]) + turn + _VALUE_ERROR, jnp.inf)
    return jnp.where(enclosed | suspect, bounds, -jnp.inf), jnp.where(enclosed, rise / (rise - fall), vertex)


def highest_peak(
    evaluate: Callable[[jax.Array, jax.Array], Point], knots: jax.Array, values: jax.Array, slopes: jax.Array
) -> Point:
    """In each row, climb every peak that the slopes reveal, unless it cannot beat the best so far.

    The knots are in order. A kink is a knot given twice, with its left and then its right slope.
    The two ends count as peaks if the function rises towards them.
    ``evaluate(position, right)`` is exact, and is told the right end of the cell that it is in.
    """
    evaluate = jax.jit(evaluate)  # traced once, though its shapes are needed before the loop
    sound = ~jnp.any(jnp.isnan(values) | jnp.isnan(slopes), axis=1, keepdims=True)
    zero = jnp.zeros_like(knots[:, :1])
    knots, values = (jnp.concatenate([v[:, :1], v, v[:, -1:]], axis=1) for v in (knots, values))
    slopes = jnp.concatenate([zero + 1, slopes, zero - 1], axis=1)

    bounds, trials = _promising_cells(knots, values, slopes)

    def has_work(search: _Search) -> jax.Array:
        return search.climbing | (largest(search.bounds) > search.best.value)

    def step(search: _Search) -> _Search:
        working, cell = has_work(search), jnp.argmax(search.bounds, axis=1, keepdims=True)
        left, right, rise, fall, trial = (
            jnp.take_along_axis(v, cell + offset, axis=1, mode="clip")
            for v, offset in ((knots, 0), (knots, 1), (slopes, 0), (slopes, 1), (trials, 0))
        )
        # `new` is the end that a trial of the opposite slope would enclose a peak with.
        length = jnp.log1p((right - left) / left)
        ends = choose(rise > 0, (zero, length, rise, fall, trial), (length, zero, fall, rise, 1 - trial))
        fresh = _Climb._make((left, right, *ends, zero))
        taken = ~search.climbing & (jnp.arange(bounds.shape[1])[None] == cell)

        climb, point, arrived = choose(search.climbing, search.climb, fresh).advance(evaluate)
        finished = working & (arrived | (climb.steps >= _MAX_STEPS))
        return _Search(
            jnp.where(taken, -jnp.inf, search.bounds),
            climb,
            working & ~finished,
            choose(finished & (point.value > search.best.value), point, search.best),
            search.sound & (~finished | (arrived & ~jnp.isnan(point.value))),
        )

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, zero, zero))._replace(value=zero - jnp.inf)
    start = _Search(bounds, _Climb(*[zero] * 8), zero > 0, blank, sound)
    end = jax.lax.while_loop(lambda search: has_work(search).any(), step, start)
    return end.best._replace(converged=end.best.converged & end.sound)
