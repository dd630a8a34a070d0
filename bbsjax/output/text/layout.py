"""The one layout of all printed results: tables, and the paragraphs around them."""

import textwrap
from collections.abc import Sequence

_PROSE_WIDTH = 100


def text_table(
    rows: Sequence[Sequence[str]], headers: Sequence[str] = (), *, stubs: int = 1, markdown: bool = False
) -> str:
    """Cells in aligned columns, with a rule below any headers.

    The first ``stubs`` columns label the rows, and are aligned to the left. The others are aligned to the right.
    """
    from tabulate import tabulate  # slow to import

    n_columns = len(headers or rows[0])
    alignment = ["left"] * stubs + ["right"] * (n_columns - stubs)
    style = "simple" if headers else "plain"
    return tabulate(rows, headers, "pipe" if markdown else style, disable_numparse=True, colalign=alignment)


def paragraphs(*blocks: str) -> str:
    """The blocks that are not empty, with a blank line between them."""
    return "\n\n".join(block for block in blocks if block)


def wrapped(prose: str) -> str:
    """A paragraph, broken into lines that suit a terminal."""
    return textwrap.fill(prose, _PROSE_WIDTH)
