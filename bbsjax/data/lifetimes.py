"""The public form of data that are more than exact values: two bounds for each life, entry ages and counts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import jax
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.frames import Labels, index_of
from bbsjax.data.observations import Observations
from bbsjax.data.pairing import matched
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.bounds import POSITIVE, REAL, Bounds
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.precision import Values, is_traced

_FIELDS = ("lower", "upper", "entry", "weights")
_LEAVES = (*_FIELDS, "_uncut_lower")  # the last is for rounded values whose steps reach below 0
_OPTIONAL = ("entry", "weights")
_ON_STEP = 1e-15  # a value within this share of itself from a multiple of half a step lies on it


@dataclass(frozen=True, eq=False, repr=False)
class Lifetimes:
    """Lives that are known to lie between two bounds. It goes wherever a sample or a batch ``x`` does.

    The last axis runs over the rows, and any others make a batch. One number serves for every row.

    Parameters
    ----------
    lower, upper
        Equal bounds are an exact value. An upper bound of inf is right-censoring, and a lower bound of -inf is
        left-censoring, as at a detection limit. So is 0, unless the model is on the whole line. Otherwise the unit
        failed after ``lower`` and by ``upper``.
    entry
        The age at which each unit came under observation, if a unit that failed sooner would never have been seen.
        For one that was watched from new it is 0, or on the whole line -inf.
    weights
        How many units each row stands for.

    Raises
    ------
    ValueError
        For a row that is impossible, which it names. A fit refuses one that lies outside its model's support.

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
        given = {name: getattr(self, name) for name in _FIELDS}
        # The class is frozen, so its attributes are set through its dictionary.
        vars(self)["_labels"] = labels_of(*given.values())
        vars(self).update(_columns(given))
        if not is_traced(self):
            _check_rows(self, None)

    @classmethod
    def rounded(cls, x: ArrayLike, step: ArrayLike, weights: ArrayLike | None = None) -> "Lifetimes":
        """Each value stands for a life from x - step / 2 to x + step / 2. A step of 0 says that they are exact.

        >>> import bbsjax as bj
        >>> bj.Lifetimes.rounded([10, 30, 50], 20).upper
        array([20., 40., 60.])
        """
        columns = _columns({"x": x, "step": step, "weights": weights})
        _check_step(columns["step"])
        lower, upper = _within_step(columns["x"], columns["step"])
        lifetimes = cls(_not_below_zero(lower, columns["x"]), upper, weights=columns.get("weights"))
        if is_traced(lower) or np.any(lower != lifetimes.lower):
            vars(lifetimes)["_uncut_lower"] = namespace(lower).broadcast_to(lower, lifetimes.lower.shape)
        return _with_origin(lifetimes, columns["step"], labels_of(x, step, weights))

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.lower, np.ndarray):
            fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in _FIELDS)
            return f"Lifetimes({fields})"
        counts = 1.0 if self.weights is None else self.weights
        floor = -np.inf if np.any((self.lower < 0) & (self.lower > -np.inf)) else 0
        kinds = {
            "exact": self.lower == self.upper,
            "right-censored": self.upper == np.inf,
            "left-censored": (self.lower <= floor) & (self.lower < self.upper) & (self.upper < np.inf),
        }
        kinds["in an interval"] = ~np.any(list(kinds.values()), axis=0)
        totals = {kind: np.sum(counts * rows) for kind, rows in kinds.items()}
        batch = f" in a batch of shape {self.lower.shape[:-1]}" if self.lower.ndim > 1 else ""
        late = "" if self.entry is None else f"; {np.sum(counts * (self.entry > floor)):,.10g} entered late"
        listed = ", ".join(f"{total:,.10g} {kind}" for kind, total in totals.items() if total)
        return f"Lifetimes of {sum(totals.values()):,.10g} units{batch}: {listed or 'none'}{late}"


def _flatten(lifetimes: Lifetimes) -> tuple[list[Values], None]:
    return [vars(lifetimes).get(name) for name in _LEAVES], None


