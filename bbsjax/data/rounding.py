"""Whether values that are taken as exact lie on a step that is coarse enough to move a test."""

import numpy as np

from bbsjax.data.observations import Observations

# For n failures on a step of h standard deviations, rounding shifts a standardised statistic on the parameters in
# proportion to sqrt(n) h^2, and adds about n h^2 / 25 to Anderson and Darling's. docs/censoring.md has the effects.
_MOVES_A_TEST = 0.6  # the limit on sqrt(n) h^2
_MOVES_A_TEST_OF_FIT = 2.5  # the limit on n h^2

_FEWEST = 20  # failures, below which no step is looked for
_EXAMINED = 2000  # failures; a larger sample is thinned to about this many
_MOST_DISTINCT = 0.8  # with a larger share of distinct values, there are too few ties to suggest rounding
_FLOAT_ERROR = 1e-6  # a gap below this share of the value is the error of floating point
_ON_STEP = 0.02  # a value within this share of a step from a multiple lies on the step
_SHARE_ON_STEP = 0.9  # of the failures must do so


def coarse_step(sample: Observations, of_fit: bool) -> float | None:
    """The step on which one sample's exact values lie, if it would move a test, and otherwise None.

    ``of_fit`` says that the test is one of goodness of fit, which is moved more easily.
    """
    exact = sample.exact & (sample.counts > 0)
    n = sample.counts[exact].sum()
    if n < _FEWEST:
        return None
    stride = max(1, np.count_nonzero(exact) // _EXAMINED)
    x = sample.x[exact][::stride].astype(float)
    counts = sample.counts[exact][::stride]
    if not sample.support.hold(x).all():
        return None
    step = _common_step(x, counts)
    if step is None:
        return None

    # Both the step and the spread are taken on the log scale or its like, where the models are nearly symmetric.
    logs = sample.support.to_line(x)
    mean = np.average(logs, weights=counts)
    variance = np.average((logs - mean) ** 2, weights=counts)
    h_squared = (step * sample.support.slope(sample.support.from_line(mean))) ** 2 / variance
    coarse = np.sqrt(n) * h_squared > _MOVES_A_TEST or (of_fit and n * h_squared > _MOVES_A_TEST_OF_FIT)
    return float(step) if coarse else None


def _common_step(x: np.ndarray, counts: np.ndarray) -> float | None:
    """The step on which nearly all these values lie, if there is one."""
    values = np.unique(x)
    if not 3 <= len(values) <= _MOST_DISTINCT * counts.sum():
        return None
    gaps = np.diff(values)
    gaps = gaps[gaps > _FLOAT_ERROR * np.minimum(np.abs(values[1:]), np.ptp(values))]
    if not gaps.size:
        return None
    step = np.sort(gaps)[len(gaps) // 4]  # the lower quartile, as a few finer values would spoil the least
    commonest = values[np.bincount(np.searchsorted(values, x), counts).argmax()]
    multiples = (x - commonest) / step
    on_step = np.abs(multiples - np.rint(multiples)) < _ON_STEP
    return None if np.average(on_step, weights=counts) < _SHARE_ON_STEP else step
