"""The public form of data that are more than exact values: two bounds for each life, entry ages and counts."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.data.pairing import matched
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.precision import Values, is_traced

_FIELDS = ("lower", "upper", "entry", "weights")


@dataclass(frozen=True, eq=False, repr=False)
class Lifetimes:
    """Lives that are known to lie between two bounds. It goes wherever a sample or a batch ``x`` does.

    The last axis runs over the rows, and any others make a batch. One number serves for every row.

    Parameters
    ----------
    lower, upper
        Equal bounds are an exact value. An upper bound of inf is right-censoring, and a lower bound of 0 is
        left-censoring, as at a detection limit. Otherwise the unit failed after ``lower`` and by ``upper``.
    entry
        The age at which each unit came under observation, if a unit that failed sooner would never have been seen.
    weights
        How many units each row stands for.

    Raises
    ------
    ValueError
        For a row that is impossible, which it names.

    Examples
    --------
    >>> import numpy as np, bbsjax as bj
    >>> bj.Lifetimes([0, 100, 250, 400], [100, 200, 250, np.inf], weights=[3, 9, 1, 20])
    Lifetimes of 33 units: 1 exact, 20 right-censored, 3 left-censored, 9 in an interval
    """

    lower: Values
    upper: Values
    entry: Values = None
    weights: Values = None

    def __post_init__(self) -> None:
        vars(self)["_labels"] = labels_of(*(getattr(self, name) for name in _FIELDS))
        for name, values in _columns({name: getattr(self, name) for name in _FIELDS}).items():
            object.__setattr__(self, name, values)
        if not is_traced(self):
            _check(self)

    @classmethod
    def rounded(cls, x: Any, step: Any, weights: Any = None) -> "Lifetimes":
        """Each value stands for a life from x - step / 2 to x + step / 2. A step of 0 says that they are exact.

        >>> import bbsjax as bj
        >>> bj.Lifetimes.rounded([10, 30, 50], 20).upper
        array([20., 40., 60.])
        """
        columns = _columns({"x": x, "step": step, "weights": weights})
        labels, x, step = labels_of(x, step, weights), columns["x"], columns["step"]
        _check_step(step)
        return _noting(cls(*_within_step(x, step), weights=columns.get("weights")), step, labels)

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.lower, np.ndarray):
            return f"Lifetimes({', '.join(f'{name}={getattr(self, name)!r}' for name in _FIELDS)})"
        lower, upper, counts = self.lower, self.upper, 1.0 if self.weights is None else self.weights
        kinds = {"exact": lower == upper, "right-censored": upper == np.inf, "left-censored": lower == 0}
        kinds["in an interval"] = ~np.any([*kinds.values()], axis=0)
        totals = {kind: np.sum(counts * rows) for kind, rows in kinds.items()}
        batch = f" in a batch of shape {lower.shape[:-1]}" if lower.ndim > 1 else ""
        late = "" if self.entry is None else f"; {np.sum(counts * (self.entry > 0)):,.10g} entered late"
        listed = ", ".join(f"{total:,.10g} {kind}" for kind, total in totals.items() if total)
        return f"Lifetimes of {sum(totals.values()):,.10g} units{batch}: {listed or 'none'}{late}"


def _unchecked(_: None, values: Any) -> Lifetimes:
    lifetimes = object.__new__(Lifetimes)
    vars(lifetimes).update(zip(_FIELDS, values, strict=True))
    return lifetimes


jax.tree_util.register_pytree_node(Lifetimes, lambda d: ([getattr(d, name) for name in _FIELDS], None), _unchecked)


def _columns(given: dict[str, Any]) -> dict[str, Values]:
    """Those that are given, as copies of one shape that cannot be changed after they are checked."""
    given = {name: values for index, (name, values) in enumerate(given.items()) if values is not None or index < 2}
    if missing := [name for name, values in given.items() if values is None]:
        raise ValueError(f"{missing[0]} must be numbers, not None")
    single = {name for name, values in given.items() if np.isscalar(values) or getattr(values, "ndim", 1) == 0}
    arrays = given | matched({name: given[name] for name in given if name not in single} or given)
    real = [as_real(values, name) for name, values in arrays.items()]
    if is_traced(real):
        return dict(zip(arrays, jax.numpy.broadcast_arrays(*real), strict=True))
    shape = np.broadcast_shapes(*map(np.shape, real))
    return {name: np.broadcast_to(np.array(values), shape) for name, values in zip(arrays, real, strict=True)}


def _check(data: Lifetimes) -> None:
    lower, upper = data.lower, data.upper
    entry, weights = (default if v is None else v for v, default in ((data.entry, 0.0), (data.weights, 1.0)))
    for flags, fault in (
        (~np.isfinite(weights) | (weights < 0), "its weight is negative or not finite"),
        (np.isnan(lower) | np.isnan(upper), "a bound is missing; an open end is 0 below, or inf above"),
        (lower > upper, "its lower bound is above its upper bound"),
        ((lower < 0) | (upper <= 0) | (lower == np.inf), "a life is positive and finite; an open lower end is 0"),
        ((lower == 0) & (upper == np.inf), "it says nothing of the life, so leave it out"),
        (~np.isfinite(entry) | (entry < 0), "its entry is negative or missing; a unit watched from new has entry 0"),
        (np.where(lower == 0, entry >= upper, entry > lower), "the unit enters after the time that is recorded for it"),
    ):
        if (flags := np.broadcast_to(flags & (weights != 0), lower.shape)).any():
            place = np.unravel_index(flags.argmax(), flags.shape)
            row = ", ".join(f"{name} {v[place]:g}" for name in _FIELDS if (v := getattr(data, name)) is not None)
            more = f". So are {flags.sum() - 1:,} more" if flags.sum() > 1 else ""
            raise ValueError(f"the row at position {', '.join(map(str, place))} ({row}) is impossible: {fault}{more}")


def _check_step(step: Values) -> None:
    if not is_traced(step) and (wrong := np.asarray(step)[~np.isfinite(step) | (step < 0)]).size:
        raise ValueError(f"step must be finite and not negative, not {wrong[0]:g}")


def _within_step(x: Values, step: Values) -> tuple[Values, Values]:
    """Counted in half steps where x allows, so that neighbouring values share their bound to the last digit."""
    xp = namespace(x, step)
    with np.errstate(all="ignore"):
        halves = xp.rint(2 * x / step)
        on_step = xp.abs(halves * step / 2 - x) <= 1e-15 * x
        lower, upper = (xp.where(on_step, (halves + side) * step / 2, x + side * step / 2) for side in (-1, 1))
    return xp.where(x < 0, x, xp.maximum(lower, 0)), upper


def _noting(data: Lifetimes, step: Values, labels: Any) -> Lifetimes:
    vars(data).update(_unrounded=not is_traced(step) and not np.any(step), _labels=labels)
    return data


def at_resolution(data: Lifetimes, step: float) -> Lifetimes:
    """With each exact value standing for its step. A step of 0 says that they are exact."""
    _check_step(step)
    (lower, upper), exact = _within_step(data.lower, step), data.lower == data.upper
    lower = lower if data.entry is None else np.maximum(lower, data.entry)
    bounds = np.where(exact, (lower, upper), (data.lower, data.upper))
    return _noting(Lifetimes(bounds[0], bounds[1], data.entry, data.weights), step, labels_of(data))


def labels_of(*given: Any) -> Any:
    """Those of the first that has any, as pandas' Series do, since the others are put in its order."""
    each = (vars(v).get("_labels") if isinstance(v, Lifetimes) else getattr(v, "index", None) for v in given)
    return next((labels for labels in each if hasattr(labels, "equals")), None)