def _unflatten(_: None, values: Iterable[Values]) -> Lifetimes:
    """Rebuild it without its checks, since JAX passes placeholders as well as arrays."""
    lifetimes = object.__new__(Lifetimes)
    vars(lifetimes).update(zip(_LEAVES, values, strict=True))
    return lifetimes


jax.tree_util.register_pytree_node(Lifetimes, _flatten, _unflatten)


def _columns(arguments: Mapping[str, object]) -> dict[str, Values]:
    """The arguments that are given, as copies of one shape that cannot be changed after they are checked."""
    for name, values in arguments.items():
        if values is None and name not in _OPTIONAL:
            raise ValueError(f"{name} must be numbers, not None")
    given = {name: values for name, values in arguments.items() if values is not None}
    # One number serves for every row, so only the others have lengths that must match.
    with_rows = {name: values for name, values in given.items() if not _is_one_number(values)}
    given |= matched(with_rows or given)
    real = {name: as_real(values, name) for name, values in given.items()}
    if is_traced(real):
        return dict(zip(real, jax.numpy.broadcast_arrays(*real.values()), strict=True))
    shape = np.broadcast_shapes(*map(np.shape, real.values()))
    return {name: np.broadcast_to(np.array(values), shape) for name, values in real.items()}


def _is_one_number(values: object) -> bool:
    return np.isscalar(values) or getattr(values, "ndim", 1) == 0


def _check_rows(data: Lifetimes, support: Bounds | None) -> None:
    """Raise for the first row that counts and is impossible: in this support, or with none in any."""
    lower = data.lower
    upper = data.upper
    low, high = support or REAL
    entry = np.float64(low) if data.entry is None else data.entry
    weights = 1.0 if data.weights is None else data.weights
    is_open = (lower == -np.inf) | (lower == (0 if support is None else low))
    is_outside = ((lower < low) & ~is_open) | (upper <= low) | (lower >= high)
    is_endless = (lower <= low) & (upper >= high)
    has_no_entry = np.isnan(entry) | (entry == np.inf) | ((entry < low) & (entry > -np.inf))
    enters_after = np.where(is_open & (lower < upper), entry >= upper, entry > lower)
    for flags, fault in (
        (~np.isfinite(weights) | (weights < 0), "its weight is negative or not finite"),
        (np.isnan(lower) | np.isnan(upper), "a bound is missing; an open end is 0 or -inf below, or inf above"),
        (lower > upper, "its lower bound is above its upper bound"),
        (is_outside, f"a life is {support or REAL}; an open lower end is {low:g}"),
        (is_endless, "it says nothing of the life, so leave it out"),
        (has_no_entry, "its entry is negative or missing; a unit watched from new has entry 0 or -inf"),
        (enters_after, "the unit enters after the time that is recorded for it"),
    ):
        impossible = np.broadcast_to(flags & (weights != 0), lower.shape)
        if impossible.any():
            raise _impossible_row(data, impossible, fault)


def _impossible_row(data: Lifetimes, impossible: np.ndarray, fault: str) -> ValueError:
    place = np.unravel_index(impossible.argmax(), impossible.shape)
    position = ", ".join(map(str, place))
    given = [name for name in _FIELDS if getattr(data, name) is not None]
    row = ", ".join(f"{name} {getattr(data, name)[place]:g}" for name in given)
    others = impossible.sum() - 1
    more = f". So are {others:,} more" if others else ""
    return ValueError(f"the row at position {position} ({row}) is impossible: {fault}{more}")


def _check_step(step: Values) -> None:
    if is_traced(step):
        return
    wrong = np.asarray(step)[~np.isfinite(step) | (step < 0)]
    if wrong.size:
        raise ValueError(f"step must be finite and not negative, not {wrong[0]:g}")


