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


def dips(x: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """The dip of each row of sorted, finite values. ``counts`` are whole numbers, and no row's are all 0.

    Rounding must not count as modes, so ties are spread over their step. Where that hardly changes the dip, the plain
    one is given, which is the figure that books and other programs print.
    """
    counts = np.ones(x.shape) if counts is None else counts.astype(float)
    (row, value, rank), k = _distinct(x, counts)
    found = _twice_the_dips(_runs(row, value, value, rank, k), len(x))
    if (tied := np.bincount(row, k > 1) > 0).any():
        row, value, rank, k = (column[tied[row]] for column in (row, value, rank, k))
        spread = _twice_the_dips(_runs(row, *_spread(row, value, k), rank, k), len(x))
        found = np.where(tied & (abs(spread - found) > _IMMATERIAL * spread), spread, found)
    return found / (2 * counts.sum(axis=1))


def _distinct(x: np.ndarray, counts: np.ndarray) -> tuple[Points, np.ndarray]:
    """The first of each run of equal values, and how many it has. Each row is scaled so that nothing overflows."""
    used = counts > 0
    x = np.where(used, x, 0)
    x = np.ldexp(x, -np.frexp(abs(x).max(axis=1, keepdims=True))[1])
    span = x.max(axis=1, where=used, initial=-1) - x.min(axis=1, where=used, initial=1)
    row, value, rank = np.nonzero(used)[0], x[used], (np.cumsum(counts, axis=1) - counts)[used]
    first = np.flatnonzero(_changes(row) | (np.diff(value, prepend=0) > _EQUAL * np.minimum(abs(value), span[row])))
    return Points(row[first], value[first], rank[first]), np.add.reduceat(counts[used], first)


def _spread(row: np.ndarray, value: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the first and last of k equal values go, if they take the middles of k equal parts of their step.

    A value's step runs halfway to each neighbour. The smallest and the largest reach as far outwards as inwards.
    """
    below = np.where(_changes(row), 0, np.diff(value, prepend=0) / 2)
    above = np.roll(below, -1)
    below, above = np.where(below > 0, below, above), np.where(above > 0, above, below)
    margin = (below + above) / (2 * k)
    return np.where(k > 1, value - below + margin, value), value + above - margin


def _runs(row: np.ndarray, first: np.ndarray, last: np.ndarray, rank: np.ndarray, k: np.ndarray) -> Points:
    """The ends of each run of k evenly spaced values. The rest lie on the line between, and cannot change the dip."""
    if (k == 1).all():
        return Points(row, first, rank)
    kept = np.stack([k > 0, k > 1], axis=1)
    return Points(*(np.stack(pair, axis=1)[kept] for pair in ((row, row), (first, last), (rank, rank + k - 1))))


def _twice_the_dips(points: Points, count: int) -> np.ndarray:
    """The algorithm of the paper's section 4, which narrows a modal interval until the dip is found outside it."""
    found = np.ones(count)  # the paper's D; no continuous CDF comes closer than half a step
    while len(points.row):
        row, x, rank = points
        first, place = np.flatnonzero(_changes(row)), np.arange(len(row))
        sizes = np.diff(first, append=len(row))
        ends = np.concatenate([first, first + sizes - 1])
        # G, the greatest convex minorant, and L, the least concave majorant, each with its points of contact.
        g, before, _ = _minorant(x, rank, ends)
        minus_l, _, after = _minorant(x, -1 - rank, ends)
        widest, d = _first_maxima((-minus_l - g) * ((before == place) | (after == place)), first, sizes)
        low, high = np.repeat(before[widest], sizes), np.repeat(after[widest], sizes)
        misfit = np.maximum((rank + 1 - g) * (place < low), (-minus_l - rank) * (place > high))
        going = d > found[row[first]]
        found[row[first]] = np.maximum(found[row[first]], np.maximum.reduceat(misfit, first) * going)
        going = d > found[row[first]]
        inside = np.flatnonzero(np.repeat(going, sizes) & (place >= low) & (place <= high))
        points = Points(row[inside], x[inside], rank[inside])
    return found


def _minorant(x: np.ndarray, y: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each point, its sample's greatest convex minorant, and the nearest contact at or before, and at or after it.

    This is quickhull: the point farthest below each chord is a contact, and those above the chord are none.
    """
    contact = np.zeros(len(x), bool)
    contact[ends] = True
    open_ = np.arange(len(x))
    while True:
        corners = np.flatnonzero(contact)
        first = np.searchsorted(open_, corners)
        sizes = np.diff(first, append=len(open_))
        depth = _chords(x, y, corners, sizes, x[open_]) - y[open_]
        deepest, most = _first_maxima(depth, first, sizes)
        if not (deep := most > _ROUNDING * (1 + abs(y[corners]))).any():
            break
        contact[open_[deepest[deep]]] = True
        open_ = open_[np.flatnonzero((depth > 0) | contact[open_])]
    sizes = np.diff(corners, append=len(x))
    before = np.repeat(corners, sizes)
    after = np.where(contact, before, before + np.repeat(sizes, sizes))
    return _chords(x, y, corners, sizes, x), before, after


def _chords(x: np.ndarray, y: np.ndarray, corners: np.ndarray, sizes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The broken line through the corners. ``sizes`` says how many of ``at`` lie on the chord from each."""
    run, rise = np.diff(x[corners], append=np.inf), np.diff(y[corners], append=0)
    share = (at - np.repeat(x[corners], sizes)) / np.repeat(np.where(run > 0, run, np.inf), sizes)
    return np.repeat(y[corners], sizes) + share * np.repeat(rise, sizes)


def _first_maxima(values: np.ndarray, first: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch of the values, where its maximum first occurs, and that maximum."""
    most = np.maximum.reduceat(values, first)
    places = np.flatnonzero(values == np.repeat(most, sizes))
    return places[np.searchsorted(places, first)], most


def _changes(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[True], values[1:] != values[:-1]])
