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
from bbsjax.numerics.loops import least_from_here_on
from bbsjax.solvers.bbs.censored.fast_path.height import CensoredColumns, Gap, Trial
from bbsjax.solvers.bbs.complete.fast_path.ranking import UNBOUNDED
from bbsjax.solvers.bbs.complete.fast_path.screen import signed_means
from bbsjax.solvers.bbs.complete.fast_path.summary import MAX_GAMMA, Places
from bbsjax.solvers.profile.columns import at

_SPARE_TURNS = 60  # beyond one for each observation
_MAX_TRIES = 10  # turns at one place
_SHORT_STEP = 0.1  # over which the curvature changes by far less than half
_NEAR_RISE = 0.005  # how far the parabola is to rise in a cell near the best so far
_FAR_RISE = 0.06  # and in one far below it
_NORMAL = -3.0  # below this gamma, abs(u) is nearly a plain normal
_BOUNDED_TRUNCATION = -1.5  # below this gamma, its difference from a plain normal has a bound
_WHOLE_RANGE = 2  # of t


class Cells(NamedTuple):
    """What each turn leaves behind. One that did not cross a cell has the bound -UNBOUNDED."""

    bound: jax.Array
    floor: jax.Array  # the height at the right end is at least this
    left: jax.Array
    right: jax.Array
    start: Trial  # where the bound is highest
    passed: jax.Array  # the observations at or below the left end


class Route(NamedTuple):
    """The gap ahead, for each number of observations that have been passed."""

    signed_d: jax.Array
    signed_k: jax.Array
    ends: jax.Array  # its right end, in t
    beyond: jax.Array  # the number passed there, with all of that observation's ties

    @classmethod
    def of(cls, places: Places, sample: CensoredColumns) -> "Route":
        failures = sample.failures
        count = len(places.x)
        signed = signed_means(places, failures)
        signed_d = jnp.concatenate([failures.mean_d, signed.d])
        signed_k = jnp.concatenate([failures.mean_k, signed.k])
        ends = jnp.concatenate([places.d / (2 * places.k), jnp.ones_like(failures.least)])

        # The last of some ties has its own number, and the others take it from there.
        numbers = jnp.where(ends[1:] > ends[:-1], jnp.arange(1, count + 1, dtype=jnp.int32)[:, None], count)
        beyond = least_from_here_on(numbers)
        return cls(signed_d, signed_k, ends, jnp.concatenate([beyond, beyond[-1:]]))

    def gap(self, passed: jax.Array, left: jax.Array) -> Gap:
        """What is left of the gap ahead, from ``left`` on."""
        return Gap(left, at(self.ends, passed), at(self.signed_d, passed), at(self.signed_k, passed))


class _Stop(NamedTuple):
    """A place at which the profile is known."""

    point: Trial
    passed: jax.Array
    upper: jax.Array  # the height is at most this
    slope: jax.Array  # in t, to the right
    curvature: jax.Array  # the most that the height bends down in t, at this rate and gamma
    following: jax.Array  # the same outside the sample, if gamma follows t and abs(u) is a plain normal
    truncation: jax.Array  # how much the height can differ there from that of a plain normal


class _Move(NamedTuple):
    """The way from one stop to the next."""

    t: jax.Array
    passed: jax.Array
    kinks: jax.Array  # how far the slope of the mean of abs(v) jumps on the way
    outside: jax.Array  # whether all the way lies outside the sample, and gamma is free to follow t


class _March(NamedTuple):
    """The state of the march."""

    point: Trial
    move: _Move  # the one that led from the last stop to this point
    last: _Stop
    best: jax.Array  # the highest floor so far
    tries: jax.Array
    cells: Cells
    turn: jax.Array

    @property
    def going(self) -> jax.Array:
        return (self.last.point.t < 1) & (self.tries < _MAX_TRIES)


