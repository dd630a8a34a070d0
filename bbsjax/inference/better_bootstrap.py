"""The better bootstrap of Efron (1990) and Cribari-Neto, Frery & Silva (2002)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.batching.context import row_streams
from bbsjax.batching.inputs import as_samples
from bbsjax.batching.samples import Group, Samples
from bbsjax.inference.fit import check_samples, fit_samples
from bbsjax.inference.options import make_problem
from bbsjax.inference.result import FitResult
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose


def better_bootstrap(
    x: Any,
    model: Any = "bbs",
    *,
    n_resamples: int = 1000,
    seed: Any = 0,
    penalty: Any = "none",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: Any = None,
    censored: Any = None,
    information: str = "fisher",
    solver: str = "auto",
) -> FitResult:
    """One fit, with each observation weighted by how often it appears in ``n_resamples`` resamples of the data.

    The other options are those of ``fit``, but as in the paper there is no penalty by default. ``weights`` must be
    whole numbers. The result's ``loglik`` is the weighted one.

    >>> import bbsjax as bj
    >>> round(float(bj.better_bootstrap(bj.datasets.load("adhesive"), seed=0).params["gamma"]), 1)
    -1.3
    """
    n_resamples = check_resamples(n_resamples, most=10**9)
    problem = make_problem(model, penalty, strength, fixed, information, solver)
    samples = as_samples(x, weights, censored)
    samples.refuse_censoring("the better bootstrap", "use fit")
    check_samples(samples, problem, information)
    samples.check_whole_weights()
    words, numbers = row_streams(seed, samples.shape)
    streams = np.column_stack([words, np.full(samples.count, Purpose.BETTER_BOOTSTRAP), numbers])
    groups = [Group(g.places, np.asarray(g.x), _mean_frequencies(g, n_resamples, streams)) for g in samples.groups]
    return fit_samples(Samples(samples.shape, groups), problem, information)


def _mean_frequencies(group: Group, n_resamples: int, streams: np.ndarray) -> np.ndarray:
    """All the resamples together are one multinomial draw, so none needs to be formed."""
    frequencies = np.ones(group.x.shape) if group.weights is None else group.weights.astype(float)
    for place, x, counts in zip(group.places, np.asarray(group.x), frequencies, strict=True):
        if not (counts.any() and np.all((counts >= 0) & (counts < np.inf))):
            continue  # the fit reports this row as invalid
        # Drawn for the distinct values, so that neither the data's order nor their tabulation matters.
        used = counts > 0
        _, value = np.unique(x[used], return_inverse=True)
        totals = np.bincount(value, counts[used])
        generator = np.random.default_rng(streams[place].tolist())
        drawn = generator.multinomial(n_resamples * int(totals.sum()), totals / totals.sum())
        counts[used] *= (drawn / totals / n_resamples)[value]
    return frequencies
