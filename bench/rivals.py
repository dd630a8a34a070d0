"""What a user would write instead of bbsjax. Each takes samples as rows and returns estimates as rows."""

import warnings
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import jax
import numpy as np


def _loss(xp: ModuleType, ndtr: Callable[[Any], Any], z: Any, x: Any) -> Any:
    """Minus the paper's penalised log-likelihood over n, at z = (log alpha, log beta, gamma)."""
    alpha, beta, gamma = xp.exp(z[0]), xp.exp(z[1]), z[2]
    t = (xp.sqrt(x / beta) - xp.sqrt(beta / x)) / alpha
    omega = xp.exp(-gamma * gamma / 2) / np.sqrt(2 * np.pi) / ndtr(-gamma)
    q_gamma = -xp.log1p((gamma - omega) * omega * (3 + gamma * (gamma - omega)) / 2) / 2
    terms = xp.log(x + beta) - xp.log(alpha * xp.sqrt(beta) * ndtr(-gamma)) - (xp.abs(t) + gamma) ** 2 / 2
    return (q_gamma + xp.log1p(alpha * alpha) / 2) / x.size - xp.mean(terms)


def _start(xp: ModuleType, x: Any) -> Any:
    """The modified-moment estimates, with gamma = 0."""
    arithmetic, harmonic = x.mean(), 1 / (1 / x).mean()
    return xp.array([xp.log(2 * (xp.sqrt(arithmetic / harmonic) - 1)) / 2, xp.log(arithmetic * harmonic) / 2, 0.0])


def _natural(z: Any) -> np.ndarray:
    z = np.asarray(z)
    return np.column_stack([np.exp(z[:, :2]), z[:, 2]])


@cache
def _vmapped_bfgs() -> Callable[[np.ndarray], jax.Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import jaxopt

    def loss(z: jax.Array, x: jax.Array) -> jax.Array:
        return _loss(jax.numpy, jax.scipy.special.ndtr, z, x)

    def one(x: jax.Array) -> jax.Array:
        return jaxopt.BFGS(loss, maxiter=50, tol=1e-6, linesearch="backtracking").run(_start(jax.numpy, x), x).params

    return jax.jit(jax.vmap(one))


def jaxopt_bfgs(samples: np.ndarray) -> np.ndarray:
    """The baseline of every speed ratio, which is timed on 1,024 samples a call."""
    with jax.enable_x64(True):
        return _natural(_vmapped_bfgs()(samples))


def scipy_loop(samples: np.ndarray) -> np.ndarray:
    from scipy import optimize, special

    with np.errstate(all="ignore"):
        fits = [optimize.minimize(lambda z, x=x: _loss(np, special.ndtr, z, x), _start(np, x)) for x in samples]
    return _natural([fit.x for fit in fits])


def scipy_fatiguelife(samples: np.ndarray) -> np.ndarray:
    from scipy import stats

    return np.array([stats.fatiguelife.fit(x, floc=0)[::2] for x in samples])
