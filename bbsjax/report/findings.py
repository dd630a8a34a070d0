"""All that a report states: its answer, and the evidence that goes with it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.data.covariates.design import Design, is_intercept
from bbsjax.data.empirical import Empirical
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.options import batch_for
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.intervals.log_quantiles import Quantiles
from bbsjax.inference.intervals.quantiles import bounds_by
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.models.regression import may_be_cured
from bbsjax.output.plots.bands import Band, band_shares
from bbsjax.output.plots.regression import rows_as_given
from bbsjax.output.plots.view import View
from bbsjax.readers.columns import Column
from bbsjax.report.bounds import ModelAnswer, model_answer, model_free_bounds, promised
from bbsjax.report.choice import FAILURES_FOR_A_SHAPE, Choice, for_resampling
from bbsjax.report.models import DEFAULT_MODEL, options_for
from bbsjax.report.parts import Parts
from bbsjax.report.questions import (
    EARLY_SHARES,
    CovariateValues,
    Questions,
    rows_at,
    settings_for,
    with_groups_as_covariate,
)

_SHARE_FOR_A_SHAPE = 0.1  # with less of the units failed, the data show only the start of the law
_MOST_TESTED = 8  # terms
_MANY_FAILURES = 1000  # with these, the test for two modes takes the normal law


class Answer:
    """The choice of a model, and the bounds at each setting."""

    def __init__(self, column: Column, questions: Questions, parts: Parts) -> None:
        self.column = with_groups_as_covariate(column)
        self.is_by_group = self.column is not column
        batch = batch_for(self.column.values, options_for(DEFAULT_MODEL, self.column.options))
        self.design: Design | None = batch.design
        sample = batch.sample_at(0)
        self.empirical = Empirical.of(sample)
        self.few_have_failed = self.empirical.cdf.max(initial=0) < _SHARE_FOR_A_SHAPE
        if self.few_have_failed:
            questions = questions._replace(usual_lives=EARLY_SHARES)
        self.questions = questions
        self.settings = settings_for(self.design, questions.at)
        self.choice = Choice(self.column, sample, questions, parts)
        self.chosen = self.choice.chosen
        self.by_model = parts.each("Finding the bounds", self._under, self.choice.accepted or [self.chosen])
        self.model_free = model_free_bounds([self.units_at(setting.covariates) for setting in self.settings], questions)
        self.estimates, self.bounds, _ = self.by_model[self.chosen]
        if not questions.names_the_model:
            self.bounds = promised([found.bounds for found in self.by_model.values()], self.model_free)

    @property
    def fit(self) -> Fit:
        """The chosen model's."""
        return self.choice.records[self.chosen]

    def _under(self, model: str) -> ModelAnswer:
        return model_answer(self.choice.records[model], self.settings, self.questions)

    def units_at(self, covariates: CovariateValues) -> Observations | None:
        """Those that were tested at this setting, if there are any."""
        if self.design is None:
            return self.choice.sample
        rows = rows_as_given(self.fit).lacking("covariates").having("weights", "censored")
        chosen = rows_at(self.design, covariates) & (rows.weights > 0)
        return replace(rows, x=rows.x.astype(float)).select(chosen).sorted() if chosen.any() else None


class GroupFits(NamedTuple):
    labels: list[str]
    fit: FitResult  # of the batch of groups


class Findings(Answer):
    """The answer, with its band, the tests of the terms or for two modes, and any groups' own fits."""

    def __init__(self, column: Column, questions: Questions, parts: Parts) -> None:
        super().__init__(column, questions, parts)
        is_sparse = self.choice.sample.censored.any() and self.choice.failures < FAILURES_FOR_A_SHAPE
        self.shows_shape = not is_sparse and not self.few_have_failed
        parts.announce("Drawing the page")
        self._band = parts.start(self._find_band)
        self._modes = parts.start(self._test_of_modes)
        self._effects = parts.start(self._tests_of_terms)
        self._groups = parts.start(self._fit_groups, column)
        self._errors = parts.start(lambda: self.fit.se)
        self.notes = parts.notes

    def _find_band(self) -> Band | None:
        """The chosen model's lower and upper bounds, by the method of its answer."""
        if self.design:
            return None
        questions = self.questions
        method = self.by_model[self.chosen].method
        shares = band_shares(View(FitResult(self.fit)))
        if method == "profile" and not may_be_cured(self.fit.dist):  # each is costly, but a plateau needs them all
            shares = shares[::2]
        shares = np.union1d(shares, questions.shares)
        both = Confidence(2 * questions.level - 1, "both")
        fit = self.fit if method == "profile" else for_resampling(self.fit)
        wanted = Quantiles(shares, np.empty((len(shares), 0)))
        found = bounds_by(method, fit, wanted, [both], questions.resamples, questions.seed)
        return Band.of(shares, found.ends[both][..., 0], both.level, method)

    def _test_of_modes(self) -> bj.HypothesisResult | None:
        if self.design or not self.shows_shape or DEFAULT_MODEL not in self.choice.records:
            return None
        method = "asymptotic" if self.choice.failures >= _MANY_FAILURES else "bootstrap"
        return bj.bimodality_test(self.column.values, method=method, **self.choice.resampling, **self.column.options)  # type: ignore[arg-type]

    def _tests_of_terms(self) -> dict[tuple[str, ...], float]:
        """The p-value for each of the scale's terms, or for all the groups together."""
        layout = self.fit.problem.map
        terms = [term for term in (layout.leader.terms if layout.leader else ()) if not is_intercept(term)]
        nulls = [tuple(terms)] if self.is_by_group or len(terms) > _MOST_TESTED else [(term,) for term in terms]
        options = options_for(self.chosen, self.choice.options)
        return {null: self.choice.lr_pvalue(self.chosen, options, null) for null in nulls if null}

    def _fit_groups(self, column: Column) -> GroupFits | None:
        if column.groups is None or self.is_by_group:
            return None
        labels, samples, options = column.by_group()
        return GroupFits(labels, bj.fit(samples, self.chosen, **options))

    @property
    def band(self) -> Band | None:
        return self._band.result()

    @property
    def modes(self) -> bj.HypothesisResult | None:
        return self._modes.result()

    @property
    def effects(self) -> Mapping[tuple[str, ...], float]:
        return self._effects.result()

    @property
    def groups(self) -> GroupFits | None:
        """Each group's own fit, where there are too many to answer for each."""
        return self._groups.result()

    @property
    def standard_errors(self) -> Mapping[str, float]:
        return self._errors.result()
