"""Profile-likelihood bounds on quantiles: their least and greatest values among the laws that LR does not reject.

That region can be bent, kinked or unbounded, so it is searched by differential evolution (Storn & Price 1997), from
the fits along each parameter's profile. Each bound has its own population of laws, and all advance together.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.batch import Batch, Group
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.prediction import unbounded_quantiles
from bbsjax.inference.intervals.profile import REACH, Axis, fits_along
from bbsjax.inference.intervals.sides import Confidence
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, unchecked
from bbsjax.runtime.programs import program
from bbsjax.runtime.shapes import snug_size

_LAWS, _GENERATIONS = 12, 150  # for each free parameter: a population's size, and the most generations
_SETTLED = 1e-4  # the spread of a population's log quantiles, as a share of their distance from where they began
_FAR = 100  # times beyond the data. A bound that is so far out, and at the end of a parameter's reach, is 0 or inf.
_VALUES = 40_000  # terms of the likelihood in one call
_REJECTED = -1e6  # below any log quantile


class Quantiles(NamedTuple):
    shares: np.ndarray
    terms: np.ndarray  # a row for each share, which is empty without covariates

    def take(self, index: Any) -> "Quantiles":
        return Quantiles(self.shares[index], self.terms[index])


def profile_bounds(fit: Fit, wanted: Quantiles, confidences: Sequence[Confidence]) -> dict[Confidence, np.ndarray]:
    """For each confidence, the low and high ends: shape (2, shares, rows). NaN for a row that has no fit."""
    fit.batch.check_unchanged()
    shares = wanted.shares
    found = {c: np.full((2, len(shares), fit.batch.count), np.nan) for c in confidences}
    targets = [(c, end, place) for c in confidences for end in c.ends for place in range(len(shares))]
    z = np.array([NormalDist().inv_cdf(c.of_each_end) for c, _, _ in targets])
    signs = np.array([2 * end - 1 for _, end, _ in targets]) * np.where(z < 0, -1, 1)
    for row in np.flatnonzero(fit.reached).tolist():
        alone = fit_each(_alone(fit.batch, row), [fit.problem])[0] if fit.batch.shape else fit
        extremes = _extremes(alone, wanted.take([place for *_, place in targets]), signs, np.maximum(z**2, 1e-6))
        for ends in found.values():
            ends[..., row] = [[0], [np.inf]]
        for (confidence, end, place), value in zip(targets, extremes, strict=True):
            found[confidence][end, place, row] = value
    to_zero, to_infinity = unbounded_quantiles(fit, *wanted)  # the search may not go far enough to see these
    for ends in found.values():
        ends[0, to_zero] = 0
        ends[1, to_infinity] = np.inf
    return found


def _alone(batch: Batch, row: int) -> Batch:
    return Batch((), [Group(np.zeros(1, int), batch.row_at(row).map(lambda values: values[None]))])


def _extremes(fit: Fit, wanted: Quantiles, signs: np.ndarray, critical: np.ndarray) -> np.ndarray:
    """For one sample, each share's least (sign -1) or greatest quantile among the laws whose LR is at most critical."""
    axes, sample, rng = [Axis(fit, name) for name in fit.problem.free], fit.batch.sample_at(0), np.random.default_rng(0)
    centre, se = (np.concatenate([getattr(axis, part) for axis in axes]) for part in ("centre", "se"))
    evaluate, every = _evaluator(fit, axes), np.arange(len(signs))

    def merit(places: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Of places with the shape (targets, laws, parameters). A rejected law's is below all others."""
        lr, log_quantile = evaluate(places, wanted.take(which[:, None]))
        merits = np.where(
            lr <= critical[which, None], signs[which, None] * log_quantile.clip(-700, 700), _REJECTED - lr
        )
        return np.nan_to_num(merits, nan=-np.inf, neginf=-np.inf)

    traced = _traces(fit, axes).clip(centre - REACH, centre + REACH)
    merits, size = merit(np.broadcast_to(traced, (len(signs), *traced.shape)), every), _LAWS * len(axes)
    inside = (merits > _REJECTED).sum(1, keepdims=True).clip(2)
    picks = np.take_along_axis(np.argsort(-merits), (np.linspace(0, 1, size) * (inside - 1)).astype(int), 1)
    places = traced[picks] + rng.normal(size=(*picks.shape, len(axes))) * se * (np.arange(size) % 2)[:, None] / 2
    merits, origin = merit(places, every), np.take_along_axis(merits, picks[:, -1:], 1)[:, 0]
    for _ in range(_GENERATIONS * len(axes)):
        with np.errstate(invalid="ignore"):
            best, median = merits.max(1), np.median(merits, axis=1)
            (live,) = np.nonzero(~(best - median <= _SETTLED * np.minimum(best - origin, 1)))
        if not live.size:
            break
        trials = _offspring(places[live], merits[live], rng).clip(centre - REACH, centre + REACH)
        better = (new := merit(trials, live)) >= merits[live]
        places[live], merits[live] = np.where(better[..., None], trials, places[live]), np.fmax(new, merits[live])
    best, at_wall = merits.max(1), (np.abs(places[every, merits.argmax(1)] - centre) > REACH - 1).any(1)
    far = best > np.log(_FAR) + signs * np.log(np.where(signs < 0, sample.x.min(), sample.x.max()))
    return np.exp(signs * np.where(best <= _REJECTED, np.nan, np.where((far & at_wall) | (best >= 700), np.inf, best)))


def _offspring(places: np.ndarray, merits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each law moves towards one of its population's best, and along the difference of two others."""
    (count, size), rows = merits.shape, np.arange(len(merits))[:, None]
    leaders = np.argsort(-merits)[rows, rng.integers(size // 3, size=merits.shape)]
    first, second = places[rows, rng.integers(size, size=(2, count, size))]
    to_best, step = rng.random((count, size, 1)), np.exp(rng.normal(-0.3, 0.6, (count, size, 1)))
    return places + to_best * (places[rows, leaders] - places) + step * (first - second)


def _traces(fit: Fit, axes: Sequence[Axis]) -> np.ndarray:
    """The places of the fits along each profile, and of the estimate: shape (fits, parameters)."""
    found = [np.concatenate([axis.centre for axis in axes])[None]]
    for moved in axes:
        for held in fits_along(fit, moved.name, moved.value(moved.distances).reshape(-1, 1), np.array([True])):
            found.append(np.stack([axis.place(np.ravel(held.near_params[axis.name])) for axis in axes], axis=1))
    places = np.concatenate(found)
    return places[np.isfinite(places).all(1)]


def _evaluator(fit: Fit, axes: Sequence[Axis]) -> Callable[[np.ndarray, Quantiles], np.ndarray]:
    """From places and shares to LR and the log quantile, by one program however many they are."""
    problem, sample = fit.problem, fit.batch.sample_at(0)
    size = snug_size(len(sample.x)) if len(sample.x) > 30 else 30
    data, step = sample.map(lambda values: values[None]).padded(1, size).map(np.ravel), max(8, _VALUES // size)

    def evaluate(places: np.ndarray, wanted: Quantiles) -> np.ndarray:
        params = problem.fixed | {axis.name: axis.at(places[..., i]) for i, axis in enumerate(axes)}
        table = np.array(np.broadcast_arrays(wanted.shares, *(params[name] for name in problem.spec.names)))
        count, parts = table[0].size, []
        for start in range(0, count, step):
            p, *values = table.reshape(-1, count)[:, np.arange(start, start + step).clip(max=count - 1)]
            parts.append(_heights.compute(unchecked(problem.model, *values), p, data, problem.penalty, size=500_000))
        objective, log_quantile = np.concatenate(parts, axis=1)[:, :count].reshape(2, *table.shape[1:])
        log_scale = sum(params[name] * wanted.terms[..., i] for i, name in enumerate(problem.terms))
        with np.errstate(over="ignore"):  # of a law that is far out, and rejected all the same
            return np.array([2 * (fit.solution.objective - objective), log_quantile + log_scale])

    return evaluate


@program
def _heights(laws: Distribution, shares: jax.Array, data: Observations, penalty: Penalty) -> jax.Array:
    def one(law: Distribution, p: jax.Array) -> jax.Array:
        return jnp.array([data.log_likelihood(law) - penalty(law, data.weights.sum()), jnp.log(law.quantile(p))])

    return jax.vmap(one, out_axes=1)(laws, shares)
