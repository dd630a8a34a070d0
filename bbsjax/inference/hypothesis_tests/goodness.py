"""Goodness of fit by the distance between the empirical and the fitted CDF."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.resampling import Slab
from bbsjax.batching.rows import map_rows
from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.observations import Observations
from bbsjax.inference.bootstrap import calibration, replicates
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import options_among, set_up
from bbsjax.inference.hypothesis_tests.pvalues import Tally, warn_of_gaps
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, result_of_test
from bbsjax.likelihood.choices import Information, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.models.base import Distribution, log_cumulative
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.programs import program

_STATISTICS = ("ad", "ks", "cvm")
_METHODS = ("double-bootstrap", "worst-case")
_FAR = 700.0  # a cumulative hazard beyond which nothing survives


def goodness_of_fit(
    x: SampleData,
    model: ModelChoice = "bbs",
    *,
    statistic: Literal["ad", "ks", "cvm"] = "ad",
    method: Literal["double-bootstrap", "worst-case"] = "double-bootstrap",
    n_resamples: int = 999,
    seed: Seed = 0,
    penalty: PenaltyChoice = "auto",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    covariates: CovariateTable | None = None,
    formula: str | None = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> HypothesisResult:
    """Test whether x comes from the model, by the distance between the data's CDF and the fitted one.

    The p-value is from a bootstrap that refits every resample. A life that is known only to lie in an interval, or
    beyond a censoring time, is spread over that range as the fit predicts. Rounding counts against the model unless
    the data are ``Lifetimes.rounded``.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    statistic
        Anderson-Darling's, Kolmogorov-Smirnov's or Cramér-von Mises's.
    method
        "double-bootstrap" is the fast double bootstrap. "worst-case" gives the largest p-value under the most extreme
        shapes that the data allow; prefer it for BBS with under 25 values.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
        As for ``fit``.

    Returns
    -------
    HypothesisResult
        A small ``pvalue`` rejects the model.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bool(bj.goodness_of_fit(bj.datasets.load("adhesive"), n_resamples=99).pvalue > 0.05)
    True
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {_STATISTICS}, not {statistic!r}")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    n_resamples = check_resamples(n_resamples)
    batch, problem = set_up(x, options_among(locals()), for_test_of_fit=True)
    (fit,) = fit_each(batch, [problem])
    # One level from the fit would be conservative: the distance's law changes with gamma, whose estimate is biased.
    distance, (sources, refit) = _distance(fit, statistic), calibration(fit, method)

    def distances(slab: Slab) -> list[np.ndarray]:
        return [_distance(again, statistic) for again in refit(slab)]

    def tallied(source: Fit) -> Tally:
        tally = Tally.blank(batch.count)
        for rows, levels in replicates(source, distances, n_resamples, seed, Purpose.GOODNESS_OF_FIT):
            tally.record(rows, distance, *levels)
        return tally

    tally = reduce(Tally.least_significant, map(tallied, sources))
    flat = {"statistic": distance, "pvalue": tally.pvalue, "mc_se": tally.mc_se, "n_failed": tally.failed}
    result = result_of_test([fit], flat, test=statistic, method=method, n_resamples=n_resamples, replicates=tally.kept)
    warn_of_gaps({"goodness_of_fit": result}, [fit])
    return result


def _distance(fit: Fit, statistic: str) -> np.ndarray:
    return map_rows(_distances, [fit.dist], fit.batch, fit.reached, statistic=statistic)


@program
def _distances(dist: Distribution, data: Observations, *, statistic: str) -> jax.Array:
    return jax.vmap(partial(_between_steps if data.complete else _along_lines, statistic))(dist, data)


def _between_steps(statistic: str, dist: Distribution, data: Observations) -> jax.Array:
    """Across each observation, the empirical CDF steps from `below` to `above`."""
    x, n, used = data.x, data.weights.sum(), data.weights > 0
    share = data.weights / n
    above = jnp.cumsum(share)
    below = above - share
    if statistic == "ad":
        terms = (above + below) * log_cumulative(dist, x) + (2 - above - below) * dist.log_survival(x)
        return -n * (1 + jnp.sum(share * jnp.where(used, terms, 0)))
    cdf = jnp.where(used, dist.cumulative(x), above)
    if statistic == "ks":
        return jnp.maximum(above - cdf, cdf - below).max()
    return n * jnp.sum((above - cdf) ** 3 + (cdf - below) ** 3) / 3


def _along_lines(statistic: str, dist: Distribution, data: Observations) -> jax.Array:
    """The same for any data. Under the model, p = P(X <= life | X > entry) is uniform, and a row bounds its p.

    With each row spread evenly between its bounds, the empirical CDF of p is a broken line, which steps at an exact
    value. Places on it are held as h = -log(1 - p), which keeps its digits at both ends.
    """
    n, data = data.weights.sum(), data.in_units(jnp.ones(()))
    dist = data.own(dist)
    at_entry = 0.0 if data.entry is None else data.log_survival_at(data.entry, dist)
    start, end = (
        jnp.clip(at_entry - data.log_survival_at(v, dist), 1e-300, _FAR) for v in (data.part("lower"), data.x)
    )
    end, share = jnp.where(data.part("censored"), _FAR, end), data.weights / n
    width = jnp.exp(-start) * -jnp.expm1(start - end)
    point = width < 1e-8  # any steeper line would leave its rounding error in the sums
    middle = start - jnp.log1p(jnp.expm1(start - end) / 2)
    slope, step = jnp.where(point, 0.0, share / width), jnp.where(point, share, 0.0)
    h = jnp.r_[1e-300, jnp.where(point, middle, start), jnp.where(point, middle, end), _FAR]
    h, slope, step = jax.lax.sort((h, jnp.r_[0, slope, -slope, 0], jnp.r_[0, step, 0 * step, 0]), num_keys=1)

    # On each piece, the gap between that CDF and p runs from `first` to `last`.
    p, dh = -jnp.expm1(-h), jnp.diff(h)
    dp, slope = jnp.exp(-h[:-1]) * -jnp.expm1(-dh), jnp.cumsum(slope)[:-1]
    last = jnp.cumsum(step[:-1] + slope * dp) - p[1:]
    first = last - (slope - 1) * dp
    if statistic == "ks":
        return jnp.maximum(jnp.abs(first), jnp.abs(last)).max()
    if statistic == "cvm":
        return n * jnp.sum(dp * (first**2 + first * last + last**2)) / 3
    at_0, at_1 = first - (slope - 1) * p[:-1], last + (slope - 1) * jnp.exp(-h[1:])
    return n * jnp.sum(at_0**2 * jnp.log1p(dp / p[:-1]) + at_1**2 * dh - (slope - 1) ** 2 * dp)
