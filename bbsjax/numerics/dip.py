"""The dip of Hartigan & Hartigan (1985): the largest distance from the empirical CDF to the closest unimodal CDF.

The samples of a batch lie end to end in flat arrays, so that each step serves them all. Heights count observations.
"""

from typing import NamedTuple

import numpy as np

_EQUAL = 1e-9  # values this close, relative to both their size and their range, differ only by arithmetic's rounding
_IMMATERIAL = 0.03  # the share of the dip by which spreading the ties may change it and be ignored
_ROUNDING = 1e-14  # a point must lie this share of its height below a chord to be a contact


class Points(NamedTuple):
    """Observations, in order within each sample. At x, the empirical CDF steps from ``rank`` to ``rank + 1``."""

    row: np.ndarray
    x: np.ndarray
    rank: np.ndarray


class _Ties(NamedTuple):
    """The distinct values of each sample, in order."""

    row: np.ndarray
    x: np.ndarray
    rank: np.ndarray  # how many observations lie below
    size: np.ndarray  # and how many are equal to it


class _Minorant(NamedTuple):
    """At each point, its sample's greatest convex minorant, and the places of the nearest points of contact."""

    height: np.ndarray
    contact_before: np.ndarray  # or at the point itself
    contact_after: np.ndarray  # or at the point itself


