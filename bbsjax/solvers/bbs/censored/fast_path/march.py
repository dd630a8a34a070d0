"""The march from beta = 0 to infinity, which bounds the profile in every cell that it crosses.

Each turn takes one Newton step in alpha and gamma. If that is short, it gives the profile's value within an allowance,
and the sample moves on: near a peak no further than its next observation, and elsewhere past several. At any given rate
and gamma the height's curvature in t is bounded, and its kinks are known. So the profile, which is the highest of those
curves, lies below its chord plus a parabola.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose
from bbsjax.solvers.bbs.censored.fast_path.height import Gap, Point, Sample
from bbsjax.solvers.bbs.complete.fast_path.screen import UNBOUNDED, signed_means
from bbsjax.solvers.bbs.complete.fast_path.summary import MAX_GAMMA, Places

_SPARE_TURNS = 60  # beyond one for each observation
_MAX_TRIES = 10  # turns at one place
_SHORT_STEP = 0.1  # over which the curvature changes by far less than half
_RISES = 0.005, 0.06  # how far the parabola is to rise in a cell near the best so far, and in one far below it
_NORMAL = -3.0  # below this gamma, abs(u) is nearly a plain normal


def at(values: jax.Array, index: jax.Array) -> jax.Array:
    return jnp.take_along_axis(values, index, axis=0, mode="promise_in_bounds")


class Cells(NamedTuple):
    """What each turn leaves behind. One that did not cross a cell has the bound -UNBOUNDED."""

    bound: jax.Array
    floor: jax.Array  # the height at the right end is at least this
    left: jax.Array
    right: jax.Array
    start: Point  # where the bound is highest
    passed: jax.Array  # the observations at or below the left end


class Route(NamedTuple):
    """For each number of observations passed: the gap's signed means, its right end, and the number passed there."""

    signed_d: jax.Array
    signed_k: jax.Array
    ends: jax.Array
    beyond: jax.Array

    @classmethod
    def of(cls, places: Places, sample: Sample) -> "Route":
        failures, count = sample.failures, len(places.x)
        means = zip((failures.mean_d, failures.mean_k), signed_means(places, failures), strict=True)
        signed_d, signed_k = map(jnp.concatenate, means)
        ends = jnp.concatenate([places.d / (2 * places.k), jnp.ones_like(failures.least)])
        rises = jnp.where(ends[1:] > ends[:-1], jnp.arange(1, count + 1, dtype=jnp.int32)[:, None], count)
        _, beyond = jax.lax.scan(lambda a, b: (jnp.minimum(a, b),) * 2, rises[-1], rises, reverse=True)
        return cls(signed_d, signed_k, ends, jnp.concatenate([beyond, beyond[-1:]]))

    def gap(self, passed: jax.Array, left: jax.Array) -> Gap:
        return Gap(left, at(self.ends, passed), at(self.signed_d, passed), at(self.signed_k, passed))


class _Knot(NamedTuple):
    """A place at which the profile is known."""

    point: Point
    passed: jax.Array
    upper: jax.Array  # the height is at most this
    slope: jax.Array  # in t, to the right
    curvature: jax.Array  # the most that the height bends down in t, at this rate and gamma
    following: jax.Array  # the same outside the sample, if gamma follows t and abs(u) is a plain normal
    truncation: jax.Array  # how much the height can differ there from that of a plain normal


class _Move(NamedTuple):
    t: jax.Array
    passed: jax.Array
    kinks: jax.Array  # how far the slope of the mean of abs(v) jumps on the way
    outside: jax.Array  # whether all the way lies outside the sample, and gamma is free to follow t


class _March(NamedTuple):
    point: Point
    move: _Move  # the one that led from the last knot to this point
    last: _Knot
    best: jax.Array
    tries: jax.Array
    cells: Cells
    turn: jax.Array

    @property
    def going(self) -> jax.Array:
        return (self.last.point.t < 1) & (self.tries < _MAX_TRIES)


def _bound(left: _Knot, right: _Knot, move: _Move) -> tuple[jax.Array, Point]:
    """The most that the cell can hold, and where."""
    larger, width = jax.tree.map(jnp.maximum, left, right), right.point.t - left.point.t
    # Kinks are peaks only if gamma > 0. Both it and the rate are given room to be higher inside the cell.
    jump = move.kinks * larger.point.rate * jnp.maximum(larger.point.gamma + 0.3 + larger.point.rate * width, 0)

    def top(curvature: jax.Array) -> tuple[jax.Array, jax.Array]:
        rise = curvature * width**2 / 8 + jump * width / 4
        rise *= 1.25 / (1 - 2 * rise)
        share = jnp.clip(0.5 + (right.upper - left.upper) / (8 * rise), 0, 1)
        highest = left.upper + share * (right.upper - left.upper + 4 * rise * (1 - share))
        return jnp.where(rise > 0, highest, UNBOUNDED), share

    bound, share = top(larger.curvature)
    bound = jnp.minimum(bound, jnp.where(move.outside, top(larger.following)[0] + larger.truncation, UNBOUNDED))
    place = jax.tree.map(lambda a, b: a + share * (b - a), left.point, right.point)
    return jnp.where(bound < UNBOUNDED, bound, UNBOUNDED), place


