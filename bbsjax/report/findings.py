"""All that the report of one sample states."""

from collections.abc import Callable
from typing import Any

import numpy as np

import bbsjax as bj
from bbsjax.data.empirical import Empirical
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.quantiles import QuantileBounds, best_bounds
from bbsjax.output.plots.bands import Band, band_shares
from bbsjax.output.plots.view import View
from bbsjax.readers.columns import Column
from bbsjax.report.choice import BOTH, LEVEL, LOWER, SINGLE, Choice, Interval
from bbsjax.report.parts import Parts

_SHARE_FOR_A_SHAPE = 0.1  # with less of the units failed, the data show only the start of the law


class Findings(Choice):
    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts) -> None:
        super().__init__(column, resamples, seed, parts)
        self.empirical, start = Empirical.of(self.sample), parts.start
        self.shows_shape = not self.sparse and self.empirical.cdf.max(initial=0) >= _SHARE_FOR_A_SHAPE
        self.shares = (0.01, 0.1, 0.5, 0.9) if self.shows_shape else (0.001, 0.01, 0.1, 0.5)
        self._bimodality = start("Bimodality test", self._test_of_shape, bj.bimodality_test)
        self._nonnested = start("Nonnested test", self._test_of_rivals)
        self._intervals = start("Intervals for the parameters", self._confint)
        self._bounds = start("Quantiles", self._bound_quantiles)
        self._groups = start("", self._fit_groups)  # their table has its own notes

    def _test_of_shape(self, test: Callable[..., Any], **options: Any) -> Any:
        return self._test(test, self.resamples, **options) if self.shows_shape else None

    def _test_of_rivals(self) -> bj.NonnestedResult | None:
        neither = self._is_rejected("bbs") and self._is_rejected("gbs2")
        return None if neither else self._test_of_shape(bj.nonnested_test, level=LEVEL)

    def _bound_quantiles(self) -> QuantileBounds:
        """For the table, and then for the bands."""
        fit = self.fits[self.chosen]
        shares = [*self.shares, *band_shares(View(fit))]
        return best_bounds(fit_of(fit), shares, [BOTH, LOWER], self._count(self.chosen), self.seed)

    def _fit_groups(self) -> tuple[list[str], bj.FitResult] | None:
        if self.column.groups is None:
            return None
        labels, samples, options = self.column.by_group()
        return labels, bj.fit(samples, self._ranked(SINGLE)[0], **options)

    @property
    def intervals(self) -> dict[str, Interval]:
        """For the chosen model's parameters."""
        return self._intervals.result()

    @property
    def quantiles(self) -> dict[float, tuple[Interval, float]]:
        """Under the chosen model, each share's interval and its one-sided lower bound."""
        both, lower = (self._bounds.result().ends[confidence][..., 0] for confidence in (BOTH, LOWER))
        return {p: (tuple(both[:, place]), lower[0, place]) for place, p in enumerate(self.shares)}

    @property
    def band(self) -> Band:
        """Its method is that of the quantiles too."""
        bounds, rest = self._bounds.result(), slice(len(self.shares), None)
        return Band(np.array(bounds.shares[rest]), bounds.ends[BOTH][:, rest, 0], BOTH.level, bounds.method)

    @property
    def bimodality(self) -> bj.HypothesisResult | None:
        return self._bimodality.result()

    @property
    def nonnested(self) -> bj.NonnestedResult | None:
        return self._nonnested.result()

    @property
    def groups(self) -> tuple[list[str], bj.FitResult] | None:
        return self._groups.result()