def _within_step(x: Values, step: Values) -> tuple[Values, Values]:
    """The bounds half a step below and above x.

    They are counted in half steps where x allows, so that neighbouring values share their bound to the last digit.
    """
    xp = namespace(x, step)
    with np.errstate(all="ignore"):
        halves = xp.rint(2 * x / step)
        on_step = xp.abs(halves * step / 2 - x) <= _ON_STEP * xp.abs(x)

        def bound(side: int) -> Values:
            return xp.where(on_step, (halves + side) * step / 2, x + side * step / 2)

        return bound(-1), bound(1)


def _not_below_zero(lower: Values, x: Values) -> Values:
    """A life that is rounded to x is positive. If x is negative it is no life, and keeps its bound."""
    return namespace(lower).where((x >= 0) & (lower < 0), 0.0, lower)


def _with_origin(data: Lifetimes, step: Values, labels: Labels | None) -> Lifetimes:
    """Record what the bounds do not show: the labels of the caller's values, and whether their step was 0."""
    vars(data)["_unrounded"] = not is_traced(step) and not np.any(step)
    vars(data)["_labels"] = labels
    return data


def at_resolution(data: Lifetimes, step: float, floor: float = 0.0) -> Lifetimes:
    """The same data with each exact value standing for its step. A step of 0 says that they are exact."""
    _check_step(step)
    lower, upper = _within_step(data.lower, step)
    lower = np.maximum(lower, floor)
    if data.entry is not None:
        lower = np.maximum(lower, data.entry)
    exact = data.lower == data.upper
    lower = np.where(exact, lower, data.lower)
    upper = np.where(exact, upper, data.upper)
    return _with_origin(Lifetimes(lower, upper, data.entry, data.weights), step, labels_of(data))


def labels_of(*given: object) -> Labels | None:
    """The row labels of the first argument that has any, as pandas' Series do. The others are put in its order."""
    for values in given:
        labels = vars(values).get("_labels") if isinstance(values, Lifetimes) else index_of(values)
        if labels is not None:
            return labels
    return None


def is_unrounded(x: object) -> bool:
    """Whether the caller has said that these values are exact, whatever step they lie on."""
    first = x[0] if isinstance(x, list | tuple) and x else x
    return isinstance(first, Lifetimes) and vars(first).get("_unrounded", False)


def as_lifetimes(x: object) -> Lifetimes | None:
    """``Lifetimes`` or SciPy's ``CensoredData`` as ``Lifetimes``, and None for plain values."""
    if isinstance(x, Lifetimes):
        return x
    # The class is known by its name, as its module is slow to import.
    if not any(kind.__name__ == "CensoredData" and kind.__module__.startswith("scipy.") for kind in type(x).__mro__):
        return None
    exact, left, right, intervals = (vars(x)[name] for name in ("_uncensored", "_left", "_right", "_interval"))
    lower = np.r_[exact, left - np.inf, right, intervals[:, 0]]
    upper = np.r_[exact, left, right + np.inf, intervals[:, 1]]
    return Lifetimes(lower, upper)


def observations_of(data: Lifetimes, support: Bounds = POSITIVE) -> Observations:
    """The same data as ``Observations`` for a model with this support, without the parts that no row uses."""
    if not is_traced(data):
        _check_rows(data, support)
    xp = namespace(data.lower)
    lower = data.lower
    if support == REAL and vars(data).get("_uncut_lower") is not None:
        lower = vars(data)["_uncut_lower"]
    censored = data.upper == np.inf
    x = xp.where(censored, lower, data.upper)
    if data.entry is not None:  # a left-censored unit that entered late failed after its entry
        lower = xp.where(lower <= support.low, data.entry, lower)
    found = Observations(x, data.weights, censored, lower, data.entry, support=support).cut_to_support()
    if is_traced(data):
        return found
    if not np.any(found.lower != found.x):
        found = replace(found, lower=None)
    if not np.any(found.entered_late):
        found = replace(found, entry=None)
    is_plain = found.lower is None and found.entry is None and not found.censored.any()
    return replace(found, censored=None) if is_plain else found
