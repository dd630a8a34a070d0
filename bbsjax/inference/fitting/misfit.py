"""Whether the number of failures that a fit expects is grossly apart from the number that the data have.

Under the true law, the failures less the units' cumulative hazards are a martingale. So for D failures and a total
hazard E, the deviance 2 (D log(D / E) - D + E) exceeds c in either direction with a chance of about exp(-c / 2) at
most, as for a Poisson count. Left-censored data get the same check with time reversed, as the failures that were seen
after their limits. Of the 1 in 1,000 fits that may draw the warning, each of those four tails gets a quarter.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples, indexed_sample
from bbsjax.models.base import Distribution, log_cumulative
from bbsjax.runtime.programs import program

_FALSE_ALARMS = 1e-3  # the most that a fit of the true model may risk the warning
_CRITICAL_DEVIANCE = 2 * math.log(4 / _FALSE_ALARMS)
_GROSS = 2.0  # the least ratio of the two numbers, as a large sample makes any slight misfit significant
_MOST_HAZARD = 36.0  # for one unit. Beyond it, 1 - CDF rounds to 0 in a model that gives only its CDF.
_NO_WIDTH = 1e-6  # a range of cumulative hazard that is narrower than this is a point
_COUNTED = "failures", "values that are not left-censored"  # forward in time, and backward


def misfit_warning(fit: Fit) -> str | None:
    """Warn of the samples whose fit is grossly at odds with them. Uncensored samples are not examined."""
    observed, expected = failure_counts(fit)
    gross = are_grossly_apart(observed, expected)
    rows = gross.any(axis=1)
    if not rows.any():
        return None
    place = int(rows.argmax())
    direction = int(gross[place].argmax())
    subject = "The fit"
    which = ""
    if fit.batch.shape:
        subject = f"In {count_of_samples(rows.sum(), fit.batch)} the fit"
        which = f"in the first, {indexed_sample(place, fit.batch)}, "
    return (
        f"{subject} is grossly at odds with the data: {which}by its hazard, {fit.problem.model.__name__} expects "
        f"{expected[place, direction]:,.1f} {_COUNTED[direction]} while the units were watched, and there are "
        f"{observed[place, direction]:,.10g}. Do not rely on it; compare other models."
    )


def are_grossly_apart(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Whether two counts differ both significantly and by a large factor."""
    with np.errstate(all="ignore"):
        ratio = observed / expected
        deviance = 2 * (np.where(observed > 0, observed * np.log(ratio), 0.0) - observed + expected)
    return (deviance > _CRITICAL_DEVIANCE) & ((ratio > _GROSS) | (ratio < 1 / _GROSS))


def failure_counts(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The observed and the expected numbers of failures, which are NaN for a sample that is not examined.

    Each has the shape (samples, 2): forward in time, and backward.
    """
    groups = [group for group in fit.batch.groups if not group.data.uncensored]
    if not groups:
        return np.empty((0, 2)), np.empty((0, 2))
    batch = fit.batch if len(groups) == len(fit.batch.groups) else Batch(fit.batch.shape, groups)
    counts = np.asarray(map_rows(_counts, [fit.dist], batch, fit.reached, shape=(2, 2)))
    return counts[:, 0], counts[:, 1]


@program
def _counts(laws: Distribution, data: Observations) -> jax.Array:
    def one(law: Distribution, data: Observations) -> jax.Array:
        law = data.own(law)
        backward = jnp.full(2, jnp.nan) if data.lower is None else _backward(law, data)
        return jnp.stack([_forward(law, data), backward], axis=1)

    return jax.vmap(one)(laws, data)


def _forward(law: Distribution, data: Observations) -> jax.Array:
    """The observed and the expected number of failures, by the cumulative hazard -log S from each unit's entry."""
    hazards = -law.log_survival(data.x)
    if data.lower is not None:
        hazards = _mean_between(-data.log_survival_at(data.lower, law), hazards)
    if data.entry is not None:
        hazards += data.log_survival_at(data.entry, law)
    return _totals(data, data.failed, hazards)


def _backward(law: Distribution, data: Observations) -> jax.Array:
    """The observed and the expected number of values that are not left-censored, by the reversed hazard -log F.

    They are NaN with late entry, which leaves them no meaning, and without left-censoring, when they are not needed.
    """
    seen = ~data.left_censored
    at_upper = jnp.where(data.part("censored"), 0.0, -log_cumulative(law, data.x))
    at_lower = jnp.where(seen, -log_cumulative(law, jnp.where(seen, data.lower, data.x)), at_upper)
    used = data.weights > 0
    applies = jnp.any(used & ~seen) & ~jnp.any(used & data.entered_late)
    return jnp.where(applies, _totals(data, seen, _mean_between(at_upper, at_lower)), jnp.nan)


def _mean_between(low: jax.Array, high: jax.Array) -> jax.Array:
    """The mean of a cumulative hazard at the failure, which is a standard exponential, given that it is in a range."""
    width = jnp.minimum(high - low, _MOST_HAZARD)
    return low + jnp.where(width > _NO_WIDTH, 1 - width / jnp.expm1(width), 0.0)


def _totals(data: Observations, events: jax.Array, hazards: jax.Array) -> jax.Array:
    """The weighted number of events, and the weighted sum of the cumulative hazards."""
    hazards = jnp.where(data.weights > 0, jnp.minimum(hazards, _MOST_HAZARD), 0.0)
    return jnp.stack([jnp.sum(jnp.where(events, data.weights, 0.0)), jnp.sum(data.weights * hazards)])
