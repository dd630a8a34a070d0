"""How a sample was observed, as far as it shows that, so that new lives can be observed in the same way.

Each unit keeps what its own row shows: its entry, its censoring time, its limit, its inspections. The rest is drawn
from what the other rows show. docs/censoring.md gives each scheme, and what it assumes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

_SAME = 1e-9  # ages that differ by a smaller share of themselves are one age
_SAME_REAL = 1e-13  # and so on the whole line, where values may lie close together far from 0
_CERTAIN = 40  # this hazard is certainty to any uniform number, and yet those who come after it can start afresh

Uniforms = Callable[[int], Values]  # for a stream's number, a uniform number for each life

# The streams' numbers. Changing one changes every seeded bootstrap that uses it.
_CENSORING_STREAM = 1
_LENDER_STREAM = 2
_LIMIT_STREAM = 3


class Censoring(NamedTuple):
    """The conditional scheme of Davison & Hinkley (1997), section 3.5.

    A censored row keeps its time. Any other draws one from the Kaplan-Meier estimate of the censoring times' law,
    given that it is no earlier than its own. If that law has mass left over, the row may not be censored at all.
    """

    times: np.ndarray  # in order, and then inf
    hazard: np.ndarray  # cumulative, at each of them
    place: np.ndarray  # each row's among them
    censored: np.ndarray

    @classmethod
    def of(
        cls, times: np.ndarray, censored: np.ndarray, counts: np.ndarray, entry: np.ndarray | None = None
    ) -> "Censoring":
        """Estimate one law of the censoring times from all the rows."""
        order = np.lexsort((censored, times))
        at_risk = np.cumsum(counts[order][::-1])[::-1]
        if entry is not None:
            running = np.r_[0, np.cumsum(counts[np.argsort(entry)])]
            entered = running[np.searchsorted(np.sort(entry), times[order], side="right")]
            at_risk = at_risk - (counts.sum() - entered)
        share_censored = np.where(censored, counts, 0)[order] / at_risk
        hazard = np.cumsum(-np.log(np.maximum(1 - share_censored, np.exp(-_CERTAIN))))
        return cls(np.append(times[order], np.inf), hazard, np.argsort(order), censored)

    @classmethod
    def within(
        cls, strata: np.ndarray, times: np.ndarray, censored: np.ndarray, counts: np.ndarray, entry: np.ndarray | None
    ) -> "Censoring":
        """Estimate a law for each stratum that has both kinds of row. The other strata share that of all the rows.

        The laws lie end to end in one table, with a certain hazard between them, so no draw passes into the next.
        """
        pooled = cls.of(times, censored, counts, entry)
        all_times = [pooled.times]
        hazards = [pooled.hazard]
        place = pooled.place.copy()
        size = len(pooled.times)
        for stratum in np.intersect1d(strata[censored], strata[~censored]):
            rows = strata == stratum
            own = cls.of(times[rows], censored[rows], counts[rows], None if entry is None else entry[rows])
            place[rows] = own.place + size
            size += len(own.times)
            all_times.append(own.times)
            hazards.append(hazards[-1][-1] + _CERTAIN + np.append(0, own.hazard))
        return cls(np.concatenate(all_times), np.concatenate(hazards), place, censored)

    def draw(self, rows: Values, uniform: Values) -> Values:
        """A censoring time for a unit in each of these rows."""
        xp = namespace(rows, uniform)
        times, hazard, place, censored = map(xp.asarray, self)
        drawn = xp.searchsorted(hazard, hazard[place[rows]] - xp.log(uniform))
        return times[xp.where(censored[rows], place[rows], drawn)]


def censoring_atoms(sample: Observations, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The censoring times that each row's unit may have in a resample, and their chances, along a second axis.

    If a row has more than ``most``, neighbours are merged at their median. The last stays apart, as it may be inf.
    """
    _, (times, hazard, place, censored) = _right_censoring(sample)
    hazard = np.append(hazard, np.inf)
    jumps = np.flatnonzero(np.diff(hazard, prepend=0.0) > 0)
    own = hazard[place, None]
    first = np.searchsorted(jumps, place, side="right")[:, None]
    last = np.searchsorted(hazard[jumps], own + _CERTAIN * (1 - _SAME))
    shares = np.arange(1, most)[None] / (most - 1)
    stops = np.hstack([first + np.ceil(shares * (last - first)).astype(int), last + 1])  # of each run of jumps
    beyond = np.where(stops > first, np.exp(own - hazard[jumps[stops - 1]]), 1.0)
    before = np.hstack([np.ones(own.shape), beyond[:, :-1]])
    chances = before - beyond
    with np.errstate(divide="ignore"):
        medians = np.searchsorted(hazard, own - np.log((before + beyond) / 2)).clip(max=len(times) - 1)
    keeps_its_own = censored[:, None]
    return np.where(keeps_its_own, times[place, None], times[medians]), np.where(keeps_its_own, 1 / most, chances)


