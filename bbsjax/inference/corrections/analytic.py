"""The bias of maximum likelihood and the Bartlett factor, for a law and a sample size."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bbsjax.inference.corrections.expanded import Expanded, first_order_bias, first_order_factor, refuse_irregular
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import as_numbers
from bbsjax.runtime.precision import Values, is_traced


def cox_snell_bias(law: Model, n: Any, *, fixed: Iterable[str] | None = None) -> dict[str, Values]:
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
    free = _free(law, fixed)
    return _values(first_order_bias(law, free, _sizes(n, law)))


def bartlett_factor(law: Model, n: Any, tested: Iterable[str], *, fixed: Iterable[str] | None = None) -> Values:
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
    free, tested = _free(law, fixed), _names(law, tested, "tested")
    if not tested or not set(tested) <= set(free):
        raise ValueError(f"tested must name one or more of the free parameters, {', '.join(free)}")
    return _values(first_order_factor(law, free, tested, _sizes(n, law)))


def _names(law: Model, given: Any, argument: str) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if any(name not in spec(law).names for name in names):
        raise ValueError(f"{argument} must name some of {', '.join(spec(law).names)}, not {given!r}")
    if isinstance(given, Mapping) and any(np.any(law.params[name] != value) for name, value in given.items()):
        raise ValueError(f"{argument} takes names, whose values are the law's; those in {given!r} are not")
    return tuple(name for name in spec(law).names if name in names)


def _free(law: Model, fixed: Any) -> tuple[str, ...]:
    if not isinstance(law, Model):
        raise ValueError(f"law must be a distribution, such as BS(0.5, 1) or a fit's dist, not {law!r:.60}")
    if is_traced(law):
        raise ValueError("the expansions check their own quadrature, and so cannot run under jit, grad or vmap")
    known = _names(law, () if fixed is None else fixed, "fixed")
    if not (free := tuple(name for name in spec(law).names if name not in known)):
        raise ValueError("every parameter is fixed, so none is estimated")
    refuse_irregular(type(law), free, {name: law.params[name] for name in known})
    return free


def _sizes(n: Any, law: Model) -> np.ndarray:
    sizes = as_numbers(n, "n").astype(float)
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(f"n must be positive and finite, not {n!r}")
    shape = np.broadcast_shapes(*map(np.shape, law.params.values()))
    try:
        np.broadcast_shapes(sizes.shape, shape)
    except ValueError:
        raise ValueError(f"n has shape {sizes.shape}, which does not broadcast against the law's, {shape}") from None
    return sizes


def _values(found: Expanded) -> Any:
    if found.failed:
        raise ValueError(found.fault)
    return found.values
