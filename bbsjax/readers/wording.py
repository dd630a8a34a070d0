"""How the reader's errors and notes list and quote what is in a file."""

from collections.abc import Collection, Sequence


def first_few(items: Sequence[str], most: int) -> str:
    """The items with commas between them, cut short if there are more than ``most``."""
    shown = ", ".join(items[:most])
    return f"{shown}, ..." if len(items) > most else shown


def listed(texts: Collection[str]) -> str:
    """The first few of these cells' texts, in alphabetical order and in quotation marks."""
    return first_few([repr(text[:30]) if text else "an empty cell" for text in sorted(texts)], most=8)


def quoted(text: str) -> str:
    """The start of a cell's text, in quotation marks."""
    return repr(text[:40])
