"""Penalties. Each is a function Q of the distribution, which the objective subtracts from the log-likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import erfc

from bbsjax.distributions.base import Distribution
from bbsjax.distributions.models import BBS, BS
from bbsjax.distributions.vetting import check_penalty
from bbsjax.likelihood.information import beta_information, check_information, expected_information, in_own_units
from bbsjax.numerics.inputs import as_real
from bbsjax.numerics.normal import FAR, LOG_SQRT_2PI, excess_ratios
from bbsjax.numerics.precision import Values, is_traced

PENALTIES = ("none", "modified-jeffreys", "jeffreys")


def scaled_determinant(gamma: Values) -> Values:
    """gamma^6 D for gamma >= FAR, where the paper's form of D cancels: that is NaN by gamma = 100."""
    r1, r2, r3, r4 = excess_ratios(gamma)
    return r1 * r1 * r2 * ((r2 - r1) * (r3 * r4 - r1 * r2) - r2 * (r3 - r1) ** 2) / 2


@jax.jit
def gamma_penalty(gamma: jax.Array) -> jax.Array:
    """Q_gamma = -log(D) / 2, where D = det Cov(abs(T), T^2) / 2."""
    is_far = gamma > FAR
    near, far = jnp.where(is_far, FAR, gamma), jnp.where(is_far, gamma, FAR)
    omega = jnp.exp(-near * near / 2 - LOG_SQRT_2PI) / (erfc(near / math.sqrt(2)) / 2)
    as_published = -jnp.log1p((near - omega) * omega * (3 + near * (near - omega)) / 2) / 2
    return jnp.where(is_far, 3 * jnp.log(far) - jnp.log(scaled_determinant(far)) / 2, as_published)


def modified_jeffreys(alpha: jax.Array, gamma: jax.Array, strength: jax.Array | float) -> jax.Array:
    """(Q_gamma + Q_alpha)^strength."""
    return (gamma_penalty(gamma) + jnp.log1p(alpha**2) / 2) ** strength


def jeffreys(dist: Distribution, information: str) -> jax.Array:
    """-log det(K) / 2, for the information K of one observation."""
    standard, unit = in_own_units(dist)
    if isinstance(standard, BBS):
        # The (alpha, gamma) block is all but singular for large gamma, so take its determinant from Q_gamma.
        k_bb = beta_information(standard, information)
        return gamma_penalty(standard.gamma) + jnp.log(standard.alpha) + jnp.log(unit) - jnp.log(2 * k_bb) / 2
    return jnp.log(unit) - jnp.linalg.slogdet(expected_information(standard, information))[1] / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Penalty:
    """A choice of penalty, as a pytree: a new strength needs no new compilation."""

    kind: str | Callable[[Any], jax.Array] = field(metadata={"static": True})
    information: str = field(metadata={"static": True})  # which K the Jeffreys penalty takes
    strength: Values

    def __call__(self, dist: Distribution) -> jax.Array:
        if callable(self.kind):
            value = jnp.asarray(self.kind(dist), dtype=float)
            if value.shape != ():
                raise ValueError(f"a penalty function must return one number, not an array of shape {value.shape}")
            return value
        if self.kind == "modified-jeffreys":
            alpha = dist.params["alpha"]
            return modified_jeffreys(alpha, dist.params.get("gamma", jnp.zeros_like(alpha)), self.strength)
        return jeffreys(dist, self.information) if self.kind == "jeffreys" else jnp.zeros(())

    def in_units(self, dist: Distribution, unit: jax.Array) -> jax.Array:
        """The penalty, up to a constant, for a law whose scale is in this unit. Only a user's can depend on that."""
        if not callable(self.kind):
            return self(dist)
        return self(dist._unchecked(*(v * unit if name == dist._scale else v for name, v in dist.params.items())))


def choose_penalty(model: type[Distribution], penalty: Any, strength: Any, information: str) -> Penalty:
    """Check a caller's choice, and settle what "auto" means for the model."""
    check_information(information)
    if callable(penalty):
        check_penalty(penalty, model)
    else:
        if penalty is None:
            penalty = "none"
        if not isinstance(penalty, str) or penalty not in ("auto", *PENALTIES):
            raise ValueError(f"penalty must be a function or one of {('auto', *PENALTIES)}, not {penalty!r}")
        if penalty == "auto":
            penalty = "modified-jeffreys" if model is BBS else "none"
        if penalty == "modified-jeffreys" and model not in (BBS, BS):
            raise ValueError(f"the modified Jeffreys penalty is defined for BBS and BS, not for {model.__name__}")
    strength = as_real(strength, "strength")
    if not is_traced(strength):
        if np.ndim(strength) or not 0 < strength < math.inf:
            raise ValueError(f'strength must be one positive number, not {strength}; penalty="none" turns it off')
        if strength != 1 and penalty != "modified-jeffreys":
            raise ValueError('strength applies only to penalty="modified-jeffreys"')
    published = penalty == "jeffreys" and information == "published" and model is BBS
    return Penalty(penalty, "published" if published else "fisher", strength)
