"""All that a report states."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import bbsjax as bj
from bbsjax.batching.chunks import progress, thread_count
from bbsjax.batching.context import Context, within
from bbsjax.data.columns import Column

MODELS = ("bs", "bbs", "gbs2")
LEVEL = 0.05
SHARES = (0.01, 0.1, 0.5, 0.9)
INTERVAL_RESAMPLES = 199  # at most: a parameter's interval takes a bootstrap at each end

Interval = tuple[float, float]


class Findings(NamedTuple):
    column: Column
    resamples: int
    seed: int
    fits: dict[str, bj.FitResult]
    intervals: dict[str, dict[str, Interval]]
    goodness: dict[str, bj.HypothesisResult]  # none under censoring
    bimodality: bj.HypothesisResult
    nonnested: bj.NonnestedResult
    chosen: str
    quantiles: dict[float, Interval]  # of the chosen model
    groups: tuple[list[str], bj.FitResult] | None
    notes: list[str]

    @property
    def rejected(self) -> list[str]:
        return _rejected(self.goodness)


def _rejected(goodness: dict[str, bj.HypothesisResult]) -> list[str]:
    return [model for model, test in goodness.items() if test.pvalue <= LEVEL]


def _choose(fits: dict[str, bj.FitResult], rejected: list[str]) -> str:
    """The lowest AIC among the models that fit, or among all if none does."""
    return min(fits, key=lambda model: (not fits[model]._reached, model in rejected, np.nan_to_num(fits[model].aic)))


def investigate(column: Column, resamples: int, seed: int) -> Findings:
    """The parts run side by side, since most of their time goes on compiling."""
    x, context, notes = column.values, Context(alone=True, brief=True), dict[str, list[str]]()
    drawing: dict[str, Any] = {"n_resamples": resamples, "seed": seed}
    pool = ThreadPoolExecutor(thread_count())

    with progress(16, "Reporting", unit=" parts") as advance:

        def start(subject: str, function: Callable[..., Any], *args: Any, **options: Any) -> Future[Any]:
            own = replace(context, notes=notes.setdefault(subject, []))

            def work() -> Any:
                with within(own):
                    found = function(*args, **options)
                advance(1)
                return found

            return pool.submit(work)

        def results(started: dict[Any, Future[Any]]) -> dict[Any, Any]:
            return {key: future.result() for key, future in started.items()}

        try:
            fits = results({m: start(m.upper(), bj.fit, x, m, **column.options) for m in MODELS})
            complete = column.censored is None or not fits["bs"]._samples.censored_counts().any()
            options = column.options | drawing
            goodness = {
                m: start(f"{m.upper()} fit test", bj.goodness_of_fit, x, m, **options) for m in MODELS if complete
            }
            fewer = {"n_resamples": min(resamples, INTERVAL_RESAMPLES), "seed": seed}
            intervals = {m: start(f"{m.upper()} intervals", fits[m].confint, **fewer) for m in MODELS[::-1]}
            bimodality = start("Bimodality test", bj.bimodality_test, x, **options)
            nonnested = start("Nonnested test", bj.nonnested_test, x, level=LEVEL, **options)
            chosen = _choose(fits, _rejected(results(goodness)))
            quantiles = {p: start(f"{p:.0%} life", fits[chosen].quantile_interval, p, **drawing) for p in SHARES}
            groups = None
            if column.groups is not None:
                labels, samples, own = column.by_group()
                groups = labels, start("Groups", bj.fit, samples, chosen, **own).result()
            parts = results(intervals), results(goodness), bimodality.result(), nonnested.result()
            lives = results(quantiles)
        finally:
            context.stop.set()
            pool.shutdown(cancel_futures=True)

    notes.pop("Groups", None)  # their table has its own
    subjects = {note: subject for subject, listed in reversed(notes.items()) for note in listed}
    listed = [f"{subject}: {note}" for note, subject in reversed(subjects.items())]
    return Findings(column, resamples, seed, fits, *parts, chosen, lives, groups, listed)
