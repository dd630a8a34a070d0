"""The Bartlett factor of the likelihood ratio statistic, by Lawley's expansion: for a law, or at a restricted fit."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.batch import Batch
from bbsjax.inference.corrections.first_order import Expansion, expand_each, successful_laws, warn_if_large
from bbsjax.inference.corrections.regularity import (
    checked_names,
    checked_sizes,
    free_parameters,
    objection_to_expansion,
)
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.likelihood.expansions import excess_of_mean
from bbsjax.models.base import Distribution
from bbsjax.models.model import Model
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem

_LARGEST_FACTOR = 2.0  # beyond this, or its inverse, the term of order 1/n is no small correction


def bartlett_factor(law: Model, n: ArrayLike, tested: Iterable[str], *, fixed: Iterable[str] | None = None) -> Values:
    """E W / q to order 1/n (Lawley 1956), for the likelihood ratio statistic W of q parameters.

    It is refused wherever ``cox_snell_bias`` is.

    Parameters
    ----------
    law, n, fixed
        As for ``cox_snell_bias``.
    tested
        The names of the q parameters. The null is that they have their values in ``law``.

    Returns
    -------
    float or array
        The factor by which to divide W.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.bartlett_factor(bj.Weibull(shape=2.0, scale=1.0), 10, ["shape"])), 4)
    1.1812
    """
    free = free_parameters(law, fixed)
    tested = checked_names(law, tested, "tested")
    if not tested or not set(tested) <= set(free):
        raise ValueError(f"tested must name one or more of the free parameters, {', '.join(free)}")
    return _first_order_factor(law, free, tested, checked_sizes(n, law)).or_raise()


def objection_to_lawley(batch: Batch, problem: Problem) -> str | None:
    """Why the LR test cannot use Lawley's factor for this fit, or None if it can."""
    if reason := objection_to_expansion(batch, problem, "lawley"):
        return reason
    if problem.penalty.kind != "none":
        return 'method="lawley" has no term for a penalty; use method="bootstrap" or "bartlett", or penalty="none"'
    return None


def lawley_factor(restricted: Fit, free: tuple[str, ...], tested: tuple[str, ...]) -> np.ndarray:
    """The factor at each row's restricted fit. It is NaN where there is none, or it is not positive."""
    laws, n = successful_laws(restricted)
    factor = np.ravel(_first_order_factor(laws, free, tested, n).for_fit(restricted))
    large = (factor > _LARGEST_FACTOR) | (factor < 1 / _LARGEST_FACTOR)
    warn_if_large(large, "the Bartlett factor is above 2 or below 1/2", restricted)
    return np.where(factor > 0, factor, np.nan)


def _first_order_factor(law: Distribution, free: tuple[str, ...], tested: tuple[str, ...], n: Values) -> Expansion:
    """E W / q to order 1/n, for the LR statistic W of q parameters."""
    excess = expand_each(law, lambda one: excess_of_mean(one, free, tested), shape=())
    return excess._replace(values=(1 + excess.values / n)[()])