class Inspections(NamedTuple):
    """Inspections that all units share. In each stretch of ages they come at even steps from an anchor."""

    edges: np.ndarray  # between the stretches
    anchors: np.ndarray
    steps: np.ndarray  # 0 where failures are seen at their times
    floor: float

    @classmethod
    def of(cls, sample: Observations, in_interval: np.ndarray) -> "Inspections | None":
        """The shared schedule, or None if some failure's interval holds another's bound or time, so there is none."""
        lower = sample.lower[in_interval]
        upper = sample.x[in_interval]
        exact = np.sort(sample.x[sample.failed & ~in_interval])
        inspected_lower = lower[lower > sample.part("entry")[in_interval]]
        edges = np.unique(np.r_[sample.floor, upper, inspected_lower])
        slack = partial(_slack, sample.floor)
        edges = edges[np.r_[True, np.diff(edges) > slack(edges[1:])]]
        inside = lower + slack(lower), upper - slack(upper)
        if _any_between(edges, *inside) or _any_between(exact, *inside):
            return None

        ends = np.append(edges[1:], np.inf)
        lengths = ends - edges
        has_interval = np.zeros(len(edges), bool)
        has_interval[np.searchsorted(ends, upper - slack(upper))] = True
        has_exact = np.searchsorted(exact, edges - slack(edges)) < np.searchsorted(exact, ends + slack(ends), "right")

        # A stretch with no failure may hide inspections. They are taken to be as far apart as those next to it.
        known = np.pad(np.where(has_interval & (lengths < np.inf), lengths, 0), 1)
        steps = np.maximum(known[:-2], known[2:])
        with np.errstate(all="ignore"):  # an inner stretch must hold a whole number of steps
            steps[1:-1] = (lengths / np.maximum(np.rint(lengths / steps), 1))[1:-1]
        steps = np.where(has_exact, 0.0, steps)
        steps = np.where(has_interval, lengths, steps)
        return cls(edges[1:], np.append(edges[1:], edges[-1]), steps, sample.floor)

    def around(self, lives: Values) -> tuple[Values, Values]:
        """The inspections before and after each life."""
        xp = namespace(lives)
        stretch = xp.searchsorted(xp.asarray(self.edges), lives)
        return _between_steps(lives, xp.asarray(self.anchors)[stretch], xp.asarray(self.steps)[stretch], self.floor)