def _bound(left: _Stop, right: _Stop, move: _Move) -> tuple[jax.Array, Trial]:
    """The most that the cell between two stops can hold, and where."""
    larger = jax.tree.map(jnp.maximum, left, right)
    width = right.point.t - left.point.t
    # Kinks are peaks only if gamma > 0. Both it and the rate are given room to be higher inside the cell.
    jump = move.kinks * larger.point.rate * jnp.maximum(larger.point.gamma + 0.3 + larger.point.rate * width, 0)

    def top(curvature: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The highest point of the chord plus a parabola, and its share of the way."""
        rise = curvature * width**2 / 8 + jump * width / 4
        rise *= 1.25 / (1 - 2 * rise)  # a margin, which leaves a rise of a half or more with no bound
        share = jnp.clip(0.5 + (right.upper - left.upper) / (8 * rise), 0, 1)
        highest = left.upper + share * (right.upper - left.upper + 4 * rise * (1 - share))
        return jnp.where(rise > 0, highest, UNBOUNDED), share

    bound, share = top(larger.curvature)
    normal_bound, _ = top(larger.following)
    bound = jnp.minimum(bound, jnp.where(move.outside, normal_bound + larger.truncation, UNBOUNDED))
    place = jax.tree.map(lambda a, b: a + share * (b - a), left.point, right.point)
    return jnp.where(bound < UNBOUNDED, bound, UNBOUNDED), place


def _next_move(route: Route, gap: Gap, stop: _Stop, best: jax.Array, gamma_free: bool) -> _Move:
    """The longest move for which the cell's bound is likely to be of use. Any move would be sound."""
    t, rate, gamma = stop.point
    is_first = stop.passed == 0
    margin = best - stop.upper
    outside = (is_first | (gap.right == 1)) & gamma_free
    rise = jnp.where(is_first, _FAR_RISE, jnp.clip(margin / 5, _NEAR_RISE, _FAR_RISE))

    # A near move stays within the gap. Outside the sample it may be longer, for as long as abs(u) is a plain normal.
    room = (_NORMAL - gamma) / (2 * rate * jnp.abs(gap.signed_k))
    room = jnp.where(outside & (room > 0), jnp.where(is_first, room, _WHOLE_RANGE), 0)
    width = jnp.sqrt(8 * rise / stop.curvature)
    near_t = jnp.minimum(t + jnp.maximum(width, jnp.minimum(jnp.sqrt(8 * rise / stop.following), room)), gap.right)

    # A far move passes observations, while the slope is unlikely to turn, or the height to come near the best.
    def bisect(_: jax.Array, span: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = span
        middle = (low + high) >> 1  # half, rounded down, without the work of a signed division
        reach = at(route.ends, middle) - t
        kinks = 2 * (gap.signed_k - at(route.signed_k, middle))
        slope_change = stop.curvature * reach + rate * (jnp.abs(gamma) + 0.5) * kinks
        keeps_direction = 2.5 * slope_change < jnp.abs(stop.slope)
        stays_low = (jnp.maximum(stop.slope, 0) + slope_change) * reach < margin / 2
        return choose((keeps_direction | stays_low) & (reach < width), (middle, high), (low, middle))

    size = len(route.ends)
    index, _ = jax.lax.fori_loop(0, size.bit_length(), bisect, (stop.passed, 0 * stop.passed + size))
    kinks = 2 * (gap.signed_k - at(route.signed_k, index))
    far = _Move(at(route.ends, index), at(route.beyond, index), kinks, outside=jnp.zeros_like(outside))
    near_passed = jnp.where(near_t == gap.right, at(route.beyond, stop.passed), stop.passed)
    return choose(far.t > gap.right, far, _Move(near_t, near_passed, kinks=0 * t, outside=outside))


def _start(sample: CensoredColumns, gap: Gap) -> Trial:
    """At beta = 0, a normal that is wide enough to reach the censored times."""
    failures = sample.failures
    t = gap.left
    mean = gap.mean(t)
    excess = jnp.maximum(2 * sample.k * (sample.t + 1) - mean, 0)
    variance = 4 + 2 * failures.least - mean**2 + jnp.sum(sample.share * excess**2, 0, keepdims=True)
    gamma = failures.gamma
    if gamma is None:
        return Trial(t, rate=variance**-0.5, gamma=-mean * variance**-0.5)
    square = variance + mean**2
    rate = (jnp.sqrt((gamma * mean) ** 2 + 4 * square) - gamma * mean) / (2 * square)
    return Trial(t, rate, gamma + 0 * t)


def march(sample: CensoredColumns, route: Route) -> tuple[Cells, jax.Array]:
    """The cells, and whether each sample's reach all the way."""
    failures = sample.failures
    zero = jnp.zeros_like(failures.least)
    # Sums over the censored times: their weight, the squared slope of v in t, and the same if gamma follows t.
    weight, speed, drift = (
        jnp.sum(sample.share * values, 0, keepdims=True)
        for values in (1, 4 * sample.k**2, 4 * (sample.k - failures.mean_k) ** 2)
    )
    rough = sample.rough()

    def turn(now: _March) -> _March:
        t, rate, gamma = now.point
        gap = route.gap(now.move.passed, t)
        terms = failures.terms_at(gamma)
        penalty = sample.penalty(now.point, terms)
        uncensored = sample.uncensored(now.point, gap, terms, penalty)
        f = uncensored.plus(rough.censored(now.point, gap, terms))
        step = sample.newton(now.point, f)
        here, length = sample.moved(now.point, gap, step, t)
        arrived = now.going & step.concave & (length < _SHORT_STEP) & (here.gamma < MAX_GAMMA)

        # The allowance is twice what the step promises, and float32's rounding.
        rounding = 1e-6 * (1 + weight) * (2 + jnp.abs(gamma)) * (1 + rate * jnp.abs(t))
        # A log survival bends by at most 1 in u / alpha above beta, and by at most omega (omega + gamma) below it.
        censored = jnp.maximum(terms.omega * (terms.omega + gamma), 1) * speed
        rest = jnp.maximum(-uncensored.tt - (4 + failures.least) * rate**2, 0)  # the Jacobian term's and the penalty's
        stop = _Stop(
            point=here,
            passed=now.move.passed,
            upper=f.value + f.a * step.a + f.g * step.g + rounding,
            slope=f.t + f.at * step.a + f.gt * step.g,
            curvature=rest + here.rate**2 * (4 + failures.least + censored),
            following=rest + here.rate**2 * (4 + failures.least - 4 * failures.mean_k**2 + drift),
            truncation=jnp.where(gamma < _BOUNDED_TRUNCATION, (1 + weight) * terms.omega + penalty.g, UNBOUNDED),
        )

        # Record the cell that lies behind.
        bound, start = _bound(now.last, stop, now.move)
        left = now.last.point.t
        floor = jnp.where(arrived, f.value - rounding, -UNBOUNDED)
        cell = Cells(jnp.where(arrived & (t > left), bound, -UNBOUNDED), floor, left, t, start, now.last.passed)
        cells = jax.tree.map(lambda v, new: jax.lax.dynamic_update_slice_in_dim(v, new, now.turn, 0), now.cells, cell)

        # Move on, or else take another step at the same place.
        best = jnp.maximum(now.best, floor)
        move = choose(arrived, _next_move(route, gap, stop, best, sample.gamma_free), now.move)
        point, _ = sample.moved(now.point, gap, step, move.t)
        tries = jnp.where(arrived, 0, now.tries + 1)
        return _March(point, move, choose(arrived, stop, now.last), best, tries, cells, now.turn + 1)

    none = zero.astype(jnp.int32)
    turns = len(route.ends) + _SPARE_TURNS
    blank = jnp.zeros((turns, zero.size))
    cells = Cells(
        blank - UNBOUNDED, blank - UNBOUNDED, blank, blank, Trial(blank, blank, blank), blank.astype(jnp.int32)
    )
    start = _start(sample, route.gap(none, zero - 1))
    first = _March(
        point=start,
        move=_Move(start.t, passed=none, kinks=zero, outside=zero > 0),
        last=_Stop(start, passed=none, upper=zero, slope=zero, curvature=zero, following=zero, truncation=zero),
        best=zero - UNBOUNDED,
        tries=none,
        cells=cells,
        turn=jnp.asarray(0),
    )
    end = jax.lax.while_loop(lambda now: now.going.any() & (now.turn < turns), turn, first)
    return end.cells, end.last.point.t == 1
