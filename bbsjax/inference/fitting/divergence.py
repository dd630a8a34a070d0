"""Parameters that go to a bound: those that a regression's data cannot hold, and laws further along their way.

A regression is separated if its likelihood rises for ever along some direction of the coefficients, as when a category
has no failures. See ``data.separation``.
"""

from dataclasses import replace

import jax
import numpy as np

from bbsjax.batching.fitting import solve_again
from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.data.separation import Separation, separations
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, unchecked
from bbsjax.models.limits import Limit
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.solvers.problem import Problem, Solution, Status

_STRIDE = 3.0  # a step towards a bound: in a parameter's log, logit or asinh, or in a regression's log scale
_SAME_HEIGHT = 0.01  # a law whose log-likelihood is this close to the supremum is still on the way to it
_ROUNDING = 1e-6  # an objective that falls by less than this has not fallen


def separations_in(batch: Batch, problem: Problem, wanted: Values) -> dict[int, Separation]:
    """The separation of each wanted sample that has one, by its place in the flattened batch."""
    return separations(batch, free_scale_terms(problem), wanted)


def free_scale_terms(problem: Problem) -> np.ndarray:
    """Flags for the terms along which a regression can be separated."""
    return np.isin(problem.terms, problem.free) & problem.map.columns_of(problem.map.leader)[: len(problem.terms)]


def may_fall(problem: Problem, parts: frozenset[str]) -> bool:
    """Whether the objective may fall along a separation, as with a user's penalty, or late entry and a heavy tail."""
    return callable(problem.penalty.kind) or "entry" in parts


def stride_along(direction: Values, terms: Values) -> Values:
    """A change in the coefficients, in this direction, that moves some unit's log scale by a stride."""
    return _STRIDE * direction / abs(direction @ terms).max()


def stays_level(before: Values, after: Values) -> Values:
    return after > before - _ROUNDING


def with_separation(batch: Batch, problem: Problem, found: Solution) -> Solution:
    """The solution with each coefficient that the data cannot bound at inf or -inf, and the status that says so.

    A search can take a likelihood that has all but stopped rising for a maximum, so this does not ask the solver. Where
    it stopped is all but the limit, and stays as the law from which resamples are drawn.
    """
    if not problem.terms or batch.uncensored:
        return found
    separated = separations_in(batch, problem, found.status <= Status.LIMIT)
    if separated and may_fall(problem, batch.parts):
        separated = _still_rising(batch, problem, found, separated)
    if not separated:
        return found
    limits = np.full((batch.count, len(found.params)), np.nan)
    for place, separation in separated.items():
        limits[place, -len(problem.terms) :] = separation.limits
    limits = limits.T.reshape(-1, *batch.shape)
    rows = np.isinf(limits).any(axis=0)
    pairs = zip(limits, found.params, strict=True)
    return found._replace(
        params=tuple(np.where(np.isinf(limit), limit, estimate)[()] for limit, estimate in pairs),
        status=np.where(rows, np.int8(Status.LIMIT), found.status)[()],
        limit=np.where(rows, np.int8(Limit.BOUND), found.limit)[()],
    )


def _still_rising(
    batch: Batch, problem: Problem, found: Solution, separated: dict[int, Separation]
) -> dict[int, Separation]:
    """Keep the separations along which the objective does not fall."""
    near = np.stack([np.ravel(values) for values in found.near_params])
    far = near.copy()
    for place, separation in separated.items():
        terms = np.stack(batch.sample_at(place).covariates or ())[: len(problem.terms)]
        far[-len(problem.terms) :, place] += stride_along(separation.direction, terms)
    wanted = np.isin(np.arange(batch.count), list(separated))

    def objective_at(params: np.ndarray) -> np.ndarray:
        return np.asarray(map_rows(objectives, [unchecked(problem.model, *params)], batch, wanted, problem.penalty))

    level = stays_level(objective_at(near), objective_at(far))
    return {place: separation for place, separation in separated.items() if level[place]}


@program
def objectives(laws: Distribution, data: Observations, penalty: Penalty) -> jax.Array:
    def one(law: Distribution, data: Observations) -> jax.Array:
        return data.log_likelihood(law) - penalty(law, data.weights.sum(), data)

    return jax.vmap(one)(laws, data)


def further_out(batch: Batch, problem: Problem, found: Solution, diverging: np.ndarray) -> tuple[np.ndarray, ...]:
    """The parameters of laws that are further on the way to each supremum than those at which the search stopped.

    ``diverging`` flags parameters, with shape (samples, parameters). Each in turn is moved towards its bound, and the
    other flagged ones are fitted again, since they may have to keep pace with it.
    """
    names = problem.spec.names
    params = np.stack([np.ravel(values) for values in found.near_params], axis=1)
    bounds = np.stack([np.ravel(values) for values in found.params], axis=1)
    headings = np.where(bounds > params, 1, -1)
    # A stored fit has lost the user's penalty, which in any case has settled on the way to a finite supremum.
    penalty = replace(problem.penalty, kind="none") if callable(problem.penalty.kind) else problem.penalty
    search = replace(problem, solver="newton", penalty=penalty)
    # Samples in which the same parameters diverge are fitted together.
    for pattern in np.unique(diverging[diverging.any(axis=1)], axis=0):
        rows = (diverging == pattern).all(axis=1)
        samples = batch.take(rows)
        finite = [name for name, diverges in zip(names, pattern, strict=True) if not diverges]
        for column in np.flatnonzero(pattern).tolist():
            pushed = names[column]
            start = dict(zip(names, params[rows].T, strict=True))
            start[pushed] = _towards_bound(samples, problem, pushed, params[rows, column], headings[rows, column])
            held = {name: start[name] for name in (*finite, pushed)}
            again, _ = solve_again(samples, search.holding(held), np.ones(samples.count, bool), start)
            on_the_way = np.abs(np.asarray(again.loglik) - np.ravel(found.loglik)[rows]) < _SAME_HEIGHT
            params[rows] = np.where(on_the_way[:, None], np.stack(again.near_params, axis=1), params[rows])
    return tuple(values.reshape(batch.shape)[()] for values in params.T)


def _towards_bound(batch: Batch, problem: Problem, name: str, values: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """A parameter's values one stride further up (heading 1) or down (heading -1)."""
    step = _STRIDE * headings
    if name in problem.terms:
        return values + step / batch.spreads(problem.terms.index(name))
    bounds = problem.spec.bounds[name]
    if bounds.is_real:
        return np.sinh(np.arcsinh(values) + step)
    return bounds.moved(values, step)
