"""New lives, observed as a sample's own were.

Censoring follows the conditional scheme of Davison & Hinkley (1997), section 3.5. A censored unit keeps its own
censoring time. One that failed gets a draw from the Kaplan-Meier estimate of the censoring times' law, given that it
is no earlier than the failure. If that law has mass left over, the unit may not be censored at all.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.lifetimes.observations import Observations


def units_of(sample: Observations) -> Observations:
    """One sample with whole weights, with an entry for each unit in their place."""
    return replace(sample, weights=None).map(lambda values: np.repeat(values, sample.counts.astype(int)))


def observed_like(units: Observations, lives: jax.Array, uniform: jax.Array) -> Observations:
    """For one sorted sample of units, whose padding has weight 0, and a new life and a uniform number for each."""
    times = censoring_times(units, uniform)
    return Observations(jnp.minimum(lives, times), censored=lives > times)


def censoring_times(units: Observations, uniform: jax.Array) -> jax.Array:
    real = units.counts > 0
    at_risk = jnp.maximum(real.sum() - jnp.arange(len(real)), 1)  # failures come first among ties
    uncensored_share = jnp.cumprod(1 - (units.censored & real) / at_risk)
    drawn = jnp.searchsorted(-uncensored_share, -uniform * uncensored_share)
    return jnp.where(units.censored, units.x, jnp.append(units.x, jnp.inf)[drawn])
