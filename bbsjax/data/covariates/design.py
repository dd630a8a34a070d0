"""The design: the covariates that a fit used, its formula, and the terms that they give."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbsjax.data.covariates.columns import Covariate, Level, columns_of, in_order_of
from bbsjax.data.covariates.counts import SampleLayout, as_counts, total_for
from bbsjax.data.covariates.formula import Formulas, FormulaTerms, FormulaText, check_size
from bbsjax.data.covariates.transforms import quantile
from bbsjax.data.frames import Labels
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values, is_traced

INTERCEPT = "Intercept"
_ROUNDING = 1e-9  # a difference below this share of a column's range or size is rounding error
_COPY = 1e-12  # a column that is within this share of the lives in every row is a copy of them

Covariates = dict[str, Covariate]
Terms = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Design:
    """A regression's covariates and its *columns*: a *term* for each coefficient, and then any offsets.

    A row of count 0 must affect nothing, so in ``covariates`` and ``columns`` it is a copy of a row that counts.
    """

    formula: FormulaText  # None stands for an intercept and every covariate
    covariates: Covariates  # those that the formula uses, all of one shape
    columns: Terms  # of that shape too
    layout: tuple[FormulaTerms, ...]  # which of them each formula gives
    counts: np.ndarray  # which broadcast against it
    pooled: bool  # whether the transforms learn from all the rows, once each, as they do in a stored fit of format 4
    own_columns: Terms | None = None  # if some rows are copies: each row's own, or NaN where the formula gives it none

    @classmethod
    def of(
        cls,
        table: object,
        formula: FormulaText,
        n: int,
        labels: Labels | None = None,
        weights: np.ndarray | None = None,
    ) -> "Design":
        """The design from a caller's table, for samples of size n whose values may have labels and weights."""
        if table is None:
            raise ValueError("a formula needs covariates, as in covariates=df")
        counts = as_counts(weights, n)
        columns = columns_of(table, "covariates")
        parsed = None if formula is None else Formulas(formula, ())
        used = parsed.columns if parsed else list(columns)
        given = _read(columns, used, "the covariates have", labels, counts)
        given, shape = _of_one_shape(given, n, counts)
        if formula is None and INTERCEPT in given:
            raise ValueError(f"a covariate cannot be named {INTERCEPT!r}, which is a parameter's name; rename it")
        parsed = parsed or _formula(formula, given)
        if parsed:
            parsed.refuse_arithmetic(given)

        counted = total_for(counts, shape) > 0
        covariates = {name: covariate.only_where(counted) for name, covariate in given.items()}
        terms = _terms(parsed, covariates, SampleLayout(shape, counts), shape)
        layout = parsed.layout if parsed else (FormulaTerms(None, tuple(terms)),)
        own_terms = None if counted.all() else _own_terms(parsed, given, terms, counted)
        is_plain_sample = len(shape) == 1 and bool(np.all(counts == 1))
        pooled = is_plain_sample or parsed is None or not parsed.has_learnt
        text = dict(formula) if isinstance(formula, Mapping) else formula
        return cls(text, covariates, terms, layout, counts, pooled, own_terms)

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.columns.values())).shape

    @property
    def terms(self) -> Terms:
        """The columns that have coefficients."""
        return {name: self.columns[name] for formula in self.layout for name in formula.terms}

    @property
    def columns_of_rows(self) -> Terms:
        """The columns that give every row its own fitted law, whatever its count."""
        return self.own_columns or self.columns

    def refuse_covariate(self, lives: np.ndarray, what: str) -> None:
        """Raise if a covariate is a copy of these lives, as when a whole table is passed with no formula."""
        for name, (values, levels) in self.covariates.items():
            if levels is None and _is_copy(values, np.asarray(lives), self.counts):
                raise ValueError(f"the covariate {name!r} is {what}; name the terms in a formula, or leave it out")

    def typical(self, name: str) -> Level:
        """A covariate's commonest level, or its middle value, among the units."""
        values, levels = self.covariates[name]
        if levels is None:
            return self.quantile(name, 0.5, math.floor)
        units_by_level = np.bincount(values.ravel(), total_for(self.counts, self.shape).ravel())
        return levels[units_by_level.argmax()]

    def quantile(self, name: str, share: float, rounding: Callable[[float], float] = round) -> float:
        """One of a covariate's values, with about this share of the units below it."""
        counts = total_for(self.counts, self.shape)
        return quantile(self.covariates[name].values.ravel(), counts.ravel(), share, rounding)

    @cached_property
    def _fitted_formula(self) -> Formulas | None:
        """The formula, after it has learnt the fitted covariates' means, levels and knots again."""
        formula = _formula(self.formula, self.covariates)
        samples = SampleLayout.pooled(self.shape) if self.pooled else SampleLayout(self.shape, self.counts)
        again = _terms(formula, self.covariates, samples, self.shape)
        if list(again) != list(self.columns) or not all(_agree(again[name], old) for name, old in self.columns.items()):
            raise ValueError("the formula no longer gives the terms that were fitted; fit the data again")
        return formula

    def at(self, table: object) -> tuple[np.ndarray, str | None]:
        """The columns at new covariates, along a last axis, and words on any that lie outside the fitted range."""
        given = _read(columns_of(table, "at"), list(self.covariates), "at has")
        like_fitted = {name: given[name].like(name, fitted) for name, fitted in self.covariates.items()}
        new, shape = _broadcast(like_fitted, ())
        warning = self._extrapolation(new)
        terms = _terms(self._fitted_formula, new, SampleLayout.pooled(shape), shape)
        return np.stack(list(terms.values()), -1), warning

    def _extrapolation(self, new: Covariates) -> str | None:
        """Words on the new numbers that lie outside the fitted range, if any do."""
        beyond = []
        for name, (values, levels) in new.items():
            if levels is not None:
                continue
            low = self.covariates[name].values.min()
            high = self.covariates[name].values.max()
            slack = _ROUNDING * (high - low)
            outside = values[(values < low - slack) | (values > high + slack)]
            if outside.size:
                beyond.append(f"{name} = {outside[0]:g} lies outside the observed range, {low:g} to {high:g}")
        if not beyond:
            return None
        return "; ".join(beyond) + ". This is an extrapolation, which rests on the formula's holding there."


