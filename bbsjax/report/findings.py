"""All that the report of one sample states."""

from typing import NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.data.empirical import Empirical
from bbsjax.inference.intervals.quantiles import QuantileBounds, best_bounds
from bbsjax.output.plots.bands import Band, band_shares
from bbsjax.output.plots.view import View
from bbsjax.readers.columns import Column
from bbsjax.report.choice import BOTH, LEVEL, LOWER, Choice, Interval
from bbsjax.report.models import rivals, single_populations
from bbsjax.report.parts import Parts

_SHARE_FOR_A_SHAPE = 0.1  # with less of the units failed, the data show only the start of the law


class LifeBounds(NamedTuple):
    interval: Interval
    lower_bound: float  # one-sided


class GroupFits(NamedTuple):
    labels: list[str]
    fit: bj.FitResult  # of the batch of groups


class Findings(Choice):
    """The choice of a model, with its intervals and quantiles, the tests of shape, and any groups' own fits."""

    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts) -> None:
        super().__init__(column, resamples, seed, parts)
        self.empirical = Empirical.of(self.sample)
        self.shows_shape = not self.sparse and self.empirical.cdf.max(initial=0) >= _SHARE_FOR_A_SHAPE
        self.shares = (0.01, 0.1, 0.5, 0.9) if self.shows_shape else (0.001, 0.01, 0.1, 0.5)
        self._bimodality = parts.start("Bimodality test", self._test_of_shape)
        self._nonnested = parts.start("Nonnested test", self._test_of_rivals)
        self._intervals = parts.start("Intervals for the parameters", self._confint)
        self._bounds = parts.start("Quantiles", self._bound_quantiles)
        self._groups = parts.start("", self._fit_groups)  # their table has its own notes

    def _test_of_shape(self) -> bj.HypothesisResult | None:
        return self._test(bj.bimodality_test, self.resamples) if self.shows_shape else None

    def _test_of_rivals(self) -> bj.NonnestedResult | None:
        first, second = rivals()
        neither_fits = self._is_rejected(first) and self._is_rejected(second)
        if neither_fits or not self.shows_shape:
            return None
        return self._test(bj.nonnested_test, self.resamples, first=first, second=second, level=LEVEL)

    def _bound_quantiles(self) -> QuantileBounds:
        """The bounds at the table's shares, and then at the band's."""
        shares = [*self.shares, *band_shares(View(self.fits[self.chosen]))]
        resamples = self._resamples_for(self.chosen)
        return best_bounds(self.records[self.chosen], shares, [BOTH, LOWER], resamples, self.seed)

    def _fit_groups(self) -> GroupFits | None:
        if self.column.groups is None:
            return None
        labels, samples, options = self.column.by_group()
        best = self._ranked(single_populations())[0]
        return GroupFits(labels, bj.fit(samples, best, **options))

    @property
    def intervals(self) -> dict[str, Interval]:
        """The intervals for the chosen model's parameters."""
        return self._intervals.result()

    @property
    def quantiles(self) -> dict[float, LifeBounds]:
        """Under the chosen model, the bounds for the life by which each share has failed."""
        ends = self._bounds.result().ends
        low, high = ends[BOTH][..., 0]
        least, _ = ends[LOWER][..., 0]
        return {share: LifeBounds((low[i], high[i]), least[i]) for i, share in enumerate(self.shares)}

    @property
    def band(self) -> Band:
        """The chosen model's confidence band. Its method is that of the quantiles too."""
        bounds = self._bounds.result()
        start = len(self.shares)
        return Band(np.array(bounds.shares[start:]), bounds.ends[BOTH][:, start:, 0], BOTH.level, bounds.method)

    @property
    def bimodality(self) -> bj.HypothesisResult | None:
        return self._bimodality.result()

    @property
    def nonnested(self) -> bj.NonnestedResult | None:
        return self._nonnested.result()

    @property
    def groups(self) -> GroupFits | None:
        return self._groups.result()
