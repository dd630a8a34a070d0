"""The likelihood ratio of a full fit to a restricted one, which holds more parameters fixed."""

import jax
import numpy as np

from bbsjax.batching.fitting import solve_again
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_from_solution
from bbsjax.models.limits import Limit
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Status, Survey

# A statistic that is below 0 by less than this is 0. A supremum at a bound is extrapolated, and so is less exact.
_ROUNDING = 1e-6
_ROUNDING_AT_BOUND = 1e-3


def likelihood_ratio(full: Fit, restricted: Fit) -> Values:
    """The LR statistic of each row. It is NaN unless both fits reached a supremum, and the full one the higher."""
    gap = twice_the_gap(full, restricted)
    return np.where(gap >= 0, gap, np.nan)


def twice_the_gap(full: Fit, restricted: Fit, rows: np.ndarray | slice = slice(None)) -> Values:
    """Twice the full fit's objective less the restricted fit's. ``restricted`` may hold only these rows of ``full``.

    It is below 0 only by more than rounding error, and then shows that the full fit is not the maximum.
    """

    def supremum(fit: Fit) -> Values:
        return np.where(fit.reached, fit.solution.objective, np.nan).ravel()

    gap = 2 * (supremum(full)[rows] - supremum(restricted))
    at_bound = (full.solution.limit.ravel()[rows] == Limit.BOUND) | (restricted.solution.limit.ravel() == Limit.BOUND)
    rounding = np.where(at_bound, _ROUNDING_AT_BOUND, _ROUNDING)
    return np.where(gap > -rounding, np.maximum(gap, 0.0), gap)


def restarted(full: Fit, restricted: Fit) -> Fit:
    """The full fit, searched again from the restricted one wherever that has done better."""
    if not full.problem.takes_starts:
        return full
    old = full.solution
    is_higher = (twice_the_gap(full, restricted) >= 0).reshape(full.batch.shape)
    beaten = restricted.reached & ~(is_higher | (old.status == Status.INVALID))
    if not beaten.any():
        return full

    start = jax.tree.map(np.ravel, restricted.near_params)
    again = solve_again(full.batch, full.problem, np.ravel(beaten), start)
    new, new_on_kink = jax.tree.map(lambda column: column.reshape(full.batch.shape), again)
    new = new._replace(survey=Survey(new.near_params, old.maxima + 1))
    is_no_higher = full.reached & (new.objective <= old.objective)
    improved = beaten & (new.status <= Status.LIMIT) & ~is_no_higher

    def better(new_values: np.ndarray, old_values: np.ndarray) -> Values:
        return np.where(improved, new_values, old_values)[()]

    solution = jax.tree.map(better, new, old)
    return fit_from_solution(full.batch, full.problem, solution, better(new_on_kink, full.on_kink))
