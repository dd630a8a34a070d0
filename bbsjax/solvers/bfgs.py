"""The paper's method, for any model and penalty: BFGS from the model's start, to a local maximum."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution, unchecked
from bbsjax.numerics.arrays import as_column
from bbsjax.runtime.shapes import padded_size, snug_size
from bbsjax.solvers.problem import Problem, Solution, solution
from bbsjax.solvers.protocol import SEARCH_CHUNK, Layout, Search

_BLOCK = 400  # values that are searched together
_RESTARTS = 10
_ITERATIONS = 8  # of BFGS, between restarts
_FAR_SCALE = 50  # powers of ten from 1, beyond which a scale is taken as the unit
_LONGEST_STEP = 2.0  # on the line to which a parameter's bounds are mapped
_ESCAPES = np.outer(2.0 ** np.arange(-2, 5), [1, -1]).ravel()  # moves that are tried where the likelihood is 0

# A maximum has all three. They are for the loss per observation, in steps of about one standard error.
_GRADIENT_TOLERANCE = 1e-6
_LEAST_CURVATURE = 1e-9
_STEP_TOLERANCE = 1e-4  # for Newton's step

_FLATTEST_AXIS = 1e-3  # the least curvature by which an axis is scaled
_SHORTFALL = 50  # a restart is stuck if it gains so many times less than the gradient still promises
_LEAST_PROMISE = 1e-10  # below which a shortfall is only rounding

Loss = Callable[[jax.Array], jax.Array]
_WithGradient = Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # a loss's value and gradient


class BFGS(Search):
    """A local search from one start."""

    name = "bfgs"
    parts: ClassVar[set[str]] = {"weights", "censored", "lower", "entry"}

    def supports(self, problem: Problem) -> bool:
        return not problem.entry.ordering

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        size = snug_size(n, optimised) if many else padded_size(n, optimised)
        return Layout.of(size, SEARCH_CHUNK, _BLOCK)

    def kernel(self, problem: Problem, rows: int) -> tuple[Callable[[Observations, Problem], Solution], Problem]:
        fixed = {name: as_column(value, rows) for name, value in problem.fixed.items()}
        return search, replace(problem, information="", fixed=fixed)  # so every information shares the program


def search(data: Observations, problem: Problem) -> Solution:
    """A local maximum in each row, or the last point reached and the status "not converged"."""

    def one(data: Observations, fixed: dict[str, jax.Array]) -> Solution:
        return _search_one(data, replace(problem, fixed={name: value[0] for name, value in fixed.items()}))

    found = jax.vmap(one)(data, problem.fixed)
    return jax.tree.map(lambda column: column[:, None], found)


def _search_one(data: Observations, problem: Problem) -> Solution:
    """The search for one sample. Its variable z is how far each free parameter has moved along its line."""
    weights = data.weights
    n = weights.sum()
    bounds = problem.spec.bounds
    scale_name = problem.spec.scale
    start = _start(data, problem)

    # Far from 1, the square of a scale overflows in the derivatives, so the search then takes it as the unit.
    # Doing so always would spoil the estimates of a model that is wrong about its scale.
    scale = start[scale_name] if scale_name else jnp.ones(())
    unit = jnp.where(jnp.abs(jnp.log10(scale)) > _FAR_SCALE, scale, 1.0)
    scaled = data.in_units(unit)
    scaled_start = {name: value / unit if name == scale_name else value for name, value in start.items()}

    def law_at(z: jax.Array, start: dict[str, jax.Array] = scaled_start) -> Distribution:
        moved = {name: bounds[name].moved(start[name], move) for name, move in zip(problem.free, z, strict=True)}
        return unchecked(problem.model, *(start | moved).values())

    z = jnp.zeros(len(problem.free))
    converged = jnp.asarray(True)
    if problem.free:
        origin = _within_support(lambda z: scaled.log_likelihood(law_at(z)), z)

        # Steps are measured in the start's standard errors, so a tight sample is no harder than any other.
        # Where a score is nearly 0 they are capped, and a real parameter's may be as long as the largest value.
        scores = jax.jacfwd(lambda z: scaled.terms(law_at(z)))(origin)
        reach = jnp.maximum(scaled.x[-1], 2)
        longest = jnp.array([reach if bounds[name].is_real else _LONGEST_STEP for name in problem.free])
        information = jnp.sum(weights[:, None] * scores**2 / n, axis=0)
        step = jnp.minimum(information**-0.5, longest)

        def loss(steps: jax.Array) -> jax.Array:
            law = law_at(origin + steps * step)
            return (problem.penalty.in_units(law, n, unit) - scaled.log_likelihood(law)) / n

        steps, converged = _minimise(loss, z)
        z = origin + steps * step

    law = law_at(z, start)
    loglik = data.log_likelihood(law)
    return solution(tuple(law.params.values()), loglik, problem.penalty(law, weights.sum()), converged)


def _start(data: Observations, problem: Problem) -> dict[str, jax.Array]:
    """The model's own start, with the fixed values. A free value beyond its bounds goes to the middle of its line.

    A starting rule is spared the weights, and so the padding: it gets the sample's quantiles at even steps.
    """
    x = data.x
    weights = data.weights
    ranks = (jnp.arange(len(x)) + 0.5) / len(x) * weights.sum()
    quantiles = x[jnp.searchsorted(jnp.cumsum(weights), ranks)]
    start = problem.model.start(quantiles).params | problem.fixed
    start = {name: jnp.asarray(value, x.dtype) for name, value in start.items()}
    for name in problem.free:
        bounds = problem.spec.bounds[name]
        start[name] = jnp.where(bounds.hold(start[name]), start[name], bounds.from_line(0.0))
    return start


def _within_support(log_likelihood: Loss, z: jax.Array) -> jax.Array:
    """z, or if its law leaves out some of the data, as a fixed value can make it, a near place along one axis."""
    stay = np.zeros(z.size)
    along_axes = np.kron(_ESCAPES[:, None], np.eye(z.size))
    moves = jnp.asarray(np.vstack([stay, along_axes, stay]))  # the last is taken if none helps

    def outside(trial: jax.Array) -> jax.Array:
        return ~jnp.isfinite(log_likelihood(z + moves[trial])) & (trial < len(moves) - 1)

    first_inside = jax.lax.while_loop(outside, lambda trial: trial + 1, jnp.asarray(0))
    return z + moves[first_inside]


class _Descent(NamedTuple):
    """The state between two restarts."""

    z: jax.Array
    axes: jax.Array  # along which the Hessian is the identity
    converged: jax.Array
    stuck: jax.Array
    restarts: jax.Array


class _Inspection(NamedTuple):
    """What the gradient and the Hessian say of a point."""

    axes: jax.Array  # along which the Hessian is the identity
    converged: jax.Array
    promise: jax.Array  # roughly the gain that the gradient promises


def _inspect(value_and_gradient: _WithGradient, z: jax.Array) -> _Inspection:
    """Judge convergence, which jaxopt does not.

    A small gradient is not enough, since it also vanishes on the way to a limit. The Newton step must be short.
    """

    def gradient_at(z: jax.Array) -> jax.Array:
        _, gradient = value_and_gradient(z)
        return gradient

    def gradient_and_change(direction: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(gradient_at, (z,), (direction,))

    gradient, hessian = jax.vmap(gradient_and_change, out_axes=(None, 0))(jnp.eye(z.size))
    curvatures, axes = jnp.linalg.eigh(hessian)
    newton_step = jnp.max(jnp.abs(gradient @ axes / curvatures))
    is_level = jnp.max(jnp.abs(gradient)) < _GRADIENT_TOLERANCE
    converged = is_level & (curvatures[0] > _LEAST_CURVATURE) & (newton_step < _STEP_TOLERANCE)
    promise = jnp.sum((gradient @ axes) ** 2 / jnp.maximum(jnp.abs(curvatures), 1))
    scaled_axes = axes * jax.lax.rsqrt(jnp.maximum(jnp.abs(curvatures), _FLATTEST_AXIS))[None]
    return _Inspection(scaled_axes, converged, promise)


def _iterate(value_and_gradient: _WithGradient, z: jax.Array, axes: jax.Array) -> jax.Array:
    """Where a few iterations of BFGS lead from z, in the coordinates of these axes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # jaxopt is slow to import, and then announces that it is no longer maintained
        import jaxopt

    def along_axes(v: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, gradient = value_and_gradient(z + axes @ v)
        return value, gradient @ axes

    # Shortening a step cannot meet Wolfe's condition where the loss is concave, so ask only for Armijo's.
    line = jaxopt.BacktrackingLineSearch(
        lambda v: along_axes(v)[0], maxiter=10, condition="armijo", decrease_factor=0.4, tol=1e-14
    )
    bfgs = jaxopt.BFGS(
        along_axes,
        value_and_grad=True,
        maxiter=_ITERATIONS,
        tol=1e-8,
        linesearch=line,
        linesearch_init="max",
        implicit_diff=False,
    )
    return z + axes @ bfgs.run(jnp.zeros_like(z)).params


def _minimise(loss: Loss, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The last point reached, and whether it is a minimum.

    BFGS is restarted on the Hessian's own axes, as jaxopt's estimate of it does not recover from a concave stretch.
    """

    @jax.jit  # jaxopt would trace it many times over
    def value_and_gradient(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, gradient = jax.value_and_grad(loss)(z)
        return jnp.where(jnp.isnan(value), jnp.inf, value), gradient

    def restart(last: _Descent) -> _Descent:
        moved = _iterate(value_and_gradient, last.z, last.axes)
        before, _ = value_and_gradient(last.z)
        after, _ = value_and_gradient(moved)
        gain = before - after
        z = jnp.where(gain >= 0, moved, last.z)
        seen = _inspect(value_and_gradient, z)
        # It sticks on a kink, for one, where more restarts would be wasted.
        stuck = (last.restarts > 0) & ~(gain > seen.promise / _SHORTFALL) & (seen.promise > _LEAST_PROMISE)
        return _Descent(z, seen.axes, seen.converged, stuck, last.restarts + 1)

    def unfinished(last: _Descent) -> jax.Array:
        return ~(last.converged | last.stuck) & (last.restarts < _RESTARTS)

    first = _Descent(
        z, jnp.eye(z.size), converged=jnp.asarray(False), stuck=jnp.asarray(False), restarts=jnp.asarray(0)
    )
    last = jax.lax.while_loop(unfinished, restart, first)
    return last.z, last.converged
