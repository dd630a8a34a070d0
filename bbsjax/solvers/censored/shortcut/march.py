"""The march from beta = 0 to infinity, which bounds the profile in every cell that it crosses.

Each turn takes one Newton step in alpha and gamma. If that is short, it gives the profile's value within an allowance,
and the sample moves on to its next observation, or less far. At any given rate and gamma the height's curvature in t is
bounded, so the profile, which is the highest of those curves, lies below its chord plus a parabola.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose
from bbsjax.solvers.bbs.shortcut.screen import UNBOUNDED, signed_means
from bbsjax.solvers.bbs.shortcut.summary import MAX_GAMMA, Places
from bbsjax.solvers.censored.shortcut.height import Gap, Point, Sample

_SPARE_TURNS = 60  # beyond one for each observation
_MAX_TRIES = 10  # turns at one place
_SHORT_STEP = 0.1  # over which the curvature changes by far less than half
_RISES = 0.015, 0.06  # how far the parabola is to rise in a cell near the best so far, and in one far below it
_NORMAL = -3.0  # below this gamma, abs(u) is nearly a plain normal


class Cells(NamedTuple):
    """What each turn leaves behind. One that did not cross a cell has the bound -UNBOUNDED."""

    bound: jax.Array
    floor: jax.Array  # the height at the right end
    left: jax.Array
    right: jax.Array
    start: Point  # where the bound is highest
    passed: jax.Array  # the observations at or below the left end


class Route(NamedTuple):
    """For each number of observations passed: the gap's signed means, its right end, and the number passed there."""

    signed: jax.Array
    ends: jax.Array
    beyond: jax.Array

    @classmethod
    def of(cls, places: Places, sample: Sample) -> "Route":
        failures, count = sample.failures, len(places.x)
        signed = jnp.concatenate([jnp.stack([failures.mean_d, failures.mean_k], 1), signed_means(places, failures)])
        ends = jnp.concatenate([places.d / (2 * places.k), jnp.ones_like(failures.least)])
        rises = jnp.where(ends[1:] > ends[:-1], jnp.arange(1, count + 1, dtype=jnp.int32)[:, None], count)
        _, beyond = jax.lax.scan(lambda a, b: (jnp.minimum(a, b),) * 2, rises[-1], rises, reverse=True)
        return cls(signed, ends, jnp.concatenate([beyond, beyond[-1:]]))

    def gap(self, passed: jax.Array, left: jax.Array, right: jax.Array) -> Gap:
        return Gap(left, right, at(self.signed[:, 0], passed), at(self.signed[:, 1], passed))


def at(values: jax.Array, index: jax.Array) -> jax.Array:
    return jnp.take_along_axis(values, index, axis=0, mode="promise_in_bounds")


class _Knot(NamedTuple):
    """A place at which the profile is known."""

    point: Point
    passed: jax.Array
    upper: jax.Array
    curvature: jax.Array  # the most that the height bends down in t, at this rate and gamma
    following: jax.Array  # the same outside the sample, if gamma follows t and abs(u) is a plain normal
    truncation: jax.Array  # how much the height can differ there from that of a plain normal


class _March(NamedTuple):
    point: Point
    passed: jax.Array
    last: _Knot
    best: jax.Array
    tries: jax.Array
    cells: Cells
    turn: jax.Array

    @property
    def going(self) -> jax.Array:
        return (self.last.point.t < 1) & (self.tries < _MAX_TRIES)


def _bound(left: _Knot, right: _Knot, outside: jax.Array) -> tuple[jax.Array, Point]:
    """The most that the cell can hold, and where."""

    def top(curvature: jax.Array) -> tuple[jax.Array, jax.Array]:
        rise = curvature * (right.point.t - left.point.t) ** 2 / 8
        rise *= 1.25 / (1 - 2 * rise)  # room for a rate that is higher inside the cell than at its ends
        share = jnp.clip(0.5 + (right.upper - left.upper) / (8 * rise), 0, 1)
        highest = left.upper + share * (right.upper - left.upper + 4 * rise * (1 - share))
        return jnp.where(rise > 0, highest, UNBOUNDED), share

    larger = jax.tree.map(jnp.maximum, left, right)
    bound, share = top(larger.curvature)
    bound = jnp.minimum(bound, jnp.where(outside, top(larger.following)[0] + larger.truncation, UNBOUNDED))
    place = jax.tree.map(lambda a, b: a + share * (b - a), left.point, right.point)
    return jnp.where(bound < UNBOUNDED, bound, UNBOUNDED), place


