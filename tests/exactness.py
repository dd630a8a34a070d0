"""Measure fits against the exhaustive search. The tests do a sample of this, and bench/exactness.py the rest."""

import warnings
from typing import NamedTuple

import numpy as np

import bbsjax as bj
from tests.reference.censored import CensoredLikelihood
from tests.reference.exhaustive import Likelihood

BATCH = 256  # large enough to take the shortcut, where there is one


class Comparison(NamedTuple):
    status: np.ndarray
    shortfall: np.ndarray  # the search's maximum less the objective at the fit, which the reference also computes
    misreport: np.ndarray  # the reported objective less the reference's at the same estimates


def compare(x, options, weights=None):
    """One comparison for x fitted as a large batch, and one for its rows sent to the sure search."""
    reference = Likelihood(x, weights=weights, **options)
    blocks = np.array_split(np.arange(len(x)), -(-x.size // 1500))
    maximum = np.concatenate(
        [
            Likelihood(x[b], weights=None if weights is None else weights[b], **options).maximum()
            for b in blocks
            if b.size
        ]
    )
    rows = np.arange(max(BATCH, len(x))) % len(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.FitWarning)
        fits = [bj.fit(x, weights=np.ones_like(x) if weights is None else weights, **options)]
        if weights is None:
            fits.append(bj.fit(x[rows], **options))
    for fit in fits:
        status, reported = fit.status[: len(x)], fit.objective[: len(x)]
        value = np.where(status == "ok", reference.at(*(v[: len(x)] for v in fit.params.values())), reported)
        yield Comparison(status, maximum - value, reported - value)


def compare_censored(x, censored, options):
    """At a limit, the objective at the fit is that of the limiting law."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bj.FitWarning)
        fit = bj.fit(x, censored=censored, **options)
    references = [CensoredLikelihood(*sample, **options) for sample in zip(x, censored, strict=True)]
    value = np.array([each.at(*params) for each, *params in zip(references, *fit.params.values(), strict=True)])
    if (limit := fit.status == "limit").any():
        value[limit] = np.where(censored.T, fit.dist.logsf(x.T), fit.dist.logpdf(x.T)).sum(0)[limit]
    return Comparison(fit.status, np.array([each.maximum() for each in references]) - value, fit.objective - value)
