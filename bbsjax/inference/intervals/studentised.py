"""Bounds for quantiles from the studentised error of their logs, whose critical values come from a bootstrap."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.batching.rows import map_rows
from bbsjax.inference.bootstrap import calibration, order_statistic, rank_for, replicates
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import has_no_estimate, unbounded_quantiles
from bbsjax.inference.intervals.profile import Axis, fits_along
from bbsjax.inference.intervals.region import Quantiles
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.likelihood.information import in_own_units
from bbsjax.likelihood.objective import in_parameters, parameter_vector
from bbsjax.models.base import Distribution
from bbsjax.models.limits import Limit
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.solvers.problem import Status

Ends = dict[Confidence, np.ndarray]  # each of shape (2, shares, rows)


class Failures(NamedTuple):
    """For each share and row, the resamples that gave no error."""

    no_estimate: np.ndarray
    too_few: np.ndarray  # failures to be fitted

    def record(self, rows: np.ndarray, errors: np.ndarray, invalid: np.ndarray) -> None:
        """Both have shape (levels, shares, rows, resamples)."""
        self.no_estimate[:, rows] += (np.isnan(errors) & ~invalid).sum((0, 3))
        self.too_few[:, rows] += invalid.sum((0, 3))


def studentised_ends(
    fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence], method: str, n_resamples: int, seed: Seed
) -> tuple[Ends, Failures]:
    """One set of resamples serves every share and confidence."""
    ranks = {confidence: rank_for(confidence.of_each_end, n_resamples) for confidence in confidences}
    place, se = log_quantiles(fit, wanted)
    place = np.where(unbounded_quantiles(fit, *wanted).any(axis=0), np.nan, place)
    failures = Failures(*np.zeros((2, *place.shape), int))
    critical = {confidence: np.full((2, *place.shape), -np.inf) for confidence in confidences}
    with np.errstate(all="ignore"):
        sources, refit = calibration(fit, method, max(c.level for c in confidences))
        truths = [(source, place if source is fit else log_quantiles(source, wanted)[0]) for source in sources]
        for rows, errors, invalid in chain(*(_errors(*pair, refit, wanted, n_resamples, seed) for pair in truths)):
            failures.record(rows, errors, invalid)
            for confidence, rank in ranks.items():
                for end in confidence.ends:
                    found = _critical(rank, *(1 - 2 * end) * errors.reshape(len(errors), -1, n_resamples))
                    so_far = critical[confidence][end]
                    so_far[:, rows] = np.maximum(so_far[:, rows], found.reshape(-1, len(rows)))
        critical = {c: np.where(values == -np.inf, np.inf, values) for c, values in critical.items()}
        ends = {c: np.exp([place - se * low, place + se * high]) for c, (low, high) in critical.items()}
        if "entry" in fit.batch.parts:
            _take_in_other_shapes(fit, wanted, ends)
    return ends, failures


def _critical(rank: int, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    if second is None:
        return order_statistic(first, rank)
    # The rank at which the second level meets the first's critical value holds the level.
    needed = 1 + np.sum(~(second >= order_statistic(first, rank)[:, None]), axis=1)
    return order_statistic(first, np.minimum(needed, first.shape[1]))


def _errors(
    source: Fit, truth: np.ndarray, refit: Callable[[Slab], list[Fit]], wanted: Quantiles, n_resamples: int, seed: Seed
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some rows, and at each level their resamples' errors and whether those could not be fitted."""

    def errors(slab: Slab) -> list[Values]:
        found: list[Values] = []
        before = truth[:, slab.rows]
        for again in refit(slab):
            place, se = log_quantiles(again, wanted)
            found, before = [*found, *(place - before) / se, again.solution.status == Status.INVALID], place
        return found

    for rows, values in replicates(source, errors, n_resamples, seed, Purpose.INTERVALS):
        by_level = values.reshape(-1, len(truth) + 1, *values.shape[1:])
        yield rows, by_level[:, :-1], by_level[:, -1:] == 1


