"""The fit as a pure function, for a caller's own ``jit`` and ``vmap``."""

from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp

from bbsjax.batching.fitting import solve_samples
from bbsjax.batching.inputs import as_samples
from bbsjax.inference.fit import check_samples
from bbsjax.inference.options import make_problem
from bbsjax.likelihood.objective import Data
from bbsjax.numerics.arrays import choose
from bbsjax.numerics.inputs import as_flags, as_real
from bbsjax.numerics.precision import Values, is_traced
from bbsjax.solvers.dispatch import solve
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved


class Estimate(NamedTuple):
    """What ``estimate`` returns, as a pytree. ``status`` is 0 (ok), 1 (limit), 2 (invalid) or 3 (not converged)."""

    params: dict[str, Values]
    loglik: Values
    objective: Values
    success: Values
    status: Values


def estimate(
    x: Any,
    model: Any = "bbs",
    *,
    penalty: Any = "auto",
    strength: Any = 1.0,
    fixed: Mapping[str, Any] | None = None,
    weights: Any = None,
    censored: Any = None,
    information: str = "fisher",
    solver: str = "auto",
) -> Estimate:
    """``fit`` for one sample, in pure JAX. The data, weights, censoring, strength and fixed values may all be traced.

    Under ``jit`` or ``vmap`` it needs JAX's 64-bit mode, and a sample that cannot be fitted gets status 2.
    It gives no warnings, and cannot be differentiated.

    >>> import jax, bbsjax as bj
    >>> with jax.enable_x64(True):
    ...     e = jax.jit(bj.estimate)(bj.datasets.load("adhesive"))
    >>> round(float(e.params["gamma"]), 4), bool(e.success)
    (-1.3864, True)
    """
    problem = make_problem(model, penalty, strength, fixed, information, solver)
    x = _one_sample(x, "x")
    weights = None if weights is None else _one_sample(weights, "weights")
    censored = None if censored is None else _one_sample(as_flags(censored, "censored"), "censored")
    for name, values in (("weights", weights), ("censored", censored)):
        if values is not None and values.shape != x.shape:
            raise ValueError(f"{name} of shape {values.shape} do not match x of shape {x.shape}")
    if is_traced(x, weights, censored, problem):
        rows = _solve_traced(Data(x, weights, censored), problem)
    else:
        samples = as_samples(x, weights, censored)
        check_samples(samples, problem, information)
        rows = solve_samples(samples, [problem])[0][0]
    found = jax.tree.map(lambda column: column[0], rows)
    params = found.law(problem.model).params
    return Estimate(params, found.loglik, found.objective, found.status == Status.OK, found.status)


def _one_sample(values: Any, name: str) -> Values:
    values = as_real(values, name)
    if values.shape[1:] not in ((), (1,)):
        raise ValueError(f"estimate takes one sample, but {name} has shape {values.shape}; use jax.vmap or bbsjax.fit")
    if not values.size:
        raise ValueError("the sample is empty")
    return values.reshape(-1)


def _solve_traced(data: Data, problem: Problem) -> Solution:
    if not jax.config.read("jax_enable_x64"):
        raise ValueError(
            'estimate needs float64 under jit or vmap: call jax.config.update("jax_enable_x64", True) first, '
            "or make the outermost call inside `with jax.enable_x64(True):`"
        )
    if data.censored is not None and problem.penalty.kind == "jeffreys":
        raise ValueError("the Jeffreys penalty is not valid for censored data; use the default")
    inputs = data._replace(weights=jnp.ones(data.x.shape)) if data.weights is None else data, problem
    data, problem = _not_differentiable(jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), inputs))
    data = data._replace(censored=None if data.censored is None else data.censored != 0)
    order = jnp.argsort(data.x) if data.censored is None else jnp.lexsort((data.censored, data.x))
    allowed = problem.penalty.strength > 0
    for name, value in problem.fixed.items():
        allowed &= problem.model._bounds[name].hold(value)
    found = solve(jax.tree.map(lambda values: values[order][None], data), problem)
    return choose(allowed, found, unsolved(len(found.params)))


@jax.custom_jvp
def _not_differentiable(inputs: Any) -> Any:
    """Differentiating the search's own steps would give a plausible but wrong derivative."""
    return inputs


@_not_differentiable.defjvp
def _refuse(*_: Any) -> NoReturn:
    raise ValueError("estimate cannot be differentiated; wrap its inputs in jax.lax.stop_gradient")
