"""The fit as a pure function, for a caller's own JAX code."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.parsing import as_traced_rows
from bbsjax.inference.fitting.maximum_likelihood import fit_each
from bbsjax.inference.fitting.options import check_problem, options_among, problem_for, set_up_quietly, support_for
from bbsjax.inference.fitting.traced_fit import traced_fits
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.runtime.precision import Values, is_traced, standard_promotion
from bbsjax.solvers.problem import Status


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
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> Estimate:
    """``fit`` as one pure function, for your own ``jit``, ``vmap``, ``grad`` and sharding.

    There it needs JAX's 64-bit mode. It gives no warnings. Its derivatives come from the implicit function theorem: an
    estimate on a kink follows its observation, and a fit whose status is not 0 has derivatives of NaN.

    Parameters
    ----------
    x
        One sample of shape (n,), or a batch of shape (..., n).
    model, penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``. The data, the numeric covariates, the strength and the fixed values may be traced.

    Returns
    -------
    Estimate
        Each value has the batch's shape. A traced sample that cannot be fitted gets status 2.

    Examples
    --------
    >>> import jax, bbsjax as bj
    >>> with jax.enable_x64(True):
    ...     slopes = jax.grad(lambda x: bj.estimate(x, "lognormal").params["scale"])(jax.numpy.array([1.0, 2.0, 4.0]))
    ...     print(slopes.round(3))
    [0.667 0.333 0.167]
    """
    options = options_among(locals())
    numbers = x, weights, censored, strength, *_values_of(fixed), *_values_of(covariates)
    if not is_traced(numbers):
        batch, problem = set_up_quietly(x, options)
        (fit,) = fit_each(batch, [problem])
        found = fit.solution
        return Estimate(fit.params, found.loglik, found.objective, fit.success, found.status)

    if jnp.result_type(float) != np.float64:
        raise ValueError(
            'estimate needs float64 under jit, vmap or grad: call jax.config.update("jax_enable_x64", True) first, '
            "or make the outermost call inside `with jax.enable_x64(True):`"
        )
    with standard_promotion():
        shape, data, formulas = as_traced_rows(x, weights, censored, covariates, formula, support_for(options))
        problem = problem_for(options, [data.parts], formulas)
        check_problem(problem, data.parts)
        if not math.prod(shape):
            empty = jnp.zeros(shape)
            return Estimate(dict.fromkeys(problem.spec.names, empty), empty, empty, empty > 0, empty.astype(np.int8))
        optimum, status = traced_fits(data, problem)
        params = {
            name: values.reshape(shape) for name, values in zip(problem.spec.names, optimum.params.T, strict=True)
        }
        status = status.reshape(shape).astype(np.int8)
        return Estimate(
            params, optimum.loglik.reshape(shape), optimum.objective.reshape(shape), status == Status.OK, status
        )


def _values_of(table: object) -> list[object]:
    """Those of a mapping, in which alone a traced value can lie. Its keys need not be sortable, as a pytree's must."""
    return list(table.values()) if isinstance(table, Mapping) else []
