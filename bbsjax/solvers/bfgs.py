"""The paper's method, for any model and penalty: BFGS from the model's start, to a local maximum."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.data.observations import Observations
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.numerics.arrays import as_column
from bbsjax.runtime.shapes import padded_size, snug_size
from bbsjax.solvers.problem import Problem, Solution, solution
from bbsjax.solvers.protocol import Layout, Search

_RESTARTS, _ITERATIONS = 10, 8
_ESCAPES = np.outer(2.0 ** np.arange(-2, 5), [1, -1]).ravel()  # moves that are tried where the likelihood is 0

Loss = Callable[[jax.Array], jax.Array]


class BFGS(Search):
    name = "bfgs"
    parts: ClassVar[set[str]] = {"weights", "censored", "lower", "entry"}

    def supports(self, problem: Problem) -> bool:
        return not problem.entry.ordering

    def layout(self, problem: Problem, n: int, many: bool, optimised: bool) -> Layout:
        return Layout.of((snug_size if many else padded_size)(n, optimised), 4096, 400)

    def kernel(self, problem: Problem, rows: int) -> tuple[Any, Any]:
        fixed = {name: as_column(value, rows) for name, value in problem.fixed.items()}
        return search, replace(problem, information="", fixed=fixed)  # so every information shares the program


def search(data: Observations, problem: Problem) -> Solution:
    """A local maximum in each row, or the last point reached and the status "not converged"."""

    def one(data: Observations, fixed: dict[str, jax.Array]) -> Solution:
        return _search_one(data, replace(problem, fixed={name: value[0] for name, value in fixed.items()}))

    found = jax.vmap(one)(data, problem.fixed)
    return jax.tree.map(lambda column: column[:, None], found)


def _search_one(data: Observations, problem: Problem) -> Solution:
    weights, model, n = data.weights, problem.model, data.weights.sum()
    start = _start(data, problem)

    # Far from 1, the square of a scale overflows in the derivatives, so the search then takes it as the unit.
    # Doing so always would spoil the estimates of a model that is wrong about its scale.
    scale = start[name] if (name := spec(model).scale) else jnp.ones(())
    unit = jnp.where(jnp.abs(jnp.log10(scale)) > 50, scale, 1.0)
    scaled = data.in_units(unit)
    scaled_start = {name: value / unit if name == spec(model).scale else value for name, value in start.items()}

    def at(z: jax.Array, start: dict[str, jax.Array] = scaled_start) -> Distribution:
        moved = {
            name: spec(model).bounds[name].moved(start[name], move) for name, move in zip(problem.free, z, strict=True)
        }
        return unchecked(model, *(start | moved).values())

    z, converged = jnp.zeros(len(problem.free)), jnp.asarray(True)
    if problem.free:
        origin = _within_support(lambda z: scaled.log_likelihood(at(z)), z)

        # Steps are measured in the start's standard errors, so a tight sample is no harder than any other.
        # Where a score is nearly 0, they are capped at 2, or for a real parameter at the largest value.
        scores = jax.jacfwd(lambda z: scaled.terms(at(z)))(origin)
        reach = jnp.maximum(scaled.x[-1], 2)
        longest = jnp.array([reach if spec(model).bounds[name].is_real else 2.0 for name in problem.free])
        step = jnp.minimum(jnp.sum(weights[:, None] * scores**2 / n, axis=0) ** -0.5, longest)

        def loss(z: jax.Array) -> jax.Array:
            dist = at(origin + z * step)
            return (problem.penalty.in_units(dist, n, unit) - scaled.log_likelihood(dist)) / n

        z, converged = _minimise(loss, z)
        z = origin + z * step

    dist = at(z, start)
    return solution(
        tuple(dist.params.values()), data.log_likelihood(dist), problem.penalty(dist, weights.sum()), converged
    )


def _start(data: Observations, problem: Problem) -> dict[str, jax.Array]:
    """A starting rule is spared the weights, and so the padding: it gets the sample's quantiles at even steps."""
    x, weights, model = data.x, data.weights, problem.model
    steps = (jnp.arange(len(x)) + 0.5) / len(x) * weights.sum()
    start = model.start(x[jnp.searchsorted(jnp.cumsum(weights), steps)]).params | problem.fixed
    start = {name: jnp.asarray(value, x.dtype) for name, value in start.items()}
    for name in problem.free:
        start[name] = jnp.where(
            spec(model).bounds[name].hold(start[name]), start[name], spec(model).bounds[name].from_line(0.0)
        )
    return start


def _within_support(log_likelihood: Loss, z: jax.Array) -> jax.Array:
    """z, or if its law leaves out some of the data, as a fixed value can make it, a near place along one axis."""
    moves = jnp.asarray(np.vstack([np.zeros(z.size), np.kron(_ESCAPES[:, None], np.eye(z.size)), np.zeros(z.size)]))

    def outside(trial: jax.Array) -> jax.Array:
        return ~jnp.isfinite(log_likelihood(z + moves[trial])) & (trial < len(moves) - 1)

    return z + moves[jax.lax.while_loop(outside, lambda trial: trial + 1, jnp.asarray(0))]


class _Run(NamedTuple):
    z: jax.Array
    axes: jax.Array  # along which the Hessian is the identity
    converged: jax.Array
    stuck: jax.Array
    restarts: jax.Array


def _minimise(loss: Loss, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    """BFGS, restarted on the Hessian's own axes, as jaxopt's estimate of it does not recover from a concave stretch."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # jaxopt is slow to import, and then announces that it is no longer maintained
        import jaxopt

    @jax.jit  # jaxopt would trace it many times over
    def value_and_gradient(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, gradient = jax.value_and_grad(loss)(z)
        return jnp.where(jnp.isnan(value), jnp.inf, value), gradient

    def inspect(z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The axes, a verdict, which jaxopt does not give, and roughly the gain that the gradient promises.

        A small gradient is not enough, since it also vanishes on the way to a limit. The Newton step must be short.
        """
        gradient, hessian = jax.vmap(
            lambda direction: jax.jvp(lambda z: value_and_gradient(z)[1], (z,), (direction,)), out_axes=(None, 0)
        )(jnp.eye(z.size))
        curvatures, axes = jnp.linalg.eigh(hessian)
        step = jnp.max(jnp.abs(gradient @ axes / curvatures))
        converged = (jnp.max(jnp.abs(gradient)) < 1e-6) & (curvatures[0] > 1e-9) & (step < 1e-4)
        promise = jnp.sum((gradient @ axes) ** 2 / jnp.maximum(jnp.abs(curvatures), 1))
        return axes * jax.lax.rsqrt(jnp.maximum(jnp.abs(curvatures), 1e-3))[None], converged, promise

    def restart(run: _Run) -> _Run:
        z, axes, count = run.z, run.axes, run.restarts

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
        moved = z + axes @ bfgs.run(jnp.zeros_like(z)).params
        gain = value_and_gradient(z)[0] - value_and_gradient(moved)[0]
        z = jnp.where(gain >= 0, moved, z)
        axes, converged, promise = inspect(z)
        stuck = (count > 0) & ~(gain > promise / 50) & (promise > 1e-10)  # as on a kink, where more restarts are wasted
        return _Run(z, axes, converged, stuck, count + 1)

    first = _Run(z, jnp.eye(z.size), jnp.asarray(False), jnp.asarray(False), jnp.asarray(0))
    last = jax.lax.while_loop(lambda run: ~(run.converged | run.stuck) & (run.restarts < _RESTARTS), restart, first)
    return last.z, last.converged
