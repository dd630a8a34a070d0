"""The tails of a law with a log-concave density: their logs by a fixed quadrature, and their inverses.

Beyond a point, the density falls as exp(-decay(t)) at the distance t, and the tail's mass is the density times the
integral of that. A Gauss-Legendre rule finds the integral in the same steps for any shape. So no value waits
for another, and autodiff gives every derivative, in either mode.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.loops import short_scan
from bbsjax.numerics.quadrature import unit_rule
from bbsjax.numerics.rewriting.streamlining import streamlined
from bbsjax.runtime.precision import Values

Numbers = tuple[jax.Array, ...]
Decay = Callable[..., jax.Array]  # of the distance and some numbers. It is convex in the distance, and 0 at 0.

_NODES = 24
_STRIDE = 4  # nodes that are added to the sums at a time
_DEPTH = 36.0  # the decay at which the rule ends
_REFINEMENTS = 2  # of that end
_MOST_STEPS = 100
_LEAST_LOG = -1e-300  # the log of a tail is kept below 0, so that the other tail has one


class Tails(NamedTuple):
    """The logs of the probabilities below and above a point."""

    lower: jax.Array
    upper: jax.Array

    @classmethod
    def from_one(cls, log_tail: jax.Array, is_upper: jax.Array) -> "Tails":
        other = log_complement(log_tail)
        return cls(jnp.where(is_upper, other, log_tail), jnp.where(is_upper, log_tail, other))

    def swapped_if(self, swapped: jax.Array) -> "Tails":
        return Tails(jnp.where(swapped, self.upper, self.lower), jnp.where(swapped, self.lower, self.upper))


def log_complement(log_p: jax.Array) -> jax.Array:
    """log(1 - p), in the form that keeps its digits."""
    is_small = log_p < -math.log(2)
    if_small = jnp.log1p(-jnp.exp(jnp.where(is_small, log_p, -1.0)))
    if_large = jnp.log(-jnp.expm1(jnp.where(is_small, -1.0, jnp.minimum(log_p, _LEAST_LOG))))
    return jnp.where(is_small, if_small, if_large)


def mass_beyond(decay: Decay, numbers: Numbers, form: jax.Array, slope: jax.Array, curvature: jax.Array) -> jax.Array:
    """The integral of exp(-decay(t, form, *numbers)) over t > 0, given roughly the decay's slope and curvature at 0.

    ``form`` has no derivative, and may choose among several decays.
    """
    form, *moving = jnp.broadcast_arrays(form, *numbers)
    end = _end_of_rule(decay, *jax.lax.stop_gradient((tuple(moving), form, slope, curvature)))
    (mass,) = _integrals(decay, len(numbers), 0)(tuple(moving), form, end)
    return mass


def _end_of_rule(decay: Decay, numbers: Numbers, form: jax.Array, slope: jax.Array, curvature: jax.Array) -> jax.Array:
    """Where the decay reaches its depth: first as if it were a parabola, and then as if it were a power of t."""
    end = 2 * _DEPTH / (slope + jnp.hypot(slope, jnp.sqrt(2 * _DEPTH * curvature)))
    for _ in range(_REFINEMENTS):
        reached, rise = jax.jvp(lambda t: decay(t, form, *numbers), (end,), (end,))
        end = end * jnp.exp(jnp.log(_DEPTH / reached) * reached / rise)
    return end


def _derivatives_up_to(order: int, size: int) -> list[tuple[int, ...]]:
    """Each distinct derivative, as the arguments in which it is taken. Lower orders come first."""
    return [taken for rank in range(order + 1) for taken in combinations_with_replacement(range(size), rank)]


@cache
def _integrals(decay: Decay, size: int, order: int) -> Callable[..., list[jax.Array]]:
    """The integral with all its derivatives up to this order, in one pass over the nodes.

    Each derivative is the integral of the integrand's. Left to itself, autodiff would make a pass for each of them.
    """
    wanted = _derivatives_up_to(order, size)

    def integrand(taken: tuple[int, ...], t: jax.Array, form: jax.Array, numbers: Numbers) -> jax.Array:
        if not taken:
            return jnp.exp(-decay(t, form, *numbers))
        i = taken[0]

        def of_one(number: jax.Array) -> jax.Array:
            return integrand(taken[1:], t, form, (*numbers[:i], number, *numbers[i + 1 :]))

        return jax.jvp(of_one, (numbers[i],), (jnp.ones_like(numbers[i]),))[1]

    @jax.custom_jvp
    @jax.jit
    def integrals(numbers: Numbers, form: jax.Array, end: jax.Array) -> list[jax.Array]:
        at_node = streamlined(lambda t: [integrand(taken, t, form, numbers) for taken in wanted], tuned=False)

        def add(sums: list[jax.Array], rule: jax.Array) -> list[jax.Array]:
            node, weight = rule
            return [total + weight * term for total, term in zip(sums, at_node(end * node), strict=True)]

        rule = np.array(unit_rule(_NODES), end.dtype).T
        return [end * total for total in short_scan(add, [jnp.zeros_like(end)] * len(wanted), rule, _STRIDE)]

    @integrals.defjvp
    def chain_rule(primals: Values, tangents: Values) -> tuple[list[jax.Array], list[Values]]:
        found = dict(
            zip(_derivatives_up_to(order + 1, size), _integrals(decay, size, order + 1)(*primals), strict=True)
        )
        changes = [sum(found[tuple(sorted((*taken, i)))] * tangents[0][i] for i in range(size)) for taken in wanted]
        return [found[taken] for taken in wanted], changes

    return integrals


def place_of_tail(tails: Callable[[jax.Array], Tails], p: jax.Array, start: jax.Array) -> jax.Array:
    """The place below which lies the share p, by Newton's method on the log of the smaller tail.

    That log is concave, so after one step the method closes in from one side.
    """
    p, start = jnp.broadcast_arrays(p, start)
    is_upper = p > 0.5
    target = jnp.log(jnp.where(is_upper, 1 - p, p))
    enough = jnp.sqrt(jnp.finfo(start.dtype).eps)  # the step from such a miss leaves only rounding error

    def miss(place: jax.Array) -> jax.Array:
        found = tails(place)
        return jnp.where(is_upper, found.upper, found.lower) - target

    def solve(miss: Callable[[jax.Array], jax.Array], start: jax.Array) -> jax.Array:
        def step(state: tuple[jax.Array, jax.Array, int]) -> tuple[jax.Array, jax.Array, int]:
            place, is_open, count = state
            value, slope = jax.jvp(miss, (place,), (jnp.ones_like(place),))
            longest = 2 + jnp.abs(place)
            moved = place - jnp.clip(value / slope, -longest, longest)
            return jnp.where(is_open, moved, place), is_open & (jnp.abs(value) > enough), count + 1

        first = start, jnp.ones(start.shape, bool), 0
        return jax.lax.while_loop(lambda state: state[1].any() & (state[2] < _MOST_STEPS), step, first)[0]

    return jax.lax.custom_root(miss, start, solve, lambda linear, value: value / linear(jnp.ones_like(value)))
