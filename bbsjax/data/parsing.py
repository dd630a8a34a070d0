"""Whatever a caller passes as data, as ``Observations`` or as a ``Batch`` of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.batch import Batch, Group, check_sample_size
from bbsjax.data.covariates.design import Design, traced_columns
from bbsjax.data.covariates.formula import FormulaTerms, FormulaText
from bbsjax.data.frames import Labels, index_of
from bbsjax.data.lifetimes import Lifetimes, as_lifetimes, labels_of, observations_of
from bbsjax.data.observations import CENSORING_PARTS, PARTS, Observations
from bbsjax.data.pairing import matched, paired
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.precision import Values, is_traced

_COPY_LIMIT = 2**24  # bytes; a larger input is borrowed, so that a batch is not held twice
_WORTH_TABULATING = 2  # a table of counts replaces the rows if it is this many times shorter


def parse(
    x: object,
    weights: object = None,
    censored: object = None,
    support: Bounds = POSITIVE,
    place: str = "",
    **more: object,
) -> Observations:
    """A caller's data as arrays that broadcast, with the observations along the last axis.

    A single column is one sample. For one of a list of samples, ``place`` is its index as messages show it, as "[3]".
    """
    lifetimes = as_lifetimes(x)
    if lifetimes is None:
        return Observations(
            **matched({"x": x, "weights": weights, "censored": censored, **more}, place), support=support
        )
    if censored is not None:
        raise ValueError(f"censored cannot go with a {type(x).__name__}, whose bounds say what is censored")
    if weights is not None:
        raise ValueError(f"weights cannot go with a {type(x).__name__}; pass them as in Lifetimes(..., weights=counts)")
    data = observations_of(lifetimes, support)
    return replace(data, **matched({name: getattr(data, name) for name in ("x", *PARTS)}, place))


def parse_real(x: object, weights: object = None, censored: object = None, support: Bounds = POSITIVE) -> Observations:
    """A caller's data for a closed formula: floating-point values, which may be traced, and always with weights."""
    data = parse(x, weights, censored, support)
    times = as_real(data.x, "x")
    counts = np.ones(times.shape[-1], times.dtype) if data.weights is None else as_real(data.weights, "weights")
    if not is_traced(counts) and not np.all((counts >= 0) & (counts < np.inf)):
        raise ValueError("weights must be finite and not negative")
    return replace(data, x=times, weights=counts)


def as_batch(
    x: Any,
    weights: object = None,
    censored: object = None,
    covariates: object = None,
    formula: FormulaText = None,
    support: Bounds = POSITIVE,
) -> Batch:
    """A caller's data as a batch. (n,) or (n, 1) is one sample, (..., n) is many, and a list may hold any sizes."""
    is_regression = covariates is not None or formula is not None
    if _is_list_of_samples(x):
        if is_regression:
            raise ValueError("with covariates, a batch must be one array or Lifetimes, with a sample in each row")
        return from_rows((len(x),), support, **paired({"x": x, "weights": weights, "censored": censored}))
    data = _not_traced(parse(x, weights, censored, support))
    labels = labels_of(x, weights, censored)
    design = _design(x, data, covariates, formula, labels) if is_regression else None
    batch = from_arrays(data, design)
    batch.labels = index_of(covariates) if labels is None else labels
    return batch


def as_traced_rows(
    x: object, weights: object, censored: object, covariates: object, formula: FormulaText, support: Bounds
) -> tuple[tuple[int, ...], Observations, tuple[FormulaTerms, ...]]:
    """For a caller's own program: the batch's shape, its data in float64, and a regression's formulas.

    Each array has a row for each sample of the flattened batch, or one row if they all share it.
    """
    data = parse(x, weights, censored, support)
    n = data.x.shape[-1]
    if not n:
        raise ValueError("the sample is empty")
    check_sample_size(n)
    formulas: tuple[FormulaTerms, ...] = ()
    if covariates is not None or formula is not None:
        columns, formulas = traced_columns(covariates, formula, n, labels_of(x, weights, censored), data.weights)
        data = replace(data, covariates=tuple(columns.values()))
    if data.censored is not None and not is_traced(data.censored) and not data.censored.any():
        data = replace(data, censored=None)
    if not data.uncensored:
        data = data.having("censored")
    shapes = [array.shape for array in jax.tree.leaves(data)]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"covariates of shape {shapes[-1]} do not match x of shape {shapes[0]}") from None

    def as_rows(array: Values) -> jax.Array:
        array = jnp.asarray(array, bool if array.dtype == bool else float)
        return (array if array.size == n else jnp.broadcast_to(array, shape)).reshape(-1, n)

    return shape[:-1], data.map(as_rows), formulas


def _design(x: object, data: Observations, covariates: object, formula: FormulaText, labels: Labels | None) -> Design:
    """The design of a regression. With no formula every column is a term, so none may be the response itself."""
    if not isinstance(x, Lifetimes) and as_lifetimes(x):
        raise ValueError("CensoredData does not keep its rows in order, so it cannot have covariates; use Lifetimes")
    design = Design.of(covariates, formula, data.x.shape[-1], labels, data.weights)
    if formula is None:
        design.refuse_covariate(data.x, "x itself")
        if isinstance(x, Lifetimes):
            design.refuse_covariate(x.lower, "the lives' lower bound")
            design.refuse_covariate(data.middle, "the middle of the lives' intervals")
    return design


