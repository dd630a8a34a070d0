"""The lower bounds on lives and on the shares surviving: under one model, under none, and those that are promised."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.data.empirical import Empirical
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import fitted_law, laws_at
from bbsjax.inference.intervals.log_quantiles import Quantiles
from bbsjax.inference.intervals.model_free import at_risk, life_bounds, survival_bounds
from bbsjax.inference.intervals.quantiles import bounds_by, has_few_failures, is_small
from bbsjax.inference.intervals.sides import LOWER, Confidence
from bbsjax.models.base import Distribution
from bbsjax.models.regression import may_be_cured
from bbsjax.numerics.bounds import UNIT
from bbsjax.report.choice import for_resampling
from bbsjax.report.models import is_mixture
from bbsjax.report.questions import Questions, Setting

_MANY_FAILURES = 1000  # with these, the normal approximation is as good as a bootstrap
# A bound on survival is read off those on the lives at these steps of the logit, from the estimate up.
_STEPS = np.linspace(0, 1, 24) ** 2
_LOGITS = (-14.0, 7.0)
_ENOUGH_LEFT = 10  # units at risk. After the last failure, a model-free bound from fewer says only that they are few.


class Figures(NamedTuple):
    """Estimates or bounds, with a row for each setting. A bound that the data do not give is NaN."""

    lives: np.ndarray  # a column for each share
    surviving: np.ndarray  # a column for each time


class ModelAnswer(NamedTuple):
    estimates: Figures
    bounds: Figures
    method: str


def terms_of(fit: Fit, settings: Sequence[Setting]) -> np.ndarray:
    design = fit.batch.design
    return np.array([design.at(setting.covariates)[0] if design else np.empty(0) for setting in settings])


def law_at(fit: Fit, terms: np.ndarray) -> Distribution:
    """The fitted law at one setting's terms."""
    return laws_at(fit, terms, 0) if fit.batch.design else fitted_law(fit)


def _method_for(fit: Fit) -> str:
    if fit.success and fit.n - fit.batch.censored_counts()[0] >= _MANY_FAILURES:
        return "wald"
    if has_few_failures(fit).any() or may_be_cured(fit.dist):
        return "profile"
    return "worst-case" if is_small(fit).any() else "bootstrap"


def model_answer(fit: Fit, settings: Sequence[Setting], questions: Questions) -> ModelAnswer:
    """By the method that suits the data. Where a bootstrap sets no bound, the profile likelihood is tried."""
    terms = terms_of(fit, settings)
    laws = [law_at(fit, row) for row in terms]
    times = np.array(questions.times, float)
    estimates = Figures(
        np.array([law.ppf(questions.shares) for law in laws]), np.array([law.sf(times) for law in laws])
    )
    with np.errstate(divide="ignore"):
        first = np.nan_to_num(UNIT.to_line(1 - estimates.surviving)).clip(*_LOGITS)[..., None]
    logits = first + (_LOGITS[1] - first) * _STEPS[None, None]
    asked = np.broadcast_to(questions.shares, estimates.lives.shape)
    shares = np.hstack([asked, UNIT.from_line(logits).reshape(len(laws), -1)])
    wanted = Quantiles(shares.ravel(), np.repeat(terms, shares.shape[1], axis=0))
    confidence = Confidence(questions.level, "lower")

    def lower_bounds(method: str) -> np.ndarray:
        source = fit if method == "profile" else for_resampling(fit)
        found = bounds_by(method, source, wanted, [confidence], questions.resamples, questions.seed)
        lives = found.ends[confidence][LOWER].reshape(shares.shape)
        return np.where(lives > 0, lives, np.nan)

    method = _method_for(fit)
    lives = lower_bounds(method)
    if np.isnan(lives[:, : asked.shape[1]]).any() and method != "profile" and not is_mixture(fit.model):
        method = "profile"
        lives = lower_bounds(method)
    along_steps = lives[:, asked.shape[1] :].reshape(logits.shape)
    surviving = np.empty(estimates.surviving.shape)
    for index in np.ndindex(surviving.shape):
        surviving[index] = _surviving(times[index[1]], along_steps[index], logits[index])
    return ModelAnswer(estimates, in_order(Figures(lives[:, : asked.shape[1]], surviving)), method)


def _surviving(time: float, lives: np.ndarray, logits: np.ndarray) -> float:
    """One less the least share whose life, and every later one, is bounded above this time."""
    known = ~np.isnan(lives)
    log_lives = np.log(np.minimum.accumulate(lives[known][::-1])[::-1])
    later = np.searchsorted(log_lives, np.log(time))
    if later == len(log_lives):
        return np.nan
    if later == 0 or log_lives[later] == np.inf:
        return 1 - UNIT.from_line(logits[known][later])
    return 1 - UNIT.from_line(np.interp(np.log(time), log_lives[: later + 1], logits[known][: later + 1]))


def in_order(bounds: Figures) -> Figures:
    """Lowered so that no life's bound is above a later one's, and no share's is above an earlier one's."""
    lives = np.fmin.accumulate(bounds.lives[:, ::-1], axis=1)[:, ::-1]
    surviving = np.fmin.accumulate(bounds.surviving, axis=1)
    return Figures(*(np.where(np.isnan(old), np.nan, new) for old, new in zip(bounds, (lives, surviving), strict=True)))


def model_free_bounds(samples: Sequence[Observations | None], questions: Questions) -> Figures:
    """From the units at each setting, if there are any, and only where their own curve reaches."""
    times = np.array(questions.times, float)
    bounds = Figures(
        np.full((len(samples), len(questions.shares)), np.nan), np.full((len(samples), len(times)), np.nan)
    )
    for row, sample in enumerate(samples):
        if sample is None or not sample.failed.any():
            continue
        empirical = Empirical.of(sample)
        is_reached = questions.shares <= empirical.cdf.max(initial=0)
        bounds.lives[row, is_reached] = life_bounds(sample, questions.shares[is_reached], questions.level)
        failed_at = sample.x[sample.failed]
        is_within = (times > failed_at.min()) & ((times <= failed_at.max()) | (at_risk(sample, times) >= _ENOUGH_LEFT))
        surviving = survival_bounds(sample, times, questions.level)
        bounds.surviving[row] = np.where(is_within & (surviving > 0), surviving, np.nan)
    return bounds


def promised(under_models: Sequence[Figures], model_free: Figures) -> Figures:
    """The lowest of all the bounds, which holds if any one of them does.

    Where the model-free bound is missing, one of the models must be right, so each of theirs is needed.
    """

    def lowest(free: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
        return np.where(np.isnan(free), np.min(others, axis=0), np.fmin.reduce([free, *others]))

    lives = lowest(model_free.lives, [bounds.lives for bounds in under_models])
    surviving = lowest(model_free.surviving, [bounds.surviving for bounds in under_models])
    return in_order(Figures(lives, surviving))
