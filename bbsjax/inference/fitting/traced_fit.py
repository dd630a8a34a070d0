"""The fit of a flat batch as one JAX function, which ``jit``, ``vmap``, ``grad`` and sharding all pass through."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.traced import for_wanted_rows, rows_at, solve_traced
from bbsjax.data.observations import Observations
from bbsjax.data.parsing import from_arrays
from bbsjax.data.separation import informative, ways_of
from bbsjax.data.traced_separation import may_be_separated, separation_of
from bbsjax.inference.fitting.divergence import free_scale_terms, may_fall, objectives, stays_level, stride_along
from bbsjax.inference.fitting.implicit import Optimum, changes_in_fits
from bbsjax.inference.fitting.maximum_likelihood import fit_each
from bbsjax.models.base import unchecked
from bbsjax.runtime.precision import Values, is_traced, standard_promotion, to_numpy
from bbsjax.runtime.session import current, within
from bbsjax.runtime.transformations import as_one_batch, by_platform, count_rows, over_devices
from bbsjax.solvers.problem import Problem, Solution, Status

_SEPARATED_VALUES = 2**14  # of the samples that are examined together


class Fits(NamedTuple):
    optimum: Optimum
    status: jax.Array  # as a float, since a caller's shard_map cannot type the derivative of an integer

    @classmethod
    def of(cls, found: Solution) -> "Fits":
        return cls(Optimum(jnp.stack(found.params, axis=1), found.loglik, found.objective), found.status.astype(float))


class _Given(NamedTuple):
    """The data, and those options that are traced. The others stay numbers, by which the solvers choose their way."""

    data: Observations
    fixed: dict[str, jax.Array]  # with rows, as the data have
    strength: jax.Array | None

    def in_place_of(self, problem: Problem) -> Problem:
        penalty = problem.penalty if self.strength is None else replace(problem.penalty, strength=self.strength)
        return replace(problem.holding(self.fixed), penalty=penalty)


def traced_fits(data: Observations, problem: Problem) -> Fits:
    """From float64 data with a row for each sample, or one that all share."""
    fixed = {name: value.astype(float)[None] for name, value in problem.fixed.items() if is_traced(value)}
    strength = problem.penalty.strength
    given = _Given(data, fixed, strength.astype(float) if is_traced(strength) else None)
    known = jax.tree.map(lambda value: np.float64("nan") if is_traced(value) else value, problem)
    solve = jax.custom_jvp(as_one_batch(partial(_solve, known)))

    @solve.defjvp
    def follow(primals: tuple[_Given], tangents: tuple[_Given]) -> tuple[Fits, Fits]:
        (given,), (changes,) = primals, tangents
        found = solve(given)
        unmoved = jax.tree.map(np.zeros_like, known)
        inputs = given.data, given.in_place_of(known)
        moves = changes.data, changes.in_place_of(unmoved)
        followed = changes_in_fits(inputs, moves, found.optimum.params, found.status)
        return found, Fits(followed, jnp.zeros_like(found.status))

    return over_devices(solve, given)


def _solve(known: Problem, given: _Given) -> Fits:
    """Outside ``jit``, as in a plain ``grad``, the values are known after all, and take the way of ``fit``."""
    with standard_promotion():
        if is_traced(given):
            with within(replace(current(), optimised=True)):
                return by_platform(partial(_in_program, known), given)
        return _on_host(known, to_numpy(given))


def _on_host(known: Problem, given: _Given) -> Fits:
    rows = count_rows(given)
    data = given.data.map(lambda values: np.broadcast_to(values, (rows, values.shape[1])))
    fixed: dict[str, Values] = {name: np.broadcast_to(values, rows) for name, values in given.fixed.items()}
    problem = given._replace(fixed=fixed).in_place_of(known)
    (fit,) = fit_each(from_arrays(data, None), [problem])
    return _if_allowed(problem, Fits.of(fit.solution))


def _in_program(known: Problem, given: _Given) -> Fits:
    problem = given.in_place_of(known)
    found = solve_traced(given.data, problem)
    if not given.data.uncensored and free_scale_terms(problem).any():
        found = _with_separation(given.data, problem, found)
    return _if_allowed(problem, Fits.of(found))


def _if_allowed(problem: Problem, found: Fits) -> Fits:
    """A traced option cannot raise an error, so one that is out of range makes the fit invalid."""
    strength = problem.penalty.strength
    allowed = jnp.full(found.status.shape, (strength > 0) & (strength < np.inf))
    for name, value in problem.fixed.items():
        allowed &= problem.spec.bounds[name].hold(value)
    optimum = jax.tree.map(lambda values: jnp.where(allowed, values.T, jnp.nan).T, found.optimum)
    return Fits(optimum, jnp.where(allowed, found.status, float(Status.INVALID)))


def _with_separation(data: Observations, problem: Problem, found: Solution) -> Solution:
    """As ``divergence.with_separation`` does, put each coefficient that the data cannot bound at inf or -inf."""
    total = len(found.status)
    free = np.flatnonzero(free_scale_terms(problem))
    places = len(problem.map.constants) + free

    def terms_and_kinds(data: Observations) -> tuple[jax.Array, jax.Array, jax.Array]:
        terms = jnp.stack([(data.covariates or ())[term] for term in free], axis=1)
        return terms, ways_of(data), informative(data)

    def limits_of(rows: jax.Array, _: jax.Array) -> jax.Array:
        own = rows_at(data, rows).having("weights")
        terms, ways, used = terms_and_kinds(own)
        direction, diverges = jax.vmap(separation_of)(terms, ways, used)
        if may_fall(problem, data.parts):
            near = jnp.stack(rows_at(found.near_params, rows))
            far = near.at[places].add(jax.vmap(stride_along)(direction, jnp.where(used[:, None], terms, 0.0)).T)
            before, after = (objectives(unchecked(problem.model, *at), own, problem.penalty) for at in (near, far))
            diverges &= stays_level(before, after)[:, None]
        return jnp.where(diverges, jnp.where(direction < 0, -jnp.inf, jnp.inf), jnp.nan)

    suspect = jax.vmap(may_be_separated)(*terms_and_kinds(rows_at(data, jnp.arange(total))))
    rows = min(total, max(1, _SEPARATED_VALUES // data.x.shape[1]))
    none = jnp.full((total, len(free)), jnp.nan)
    limits = for_wanted_rows(limits_of, none, suspect & (found.status <= Status.LIMIT), rows)
    params = list(found.params)
    for place, limit in zip(places, limits.T, strict=True):
        params[place] = jnp.where(jnp.isinf(limit), limit, params[place])
    status = jnp.where(jnp.isinf(limits).any(1), np.int8(Status.LIMIT), found.status)
    return found._replace(params=tuple(params), status=status)
