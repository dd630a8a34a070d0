"""A paper's table as LaTeX, with all text escaped."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby

from bbsjax.output.tables.panels import Heading, Number, Panel, PaperTable, Symbol
from bbsjax.output.text.formatting import printable

_GREEK = (  # the letters for which LaTeX has a command
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"),
    *("nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"),
    *("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"),
)
_INDEXED_NAME = re.compile(r"(?P<letter>[A-Za-z]+)(?P<index>[0-9]*)")
_EXPONENT = re.compile(r"e\+?(?P<sign>-?)0*(?P<digits>\d+)")


def _greek_character(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    spelling = name.upper().replace("LAMBDA", "LAMDA")  # as Unicode has it
    return unicodedata.lookup(f"GREEK {case} LETTER {spelling}")


_TO_LATEX = str.maketrans(
    {char: rf"\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*`"}  # or they could be read as part of the row's end, or as a ligature
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\xa0": "~"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", '"': r"\texttt{\char34}"}
    | {_greek_character(name): rf"$\{name}$" for name in _GREEK}
)


def as_latex(table: PaperTable) -> str:
    blocks = [_tabular(panel) for panel in table.panels]
    if table.notes:
        blocks.append(rf"{{\footnotesize {_text(' '.join(table.notes))}\par}}")
    return "\n\n\\smallskip\n".join(blocks) + "\n"


def _tabular(panel: Panel) -> str:
    alignment = "l" * panel.stubs + "r" * (len(panel.headings) - panel.stubs)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines += _group_lines(panel.headings)
    lines.append(_line(_cell(heading.own or heading.group) for heading in panel.headings))
    lines.append(r"\midrule")
    lines += [_line(map(_cell, row)) for row in panel.rows]
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def _group_lines(headings: list[Heading]) -> list[str]:
    """The headings that span several columns, and the rules below them. There are no lines if none does."""
    groups = [heading.group if heading.own else "" for heading in headings]
    if not any(groups):
        return []
    cells = []
    rules = []
    first = 1
    for group, members in groupby(groups):
        width = len(list(members))
        if group:
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_cell(group)}}}")
            rules.append(rf"\cmidrule(lr){{{first}-{first + width - 1}}}")
        else:
            cells += [""] * width
        first += width
    return [_line(cells), " ".join(rules)]


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(content: str) -> str:
    if isinstance(content, Number):
        return _number(content)
    if isinstance(content, Symbol):
        return _symbol(content)
    return _text(content)


def _number(text: str) -> str:
    if not text:
        return ""
    if text == "-":
        return "--"
    formula = _EXPONENT.sub(r"\\times10^{\g<sign>\g<digits>}", text)
    formula = formula.replace("inf", r"\infty").replace(" ", r"\ ")
    return f"${formula}$"


def _symbol(name: str) -> str:
    """A Greek or single letter as mathematics, with any digits after it as a subscript. Any other name is text."""
    parts = _INDEXED_NAME.fullmatch(name)
    if not parts:
        return _text(name)
    letter = parts["letter"]
    subscript = f"_{{{parts['index']}}}" if parts["index"] else ""
    if letter in _GREEK:
        return rf"$\{letter}{subscript}$"
    return f"${letter}{subscript}$" if len(letter) == 1 else _text(name)


def _text(text: str) -> str:
    escaped = printable(text).translate(_TO_LATEX)
    return re.sub("-(?=-)", "-{}", escaped)  # or two hyphens would make a dash
