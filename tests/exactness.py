"""Measure fits against the exhaustive search. The tests do a sample of this, and bench/exactness.py the rest."""

import warnings
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np

import bbsjax as bj
from bbsjax.solvers.problem import unsolved
from bbsjax.solvers.protocol import FastPath, Search
from tests.reference.censored import CensoredLikelihood
from tests.reference.exhaustive import Likelihood

BATCH = 256  # large enough to take the fast path, where there is one


class Comparison(NamedTuple):
    status: np.ndarray
    shortfall: np.ndarray  # the search's maximum less the objective at the fit, which the reference also computes
    misreport: np.ndarray  # the reported objective less the reference's at the same estimates
    fast: np.ndarray  # whether the fast path gave the answer


def _fit(x, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.FitWarning)
        return bj.fit(x, **options)


def by_full_search(x, **options):
    with mock.patch.object(FastPath, "suits", return_value=False):
        return _fit(x, **options)


def by_fast_path(x, **options):
    """The rows that it declines come back as "invalid"."""

    def give_up(_, chunk, __):
        return jax.tree.map(lambda value: np.full(chunk.layout.rows, value), unsolved(3))

    with mock.patch.object(Search, "solve", give_up):
        return _fit(x, **options)


def _both_paths(x, parts, options, objective_at, maximum):
    """One comparison for the full search alone, and one for x fitted as a large batch."""
    count, weights, censored = len(x), parts.get("weights", np.ones_like(x)), parts.get("censored")
    rows = np.arange(max(BATCH, count)) % count
    batch = {"x": x[rows]} | {name: values[rows] for name, values in parts.items()} | options
    fast = by_fast_path(**batch).status[:count] != "invalid"
    for fit, is_fast in ((by_full_search(x, **parts, **options), np.zeros(count, bool)), (_fit(**batch), fast)):
        status, value = fit.status[:count], objective_at(*(values[:count] for values in fit.params.values()))
        if (status == "limit").any():  # there are no finite estimates, so the limiting law is evaluated instead
            columns = x[rows[: len(fit.status)]].T
            terms = fit.dist.logpdf(columns).T[:count]
            terms = terms if censored is None else np.where(censored, fit.dist.logsf(columns).T[:count], terms)
            value = np.where(status == "limit", np.sum(weights * np.where(weights > 0, terms, 0), axis=1), value)
        yield Comparison(status, maximum - value, fit.objective[:count] - value, is_fast)


def compare(x, options, weights=None):
    blocks = [block for block in np.array_split(np.arange(len(x)), -(-x.size // 1500)) if block.size]
    maxima = [Likelihood(x[b], weights=None if weights is None else weights[b], **options).maximum() for b in blocks]
    parts = {} if weights is None else {"weights": weights}
    return _both_paths(x, parts, options, Likelihood(x, **parts, **options).at, np.concatenate(maxima))


def compare_censored(x, censored, options, counts=None):
    """The reference takes each value as many times as it is counted."""
    times = np.ones(x.shape, int) if counts is None else counts
    references = [
        CensoredLikelihood(np.repeat(row, each), np.repeat(flags, each), **options)
        for row, flags, each in zip(x, censored, times, strict=True)
    ]

    def objective_at(*params):
        return np.array([each.at(*own) for each, *own in zip(references, *params, strict=True)])

    parts = {"censored": censored} | ({} if counts is None else {"weights": counts})
    return _both_paths(x, parts, options, objective_at, np.array([each.maximum() for each in references]))
