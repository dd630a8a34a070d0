"""The highest peak of a function of one positive variable, given its values and slopes at many knots.

A cell is the stretch between two neighbouring knots. ``cubic`` defines its rise, fall, surplus and bulge.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose, largest
from bbsjax.solvers.profile.ascent import Detail
from bbsjax.solvers.profile.cubic import LEAST_SURPLUS, MOST_TURN, slope_at_vertex, turn_of

_MAX_STEPS = 120  # for one peak; bisection alone needs about 60
_VALUE_ERROR = 1e-9  # the values at the knots may be this far from exact
_LEVEL = 1e-11  # a slope times its point's width that counts as 0
_EPSILON = 2e-16  # float64's relative precision


class ProfilePoint(NamedTuple, Generic[Detail]):
    """The function at one place. Slopes are in the log of the variable."""

    position: jax.Array
    value: jax.Array
    slope: jax.Array
    width: jax.Array  # the distance over which the function changes by about 1
    converged: jax.Array
    detail: Detail


Evaluate = Callable[[jax.Array, jax.Array], ProfilePoint[Detail]]


class _Bracket(NamedTuple):
    """Chandrupatla's (1997) search for the slope's root within one cell. Places are logs of ratios to ``left``."""

    left: jax.Array
    right: jax.Array
    new: jax.Array  # the latest trial, which with `far` encloses the root
    far: jax.Array
    new_slope: jax.Array
    far_slope: jax.Array
    share: jax.Array  # the next trial is this share of the way from `new` to `far`
    steps: jax.Array

    def advance(self, evaluate: Evaluate[Detail]) -> tuple["_Bracket", ProfilePoint[Detail], jax.Array]:
        """Make one trial: the narrower bracket, the point tried, and whether that is the peak."""
        at = self.new + self.share * (self.far - self.new)
        point = evaluate(jnp.minimum(self.left + self.left * jnp.expm1(at), self.right), self.right)
        slope = point.slope

        # The trial replaces the end whose slope has the same sign, which becomes `old`.
        replaces_new = (slope > 0) == (self.new_slope > 0)
        far, far_slope = choose(replaces_new, (self.far, self.far_slope), (self.new, self.new_slope))
        old, old_slope = choose(replaces_new, (self.new, self.new_slope), (self.far, self.far_slope))

        # Inverse quadratic interpolation through the three, if Chandrupatla's xi and phi allow it, or else bisection.
        xi = (at - far) / (old - far)
        phi = (slope - far_slope) / (old_slope - far_slope)
        reach = (old - at) / (far - at) * far_slope / (old_slope - slope) - old_slope / (far_slope - slope)
        interpolates = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        share = jnp.where(interpolates, slope * reach / (old_slope - far_slope), 0.5)
        least = _EPSILON * (1 + at) / jnp.abs(far - at)  # a smaller share would not move the variable
        share = jnp.clip(share, least, 1 - least)

        bracket = _Bracket(self.left, self.right, at, far, slope, far_slope, share, self.steps + 1)
        no_root = (slope > 0) == (far_slope > 0)
        level_or_nan = ~(jnp.abs(slope) * point.width > _LEVEL)
        return bracket, point, level_or_nan | (least >= 0.5) | no_root


class _PeakSearch(NamedTuple):
    """The state of the search."""

    bounds: jax.Array  # for each cell not yet climbed, the most that its peak can reach
    bracket: _Bracket
    climbing: jax.Array  # whether that bracket is still being narrowed
    best: ProfilePoint
    sound: jax.Array  # whether all has gone well


def _promising_cells(knots: jax.Array, values: jax.Array, slopes: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each cell, the most that a peak in it can reach, and where to try first, as a share of its length."""
    length = jnp.log1p((knots[:, 1:] - knots[:, :-1]) / knots[:, :-1])
    rise = slopes[:, :-1]
    fall = slopes[:, 1:]
    enclosed = (rise > 0) & (fall <= 0)

    # Ends that slope the same way can still hide a peak, if the bulge with its margin would carry the slope across 0.
    surplus = values[:, 1:] - values[:, :-1] - length * (rise + fall) / 2
    vertex, turned = slope_at_vertex(rise, fall, bulge=6 * surplus / length)
    suspect = (rise * fall > 0) & (rise * turned < 0) & (jnp.abs(surplus) > LEAST_SURPLUS) & (length > 0)

    turn = turn_of(rise, fall, length, surplus)
    bounds = jnp.where(turn < MOST_TURN, jnp.maximum(values[:, :-1], values[:, 1:]) + turn + _VALUE_ERROR, jnp.inf)
    return jnp.where(enclosed | suspect, bounds, -jnp.inf), jnp.where(enclosed, rise / (rise - fall), vertex)


