"""The plot of a bootstrap test's resamples. ``bbsjax.plots`` exports it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, Verdict, replicates_of
from bbsjax.models.registry import titles
from bbsjax.output.plots.canvas import BLACK_LINE, DATA, Style, axes_or_new, model_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 30


class _Histograms(NamedTuple):
    """What the plot shows of one test."""

    replicates: list[np.ndarray]  # under each null, with the sign of the statistic as it is reported
    styles: list[Style]
    observed: float
    observed_label: str
    axis_label: str


def bootstrap(test: HypothesisResult | NonnestedResult, *, ax: Axes | None = None) -> Axes:
    """The statistic's distribution in the resamples, with its observed value marked.

    Parameters
    ----------
    test
        A bootstrap test of one sample, which has not been through JSON.
    ax
        The axes to draw on. By default they are new.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bbsjax as bj
    >>> test = bj.lr_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, n_resamples=99)
    >>> ax = bj.plots.bootstrap(test)
    """
    if not isinstance(test, Verdict) or not replicates_of(test) or np.ndim(test.statistic):
        raise ValueError("this takes a bootstrap test of one sample, as it was computed: JSON does not keep resamples")
    shown = _under_each_model(test) if isinstance(test, NonnestedResult) else _under_the_null(test)
    finite = [values[np.isfinite(values)] for values in shown.replicates]
    edges = np.histogram_bin_edges(np.concatenate(finite), _BINS)
    ax = axes_or_new(ax)
    for values, style in zip(finite, shown.styles, strict=True):
        ax.hist(values, edges.tolist(), **style)
    ax.axvline(shown.observed, label=shown.observed_label, **BLACK_LINE)
    ax.set(xlabel=shown.axis_label, ylabel="resamples")
    ax.margins(y=0.25)
    ax.legend(fontsize="small")
    return ax


def _under_each_model(test: NonnestedResult) -> _Histograms:
    names = titles(test.pvalues)
    first, second = names.values()
    under_first, under_second = replicates_of(test)
    return _Histograms(
        replicates=[-under_first, under_second],
        styles=[{"histtype": "step", "label": f"under {names[model]}", **model_style(model)} for model in names],
        observed=float(test.statistic),
        observed_label="observed",
        axis_label=f"log-likelihood of {first} less that of {second}",
    )


def _under_the_null(test: HypothesisResult) -> _Histograms:
    replicates = replicates_of(test)[0]
    statistic = float(test.statistic)
    ignores_sign = test.test == "signed_lr" and test.alternative == "two-sided"
    return _Histograms(
        replicates=[-replicates if test.alternative == "less" else replicates],
        styles=[{"color": DATA, "edgecolor": "white", "label": "resamples"}],
        observed=abs(statistic) if ignores_sign else statistic,
        observed_label=f"observed, p = {test.pvalue:.3g}",
        axis_label="size of the statistic" if ignores_sign else "statistic",
    )