def _start(sample: Sample, gap: Gap) -> Point:
    """At beta = 0, a normal that is wide enough to reach the censored times."""
    failures, t = sample.failures, gap.left
    mean = gap.mean(t)
    excess = jnp.maximum(2 * sample.k * (sample.t + 1) - mean, 0)
    variance = 4 + 2 * failures.least - mean**2 + jnp.sum(sample.share * excess**2, 0, keepdims=True)
    if (gamma := failures.gamma) is None:
        return Point(t, variance**-0.5, -mean * variance**-0.5)
    square = variance + mean**2
    return Point(t, (jnp.sqrt((gamma * mean) ** 2 + 4 * square) - gamma * mean) / (2 * square), gamma + 0 * t)


def march(sample: Sample, route: Route) -> tuple[Cells, jax.Array]:
    """The cells, and whether each sample's reach all the way."""
    failures, count, zero = sample.failures, len(route.ends) - 1, jnp.zeros_like(sample.failures.least)
    weight, speed, drift = (
        jnp.sum(sample.share * v, 0, keepdims=True) for v in (1, 4 * sample.k**2, 4 * (sample.k - failures.mean_k) ** 2)
    )
    rough = sample._replace(**{name: getattr(sample, name).astype(jnp.float32) for name in ("t", "k", "share")})

    def is_outside(passed: jax.Array) -> jax.Array:
        return ((passed == 0) | (passed == count)) & (failures.gamma is None)

    def turn(now: _March) -> _March:
        (t, rate, gamma), gap = now.point, route.gap(now.passed, now.point.t, at(route.ends, now.passed))
        terms = failures.terms_at(gamma)
        penalty = sample.penalty(now.point, terms)
        known = sample.uncensored(now.point, gap, terms, penalty)
        f = jax.tree.map(jnp.add, known, rough.censored(now.point, gap, terms))
        step = sample.newton(now.point, f)
        here, length = sample.moved(now.point, gap, step, t)
        arrived = now.going & step.concave & (length < _SHORT_STEP) & (here.gamma < MAX_GAMMA)

        # The allowance is twice what the step promises, and float32's rounding.
        rounding = 1e-6 * (1 + weight) * (2 + jnp.abs(gamma)) * (1 + rate * jnp.abs(t))
        # A log survival bends by at most 1 in u / alpha above beta, and by at most omega (omega + gamma) below it.
        censored = jnp.maximum(terms.omega * (terms.omega + gamma), 1) * speed
        rest = jnp.maximum(-known.tt - (4 + failures.least) * rate**2, 0)  # the Jacobian term's and the penalty's
        knot = _Knot(
            point=here,
            passed=now.passed,
            upper=f.value + f.a * step.a + f.g * step.g + rounding,
            curvature=rest + here.rate**2 * (4 + failures.least + censored),
            following=rest + here.rate**2 * (4 + failures.least - 4 * failures.mean_k**2 + drift),
            truncation=jnp.where(gamma < -1.5, (1 + weight) * terms.omega + penalty.g, UNBOUNDED),
        )
        (bound, start), left = _bound(now.last, knot, is_outside(now.last.passed)), now.last.point.t
        bound, floor = (
            jnp.where(arrived & (t > left), bound, -UNBOUNDED),
            jnp.where(arrived, f.value - rounding, -UNBOUNDED),
        )
        cell = Cells(bound, floor, left, t, start, now.last.passed)
        cells = jax.tree.map(lambda v, new: jax.lax.dynamic_update_slice_in_dim(v, new, now.turn, 0), now.cells, cell)

        best = jnp.maximum(now.best, cell.floor)
        rise = jnp.where(now.passed == 0, _RISES[1], jnp.clip((best - f.value) / 5, *_RISES))
        room = (_NORMAL - here.gamma) / (2 * here.rate * failures.mean_k)
        room = jnp.where(is_outside(now.passed) & (room > 0), jnp.where(now.passed == 0, room, 2), 0)
        width = jnp.maximum(jnp.sqrt(8 * rise / knot.curvature), jnp.minimum(jnp.sqrt(8 * rise / knot.following), room))
        target = jnp.where(arrived, jnp.minimum(t + width, gap.right), t)
        passed = jnp.where(arrived & (target == gap.right), at(route.beyond, now.passed), now.passed)
        point = sample.moved(now.point, gap, step, target)[0]
        tries = jnp.where(arrived, 0, now.tries + 1)
        return _March(point, passed, choose(arrived, knot, now.last), best, tries, cells, now.turn + 1)

    none, blank = zero.astype(jnp.int32), jnp.zeros((count + _SPARE_TURNS, zero.size))
    cells = Cells(
        blank - UNBOUNDED, blank - UNBOUNDED, blank, blank, Point(blank, blank, blank), blank.astype(jnp.int32)
    )
    start = _start(sample, route.gap(none, zero - 1, route.ends[:1]))
    first = _March(
        start, none, _Knot(start, none, zero, zero, zero, zero), zero - UNBOUNDED, none, cells, jnp.asarray(0)
    )
    end = jax.lax.while_loop(lambda now: now.going.any() & (now.turn < len(blank)), turn, first)
    return end.cells, end.last.point.t == 1
