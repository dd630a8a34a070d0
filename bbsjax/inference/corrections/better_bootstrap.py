"""The better bootstrap of Efron (1990) and Cribari-Neto, Frery & Silva (2002)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import SampleData
from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.fit import fit_and_warn
from bbsjax.inference.fitting.options import options_among, set_up_quietly
from bbsjax.inference.fitting.result import FitResult
from bbsjax.likelihood.choices import Information, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed, row_streams

_MOST_RESAMPLES = 10**9  # they are never formed, so their number costs nothing


def better_bootstrap(
    x: SampleData,
    model: ModelChoice = "bbs",
    *,
    n_resamples: int = 1000,
    seed: Seed = 0,
    penalty: PenaltyChoice = "none",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> FitResult:
    """Efron's better bootstrap: one fit, with each observation weighted by its mean frequency in resamples of the data.

    Parameters
    ----------
    x
        One complete sample or a batch, as for ``fit``.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, information, solver, starts
        As for ``fit``, but there is no penalty by default, weights must be whole numbers, and no value may be
        censored.

    Returns
    -------
    FitResult
        Its ``loglik`` is the weighted one.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.better_bootstrap(bj.datasets.load("adhesive"), seed=0).params["gamma"]), 1)
    -1.3
    """
    n_resamples = check_resamples(n_resamples, most=_MOST_RESAMPLES)
    batch, problem = set_up_quietly(x, options_among(locals()))
    batch.require_uncensored("the better bootstrap", "use fit")
    batch.check_whole_weights()
    words, numbers = row_streams(seed, batch.shape)
    streams = np.column_stack([words, np.full(batch.count, Purpose.BETTER_BOOTSTRAP), numbers])
    groups = []
    for group in batch.groups:
        data = _reweighted(group.rows(slice(None)), n_resamples, streams[group.places])
        groups.append(Group(group.places, data))
    return fit_and_warn(Batch(batch.shape, groups), problem)


def _reweighted(data: Observations, n_resamples: int, streams: np.ndarray) -> Observations:
    """The samples, with each value's mean frequency in the resamples as its weight.

    All of a sample's resamples together are one multinomial draw, so none needs to be formed.
    """
    frequencies = data.counts.astype(float)
    for stream, x, counts in zip(streams, data.x, frequencies, strict=True):
        if not (counts.any() and np.all((counts >= 0) & (counts < np.inf))):
            continue  # the fit reports this row as invalid
        # Drawn for the distinct values, so that neither the data's order nor their tabulation matters.
        used = counts > 0
        _, which_distinct = np.unique(x[used], return_inverse=True)
        totals = np.bincount(which_distinct, counts[used])
        generator = np.random.default_rng(stream.tolist())
        drawn = generator.multinomial(n_resamples * int(totals.sum()), totals / totals.sum())
        counts[used] *= (drawn / totals / n_resamples)[which_distinct]
    return replace(data, x=data.x.copy(), weights=frequencies)  # a large x is still the caller's
