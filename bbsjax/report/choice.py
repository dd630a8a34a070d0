"""What every report begins with: the models' fits, their tests of fit, and the choice among them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Literal

import numpy as np

import bbsjax as bj
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.options import batch_for
from bbsjax.inference.fitting.result import fit_of
from bbsjax.inference.intervals.quantiles import has_few_failures, is_small
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.models.registry import MODELS, title
from bbsjax.readers.columns import Column
from bbsjax.report.parts import Parts
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.session import Note, current, within

FAMILY = ("bs", "bbs", "gbs2")
SINGLE = (*FAMILY, "weibull", "lognormal")  # the models of one population
MIXTURE = "bs-mixture"
LEVEL = 0.05
BOTH, LOWER = Confidence(0.95, "both"), Confidence(0.95, "lower")
# At most, for a parameter's interval, which takes a bootstrap at each end, and for the mixture, whose fits are slow.
# A test of fit stops there too if its p-value is outside this range, from which more would seldom bring it to LEVEL.
_FEWER_RESAMPLES, UNDECIDED = 199, (0.01, 0.15)
_FAILURES_FOR_A_SHAPE = 10  # with fewer among survivors, the data show only the start of the law

Interval = tuple[float, float]


def candidates(sample: Observations) -> tuple[str, ...]:
    """The mixture needs distinct failure times: ties add no detail, and five parameters could follow any few steps."""
    coarse = sample.censored.any() and np.unique(sample.x[sample.failed]).size < _FAILURES_FOR_A_SHAPE
    return SINGLE if coarse or sample.covariates else (*SINGLE, MIXTURE)


def is_mixture(model: str) -> bool:
    return MODELS[model].ordering is not None


class Choice:
    """Its parts are computed side by side. Reading one waits for it, so a page can be begun before all are done."""

    def __init__(self, column: Column, resamples: int, seed: int, parts: Parts) -> None:
        self._parts, self.column, self.resamples, self.seed = parts, column, resamples, seed
        self.fewer_resamples = min(resamples, _FEWER_RESAMPLES)
        self.sample = sample = batch_for(column.values, column.options).sample_at(0)
        self.failures = sample.weights[sample.failed].sum()
        self.sparse = sample.censored.any() and self.failures < _FAILURES_FOR_A_SHAPE
        models = candidates(sample)
        self.fits: dict[str, bj.FitResult] = results(
            {m: parts.start(title(m), bj.fit, column.values, m, **column.options) for m in models}
        )
        self._goodness = {m: parts.start(f"{title(m)} fit test", self._test_of_fit, m) for m in models}

    def _count(self, model: str) -> int:
        return self.fewer_resamples if is_mixture(model) else self.resamples

    def _test(self, test: Callable[..., Any], count: int, **options: Any) -> Any:
        return test(self.column.values, n_resamples=count, seed=self.seed, **self.column.options, **options)

    def _test_of_fit(self, model: str) -> bj.HypothesisResult | None:
        if is_mixture(model) and not self.mixture_is_needed:
            return None
        method = "worst-case" if is_small(fit_of(self.fits[model])).any() else "double-bootstrap"
        with within(replace(current(), notes=(notes := list[Note]()))):
            test = self._test(bj.goodness_of_fit, self.fewer_resamples, model=model, method=method)
        if UNDECIDED[0] < test.pvalue <= UNDECIDED[1] and self._count(model) > self.fewer_resamples:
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

    def _ranked(self, models: Sequence[str]) -> list[str]:
        """Those that fit, by AIC, and then the others, by their distance from the data."""

        def rank(model: str) -> tuple[bool, bool, float]:
            fit, rejected = self.fits[model], self._is_rejected(model)
            measure = self._goodness[model].result().statistic if rejected else np.nan_to_num(fit.aic)
            return not fit_of(fit).reached, rejected, measure

        return sorted(models, key=rank)

    @property
    def mixture_is_needed(self) -> bool:
        """Whether it beats every single population that fits, by BIC. AIC would often find two populations in one."""
        if (mixture := self.fits.get(MIXTURE)) is None:
            return False
        return mixture.success and all(self._is_rejected(m) for m in SINGLE if self.fits[m].bic <= mixture.bic)

    @property
    def goodness(self) -> dict[str, bj.HypothesisResult]:
        return {model: test for model, test in results(self._goodness).items() if test}

    @property
    def rejected(self) -> list[str]:
        return [model for model in self.fits if self._is_rejected(model)]

    @property
    def ranking(self) -> list[str]:
        return self._ranked([*SINGLE, MIXTURE] if self.mixture_is_needed else SINGLE)

    @property
    def chosen(self) -> str:
        return self.ranking[0]

    @property
    def interval_method(self) -> Literal["bootstrap", "profile"]:
        """Among few failures, too many resamples could not be fitted."""
        few = has_few_failures(fit_of(self.fits[self.chosen])).any()
        return "profile" if few or is_mixture(self.chosen) else "bootstrap"

    @property
    def notes(self) -> list[str]:
        """The warnings, but for that on rounding."""
        return [f"{subject}: {note}" for note, subject in self._parts.notes().items() if note.code != Code.ROUNDING]

    @property
    def rounding(self) -> str | None:
        """The first warning that the values are coarsely rounded."""
        return next((note.words for note in self._parts.notes() if note.code == Code.ROUNDING), None)


def results(started: dict[str, Future[Any]]) -> dict[str, Any]:
    return {key: future.result() for key, future in started.items()}
