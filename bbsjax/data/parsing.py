"""Whatever a caller passes as data, as ``Observations`` or as a ``Batch`` of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from bbsjax.data.batch import Batch, Group
from bbsjax.data.covariates.design import Design
from bbsjax.data.lifetimes import Lifetimes, as_lifetimes, labels_of, observations_of
from bbsjax.data.observations import Observations
from bbsjax.data.pairing import matched, paired
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.precision import Values, is_traced

_COPY_LIMIT = 2**24  # bytes; a larger input is borrowed, so that a batch is not held twice


def parse(x: Any, weights: Any = None, censored: Any = None, place: str = "", **more: Any) -> Observations:
    """Arrays whose last axis runs over the observations, and which broadcast. A single column is one sample."""
    if (lifetimes := as_lifetimes(x)) is None:
        return Observations(**matched({"x": x, "weights": weights, "censored": censored, **more}, place))
    if censored is not None:
        raise ValueError(f"censored cannot go with a {type(x).__name__}, whose bounds say what is censored")
    if weights is not None:
        raise ValueError(f"weights cannot go with a {type(x).__name__}; pass them as in Lifetimes(..., weights=counts)")
    return Observations(**matched(vars(observations_of(lifetimes)), place))


def parse_real(x: Any, weights: Any = None, censored: Any = None) -> Observations:
    """For a formula: floating-point values, which may be traced, and always with weights."""
    data = parse(x, weights, censored)
    x = as_real(data.x, "x")
    weights = np.ones(x.shape[-1], x.dtype) if data.weights is None else as_real(data.weights, "weights")
    if not is_traced(weights) and not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("weights must be finite and not negative")
    return replace(data, x=x, weights=weights)


def as_batch(x: Any, weights: Any = None, censored: Any = None, covariates: Any = None, formula: Any = None) -> Batch:
    """(n,) or (n, 1) is one sample, (..., n) is a batch, and a list may hold samples of any sizes."""
    plain = covariates is None and formula is None
    if _is_list_of_samples(x):
        if not plain:
            raise ValueError("with covariates, a batch must be one array or Lifetimes, with a sample in each row")
        return from_rows((len(x),), **paired({"x": x, "weights": weights, "censored": censored}))
    data = _not_traced(parse(x, weights, censored))
    return from_arrays(data, None if plain else _design(data, covariates, formula, x, weights, censored))


def _design(data: Observations, covariates: Any, formula: Any, x: Any, *more: Any) -> Design:
    if not isinstance(x, Lifetimes) and as_lifetimes(x):
        raise ValueError("CensoredData does not keep its rows in order, so it cannot have covariates; use Lifetimes")
    design = Design.of(covariates, formula, data.x.shape[-1], labels_of(x, *more), data.weights)
    if formula is None:
        design.refuse_covariate(data.x, "x itself")
    if formula is None and isinstance(x, Lifetimes):
        design.refuse_covariate(x.lower, "the lives' lower bound")
        design.refuse_covariate(data.middle, "the middle of the lives' intervals")
    return design


def from_arrays(data: Observations, design: Design | None) -> Batch:
    """From parts that broadcast, as ``parse`` gives them."""
    whole = np.broadcast_shapes(*(array.shape for array in jax.tree.leaves(data)))
    if design:
        data = replace(data, covariates=tuple(design.terms.values()))
        try:
            whole = np.broadcast_shapes(whole, design.shape)
        except ValueError:
            raise ValueError(f"covariates of shape {design.shape} do not match x of shape {whole}") from None
    count = math.prod(whole[:-1])

    def rows(array: Values) -> Values:
        array = array.copy() if isinstance(array, np.ndarray) and array.nbytes <= _COPY_LIMIT else array
        return (array if array.shape == whole else np.broadcast_to(array, whole)).reshape(count, whole[-1])

    groups = list(_groups(np.arange(count), data.map(rows)))
    return Batch(whole[:-1], groups, design, _still_shared(data, groups))


def _still_shared(data: Observations, groups: list[Group]) -> dict[str, np.ndarray]:
    """Those of the caller's arrays that were not copied."""
    return {
        name: array
        for name, array in vars(data).items()
        if isinstance(array, np.ndarray)
        for group in groups
        if name in {"x", *group.given.parts} and np.may_share_memory(array, getattr(group.given, name))
    }


