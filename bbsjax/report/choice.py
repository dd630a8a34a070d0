"""The models' fits, their tests of fit, and the choice among them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.data.covariates.design import is_intercept
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.cautions import late_entry_warning
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import batch_for, set_up
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.goodness import goodness_of
from bbsjax.inference.hypothesis_tests.results import replicates_of
from bbsjax.inference.intervals.quantiles import is_small
from bbsjax.models.base import spec
from bbsjax.readers.columns import Column
from bbsjax.report.models import (
    cure_models,
    mixtures,
    options_for,
    single_populations,
    with_varying_spread,
)
from bbsjax.report.parts import Parts
from bbsjax.report.questions import Questions
from bbsjax.runtime.notes import Code, warn

LEVEL = 0.05  # of every test
FAR_BEHIND = 10.0  # in AIC. The true model is all but never so far behind another.
FEWER_RESAMPLES = 199
_FEWEST_RESAMPLES = 39
_UNDECIDED = (0.01, 0.15)  # from outside this range, more resamples would seldom bring a p-value to LEVEL
_PLAINLY_ABOVE = 0.3  # likewise for the fewest resamples
_PLAINLY_BEYOND = 2.0  # times their largest statistic
_MANY_UNITS = 1000  # with more, no test takes over FEWER_RESAMPLES
_MANY_FAILURES = 100  # with these, a test of parameters takes the chi-squared law
FAILURES_FOR_A_SHAPE = 10  # with fewer among survivors, the data show only the start of the law
_LONG_AFTER = 1.5  # times the last failure's age


class Verdict(Enum):
    ACCEPTED = auto()
    REJECTED = auto()  # by the test of fit
    FAR_BEHIND = auto()
    UNFITTED = auto()


class ShapeTest(NamedTuple):
    """The test that the spread of the lives is the same for all the units."""

    pvalue: float

    @property
    def varies(self) -> bool:
        return bool(self.pvalue <= LEVEL)


def failures_have_stopped(sample: Observations) -> bool:
    """Whether most of the survivors were watched long after the last failure."""
    survivors = sample.weights * sample.censored
    long_after = survivors[sample.x > _LONG_AFTER * sample.x[sample.failed].max(initial=0)].sum()
    return bool(long_after >= max(survivors.sum() / 2, FAILURES_FOR_A_SHAPE / 2))


def can_show_a_mixture(sample: Observations) -> bool:
    """It needs distinct failure times, or its many parameters could follow every step."""
    is_coarse = sample.censored.any() and np.unique(sample.x[sample.failed]).size < FAILURES_FOR_A_SHAPE
    return not is_coarse and not sample.covariates


def for_resampling(fit: Fit) -> Fit:
    """The fit, with each of its resamples to be searched from the estimates alone.

    Many starts would cost ten times as much, and with late entry alone do they often find another maximum.
    """
    if not fit.problem.takes_starts or "entry" in fit.batch.parts:
        return fit
    start = tuple(float(value) for value in fit.near_params.values())
    return replace(fit, problem=replace(fit.problem, starts=(start,)))


class Choice:
    """Each candidate's fit and its verdict, and the model that they favour."""

    def __init__(self, column: Column, sample: Observations, questions: Questions, parts: Parts) -> None:
        self.column = column
        self.questions = questions
        self._parts = parts
        self.options: Mapping[str, Any] = column.options
        self.sample = sample
        self.failures = self.sample.weights[self.sample.failed].sum()
        self.goodness: dict[str, bj.HypothesisResult] = {}
        self.shape_test: ShapeTest | None = None

        candidates = list(questions.models)
        if not candidates:
            candidates = single_populations() + (cure_models() if failures_have_stopped(self.sample) else [])
        self.records = parts.each("Fitting the models", self._fit, candidates)
        if column.covariates and not isinstance(column.formula, Mapping):
            self._allow_for_the_shape()
        self._test_the_best()
        if not self.accepted and not questions.models and can_show_a_mixture(self.sample):
            self.records |= parts.each("Fitting a mixture, as no single population fits", self._fit, mixtures())
            self._test_the_best()

    def _fit(self, model: str) -> Fit:
        options = options_for(model, self.options) | {"model": model}
        batch, problem = set_up(self.column.values, options, for_test_of_fit=True)
        (fit,) = fit_each(batch, [problem])
        warn(Code.LATE_ENTRY, late_entry_warning(fit))
        return fit

    def aic(self, model: str) -> float:
        """It is inf if the model has no fit."""
        fit = self.records[model]
        return float(FitResult(fit).aic) if fit.reached else np.inf

    @property
    def resampling(self) -> dict[str, Any]:
        """The options of every test but that of fit."""
        return {"n_resamples": min(self.questions.resamples, FEWER_RESAMPLES), "seed": self.questions.seed, "starts": 1}

    def lr_pvalue(self, model: str, options: Mapping[str, Any], terms: Sequence[str]) -> float:
        """That of the test that these coefficients are 0, or NaN if the data cannot be fitted with them."""
        method = "asymptotic" if self.failures >= _MANY_FAILURES else "bootstrap"
        try:
            null = dict.fromkeys(terms, 0.0)
            test = bj.lr_test(self.column.values, null, model=model, method=method, **self.resampling, **options)  # type: ignore[arg-type]
        except ValueError:
            return np.nan
        return float(test.pvalue)

    def _allow_for_the_shape(self) -> None:
        """Test the best model for a common shape. If that fails, the simpler candidates get a spread that varies."""
        best = min(self.records, key=self.aic)
        varying = with_varying_spread(best, self.options)
        if varying is None:
            return
        own = options_for(best, varying)
        _, of_spread = batch_for(self.column.values, own).formulas
        terms = [term for term in of_spread.terms if not is_intercept(term)]
        self._parts.announce("Testing for a common shape")
        self.shape_test = ShapeTest(self._parts.start(self.lr_pvalue, best, own, terms).result())
        if self.shape_test.varies:
            self.options = varying
            simple = [model for model in self._near_the_best(list(self.records)) if self._has_one_shape(model)]
            refitted = simple if best in simple else [best, *simple]
            self.records = self._parts.each("Fitting a spread that varies", self._fit, refitted)

    def _has_one_shape(self, model: str) -> bool:
        return len(spec(self.records[model].problem.map.family).names) == 2

    def _near_the_best(self, models: Sequence[str]) -> list[str]:
        best = min(map(self.aic, models), default=np.inf)
        return [model for model in models if self.aic(model) < best + FAR_BEHIND]

    def _test_the_best(self) -> None:
        """Test the fit of every model, but for those that are far behind one that is accepted."""
        while untested := self._near_the_best([model for model in self.records if self._awaits_its_test(model)]):
            self.goodness |= self._parts.each("Testing their fit", self._test_of_fit, untested)

    def _awaits_its_test(self, model: str) -> bool:
        return model not in self.goodness and self.aic(model) < self._best_aic + FAR_BEHIND

    @property
    def _best_aic(self) -> float:
        """That of the best model that has passed its test."""
        return min(
            (self.aic(model) for model, test in self.goodness.items() if not test.pvalue <= LEVEL), default=np.inf
        )

    def _test_of_fit(self, model: str) -> bj.HypothesisResult:
        """The test with as few resamples as settle it."""
        fit = for_resampling(self.records[model])
        method = "worst-case" if is_small(fit).any() else "double-bootstrap"
        most = self.questions.resamples
        if self.sample.weights.sum() > _MANY_UNITS:
            most = min(most, FEWER_RESAMPLES)
        test = goodness_of(fit, "ad", method, min(most, _FEWEST_RESAMPLES), self.questions.seed)
        largest = max((np.max(each, initial=0) for each in replicates_of(test)), default=np.inf)
        is_plain = test.pvalue > _PLAINLY_ABOVE or (test.pvalue <= LEVEL and test.statistic > _PLAINLY_BEYOND * largest)
        if not is_plain and most > test.n_resamples:
            test = goodness_of(fit, "ad", method, min(most, FEWER_RESAMPLES), self.questions.seed)
            if _UNDECIDED[0] < test.pvalue <= _UNDECIDED[1] and most > test.n_resamples:
                test = goodness_of(fit, "ad", method, most, self.questions.seed)
        return test

    def verdict(self, model: str) -> Verdict:
        if not self.records[model].reached:
            return Verdict.UNFITTED
        if model in self.goodness and self.goodness[model].pvalue <= LEVEL:
            return Verdict.REJECTED
        return Verdict.FAR_BEHIND if self.aic(model) >= self._best_aic + FAR_BEHIND else Verdict.ACCEPTED

    @property
    def accepted(self) -> list[str]:
        """From the lowest AIC up."""
        return sorted((model for model in self.records if self.verdict(model) is Verdict.ACCEPTED), key=self.aic)

    @property
    def chosen(self) -> str:
        """The best that is accepted, or failing any, the one that is closest to the data."""
        if self.accepted:
            return self.accepted[0]
        if not self.goodness:
            raise ValueError("no model could be fitted to these data, as the solver did not converge")
        return min(self.goodness, key=lambda model: self.goodness[model].statistic)
