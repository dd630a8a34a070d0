"""The highest point of a profile with kinks, by splitting whichever cell could hold the most.

A cell is the stretch between two neighbouring knots. ``cubic`` defines its rise, fall, surplus and bulge.
"""

from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose, largest
from bbsjax.runtime.shapes import padded_size
from bbsjax.solvers.problem import Problem
from bbsjax.solvers.profile.ascent import Coordinates, Detail
from bbsjax.solvers.profile.cubic import BULGE_MARGIN, LEAST_SURPLUS, MOST_TURN, slope_at_vertex, turn_of
from bbsjax.solvers.protocol import Layout, Search

_CELLS = 48  # that can be open at once
_MAX_STEPS = 600
_ROUNDING = 1e-15  # in a cell's length, and in a sum of weights
_TOLERANCE = 1e-7  # by which a cell of unknown shape may beat the best, in the whole log-likelihood
_LEAST_TOLERANCE = 1e-12  # the same for one observation


class Knot(NamedTuple):
    """The profile at one value of a positive variable. Slopes are in its log."""

    position: jax.Array
    value: jax.Array
    left_slope: jax.Array
    right_slope: jax.Array
    weight_before: jax.Array  # of the kinks before it
    weight_through: jax.Array  # the same with its own
    jump: jax.Array  # how far the slope jumps at a kink of unit weight
    warm: Coordinates  # a start for the inner problem nearby


class Best(NamedTuple, Generic[Detail]):
    """The highest point so far."""

    position: jax.Array
    value: jax.Array
    detail: Detail


class _BranchAndBound(NamedTuple):
    """The state of the search."""

    cells: jax.Array  # shape (rows, cells, numbers): each one's two knots, flattened
    bounds: jax.Array  # the most that each cell can hold; minus infinity in a free slot
    last_probe: Knot
    best: Best
    sound: jax.Array  # whether all has gone well
    steps: jax.Array


