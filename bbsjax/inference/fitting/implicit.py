"""The derivatives of a fit in its data and options, by the implicit function theorem.

The estimates solve as many equations as there are parameters. A fixed parameter equals its value. A kink that lies on
a life stays there. In every direction that those leave free, the objective has no slope. Autodiff gives the equations'
derivatives, and a linear solve gives those of the estimates. So the solvers' own steps are never differentiated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.data.validity import faults
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.regression import kinked_in, on_kinks
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.runtime.programs import program
from bbsjax.runtime.transformations import count_rows
from bbsjax.solvers.problem import Problem, Status

_SOLVED = 1e-3  # the longest Newton step that may be left, and the largest error in an inverse
_BESIDE = 1e-9  # this share of a kink to either side of it, the slopes differ by its jump alone
_RANK = 1e-9  # a kink's normal with a smaller share outside the others' span adds nothing to them


class Optimum(NamedTuple):
    """The numbers of some fits, with a row for each."""

    params: jax.Array  # a column for each parameter
    loglik: jax.Array
    objective: jax.Array


Inputs = tuple[Observations, Problem]


@program
def changes_in_fits(inputs: Inputs, changes: Inputs, params: jax.Array, status: jax.Array) -> Optimum:
    """How each row's fit follows these changes in its inputs. The answer is linear in them, so JAX can transpose it."""
    rows = count_rows(params)

    def for_each_row(values: jax.Array) -> jax.Array:
        return jnp.broadcast_to(values, (rows, *values.shape[1:]))

    arrays, structure = jax.tree.flatten(inputs)
    is_real = [jnp.issubdtype(values.dtype, jnp.floating) for values in arrays]  # a flag has no derivative
    moves = [for_each_row(move) for move, real in zip(jax.tree.leaves(changes), is_real, strict=True) if real]

    def of_row(arrays: list[jax.Array], moves: list[jax.Array], theta: jax.Array, is_ok: jax.Array) -> Optimum:
        def with_reals(reals: list[jax.Array]) -> Inputs:
            source = iter(reals)
            return jax.tree.unflatten(
                structure, [next(source) if real else old for old, real in zip(arrays, is_real, strict=True)]
            )

        reals = [values for values, real in zip(arrays, is_real, strict=True) if real]
        reals, theta = _only_if(is_ok, (reals, theta))
        return _change_in_fit(with_reals, reals, moves, theta, is_ok)

    return jax.vmap(of_row)([for_each_row(values) for values in arrays], moves, params, status == Status.OK)


