"""The fit as a pure function, for a caller's own ``jit`` and ``vmap``."""

from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.fitting import solve_batch
from bbsjax.data.arguments import SampleData
from bbsjax.data.observations import Observations
from bbsjax.data.parsing import parse
from bbsjax.inference.fitting.options import options_among, problem_for, set_up_quietly
from bbsjax.likelihood.choices import Information, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.numerics.arrays import choose
from bbsjax.runtime.precision import Values, is_traced, standard_promotion
from bbsjax.solvers.choice import choose_solvers
from bbsjax.solvers.problem import Problem, Solution, Status, unsolved
from bbsjax.solvers.protocol import Chunk, Layout


class Estimate(NamedTuple):
    """What ``estimate`` returns, as a pytree.

    Attributes
    ----------
    params, loglik, objective, success
        As in ``FitResult``.
    status
        0 (ok), 1 (limit), 2 (invalid) or 3 (not converged).
    """

    params: dict[str, Values]
    loglik: Values
    objective: Values
    success: Values
    status: Values


def estimate(
    x: SampleData,
    model: ModelChoice = "bbs",
    *,
    penalty: PenaltyChoice = "auto",
    strength: Values = 1.0,
    fixed: Mapping[str, Values] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> Estimate:
    """``fit`` in pure JAX, for your own ``jit`` or ``vmap``.

    There it needs JAX's 64-bit mode. It gives no warnings, and cannot be differentiated.

    Parameters
    ----------
    x
        One sample, which may be traced.
    model, penalty, strength, fixed, weights, censored, information, solver, starts
        As for ``fit``. The weights, censoring, strength and fixed values may be traced.

    Returns
    -------
    Estimate
        A traced sample that cannot be fitted gets status 2.

    Examples
    --------
    >>> import jax, bbsjax as bj
    >>> with jax.enable_x64(True):
    ...     e = jax.jit(bj.estimate)(bj.datasets.load("adhesive"))
    >>> round(float(e.params["gamma"]), 4), bool(e.success)
    (-1.3864, True)
    """
    options = options_among(locals())
    data = parse(x, weights, censored)
    problem = problem_for(options, [data.parts])
    if any(np.ndim(values) > 1 for values in jax.tree.leaves(data)):
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(data)))
        raise ValueError(f"estimate takes one sample, but the data have shape {shape}; use jax.vmap or bbsjax.fit")
    if not data.x.size:
        raise ValueError("the sample is empty")
    if is_traced(data, problem):
        with standard_promotion():
            rows = _solve_traced(data, problem)
    else:
        batch, problem = set_up_quietly(x, options)
        rows, _on_kink = solve_batch(batch, [problem])[0]
    found = jax.tree.map(lambda column: column[0], rows)
    return Estimate(
        params=found.law(problem.model).params,
        loglik=found.loglik,
        objective=found.objective,
        success=found.status == Status.OK,
        status=found.status,
    )


def _solve_traced(data: Observations, problem: Problem) -> Solution:
    """Fit one sample within the caller's own program, as a batch of one row."""
    if jnp.result_type(float) != np.float64:
        raise ValueError(
            'estimate needs float64 under jit or vmap: call jax.config.update("jax_enable_x64", True) first, '
            "or make the outermost call inside `with jax.enable_x64(True):`"
        )
    if not data.complete and problem.penalty.kind == "jeffreys":
        raise ValueError("the Jeffreys penalty is not valid for censored data; use the default")
    n = len(data.x)
    solver = choose_solvers(problem, data.parts, n, many=False)[-1]  # the last one never declines a sample
    data = data.map(lambda values: jnp.asarray(values)[None]).padded(1, n)
    problem = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), problem)
    data, problem = _not_differentiable((data, problem))
    # A traced option cannot raise an error, so one that is out of range makes the fit invalid.
    allowed = problem.penalty.strength > 0
    for name, value in problem.fixed.items():
        allowed &= problem.spec.bounds[name].hold(value)
    found = solver.solve(Chunk(data.sorted(), n, np.int64(1), Layout(n, 1, 1)), problem)
    return choose(allowed, found, unsolved(len(found.params), problem.takes_starts))


@jax.custom_jvp
def _not_differentiable(inputs: tuple[Observations, Problem]) -> tuple[Observations, Problem]:
    """Refuse derivatives, since those of the search's own steps would be plausible but wrong."""
    return inputs


@_not_differentiable.defjvp
def _refuse(*_: object) -> NoReturn:
    raise ValueError("estimate cannot be differentiated; wrap its inputs in jax.lax.stop_gradient")
