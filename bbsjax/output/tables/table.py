"""The one way from any result to its table."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bbsjax.data.frames import frame_columns
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.results import Verdict
from bbsjax.models.registry import titles
from bbsjax.numerics.inputs import check_count
from bbsjax.output.tables import fits, studies
from bbsjax.output.tables import hypothesis_tests as tests
from bbsjax.output.tables.markup import as_latex, as_markdown, as_text
from bbsjax.output.tables.panels import Columns, Layout
from bbsjax.simulation.simulate import SimulationResult

_MOST_ROWS = 100_000  # of the tidy table, for it to be laid out


class Table(dict[str, Any]):
    """What ``table`` returns: a dict of tidy columns, which ``pandas.DataFrame`` takes. It prints as for a paper."""

    def __init__(self, columns: Columns, layout: Callable[[int, bool], Layout]) -> None:
        super().__init__(columns)
        self._layout, self._rows = layout, len(next(iter(columns.values())))

    def to_markdown(self, *, digits: int = 2, errors: bool = True) -> str:
        """The table as a paper lays it out, in GitHub's Markdown, with its notes below.

        Parameters
        ----------
        digits
            The significant digits of a standard error. Its value is given to the same decimal place.
        errors
            Whether to give the standard errors, in brackets.
        """
        return as_markdown(self._laid_out(digits, errors))

    def to_latex(self, *, digits: int = 2, errors: bool = True) -> str:
        """The same in LaTeX, for the inside of a ``table`` environment. It needs the package booktabs."""
        return as_latex(self._laid_out(digits, errors))

    def _laid_out(self, digits: int, errors: bool) -> Layout:
        if not 0 < self._rows <= _MOST_ROWS:
            raise ValueError(f"a table of 1 to {_MOST_ROWS:,} tidy rows can be laid out, and this has {self._rows:,}")
        return self._layout(check_count(digits, "digits", 1, 15), bool(errors))

    def __repr__(self) -> str:
        if not 0 < self._rows <= 2000:
            return f"A table of {self._rows:,} rows, with the columns {', '.join(self)}"
        return as_text(self._laid_out(2, True))


def table(results: Any) -> Table:
    r"""Fits, tests or studies as one table: tidy for further work, and in Markdown or LaTeX for a paper.

    Parameters
    ----------
    results
        A fit, a test or a study; or a list of several of one kind, or a dict of them by label, such as ``compare`` and
        ``all_tests`` return. Or a DataFrame of the tidy rows of studies, as read from ``summary.csv``.

    Returns
    -------
    Table
        A dict of columns, with the methods ``to_markdown`` and ``to_latex``.

    Examples
    --------
    >>> import bbsjax as bj
    >>> t = bj.table(bj.fit(bj.datasets.load("adhesive")))
    >>> t["parameter"].tolist(), t["estimate"].round(2).tolist()
    (['alpha', 'beta', 'gamma'], [0.31, 7.39, -1.39])
    >>> print(t.to_latex().splitlines()[4])
    $\alpha$ & $0.308\ (0.046)$ \\
    """
    frame = frame_columns(results, "the summary")
    if frame is not None or _is_summary(results):
        columns = studies.from_summary(results if frame is None else frame)
        return Table(columns, partial(studies.layout, columns))
    labelled = isinstance(results, Mapping)
    items = list(results.values() if labelled else results if isinstance(results, list | tuple) else [results])
    labels = [str(label) for label in (results if labelled else range(1, len(items) + 1))]
    if len({*labels}) < len(labels):
        raise ValueError(f"the labels must differ as text, and they are {labels}")
    if items and all(isinstance(item, FitResult) for item in items):
        models = [item.model for item in items]
        if labels == models or (not labelled and len({*models}) == len(models)):
            labels = [*titles(models).values()]
        named = dict(zip(labels, items, strict=True))
        return Table(fits.tidy(named), partial(fits.layout, named))
    named = dict(zip(labels, items, strict=True))
    if items and all(isinstance(item, Verdict) for item in items):
        labelled &= labels != [f"{getattr(item, 'test', '')}_{getattr(item, 'method', '')}" for item in items]
        return Table(tests.tidy(named), partial(tests.layout, named, labelled=labelled))
    if items and all(isinstance(item, SimulationResult) for item in items):
        columns = studies.tidy(named, labelled)
        return Table(columns, partial(studies.layout, columns))
    given = " and ".join(dict.fromkeys(type(item).__name__ for item in items)) or "nothing"
    raise ValueError(f"a table is of fits, of tests or of studies, one kind at a time, not of {given}")


def _is_summary(results: Any) -> bool:
    return isinstance(results, Mapping) and "quantity" in results and np.ndim(results["quantity"]) == 1
