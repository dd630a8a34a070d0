"""The bins of a histogram whose data may be rounded or in intervals."""

import numpy as np

_FEWEST_BINS = 5
_MOST_BINS = 50
_FINEST_LATTICE = 1000  # steps across the data. Values that are rounded more finely count as exact.


def bin_edges(lower: np.ndarray, upper: np.ndarray, failures: float) -> np.ndarray:
    """The edges for this many failures, which lie in cells with these ends. An exact value's ends are equal."""
    bins = int(np.clip(2 * failures ** (1 / 3) + 3, _FEWEST_BINS, _MOST_BINS))  # three more than Rice's rule
    if np.array_equal(lower, upper):
        return _edges_for_values(upper, bins)
    return _edges_for_intervals(lower, upper, bins)


def _edges_for_intervals(lower: np.ndarray, upper: np.ndarray, bins: int) -> np.ndarray:
    """Even edges, except that one which would cut an interval moves to its nearer end."""
    edges = np.linspace(lower[0], upper[-1], bins + 1)
    cell = np.searchsorted(upper, edges).clip(max=len(upper) - 1)
    nearer_end = np.where(edges - lower[cell] < upper[cell] - edges, lower[cell], upper[cell])
    moved = np.where(lower[cell] < edges, nearer_end, edges)
    return np.unique(np.r_[lower[0], moved, upper[-1]])


def _edges_for_values(values: np.ndarray, bins: int) -> np.ndarray:
    """Even edges. For rounded data, each bin holds equally many possible values."""
    span = np.ptp(values) or abs(values[0]) or 1.0
    step = np.diff(values).min(initial=span)
    if step <= span / _FINEST_LATTICE or not _are_whole((values - values[0]) / step):
        return np.linspace(values[0], values[0] + span * (1 + 1e-9), bins + 1)
    width = step * max(1, round(span / bins / step))
    n_edges = int((span + step / 2) / width) + 2
    return values[0] - step / 2 + width * np.arange(n_edges)


def _are_whole(numbers: np.ndarray) -> bool:
    return np.allclose(numbers, np.rint(numbers), atol=1e-3)
