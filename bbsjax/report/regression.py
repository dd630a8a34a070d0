"""All that the report of a regression states."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.data.covariates.design import INTERCEPT, Design
from bbsjax.inference.fitting.options import batch_for
from bbsjax.inference.fitting.prediction import laws_at
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.quantiles import QuantileBounds, best_bounds
from bbsjax.output.plots.bands import Band
from bbsjax.output.plots.regression import SHARES, Sweep
from bbsjax.readers.columns import Column
from bbsjax.report.choice import BOTH, LOWER, Choice, Interval, results
from bbsjax.report.parts import Parts

_MOST_SETTINGS = 20
_LISTED = 8  # with more tested values of a covariate than this, the table gives its quartiles
_MOST_BOOTSTRAPPED = 8  # terms. Each takes bootstraps of its own, for its test and its interval.


class Life(NamedTuple):
    setting: Mapping[str, Any]
    beyond: str | None  # words on an extrapolation
    share: float
    value: float
    interval: Interval
    lower_bound: float


class RegressionFindings(Choice):
    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts, at: Sequence[dict[str, Any]]) -> None:
        """``at`` has the covariates at which lives are wanted, besides those that were tested."""
        if len(at) > _MOST_SETTINGS:
            raise ValueError(f"--at is given {len(at):,} times, and the limit is {_MOST_SETTINGS}")
        design: Any = batch_for(column.values, column.options).design
        self.design: Design = design
        name = Sweep.of(design).name
        self.asked, self.sweep = len(at), Sweep.of(design, at={**at[0], name: [one[name] for one in at]} if at else {})
        self._settings = [*at, *self._tested(at)]
        self._terms, self._beyond = zip(*map(design.at, self._settings), strict=True)
        super().__init__(column, resamples, seed, parts)
        start = parts.start
        self._bimodality = start("Bimodality test", self._test_of_shape)
        self._bounds = start("Quantiles", self._bound_quantiles)
        self._tests = {t: start(f"Test of {t}", self._test_of_term, t) for t in design.terms if t != INTERCEPT}
        self._intervals = start("Intervals for the parameters", self._confint)

    def _tested(self, asked: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
        values, levels = self.design.covariates[self.sweep.name]
        if levels is None and len(np.unique(values)) > _LISTED:
            values = np.array([self.design.quantile(self.sweep.name, share) for share in (0, 0.25, 0.5, 0.75, 1)])
        settings = ({self.sweep.name: value, **self.sweep.others} for value in levels or np.unique(values).tolist())
        return [setting for setting in settings if setting not in asked]

    def _test_of_shape(self) -> bj.HypothesisResult | None:
        return None if self.sparse else self._test(bj.bimodality_test, self.resamples)

    def _test_of_term(self, term: str) -> bj.HypothesisResult:
        method = "bootstrap" if len(self.design.terms) <= _MOST_BOOTSTRAPPED else "asymptotic"
        return self._test(bj.lr_test, self.resamples, null={term: 0.0}, model=self.chosen, method=method)

    def _bound_quantiles(self) -> QuantileBounds:
        """For each share: at the settings, and then along the sweep."""
        terms = np.vstack([*self._terms, self.design.at(self.sweep.covariates)[0]])
        shares, fit = np.repeat([*SHARES], len(terms)).tolist(), fit_of(self.fits[self.chosen])
        return best_bounds(fit, shares, [BOTH, LOWER], self.resamples, self.seed, np.tile(terms, (len(SHARES), 1)))

    @property
    def interval_method(self) -> Literal["bootstrap", "profile"]:
        return super().interval_method if len(self.design.terms) <= _MOST_BOOTSTRAPPED else "profile"

    @property
    def lives(self) -> list[Life]:
        """Under the chosen model, first at the covariates that were asked for."""
        both, lower = (self._bounds.result().ends[c].reshape(2, len(SHARES), -1) for c in (BOTH, LOWER))
        laws = laws_at(fit_of(self.fits[self.chosen]), np.transpose(self._terms), 1)
        values = [laws.ppf(share) for share in SHARES]
        return [
            Life(setting, self._beyond[i], share, values[j][i], tuple(both[:, j, i]), lower[0, j, i])
            for i, setting in enumerate(self._settings)
            for j, share in enumerate(SHARES)
        ]

    @property
    def band(self) -> Band:
        """Along the sweep. Its method is that of the lives too."""
        bounds = self._bounds.result()
        ends = bounds.ends[BOTH].reshape(2, len(SHARES), -1)[..., len(self._settings) :]
        return Band(np.repeat([*SHARES], ends.shape[-1]), ends.reshape(2, -1), BOTH.level, bounds.method)

    @property
    def tests(self) -> dict[str, bj.HypothesisResult]:
        """That each coefficient but the intercept is 0."""
        return results(self._tests)

    @property
    def intervals(self) -> dict[str, Interval]:
        return self._intervals.result()

    @property
    def bimodality(self) -> bj.HypothesisResult | None:
        return self._bimodality.result()
