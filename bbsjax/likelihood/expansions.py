"""The bias (Cox & Snell 1968) and the mean of the LR statistic (Lawley 1956), to order 1/n.

docs/corrections.md has the formulas, in these symbols. Each function here takes one law.

E holds the expectations that ``cumulants`` names. k_rst is E[l_rst], and a further underscore marks derivatives of
that expectation in the parameters: k_rs_t is the derivative of k_rs in parameter t. K is the information, -k_rs.
"""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.likelihood.cumulants import Moments, displaced, moments_of
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution
from bbsjax.runtime.programs import program


def cox_snell(E: Moments) -> np.ndarray:
    """n times the bias of the maximum likelihood estimate."""
    K_inv = np.linalg.inv(E["r,s"])
    k_rs_t = E["rst"] + E["rs,t"]
    return np.einsum("ar,st,rst->a", K_inv, K_inv, k_rs_t - E["rst"] / 2)


def lawley(E: Moments) -> float:
    """n times epsilon: the mean of twice the log-likelihood's rise from the truth to its maximum, less its limit."""
    k_inv = np.linalg.inv(E["rs"])
    k_rst = E["rst"]
    k_rstu = E["rstu"]
    k_rs_t = k_rst + E["rs,t"]
    k_rst_u = k_rstu + E["rst,u"]
    k_rs_tu = k_rst_u + E["rst,u"].swapaxes(2, 3) + E["rs,tu"] + E["rs,t,u"]

    def four(indices: str, k: np.ndarray) -> float:
        return np.einsum(f"rs,tu,{indices}->", k_inv, k_inv, k)

    def six(indices: str, first: np.ndarray, second: np.ndarray) -> float:
        return np.einsum(f"rs,tu,vw,{indices}->", k_inv, k_inv, k_inv, first, second)

    over_four_indices = four("rstu", k_rstu / 4 - k_rst_u) + four("rtsu", k_rs_tu)
    over_six_indices = (
        six("rtv,suw", k_rst, k_rst / 6)
        - six("rtv,swu", k_rst, k_rs_t)
        + six("rtu,svw", k_rst, k_rst / 4)
        - six("rtu,swv", k_rst, k_rs_t)
        + six("rtv,swu", k_rs_t, k_rs_t)
        + six("rtu,swv", k_rs_t, k_rs_t)
    )
    return over_four_indices - over_six_indices


def excess_of_mean(law: Distribution, free: tuple[str, ...], tested: tuple[str, ...]) -> float:
    """n (E W / q - 1), where W is the LR statistic for a test of q of the free parameters."""
    E = moments_of(law, free, 4)
    nuisance = [place for place, name in enumerate(free) if name not in tested]
    restricted = lawley(_among(E, nuisance)) if nuisance else 0.0
    return (lawley(E) - restricted) / len(tested)


def _among(E: Moments, places: list[int]) -> Moments:
    """The moments of the model in which only the parameters at these places are free."""
    return {key: moment[np.ix_(*[places] * moment.ndim)] for key, moment in E.items()}


def bias_and_covariance(law: Distribution, free: tuple[str, ...]) -> np.ndarray:
    """n times the bias in the first row, and the inverse information below it. Both are in units of ``steps_of``."""
    E = moments_of(law, free, 3)
    return np.vstack([cox_snell(E), np.linalg.inv(E["r,s"])])


@program
def penalty_slopes(
    law: Distribution, n: jax.Array, unit: jax.Array, penalty: Penalty, *, free: tuple[str, ...]
) -> jax.Array:
    """The gradient of the penalty Q in the units of ``steps_of``, for a law whose scale is in this unit."""
    return jax.jacfwd(lambda by: penalty.in_units(displaced(law, free, by), n, unit))(jnp.zeros(len(free)))
