"""The bimodal Birnbaum-Saunders model of Fonseca & Cribari-Neto (2018)."""

import jax
import jax.numpy as jnp

from bbsjax.models.base import fisher_information, spec, unchecked
from bbsjax.models.bs import BETA_AND_ALPHA, Family, RootTransform, distinct_values_needed, half_escaped
from bbsjax.models.bs_penalty import gamma_penalty, modified_jeffreys
from bbsjax.models.distance import Exponential, NormalExcess
from bbsjax.models.limits import Limit
from bbsjax.models.parameters import parameter
from bbsjax.models.registry import Entry, ReportWords, register
from bbsjax.models.symmetric import bs_transform
from bbsjax.numerics.normal import log_hazard
from bbsjax.runtime.precision import Values

_LEAST_BAND = 1e-10  # which keeps a band of 0, for no smoothing, from dividing by 0


class BBS(RootTransform, Family):
    """The bimodal Birnbaum-Saunders law, with shape ``alpha`` > 0, median ``beta`` > 0 and any real ``gamma``.

    With T as for ``BS``, abs(T) + gamma is a standard normal truncated to (gamma, inf). gamma = 0 gives BS.

    >>> import bbsjax as bj
    >>> bj.BBS(alpha=0.5, beta=1.0, gamma=-1.0).modes().round(3)
    array([0.469, 1.307])
    """

    beta: Values = parameter(above=0, scale=True, kinked=True)
    gamma: Values = parameter()

    def _distance(self) -> NormalExcess:
        return NormalExcess(self.gamma)

    def _mean(self) -> jax.Array:
        return self.beta * (1 + self.alpha**2 * self._distance().mean_square() / 2)

    def _beta_information(self, information: str) -> jax.Array:
        """The information's entry for beta alone, K_bb, which compiles far faster than the whole matrix."""
        alpha, beta, gamma = self.alpha, self.beta, self.gamma
        x, weights = self._upper_nodes()
        if information != "published":
            score = jax.jacfwd(lambda beta: unchecked(self, alpha, beta, gamma).log_density(x))(beta)
            return jnp.sum(weights * score**2)
        # The paper's is minus the expected Hessian without the kink's point mass.
        omega = jnp.exp(log_hazard(gamma))
        both_sides = (1 + (x / beta) ** 2) / (2 * (x + beta) ** 2)  # the mean of (X + beta)^-2 at x and at beta^2 / x
        return jnp.sum(weights * both_sides) + 1 / (alpha * beta) ** 2 + gamma * (gamma - omega) / (4 * beta**2)


class LaplaceBS(RootTransform):
    """sqrt(X / beta) - sqrt(beta / X) is Laplace with scale ``alpha``: BBS as its alpha and gamma grow together."""

    def _distance(self) -> Exponential:
        return Exponential()

    def _final_hazard(self) -> jax.Array:
        return jnp.zeros_like(self.beta)


def _smoothed_density(law: BBS, x: jax.Array, band: jax.Array) -> jax.Array:
    """The log-density with Huber's smooth version of abs(u) in the kink's term, -gamma abs(u) / alpha.

    Within the band, that exceeds abs(u) by (band - abs(u))^2 / (2 band).
    """
    u = bs_transform(x, law.beta)
    within = jnp.where(jnp.abs(u) < band, band - u * jnp.sign(u), 0.0)
    on_kink = (u == 0) & (band > 0)  # where the square is expanded, so that autodiff sees its curvature
    square = jnp.where(on_kink, band * band + u * u, within * within)
    excess = square * (0.5 / jnp.maximum(band, _LEAST_BAND))
    return law.log_density(x) - law.gamma / law.alpha * excess


def _jeffreys(law: BBS, n: Values, strength: Values, information: str) -> jax.Array:
    """The Jeffreys penalty, -log(det K) / 2.

    The (alpha, gamma) block is all but singular for large gamma, so its determinant comes from Q_gamma.
    """
    with_unit_beta = unchecked(law, law.alpha, jnp.ones_like(law.beta), law.gamma)
    k_bb = with_unit_beta._beta_information(information)
    return gamma_penalty(law.gamma) + jnp.log(law.alpha) + jnp.log(law.beta) - jnp.log(2 * k_bb) / 2


def _published_information(law: BBS) -> jax.Array:
    """The paper's information, which differs from Fisher's in the entry for beta alone."""
    beta = spec(law).names.index("beta")
    return fisher_information(law).at[beta, beta].set(law._beta_information("published"))


register(
    Entry(
        BBS,
        "bbs",
        "bimodal Birnbaum-Saunders (BBS)",
        reserved=True,
        known_by_parameters=True,
        report_rank=2,
        report_words=ReportWords(
            title="the bimodal Birnbaum-Saunders model",
            parameters=f"{BETA_AND_ALPHA} A gamma below 0 flattens the top, or splits it.",
            penalty="the modified Jeffreys penalty of Fonseca & Cribari-Neto (2018)",
        ),
        line_style=0,
        default_penalty="modified-jeffreys",
        penalties={
            "modified-jeffreys": lambda law, n, strength, _: modified_jeffreys(law.alpha, law.gamma, strength),
            "jeffreys": _jeffreys,
        },
        penalised=("alpha", "gamma"),
        published_information=_published_information,
        special_cases={"bs": {"gamma": 0.0}},
        smooth_at={"gamma": 0.0},
        smoothed_density=_smoothed_density,
        limits={
            Limit.LAPLACE: lambda scale, alpha, beta, gamma: unchecked(LaplaceBS, scale, beta),
            Limit.HALF_ESCAPED: half_escaped,
        },
        distinct_values_needed=distinct_values_needed,
    )
)
