"""How a sample was observed, as far as it shows that, so that new lives can be observed in the same way.

Each unit keeps what its own row shows: its entry, its censoring time, its limit, its inspections. The rest is drawn
from what the other rows show. docs/censoring.md gives each scheme, and what it assumes.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

_SAME = 1e-9  # ages that differ by a smaller share of themselves are one age
_CERTAIN = 40  # this hazard is certainty to any uniform number, and yet those who come after it can start afresh

Uniforms = Callable[[int], Values]  # for a stream's number, from 1, a uniform number for each life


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
    def of(cls, times: np.ndarray, censored: np.ndarray, counts: np.ndarray, entry: Any = None) -> "Censoring":
        order = np.lexsort((censored, times))
        at_risk = np.cumsum(counts[order][::-1])[::-1]
        if entry is not None:
            entered = np.r_[0, np.cumsum(counts[np.argsort(entry)])]
            at_risk = at_risk - (counts.sum() - entered[np.searchsorted(np.sort(entry), times[order], side="right")])
        hazard = np.cumsum(-np.log(np.maximum(1 - (counts * censored)[order] / at_risk, np.exp(-_CERTAIN))))
        return cls(np.append(times[order], np.inf), hazard, np.argsort(order), censored)

    @classmethod
    def within(cls, strata: np.ndarray, *columns: Any) -> "Censoring":
        """The same within each stratum that has both kinds of row. The rows of the others draw from all the rows."""
        pooled, (_, censored, *_) = cls.of(*columns), columns
        times, hazards, place, size = [pooled.times], [pooled.hazard], pooled.place.copy(), len(pooled.times)
        for stratum in np.intersect1d(strata[censored], strata[~censored]):
            own = cls.of(*jax.tree.map(itemgetter(strata == stratum), columns))
            place[strata == stratum], size = own.place + size, size + len(own.times)
            times.append(own.times)
            hazards.append(hazards[-1][-1] + _CERTAIN + np.append(0, own.hazard))
        return cls(np.concatenate(times), np.concatenate(hazards), place, censored)

    def draw(self, rows: Values, uniform: Values) -> Values:
        xp = namespace(rows, uniform)
        times, hazard, place, censored = map(xp.asarray, self)
        drawn = xp.searchsorted(hazard, hazard[place[rows]] - xp.log(uniform))
        return times[xp.where(censored[rows], place[rows], drawn)]


class Grid(NamedTuple):
    """Inspections that all units share. In each stretch of ages they come at even steps from an anchor."""

    edges: np.ndarray  # between the stretches
    anchors: np.ndarray
    steps: np.ndarray  # 0 where failures are seen at their times

    @classmethod
    def of(cls, sample: Observations, within: np.ndarray) -> "Grid | None":
        """None if some failure's interval holds another's bound or time, so that the units' schedules differ."""
        lower, upper, exact = sample.lower[within], sample.x[within], np.sort(sample.x[sample.failed & ~within])
        edges = np.unique(np.r_[0, upper, lower[lower > sample.part("entry")[within]]])
        edges = edges[np.r_[True, np.diff(edges) > _SAME * edges[1:]]]
        for ages in (edges, exact):
            if np.any(np.searchsorted(ages, lower * (1 + _SAME), "right") < np.searchsorted(ages, upper * (1 - _SAME))):
                return None
        ends = np.append(edges[1:], np.inf)
        lengths, occupied = ends - edges, np.zeros(len(edges), bool)
        occupied[np.searchsorted(ends, upper * (1 - _SAME))] = True
        timed = np.searchsorted(exact, edges * (1 - _SAME)) < np.searchsorted(exact, ends * (1 + _SAME), "right")
        # A stretch with no failure may hide inspections. They are taken to be as far apart as those next to it.
        known = np.pad(np.where(occupied, lengths, 0), 1)
        steps = np.maximum(known[:-2], known[2:])
        with np.errstate(all="ignore"):
            steps[1:-1] = (lengths / np.maximum(np.rint(lengths / steps), 1))[1:-1]
        steps = np.where(occupied, lengths, np.where(timed, 0.0, steps))
        return cls(edges[1:], np.append(edges[1:], edges[-1]), steps)

    def at(self, lives: Values) -> tuple[Values, Values]:
        xp = namespace(lives)
        stretch = xp.searchsorted(xp.asarray(self.edges), lives)
        return xp.asarray(self.anchors)[stretch], xp.asarray(self.steps)[stretch]


