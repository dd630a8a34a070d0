"""How many units each row of a design stands for."""

import math
from dataclasses import dataclass

import numpy as np


def as_counts(weights: np.ndarray | None, n: int) -> np.ndarray:
    """A caller's weights as counts, in one row if the samples of a batch agree.

    A weight that makes no sense becomes 1 here, and the fit itself reports it.
    """
    if weights is None or not weights.size:
        return np.ones(n)
    counts = np.asarray(weights, float)
    rows = counts.reshape(-1, n)
    if (rows == rows[:1]).all():
        counts = rows[0]
    counts = np.where(np.isfinite(counts) & (counts >= 0), counts, 1.0)
    return counts if counts.any() else np.ones(n)


def total_for(counts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each value of a column of this shape, its counts added over the samples that share it."""
    try:
        whole = np.broadcast_shapes(counts.shape, shape)
    except ValueError:  # which the caller goes on to explain
        return np.ones(shape)
    padded = (1,) * (len(whole) - len(shape)) + shape
    shared = tuple(axis for axis, size in enumerate(padded) if size == 1)
    return np.broadcast_to(counts, whole).sum(shared).reshape(shape)


@dataclass(frozen=True, eq=False)
class SampleLayout:
    """How a design's flat rows fall into samples, and their counts, which broadcast against that shape."""

    shape: tuple[int, ...]
    counts: np.ndarray

    @classmethod
    def pooled(cls, shape: tuple[int, ...]) -> "SampleLayout":
        """All the rows as one sample, in which each counts once."""
        size = math.prod(shape)
        return cls((size,), np.ones(size))

    def first(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that count in the first sample, and their counts."""
        n = self.shape[-1]
        counts = self.counts.reshape(-1, n)[0]
        return values[:n][counts > 0], counts[counts > 0]

    def are_alike(self, values: np.ndarray) -> bool:
        """Whether every sample has the same values with the same counts, in whatever order."""
        if len(self.shape) == 1 and self.counts.ndim == 1:
            return True
        if values.ndim > 1:
            return all(self.are_alike(column) for column in values.T)
        values, counts = np.broadcast_arrays(values.reshape(self.shape), self.counts)
        values = np.where(counts > 0, values, np.inf)
        order = np.lexsort((counts, values))
        for part in (values, counts):
            rows = np.take_along_axis(part, order, -1).reshape(-1, self.shape[-1])
            if not (rows == rows[:1]).all():
                return False
        return True
