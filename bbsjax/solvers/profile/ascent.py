"""Newton's method in two variables, s and r, of which the second may be bounded."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose

TINY = 1e-300  # keeps a divisor from 0
_MAX_STEPS = 150
_LONGEST_STEP = 2  # in s, and in r while that is small
_LEVEL = 1e-15  # a slope within rounding of 0
# Gains that a step may promise, as shares of the value
_UNSEEN_GAIN = 1e-10  # so small that the values cannot confirm it
_LAST_GAIN = 1e-13  # the step after this one would be rounding alone
_NO_GAIN = 1e-22  # not even worth a step

Detail = TypeVar("Detail")


class Coordinates(NamedTuple):
    """Something for each of the two variables: a place, a step, or whether it is free."""

    s: jax.Array
    r: jax.Array


class LocalQuadratic(NamedTuple, Generic[Detail]):
    """A function at one place: its value, its derivatives in s and r, and whatever else was found there."""

    value: jax.Array
    s: jax.Array
    r: jax.Array
    ss: jax.Array
    sr: jax.Array
    rr: jax.Array
    detail: Detail


class _Ascent(NamedTuple):
    """The best place so far, and the step to try from it."""

    place: Coordinates
    step: Coordinates
    gain: jax.Array  # twice what the full step promises
    local: LocalQuadratic
    done: jax.Array


def _newton_step(
    f: LocalQuadratic, r: jax.Array, free: Coordinates, least_r: jax.Array, most_r: jax.Array
) -> tuple[Coordinates, jax.Array]:
    """The step, and twice the gain that it promises. A convex direction is still climbed."""
    # Eliminate s.
    inverse_curvature = jnp.where(free.s, 1 / (jnp.abs(f.ss) + TINY), 0.0)
    slope = f.r + f.sr * f.s * inverse_curvature
    curvature = jnp.abs(f.rr + f.sr * f.sr * inverse_curvature) + TINY

    # Step in r as far as its limits allow, and let s follow.
    moves = free.r & (jnp.abs(slope) > _LEVEL)
    longest = jnp.maximum(jnp.abs(r) / 10, _LONGEST_STEP)
    room_below = jnp.maximum(least_r - r, -longest)
    room_above = jnp.minimum(most_r - r, longest)
    r_step = jnp.where(moves, jnp.clip(slope / curvature, room_below, room_above), 0)
    s_step = (f.s + f.sr * r_step) * inverse_curvature
    shrink = _LONGEST_STEP / jnp.maximum(jnp.abs(s_step), _LONGEST_STEP)
    return Coordinates(s_step * shrink, r_step * shrink), f.s * f.s * inverse_curvature + slope * r_step


def ascend(
    function: Callable[[jax.Array, jax.Array], LocalQuadratic[Detail]],
    start: Coordinates,
    free: Coordinates,
    least_r: jax.Array,
    most_r: jax.Array,
    idle: jax.Array,
) -> tuple[Coordinates, LocalQuadratic[Detail], jax.Array]:
    """The maximum's place, the function there, and whether it was reached. Idle rows do not hold up the others."""
    function = jax.jit(function)  # traced once, though its shapes are needed before the loop

    def unfinished(state: tuple[_Ascent, jax.Array]) -> jax.Array:
        now, count = state
        return ~now.done.all() & (count < _MAX_STEPS)

    def advance(state: tuple[_Ascent, jax.Array]) -> tuple[_Ascent, jax.Array]:
        """Take the step if it leads uphill, and otherwise halve it."""
        now, count = state
        place = Coordinates(now.place.s + now.step.s, jnp.clip(now.place.r + now.step.r, least_r, most_r))
        local = function(place.s, place.r)
        step, gain = _newton_step(local, place.r, free, least_r, most_r)
        promised = now.gain / jnp.maximum(jnp.abs(now.local.value), 1)
        better = (local.value >= now.local.value) | (promised < _UNSEEN_GAIN) | (count == 0)
        done = (promised < _LAST_GAIN) | (gain < _NO_GAIN) | jnp.isnan(gain)
        trial = _Ascent(place, step, gain, local, done)
        retry = now._replace(step=Coordinates(now.step.s / 2, now.step.r / 2))
        return choose(now.done, now, choose(better, trial, retry)), count + 1

    zero = jnp.zeros_like(start.s)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, start.s, start.r))
    first = _Ascent(place=start, step=Coordinates(zero, zero), gain=zero + 1, local=blank, done=idle)
    end, _ = jax.lax.while_loop(unfinished, advance, (first, jnp.asarray(0)))
    return end.place, end.local, end.done & ~jnp.isnan(end.gain + end.local.value)
