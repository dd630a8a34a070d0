"""The one way from any result to its table."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from bbsjax.data.arguments import DataFrameLike
from bbsjax.data.frames import frame_columns
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult
from bbsjax.models.registry import titles
from bbsjax.numerics.inputs import check_count
from bbsjax.output.tables import fits, studies
from bbsjax.output.tables import hypothesis_tests as tests
from bbsjax.output.tables.derived import with_derived
from bbsjax.output.tables.latex import as_latex
from bbsjax.output.tables.markup import as_markdown, as_text
from bbsjax.output.tables.panels import PaperTable
from bbsjax.output.tables.tidy import Columns
from bbsjax.simulation.simulate import SimulationResult

_MOST_ROWS = 100_000  # of the tidy table, for it to be laid out
_MOST_PRINTED_ROWS = 2000

Result: TypeAlias = FitResult | HypothesisResult | NonnestedResult | SimulationResult


class Table(dict[str, np.ndarray]):
    """What ``table`` returns: a dict of tidy columns, which ``pandas.DataFrame`` takes. It prints as for a paper."""

    def __init__(self, columns: Columns, layout: Callable[[int, bool], PaperTable]) -> None:
        super().__init__(columns)
        self._layout = layout
        self._rows = len(next(iter(columns.values())))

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

    def _laid_out(self, digits: int, errors: bool) -> PaperTable:
        if not 0 < self._rows <= _MOST_ROWS:
            raise ValueError(f"a table of 1 to {_MOST_ROWS:,} tidy rows can be laid out, and this has {self._rows:,}")
        return self._layout(check_count(digits, "digits", 1, 15), bool(errors))

    def __repr__(self) -> str:
        if not 0 < self._rows <= _MOST_PRINTED_ROWS:
            return f"A table of {self._rows:,} rows, with the columns {', '.join(self)}"
        return as_text(self._laid_out(digits=2, errors=True))


def table(
    results: Result | Sequence[Result] | Mapping[str, Result] | Columns | DataFrameLike,
    *,
    quantities: Sequence[str] | None = None,
    null: SimulationResult | Sequence[SimulationResult] | None = None,
) -> Table:
    r"""Fits, tests or studies as one table: tidy for further work, and in Markdown or LaTeX for a paper.

    Parameters
    ----------
    results
        A fit, a test or a study; or a list of several of one kind, or a dict of them by label, such as ``compare`` and
        ``all_tests`` return. Or a DataFrame of the tidy rows of studies, as read from ``summary.csv``.
    quantities
        For studies, the figures to give: any of the summary's, such as "bias" and "rejection", and "relative_bias",
        "rmse" and "size_corrected". By default they are the summary's own.
    null
        For size-corrected power, the study in which the null holds, or one for each n and censoring.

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
    nulls = _checked_nulls(null)
    summary = _as_summary(results)
    if summary is not None and nulls:
        raise ValueError("size-corrected power needs the studies themselves, as a summary has no p-values")
    if summary is not None:
        return _table_of_studies(studies.from_summary(summary), quantities)
    labelled = isinstance(results, Mapping)
    by_label = _by_label(results)
    items = by_label.values()
    if items and all(isinstance(item, SimulationResult) for item in items):
        return _table_of_studies(studies.tidy(by_label, labelled, nulls), quantities)
    if quantities is not None or nulls:
        raise ValueError("quantities and null are for a table of studies")
    if items and all(isinstance(item, FitResult) for item in items):
        return _table_of_fits(by_label, labelled)
    if items and all(isinstance(item, HypothesisResult | NonnestedResult) for item in items):
        return _table_of_tests(by_label, labelled)
    given = " and ".join(dict.fromkeys(type(item).__name__ for item in items)) or "nothing"
    raise ValueError(f"a table is of fits, of tests or of studies, one kind at a time, not of {given}")


def _checked_nulls(null: object) -> list[SimulationResult]:
    nulls = [] if null is None else list(_by_label(null).values())
    if not all(isinstance(study, SimulationResult) for study in nulls):
        raise ValueError("null must be a study in which the null holds, or a list of them")
    return nulls


def _as_summary(results: object) -> Mapping[str, object] | None:
    """The columns of a data frame or of a study's summary, or None for anything else."""
    frame = frame_columns(results, "the summary")
    if frame is not None:
        return frame
    if isinstance(results, Mapping) and "quantity" in results and np.ndim(results["quantity"]) == 1:
        return results
    return None


def _by_label(results: object) -> dict[str, Any]:
    """The results by the caller's labels, or else numbered from 1."""
    if not isinstance(results, Mapping):
        items = results if isinstance(results, list | tuple) else [results]
        return {str(position): item for position, item in enumerate(items, start=1)}
    labels = [str(label) for label in results]
    if len(set(labels)) < len(labels):
        raise ValueError(f"the labels must differ as text, and they are {labels}")
    return dict(zip(labels, results.values(), strict=True))


def _table_of_fits(by_label: dict[str, FitResult], labelled: bool) -> Table:
    """A table of fits. The models' titles label them if they differ, unless the caller has other labels."""
    models = [result.model for result in by_label.values()]
    models_differ = len(set(models)) == len(models)
    if list(by_label) == models or (models_differ and not labelled):
        by_label = dict(zip(titles(models).values(), by_label.values(), strict=True))
    return Table(fits.tidy(by_label), partial(fits.layout, by_label))


def _table_of_tests(by_label: dict[str, tests.TestResult], labelled: bool) -> Table:
    """A table of tests. It leaves out labels like those of ``all_tests``, which only repeat a name and a method."""
    repeat_the_rows = all(
        isinstance(test, HypothesisResult) and label == f"{test.test}_{test.method}" for label, test in by_label.items()
    )
    return Table(tests.tidy(by_label), partial(tests.layout, by_label, labelled=labelled and not repeat_the_rows))


def _table_of_studies(columns: Columns, quantities: Sequence[str] | None) -> Table:
    if quantities is not None:
        wanted = [quantities] if isinstance(quantities, str) else list(quantities)
        if not wanted or not set(wanted) <= set(studies.QUANTITIES):
            raise ValueError(f"quantities must be some of {', '.join(studies.QUANTITIES)}, not {quantities!r}")
        columns = with_derived(columns, wanted)
        for absent in (name for name in wanted if name not in columns["quantity"]):
            needs = (
                "the study under the null, as in null=study" if absent == "size_corrected" else "an output that has it"
            )
            raise ValueError(f"these studies give no {absent}, which needs {needs}")
    return Table(columns, partial(studies.layout, columns))