def traced_columns(
    table: object, formula: FormulaText, n: int, labels: Labels | None, weights: Values
) -> tuple[Terms, tuple[FormulaTerms, ...]]:
    """A design's columns and layout, where the covariates or the weights may be traced."""
    columns = {} if table is None else columns_of(table, "covariates")
    if not is_traced(list(columns.values()), weights):
        design = Design.of(table, formula, n, labels, weights)
        return design.columns, design.layout
    if table is None:
        raise ValueError("a formula needs covariates, as in covariates=df")
    counts = as_counts(None if is_traced(weights) else weights, n)
    parsed = Formulas(formula, list(columns))
    given, shape = _of_one_shape(_read(columns, parsed.columns, "the covariates have", labels, counts), n, counts)
    parsed.refuse_arithmetic(given)
    counted = total_for(counts, shape) > 0
    covariates = {name: covariate.only_where(counted) for name, covariate in given.items()}
    terms = _terms(parsed, covariates, SampleLayout(shape, counts), shape)
    if parsed.has_learnt and is_traced(weights):
        raise ValueError(
            "center, scale, poly and bs learn from the weights, which are traced; use terms that learn nothing, such "
            "as I(x - 10) and I(x**2)"
        )
    return terms, parsed.layout


def is_intercept(term: str) -> bool:
    """Whether this is the name of an intercept, with its parameter's before it or without."""
    return term.rpartition("~")[2] == INTERCEPT


def _agree(new: np.ndarray, old: np.ndarray) -> bool:
    return bool(np.all(np.abs(new - old) <= _ROUNDING * np.abs(old).max(initial=0)))


