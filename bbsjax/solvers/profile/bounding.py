"""The highest point of a profile with kinks, by splitting whichever cell could hold the most."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose, largest
from bbsjax.runtime.shapes import padded_size
from bbsjax.solvers.problem import Problem
from bbsjax.solvers.profile.ascent import Pair
from bbsjax.solvers.protocol import Layout, Search

_CELLS, _MAX_STEPS = 48, 600


class Knot(NamedTuple):
    """The profile at one value of a positive variable. Slopes are in its log."""

    position: jax.Array
    value: jax.Array
    slopes: Pair  # to the left and to the right
    passed: Pair  # the weight of the kinks before it, without and with its own
    jump: jax.Array  # how far the slope jumps at a kink of unit weight
    warm: Pair  # a start for the inner problem nearby


class Best(NamedTuple):
    position: jax.Array
    value: jax.Array
    detail: Any


Evaluate = Callable[[jax.Array, Pair, jax.Array], tuple[Knot, Any, jax.Array]]


class _Search(NamedTuple):
    cells: jax.Array  # shape (rows, cells, numbers): each one's two knots, flattened
    bounds: jax.Array
    last: Knot
    best: Best
    sound: jax.Array
    steps: jax.Array


def _judge(left: Knot, right: Knot, tolerance: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The most that the cell can hold, and where to split it, as a share of its length."""
    length, rise, fall = jnp.log1p((right.position - left.position) / left.position), left.slopes[1], right.slopes[0]
    top, enclosed = jnp.maximum(left.value, right.value), (rise > 0) & (fall < 0)
    kinks = jnp.maximum(right.passed[0] - left.passed[1] - 1e-15, 0) * jnp.maximum(left.jump, right.jump)

    # The values tell how the slope bulges between the ends. A cell is clear only if thrice that would change nothing.
    surplus = right.value - left.value - length * (rise + fall) / 2
    bulge = jnp.where(jnp.abs(surplus) > 1e-12, 6 * surplus / length, 0)
    vertex = jnp.clip(0.5 + (fall - rise) / (2 * bulge), 0.05, 0.95)
    turned = rise + (fall - rise) * vertex + 3 * bulge * vertex * (1 - vertex)
    unclear = jnp.where(rise * fall > 0, rise * turned < 0, 3 * jnp.abs(bulge) > jnp.abs(rise - fall))
    turn = jnp.abs(rise - fall) * length + 3 * jnp.abs(surplus)
    vague = (kinks > 0) | unclear | (turn > 0.25)

    # A clear peak is near the root of that slope, and at most four times a parabola's rise above the better end.
    gain, middle = 2 * jnp.minimum(rise, -fall) ** 2 * length / (rise - fall), rise - fall - bulge
    root = 2 * rise / (middle + jnp.sqrt(middle * middle + 4 * bulge * rise))
    clear = jnp.where(enclosed & (gain > 1e-18), top + gain + 1e-14, -jnp.inf)
    bound = jnp.where(vague, top + turn + kinks * length / 2 - tolerance, clear)
    return jnp.where(length > 1e-15, bound, -jnp.inf), jnp.where(vague | ~enclosed, 0.5, root)


def highest(
    evaluate: Evaluate,
    probes: jax.Array,
    count: Any,
    n: jax.Array,
    snap: Callable[[jax.Array, jax.Array, jax.Array], jax.Array] | None = None,
) -> tuple[Best, Knot, jax.Array]:
    """The best point between the first ``count`` probes, the last of those probes, and whether all went well.

    ``evaluate(position, warm, idle)`` gives a knot, its details and whether it converged.
    ``snap(position, left, right)`` moves a split to the nearest kink in its cell, if there is one.
    """
    evaluate, zero, tolerance = jax.jit(evaluate), jnp.zeros_like(n), jnp.maximum(1e-7 / n, 1e-12)
    knot, detail, _ = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, zero, (zero, zero), zero > 0))
    form, slots = jax.tree.structure((knot, knot)), jnp.arange(_CELLS)[None]

    def open_rows(search: _Search) -> jax.Array:
        return search.sound & ((search.steps < count) | (largest(search.bounds) > search.best.value))

    def step(search: _Search) -> _Search:
        probing, working = search.steps < count, open_rows(search)
        chosen = jnp.argmax(search.bounds, axis=1, keepdims=True)
        numbers = jnp.take_along_axis(search.cells, chosen[..., None], axis=1, mode="clip")
        left, right = choose(probing, (search.last,) * 2, jax.tree.unflatten(form, list(jnp.moveaxis(numbers, 2, 0))))
        share = _judge(left, right, tolerance)[1]
        position = left.position * (right.position / left.position) ** share
        position = snap(position, left.position, right.position) if snap else position
        position = jnp.where(probing, jax.lax.dynamic_slice_in_dim(probes, search.steps, 1, axis=1), position)
        warm = jax.tree.map(lambda a, b: a + share * (b - a), left.warm, right.warm)
        new, detail, converged = evaluate(position, warm, ~working)

        cells, bounds = search.cells, jnp.where(~probing & (slots == chosen), -jnp.inf, search.bounds)
        best = choose(working & (new.value > search.best.value), Best(position, new.value, detail), search.best)
        split = probing | ((position > left.position) & (position < right.position))
        sound = search.sound & (converged | ~working)
        for child, wanted in (((left, new), search.steps > 0), ((new, right), ~probing)):
            bound = jnp.where(working & split & wanted, _judge(*child, tolerance)[0], -jnp.inf)
            slot, least = jnp.argmin(bounds, axis=1, keepdims=True), -largest(-bounds)
            sound &= ~(jnp.minimum(least, bound) > best.value)  # an open cell would be lost
            taken = (slots == slot) & (bound > least)
            cells = jnp.where(taken[..., None], jnp.stack(jax.tree.leaves(child), axis=2), cells)
            bounds = jnp.where(taken, bound, bounds)
        return _Search(cells, bounds, choose(probing, new, search.last), best, sound, search.steps + 1)

    cells, bounds = jnp.ones((len(n), _CELLS, len(jax.tree.leaves((knot, knot))))), jnp.full((len(n), _CELLS), -jnp.inf)
    start = _Search(cells, bounds, knot, Best(zero, zero - jnp.inf, detail), zero == 0, jnp.asarray(0))
    end = jax.lax.while_loop(lambda search: open_rows(search).any() & (search.steps < _MAX_STEPS), step, start)
    return end.best, end.last, end.sound & ~open_rows(end)


class CensoredSearch(Search):
    parts: ClassVar[set[str]] = {"weights", "censored"}

    def cost(self, problem: Problem, n: int) -> float:
        return 110 * n

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        return Layout.of(padded_size(n, optimised), 16_384, 4096)
