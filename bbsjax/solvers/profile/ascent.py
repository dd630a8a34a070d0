"""Newton's method in two variables, of which the second may be bounded."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose

_MAX_STEPS = 150

Pair = tuple[jax.Array, jax.Array]


class Local(NamedTuple):
    """A function at one place: its value, its derivatives in s and r, and whatever else was found there."""

    value: jax.Array
    s: jax.Array
    r: jax.Array
    ss: jax.Array
    sr: jax.Array
    rr: jax.Array
    detail: Any


class _State(NamedTuple):
    place: Pair
    step: Pair
    gain: jax.Array  # twice what the full step promises
    local: Local
    done: jax.Array


def ascend(
    function: Callable[[jax.Array, jax.Array], Local], start: Pair, free: Pair, limits: Pair, idle: jax.Array
) -> tuple[Pair, Local, jax.Array]:
    """The maximum's place, the function there, and whether it was reached. Idle rows do not hold up the others."""

    def propose(r: jax.Array, f: Local) -> tuple[Pair, jax.Array]:
        # Eliminate s, step in r as far as its limits allow, and let s follow. A convex direction is still climbed.
        inverse_curvature = jnp.where(free[0], 1 / (jnp.abs(f.ss) + 1e-300), 0.0)
        slope, curvature = (
            f.r + f.sr * f.s * inverse_curvature,
            jnp.abs(f.rr + f.sr * f.sr * inverse_curvature) + 1e-300,
        )
        moves = free[1] & (jnp.abs(slope) > 1e-15)
        longest = jnp.maximum(jnp.abs(r) / 10, 2)
        room = jnp.maximum(limits[0] - r, -longest), jnp.minimum(limits[1] - r, longest)
        r_step = jnp.where(moves, jnp.clip(slope / curvature, *room), 0)
        s_step = (f.s + f.sr * r_step) * inverse_curvature
        shrink = 2 / jnp.maximum(jnp.abs(s_step), 2)
        return (s_step * shrink, r_step * shrink), f.s * f.s * inverse_curvature + slope * r_step

    def advance(state: tuple[_State, jax.Array]) -> tuple[_State, jax.Array]:
        now, count = state
        place = now.place[0] + now.step[0], jnp.clip(now.place[1] + now.step[1], *limits)
        local = function(*place)
        step, gain = propose(place[1], local)
        # A short step's rise is lost in rounding, and the step after it would be rounding alone.
        promised = now.gain / jnp.maximum(jnp.abs(now.local.value), 1)
        better = (local.value >= now.local.value) | (promised < 1e-10) | (count == 0)
        trial = _State(place, step, gain, local, (promised < 1e-13) | (gain < 1e-22) | jnp.isnan(gain))
        retry = now._replace(step=(now.step[0] / 2, now.step[1] / 2))
        return choose(now.done, now, choose(better, trial, retry)), count + 1

    zero, function = jnp.zeros_like(start[0]), jax.jit(function)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *start))
    first = _State(start, (zero, zero), zero + 1, blank, idle), jnp.asarray(0)
    end, _ = jax.lax.while_loop(lambda state: ~state[0].done.all() & (state[1] < _MAX_STEPS), advance, first)
    return end.place, end.local, end.done & ~jnp.isnan(end.gain + end.local.value)
