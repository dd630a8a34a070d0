"""The kinds of supremum that are not at finite parameters, and a batch whose rows differ in that."""

from collections.abc import Callable
from enum import IntEnum

import jax
import jax.numpy as jnp

from bbsjax.models.base import Distribution, draws, fisher_information, is_valid, log_cumulative
from bbsjax.runtime.precision import Values


class Limit(IntEnum):
    """Where a likelihood's supremum lies, if not at finite parameters. Stored fits have these names."""

    NONE = 0
    LAPLACE = 1
    HALF_ESCAPED = 2
    LOGNORMAL = 3
    HUGE_ALPHA = 4
    BOUND = 5  # of any parameters of any model


LIMIT_WORDS = {
    Limit.LAPLACE: "the Laplace Birnbaum-Saunders limit, as alpha and gamma grow without bound",
    Limit.HALF_ESCAPED: "the limit in which half of the mass goes with beta to 0 or infinity",
    Limit.LOGNORMAL: "the lognormal limit, as alpha and nu go to 0",
    Limit.HUGE_ALPHA: "a GBS2 law of two narrow peaks, whose alpha is too large for float64",
    Limit.BOUND: "a bound of the parameters",
}
# Towards these, a shape parameter's standard error grows faster than its estimate.
FLAT_LIMITS = (Limit.LAPLACE, Limit.LOGNORMAL)


def _by_row(kernel: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """A method of ``RowWise`` that gives each row what the kernel gives for that row's own law."""

    def select(self: "RowWise", *args: jax.Array) -> jax.Array:
        chosen = kernel(self.laws[0], *args)
        for index, law in enumerate(self.laws[1:], start=1):
            chosen = jnp.where(self.which == index, kernel(law, *args), chosen)
        return chosen

    return select


class RowWise(Distribution):
    """A batch of fitted laws of different kinds: each row follows ``laws[which]``."""

    which: Values
    laws: tuple[Distribution, ...]

    def __post_init__(self) -> None:
        """The laws have been checked, each by its own class."""

    log_density = _by_row(lambda law, x: law.log_density(x))
    log_survival = _by_row(lambda law, x: law.log_survival(x))
    log_interval_probability = _by_row(lambda law, lower, upper: law.log_interval_probability(lower, upper))
    quantile = _by_row(lambda law, p: law.quantile(p))
    _logcdf = _by_row(log_cumulative)
    _draw = _by_row(draws)
    _valid = _by_row(is_valid)
    _hazard = _by_row(Distribution.hazard)
    _isf = _by_row(Distribution.isf)
    _moment = _by_row(Distribution.moment)
    _var = _by_row(Distribution.var)
    _modes = _by_row(Distribution.modes)

    def _fisher_information(self) -> jax.Array:
        return jnp.where(self.which == 0, fisher_information(self.laws[0]), jnp.nan)
