"""What center, scale, poly and bs learn from a sample: the same as from its rows, each repeated by its count.

Formulaic applies these transforms, but knows no counts. So each function here takes the options of its namesake
there, and returns the state that it would keep. An empty state means that the options leave nothing to learn.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

State = dict[str, Any]


def _center(values: np.ndarray, counts: np.ndarray) -> State:
    return {"center": np.average(values, axis=0, weights=counts)}


def _scale(values: np.ndarray, counts: np.ndarray, center: int = True, scale: int = True, ddof: int = 1) -> State:
    """``center`` and ``scale`` are flags, or else the numbers to use."""
    state = _center(values, counts) if center is True else {}
    if scale is True:
        units = _as_units(counts)
        squares = (values - state.get("center", center)) ** 2
        state["scale"] = np.sqrt((squares.T * units).sum(-1) / (units.sum() - ddof))
    return state


def _poly(values: np.ndarray, counts: np.ndarray, degree: int = 1, raw: bool = False) -> State:
    """The three-term recurrence of the monic polynomials that are orthogonal over the units."""
    if raw:
        return {}
    alpha: dict[int, float] = {}
    norms2: dict[int, float] = {}
    earlier = np.zeros(len(values))
    polynomial = np.ones(len(values))
    for k in range(degree + 1):
        squares = counts * polynomial**2
        norms2[k] = squares.sum()
        alpha[k] = (values * squares).sum() / norms2[k]
        beta = norms2[k] / norms2[k - 1] if k else 0.0
        earlier, polynomial = polynomial, (values - alpha[k]) * polynomial - beta * earlier
    return {"alpha": alpha, "norms2": norms2}


def _bs(
    values: np.ndarray,
    counts: np.ndarray,
    df: int | None = None,
    knots: int | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> State:
    """The inner knots are equally spaced quantiles, and the outer ones are the least and greatest values."""
    if knots is not None:
        raise ValueError("it takes df, and places its own knots")
    least_df = degree + 1 if include_intercept else degree
    inner = df - least_df if df else 0
    if inner < 0:
        raise ValueError(f"df must be at least {least_df}")
    if not inner and lower_bound is not None and upper_bound is not None:
        return {}
    low = values.min() if lower_bound is None else lower_bound
    high = values.max() if upper_bound is None else upper_bound
    quantiles = [quantile(values, counts, share) for share in np.linspace(0, 1, inner + 2)[1:-1]]
    return {"knots": [low] * (degree + 1) + quantiles + [high] * (degree + 1)}


def quantile(values: np.ndarray, counts: np.ndarray, share: float, rounding: Callable[[float], float] = float) -> float:
    """NumPy's quantile of the repeated values, without repeating them. Rounding the rank gives one of the values."""
    order = np.argsort(values[counts > 0])
    ordered = values[counts > 0][order]
    reached = np.cumsum(_as_units(counts[counts > 0][order]))
    rank, fraction = divmod(rounding((reached[-1] - 1) * share), 1)
    neighbours = np.searchsorted(reached, [rank, rank + 1], side="right").clip(max=len(ordered) - 1)
    return float(np.quantile(ordered[neighbours], fraction))


def _as_units(counts: np.ndarray) -> np.ndarray:
    """A rank or an n - 1 needs at least one unit in each row, so weights below 1 are scaled up until it has."""
    return counts / min(1.0, counts.min())


LEARNERS: dict[str, Callable[..., State]] = {"center": _center, "scale": _scale, "poly": _poly, "bs": _bs}