def _is_copy(column: np.ndarray, lives: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the column equals the lives to within rounding, in the rows that count."""
    try:
        column, lives, counts = np.broadcast_arrays(column, lives, counts)
    except ValueError:  # the batch says that they do not match
        return False

    def agree(samples: tuple[int, ...]) -> bool:
        return bool(np.all(np.isclose(column[samples], lives[samples], rtol=_COPY, atol=0) | (counts[samples] == 0)))

    first_sample = (0,) * (column.ndim - 1)  # which is nearly always enough to tell, in a batch of any size
    return column.size > 0 and agree(first_sample) and agree(())


def _read(
    columns: Mapping[str, object],
    used: Sequence[str],
    subject: str,
    labels: Labels | None = None,
    counts: np.ndarray | None = None,
) -> Covariates:
    """The used columns as covariates. ``subject`` begins the message for one that is absent."""
    absent = [name for name in used if name not in columns]
    if absent:
        close = difflib.get_close_matches(absent[0], columns, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the columns are {', '.join(map(repr, columns)) or 'none'}"
        raise ValueError(f"{subject} no column {absent[0]!r}; {hint}")
    ordered = in_order_of(labels, {name: columns[name] for name in used})
    return {name: Covariate.of(name, values, counts) for name, values in ordered.items()}


def _of_one_shape(covariates: Covariates, n: int, counts: np.ndarray) -> tuple[Covariates, tuple[int, ...]]:
    """The covariates broadcast to one shape, and that shape. It must suit samples of size n with these counts."""
    for name, covariate in covariates.items():
        shape = covariate.values.shape
        if shape[-1:] != (n,):
            raise ValueError(f"the covariate {name!r} has {_size_in_words(shape)}, but a sample has {n:,}")
    covariates, shape = _broadcast(covariates, (n,))
    try:
        np.broadcast_shapes(shape, counts.shape)
    except ValueError:
        raise ValueError(f"covariates of shape {shape} do not match weights of shape {counts.shape}") from None
    return covariates, shape


def _size_in_words(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one value"
    return f"{shape[0]:,} values" if len(shape) == 1 else f"the shape {shape}"


def _broadcast(covariates: Covariates, least: tuple[int, ...]) -> tuple[Covariates, tuple[int, ...]]:
    shapes = {name: covariate.values.shape for name, covariate in covariates.items()}
    try:
        shape = np.broadcast_shapes(least, *shapes.values())
    except ValueError:
        raise ValueError(f"the covariates have shapes that do not match: {shapes}") from None
    spread = {
        name: Covariate(namespace(values).broadcast_to(values, shape), levels)
        for name, (values, levels) in covariates.items()
    }
    return spread, shape


def _formula(text: FormulaText, covariates: Covariates) -> Formulas | None:
    """The formula for these covariates. Plain columns of numbers need none, which spares the import of formulaic."""
    plain = text is None and all(covariate.levels is None for covariate in covariates.values())
    return None if plain else Formulas(text, list(covariates))


def _rows(covariates: Covariates, rows: np.ndarray | slice) -> Covariates:
    """Some rows of the flattened covariates."""
    return {name: covariate._replace(values=covariate.values.ravel()[rows]) for name, covariate in covariates.items()}


def _evaluated(formula: Formulas | None, flat: Mapping[str, Covariate], samples: SampleLayout) -> Terms:
    if formula:
        return formula(flat, samples)
    terms = {INTERCEPT: np.ones(math.prod(samples.shape))} | {
        name: covariate.values for name, covariate in flat.items()
    }
    check_size(dict.fromkeys(terms, 1))
    return terms


def _terms(formula: Formulas | None, covariates: Covariates, samples: SampleLayout, shape: tuple[int, ...]) -> Terms:
    """The terms in this shape, once they are known to be finite. A traced one that is not makes the fit invalid."""
    flat = _rows(covariates, slice(None))
    terms = _evaluated(formula, flat, samples)
    for name, values in terms.items():
        if not is_traced(values) and not np.isfinite(values).all():
            counted = total_for(samples.counts, samples.shape).ravel() > 0
            place = np.argmax(~np.isfinite(values) & counted)
            involved = [key for key in flat if key in name and not flat[key].levels]
            there = ", ".join(f"{key} = {flat[key].values[place]:g}" for key in involved)
            raise ValueError(f"the term {name} is not a finite number at position {place}, where {there}")
    return {name: values.ravel().reshape(shape) for name, values in terms.items()}


def _own_terms(formula: Formulas | None, given: Covariates, terms: Terms, counted: np.ndarray) -> Terms:
    """The terms, but with the rows of count 0 at their own covariates, as far as the fitted formula reaches those."""
    known = ~counted
    for covariate in given.values():
        known = known & covariate.known
    rows = np.flatnonzero(known)
    if formula:
        rows = rows[~formula.undefined(_rows(given, rows), len(rows))]
    own = np.where(counted.reshape(1, -1), [term.ravel() for term in terms.values()], np.nan)
    if rows.size:
        evaluated = _evaluated(formula, _rows(given, rows), SampleLayout.pooled(rows.shape))
        own[:, rows] = list(evaluated.values())
    own[:, ~np.isfinite(own).all(0)] = np.nan
    return {name: values.reshape(counted.shape) for name, values in zip(terms, own, strict=True)}
