"""Where the runs set out: from the model's start or the user's, then scattered, as probes, and as hops from the best.

A round has up to ``SLOTS`` runs for each sample. Its arrays have the shape (coordinates, slots, samples).
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.base import spec
from bbsjax.numerics.arrays import materialise
from bbsjax.solvers.newton import kinks
from bbsjax.solvers.newton.axes import Axes
from bbsjax.solvers.newton.chart import Chart
from bbsjax.solvers.newton.endings import End, Outcome
from bbsjax.solvers.newton.probes import STRIDE
from bbsjax.solvers.newton.run import Start, any_of
from bbsjax.solvers.problem import MOST_STARTS

SLOTS = 8
_SLOT = np.arange(SLOTS, dtype=np.int32)[:, None]
_RADII = 3.5, 1.5  # of the boxes in which starts are scattered, in widths
_FOR_A_SURPRISE = 4  # more starts, for each free parameter after the first
_MOST = 16  # and in all
_STRIDE_IN_WIDTHS = 4.0
_FEW_TERMS = 4  # a shape with no more than these is probed along each of its columns
_FIRST_BAND = 0.1  # heavier smoothing would send every start to one maximum
_GAP_BAND = 1e-3  # for a hop to another gap between observations
_HOP_BAND = 0.02  # for a regression's hops, which should slide over the smallest maxima
_HOP_LENGTHS = 2 * 0.8 ** (_SLOT // 2)  # in standard errors, by which the scattered points are multiplied


class Plan(NamedTuple):
    """What the caller has asked for."""

    asked: jax.Array  # how many starts, or 0 to leave it to us
    given: jax.Array | None  # a row of parameters for each of the user's laws, and then rows of NaN


class Samples(NamedTuple):
    """What the choice of starts rests on."""

    data: Observations
    chart: Chart
    units: jax.Array
    n: jax.Array
    edges: jax.Array  # the kink's coordinate at the least and the greatest value, if those are its kinks
    wanted: jax.Array


class Progress(NamedTuple):
    """How far each sample has come."""

    started: jax.Array  # runs from given or scattered starts
    probed: jax.Array
    hopped: jax.Array  # rounds of hops from the best maximum
    surprises: jax.Array  # runs that found a further maximum, or failed for no clear reason


class Round(NamedTuple):
    """Each sample's next runs."""

    starts: Start
    used: jax.Array  # how many of the slots

    @classmethod
    def of(cls, z: jax.Array, band: jax.Array, used: jax.Array) -> "Round":
        """Runs that hold no coordinate, and share a band."""
        one_number = (1, *z.shape[1:])
        starts = Start(
            z, jnp.zeros(z.shape, bool), jnp.broadcast_to(band[None], one_number), jnp.zeros(one_number, bool)
        )
        return cls(starts, used.astype(np.int32))

    def or_else(self, other: "Round", allowed: jax.Array) -> tuple["Round", jax.Array]:
        """The other round in the samples where this one has no run, if it is allowed; and how many runs that adds."""
        added = jnp.where((self.used == 0) & allowed, other.used, 0)
        takes = (added > 0)[None]
        starts = jax.tree.map(lambda own, others: jnp.where(takes, others, own), self.starts, other.starts)
        return Round(starts, self.used + added), added


def first_round(axes: Axes, samples: Samples) -> Round:
    """One run, from the origin."""
    z = jnp.zeros((axes.size, SLOTS, samples.n.size))
    return Round.of(z, _band(axes, samples, _FIRST_BAND), samples.wanted)


