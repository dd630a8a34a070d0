"""A layout as plain text, Markdown or LaTeX, with all text escaped."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import groupby

from bbsjax.output.tables.panels import Layout, Number, Panel, Symbol
from bbsjax.output.text.formatting import printable

_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
]
_TO_LATEX = str.maketrans(
    {char: rf"\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*`"}  # or they could be read as part of the row's end, or as a ligature
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\xa0": "~"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", '"': r"\texttt{\char34}"}
    | {
        unicodedata.lookup(
            f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.lower().replace('mb', 'm')}"
        ): rf"$\{name}$"
        for name in _GREEK
    }
)
_TO_MARKDOWN = str.maketrans(
    {char: rf"\{char}" for char in "\\`*_[]"} | {char: f"&#{ord(char)};" for char in "&<>|$~{}"}
)


def _headings(panel: Panel) -> list[str]:
    return [": ".join(filter(None, pair)) for pair in panel.headers]


def _tabulated(panel: Panel, escape: Callable[[str], str], style: str) -> str:
    from tabulate import tabulate  # slow to import

    rows, align = [[*map(escape, row)] for row in panel.rows], ["left"] * panel.stubs
    align += ["right"] * (len(panel.headers) - panel.stubs)
    return tabulate(rows, [*map(escape, _headings(panel))], style, disable_numparse=True, colalign=align)


def as_text(layout: Layout) -> str:
    panels = [_tabulated(panel, printable, "simple") for panel in layout.panels]
    return "\n\n".join(filter(None, [*panels, "\n".join(map(printable, layout.notes))]))


def _markdown(text: str) -> str:
    return printable(text).translate(_TO_MARKDOWN)


def as_markdown(layout: Layout) -> str:
    notes = ["Notes. " + _markdown(" ".join(layout.notes))] if layout.notes else []
    return "\n\n".join([*(_tabulated(panel, _markdown, "pipe") for panel in layout.panels), *notes]) + "\n"


def _latex(text: str) -> str:
    if isinstance(text, Number):
        text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty").replace(" ", r"\ ")
        return {"": "", "-": "--"}.get(text, f"${text}$")
    if isinstance(text, Symbol) and (parts := re.fullmatch(r"([A-Za-z]+)([0-9]*)", text)):
        letter, index = parts.groups()
        if letter in _GREEK or len(letter) == 1:
            return "$" + "\\" * (letter in _GREEK) + letter + (f"_{{{index}}}" if index else "") + "$"
    return re.sub("-(?=-)", "-{}", printable(text).translate(_TO_LATEX))


def _tabular(panel: Panel) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    lines = [rf"\begin{{tabular}}{{{'l' * panel.stubs}{'r' * (len(panel.headers) - panel.stubs)}}}", r"\toprule"]
    if any(group and own for group, own in panel.headers):
        cells, rules, first = [], [], 1
        for group, members in groupby(group if own else "" for group, own in panel.headers):
            width = len([*members])
            cells += [rf"\multicolumn{{{width}}}{{c}}{{{_latex(group)}}}"] if group else [""] * width
            rules += [rf"\cmidrule(lr){{{first}-{first + width - 1}}}"] if group else []
            first += width
        lines += [line(cells), " ".join(rules)]
    lines += [line(_latex(own or group) for group, own in panel.headers), r"\midrule"]
    return "\n".join([*lines, *(line(map(_latex, row)) for row in panel.rows), r"\bottomrule", r"\end{tabular}"])


def as_latex(layout: Layout) -> str:
    notes = [rf"{{\footnotesize {_latex(' '.join(layout.notes))}\par}}"] if layout.notes else []
    return "\n\n\\smallskip\n".join([*map(_tabular, layout.panels), *notes]) + "\n"
