"""A formula's terms, by formulaic. It is given the value of every factor, so it evaluates nothing itself."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from bbsjax.data.covariates.columns import Covariate
from bbsjax.data.covariates.counts import SampleLayout
from bbsjax.data.covariates.expressions import Expression, Value
from bbsjax.data.covariates.grammar import MOST_TERMS, ParsedFormula
from bbsjax.data.covariates.placeholders import Placeholders

_ONE = "1"  # the intercept's only factor


class Formula:
    """A formula, as a function from covariates to terms.

    Its first evaluation must be on the fitted covariates. The later ones keep the levels, means and knots of that one.
    """

    def __init__(self, text: str | None, names: Sequence[str]) -> None:
        """Parse the text. With none, the terms are an intercept and each of the named columns."""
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

    def __call__(self, covariates: Mapping[str, Covariate], samples: SampleLayout) -> dict[str, np.ndarray]:
        """A column for each term, from flat covariates. Only the first evaluation learns from their counts."""
        values = {key: factor(covariates, samples) for key, factor in self._factors.items()}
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
        return dict(zip(names, np.asarray(matrix, float).T, strict=True))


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
