"""The expressions in a formula, such as log(stress). They are read as a tree and never run as Python.

So a formula in a stored fit or a study file can call only the functions that are listed here.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.data.covariates.columns import Covariate
from bbsjax.data.covariates.counts import SampleLayout
from bbsjax.data.covariates.placeholders import Placeholders
from bbsjax.data.covariates.transforms import LEARNERS, State
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values, is_traced

Value = Covariate | np.ndarray | dict[int, np.ndarray]  # a category, one or more columns, or a spline's columns

_PLAIN: dict[str, np.ufunc] = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
}
FUNCTIONS = (*_PLAIN, *LEARNERS, "I", "C", "offset")
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_HIGHEST = 12  # the limit on a transform's options, such as a degree or df


class Expression:
    """One factor of a formula. Its first evaluation is on the fitted covariates, and the later ones follow that."""

    def __init__(self, code: str, placeholders: Placeholders) -> None:
        """Read and check code that has a placeholder for each column's name."""
        self.text = placeholders.restored(code)
        self._placeholders = placeholders
        self._tree = ast.parse(code, mode="eval").body
        self._states: dict[ast.Call, State] = {}  # of each transform
        self._levels: dict[ast.Call, Covariate] = {}  # of each C
        self.columns: list[str] = []
        self.categories: set[str] = set()  # the columns that C is given as they are
        self._check(self._tree)

    def _name(self, node: ast.Name) -> str:
        return self._placeholders.restored(node.id)

    def _check(self, node: ast.AST) -> None:
        """Raise for anything that a formula may not hold, and note the columns that it uses."""
        match node:
            case ast.Name():
                self.columns.append(self._name(node))
            case ast.Constant(value=int() | float()):
                pass
            case ast.Call(args=[first, *more]) if _function(node) in FUNCTIONS:
                if _function(node) == "offset" and node is not self._tree:
                    raise ValueError(f"a formula cannot hold {self.text}: offset() goes round the whole of a term")
                self._check(first)
                if _function(node) == "C" and isinstance(first, ast.Name):
                    self.categories.add(self._name(first))
                for option in (*more, *(keyword.value for keyword in node.keywords)):
                    self._option(option, _function(node))
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op]) if type(op) in _OPERATORS:
                for operand in _operands(node):
                    self._check(operand)
            case _:
                raise ValueError(
                    f"a formula cannot hold {self.text}: it may have only columns, numbers, arithmetic, comparisons "
                    f"and the functions {', '.join(FUNCTIONS)}. Put anything else in a column of the covariates, and "
                    "a column's name between backticks if it has spaces or brackets"
                )

    def _option(self, node: ast.expr, function: str) -> object:
        """An option's value: for C a reference level, as in contr.treatment("B"), and otherwise a number or a flag."""
        match node:
            case (
                ast.Call(args=[ast.Constant(value=level)]) | ast.Call(keywords=[ast.keyword(value=ast.Constant(level))])
            ):
                if function == "C" and _function(node) in ("contr.treatment", "Treatment"):
                    return level
            case ast.Constant(value=int(value)) if function in LEARNERS and value <= _HIGHEST:
                return value
        raise ValueError(
            f"a formula cannot hold {self.text}: only {', '.join(LEARNERS)} take options, which are flags or whole "
            f'numbers up to {_HIGHEST}, and C a reference level, as in C(lot, contr.treatment("B"))'
        )

    def is_category(self, covariates: Mapping[str, Covariate]) -> bool:
        if isinstance(self._tree, ast.Name):
            return covariates[self._name(self._tree)].levels is not None
        return isinstance(self._tree, ast.Call) and _function(self._tree) == "C"

    @property
    def is_offset(self) -> bool:
        """Whether it is added to the predictor as it stands, with no coefficient."""
        return isinstance(self._tree, ast.Call) and _function(self._tree) == "offset"

    @property
    def has_learnt(self) -> bool:
        return any(self._states.values())

    def undefined(self, covariates: Mapping[str, Covariate], rows: int) -> np.ndarray:
        """The new rows that give a transform no finite number, or C a level that was not fitted."""
        samples = SampleLayout.pooled((rows,))
        flags = np.zeros(rows, bool)
        with np.errstate(all="ignore"):
            for call in self._states:
                finite = np.isfinite(self._value(call.args[0], covariates, samples))
                flags |= ~(finite.all(1) if finite.ndim > 1 else finite)
            for call, fitted in self._levels.items():
                category = _as_category(self._value(call.args[0], covariates, samples))
                flags |= ~category.with_levels_of(fitted).known
        return flags

    def __call__(self, covariates: Mapping[str, Covariate], samples: SampleLayout) -> Value:
        with np.errstate(all="ignore"):
            return self._value(self._tree, covariates, samples)

    def _value(self, node: Any, covariates: Mapping[str, Covariate], samples: SampleLayout) -> Any:
        """Evaluate a node of the tree, which ``_check`` has passed."""
        if isinstance(node, ast.Constant):
            return np.float64(node.value)  # type: ignore[arg-type]
        if isinstance(node, ast.Name):
            found = covariates[self._name(node)]
            return found.values if found.levels is None else found
        values = [self._value(operand, covariates, samples) for operand in _operands(node)]
        if isinstance(node, ast.Call) and _function(node) in ("C", *LEARNERS) and is_traced(values):
            raise ValueError(
                f"{self.text} must see its covariate's values, which are traced; pass that column as plain numbers"
            )
        if isinstance(node, ast.Call) and _function(node) == "C":
            return self._category(node, _as_category(values[0]))
        if any(isinstance(value, Covariate | dict) for value in values):
            raise ValueError(f"{self.text} needs numbers, but it is given a category or a spline")
        if not isinstance(node, ast.Call):
            operator = node.ops[0] if isinstance(node, ast.Compare) else node.op
            return _applied(_OPERATORS[type(operator)], values).astype(float)  # a comparison gives 0 or 1
        if _function(node) in LEARNERS:
            return self._transformed(node, values[0], samples)
        function = _PLAIN.get(_function(node), np.positive)  # I() and offset() change nothing
        return _applied(function, values)

    def _transformed(self, call: ast.Call, values: np.ndarray, samples: SampleLayout) -> Value:
        """Apply center, scale, poly or bs. On the first call it learns from the values."""
        from formulaic.transforms import TRANSFORMS

        if not np.isfinite(values).all():
            return values  # which the design then refuses, with the place
        name = _function(call)
        options = [self._option(option, name) for option in call.args[1:]]
        named = {str(keyword.arg): self._option(keyword.value, name) for keyword in call.keywords}
        try:
            if call not in self._states:
                self._states[call] = LEARNERS[name](*samples.first(values), *options, **named)
                if self._states[call] and not samples.are_alike(np.asarray(values)):
                    raise ValueError(
                        f"{name} learns from a sample's covariates and counts, and those differ within this batch. "
                        "Fit the samples one at a time, or use terms that learn nothing, such as I(x - 10) and I(x**2)"
                    )
            if name == "bs":
                named["extrapolation"] = "extend"
            return TRANSFORMS[name](values, *options, **named, _state=dict(self._states[call]))
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(f"{self.text} cannot be computed: {str(error).removeprefix('_')}") from None

    def _category(self, call: ast.Call, found: Covariate) -> Covariate:
        """Apply C. The first call fixes the levels, with the reference first."""
        if call not in self._levels:
            levels = found.levels or ()
            options = (*call.args[1:], *(keyword.value for keyword in call.keywords))
            reference = self._option(options[0], "C") if options else levels[0]
            if reference not in levels:
                known = ", ".join(map(repr, levels))
                raise ValueError(f"{self.text} has no level {reference!r}; its levels are {known}")
            reference_first = sorted(levels, key=lambda level: level != reference)
            self._levels[call] = found._replace(levels=tuple(reference_first))
        return found.like(self.text, self._levels[call])


def _applied(function: np.ufunc, values: list[Values]) -> Values:
    """The function of these values, or JAX's of the same name if any is traced."""
    return getattr(namespace(*values), function.__name__)(*values)


def _as_category(value: Value) -> Covariate:
    return value if isinstance(value, Covariate) else Covariate.category(np.asarray(value))


def _function(call: ast.Call) -> str:
    """The name of the function that is called, without NumPy's prefix."""
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(call.func))


def _operands(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args[:1]
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