def dips(x: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """The dip of each row of sorted, finite values. ``counts`` are whole numbers, and no row's are all 0.

    Rounding must not count as modes, so ties are spread over their step. Where that hardly changes the dip, the plain
    one is given, which is the figure that books and other programs print.
    """
    counts = np.ones(x.shape) if counts is None else counts.astype(float)
    ties = _distinct(x, counts)
    found = _twice_the_dips(_runs(ties, ties.x, ties.x), len(x))
    is_tied = np.bincount(ties.row, ties.size > 1) > 0  # for each sample
    if is_tied.any():
        kept = is_tied[ties.row]
        ties = _Ties(*(column[kept] for column in ties))
        spread = _twice_the_dips(_runs(ties, *_spread(ties)), len(x))
        matters = abs(spread - found) > _IMMATERIAL * spread
        found = np.where(is_tied & matters, spread, found)
    return found / (2 * counts.sum(axis=1))


def _distinct(x: np.ndarray, counts: np.ndarray) -> _Ties:
    """Merge each run of equal values. Each row is scaled by a power of two, so that nothing overflows."""
    used = counts > 0
    x = np.where(used, x, 0)
    _, exponent = np.frexp(abs(x).max(axis=1, keepdims=True))
    x = np.ldexp(x, -exponent)
    span = x.max(axis=1, where=used, initial=-1) - x.min(axis=1, where=used, initial=1)

    row, _ = np.nonzero(used)
    value = x[used]
    rank = (np.cumsum(counts, axis=1) - counts)[used]
    is_new_value = np.diff(value, prepend=0) > _EQUAL * np.minimum(abs(value), span[row])
    first = np.flatnonzero(_changes(row) | is_new_value)
    return _Ties(row[first], value[first], rank[first], np.add.reduceat(counts[used], first))


def _spread(ties: _Ties) -> tuple[np.ndarray, np.ndarray]:
    """Where the first and last of k equal values go, if they take the middles of k equal parts of their step.

    A value's step runs halfway to each neighbour. The smallest and the largest reach as far outwards as inwards.
    """
    to_previous = np.where(_changes(ties.row), 0, np.diff(ties.x, prepend=0) / 2)
    to_next = np.roll(to_previous, -1)
    below = np.where(to_previous > 0, to_previous, to_next)
    above = np.where(to_next > 0, to_next, to_previous)
    margin = (below + above) / (2 * ties.size)
    first = np.where(ties.size > 1, ties.x - below + margin, ties.x)
    last = ties.x + above - margin
    return first, last


def _runs(ties: _Ties, first: np.ndarray, last: np.ndarray) -> Points:
    """The ends of each tie, spaced evenly from first to last. The rest lie between, and cannot change the dip."""
    if (ties.size == 1).all():
        return Points(ties.row, first, ties.rank)
    kept = np.stack([ties.size > 0, ties.size > 1], axis=1)  # a single value has one end

    def interleaved(at_first: np.ndarray, at_last: np.ndarray) -> np.ndarray:
        return np.stack([at_first, at_last], axis=1)[kept]

    last_rank = ties.rank + ties.size - 1
    return Points(interleaved(ties.row, ties.row), interleaved(first, last), interleaved(ties.rank, last_rank))


def _twice_the_dips(points: Points, count: int) -> np.ndarray:
    """The algorithm of the paper's section 4, which narrows a modal interval until the dip is found outside it."""
    found = np.ones(count)  # the paper's D; no continuous CDF comes closer than half a step
    while len(points.row):
        row, x, rank = points
        place = np.arange(len(row))
        first = np.flatnonzero(_changes(row))
        samples = row[first]
        sizes = np.diff(first, append=len(row))
        ends = np.concatenate([first, first + sizes - 1])

        # The paper's G is the greatest convex minorant, and its L the least concave majorant.
        minorant = _minorant(x, rank, ends)
        mirrored = _minorant(x, -1 - rank, ends)
        majorant = -mirrored.height
        is_contact = (minorant.contact_before == place) | (mirrored.contact_after == place)
        widest, gap = _first_maxima(np.where(is_contact, majorant - minorant.height, 0), first, sizes)  # its d

        # The new modal interval lies around the widest gap. Outside it, the empirical CDF is compared with G and L.
        low = np.repeat(minorant.contact_before[widest], sizes)
        high = np.repeat(mirrored.contact_after[widest], sizes)
        misfit_below = np.where(place < low, rank + 1 - minorant.height, 0)
        misfit_above = np.where(place > high, majorant - rank, 0)
        misfit = np.maximum.reduceat(np.maximum(misfit_below, misfit_above), first)
        so_far = found[samples]
        found[samples] = np.where(gap > so_far, np.maximum(so_far, misfit), so_far)

        unfinished = gap > found[samples]
        inside = np.flatnonzero(np.repeat(unfinished, sizes) & (place >= low) & (place <= high))
        points = Points(row[inside], x[inside], rank[inside])
    return found


def _minorant(x: np.ndarray, y: np.ndarray, ends: np.ndarray) -> _Minorant:
    """The greatest convex minorant of each sample's points, given the places of its first and its last.

    This is quickhull: the point farthest below each chord is a contact, and those above the chord are none.
    """
    contact = np.zeros(len(x), bool)
    contact[ends] = True
    candidates = np.arange(len(x))
    while True:
        corners = np.flatnonzero(contact)
        first = np.searchsorted(candidates, corners)
        sizes = np.diff(first, append=len(candidates))
        depth = _chords(x, y, corners, sizes, x[candidates]) - y[candidates]
        deepest, most = _first_maxima(depth, first, sizes)
        is_deep = most > _ROUNDING * (1 + abs(y[corners]))
        if not is_deep.any():
            break
        contact[candidates[deepest[is_deep]]] = True
        candidates = candidates[np.flatnonzero((depth > 0) | contact[candidates])]
    sizes = np.diff(corners, append=len(x))
    before = np.repeat(corners, sizes)
    after = np.where(contact, before, before + np.repeat(sizes, sizes))
    return _Minorant(_chords(x, y, corners, sizes, x), before, after)


def _chords(x: np.ndarray, y: np.ndarray, corners: np.ndarray, sizes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The broken line through the corners. ``sizes`` says how many of ``at`` lie on the chord from each."""
    run = np.diff(x[corners], append=np.inf)
    rise = np.diff(y[corners], append=0)
    share = (at - np.repeat(x[corners], sizes)) / np.repeat(np.where(run > 0, run, np.inf), sizes)
    return np.repeat(y[corners], sizes) + share * np.repeat(rise, sizes)


def _first_maxima(values: np.ndarray, first: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch of the values, where its maximum first occurs, and that maximum."""
    most = np.maximum.reduceat(values, first)
    places = np.flatnonzero(values == np.repeat(most, sizes))
    return places[np.searchsorted(places, first)], most


def _changes(values: np.ndarray) -> np.ndarray:
    """Whether each value is the first of a run of equal ones."""
    return np.concatenate([[True], values[1:] != values[:-1]])
