"""Profile-likelihood bounds on quantiles: their least and greatest values among the laws that LR does not reject.

That region can be bent, kinked or unbounded, so it is searched by differential evolution (Storn & Price 1997), from
the fits along each parameter's profile. Each bound has its own population of laws, and all advance together. A law is
held as its places on the free parameters' axes, and its merit is its log quantile, with the sign that makes the bound
the largest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.prediction import unbounded_quantiles
from bbsjax.inference.intervals.axis import REACH, ProfileAxis
from bbsjax.inference.intervals.critical_values import LEAST_LR
from bbsjax.inference.intervals.log_quantiles import QuantileEnds, Quantiles, law_at
from bbsjax.inference.intervals.profile import fits_along
from bbsjax.inference.intervals.sides import LOWER, OUTWARD, UPPER, Confidence
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, support_of, unchecked
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import snug_size

_LAWS = 12  # in a population, for each free parameter
_GENERATIONS = 150  # at most, for each free parameter
_LOG_STEP_MEAN = -0.3  # a law moves by the difference of two others, times a lognormal factor
_LOG_STEP_SD = 0.6
_SETTLED = 1e-4  # the spread of a population's log quantiles, as a share of their distance from where they began
_FAR = 100  # times beyond the data. A bound that is so far out, and at the end of a parameter's reach, is 0 or inf.
_LARGEST_LOG = 700  # a quantile whose log is beyond this is 0 or inf
_REJECTED = -1e6  # a merit below that of any law that is accepted
_TERMS_PER_CALL = 40_000  # of the likelihood
_LEAST_LAWS_PER_CALL = 8
_LEAST_PADDED_SIZE = 30  # smaller samples share one program
_WORK = 500_000  # the size that each call declares, as a search makes a great many


class _BoundsSought(NamedTuple):
    """The bounds that one search is for. Each field has an entry for each."""

    quantiles: Quantiles
    signs: np.ndarray  # -1 for the least value of the quantile, and 1 for the greatest
    critical: np.ndarray  # of LR


def profile_bounds(fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence]) -> QuantileEnds:
    """The ends for every quantile and confidence. They are NaN for a row that has no fit."""
    fit.batch.check_unchanged()
    n_quantiles = len(wanted.shares)
    labels = [
        (confidence, end, quantile)
        for confidence in confidences
        for end in confidence.ends
        for quantile in range(n_quantiles)
    ]
    z = np.array([confidence.z for confidence, _, _ in labels])
    outward = np.array([OUTWARD[end] for _, end, _ in labels])
    sought = _BoundsSought(
        quantiles=wanted.take([quantile for _, _, quantile in labels]),
        signs=np.where(z < 0, -outward, outward),
        critical=np.maximum(z**2, LEAST_LR),
    )

    low, high = fit.problem.spec.support
    found = {confidence: np.full((2, n_quantiles, fit.batch.count), np.nan) for confidence in confidences}
    for row in np.flatnonzero(fit.reached).tolist():
        for ends in found.values():  # an end that is not wanted stays open
            ends[LOWER, :, row] = low
            ends[UPPER, :, row] = high
        extremes = _extreme_quantiles(_fit_alone(fit, row), sought)
        for (confidence, end, quantile), value in zip(labels, extremes, strict=True):
            found[confidence][end, quantile, row] = value

    # The search may not go far enough to see these.
    to_zero, to_infinity = unbounded_quantiles(fit, wanted.shares, wanted.terms)
    for ends in found.values():
        ends[LOWER, to_zero] = low
        ends[UPPER, to_infinity] = high
    return found


def _fit_alone(fit: Fit, row: int) -> Fit:
    """The fit of one row of a batch, as a lone sample."""
    if not fit.batch.shape:
        return fit
    data = fit.batch.row_at(row).map(lambda values: values[None])
    (alone,) = fit_each(Batch((), [Group(np.zeros(1, int), data)]), [fit.problem])
    return alone


class _ConfidenceRegion:
    """The laws around one sample's fit, and their merits for each bound."""

    def __init__(self, fit: Fit, sought: _BoundsSought) -> None:
        self.fit = fit
        self.sought = sought
        self.axes = [ProfileAxis(fit, name) for name in fit.problem.free]
        self.centre = np.concatenate([axis.centre for axis in self.axes])
        self.se = np.concatenate([axis.se for axis in self.axes])
        self.sample = fit.batch.sample_at(0)
        n = len(self.sample.x)
        size = snug_size(n) if n > _LEAST_PADDED_SIZE else _LEAST_PADDED_SIZE
        self._padded = self.sample.map(lambda values: values[None]).padded(1, size).map(np.ravel)
        self._laws_per_call = max(_LEAST_LAWS_PER_CALL, _TERMS_PER_CALL // size)

    def standardised(self, on_line: np.ndarray) -> np.ndarray:
        """A log quantile as it is, and one on the whole line as the asinh of its distance from the data's middle."""
        x = self.sample.x
        return np.arcsinh((on_line - x.mean()) / (np.ptp(x) or 1)) if self.sample.support.is_real else on_line

    def quantile_at(self, standardised: np.ndarray) -> np.ndarray:
        x = self.sample.x
        if self.sample.support.is_real:
            return x.mean() + (np.ptp(x) or 1) * np.sinh(standardised)
        with np.errstate(over="ignore"):
            return self.sample.support.from_line(standardised)

    def within_reach(self, places: np.ndarray) -> np.ndarray:
        return places.clip(self.centre - REACH, self.centre + REACH)

    def along_profiles(self) -> np.ndarray:
        """The places of the estimate and of the fits along each profile, with shape (laws, parameters)."""
        found = [self.centre[None]]
        for scanned in self.axes:
            for held in fits_along(self.fit, scanned.name, scanned.scanned_values, np.array([True])):
                columns = [axis.place_of(np.ravel(held.near_params[axis.name])) for axis in self.axes]
                found.append(np.stack(columns, axis=1))
        places = np.concatenate(found)
        return self.within_reach(places[np.isfinite(places).all(axis=1)])

    def merits(self, places: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The merits for these bounds of places with the shape (bounds, laws, parameters).

        A rejected law's is below all the others, and the lower the larger its LR.
        """
        column = bounds[:, None]
        lr, log_quantile = self._lr_and_log_quantile(places, self.sought.quantiles.take(column))
        if_accepted = self.sought.signs[column] * log_quantile.clip(-_LARGEST_LOG, _LARGEST_LOG)
        merits = np.where(lr <= self.sought.critical[column], if_accepted, _REJECTED - lr)
        return np.nan_to_num(merits, nan=-np.inf, neginf=-np.inf)

    def _lr_and_log_quantile(self, places: np.ndarray, wanted: Quantiles) -> tuple[np.ndarray, np.ndarray]:
        problem = self.fit.problem
        params = problem.fixed | {axis.name: axis.value_at(places[..., i]) for i, axis in enumerate(self.axes)}
        values = [params[name] for name in problem.spec.names]
        columns = np.moveaxis(wanted.terms, -1, 0)
        unscaled = [
            np.where(of_scale, 0.0, column) for of_scale, column in zip(problem.map.of_scale, columns, strict=True)
        ]
        table = np.array(np.broadcast_arrays(wanted.shares, *values, *unscaled))
        count = table[0].size
        parts = []
        for start in range(0, count, self._laws_per_call):
            # The last law is repeated to fill the call, so that one program serves however many there are.
            index = np.arange(start, start + self._laws_per_call).clip(max=count - 1)
            (shares,), own, at = np.split(table.reshape(-1, count)[:, index], [1, 1 + len(values)])
            arguments = unchecked(problem.model, *own), shares, at.T, self._padded, problem.penalty
            parts.append(_objective_and_log_quantile.compute(*arguments, size=_WORK))
        objective, log_quantile = np.concatenate(parts, axis=1)[:, :count].reshape(2, *table.shape[1:])
        log_scale = problem.map.log_scale(values, columns)
        with np.errstate(over="ignore"):  # of a law that is far out, and rejected all the same
            return 2 * (self.fit.solution.objective - objective), self.standardised(log_quantile + log_scale)


@program
def _objective_and_log_quantile(
    laws: Distribution, shares: jax.Array, columns: jax.Array, data: Observations, penalty: Penalty
) -> jax.Array:
    def one(law: Distribution, p: jax.Array, columns: jax.Array) -> jax.Array:
        objective = data.log_likelihood(law) - penalty(law, data.weights.sum(), data)
        return jnp.array([objective, support_of(law).to_line(law_at(law, columns).quantile(p))])

    return jax.vmap(one, out_axes=1)(laws, shares, columns)


def _extreme_quantiles(fit: Fit, sought: _BoundsSought) -> np.ndarray:
    """For one sample, each bound: the least or the greatest quantile among the laws that LR accepts."""
    region = _ConfidenceRegion(fit, sought)
    rng = np.random.default_rng(0)
    places, origin = _first_generation(region, rng)
    merits = region.merits(places, np.arange(len(places)))
    for _ in range(_GENERATIONS * len(region.axes)):
        unsettled = np.flatnonzero(~_is_settled(merits, origin))
        if not unsettled.size:
            break
        trials = region.within_reach(_offspring(places[unsettled], merits[unsettled], rng))
        trial_merits = region.merits(trials, unsettled)
        better = trial_merits >= merits[unsettled]
        places[unsettled] = np.where(better[..., None], trials, places[unsettled])
        merits[unsettled] = np.fmax(trial_merits, merits[unsettled])
    return _best_quantiles(region, places, merits)


def _first_generation(region: _ConfidenceRegion, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each bound's population, and the least merit among the laws that it was made from.

    Those are taken evenly from the accepted fits along the profiles, from the best to the worst.
    """
    n_bounds = len(region.sought.signs)
    size = _LAWS * len(region.axes)
    candidates = region.along_profiles()
    merits = region.merits(np.broadcast_to(candidates, (n_bounds, *candidates.shape)), np.arange(n_bounds))
    n_accepted = (merits > _REJECTED).sum(axis=1, keepdims=True).clip(min=2)
    ranks = (np.linspace(0, 1, size) * (n_accepted - 1)).astype(int)
    picks = np.take_along_axis(np.argsort(-merits), ranks, axis=1)
    # Every second law is moved off its profile, so that the population spans all directions.
    jitter = rng.normal(size=(n_bounds, size, len(region.axes))) * region.se / 2
    jitter[:, ::2] = 0
    return candidates[picks] + jitter, np.take_along_axis(merits, picks[:, -1:], axis=1)[:, 0]


def _is_settled(merits: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """For each population, whether its better half has all but one merit."""
    with np.errstate(invalid="ignore"):
        best = merits.max(axis=1)
        return best - np.median(merits, axis=1) <= _SETTLED * np.minimum(best - origin, 1)


def _offspring(places: np.ndarray, merits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each law moved towards one of its population's best third, and along the difference of two others."""
    count, size = merits.shape
    populations = np.arange(count)[:, None]
    leaders = np.argsort(-merits)[populations, rng.integers(size // 3, size=merits.shape)]
    first, second = places[populations, rng.integers(size, size=(2, count, size))]
    pull = rng.random((count, size, 1))
    step = np.exp(rng.normal(_LOG_STEP_MEAN, _LOG_STEP_SD, (count, size, 1)))
    return places + pull * (places[populations, leaders] - places) + step * (first - second)


def _best_quantiles(region: _ConfidenceRegion, places: np.ndarray, merits: np.ndarray) -> np.ndarray:
    """The quantile of each population's best law. It is 0 or inf if that has run away, and NaN if it is rejected."""
    signs = region.sought.signs
    best = merits.max(axis=1)
    best_places = places[np.arange(len(places)), merits.argmax(axis=1)]
    at_end_of_reach = (np.abs(best_places - region.centre) > REACH - 1).any(axis=1)
    edge_of_data = np.where(signs < 0, region.sample.x.min(), region.sample.x.max())
    far = best > np.log(_FAR) + signs * region.standardised(region.sample.support.to_line(edge_of_data))
    unbounded = (far & at_end_of_reach) | (best >= _LARGEST_LOG)
    best = np.select([best <= _REJECTED, unbounded, best <= -_LARGEST_LOG], [np.nan, np.inf, -np.inf], default=best)
    return region.quantile_at(signs * best)
