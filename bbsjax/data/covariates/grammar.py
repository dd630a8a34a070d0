"""A formula's grammar, in which + - * / and ** join terms, and the arithmetic that it would silently absorb."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

from bbsjax.data.covariates.placeholders import Placeholders

if TYPE_CHECKING:
    from formulaic.parser.types import Term  # a product of factors

Node = Any  # one of formulaic's tokens, or an operator with its operands

MOST_TERMS = 200
_LONGEST = 10_000  # characters
_MOST_EXPANDED = 5000  # terms, before those that repeat are dropped
# A count of terms is capped at these, which are far beyond that limit, so that it is quick to compute.
_HIGHEST_POWER = 20
_COUNTLESS = 1e9
_NUMBER = re.compile(r"[\d.]+([eE]\d*)?")


class ParsedFormula:
    """A formula's terms, by formulaic, with a placeholder for each name."""

    def __init__(self, text: object) -> None:
        import formulaic  # slow to import
        from formulaic.parser import DefaultFormulaParser

        if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
            raise ValueError(f'formula must be text of up to {_LONGEST:,} characters, such as "log(stress) + lot"')
        self._text = text
        self.names = Placeholders([text])
        plain = self.names.put_into(text)
        unreadable = (SyntaxError, RecursionError, MemoryError, AttributeError, TypeError)
        try:
            self._tree = DefaultFormulaParser().get_ast(plain)
            self._check_size()
            terms = formulaic.Formula(plain)
        except (formulaic.errors.FormulaicError, *unreadable) as error:
            why = self.names.restored(str(error).partition("\n")[0].rstrip("."))
            advice = "Arithmetic goes inside I(), as in I(1 / T), and a name with spaces between backticks"
            raise ValueError(f"the formula {text!r} cannot be read: {why}. {advice}") from None
        if not isinstance(terms, formulaic.SimpleFormula):
            raise ValueError(f'the formula {text!r} must have only terms, as in "log(stress) + lot"; the lives are x')
        if any(map(_has_bare_number, terms)):
            raise ValueError(f"the formula {text!r} has a bare number; arithmetic goes inside I(), as in I(1000 / T)")
        self.terms: list[Term] = list(terms)

    @property
    def writes_intercept(self) -> bool:
        """Whether the text itself has a 1, and does not just get the intercept by default."""
        operands = [operand for node in _operations(self._tree) for operand in node.args]
        return any(getattr(node, "token", "") == "1" and node.source is not None for node in operands)

    def _check_size(self) -> None:
        for node in _operations(self._tree):
            if node.operator.symbol == "**" and not getattr(node.args[1], "token", "").isdecimal():
                raise self._refusal(node, "** takes only a whole number, the highest order of interaction")
        if _terms_at_most(self._tree) > _MOST_EXPANDED:
            raise ValueError(f"the formula {self._text!r} has too many interactions; the limit is {MOST_TERMS} terms")

    def refuse_arithmetic(self, categories: Collection[str]) -> None:
        """Raise if an operator reads as arithmetic but does something else. Factors not named here are numbers."""
        for node in _operations(self._tree):
            fault = _absorbed(node, categories)
            if fault:
                raise self._refusal(node, self.names.restored(fault))

    def _refusal(self, node: Node, fault: str) -> ValueError:
        example = self.names.restored(_written(node), quoted=True)
        return ValueError(
            f"the formula {self._text!r} does not mean what it seems to: {fault}. Arithmetic goes inside I(), as in "
            f"I({example})"
        )


def _absorbed(node: Node, categories: Collection[str]) -> str | None:
    """What the operator does in place of the arithmetic that it looks like, if it looks like any."""
    symbol = node.operator.symbol
    if symbol not in ("-", "*", ":", "/", "**"):
        return None
    left = _terms_of(node.args[0]) if len(node.args) == 2 else []
    right = _terms_of(node.args[-1])

    def numeric(terms: list[Term]) -> set[str]:
        factors = {factor.expr for term in terms for factor in term.factors}
        return factors.difference(categories)

    def is_numeric(term: Term) -> bool:
        return all(factor.expr not in categories for factor in term.factors)

    if symbol == "-":
        for term in right:
            # The intercept may be removed twice, as in "0 + stress - 1".
            if term not in left and not (str(term) == "1" and _starts_with_intercept(node)):
                return f"- removes a term, and there is no term {term} before it to remove"
    elif symbol == "**":
        if int(node.args[1].token) != 1 and set(_terms_of(node)) == set(left):
            return "** crosses different terms with each other, and here it adds none"
    else:
        on_both_sides = numeric(left) & numeric(right)
        if on_both_sides:
            return f"{symbol} crosses terms, and {min(on_both_sides)} crossed with itself is not its square"
        if symbol == "/" and numeric(left) and any(map(is_numeric, right)):
            return "/ nests terms within a category, such as C(batch), and does not divide"
    return None


def _operations(node: Node) -> Iterator[Node]:
    """Each operator of the tree, the innermost first."""
    if hasattr(node, "operator"):
        for operand in node.args:
            yield from _operations(operand)
        yield node


def _terms_of(node: Node) -> list[Term]:
    return list(node.to_terms())


def _has_bare_number(term: Term) -> bool:
    """Whether a term other than the intercept has a number as a factor."""
    return str(term) != "1" and any(_NUMBER.fullmatch(factor.expr) for factor in term.factors)


def _starts_with_intercept(node: Node) -> bool:
    """Whether the first token is the 1 that formulaic puts before a formula, which has no place in the text."""
    while hasattr(node, "operator"):
        node = node.args[0]
    return node.token == "1" and node.source is None


def _written(node: Node, within: float = -math.inf) -> str:
    """A node written as arithmetic, in brackets if it lies within an operator of higher precedence."""
    if not hasattr(node, "operator"):
        return node.token
    symbol = node.operator.symbol.replace(":", "*")
    precedence = node.operator.precedence
    first = node.args[0]
    last = _written(node.args[-1], precedence + 1)
    if len(node.args) == 1 or (_starts_with_intercept(first) and not hasattr(first, "operator")):
        text = last if symbol == "+" else f"{symbol}{last}"
    else:
        text = f"{_written(first, precedence)} {symbol} {last}"
    return f"({text})" if precedence < within else text


def _terms_at_most(node: Node) -> float:
    """An upper bound on the number of terms. It is counted on the tree, as a short formula can stand for billions."""
    if not hasattr(node, "operator"):
        return 1
    counts = [_terms_at_most(operand) for operand in node.args]
    match node.operator.symbol:
        case "**":
            power = int(node.args[1].token)
            most = max(counts[0] ** min(power, _HIGHEST_POWER), power)
        case ":":
            most = math.prod(counts)
        case "*":
            most = sum(counts) + math.prod(counts)
        case _:
            most = sum(counts)
    return min(most, _COUNTLESS)
