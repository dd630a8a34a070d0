"""All that the report of a regression states."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.data.covariates.columns import Level
from bbsjax.data.covariates.design import Design, is_intercept
from bbsjax.inference.fitting.options import batch_for
from bbsjax.inference.fitting.prediction import laws_at
from bbsjax.inference.intervals.quantiles import QuantileBounds, best_bounds
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.output.plots.bands import Band
from bbsjax.output.plots.regression import SHARES, Sweep, for_each_share
from bbsjax.readers.columns import Column
from bbsjax.report.choice import BOTH, LOWER, Choice, Interval
from bbsjax.report.models import DEFAULT_MODEL, options_for
from bbsjax.report.parts import Parts, results

_MOST_SETTINGS = 20
_LISTED = 8  # with more tested values of a covariate than this, the table gives its quartiles
_MOST_BOOTSTRAPPED = 8  # terms. Each takes bootstraps of its own, for its test and its interval.

CovariateValues = Mapping[str, Level]  # one of each covariate


class Life(NamedTuple):
    """The life by which a share has failed, at one setting of the covariates."""

    setting: CovariateValues
    beyond: str | None  # words on an extrapolation
    share: float
    value: float
    interval: Interval
    lower_bound: float


class RegressionFindings(Choice):
    """The choice of a model, with its intervals, the test of each term, and the lives at some covariates."""

    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts, at: Sequence[CovariateValues]) -> None:
        """``at`` has the covariates at which lives are wanted, besides those that were tested."""
        if len(at) > _MOST_SETTINGS:
            raise ValueError(f"--at is given {len(at):,} times, and the limit is {_MOST_SETTINGS}")
        design = batch_for(column.values, options_for(DEFAULT_MODEL, column.options)).design
        assert design is not None
        self.design: Design = design
        self.asked = len(at)
        self.sweep = _sweep_through(design, at)
        self._settings = [*at, *(setting for setting in self._tested_settings() if setting not in at)]
        self._terms, self._beyond = zip(*map(design.at, self._settings), strict=True)
        super().__init__(column, resamples, seed, parts)
        self._bimodality = parts.start("Bimodality test", self._test_of_shape)
        self._bounds = parts.start("Quantiles", self._bound_quantiles)
        self._tests = {
            term: parts.start(f"Test of {term}", self._test_of_term, term)
            for term in design.terms
            if not is_intercept(term)
        }
        self._intervals = parts.start("Intervals for the parameters", self._confint)

    def _tested_settings(self) -> list[CovariateValues]:
        """The swept covariate's values in the data, with the others held."""
        name = self.sweep.name
        values, levels = self.design.covariates[name]
        if levels is None and len(np.unique(values)) > _LISTED:
            values = np.array([self.design.quantile(name, share) for share in (0, 0.25, 0.5, 0.75, 1)])
        return [{name: value, **self.sweep.others} for value in levels or np.unique(values).tolist()]

    def _test_of_shape(self) -> bj.HypothesisResult | None:
        has_one_shape = self.records[DEFAULT_MODEL].problem.map.is_accelerated
        return None if self.sparse or not has_one_shape else self._test(bj.bimodality_test, self.resamples)

    def _test_of_term(self, term: str) -> bj.HypothesisResult:
        method = "bootstrap" if len(self.design.terms) <= _MOST_BOOTSTRAPPED else "asymptotic"
        return self._test(
            bj.lr_test, self.resamples, null={self._as_chosen(term): 0.0}, model=self.chosen, method=method
        )

    def _as_chosen(self, term: str) -> str:
        """A term's name in the chosen model, which may have its own name for the parameter."""
        return self.records[self.chosen].problem.terms[list(self.design.terms).index(term)]

    def _bound_quantiles(self) -> QuantileBounds:
        """The bounds for each share: at the settings, and then along the sweep."""
        along_sweep, _ = self.design.at(self.sweep.covariates)
        shares, terms = for_each_share(np.vstack([*self._terms, along_sweep]))
        return best_bounds(self.records[self.chosen], shares.tolist(), [BOTH, LOWER], self.resamples, self.seed, terms)

    def _ends(self, confidence: Confidence) -> np.ndarray:
        """The low and high ends, by share, and then by setting or place along the sweep."""
        return self._bounds.result().ends[confidence].reshape(2, len(SHARES), -1)

    @property
    def interval_method(self) -> Literal["bootstrap", "profile"]:
        return super().interval_method if len(self.design.terms) <= _MOST_BOOTSTRAPPED else "profile"

    @property
    def lives(self) -> list[Life]:
        """The lives under the chosen model, first at the covariates that were asked for."""
        low, high = self._ends(BOTH)
        least, _ = self._ends(LOWER)
        laws = laws_at(self.records[self.chosen], np.transpose(self._terms), 1)
        values = [laws.ppf(share) for share in SHARES]
        lives = []
        for place, setting in enumerate(self._settings):
            for curve, share in enumerate(SHARES):
                interval = (low[curve, place], high[curve, place])
                lives.append(
                    Life(setting, self._beyond[place], share, values[curve][place], interval, least[curve, place])
                )
        return lives

    @property
    def band(self) -> Band:
        """The confidence band along the sweep. Its method is that of the lives too."""
        ends = self._ends(BOTH)[..., len(self._settings) :]
        shares = np.repeat(list(SHARES), ends.shape[-1])
        return Band(shares, ends.reshape(2, -1), BOTH.level, self._bounds.result().method)

    @property
    def tests(self) -> dict[str, bj.HypothesisResult]:
        """The tests that each coefficient but the intercept is 0."""
        return {self._as_chosen(term): test for term, test in results(self._tests).items()}

    @property
    def intervals(self) -> dict[str, Interval]:
        return self._intervals.result()

    @property
    def bimodality(self) -> bj.HypothesisResult | None:
        return self._bimodality.result()


def _sweep_through(design: Design, at: Sequence[CovariateValues]) -> Sweep:
    """The usual sweep, extended to reach these settings, and with the other covariates held at the first of them."""
    usual = Sweep.of(design)
    if not at:
        return usual
    return Sweep.of(design, at={**at[0], usual.name: [setting[usual.name] for setting in at]})
