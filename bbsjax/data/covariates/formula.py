"""A formula's terms, by formulaic. It is given the value of every factor, so it evaluates nothing itself."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from bbsjax.data.covariates.columns import Covariate
from bbsjax.data.covariates.counts import SampleLayout
from bbsjax.data.covariates.expressions import Expression, Value
from bbsjax.data.covariates.grammar import MOST_TERMS, ParsedFormula
from bbsjax.data.covariates.placeholders import Placeholders
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values, is_traced

_ONE = "1"  # the intercept's only factor

FormulaText = str | Mapping[str, str] | None  # for the scale, or for each parameter that is named


class FormulaTerms(NamedTuple):
    """The names of the columns that one formula gives."""

    parameter: str | None  # that it is for, or None if it was not said
    terms: tuple[str, ...]
    offset: str | None = None


class Formulas:
    """One formula, or one for each of several parameters, whose terms then start with its name and a tilde."""

    def __init__(self, text: FormulaText, names: Sequence[str]) -> None:
        """Parse the text. With none, the terms are an intercept and each of the named columns."""
        self._each: dict[str | None, Formula] = {}
        if not isinstance(text, Mapping):
            self._each[None] = Formula(text, names)
        elif not text or not all(isinstance(item, str) for pair in text.items() for item in pair):
            raise ValueError(f'formula must map parameters to text, as in {{"shape": "lot"}}, not {text!r}')
        else:
            self._each = {parameter: Formula(own, ()) for parameter, own in text.items()}
        formulas = self._each.values()
        self.columns = list(dict.fromkeys(name for formula in formulas for name in formula.columns))  # that it uses
        self.categories = {name for formula in formulas for name in formula.categories}  # that it makes into those
        self.layout: tuple[FormulaTerms, ...] = ()  # known once it has been evaluated

    def refuse_arithmetic(self, covariates: Mapping[str, Covariate]) -> None:
        for formula in self._each.values():
            formula.refuse_arithmetic(covariates)

    @property
    def has_learnt(self) -> bool:
        return any(formula.has_learnt for formula in self._each.values())

    def undefined(self, covariates: Mapping[str, Covariate], rows: int) -> np.ndarray:
        return np.any([formula.undefined(covariates, rows) for formula in self._each.values()], axis=0)

    def __call__(self, covariates: Mapping[str, Covariate], samples: SampleLayout) -> dict[str, np.ndarray]:
        """Every formula's terms, and then their offsets."""
        terms: dict[str, np.ndarray] = {}
        offsets: dict[str, np.ndarray] = {}
        layout = []
        for parameter, formula in self._each.items():
            prefix = "" if parameter is None else f"{parameter}~"
            own_terms = {prefix + name: values for name, values in formula.terms(covariates, samples).items()}
            own_offset = {prefix + name: values for name, values in formula.offset(covariates, samples).items()}
            if not own_terms and not own_offset:
                raise ValueError(f"the formula {formula.text!r} has no term")
            layout.append(FormulaTerms(parameter, tuple(own_terms), *own_offset))
            terms |= own_terms
            offsets |= own_offset
        for name in terms.keys() & offsets.keys():
            raise ValueError(f"a term and an offset are both named {name!r}; rename that column")
        check_size(dict.fromkeys(terms, 1))
        self.layout = tuple(layout)
        return terms | offsets