def _any_between(ages: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether any of these sorted ages lies strictly inside any of the intervals."""
    return bool(np.any(np.searchsorted(ages, lower, "right") < np.searchsorted(ages, upper)))


def _slack(floor: float, ages: np.ndarray) -> np.ndarray:
    """How far from each age another may lie, and yet be the same."""
    return (_SAME if floor == 0 else _SAME_REAL) * np.abs(np.where(np.isfinite(ages), ages, 0.0))


class Scheme:
    """The scheme of observation of one sample from ``Batch.sample_at``, whose weights are whole numbers.

    Failures in intervals arise in one of three ways. All units share a schedule of inspections. Or each was seen
    once, and found failed or not. Or each has its own step and its own detection limit.
    """

    def __init__(self, sample: Observations) -> None:
        self.sample = sample
        self._origin, self._censoring = _right_censoring(sample)

        x = sample.x
        lower = sample.part("lower")
        in_interval = x - lower > 10 * _slack(sample.floor, x)
        self._has_intervals = bool(in_interval.any())
        self._inspections = Inspections.of(sample, in_interval) if self._has_intervals else None
        self._seen_once = False
        if self._has_intervals and self._inspections is None:
            left_censored = sample.left_censored
            seen_alive_first = sample.failed & (lower > sample.part("entry"))
            self._seen_once = not (seen_alive_first | sample.exact).any()
            # Detection limits are the mirror image of censoring times.
            self._limits = Censoring.of(np.where(left_censored, -x, -lower), left_censored, sample.counts)
            self._steps = np.where(in_interval, x - lower, 0.0)
            self._shows_step = sample.failed & ~left_censored

    def observe(self, rows: Values, lives: Values, uniforms: Uniforms) -> Observations:
        """New lives, each as the unit in that row of the sample would have shown it."""
        xp = namespace(lives)
        own = self.sample.map(lambda values: xp.asarray(values)[rows])
        ends = own.x
        if not self._seen_once:
            drawn = self._censoring.draw(rows, uniforms(_CENSORING_STREAM)) + xp.asarray(self._origin)[rows]
            ends = xp.where(own.censored, own.x, drawn)
        ends = xp.where(
            (lives == np.inf) & (ends == np.inf), last_age(xp.minimum(lives, ends), self.sample.x.max()), ends
        )
        censored = lives > ends
        x = xp.minimum(lives, ends)
        lower = None
        if self._has_intervals:
            lower, upper = self._interval(rows, own.x, x, uniforms)
            lower = xp.where(censored, x, xp.maximum(lower, own.part("entry")))
            x = xp.where(censored, x, xp.minimum(upper, ends))
        return replace(own, x=x, weights=None, censored=censored, lower=lower).cut_to_support()

    def _interval(self, rows: Values, own_x: Values, lives: Values, uniforms: Uniforms) -> tuple[Values, Values]:
        """The interval in which each life would have been seen to end."""
        xp = namespace(lives)
        floor = self.sample.floor
        if self._seen_once:
            return xp.full(own_x.shape, floor), own_x
        if self._inspections:
            return self._inspections.around(lives)
        # A row that shows no step of its own borrows that of a random unit which does.
        running = np.cumsum(np.where(self._shows_step, self.sample.counts, 0))
        shows_step = xp.asarray(self._shows_step)[rows]
        lender = xp.where(shows_step, rows, xp.searchsorted(running, uniforms(_LENDER_STREAM) * running[-1]))
        lower, upper = _between_steps(lives, own_x, xp.asarray(self._steps)[lender], floor)
        limit = -self._limits.draw(rows, uniforms(_LIMIT_STREAM))
        return xp.where(lives <= limit, floor, xp.maximum(lower, limit)), xp.maximum(upper, limit)


def _right_censoring(sample: Observations) -> tuple[np.ndarray, Censoring]:
    """The age from which each row's censoring time is counted, and the law of those times.

    A study that ends on one date censors at one time from entry, and not at one age. The clock that is chosen is the
    one on which the censoring times vary less.
    """
    x = sample.x
    censored = sample.censored
    entry = sample.entry
    origin = np.zeros(x.shape)
    has_clock = entry is not None and censored.any() and np.isfinite(entry).all()
    if has_clock and np.std((x - entry)[censored]) < x[censored].std():
        origin = entry
        entry = None  # on this clock, every unit is at risk from 0
    if sample.covariates:  # each stress, say, may have had its own time to stop
        _, strata = np.unique(sample.covariates, axis=1, return_inverse=True)
        return origin, Censoring.within(strata, x - origin, censored, sample.counts, entry)
    return origin, Censoring.of(x - origin, censored, sample.counts, entry)


def last_age(ages: Values, at_least: float = -np.inf) -> Values:
    """Each resample's greatest finite age. A unit that neither fails nor has a censoring time is censored there."""
    return namespace(ages).where(ages < np.inf, ages, at_least).max(-1, keepdims=True, initial=at_least)


def _between_steps(lives: Values, anchor: Values, step: Values, floor: float) -> tuple[Values, Values]:
    """The whole numbers of steps from the anchor between which each life lies.

    With a step of 0 it is seen exactly, and with an endless one only to have ended by the anchor.
    """
    xp = namespace(lives)
    with np.errstate(invalid="ignore"):
        count = xp.ceil((lives - anchor) / xp.where(step > 0, step, 1.0))
        lower = xp.where(step > 0, anchor + (count - 1) * step, lives)
        upper = xp.where(step > 0, anchor + count * step, lives)
    is_endless = step == np.inf
    is_first = is_endless | (lower < floor + _SAME * xp.where(is_endless, 0.0, step))
    return xp.where(is_first, floor, lower), xp.where(is_endless, anchor, upper)
