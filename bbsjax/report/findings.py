"""All that a report states."""

from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

import numpy as np

import bbsjax as bj
from bbsjax.data.columns import Column
from bbsjax.inference.estimates import fit_of
from bbsjax.inference.intervals.quantiles import quantile_intervals
from bbsjax.report.parts import Parts
from bbsjax.runtime.threads import progress

RIVALS = ("bs", "bbs", "gbs2")
LEVEL = 0.05
SHARES = (0.01, 0.1, 0.5, 0.9)
_INTERVAL_RESAMPLES = 199  # at most: a parameter's interval takes a bootstrap at each end

Interval = tuple[float, float]


class Findings:
    """Its parts are computed side by side. Reading one waits for it, so a page can be begun before all are done."""

    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts) -> None:
        self._parts, start = parts, parts.start
        self.column, self.resamples, self.seed, x = column, resamples, seed, column.values
        self.interval_resamples = min(resamples, _INTERVAL_RESAMPLES)
        self.fits: dict[str, bj.FitResult] = _results(
            {m: start(m.upper(), bj.fit, x, m, **column.options) for m in RIVALS}
        )
        options = column.options | {"n_resamples": resamples, "seed": seed}
        testable = RIVALS if fit_of(self.fits["bs"]).batch.complete else ()
        self._goodness = {m: start(f"{m.upper()} fit test", bj.goodness_of_fit, x, m, **options) for m in testable}
        self._intervals = {
            m: start(f"{m.upper()} intervals", self.fits[m].confint, n_resamples=self.interval_resamples, seed=seed)
            for m in RIVALS[::-1]
        }
        self._quantiles = start(
            "Quantiles", lambda: quantile_intervals(fit_of(self.fits[self.chosen]), SHARES, 0.95, resamples, seed)
        )
        self._bimodality = start("Bimodality test", bj.bimodality_test, x, **options)
        self._nonnested = start("Nonnested test", bj.nonnested_test, x, level=LEVEL, **options)
        self._groups = start("", self._fit_groups)  # their table has its own notes

    def _fit_groups(self) -> tuple[list[str], bj.FitResult] | None:
        if self.column.groups is None:
            return None
        labels, samples, options = self.column.by_group()
        return labels, bj.fit(samples, self.chosen, **options)

    @property
    def goodness(self) -> dict[str, bj.HypothesisResult]:
        """It is empty under censoring."""
        return _results(self._goodness)

    @property
    def rejected(self) -> list[str]:
        return [model for model, test in self.goodness.items() if test.pvalue <= LEVEL]

    @property
    def chosen(self) -> str:
        """The lowest AIC among the models that fit, or among all if none does."""
        fits, rejected = self.fits, self.rejected
        return min(fits, key=lambda m: (not fit_of(fits[m]).reached, m in rejected, np.nan_to_num(fits[m].aic)))

    @property
    def intervals(self) -> dict[str, dict[str, Interval]]:
        return _results(self._intervals)

    @property
    def quantiles(self) -> dict[float, Interval]:
        """Of the chosen model."""
        return dict(zip(SHARES, self._quantiles.result(), strict=True))

    @property
    def bimodality(self) -> bj.HypothesisResult:
        return self._bimodality.result()

    @property
    def nonnested(self) -> bj.NonnestedResult:
        return self._nonnested.result()

    @property
    def groups(self) -> tuple[list[str], bj.FitResult] | None:
        return self._groups.result()

    @property
    def notes(self) -> list[str]:
        return self._parts.notes()


def _results(started: dict[str, Future[Any]]) -> dict[str, Any]:
    return {key: future.result() for key, future in started.items()}


@contextmanager
def investigation(column: Column, resamples: int, seed: int) -> Iterator[Findings]:
    """Whatever is still being computed when the block ends is stopped."""
    with progress(13, "Reporting", unit=" parts") as advance:
        parts = Parts(advance)
        try:
            yield Findings(column, resamples, seed, parts)
        finally:
            parts.stop()
