"""The Bartlett factor of the likelihood ratio statistic, by Lawley's expansion: for a law, or at a restricted fit."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.stopping import CensoringChoice
from bbsjax.inference.corrections.first_order import Expansion, Subject, warn_if_large
from bbsjax.inference.corrections.integrating import Expanded
from bbsjax.inference.corrections.plans import Plan, checked_names
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.likelihood.choices import LinkChoice
from bbsjax.likelihood.expansions import excess_of_mean
from bbsjax.models.model import Model
from bbsjax.runtime.precision import Values

_LARGEST_FACTOR = 2.0  # beyond this, or its inverse, the term of order 1/n is no small correction


def bartlett_factor(
    law: Model,
    n: ArrayLike,
    tested: Iterable[str],
    *,
    fixed: Iterable[str] | None = None,
    censoring: CensoringChoice = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    coefficients: Mapping[str, float] | None = None,
) -> Values:
    """E W / q to order 1/n (Lawley 1956), for the likelihood ratio statistic W of q parameters.

    It is refused wherever ``cox_snell_bias`` is.

    Parameters
    ----------
    law, n, fixed, censoring, covariates, formula, link, coefficients
        As for ``cox_snell_bias``.
    tested
        The names of the q parameters. The null is that they have their true values.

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
    plan = Plan.checked(law, n, fixed, locals())
    free = plan.subject.free
    tested = checked_names(plan.law, tested, "tested")
    if not tested or not set(tested) <= set(free):
        raise ValueError(f"tested must name one or more of the free parameters, {', '.join(free)}")
    return 1 + plan.shaped(excess_for_names(plan.subject, tested).or_raise())


def excess_for_names(subject: Subject, tested: tuple[str, ...]) -> Expansion:
    """E W / q - 1 for each sample, where W tests these parameters."""
    gradients = np.eye(len(subject.free))[[subject.free.index(name) for name in tested]]
    return _excess(subject, np.broadcast_to(gradients, (subject.params.shape[1], *gradients.shape)), None)


def lawley_factor(fits: NestedFits) -> np.ndarray:
    """The factor at each row's restricted fit. It is NaN where there is none, or it is not positive."""
    restricted = fits.restricted
    free = np.isin(fits.problem.spec.names, fits.problem.free)
    gradients = fits.gradients(restricted)[..., free]
    hessians = fits.curvatures[:, :, free][..., free] if fits.null.constraint else None
    factor = 1 + _excess(Subject.of_fit(restricted, fits.problem.free), gradients, hessians).for_fit(restricted)
    large = (factor > _LARGEST_FACTOR) | (factor < 1 / _LARGEST_FACTOR)
    warn_if_large(large, "the Bartlett factor is above 2 or below 1/2", restricted)
    return np.where(factor > 0, factor, np.nan)


def _excess(subject: Subject, gradients: np.ndarray, hessians: np.ndarray | None) -> Expansion:
    """E W / q - 1, where W tests the quantities that have these derivatives in each sample's free parameters."""

    def excess(found: Expanded, rows: np.ndarray) -> np.ndarray:
        normals = gradients[rows] @ found.basis
        sizes = np.abs(normals).max(axis=2, keepdims=True)
        bends = None
        if hessians is not None:
            bends = found.basis.swapaxes(1, 2)[:, None] @ hessians[rows] @ found.basis[:, None] / sizes[..., None]
        return excess_of_mean(found.E, found.W, normals / sizes, bends)

    return subject.expand(excess, order=4)