def highest_peak(
    evaluate: Evaluate[Detail], knots: jax.Array, values: jax.Array, slopes: jax.Array
) -> ProfilePoint[Detail]:
    """In each row, climb every peak that the slopes reveal, unless it cannot beat the best so far.

    The knots are in order. A kink is a knot given twice, with its left and then its right slope.
    The two ends count as peaks if the function rises towards them.
    ``evaluate(position, right)`` is exact, and is told the right end of the cell that it is in.
    """
    evaluate = jax.jit(evaluate)  # traced once, though its shapes are needed before the loop
    sound = ~jnp.any(jnp.isnan(values) | jnp.isnan(slopes), axis=1, keepdims=True)
    zero = jnp.zeros_like(knots[:, :1])

    # Each end becomes a kink, beyond which the function falls away.
    knots = _with_ends_repeated(knots)
    values = _with_ends_repeated(values)
    slopes = jnp.concatenate([zero + 1, slopes, zero - 1], axis=1)
    bounds, trials = _promising_cells(knots, values, slopes)

    def bracket_of(cell: jax.Array) -> _Bracket:
        def read(array: jax.Array, offset: int = 0) -> jax.Array:
            return jnp.take_along_axis(array, cell + offset, axis=1, mode="clip")

        left, right = read(knots), read(knots, 1)
        rise, fall = read(slopes), read(slopes, 1)
        trial = read(trials)
        length = jnp.log1p((right - left) / left)
        # `new` is the end that a trial of the opposite slope would enclose a peak with.
        from_left = (zero, length, rise, fall, trial)
        from_right = (length, zero, fall, rise, 1 - trial)
        new, far, new_slope, far_slope, share = choose(rise > 0, from_left, from_right)
        return _Bracket(left, right, new, far, new_slope, far_slope, share, steps=zero)

    def has_work(search: _PeakSearch) -> jax.Array:
        return search.climbing | (largest(search.bounds) > search.best.value)

    def step(search: _PeakSearch) -> _PeakSearch:
        """Make one trial in the bracket in hand, or else in the cell with the highest bound."""
        working = has_work(search)
        cell = jnp.argmax(search.bounds, axis=1, keepdims=True)
        fresh = bracket_of(cell)
        taken = ~search.climbing & (jnp.arange(bounds.shape[1])[None] == cell)
        bracket, point, arrived = choose(search.climbing, search.bracket, fresh).advance(evaluate)
        finished = working & (arrived | (bracket.steps >= _MAX_STEPS))
        return _PeakSearch(
            bounds=jnp.where(taken, -jnp.inf, search.bounds),
            bracket=bracket,
            climbing=working & ~finished,
            best=choose(finished & (point.value > search.best.value), point, search.best),
            sound=search.sound & (~finished | (arrived & ~jnp.isnan(point.value))),
        )

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, zero, zero))._replace(value=zero - jnp.inf)
    no_bracket = _Bracket._make(zero for _ in _Bracket._fields)
    start = _PeakSearch(bounds, no_bracket, climbing=zero > 0, best=blank, sound=sound)
    end = jax.lax.while_loop(lambda search: has_work(search).any(), step, start)
    return end.best._replace(converged=end.best.converged & end.sound)


def _with_ends_repeated(rows: jax.Array) -> jax.Array:
    return jnp.concatenate([rows[:, :1], rows, rows[:, -1:]], axis=1)