def is_unrounded(x: Any) -> bool:
    """Whether the caller has said that these values are exact, whatever step they lie on."""
    first = x[0] if isinstance(x, list | tuple) and x else x
    return isinstance(first, Lifetimes) and vars(first).get("_unrounded", False)


def as_lifetimes(x: Any) -> Lifetimes | None:
    """None for plain values. SciPy's ``CensoredData`` is known by its name, as its module is slow to import."""
    if isinstance(x, Lifetimes):
        return x
    if not any(kind.__name__ == "CensoredData" and kind.__module__.startswith("scipy.") for kind in type(x).__mro__):
        return None
    exact, left, right, intervals = (vars(x)[name] for name in ("_uncensored", "_left", "_right", "_interval"))
    lower, upper = np.r_[exact, 0 * left, right, intervals[:, 0]], np.r_[exact, left, right + np.inf, intervals[:, 1]]
    return Lifetimes(lower, upper)


def observations_of(data: Lifetimes) -> Observations:
    """Without the parts that no row uses. A left-censored unit that entered late failed after its entry."""
    xp, lower, entry = namespace(data.lower), data.lower, data.entry
    censored = data.upper == np.inf
    x = xp.where(censored, lower, data.upper)
    lower = lower if entry is None else xp.where(lower == 0, entry, lower)
    if is_traced(data):
        return Observations(x, data.weights, censored, lower, entry)
    lower, entry = lower if np.any(lower != x) else None, entry if np.any(entry) else None
    plain = lower is None and entry is None and not censored.any()
    return Observations(x, data.weights, None if plain else censored, lower, entry)
