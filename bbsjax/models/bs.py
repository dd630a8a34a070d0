"""The Birnbaum-Saunders model, and what the models that contain it share."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.parsing import parse_real
from bbsjax.models.base import unchecked
from bbsjax.models.bs_penalty import modified_jeffreys
from bbsjax.models.distance import NormalExcess
from bbsjax.models.limits import Limit
from bbsjax.models.parameters import parameter
from bbsjax.models.registry import BuiltIn, Entry, ReportWords, entry_for, register
from bbsjax.models.symmetric import Symmetric, bs_transform, log_ratio
from bbsjax.numerics.arrays import namespace, total
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.programs import program

BETA_AND_ALPHA = "Here beta is the median life, and not the Weibull shape of that name, and alpha is the spread."
LAPLACE_GAMMA = 1e5  # here BBS is its Laplace limit to 1e-10, which serves where that limit has no closed form


@program
def modified_moments(x: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The BS estimates (alpha, beta) of Ng, Kundu & Balakrishnan (2003), along the last axis, which is kept."""
    x, weights = jnp.broadcast_arrays(x, weights)
    share = weights / total(weights)
    # In units of the geometric middle of the range, neither the arithmetic nor the harmonic mean can overflow.
    centre = jnp.sqrt(x.min(-1, keepdims=True)) * jnp.sqrt(x.max(-1, keepdims=True))
    beta = centre * jnp.sqrt(total(share * (x / centre)) / total(share * (centre / x)))
    alpha = jnp.sqrt(total(share * bs_transform(x, beta) ** 2))
    return alpha, beta


