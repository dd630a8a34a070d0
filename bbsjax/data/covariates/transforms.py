"""What center, scale, poly and bs learn from a sample: the same as from its rows, each repeated by its count.

Formulaic applies these transforms, but knows no counts. So each function here takes the options of its namesake
there, and returns the state that it would keep. An empty state means that the options leave nothing to learn.
"""

from collections.abc import Callable

import numpy as np

State = dict[str, float | np.ndarray | list[float] | dict[int, float]]


def _center(values: np.ndarray, counts: np.ndarray) -> State:
    return {"center": np.average(values, axis=0, weights=counts)}


def _scale(values: np.ndarray, counts: np.ndarray, center: int = True, scale: int = True, ddof: int = 1) -> State:
    """The mean and the standard deviation. ``center`` and ``scale`` are flags, or else the numbers to use."""
    state: State = {}
    origin: int | np.ndarray = center
    if center is True:
        origin = np.average(values, axis=0, weights=counts)
        state["center"] = origin
    if scale is True:
        units = _as_units(counts)
        squares = (values - origin) ** 2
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
        following = (values - alpha[k]) * polynomial - beta * earlier
        earlier = polynomial
        polynomial = following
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
    """The counts, scaled up if need be until each row has at least one unit, as a rank or an n - 1 needs."""
    return counts / min(1.0, counts.min())


LEARNERS: dict[str, Callable[..., State]] = {"center": _center, "scale": _scale, "poly": _poly, "bs": _bs}
