"""Compare a user's formulas with the reference, entry by entry, at many parameter values."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from bbsjax.derivations.reference import ORDERS, Reference, reference
from bbsjax.derivations.result import DerivationCheck, Entry
from bbsjax.inference.corrections.bias import first_order_bias
from bbsjax.inference.corrections.regularity import refuse_irregular
from bbsjax.likelihood.choices import ModelChoice
from bbsjax.models.base import spec
from bbsjax.models.consistency import mass_fault
from bbsjax.models.model import Model
from bbsjax.models.registry import as_model, entry_for
from bbsjax.numerics.inputs import as_numbers, as_probability, check_count
from bbsjax.numerics.keys import as_key
from bbsjax.runtime.precision import float64

Formula = Callable[..., Any]

_SAMPLE_SIZE = 11
# Each quantity's axes over the parameters, and what its last axis runs over, if it has another.
_FORMS = {
    "score": (1, None),
    "hessian": (2, None),
    "information": (2, None),
    "determinant": (0, None),
    "bias": (1, None),
    "cdf": (0, "x"),
    "moment": (0, "r"),
    "x_derivative": (0, "x"),
    "mixed_derivative": (1, "x"),
    "tangents": (1, "x"),
}


def check_derivation(
    model: ModelChoice = "bbs",
    *,
    score: Formula | None = None,
    hessian: Formula | None = None,
    information: Formula | None = None,
    determinant: Formula | None = None,
    bias: Formula | None = None,
    cdf: Formula | None = None,
    moment: Formula | None = None,
    x_derivative: Formula | None = None,
    mixed_derivative: Formula | None = None,
    tangents: Formula | None = None,
    at: Mapping[str, Any] | None = None,
    points: int = 50,
    tolerance: float = 1e-6,
    seed: Any = 0,
) -> DerivationCheck:
    """Compare hand-derived formulas with autodiff and quadrature of the model's log-density.

    Each formula is a NumPy or JAX function that takes the parameters by name. It returns its whole array, or a dict
    of some entries, with keys such as ``"alpha"`` or ``("beta", "beta")``. With no formula, it only looks for kinks.

    Parameters
    ----------
    model
        A built-in model's name, or a subclass of ``Model``.
    score, hessian
        ``f(x, **params)``: those of the log-likelihood of the sample x.
    information, determinant
        ``f(**params)``: one observation's expected information, and its determinant.
    bias
        ``f(**params)``: n times the bias of the maximum likelihood estimates, as ``cox_snell_bias`` finds it.
    cdf, moment
        ``f(x, **params)`` at each x, and ``f(r, **params)`` for r = 1, 2, 3 and 4 in turn.
    x_derivative, mixed_derivative, tangents
        ``f(x, **params)``, the sample-space derivatives at each x: the log-density's in x; each score's in x; and
        that of x in each parameter with its CDF held fixed. The last two have a row for each parameter.
    at
        A (low, high) range or one value for any parameter. By default a real one runs from -2 to 2, and a bounded
        one from -1.5 to 1.5 in its log or logit.
    points
        How many random sets of parameters to try.
    tolerance
        The largest relative error that counts as agreement.
    seed
        An integer or a JAX key, for those points.

    Returns
    -------
    DerivationCheck
        It prints as a table. ``ok`` says whether all entries agree, and ``wrong`` names those that do not.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.check_derivation("bs", information=lambda alpha, beta: {("alpha", "alpha"): 1 / alpha**2}).wrong
    ['information[alpha, alpha]']
    """
    formulas = {name: formula for name, formula in locals().items() if name in _FORMS and formula is not None}
    family, tolerance = as_model(model), as_probability(tolerance, "tolerance")
    for quantity, formula in formulas.items():
        if not callable(formula):
            raise ValueError(f"{quantity} must be a function, not {formula!r}")
    if "bias" in formulas:
        refuse_irregular(family, spec(family).names, {})
    rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(seed))))
    found: dict[str, list[Entry]] = defaultdict(list)
    kinked = np.zeros(len(spec(family).names), bool)
    for law in _laws(family, {} if at is None else at, check_count(points, "points", 1, 100_000), rng):
        right = reference.compute(law, np.sort(rng.uniform(0.01, 0.99, _SAMPLE_SIZE)))
        if fault := mass_fault(law, right.mass):
            raise ValueError(f"{fault}; check it, or narrow `at`")
        if not right.roughness < max(tolerance / 30, 1e-8):  # it is infinite, or too near that to be a reference
            right.values.update({name: right.values[name] * np.nan for name in ("information", "determinant")})
        if "bias" in formulas:
            right.values["bias"] = np.array([*first_order_bias(law, spec(family).names, 1.0).values.values()])
        variances = np.diag(right.values["information"])
        kinked |= np.abs(variances + np.diag(right.expected_hessian)) > 1e-4 * variances
        for quantity, formula in formulas.items():
            for name, entry in _compare(quantity, formula, law, right, tolerance):
                found[name].append(entry)
    kinks = tuple(name for name, has_kink in zip(spec(family).names, kinked, strict=True) if has_kink)
    return DerivationCheck(entry_for(family).name, {name: _overall(entries) for name, entries in found.items()}, kinks)


def _laws(model: type[Model], at: Mapping[str, Any], points: int, rng: np.random.Generator) -> Iterator[Model]:
    if not isinstance(at, Mapping) or at.keys() - set(spec(model).names):
        raise ValueError(
            f"at must map some of {', '.join(spec(model).names)} to a value or a (low, high) pair, not {at!r}"
        )
    columns = []
    for name, bounds in spec(model).bounds.items():
        ends = np.array([-2, 2] if bounds.is_real else [-1.5, 1.5])
        if name in at:
            given = as_numbers(at[name], name).astype(float)
            if given.shape not in ((), (2,)) or not bounds.hold(given).all():
                raise ValueError(f"at[{name!r}] must be a value or a (low, high) pair, {bounds}, not {at[name]!r}")
            ends = bounds.to_line(np.resize(given, 2))
        columns.append(bounds.from_line(ends[0] + (ends[1] - ends[0]) * rng.random(points)))
    return (model(*values) for values in zip(*columns, strict=True))


def _compare(
    quantity: str, formula: Formula, law: Model, right: Reference, tolerance: float
) -> Iterator[tuple[str, Entry]]:
    """Each entry that the formula gives, at this one law."""
    (rank, along), names, whole = _FORMS[quantity], spec(law).names, right.values[quantity]
    params = {name: float(value) for name, value in law.params.items()}
    try:
        with float64():
            if along == "r":
                given = [formula(r, **params) for r in ORDERS]
            else:
                given = formula(
                    *([] if quantity in ("information", "determinant", "bias") else [right.x.copy()]), **params
                )
    except Exception as error:
        error.add_note(f"It came from the formula for {quantity}, at {law!r}. Parameters are passed by name.")
        raise
    deviations = np.sqrt(np.diag(right.values["information"]))
    sizes = 1 / deviations if quantity == "bias" else deviations
    for index, values in _entries(quantity, given, names, whole.shape).items():
        expected = np.atleast_1d(whole[index])
        # An entry that is 0, or passes through it, is measured against the size that it has at other x.
        usual = np.abs(expected).max() if along == "x" else sizes[list(index)].prod() if rank else 0
        with np.errstate(all="ignore"):
            errors = np.where(values == expected, 0, np.abs(values - expected) / np.fmax(np.abs(expected), usual / 10))
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        known = np.isfinite(expected)
        errors[~known] = -1
        worst = int(errors.argmax())
        where = params | ({along: float((right.x if along == "x" else ORDERS)[worst])} if along else {})
        error_there, given_there, right_there = (float(np.ravel(v)[worst]) for v in (errors, values, expected))
        label = quantity + (f"[{', '.join(names[i] for i in index)}]" if rank else "")
        yield label, Entry(int(error_there > tolerance), int(known.any()), error_there, given_there, right_there, where)


def _entries(quantity: str, given: Any, names: tuple[str, ...], shape: tuple[int, ...]) -> dict[tuple[int, ...], Any]:
    """What a formula returned, by the positions of each entry's parameters."""
    rank = _FORMS[quantity][0]

    def shaped(values: Any, shape: tuple[int, ...]) -> np.ndarray:
        if (array := as_numbers(values, f"the formula for {quantity}")).shape != shape:
            raise ValueError(f"the formula for {quantity} gave shape {array.shape} where {shape} is needed")
        return array

    if not isinstance(given, Mapping):
        array = shaped(given, shape)
        return {index: array[index] for index in np.ndindex(shape[:rank])}
    keys = {key: key if isinstance(key, tuple) else (key,) for key in given}
    if not keys or any(len(key) != rank or not set(key) <= set(names) for key in keys.values()):
        raise ValueError(f"each key for {quantity} must name {rank} of {', '.join(names)}, but they are {list(given)}")
    return {tuple(map(names.index, key)): shaped(given[own], shape[rank:]) for own, key in keys.items()}


def _overall(entries: list[Entry]) -> Entry:
    worst = max(entries, key=lambda entry: entry.error)
    return worst._replace(wrong=sum(entry.wrong for entry in entries), checked=sum(entry.checked for entry in entries))