def _take_in_other_shapes(fit: Fit, wanted: Quantiles, ends: dict[Confidence, np.ndarray]) -> None:
    """Widen the ends, in place, to the quantiles of the fits along each shape parameter's profile that LR accepts.

    With late entry, laws that differ at the unwatched ages can fit equally well, and resamples come from only one.
    A penalty may prefer one of them, but it is no evidence, so LR is taken without it. What a fit's LR leaves of the
    critical value goes to the other parameters, by the delta method. The bootstrap has allowed for the fits whose own
    quantile is within its ends, and to take them in again would make the interval too wide.
    """
    problem = fit.problem
    rows = np.ravel(fit.reached) & fit.batch.having("entry")
    if not problem.shapes or len(problem.free) == 1 or not rows.any():
        return
    slices = [
        [np.where(held.reached, held.solution.loglik, np.nan).reshape(1, -1), *log_quantiles(held, wanted)]
        for axis in (Axis(fit, name) for name in problem.shapes)
        for held in fits_along(fit, axis.name, axis.value(axis.distances).reshape(-1, len(rows)), rows)
    ]
    loglik, place, se = (
        np.concatenate([values.reshape(len(values), -1, rows.sum()) for values in part], axis=1)
        for part in zip(*slices, strict=True)
    )
    lr = 2 * (np.fmax.reduce(loglik, axis=1, keepdims=True) - loglik)
    for confidence, found in ends.items():
        reach = se * np.sqrt(max(NormalDist().inv_cdf(confidence.of_each_end), 0) ** 2 - lr)  # NaN if it is rejected
        for end, (sign, farthest) in enumerate(((-1, np.fmin), (1, np.fmax))):
            old = found[end][:, rows]
            beyond = sign * np.exp(place) > sign * old[:, None]
            new = farthest.reduce(np.where(beyond, np.exp(place + sign * reach), np.nan), axis=1)
            found[end][:, rows] = farthest(old, new)


def log_quantiles(fit: Fit, wanted: Quantiles) -> tuple[np.ndarray, np.ndarray]:
    """For each share and row, the estimate and its standard error.

    That is by the delta method, or without a covariance, it is a sample quantile's.
    """
    k, laws, p = len(fit.params), [fit.dist, fit.determined.law(Limit.NONE)], wanted.shares[:, None]
    evaluate = partial(map_rows, _terms, laws, fit.batch, fit.reached, shape=(2 + k,), with_data=False)
    xp = namespace(fit.solution.status)
    by_share = {share: evaluate(share) for share in np.unique(p)}
    terms = xp.stack([by_share[share] for share in p[:, 0]])
    place, slopes = terms[..., 0], terms[..., 2:]
    if names := fit.problem.terms:
        coefficients = xp.stack([xp.ravel(fit.near_params[name]) for name in names])
        place = xp.where(has_no_estimate(fit, wanted.terms), np.nan, place + wanted.terms @ coefficients)
        slopes = slopes + np.pad(wanted.terms, ((0, 0), (k - len(names), 0)))[:, None]
    matrix = fit.covariance_by("fisher").relative.reshape(-1, k, k)
    variance = xp.einsum("pri,rij,prj->pr", slopes, xp.nan_to_num(matrix), slopes)
    with np.errstate(all="ignore"):
        rough = terms[..., 1] ** 2 * (p * (1 - p) / np.ravel(fit.n))
        return place, xp.sqrt(xp.where(variance > 0, variance, rough))


@program
def _terms(dist: Distribution, finite: Distribution, _: Any, p: jax.Array) -> jax.Array:
    """The log quantile, its slope in p, and at a finite maximum its gradient in the parameters."""

    def one(dist: Distribution, finite: Distribution) -> jax.Array:
        quantile, standard = dist.quantile(p), in_own_units(finite)[0]
        gradient = jax.jacfwd(in_parameters(lambda law: jnp.log(law.quantile(p)), standard))(parameter_vector(standard))
        return jnp.array([jnp.log(quantile), jnp.exp(-dist.log_density(quantile) - jnp.log(quantile)), *gradient])

    return jax.vmap(one)(dist, finite)