def from_rows(shape: tuple[int, ...], x: Any, **parts: Any) -> Batch:
    """A batch from a flat list of samples of any sizes, and a like list for each other part."""
    for name, given in parts.items():
        if _length(given) != len(x):
            raise ValueError(f"{name} must hold one array for each of the {len(x)} samples")
    by_size = defaultdict(dict)  # type: ignore[var-annotated]
    for place, (values, *more) in enumerate(zip(x, *parts.values(), strict=True)):
        row = _not_traced(parse(values, **dict(zip(parts, more, strict=True)), place=f"[{place}]"))
        by_size[len(row.x), row.parts][place] = row

    def stacked(*rows: Values) -> np.ndarray:
        return np.array(rows, bool if rows[0].dtype == bool else float)

    arrays = ((np.array([*rows]), jax.tree.map(stacked, *rows.values())) for rows in by_size.values())
    return Batch(shape, [group for places, data in arrays for group in _groups(places, data)])


def _groups(places: np.ndarray, data: Observations) -> Iterator[Group]:
    """A sample drops the parts that it does not use, whatever the rest of its batch."""
    if data.uncensored:
        yield Group(places, data)
        return
    uses = {name: _uses(data, name) for name in ("censored", "lower", "entry")}
    # Samples with intervals or late entry share a program, whether or not any of their rows is censored.
    uses["censored"] = uses["censored"] | uses["lower"] | uses["entry"]
    data = data.having("censored")
    for kind in product((True, False), repeat=len(uses)):
        rows = np.all([flags == used for flags, used in zip(uses.values(), kind, strict=True)], axis=0)
        if rows.any():
            own = replace(data, **{name: None for name, used in zip(uses, kind, strict=True) if not used})
            yield _shortened(Group(places[rows], own if rows.all() else own.map(itemgetter(rows))))


def _uses(data: Observations, name: str) -> np.ndarray:
    """For each sample, whether any of its rows that count would be another without this part."""
    if name not in data.parts:
        return np.zeros(len(data.x), bool)
    differs = data.part(name) != replace(data, **{name: None}).part(name)
    if data.weights is not None:
        differs &= data.weights != 0
    return np.asarray(differs.any(axis=1))


def _shortened(group: Group) -> Group:
    """Inspections and rounding leave few distinct intervals, and a fit costs by those."""
    data = group.data
    if data.lower is None or data.covariates or not np.all(data.counts >= 0):
        return group
    table = data.tabulated()
    return replace(group, data=table, untabulated=data) if 2 * table.x.size <= data.x.size else group


def _not_traced(data: Observations) -> Observations:
    if is_traced(data):
        raise ValueError("the data are traced by jit, grad or vmap; use bbsjax.estimate there")
    return data


def _is_list_of_samples(x: Any) -> bool:
    """Whether x must be read one sample at a time. Plain rows of one length can be read as one array instead."""
    is_list = isinstance(x, list | tuple)
    if not is_list and not (getattr(x, "dtype", None) == np.dtype(object) and np.ndim(x) == 1):
        return False
    first: Any = next(iter(x), None)
    if as_lifetimes(first):
        return True
    if _length(first) is None:
        return False
    plain = is_list and type(first) in (list, tuple, np.ndarray) and np.shape(first)[1:] != (1,)
    return not plain or any(type(row) is not type(first) or _length(row) != len(first) for row in x)


def _length(values: Any) -> int | None:
    try:
        return None if isinstance(values, str) else len(values)
    except TypeError:
        return None
