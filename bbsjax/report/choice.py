"""What every report begins with: the models' fits, their tests of fit, and the choice among them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.options import batch_for
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.quantiles import has_few_failures, is_small
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.models.registry import reported, title
from bbsjax.readers.columns import Column
from bbsjax.report.models import DEFAULT_MODEL, is_mixture, options_for, single_populations
from bbsjax.report.parts import Found, Parts, results
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.session import Note, current, within

LEVEL = 0.05
BOTH = Confidence(0.95, "both")
LOWER = Confidence(0.95, "lower")
# At most, for a parameter's interval, which takes a bootstrap at each end, and for a mixture, whose fits are slow.
_FEWER_RESAMPLES = 199
# A test of fit stops there too if its p-value is outside this range, from which more would seldom bring it to LEVEL.
UNDECIDED = (0.01, 0.15)
_FAILURES_FOR_A_SHAPE = 10  # with fewer among survivors, the data show only the start of the law

Interval = tuple[float, float]


class _Rank(NamedTuple):
    """The key by which models are sorted, best first."""

    has_failed: bool
    is_rejected: bool
    measure: float  # the distance from the data if it is rejected, and otherwise the AIC


def candidates(sample: Observations) -> list[str]:
    """The models to fit. A mixture needs distinct failure times, or its many parameters could follow every step."""
    is_coarse = sample.censored.any() and np.unique(sample.x[sample.failed]).size < _FAILURES_FOR_A_SHAPE
    if is_coarse or sample.covariates:
        return single_populations()
    return [entry.name for entry in reported()]


class Choice:
    """The fits, their tests of fit, and the model that they favour.

    Its parts are computed side by side. Reading one waits for it, so a page can be begun before all are done.
    """

    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts) -> None:
        self._parts = parts
        self.column = column
        self.resamples = resamples
        self.fewer_resamples = min(resamples, _FEWER_RESAMPLES)
        self.seed = seed
        self.sample = batch_for(column.values, options_for(DEFAULT_MODEL, column.options)).sample_at(0)
        self.failures = self.sample.weights[self.sample.failed].sum()
        self.sparse = self.sample.censored.any() and self.failures < _FAILURES_FOR_A_SHAPE

        models = candidates(self.sample)
        started = {
            model: parts.start(title(model), bj.fit, column.values, model, **options_for(model, column.options))
            for model in models
        }
        self.fits: dict[str, bj.FitResult] = results(started)
        self.records = {model: fit_of(result) for model, result in self.fits.items()}
        self.mixtures = [model for model in models if is_mixture(model)]
        self._goodness: dict[str, Future[bj.HypothesisResult | None]] = {}
        for model in [*single_populations(), *self.mixtures]:  # a mixture's test reads the others' as it runs
            self._goodness[model] = parts.start(f"{title(model)} fit test", self._test_of_fit, model)

    def _resamples_for(self, model: str) -> int:
        return self.fewer_resamples if is_mixture(model) else self.resamples

    def _test(self, test: Callable[..., Found], resamples: int, **options: object) -> Found:
        of_data = options_for(str(options.get("model", DEFAULT_MODEL)), self.column.options)
        return test(self.column.values, n_resamples=resamples, seed=self.seed, **of_data, **options)

    def _test_of_fit(self, model: str) -> bj.HypothesisResult | None:
        """The test with fewer resamples, or with all of them if that leaves the matter undecided."""
        if is_mixture(model) and not self._is_needed(model):
            return None
        method = "worst-case" if is_small(self.records[model]).any() else "double-bootstrap"
        notes: list[Note] = []  # held back until it is known that this test stands
        with within(replace(current(), notes=notes)):
            test = self._test(bj.goodness_of_fit, self.fewer_resamples, model=model, method=method)
        low, high = UNDECIDED
        if low < test.pvalue <= high and self._resamples_for(model) > self.fewer_resamples:
            return self._test(bj.goodness_of_fit, self.resamples, model=model, method=method)
        for note in notes:
            warn(Code(note.code), note.words)
        return test

    def _confint(self) -> dict[str, Interval]:
        fit = self.fits[self.chosen]
        return fit.confint(method=self.interval_method, n_resamples=self.fewer_resamples, seed=self.seed)

    def _is_rejected(self, model: str) -> bool:
        test = self._goodness[model].result()
        return bool(test and test.pvalue <= LEVEL)

    def _is_needed(self, mixture: str) -> bool:
        """Whether it beats every single population that fits, by BIC. AIC would often find two populations in one."""
        fit = self.fits[mixture]
        as_good = [model for model in single_populations() if self.fits[model].bic <= fit.bic]
        return fit.success and all(map(self._is_rejected, as_good))

    def _ranked(self, models: Sequence[str]) -> list[str]:
        """Those that fit, by AIC, and then the others, by their distance from the data."""

        def rank(model: str) -> _Rank:
            test = self._goodness[model].result()
            is_rejected = self._is_rejected(model)
            measure = test.statistic if test and is_rejected else np.nan_to_num(self.fits[model].aic)
            return _Rank(not self.records[model].reached, is_rejected, measure)

        return sorted(models, key=rank)

    @property
    def mixture_is_needed(self) -> bool:
        return any(map(self._is_needed, self.mixtures))

    @property
    def goodness(self) -> dict[str, bj.HypothesisResult]:
        return {model: test for model, test in results(self._goodness).items() if test}

    @property
    def rejected(self) -> list[str]:
        return [model for model in self.fits if self._is_rejected(model)]

    @property
    def ranking(self) -> list[str]:
        return self._ranked([*single_populations(), *filter(self._is_needed, self.mixtures)])

    @property
    def chosen(self) -> str:
        return self.ranking[0]

    @property
    def interval_method(self) -> Literal["bootstrap", "profile"]:
        """The method for the parameters' intervals. Among few failures, too many resamples could not be fitted."""
        are_few = has_few_failures(self.records[self.chosen]).any()
        return "profile" if are_few or is_mixture(self.chosen) else "bootstrap"

    @property
    def notes(self) -> list[str]:
        """The warnings, but for that on rounding."""
        return [f"{subject}: {note}" for note, subject in self._parts.notes().items() if note.code != Code.ROUNDING]

    @property
    def rounding(self) -> str | None:
        """The first warning that the values are coarsely rounded."""
        return next((note.words for note in self._parts.notes() if note.code == Code.ROUNDING), None)