def _change_in_fit(
    with_reals: Callable[[list[jax.Array]], Inputs],
    reals: list[jax.Array],
    moves: list[jax.Array],
    theta: jax.Array,
    is_ok: jax.Array,
) -> Optimum:
    """For one sample. It is NaN unless the fit is a proper maximum, at which the equations hold and have one root."""
    units = jax.lax.stop_gradient(_units(*with_reals(reals), theta))
    origin = jnp.zeros_like(theta)

    def at(z: jax.Array, reals: list[jax.Array]) -> _Nearby:
        data, problem = with_reals(reals)
        return _Nearby(_harmless(data), problem, theta, units, z)

    def equations_and_heights(z: jax.Array, reals: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
        return at(z, reals).equations(), at(z, reals).heights()

    jacobian, slopes = jax.jacfwd(equations_and_heights)(origin, reals)
    inverse = jnp.linalg.inv(jacobian)
    residuals, _ = equations_and_heights(origin, reals)
    is_inverse = jnp.abs(inverse @ jacobian - np.eye(len(theta))).max() < _SOLVED
    is_defined = is_ok & is_inverse & (jnp.abs(inverse @ residuals).max() < _SOLVED)

    # Where it is not defined, no NaN of the arithmetic may reach the inputs that other samples share.
    own_moves = [jnp.where(is_defined, move, 0.0) for move in moves]
    _, (imbalance, direct) = jax.jvp(partial(equations_and_heights, origin), (reals,), (own_moves,))
    step = -inverse @ imbalance
    found = jnp.concatenate([units * step, direct + slopes @ step])
    found = jnp.where(is_defined, found, 0.0) + _undefined_unless(is_defined, moves, len(found))
    return Optimum(found[:-2], found[-2], found[-1])


def slopes_by_row(data: Observations, problem: Problem, theta: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One sample's estimates' derivatives in each row's weight, and in its value, with the shape (parameters, rows).

    A row's bounds move together, and for positive lives it is their log that moves.
    """
    data = _harmless(data)
    units = _units(data, problem, theta)
    origin = jnp.zeros_like(theta)

    def equations(z: jax.Array, weights: jax.Array, shifts: jax.Array) -> jax.Array:
        ages = {name: data.part(name) for name in {"x"} | data.parts & {"lower"}}
        is_positive = data.support == POSITIVE
        moved = {name: age * jnp.exp(shifts) if is_positive else age + shifts for name, age in ages.items()}
        return _Nearby(replace(data, weights=weights, **moved), problem, theta, units, z).equations()

    # One equation at a time, so that the memory does not grow with the square of their number.
    _, pull_back = jax.vjp(equations, origin, data.weights, jnp.zeros_like(data.x))
    jacobian, by_weight, by_value = jax.lax.map(pull_back, jnp.eye(len(theta)))
    undoing = -units[:, None] * jnp.linalg.inv(jacobian)
    return undoing @ by_weight, undoing @ by_value


class _Nearby(NamedTuple):
    """One sample's objective at z units from its estimates."""

    data: Observations
    problem: Problem
    theta: jax.Array
    units: jax.Array
    z: jax.Array

    def law(self, z: jax.Array) -> Distribution:
        return unchecked(self.problem.model, *(self.theta + self.units * z))

    def loglik(self, z: jax.Array) -> jax.Array:
        """Unlike the likelihood's own sum, this has a slope in a weight of 0."""
        return self.data.weights @ replace(self.data, weights=None).terms(self.law(z))

    def penalty(self, z: jax.Array) -> jax.Array:
        return self.problem.penalty(self.law(z), self.data.weights.sum(), self.data)

    def heights(self) -> jax.Array:
        loglik = self.loglik(self.z)
        return jnp.stack([loglik, loglik - self.penalty(self.z)])

    def gaps(self, z: jax.Array) -> jax.Array:
        """For each life that holds a kink at the estimates, the log of their ratio. Tied lives share it by weight."""
        data = self.data
        fitted, held = jax.lax.stop_gradient((self.law(jnp.zeros_like(z)), data))
        holds = on_kinks(fitted, held) & _slope_jumps(held.own(fitted))
        laws = data.own(self.law(z))
        return jnp.where(holds, jnp.sqrt(held.weights), 0.0) * jnp.log(laws.params[spec(laws).kinked] / data.x)

    def equations(self) -> jax.Array:
        """They are all 0 at the estimates."""
        problem = self.problem
        z = self.z
        free = np.isin(problem.spec.names, problem.free)
        # A penalty may hold a quadrature's loop, which only forward mode can differentiate.
        slope = jax.grad(self.loglik)(z) - jax.jacfwd(self.penalty)(z)
        slope = jnp.where(free, slope / jax.lax.stop_gradient(self.data.weights.sum()), 0.0)
        if set(kinked_in(problem.model)) & set(problem.free):
            normals = jnp.where(free[None], jax.jacfwd(self.gaps)(z), 0.0)
            across = jnp.linalg.pinv(normals, rtol=_RANK)
            slope = slope - across @ (normals @ slope) - across @ self.gaps(z)
        values = jnp.stack([problem.fixed.get(name, 0.0) for name in problem.spec.names])
        return jnp.where(free, slope, (values - self.theta) / self.units - z)


def _slope_jumps(laws: Distribution) -> jax.Array:
    """Whether the density has a kink at all, as BBS has not at gamma = 0. A smooth change grows with its span."""
    kink = jnp.atleast_1d(laws.params[spec(laws).kinked or ""])

    def slope(share: float) -> jax.Array:
        return jax.jvp(laws.log_density, (kink * (1 + share),), (kink,))[1]

    narrow = slope(_BESIDE) - slope(-_BESIDE)
    broad = slope(2 * _BESIDE) - slope(-2 * _BESIDE)
    return jnp.abs(narrow) > 0.75 * jnp.abs(broad)


def _units(data: Observations, problem: Problem, theta: jax.Array) -> jax.Array:
    """For each parameter, a change that is not small and does not depend on the data's units."""
    data = _harmless(data)
    columns = dict(zip(problem.terms, data.covariates or (), strict=False))
    units = []
    for value, (name, bounds) in zip(theta, problem.spec.bounds.items(), strict=True):
        if bounds.is_real:
            size = jnp.abs(columns[name]).max() if name in columns else 1.0
            units.append(jnp.maximum(jnp.abs(value), 1 / jnp.where(size > 0, size, 1.0)))
        else:
            units.append(1 / bounds.slope(value))
    return jnp.stack(units)


def _harmless(data: Observations) -> Observations:
    """A row of weight 0 may hold anything. If that is no observation, it becomes a copy of one that counts."""
    is_sound = ~faults(replace(data, weights=None)).x
    for column in data.covariates or ():
        is_sound &= jnp.isfinite(column)
    return data.without(~is_sound)


def _only_if(is_ok: jax.Array, tree: tuple[list[jax.Array], jax.Array]) -> tuple[list[jax.Array], jax.Array]:
    """The same values, through which higher derivatives pass only for a proper fit."""
    return jax.tree.map(lambda values: jnp.where(is_ok, values, jax.lax.stop_gradient(values)), tree)


def _undefined_unless(is_defined: jax.Array, moves: list[jax.Array], size: int) -> jax.Array:
    """0 where the derivative is defined, and otherwise NaN.

    In reverse, a result that the caller has masked out gives 0, where a factor of NaN would spoil every other sample's
    share of a gradient. A linear solve is JAX's public way to give a map a transpose of its own.
    """
    total = sum(move.sum() for move in moves)
    is_undefined = jnp.full(size, ~is_defined)

    def forward(_: object, moved: jax.Array) -> jax.Array:
        return jnp.where(is_undefined, jnp.nan, moved)

    def backward(_: object, wanted: jax.Array) -> jax.Array:
        return jnp.where(is_undefined & (wanted != 0), jnp.nan, wanted)

    moved = jnp.where(is_undefined, total, 0.0)
    return jax.lax.custom_linear_solve(lambda values: values, moved, forward, backward)
