"""A table as a paper lays it out, in no markup yet. A plain string is text, whoever wrote it."""

from typing import NamedTuple


class Number(str):
    """Numbers as Python formats them, with an error in brackets."""


class Symbol(str):
    """A parameter's name, which LaTeX sets as a Greek letter if it spells one."""


class Heading(NamedTuple):
    """The heading of one column."""

    own: str
    group: str = ""  # that of several columns side by side


class Panel(NamedTuple):
    """One block of rows, under its own headings."""

    headings: list[Heading]
    rows: list[list[str]]
    stubs: int  # how many of the first columns label the rows


class PaperTable(NamedTuple):
    panels: list[Panel]
    notes: list[str]
