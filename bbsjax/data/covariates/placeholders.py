"""Plain identifiers in place of the names in a formula.

Formulaic and Python's parser both rewrite or reject names such as ``strain (µm/m)``, ``load.kN`` and ``lambda``, so
neither is shown a column's own name.
"""

import re
from collections.abc import Iterable

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_PIECES = re.compile(
    rf"""
      `(?P<quoted>(?:[^`]|``)+)`
    | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'                     # text, such as a reference level
    | %in%
    | (?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?!{_LETTER})    # a number
    | (?:True|False|\.)(?!{_LETTER})
    | {_LETTER}+(?=\s*(?:\(|=(?!=)))                            # the name of a function or of its option
    | (?P<bare>{_LETTER}+)
    | (?P<caret>\^)
    """,
    re.VERBOSE,
)


class Placeholders:
    """A table of names and the identifiers that stand for them, none of which occurs in the texts to be avoided."""

    def __init__(self, avoiding: Iterable[str]) -> None:
        avoided = " ".join(avoiding)
        self._prefix = "name"
        while self._prefix in avoided:
            self._prefix += "x"
        self._names: dict[str, str] = {}  # by placeholder
        self._placeholders: dict[str, str] = {}  # by name

    def add(self, name: str) -> str:
        """A new placeholder, even for a name that has one."""
        placeholder = f"{self._prefix}{len(self._names)}_"
        self._names[placeholder] = name
        return placeholder

    def of(self, name: str) -> str:
        """A name's placeholder, which is the same each time."""
        if name not in self._placeholders:
            self._placeholders[name] = self.add(name)
        return self._placeholders[name]

    def put_into(self, formula: str) -> str:
        """The formula with a placeholder for each name, and with ^ written as **, which is Python's power too."""

        def replacement(piece: re.Match[str]) -> str:
            if piece["quoted"]:
                return f" {self.of(piece['quoted'].replace('``', '`'))} "
            if piece["bare"]:
                return self.of(piece["bare"])
            return "**" if piece["caret"] else piece[0]

        return _PIECES.sub(replacement, formula)

    def restored(self, text: str, quoted: bool = False) -> str:
        """The text with its names put back. If ``quoted``, those that need backticks get them."""

        def name_for(placeholder: re.Match[str]) -> str:
            name = self._names[placeholder[0]]
            return f"`{name.replace('`', '``')}`" if quoted and not name.isidentifier() else name

        return re.sub(rf"{self._prefix}\d+_", name_for, text)