def next_round(axes: Axes, plan: Plan, samples: Samples, best: Outcome, progress: Progress) -> tuple[Round, Progress]:
    """The runs from given or scattered starts come first, then the probes, and then the hops."""
    chosen = _scattered_round(axes, plan, samples, best, progress)
    progress = progress._replace(started=progress.started + chosen.used)
    if plan.given is not None:
        return chosen, progress

    explores = (plan.asked != 1) & samples.wanted
    inside = jnp.where(best.end == End.LIMIT, 0.0, best.z)  # beyond a limit's end lies only rounding error
    chosen, probes = chosen.or_else(_probes(axes, samples, inside, progress), explores)
    progress = progress._replace(probed=progress.probed + probes)
    if axes.kinked.any():
        chosen, hops = chosen.or_else(_hops(axes, samples, best, inside, progress), explores)
        progress = progress._replace(hopped=progress.hopped + hops // SLOTS)
    return chosen, progress


def is_simple(axes: Axes, free: jax.Array, progress: Progress) -> jax.Array:
    """Whether at most two parameters can move, with no kink, and every run so far has agreed."""
    count = _free_parameters(axes, free)
    return (count == 0) | ((count <= 2) & (progress.surprises == 0) & ~axes.kinked.any())


def _free_parameters(axes: Axes, free: jax.Array) -> jax.Array:
    """How many of the family's parameters can move."""
    count = jnp.zeros(free[:1].shape, np.int32)
    for place in axes.map.places.values():
        count += free[place].any(0, keepdims=True).astype(np.int32)
    return materialise(count)


def _band(axes: Axes, samples: Samples, band: float) -> jax.Array:
    """This band, or the finest where the kinks cannot move."""
    return jnp.where(any_of(samples.chart.free & axes.kinked), band, kinks.FINEST_BAND)


def _from_table(table: np.ndarray | jax.Array, first: jax.Array) -> jax.Array:
    """For each sample, a row of the table in each slot, from this one on."""
    return materialise(jnp.asarray(table.T).at[:, first + _SLOT].get(mode="clip"))


@cache
def _scattered(size: int) -> np.ndarray:
    """Points of Roberts' additive sequence, which fills a box evenly in any dimension, each with its opposite."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    index = np.arange(1, MOST_STARTS // 2 + 1)[:, None]
    in_unit_box = (0.5 + index * root ** -np.arange(1.0, size + 1)) % 1 * 2 - 1
    points = in_unit_box * np.array(_RADII)[(index - 1) % 2]
    return np.stack([points, -points], 1).reshape(-1, size)


def _scattered_count(axes: Axes, free: jax.Array, surprises: jax.Array) -> jax.Array:
    """A few to begin with, since the probes look further afield, and more for each sign of another maximum."""
    further = jnp.maximum(free - 1, 1)
    at_first = jnp.maximum(2 * (further - 1) ** 2, SLOTS if axes.kinked.any() else 2)
    if not axes.map.predictors:  # one or two parameters get no probes, and their runs cost little
        at_first = jnp.where(free <= 2, jnp.maximum(at_first, 4), at_first)
    return jnp.minimum(at_first + _FOR_A_SURPRISE * further * surprises, _MOST * further).astype(np.int32)


def _scattered_round(axes: Axes, plan: Plan, samples: Samples, best: Outcome, progress: Progress) -> Round:
    chart = samples.chart
    free = _free_parameters(axes, chart.free)
    count = jnp.where(plan.asked > 0, plan.asked, 1 + _scattered_count(axes, free, progress.surprises))
    # With no finite value yet, as when a start leaves some data outside the support, any count gets more.
    count = jnp.where(best.value > -jnp.inf, count, jnp.maximum(count, 1 + 4 * SLOTS))
    used = jnp.where((free > 0) & samples.wanted, jnp.clip(count - progress.started, 0, SLOTS), 0)

    # Many columns that move at once add up, so each of them moves less.
    crowding = np.ones((axes.size, 1))
    for predictor in axes.map.predictors:
        crowding[axes.map.places[predictor.parameter]] = max(1, len(predictor.terms) / 2) ** 0.5
    radius = materialise(jnp.where(chart.free, chart.stride.reach / crowding, 0.0))
    z = _from_table(_scattered(axes.size), progress.started - 1) * radius[:, None]
    if plan.given is not None:
        given = _from_table(plan.given, progress.started)
        places = jax.vmap(lambda params: chart.place(axes, params / samples.units), 1, 1)(given)
        z = jnp.where(jnp.isnan(given), z, places)
    return Round.of(z, _band(axes, samples, _FIRST_BAND), used)


class _Probe(NamedTuple):
    """One probe, or with a first axis a table of them."""

    sides: np.ndarray  # 1 or -1 in the coordinates that it holds, and otherwise 0
    in_widths: np.ndarray  # whether its strides are counted in widths, as those of a scale are
    goes_far: np.ndarray


def _probe_table(axes: Axes, uncensored: bool) -> _Probe:
    """Each probe runs twice: once on to its bound, and once set free after a stride, to find a maximum on that side.

    The scale goes to a bound only with some shape, so it needs none of its own, unless the data leave ages unseen at
    which a law could hide a mode. Its kinks do need them, to be pinned at the extremes.
    """
    held = []
    for name, place in axes.map.places.items():
        own = axes.of(name)[:, 0]
        count = place.stop - place.start
        is_shape = name != axes.family.scale
        if count and (is_shape or name == spec(axes.model).kinked):
            held.append((own, False))
        if count and not is_shape and (not uncensored or count == axes.size):
            held.append((own, True))
        if is_shape and 1 < count <= _FEW_TERMS:
            held += [(one, False) for one in np.eye(axes.size, dtype=bool)[own]]
    probes = [
        (side * own, [in_widths], [goes_far])
        for goes_far in (True, False)
        for own, in_widths in held
        for side in (1.0, -1.0)
    ]
    return _Probe(*map(np.array, zip(*probes, strict=True)))


def _probes(axes: Axes, samples: Samples, inside: jax.Array, progress: Progress) -> Round:
    chart = samples.chart
    table = _probe_table(axes, samples.data.uncensored)
    left = jnp.clip(len(table.sides) - progress.probed, 0, SLOTS)
    used = jnp.where(is_simple(axes, chart.free, progress), 0, left)

    sides, in_widths, goes_far = (_from_table(column, progress.probed) for column in table)
    held = (sides != 0) & chart.free[:, None]
    stride = jnp.where(in_widths, _STRIDE_IN_WIDTHS * chart.stride.reach[:, None], STRIDE)
    z = jnp.where(held, stride * sides * chart.level(axes)[:, None], inside[:, None])
    # A regression's probe has rows on kinks of their own, past which only a wide band lets it move.
    band = _band(axes, samples, _FIRST_BAND if axes.kink is None else kinks.FINEST_BAND)
    band = jnp.broadcast_to(band[None], goes_far.shape)
    if axes.kink is not None:
        # The kink's own probes pin it to the least and the greatest value, where one side of the law can vanish.
        of_kink = held & axes.kinked[:, None]
        pins = of_kink & ~in_widths
        z = jnp.where(pins, jnp.where(sides > 0, samples.edges[:1, None], samples.edges[1:, None]), z)
        band = jnp.where(any_of(pins) & goes_far, 0.0, jnp.where(any_of(of_kink), _FIRST_BAND, band))
        held &= ~pins
    return Round(Start(z, held, band, goes_far), used.astype(np.int32))


def _meets_kinks(axes: Axes, samples: Samples) -> jax.Array | bool:
    """Whether some failure is known closely enough for its term to have a kink, or nearly one."""
    data = samples.data
    if data.lower is None:
        return True
    width = samples.chart.stride.width[np.flatnonzero(axes.kinked)[0]]
    is_narrow = data.x - data.lower < _FIRST_BAND * width[:, None] * data.x
    return (data.failed & is_narrow).any(-1)[None]


def _hops(axes: Axes, samples: Samples, best: Outcome, inside: jax.Array, progress: Progress) -> Round:
    """Each gap between observations, or each way in which a regression parts them, can hold a maximum.

    There is a round for each coordinate that moves the kinks, and they begin again whenever the best is beaten.
    """
    chart = samples.chart
    moves = chart.free & axes.kinked
    count = moves.sum(0, keepdims=True)
    if axes.kink is None:
        band = _HOP_BAND
        radius = materialise(jnp.where(moves, chart.stride.reach * jax.lax.rsqrt(samples.n), 0.0))
        steps = _from_table(_scattered(axes.size), progress.hopped * SLOTS) * _HOP_LENGTHS[None]
        z = inside[:, None] + steps * radius[:, None]
    else:
        band = _GAP_BAND
        kink = slice(axes.kink, axes.kink + 1)
        origin = chart.origin[kink]
        gaps = kinks.neighbouring_gaps(samples.data, origin * jnp.exp(best.z[kink]), chart.stride.width[kink], SLOTS)
        z = jnp.where(axes.kinked[:, None], jnp.log(gaps / origin)[None], inside[:, None])
    used = jnp.where((progress.hopped < count) & _meets_kinks(axes, samples), SLOTS, 0)
    return Round.of(z, _band(axes, samples, band), used)