def _judge(left: Knot, right: Knot, tolerance: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The most that the cell can hold, and where to split it, as a share of its length."""
    length = jnp.log1p((right.position - left.position) / left.position)
    rise = left.right_slope
    fall = right.left_slope
    top = jnp.maximum(left.value, right.value)
    enclosed = (rise > 0) & (fall < 0)
    weight_inside = jnp.maximum(right.weight_before - left.weight_through - _ROUNDING, 0)
    kinks = weight_inside * jnp.maximum(left.jump, right.jump)

    # A cell is clear only if it has no kinks, and the bulge with its margin would change nothing.
    surplus = right.value - left.value - length * (rise + fall) / 2
    bulge = jnp.where(jnp.abs(surplus) > LEAST_SURPLUS, 6 * surplus / length, 0)
    _, turned = slope_at_vertex(rise, fall, bulge)
    unclear = jnp.where(rise * fall > 0, rise * turned < 0, BULGE_MARGIN * jnp.abs(bulge) > jnp.abs(rise - fall))
    turn = turn_of(rise, fall, length, surplus)
    vague = (kinks > 0) | unclear | (turn > MOST_TURN)

    # A clear peak is near the root of the cubic's slope, and at most four times a parabola's rise above the better
    # end. It is pursued until that gain is far below rounding, so that its place is exact too.
    gain = 2 * jnp.minimum(rise, -fall) ** 2 * length / (rise - fall)
    middle = rise - fall - bulge
    root = 2 * rise / (middle + jnp.sqrt(middle * middle + 4 * bulge * rise))
    clear_bound = jnp.where(enclosed & (gain > 1e-18), top + gain + 1e-14, -jnp.inf)
    bound = jnp.where(vague, top + turn + kinks * length / 2 - tolerance, clear_bound)
    return jnp.where(length > _ROUNDING, bound, -jnp.inf), jnp.where(vague | ~enclosed, 0.5, root)


def _with_cell(search: _BranchAndBound, left: Knot, right: Knot, bound: jax.Array, slots: jax.Array) -> _BranchAndBound:
    """The search with this cell in place of its lowest one, if its bound is higher."""
    slot = jnp.argmin(search.bounds, axis=1, keepdims=True)
    lowest = -largest(-search.bounds)
    loses_an_open_cell = jnp.minimum(lowest, bound) > search.best.value
    sound = search.sound & ~loses_an_open_cell
    taken = (slots == slot) & (bound > lowest)
    cells = jnp.where(taken[..., None], jnp.stack(jax.tree.leaves((left, right)), axis=2), search.cells)
    return search._replace(cells=cells, bounds=jnp.where(taken, bound, search.bounds), sound=sound)


def highest(
    evaluate: Callable[[jax.Array, Coordinates, jax.Array], tuple[Knot, Detail, jax.Array]],
    probes: jax.Array,
    count: jax.Array,
    n: jax.Array,
    snap: Callable[[jax.Array, jax.Array, jax.Array], jax.Array] | None = None,
) -> tuple[Best[Detail], Knot, jax.Array]:
    """The best point between the first ``count`` probes, the last of those probes, and whether all went well.

    ``evaluate(position, warm, idle)`` gives a knot, its details and whether it converged.
    ``snap(position, left, right)`` moves a split to the nearest kink in its cell, if there is one.
    """
    evaluate = jax.jit(evaluate)  # traced once, though its shapes are needed before the loop
    zero = jnp.zeros_like(n)
    tolerance = jnp.maximum(_TOLERANCE / n, _LEAST_TOLERANCE)
    shapes = jax.eval_shape(evaluate, zero, Coordinates(zero, zero), zero > 0)
    blank_knot, blank_detail, _ = jax.tree.map(jnp.zeros_like, shapes)
    numbers_of_cell, cell_structure = jax.tree.flatten((blank_knot, blank_knot))
    slots = jnp.arange(_CELLS)[None]

    def open_rows(search: _BranchAndBound) -> jax.Array:
        return search.sound & ((search.steps < count) | (largest(search.bounds) > search.best.value))

    def step(search: _BranchAndBound) -> _BranchAndBound:
        """Evaluate the next probe, or once those are done, split the cell with the highest bound."""
        probing = search.steps < count
        working = open_rows(search)
        chosen = jnp.argmax(search.bounds, axis=1, keepdims=True)
        numbers = jnp.take_along_axis(search.cells, chosen[..., None], axis=1, mode="clip")
        chosen_cell = jax.tree.unflatten(cell_structure, list(jnp.moveaxis(numbers, 2, 0)))
        left, right = choose(probing, (search.last_probe, search.last_probe), chosen_cell)

        _, share = _judge(left, right, tolerance)
        position = left.position * (right.position / left.position) ** share
        if snap:
            position = snap(position, left.position, right.position)
        position = jnp.where(probing, jax.lax.dynamic_slice_in_dim(probes, search.steps, 1, axis=1), position)
        warm = jax.tree.map(lambda a, b: a + share * (b - a), left.warm, right.warm)
        new, detail, converged = evaluate(position, warm, ~working)

        bounds = jnp.where(~probing & (slots == chosen), -jnp.inf, search.bounds)
        best = choose(working & (new.value > search.best.value), Best(position, new.value, detail), search.best)
        is_inside = probing | ((position > left.position) & (position < right.position))
        search = search._replace(bounds=bounds, best=best, sound=search.sound & (converged | ~working))
        # A split makes two cells. A probe makes only the one to its left, and the first probe none.
        for low, high, wanted in ((left, new, search.steps > 0), (new, right, ~probing)):
            is_cell = working & is_inside & wanted
            bound, _ = _judge(low, high, tolerance)
            search = _with_cell(search, low, high, jnp.where(is_cell, bound, -jnp.inf), slots)
        return search._replace(last_probe=choose(probing, new, search.last_probe), steps=search.steps + 1)

    start = _BranchAndBound(
        cells=jnp.ones((len(n), _CELLS, len(numbers_of_cell))),
        bounds=jnp.full((len(n), _CELLS), -jnp.inf),
        last_probe=blank_knot,
        best=Best(zero, zero - jnp.inf, blank_detail),
        sound=zero == 0,
        steps=jnp.asarray(0),
    )
    end = jax.lax.while_loop(lambda search: open_rows(search).any() & (search.steps < _MAX_STEPS), step, start)
    return end.best, end.last_probe, end.sound & ~open_rows(end)


class CensoredSearch(Search):
    """A full search for right-censored samples, by ``highest``."""

    parts: ClassVar[set[str]] = {"weights", "censored"}

    def cost(self, problem: Problem, n: int) -> float:
        return 110 * n

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        return Layout.of(padded_size(n, optimised), values=16_384, block=4096)