class Family(Symmetric, BuiltIn):
    """A model that contains BS."""

    @classmethod
    def start(cls, x: jax.Array) -> Self:
        return cls.from_moments(x)

    @classmethod
    def from_moments(cls, x: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The BS law at the modified-moment estimates from x, as a member of this family.

        These are the paper's starting values. The last axis of x runs over the observations.

        >>> import bbsjax as bj
        >>> round(float(bj.BBS.from_moments(bj.datasets.load("adhesive")).alpha), 4)
        0.5424
        """
        data = parse_real(x, weights)
        if not is_traced(data.x) and not (data.x.size and np.all((data.x > 0) & (data.x < np.inf))):
            raise ValueError("x must hold values that are positive and finite")
        alpha, beta = (value[..., 0] for value in modified_moments.compute(data.x, data.weights))
        as_bs = entry_for(cls).special_cases.get("bs", {})
        return cls(**{"alpha": alpha, "beta": beta, **as_bs})


class RootTransform(Symmetric):
    """T = (sqrt(X / beta) - sqrt(beta / X)) / alpha."""

    alpha: Values = parameter(above=0)
    beta: Values = parameter(above=0, scale=True)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return bs_transform(x, self.beta) / self.alpha

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return jnp.log((x / 2 + self.beta / 2) / jnp.sqrt(x) / jnp.sqrt(self.beta)) - jnp.log(x) - jnp.log(self.alpha)

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return 2 * jnp.arcsinh(self.alpha * t / 2)

    def _ratio(self, t: jax.Array) -> jax.Array:
        half = self.alpha * jnp.where(t < 0, -t, t) / 2
        root = half + jnp.sqrt(1 + half * half)
        return jnp.where(t < 0, 1 / root, root) ** 2

    def _bend(self) -> jax.Array:
        return 2 / self.alpha

    def _final_hazard(self) -> jax.Array:
        return 1 / (2 * self.alpha**2 * self.beta)


class BS(RootTransform, Family):
    """The Birnbaum-Saunders law, with shape ``alpha`` > 0 and median ``beta`` > 0.

    T = (sqrt(X / beta) - sqrt(beta / X)) / alpha is standard normal.

    >>> import bbsjax as bj
    >>> float(bj.BS(alpha=0.5, beta=2.0).mean().round(10))
    2.25
    """

    def _mean(self) -> jax.Array:
        return self.beta * (1 + self.alpha**2 / 2)

    def _var(self) -> jax.Array:
        return (self.alpha * self.beta) ** 2 * (1 + 5 * self.alpha**2 / 4)


class HalfEscaped(Symmetric):
    """BBS after half of its mass has gone with beta to 0 (``side`` = 1) or to infinity (``side`` = -1).

    For the other half, (X / scale)^(side / 2) is distributed as BBS's abs(T). GBS2's has gamma = 0 and side = -2 nu.
    """

    scale: Values = parameter(above=0, scale=True)
    gamma: Values = parameter()
    side: Values = parameter()

    def _distance(self) -> NormalExcess:
        return NormalExcess(self.gamma)

    def _standardise(self, x: jax.Array) -> jax.Array:
        return jnp.sign(self.side) * jnp.exp(self.side * log_ratio(x, self.scale) / 2)

    def _log_slope(self, x: jax.Array) -> jax.Array:
        return self.side * log_ratio(x, self.scale) / 2 - jnp.log(2 * x / jnp.abs(self.side))

    def _log_ratio(self, t: jax.Array) -> jax.Array:
        return 2 / self.side * jnp.log(jnp.maximum(jnp.sign(self.side) * t, 0))

    def _bend(self) -> jax.Array:
        return jnp.zeros_like(self.scale)

    def _final_hazard(self) -> jax.Array:
        return jnp.where(self.side > 0, 1 / (2 * self.scale), 0.0)

    def _fisher_information(self) -> jax.Array:
        return jnp.full((3, 3), jnp.nan)  # half of the mass has no density

    def _moment(self, r: jax.Array) -> jax.Array:
        kept = unchecked(self, 1 + 0 * self.scale, self.gamma, jnp.abs(self.side))
        moment = self.scale**r * super(HalfEscaped, kept)._moment(jnp.abs(r))
        return jnp.where(r == 0, 1.0, jnp.where(self.side * r > 0, moment, jnp.inf))

    def _var(self) -> jax.Array:
        return jnp.where(self.side > 0, super()._var(), jnp.inf)

    def _modes(self) -> jax.Array:
        # The density is stationary where t (t + gamma) = 1 - 2 / side, and unbounded at 0 if side = 1.
        t = (jnp.sqrt(self.gamma**2 + 4 - 8 / self.side) - self.gamma) / 2
        inner = jnp.where(t > 0, self.scale * t ** (2 / self.side), jnp.nan)
        return jnp.where(self.side > 0, jnp.array([0.0, inner]), jnp.array([inner, jnp.nan]))


def half_escaped(scale: Values, alpha: Values, beta: Values, gamma: Values = 0.0) -> HalfEscaped:
    """The limit of a fit of BS or BBS whose beta has gone to 0 or infinity, from the scale that stays finite."""
    xp = namespace(scale)
    gamma = xp.minimum(gamma + xp.zeros_like(scale), LAPLACE_GAMMA)
    side = xp.where(beta == 0, 1.0, -1.0)
    return unchecked(HalfEscaped, scale, gamma, side)


def distinct_values_needed(free: tuple[str, ...]) -> int:
    """The fewest for a bounded likelihood with these free parameters. Two shapes can close in on two points."""
    shapes = set(free) - {"beta"}
    if len(shapes) == 2:
        return 3
    return 2 if free else 1


register(
    Entry(
        BS,
        "bs",
        "Birnbaum-Saunders (BS)",
        reserved=True,
        known_by_parameters=True,
        report_rank=1,
        report_words=ReportWords(
            title="the Birnbaum-Saunders model",
            parameters=BETA_AND_ALPHA,
        ),
        line_style=1,
        penalties={
            "modified-jeffreys": lambda law, n, strength, _: modified_jeffreys(law.alpha, 0 * law.alpha, strength)
        },
        penalised=("alpha",),
        limits={Limit.HALF_ESCAPED: half_escaped},
        distinct_values_needed=distinct_values_needed,
    )
)