class Scheme:
    """For one sample from ``Batch.sample_at``, with whole weights."""

    def __init__(self, sample: Observations) -> None:
        x, lower, entry, counts = sample.x, sample.part("lower"), sample.part("entry"), sample.counts
        self.sample, self._grid = sample, None
        within = x - lower > 10 * _SAME * x
        self._has_intervals = bool(within.any())

        # A study that ends on one date censors at one time from entry, and not at one age.
        censored = sample.censored
        by_follow_up = sample.entry is not None and censored.any() and np.std((x - entry)[censored]) < x[censored].std()
        self._origin = entry * by_follow_up
        columns = x - self._origin, censored, counts, None if by_follow_up else sample.entry
        if sample.covariates:  # each stress, say, may have had its own time to stop
            self._censoring = Censoring.within(np.unique(sample.covariates, axis=1, return_inverse=True)[1], *columns)
        else:
            self._censoring = Censoring.of(*columns)
        self._seen_once = False
        if self._has_intervals and not (grid := Grid.of(sample, within)):
            left, timed = lower == 0, sample.failed & (lower > entry)
            self._seen_once = not (timed | sample.exact).any()
            self._limits = Censoring.of(np.where(left, -x, -lower), left, counts)  # the mirror image of censoring
            self._steps, self._lends = np.where(within, x - lower, 0.0), sample.failed & ~left
        elif self._has_intervals:
            self._grid = grid

    def observe(self, rows: Values, lives: Values, uniforms: Uniforms) -> Observations:
        """New lives, each as the unit in that row of the sample would have shown it."""
        xp = namespace(lives)
        own = self.sample.map(lambda values: xp.asarray(values)[rows])
        ends = own.x
        if not self._seen_once:
            drawn = self._censoring.draw(rows, uniforms(1)) + xp.asarray(self._origin)[rows]
            ends = xp.where(own.censored, own.x, drawn)
        censored, lower = lives > ends, None
        x = xp.minimum(lives, ends)
        if self._has_intervals:
            lower, upper = self._interval(rows, own.x, x, uniforms)
            lower = xp.where(censored, x, xp.maximum(lower, own.part("entry")))
            x = xp.where(censored, x, xp.minimum(upper, ends))
        return replace(own, x=x, weights=None, censored=censored, lower=lower)

    def _interval(self, rows: Values, own: Values, lives: Values, uniforms: Uniforms) -> tuple[Values, Values]:
        xp = namespace(lives)
        if self._seen_once:
            return 0 * own, own
        if self._grid:
            return _between_steps(lives, *self._grid.at(lives))
        lent = np.cumsum(self.sample.counts * self._lends)
        lender = xp.where(xp.asarray(self._lends)[rows], rows, xp.searchsorted(lent, uniforms(2) * lent[-1]))
        lower, upper = _between_steps(lives, own, xp.asarray(self._steps)[lender])
        limit = -self._limits.draw(rows, uniforms(3))
        return xp.where(lives <= limit, 0.0, xp.maximum(lower, limit)), xp.maximum(upper, limit)


def _between_steps(lives: Values, anchor: Values, step: Values) -> tuple[Values, Values]:
    xp = namespace(lives)
    with np.errstate(invalid="ignore"):
        count = xp.ceil((lives - anchor) / xp.where(step > 0, step, 1.0))
        lower, upper = (xp.where(step > 0, anchor + (count - back) * step, lives) for back in (1, 0))
    return xp.where(lower < _SAME * step, 0.0, lower), upper
