"""The kinds of formula that can be checked, and how a user's formula is called and its result read."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from bbsjax.derivations.reference import ORDERS
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import as_numbers
from bbsjax.runtime.precision import Values, float64

UserFormula = Callable[..., Any]
Index = tuple[int, ...]  # an entry's parameters, by their positions


class QuantityForm(NamedTuple):
    """The shape of a quantity, and what its formula takes before the parameters."""

    rank: int  # how many of its axes run over the parameters
    takes: Literal["x", "r"] | None  # the sample, or the order of a moment
    along: Literal["x", "r"] | None  # what its last axis runs over, if it has another


FORMS = {
    "score": QuantityForm(rank=1, takes="x", along=None),
    "hessian": QuantityForm(rank=2, takes="x", along=None),
    "information": QuantityForm(rank=2, takes=None, along=None),
    "determinant": QuantityForm(rank=0, takes=None, along=None),
    "bias": QuantityForm(rank=1, takes=None, along=None),
    "bartlett": QuantityForm(rank=0, takes=None, along=None),
    "cdf": QuantityForm(rank=0, takes="x", along="x"),
    "moment": QuantityForm(rank=0, takes="r", along="r"),
    "x_derivative": QuantityForm(rank=0, takes="x", along="x"),
    "mixed_derivative": QuantityForm(rank=1, takes="x", along="x"),
    "tangents": QuantityForm(rank=1, takes="x", along="x"),
}


def plain_params(law: Model) -> dict[str, float]:
    return {name: float(value) for name, value in law.params.items()}


def evaluate(quantity: str, formula: UserFormula, law: Model, x: Values) -> object:
    """What a user's formula returns at this law and sample."""
    takes = FORMS[quantity].takes
    params = plain_params(law)
    try:
        with float64():
            if takes == "r":
                return [formula(r, **params) for r in ORDERS]
            if takes == "x":
                return formula(x.copy(), **params)
            return formula(**params)
    except Exception as error:
        error.add_note(f"It came from the formula for {quantity}, at {law!r}. Parameters are passed by name.")
        raise


def entries_of(quantity: str, given: object, names: tuple[str, ...], shape: tuple[int, ...]) -> dict[Index, Values]:
    """The entries that a formula returned: all of an array of this shape, or those in a dict."""
    rank = FORMS[quantity].rank
    if not isinstance(given, Mapping):
        array = _of_shape(quantity, given, shape)
        return {index: array[index] for index in np.ndindex(shape[:rank])}
    keys = [key if isinstance(key, tuple) else (key,) for key in given]
    if not keys or any(len(key) != rank or not set(key) <= set(names) for key in keys):
        raise ValueError(f"each key for {quantity} must name {rank} of {', '.join(names)}, but they are {list(given)}")
    entries = {}
    for key, values in zip(keys, given.values(), strict=True):
        index = tuple(names.index(name) for name in key)
        entries[index] = _of_shape(quantity, values, shape[rank:])
    return entries


def _of_shape(quantity: str, values: object, shape: tuple[int, ...]) -> np.ndarray:
    array = as_numbers(values, f"the formula for {quantity}")
    if array.shape != shape:
        raise ValueError(f"the formula for {quantity} gave shape {array.shape} where {shape} is needed")
    return array
