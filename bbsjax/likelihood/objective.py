"""The penalised log-likelihood, with its score and Hessian by autodiff."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from bbsjax.data.arguments import SampleData
from bbsjax.data.observations import Observations
from bbsjax.data.parsing import parse_real
from bbsjax.data.validity import faults
from bbsjax.likelihood.choices import Information, PenaltyChoice
from bbsjax.likelihood.penalties import Penalty, choose_penalty
from bbsjax.models.base import Distribution, align, is_valid, support_of
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program

_RESULT_AXES = ("()", "(k)", "(k,k)")  # of the derivative of each order, for k parameters


def in_parameters(function: Callable[[Distribution], jax.Array], like: Distribution) -> Callable[..., jax.Array]:
    """A function of a distribution as a function of the vector of its parameters."""
    return lambda theta: function(jax.tree.unflatten(jax.tree.structure(like), list(theta)))


@program
def _derivative(dist: Distribution, data: Observations, penalty: Penalty, *, order: int) -> jax.Array:
    """The objective's derivative of this order for each law and sample, or NaN where either is not valid."""
    arrays, form = jax.tree.flatten(data)

    def one(theta: jax.Array, *aligned: jax.Array) -> jax.Array:
        pairs = zip(aligned, arrays, strict=True)  # aligning has turned the flags into floats
        sample = jax.tree.unflatten(form, [new.astype(bool) if old.dtype == bool else new for new, old in pairs])
        counted = sample.without(sample.weights == 0)

        def objective(law: Distribution) -> jax.Array:
            return counted.log_likelihood(law) - penalty(law, sample.weights.sum())

        derivative = in_parameters(objective, dist)
        for _ in range(order):
            derivative = jax.jacfwd(derivative)
        wrong = faults(sample)
        # A value outside the support makes the likelihood 0. Its log is then -inf, but has no derivative.
        wrong_x = wrong.x if order else wrong.x & jnp.isnan(sample.x)
        undefined = wrong.weights | wrong_x
        defined = in_parameters(is_valid, dist)(theta) & ~undefined.any()
        return jnp.where(defined, derivative(theta), jnp.nan)

    theta = jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(dist)), axis=-1)
    argument_axes = ["(k)"] + ["(n)"] * len(arrays)
    signature = f"{','.join(argument_axes)}->{_RESULT_AXES[order]}"
    arguments = align((theta, *jnp.broadcast_arrays(*arrays)))
    return jnp.vectorize(one, signature=signature)(*arguments)


def _evaluate(
    order: int,
    dist: Distribution,
    x: SampleData,
    weights: ArrayLike | None,
    censored: ArrayLike | None,
    penalty: PenaltyChoice,
    strength: float,
    information: Information,
) -> Values:
    """Check a caller's arguments, and compute the objective's derivative of this order."""
    if not isinstance(dist, Distribution):
        raise ValueError(f"dist must be a distribution, such as BBS(0.5, 1, -1), not {type(dist).__name__}")
    data = parse_real(x, weights, censored, support_of(dist))
    chosen = choose_penalty(type(dist), penalty, strength, information)
    return _derivative.compute(dist, data, chosen, order=order)


def log_likelihood(
    dist: Distribution,
    x: SampleData,
    *,
    penalty: PenaltyChoice = "none",
    strength: float = 1.0,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    information: Information = "fisher",
) -> Values:
    """The log-likelihood of the sample x, less the penalty if one is named.

    n values of a parameter give n log-likelihoods of the whole sample. For one law for each observation, as in
    a regression, use ``dist.logpdf(x).sum()``.

    Parameters
    ----------
    dist
        A law. Its parameters may be arrays.
    x
        The data, with the observations along the last axis. The other axes broadcast against the parameters.
    penalty, strength, weights, censored, information
        As for ``fit``, but there is no penalty by default.

    Returns
    -------
    float or array
        One value for each law and sample.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.log_likelihood(bj.BBS(0.3076, 7.39, -1.3864), bj.datasets.load("adhesive"))), 2)
    -127.03
    """
    return _evaluate(0, dist, x, weights, censored, penalty, strength, information)


def score(
    dist: Distribution,
    x: SampleData,
    *,
    penalty: PenaltyChoice = "none",
    strength: float = 1.0,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    information: Information = "fisher",
) -> Values:
    """The gradient of ``log_likelihood`` in the k parameters, by autodiff.

    An observation equal to BBS's beta sits on a kink, and contributes the mean of its two slopes.

    Parameters
    ----------
    dist
        A law. Its parameters may be arrays.
    x
        The data, with the observations along the last axis. The other axes broadcast against the parameters.
    penalty, strength, weights, censored, information
        As for ``fit``, but there is no penalty by default.

    Returns
    -------
    array
        Of shape (..., k).

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.score(bj.Lognormal(1.0, 1.0), [1.0, 1.0, 1.0]).tolist()[0]  # -n / sigma
    -3.0
    """
    return _evaluate(1, dist, x, weights, censored, penalty, strength, information)


def hessian(
    dist: Distribution,
    x: SampleData,
    *,
    penalty: PenaltyChoice = "none",
    strength: float = 1.0,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    information: Information = "fisher",
) -> Values:
    """The second derivatives of ``log_likelihood`` in the k parameters, by autodiff.

    They miss BBS's kinks in beta, so for information prefer ``dist.fisher_information()``.

    Parameters
    ----------
    dist
        A law. Its parameters may be arrays.
    x
        The data, with the observations along the last axis. The other axes broadcast against the parameters.
    penalty, strength, weights, censored, information
        As for ``fit``, but there is no penalty by default.

    Returns
    -------
    array
        Of shape (..., k, k).

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.hessian(bj.Lognormal(1.0, 1.0), [1.0, 1.0, 1.0]).diagonal().round(6).tolist()
    [3.0, -3.0]
    """
    return _evaluate(2, dist, x, weights, censored, penalty, strength, information)
