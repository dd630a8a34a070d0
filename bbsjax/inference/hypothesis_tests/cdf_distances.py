"""Distances between the empirical and the fitted CDF: Anderson-Darling's, Kolmogorov-Smirnov's, Cramér-von Mises's."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.batching.rows import map_rows
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.models.base import Distribution, log_cumulative
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program

DISTANCES = ("ad", "ks", "cvm")
_LEAST_HAZARD = 1e-300  # a cumulative hazard that stands for 0, by which one could not divide
_MOST_HAZARD = 700.0  # and one beyond which nothing survives
_NO_WIDTH = 1e-8  # a narrower range of p is a point, as any steeper line would leave its rounding error in the sums


def cdf_distance(fit: Fit, statistic: str) -> Values:
    """This distance between each row's data and its fitted law. It is NaN for a row that has none."""
    return map_rows(_distances, [fit.dist], fit.batch, fit.reached, statistic=statistic)


@program
def _distances(dist: Distribution, data: Observations, *, statistic: str) -> jax.Array:
    of_one_sample = _for_complete_data if data.complete else _for_any_data
    return jax.vmap(partial(of_one_sample, statistic))(dist, data)


def _for_complete_data(statistic: str, dist: Distribution, data: Observations) -> jax.Array:
    """The distance for a sorted sample. Across each value, the empirical CDF steps from ``below`` to ``above``."""
    x = data.x
    n = data.weights.sum()
    used = data.weights > 0
    share = data.weights / n
    above = jnp.cumsum(share)
    below = above - share
    if statistic == "ad":
        terms = (above + below) * log_cumulative(dist, x) + (2 - above - below) * dist.log_survival(x)
        return -n * (1 + jnp.sum(share * jnp.where(used, terms, 0)))
    cdf = jnp.where(used, dist.cumulative(x), above)
    if statistic == "ks":
        return jnp.maximum(above - cdf, cdf - below).max()
    return n * jnp.sum((above - cdf) ** 3 + (cdf - below) ** 3) / 3


class _BrokenLine(NamedTuple):
    """The empirical CDF of p = P(X <= life | X > entry), by its corners in order."""

    hazard: jax.Array  # -log(1 - p), which keeps its digits at both ends
    change_of_slope: jax.Array
    jump: jax.Array


def _for_any_data(statistic: str, dist: Distribution, data: Observations) -> jax.Array:
    """The distance between the empirical CDF of p and the uniform CDF, which p has under the model.

    On each piece of the broken line the gap between the two is linear in p, so the integrals have a closed form.
    """
    n = data.weights.sum()
    line = _empirical_cdf(dist, data)
    p = -jnp.expm1(-line.hazard)

    # Each of these has a value for each piece.
    d_hazard = jnp.diff(line.hazard)
    dp = jnp.exp(-line.hazard[:-1]) * -jnp.expm1(-d_hazard)
    slope = jnp.cumsum(line.change_of_slope)[:-1]
    gap_slope = slope - 1
    gap_at_end = jnp.cumsum(line.jump[:-1] + slope * dp) - p[1:]
    gap_at_start = gap_at_end - gap_slope * dp

    if statistic == "ks":
        return jnp.maximum(jnp.abs(gap_at_start), jnp.abs(gap_at_end)).max()
    if statistic == "cvm":
        return n * jnp.sum(dp * (gap_at_start**2 + gap_at_start * gap_at_end + gap_at_end**2)) / 3
    # In partial fractions, gap^2 / (p (1 - p)) has the values of each piece's line at p = 0 and p = 1.
    gap_at_0 = gap_at_start - gap_slope * p[:-1]
    gap_at_1 = gap_at_end + gap_slope * jnp.exp(-line.hazard[1:])
    return n * jnp.sum(gap_at_0**2 * jnp.log1p(dp / p[:-1]) + gap_at_1**2 * d_hazard - gap_slope**2 * dp)


def _empirical_cdf(dist: Distribution, data: Observations) -> _BrokenLine:
    """The CDF of p with each observation spread evenly between its bounds. It jumps at an exact value."""
    share = data.weights / data.weights.sum()
    data = data.in_units(jnp.ones(()))
    dist = data.own(dist)
    at_entry = 0.0 if data.entry is None else data.log_survival_at(data.entry, dist)

    def hazard_at(ages: jax.Array) -> jax.Array:
        return jnp.clip(at_entry - data.log_survival_at(ages, dist), _LEAST_HAZARD, _MOST_HAZARD)

    start = hazard_at(data.part("lower"))
    end = jnp.where(data.part("censored"), _MOST_HAZARD, hazard_at(data.x))
    width = jnp.exp(-start) * -jnp.expm1(start - end)  # in p
    is_point = width < _NO_WIDTH
    middle = start - jnp.log1p(jnp.expm1(start - end) / 2)
    slope = jnp.where(is_point, 0.0, share / width)
    jump = jnp.where(is_point, share, 0.0)
    corners = _BrokenLine(
        hazard=jnp.r_[
            _LEAST_HAZARD, jnp.where(is_point, middle, start), jnp.where(is_point, middle, end), _MOST_HAZARD
        ],
        change_of_slope=jnp.r_[0, slope, -slope, 0],
        jump=jnp.r_[0, jump, 0 * jump, 0],
    )
    return _BrokenLine(*jax.lax.sort(corners, num_keys=1))
