"""The bias of the estimates: by Cox and Snell's expansion for a law or a fit, or by a parametric bootstrap."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.resampling import Slab
from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.stopping import CensoringChoice
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.corrections.first_order import Expansion, Subject, warn_if_large
from bbsjax.inference.corrections.integrating import Expanded
from bbsjax.inference.corrections.plans import Plan
from bbsjax.inference.corrections.regularity import objection_to_expansion
from bbsjax.inference.corrections.slopes import natural_slopes
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.likelihood.choices import LinkChoice
from bbsjax.likelihood.expansions import cox_snell
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

_METHODS = ("bootstrap", "cox-snell")


def cox_snell_bias(
    law: Model,
    n: ArrayLike,
    *,
    fixed: Iterable[str] | None = None,
    censoring: CensoringChoice = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    coefficients: Mapping[str, float] | None = None,
) -> dict[str, Values]:
    """The bias of the unpenalised maximum likelihood estimates to order 1/n (Cox & Snell 1968), by name.

    It needs only the log-density, whose cumulants come from autodiff and quadrature.

    Parameters
    ----------
    law
        The true law. Its parameters may be arrays, which broadcast against n.
    n
        The sample's size. With 1, the result is n times the bias.
    fixed
        The names of any parameters that are known. Their bias is 0.
    censoring
        A time at which every unit is right-censored, one for each unit, or a law of independent censoring times.
    covariates, formula, link, coefficients
        A regression's design and its true effects, as for ``simulate``.

    Returns
    -------
    dict
        Each parameter's bias, which is to be subtracted from its estimate.

    Raises
    ------
    ValueError
        Where the expansion does not hold, as for a kink, a support that moves or an infinite cumulant.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.cox_snell_bias(bj.Weibull(shape=2.0, scale=1.0), n=10)["shape"]), 4)
    0.2759
    """
    plan = Plan.checked(law, n, fixed, locals())
    biases = first_order_bias(plan.subject).or_raise()
    return {name: plan.shaped(bias) for name, bias in zip(spec(plan.law).names, biases.T, strict=True)}


def first_order_bias(subject: Subject, penalty_slopes: np.ndarray | None = None) -> Expansion:
    """The bias to order 1/n, with the shape (samples, parameters). It is 0 for a parameter that is not free."""
    is_free = np.isin(spec(subject.model).names, subject.free)

    def bias(found: Expanded, rows: np.ndarray) -> np.ndarray:
        white = cox_snell(found.E, found.W)
        if penalty_slopes is not None:
            white -= (penalty_slopes[rows, None] @ found.basis)[:, 0]
        of_all = np.zeros((len(rows), len(is_free)))
        of_all[:, is_free] = (found.basis @ white[..., None])[..., 0]
        return of_all

    return subject.expand(bias, order=3, shape=is_free.shape)


def bias_of(fit: Fit, method: str, n_resamples: int, seed: Seed) -> dict[str, Values]:
    """The bias of a fit's estimates by name, as ``FitResult.bias`` gives it."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    if method == "cox-snell" and (reason := objection_to_expansion(fit.batch, fit.problem, 'method="cox-snell"')):
        raise ValueError(reason)
    if fit.estimator == "firth":
        raise ValueError("Firth's estimates have no bias of order 1/n; for what remains, run firth in simulate")
    n_unfitted = np.count_nonzero(~np.asarray(fit.success))
    if n_unfitted:
        warn(Code.CORRECTION, f'No bias for {count_of_samples(n_unfitted, fit.batch)}, whose status is not "ok".')
    if not fit.problem.free:
        return {name: np.where(fit.success, 0.0, np.nan)[()] for name in fit.params}
    if method == "bootstrap":
        return _by_bootstrap(fit, check_resamples(n_resamples), seed)
    return _by_expansion(fit)


def _by_expansion(fit: Fit) -> dict[str, Values]:
    subject = Subject.of_fit(fit, fit.problem.free)
    slopes = None
    if fit.problem.penalty.kind != "none":
        slopes = natural_slopes(fit.batch, fit.problem, subject.params, np.ravel(fit.success), of="penalty")
    biases = first_order_bias(subject, slopes).for_fit(fit)
    bias = {name: values.reshape(fit.batch.shape)[()] for name, values in zip(fit.params, biases.T, strict=True)}
    large = np.any([np.abs(bias[name]) > fit.se[name] for name in fit.problem.free], axis=0)
    warn_if_large(large, "a bias exceeds its standard error", fit)
    return bias


def _by_bootstrap(fit: Fit, n_resamples: int, seed: Seed) -> dict[str, Values]:
    def estimates(slab: Slab) -> list[Values]:
        (refitted,) = fit_each(slab.batch, [fit.problem])
        return [np.where(refitted.success, values, np.nan) for values in refitted.params.values()]

    params = np.array([np.ravel(values) for values in fit.params.values()])
    bias = np.full(params.shape, np.nan)
    n_lost = 0
    for rows, values in replicates(fit, estimates, n_resamples, seed, Purpose.BIAS, wanted=np.ravel(fit.success)):
        n_kept = np.count_nonzero(~np.isnan(values[0]), axis=1)
        n_lost += np.sum(n_resamples - n_kept)
        total_error = np.nansum(values - params[:, rows, None], axis=2)
        bias[:, rows] = total_error / np.where(n_kept > 0, n_kept, np.nan)
    if n_lost:
        warn(
            Code.CORRECTION,
            f"{n_lost:,} of {n_resamples * np.count_nonzero(fit.success):,} resamples have no finite maximum, or none "
            "was found. They are left out, so this is the bias of the finite estimates alone.",
        )
    return {name: row.reshape(fit.batch.shape)[()] for name, row in zip(fit.params, bias, strict=True)}
