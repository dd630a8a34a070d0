"""The paper's method, for any model and penalty: BFGS from the modified-moment estimates, to a local maximum."""

import warnings

import jax
import jax.numpy as jnp

from bbsjax.distributions.base import Distribution
from bbsjax.likelihood.objective import objective
from bbsjax.solvers.problem import Problem, Solution, solution

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # jaxopt announces on import that it is no longer maintained
    import jaxopt

_MAX_ITERATIONS = 100


def search(x: jax.Array, weights: jax.Array, problem: Problem) -> Solution:
    """A local maximum in each row, or the last point reached and the status "not converged"."""
    found = jax.vmap(_search_one, in_axes=(0, 0, None))(x, weights, problem)
    return jax.tree.map(lambda column: column[:, None], found)


def _search_one(x: jax.Array, weights: jax.Array, problem: Problem) -> Solution:
    model, n = problem.model, weights.sum()
    start = model.from_moments(x, weights).params | problem.fixed

    def at(z: jax.Array) -> Distribution:
        moved = {
            name: start[name] * jnp.exp(move) if name in model._positive else start[name] + move
            for name, move in zip(problem.free, z, strict=True)
        }
        return model._unchecked(*(start | moved).values())

    z, converged = jnp.zeros(len(problem.free)), jnp.asarray(True)
    if problem.free:
        # Steps are measured in the start's standard errors, so a tight sample is no harder than any other.
        scores = jax.jacfwd(lambda z: at(z)._logpdf(x))(z)
        unit = jnp.minimum(jnp.sum(weights[:, None] * scores**2 / n, axis=0) ** -0.5, 2.0)

        @jax.jit  # jaxopt would trace it many times over
        def loss(z: jax.Array) -> jax.Array:
            value = -objective(at(z * unit), x, weights, problem.penalty) / n
            return jnp.where(jnp.isnan(value), jnp.inf, value)

        z = jaxopt.BFGS(loss, maxiter=_MAX_ITERATIONS, tol=1e-8, linesearch="backtracking").run(z).params
        converged = _is_minimum(jax.jacfwd(loss)(z), jax.jacfwd(jax.jacfwd(loss))(z))
        z *= unit

    dist = at(z)
    penalty = problem.penalty(dist)
    alpha, beta, third, *_ = (*dist.params.values(), 0 * n)
    return solution((alpha, beta, third), jnp.sum(weights * dist._logpdf(x)), penalty, converged)


def _is_minimum(gradient: jax.Array, hessian: jax.Array) -> jax.Array:
    """jaxopt gives no verdict. A small gradient is not enough, as it also vanishes on the way to a limit.

    So ask for a positive definite Hessian and a short Newton step, by an elimination that XLA can fuse.
    """
    converged, size = jnp.max(jnp.abs(gradient)) < 1e-6, gradient.size
    rows = list(jnp.concatenate([hessian, gradient[:, None]], axis=1))
    for i in range(size):
        converged &= rows[i][i] > 1e-9
        rows[i] /= rows[i][i]
        rows = [row if j == i else row - row[i] * rows[i] for j, row in enumerate(rows)]
    return converged & (jnp.max(jnp.abs(jnp.stack(rows)[:, -1])) < 1e-3)
