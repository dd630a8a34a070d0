"""Whether values that are taken as exact lie on a step that is coarse enough to move a test."""

import numpy as np

from bbsjax.data.observations import Observations

# For n failures on a step of h standard deviations, rounding shifts a standardised statistic on the parameters in
# proportion to sqrt(n) h^2, and adds about n h^2 / 25 to Anderson and Darling's. docs/censoring.md has the effects.
_MOVES_A_TEST, _MOVES_A_TEST_OF_FIT = 0.6, 2.5
_FEWEST, _EXAMINED = 20, 2000  # failures


def coarse_step(sample: Observations, of_fit: bool) -> float | None:
    """The step, for one sample as it was given."""
    exact = sample.exact & (sample.counts > 0)
    stride = max(1, np.count_nonzero(exact) // _EXAMINED)
    x, counts, n = sample.x[exact][::stride].astype(float), sample.counts[exact][::stride], sample.counts[exact].sum()
    values = np.unique(x)
    if n < _FEWEST or not 3 <= len(values) <= 0.8 * counts.sum() or not 0 < values[0] <= values[-1] < np.inf:
        return None
    gaps = np.diff(values)
    gaps = gaps[gaps > 1e-6 * values[1:]]  # smaller ones are the error of floating point
    if not gaps.size:
        return None
    step = np.sort(gaps)[len(gaps) // 4]  # not the least, which a few finer values would spoil
    places = (x - values[np.bincount(np.searchsorted(values, x), counts).argmax()]) / step
    if np.average(np.abs(places - np.rint(places)) < 0.02, weights=counts) < 0.9:
        return None
    # Both the step and the spread are taken on the log scale, where the models are nearly symmetric.
    y = np.log(x)
    spread = np.average((y - np.average(y, weights=counts)) ** 2, weights=counts)
    h_squared = (step / np.exp(np.average(y, weights=counts))) ** 2 / spread
    coarse = np.sqrt(n) * h_squared > _MOVES_A_TEST or (of_fit and n * h_squared > _MOVES_A_TEST_OF_FIT)
    return float(step) if coarse else None