class Formula:
    """A formula, as a function from covariates to terms.

    Its first evaluation must be on the fitted covariates. The later ones keep the levels, means and knots of that one.
    """

    def __init__(self, text: str | None, names: Sequence[str]) -> None:
        """Parse the text. With none, the terms are an intercept and each of the named columns."""
        self.text = text
        self._parsed = None if text is None else ParsedFormula(text)
        if self._parsed:
            placeholders = self._parsed.names
            self._terms = [[factor.expr for factor in term.factors] for term in self._parsed.terms]
        else:
            placeholders = Placeholders(())
            self._terms = [[_ONE], *([placeholders.of(name)] for name in names)]
        codes = [code for code in chain.from_iterable(self._terms) if code != _ONE]
        self._factors = {code: Expression(code, placeholders) for code in codes}
        self.columns: list[str] = []  # that it uses, in order
        self.categories: set[str] = set()  # the columns that it makes into categories
        for factor in self._factors.values():
            self.columns += [name for name in dict.fromkeys(factor.columns) if name not in self.columns]
            self.categories |= factor.categories
        self._offsets = [code for code, factor in self._factors.items() if factor.is_offset]
        if self._offsets:
            self._terms = self._without_offsets()

    def _without_offsets(self) -> list[list[str]]:
        """The terms that have coefficients. Offsets alone get no intercept, unless it is written."""
        for term in self._terms:
            if len(term) > 1 and set(term) & set(self._offsets):
                raise ValueError(f"in the formula {self.text!r}, an offset cannot be crossed with another term")
        terms = [term for term in self._terms if term[0] not in self._offsets]
        return [] if terms == [[_ONE]] and not (self._parsed and self._parsed.writes_intercept) else terms

    def refuse_arithmetic(self, covariates: Mapping[str, Covariate]) -> None:
        """Raise for arithmetic that the grammar would read as something else, such as s / T between numbers."""
        if self._parsed:
            categories = {key for key, factor in self._factors.items() if factor.is_category(covariates)}
            self._parsed.refuse_arithmetic(categories)

    @property
    def has_learnt(self) -> bool:
        """Whether a transform has taken its mean, its knots or the like from the fitted covariates."""
        return any(factor.has_learnt for factor in self._factors.values())

    def undefined(self, covariates: Mapping[str, Covariate], rows: int) -> np.ndarray:
        """The rows of new covariates that a transform or a category cannot take."""
        flags = np.zeros(rows, bool)
        for factor in self._factors.values():
            flags |= factor.undefined(covariates, rows)
        return flags

    def offset(self, covariates: Mapping[str, Covariate], samples: SampleLayout) -> dict[str, np.ndarray]:
        """The sum of its offsets under one name, or nothing if it has none."""
        total = np.zeros(math.prod(samples.shape))
        for code in self._offsets:
            found = self._factors[code](covariates, samples)
            values = namespace(found).asarray(found)
            if values.ndim > 1:
                raise ValueError(f"{self._factors[code].text} must be one column")
            total = total + values
        return {" + ".join(self._factors[code].text for code in self._offsets): total} if self._offsets else {}

    def terms(self, covariates: Mapping[str, Covariate], samples: SampleLayout) -> dict[str, np.ndarray]:
        """A column for each term, from flat covariates. Only the first evaluation learns from their counts."""
        if not self._terms:
            return {}
        values = {key: factor(covariates, samples) for key, factor in self._factors.items() if not factor.is_offset}
        widths = {}
        for term in self._terms:
            factors = [(self._factors[key].text, values[key]) for key in term if key != _ONE]
            name = ":".join(text for text, _ in factors)
            widths[name] = math.prod(_width(text, value) for text, value in factors)
        check_size(widths)
        return self._model_matrix(values, math.prod(samples.shape))

    def _model_matrix(self, values: Mapping[str, Value], rows: int) -> dict[str, np.ndarray]:
        import pandas as pd
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        # Formulaic names each column by its factors and levels, so the factors' names must be unlike any level.
        categories = [value for value in values.values() if isinstance(value, Covariate)]
        levels = chain.from_iterable(category.levels or () for category in categories)
        placeholders = Placeholders(map(str, levels))
        factors = {_ONE: Factor(_ONE, eval_method="literal")}
        context = {}
        for key, value in values.items():
            name = placeholders.add(self._factors[key].text)
            factors[key] = Factor(name, eval_method="lookup")
            if isinstance(value, Covariate):
                context[name] = pd.Series(pd.Categorical.from_codes(value.values, value.levels))
            elif is_traced(value):  # it is multiplied in afterwards
                context[name] = np.ones(rows)
            elif isinstance(value, dict) or np.ndim(value):
                context[name] = value
            else:
                context[name] = np.full(rows, value)
        formula = SimpleFormula([Term([factors[key] for key in term]) for term in self._terms])
        table = pd.DataFrame(index=range(rows))
        with np.errstate(all="ignore"):  # the design says where a term is not finite
            matrix = formula.get_model_matrix(table, context=context, na_action="ignore", output="numpy")
        names = [placeholders.restored(name).replace("`", "") for name in matrix.model_spec.column_names]
        if len(set(names)) < len(names):
            raise ValueError(f"two terms are named {max(names, key=names.count)!r}; rename that column")
        columns = list(np.asarray(matrix, float).T)
        for term, places in zip(formula, matrix.model_spec.term_indices.values(), strict=True):
            traced: list[Values] = [
                value for key, value in values.items() if is_traced(value) and factors[key] in term.factors
            ]
            for place in places if traced else ():
                columns[place] = columns[place] * math.prod(traced)
        return dict(zip(names, columns, strict=True))


def _width(text: str, value: Value) -> int:
    """How many columns a factor has beside an intercept."""
    if isinstance(value, Covariate):
        if len(value.levels or ()) < 2:
            raise ValueError(f"the category {text} has only one level, so its effect cannot be estimated")
        return len(value.levels or ()) - 1
    if isinstance(value, dict):
        return len(value)
    return value.shape[1] if np.ndim(value) > 1 else 1


def check_size(widths: Mapping[str, int]) -> None:
    """Raise if the terms, each with this many columns, are too many."""
    count = sum(widths.values())
    if count > MOST_TERMS:
        widest = max(widths, key=widths.__getitem__)
        why = f"; {widest} alone has {widths[widest]:,}" if widths[widest] > 1 else ""
        raise ValueError(f"the design has {count:,} terms, and the limit is {MOST_TERMS}{why}")