def from_arrays(data: Observations, design: Design | None) -> Batch:
    """A batch from arrays that broadcast, as ``parse`` gives them."""
    shape = np.broadcast_shapes(*(array.shape for array in jax.tree.leaves(data)))
    if design:
        data = replace(data, covariates=tuple(design.columns.values()))
        try:
            shape = np.broadcast_shapes(shape, design.shape)
        except ValueError:
            raise ValueError(f"covariates of shape {design.shape} do not match x of shape {shape}") from None
    count = math.prod(shape[:-1])

    def as_rows(array: Values) -> Values:
        if isinstance(array, np.ndarray) and array.nbytes <= _COPY_LIMIT:
            array = array.copy()
        if array.shape != shape:
            array = np.broadcast_to(array, shape)
        return array.reshape(count, shape[-1])

    groups = list(_groups(np.arange(count), data.map(as_rows)))
    return Batch(shape[:-1], groups, design, _still_shared(data, groups))


def _still_shared(data: Observations, groups: list[Group]) -> dict[str, np.ndarray]:
    """The caller's arrays whose memory some group still uses, by the name of their field."""
    shared = {}
    for name, array in vars(data).items():
        if not isinstance(array, np.ndarray):
            continue
        for group in groups:
            kept = getattr(group.given, name)
            if kept is not None and np.may_share_memory(array, kept):
                shared[name] = array
    return shared


def from_rows(shape: tuple[int, ...], support: Bounds, x: Any, **parts: Any) -> Batch:
    """A batch from a flat list of samples of any sizes, and a like list for each other part."""
    for name, given in parts.items():
        if _length(given) != len(x):
            raise ValueError(f"{name} must hold one array for each of the {len(x)} samples")

    # For each size and set of parts, the samples by their places.
    alike: dict[tuple[int, frozenset[str]], dict[int, Observations]] = defaultdict(dict)
    for place, (values, *others) in enumerate(zip(x, *parts.values(), strict=True)):
        own_parts = dict(zip(parts, others, strict=True))
        sample = _not_traced(parse(values, support=support, place=f"[{place}]", **own_parts))
        alike[len(sample.x), sample.parts][place] = sample

    def stacked(*rows: Values) -> np.ndarray:
        return np.array(rows, bool if rows[0].dtype == bool else float)

    groups: list[Group] = []
    for samples in alike.values():
        groups += _groups(np.array(list(samples)), jax.tree.map(stacked, *samples.values()))
    return Batch(shape, groups)


def _groups(places: np.ndarray, data: Observations) -> Iterator[Group]:
    """Split samples of one size by the parts that they use, so that none is fitted differently for its neighbours."""
    if data.uncensored:
        yield Group(places, data)
        return
    uses = {name: _uses(data, name) for name in CENSORING_PARTS}
    # Samples with intervals or late entry share a program, whether or not any of their rows is censored.
    uses["censored"] = np.any(list(uses.values()), axis=0)
    data = data.having("censored")
    for choice in product((True, False), repeat=len(uses)):
        is_used = dict(zip(uses, choice, strict=True))
        rows = np.all([uses[name] == is_used[name] for name in uses], axis=0)
        if not rows.any():
            continue
        own = data.lacking(*(name for name in uses if not is_used[name]))
        if not rows.all():
            own = own.select(rows)
        yield _shortened(Group(places[rows], own))


def _uses(data: Observations, name: str) -> np.ndarray:
    """For each sample, whether dropping this part would change any of its rows that count."""
    if name not in data.parts:
        return np.zeros(len(data.x), bool)
    without = data.lacking(name)
    differs = data.part(name) != without.part(name)
    if data.weights is not None:
        differs &= data.weights != 0
    return np.asarray(differs.any(axis=1))


def _shortened(group: Group) -> Group:
    """Merge equal intervals into counts. Inspections and rounding leave few distinct ones, and a fit costs by those."""
    data = group.data
    if data.lower is None or data.covariates or not np.all(data.counts >= 0):
        return group
    table = data.tabulated()
    if _WORTH_TABULATING * table.x.size > data.x.size:
        return group
    return replace(group, data=table, untabulated=data)


def _not_traced(data: Observations) -> Observations:
    if is_traced(data):
        raise ValueError("the data are traced by jit, grad or vmap; use bbsjax.estimate there")
    return data


def _is_list_of_samples(x: Any) -> bool:
    """Whether x must be read one sample at a time. Plain rows of one length can be read as one array instead."""
    is_list = isinstance(x, list | tuple)
    is_column_of_objects = getattr(x, "dtype", None) == np.dtype(object) and np.ndim(x) == 1
    if not is_list and not is_column_of_objects:
        return False
    first = next(iter(x), None)
    if as_lifetimes(first):
        return True
    size = _length(first)
    if size is None:
        return False
    has_plain_rows = is_list and type(first) in (list, tuple, np.ndarray) and np.shape(x[0])[1:] != (1,)
    if not has_plain_rows:
        return True
    return any(type(row) is not type(first) or _length(row) != size for row in x)


def _length(values: Any) -> int | None:
    """The number of values, or None for a single number or word."""
    try:
        return None if isinstance(values, str) else len(values)
    except TypeError:
        return None
