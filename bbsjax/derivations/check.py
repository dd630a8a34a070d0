"""Compare a user's formulas with the reference, entry by entry, at many parameter values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.columns import columns_of
from bbsjax.data.covariates.design import Design
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.stopping import CensoringChoice
from bbsjax.derivations.expansions import OF_A_SAMPLE, PlannedSample
from bbsjax.derivations.formulas import FORMS, Index, UserFormula, entries_of, evaluate, plain_params
from bbsjax.derivations.reference import ORDERS, Reference, reference
from bbsjax.derivations.result import CheckedEntry, DerivationCheck, checked_entry
from bbsjax.inference.corrections.regularity import refuse_irregular
from bbsjax.inference.fitting.options import model_for
from bbsjax.likelihood.choices import LinkChoice, ModelChoice
from bbsjax.models.base import spec
from bbsjax.models.consistency import mass_fault
from bbsjax.models.model import Model
from bbsjax.models.registry import as_model, entry_for
from bbsjax.numerics.inputs import as_numbers, as_probability, check_count
from bbsjax.numerics.keys import Seed, as_key
from bbsjax.runtime.precision import Values

_SAMPLE_SIZE = 11
_MOST_POINTS = 100_000
_REAL_RANGE = (-2, 2)
_BOUNDED_RANGE = (-1.5, 1.5)  # in the parameter's log or logit
_KINK = (
    1e-4  # a relative gap between the score's variance and minus the expected Hessian that quadrature cannot explain
)


def check_derivation(
    model: ModelChoice = "bbs",
    *,
    score: UserFormula | None = None,
    hessian: UserFormula | None = None,
    information: UserFormula | None = None,
    determinant: UserFormula | None = None,
    bias: UserFormula | None = None,
    bartlett: UserFormula | None = None,
    cdf: UserFormula | None = None,
    moment: UserFormula | None = None,
    x_derivative: UserFormula | None = None,
    mixed_derivative: UserFormula | None = None,
    tangents: UserFormula | None = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    censoring: CensoringChoice = None,
    at: Mapping[str, ArrayLike] | None = None,
    points: int = 50,
    tolerance: float = 1e-6,
    seed: Seed = 0,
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
    bartlett
        ``f(**params)``: a dict of Bartlett factors at n = 1, by the name or the tuple of names that each tests.
    cdf, moment
        ``f(x, **params)`` at each x, and ``f(r, **params)`` for r = 1, 2, 3 and 4 in turn.
    x_derivative, mixed_derivative, tangents
        ``f(x, **params)``, the sample-space derivatives at each x: the log-density's in x; each score's in x; and
        that of x in each parameter with its CDF held fixed. The last two have a row for each parameter.
    covariates, formula, link
        A regression's design, as for ``fit``. Then ``information``, ``determinant``, ``bias`` and ``bartlett`` are
        those of the whole sample, as ``f(design, **params)``. ``design`` is the matrix of terms, or for a mapping of
        formulas a dict of matrices by parameter, and a parameter with a formula is the vector of its coefficients.
    censoring
        As for ``cox_snell_bias``. It applies to those four.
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
    formulas = {name: given for name, given in locals().items() if name in FORMS and given is not None}
    family = as_model(model)
    tolerance = as_probability(tolerance, "tolerance")
    for quantity, given in formulas.items():
        if not callable(given):
            raise ValueError(f"{quantity} must be a function, not {given!r}")
    design = None if covariates is None and formula is None else Design.of(covariates, formula, _rows_in(covariates))
    sample = PlannedSample.of(model_for(family, design.layout if design else (), link), design, censoring)
    names = spec(sample.model).names
    is_plain = design is None and censoring is None
    by_expansion = ("bias", "bartlett") if is_plain else OF_A_SAMPLE
    expanded = {name: given for name, given in formulas.items() if name in by_expansion}
    if not is_plain and (others := formulas.keys() - expanded.keys()):
        raise ValueError(
            f"{min(others)} is checked only without covariates and censoring, unlike {', '.join(OF_A_SAMPLE)}"
        )
    if expanded:
        refuse_irregular(sample.model, names, {})
    rng = np.random.default_rng(np.asarray(jax.random.key_data(as_key(seed))))
    points = check_count(points, "points", 1, _MOST_POINTS)

    at_each_point: dict[str, list[CheckedEntry]] = defaultdict(list)
    kinked = np.zeros(len(names), bool)
    for params in _random_params(sample, {} if at is None else at, points, rng):
        entries: list[tuple[str, CheckedEntry]] = []
        if is_plain:
            law = family(*params)
            right = _reference_at(law, np.sort(rng.uniform(0.01, 0.99, _SAMPLE_SIZE)), tolerance)
            variances = np.diag(right.values["information"])
            kinked |= np.abs(variances + np.diag(right.expected_hessian)) > _KINK * variances
            for quantity in (name for name in formulas if name not in expanded):
                entries += _compare(quantity, formulas[quantity], law, right, tolerance)
        if expanded:
            entries += sample.compare(expanded, params, tolerance)
        for label, entry in sorted(entries, key=lambda pair: list(FORMS).index(pair[0].partition("[")[0])):
            at_each_point[label].append(entry)
    overall = {label: _overall(entries) for label, entries in at_each_point.items()}
    kinks = tuple(name for name, has_kink in zip(names, kinked, strict=True) if has_kink)
    return DerivationCheck(entry_for(family).name, overall, kinks)


def _rows_in(covariates: object) -> int:
    columns = {} if covariates is None else columns_of(covariates, "covariates")
    return max((len(column) for column in columns.values() if np.ndim(column)), default=1)


def _random_params(
    sample: PlannedSample, at: Mapping[str, ArrayLike], points: int, rng: np.random.Generator
) -> np.ndarray:
    """A row for each point. The parameters are uniform over their ranges, in the log or logit if they are bounded."""
    model = sample.model
    names = spec(model).names
    if not isinstance(at, Mapping) or at.keys() - set(names):
        raise ValueError(f"at must map some of {', '.join(names)} to a value or a (low, high) pair, not {at!r}")
    coefficients = sample.random_coefficients(points, rng)
    columns = []
    for name, bounds in spec(model).bounds.items():
        if name in coefficients and name not in at:
            columns.append(coefficients[name])
            continue
        if name in at:
            given = as_numbers(at[name], name).astype(float)
            if given.shape not in ((), (2,)) or not bounds.hold(given).all():
                raise ValueError(f"at[{name!r}] must be a value or a (low, high) pair, {bounds}, not {at[name]!r}")
            low, high = bounds.to_line(np.resize(given, 2))
        else:
            low, high = _REAL_RANGE if bounds.is_real else _BOUNDED_RANGE
        columns.append(bounds.from_line(low + (high - low) * rng.random(points)))
    return np.transpose(columns)


def _reference_at(law: Model, shares: np.ndarray, tolerance: float) -> Reference:
    """The right values at one law. They are NaN where quadrature cannot give them."""
    right = reference.compute(law, shares)
    fault = mass_fault(law, right.mass)
    if fault:
        raise ValueError(f"{fault}; check it, or narrow `at`")
    is_accurate = right.roughness < max(tolerance / 30, 1e-8)
    if not is_accurate:  # the information is infinite, or too near that to be a reference
        for quantity in ("information", "determinant"):
            right.values[quantity] = right.values[quantity] * np.nan
    return right


def _compare(
    quantity: str, formula: UserFormula, law: Model, right: Reference, tolerance: float
) -> Iterator[tuple[str, CheckedEntry]]:
    """Each entry that the formula gives at this one law, with its label."""
    form = FORMS[quantity]
    names = spec(law).names
    whole = right.values[quantity]
    given = evaluate(quantity, formula, law, right.x)
    for index, values in entries_of(quantity, given, names, whole.shape).items():
        along = {"x": right.x, "r": ORDERS}
        others: dict[str, Values] = {form.along: along[form.along]} if form.along else {}
        entry = checked_entry(
            values, whole[index], _usual_size(quantity, index, right), tolerance, plain_params(law), others
        )
        label = f"{quantity}[{', '.join(names[place] for place in index)}]" if index else quantity
        yield label, entry


def _usual_size(quantity: str, index: Index, right: Reference) -> Values:
    """The size against which an entry is measured where it is 0, or passes through it.

    That is its size at other x, or else the size that the standard deviations of its parameters' scores give it.
    """
    if FORMS[quantity].along == "x":
        return np.abs(right.values[quantity][index]).max()
    if not index:
        return 0
    deviations = np.sqrt(np.diag(right.values["information"]))
    return deviations[list(index)].prod()


def _overall(entries: list[CheckedEntry]) -> CheckedEntry:
    """One entry at its worst point, with its counts over all the points."""
    worst = max(entries, key=lambda entry: entry.error)
    return worst._replace(wrong=sum(entry.wrong for entry in entries), checked=sum(entry.checked for entry in entries))
