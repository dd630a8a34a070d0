"""The bias of the estimates: by Cox and Snell's expansion for a law or a fit, or by a parametric bootstrap."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.resampling import Slab
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.corrections.first_order import (
    Expansion,
    expand_each,
    in_own_units,
    successful_laws,
    warn_if_large,
)
from bbsjax.inference.corrections.regularity import checked_sizes, free_parameters, objection_to_expansion
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.likelihood.cumulants import steps_of
from bbsjax.likelihood.expansions import bias_and_covariance, penalty_slopes
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

_METHODS = ("bootstrap", "cox-snell")


def cox_snell_bias(law: Model, n: ArrayLike, *, fixed: Iterable[str] | None = None) -> dict[str, Values]:
    """The bias of the unpenalised maximum likelihood estimates to order 1/n (Cox & Snell 1968), by name.

    It needs only the log-density, whose cumulants come from autodiff and quadrature.

    Parameters
    ----------
    law
        The true law. Its parameters may be arrays, which broadcast against n.
    n
        The size of a complete sample. With 1, the result is n times the bias.
    fixed
        The names of any parameters that are known. Their bias is 0.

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
    free = free_parameters(law, fixed)
    return first_order_bias(law, free, checked_sizes(n, law)).or_raise()


def first_order_bias(law: Distribution, free: tuple[str, ...], n: Values, penalty: Penalty | None = None) -> Expansion:
    """The bias to order 1/n by name, with 0 for a parameter that is not free. With a penalty, n has the laws' shape."""
    expansion = expand_each(law, lambda one: bias_and_covariance(one, free), shape=(1 + len(free), len(free)))
    bias = expansion.values[..., 0, :]  # times n, and in the units of ``steps_of``
    covariance = expansion.values[..., 1:, :]
    if penalty is not None and penalty.kind != "none":
        params, unit = in_own_units(law)
        for index in np.ndindex(unit.shape):
            if np.isfinite(bias[index]).all():
                one = unchecked(law, *params[index])
                size = np.float64(np.asarray(n)[index])
                bias[index] -= covariance[index] @ penalty_slopes.compute(one, size, unit[index], penalty, free=free)

    times_n = dict.fromkeys(spec(law).names, 0 * bias[..., 0])  # NaN where the free parameters' are
    for place, step in enumerate(steps_of(law, free)):
        times_n[free[place]] = bias[..., place] * step
    by_name = {name: (values / n + 0.0)[()] for name, values in times_n.items()}  # adding 0 turns -0 into 0
    return expansion._replace(values=by_name)


def bias_of(fit: Fit, method: str, n_resamples: int, seed: Seed) -> dict[str, Values]:
    """The bias of a fit's estimates by name, as ``FitResult.bias`` gives it."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    if method == "cox-snell" and (reason := objection_to_expansion(fit.batch, fit.problem, method)):
        raise ValueError(reason)
    n_unfitted = np.count_nonzero(~np.asarray(fit.success))
    if n_unfitted:
        warn(Code.CORRECTION, f'No bias for {count_of_samples(n_unfitted, fit.batch)}, whose status is not "ok".')
    if not fit.problem.free:
        return {name: np.where(fit.success, 0.0, np.nan)[()] for name in fit.params}
    if method == "bootstrap":
        return _by_bootstrap(fit, check_resamples(n_resamples), seed)
    return _by_expansion(fit)


def _by_expansion(fit: Fit) -> dict[str, Values]:
    laws, n = successful_laws(fit)
    bias = first_order_bias(laws, fit.problem.free, n, fit.problem.penalty).for_fit(fit)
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