def _next_move(route: Route, gap: Gap, knot: _Knot, best: jax.Array, gamma_free: bool) -> _Move:
    """Any move would be sound. This one is as long as it can be while the cell's bound is likely to be of use."""
    (t, rate, gamma), first, margin = knot.point, knot.passed == 0, best - knot.upper
    outside = (first | (gap.right == 1)) & gamma_free
    rise = jnp.where(first, _RISES[1], jnp.clip(margin / 5, *_RISES))
    room = (_NORMAL - gamma) / (2 * rate * jnp.abs(gap.signed_k))
    room = jnp.where(outside & (room > 0), jnp.where(first, room, 2), 0)
    width = jnp.sqrt(8 * rise / knot.curvature)
    near = jnp.minimum(t + jnp.maximum(width, jnp.minimum(jnp.sqrt(8 * rise / knot.following), room)), gap.right)

    # It passes observations only while the slope is unlikely to turn, or the height to come near the best.
    def halve(_: jax.Array, span: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (span[0] + span[1]) >> 1
        reach, kinks = at(route.ends, middle) - t, 2 * (gap.signed_k - at(route.signed_k, middle))
        change = knot.curvature * reach + rate * (jnp.abs(gamma) + 0.5) * kinks
        clear = (2.5 * change < jnp.abs(knot.slope)) | ((jnp.maximum(knot.slope, 0) + change) * reach < margin / 2)
        return choose(clear & (reach < width), (middle, span[1]), (span[0], middle))

    size = len(route.ends)
    index, _ = jax.lax.fori_loop(0, size.bit_length(), halve, (knot.passed, 0 * knot.passed + size))
    kinks = 2 * (gap.signed_k - at(route.signed_k, index))
    far = _Move(at(route.ends, index), at(route.beyond, index), kinks, jnp.zeros_like(outside))
    passed = jnp.where(near == gap.right, at(route.beyond, knot.passed), knot.passed)
    return choose(far.t > gap.right, far, _Move(near, passed, 0 * t, outside))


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
    failures, zero = sample.failures, jnp.zeros_like(sample.failures.least)
    weight, speed, drift = (
        jnp.sum(sample.share * v, 0, keepdims=True) for v in (1, 4 * sample.k**2, 4 * (sample.k - failures.mean_k) ** 2)
    )
    rough = sample._replace(**{name: getattr(sample, name).astype(jnp.float32) for name in ("t", "k", "share")})

    def turn(now: _March) -> _March:
        (t, rate, gamma), gap = now.point, route.gap(now.move.passed, now.point.t)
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
            passed=now.move.passed,
            upper=f.value + f.a * step.a + f.g * step.g + rounding,
            slope=f.t + f.at * step.a + f.gt * step.g,
            curvature=rest + here.rate**2 * (4 + failures.least + censored),
            following=rest + here.rate**2 * (4 + failures.least - 4 * failures.mean_k**2 + drift),
            truncation=jnp.where(gamma < -1.5, (1 + weight) * terms.omega + penalty.g, UNBOUNDED),
        )
        (bound, start), left = _bound(now.last, knot, now.move), now.last.point.t
        floor = jnp.where(arrived, f.value - rounding, -UNBOUNDED)
        cell = Cells(jnp.where(arrived & (t > left), bound, -UNBOUNDED), floor, left, t, start, now.last.passed)
        cells = jax.tree.map(lambda v, new: jax.lax.dynamic_update_slice_in_dim(v, new, now.turn, 0), now.cells, cell)

        best = jnp.maximum(now.best, floor)
        move = choose(arrived, _next_move(route, gap, knot, best, failures.gamma is None), now.move)
        point, tries = sample.moved(now.point, gap, step, move.t)[0], jnp.where(arrived, 0, now.tries + 1)
        return _March(point, move, choose(arrived, knot, now.last), best, tries, cells, now.turn + 1)

    none, blank = zero.astype(jnp.int32), jnp.zeros((len(route.ends) + _SPARE_TURNS, zero.size))
    cells = Cells(blank - UNBOUNDED, blank - UNBOUNDED, blank, blank, Point(*[blank] * 3), blank.astype(jnp.int32))
    start = _start(sample, route.gap(none, zero - 1))
    move, knot = _Move(start.t, none, zero, zero > 0), _Knot(start, none, *[zero] * 5)
    first = _March(start, move, knot, zero - UNBOUNDED, none, cells, jnp.asarray(0))
    end = jax.lax.while_loop(lambda now: now.going.any() & (now.turn < len(blank)), turn, first)
    return end.cells, end.last.point.t == 1
