"""One run of Newton's method for every sample at once. A sample that has settled is left as it is."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose
from bbsjax.solvers.bbs.multistart.terms import Kinks
from bbsjax.solvers.newton.derivatives import Quadratic
from bbsjax.solvers.newton.direction import LONGEST, direction

_NOISE = 1e-12  # the rounding in one observation's term

# From coordinates, two bands and the last point's kinks: the objective with the first band, its gains with the second
# band and with none, and the kinks.
Objective = Callable[[jax.Array, jax.Array, Kinks], tuple[Quadratic, list[jax.Array], Kinks]]


class Effort(NamedTuple):
    """How hard a run tries. The band is the width over which the kinks are smoothed, in the sample's spreads."""

    band: jax.Array | float
    last_band: jax.Array | float
    narrowing: jax.Array | float  # of the band, with each step that is taken
    steps: jax.Array | int  # at most
    tolerance: jax.Array | float  # for Newton's decrement


class Climb(NamedTuple):
    """How far a run has come. Each field but the first three has one row, with a column for each sample."""

    z: jax.Array
    step: jax.Array
    kinks: Kinks
    value: jax.Array  # with the band that comes next
    height: jax.Array  # with none
    slope: jax.Array  # along the step
    band: jax.Array
    settled: jax.Array

    def shortened(self, trial_value: jax.Array) -> "Climb":
        """The same with a shorter step, after this one has led down to that value."""
        share = self.slope / (2 * (self.slope + self.value - trial_value))  # to the top of a parabola
        share = jnp.where(share > 0.1, jnp.minimum(share, 0.5), 0.2)
        return self._replace(step=share * self.step, slope=share * self.slope)


def climb(objective: Objective, z: jax.Array, effort: Effort, n: jax.Array, size: int, wanted: jax.Array) -> Climb:
    """A run from the coordinates z, for the wanted samples. Each has ``size`` rows, whose weights sum to n."""

    def unfinished(state: tuple[Climb, jax.Array]) -> jax.Array:
        run, count = state
        return (count < effort.steps) & ~run.settled.all()

    def advance(state: tuple[Climb, jax.Array]) -> tuple[Climb, jax.Array]:
        run, count = state
        trial = run.z + run.step
        next_band = jnp.maximum(run.band * effort.narrowing, effort.last_band)
        local, (narrower_gain, unsmoothed_gain), kinks = objective(trial, jnp.stack([run.band, next_band]), run.kinks)
        newton, decrement, concave = direction(local)
        newton = newton[:, 0]
        noise = _NOISE * n
        length = reduce(jnp.maximum, jnp.abs(newton))[None]
        rose = jnp.isfinite(local.value + decrement + length) & (local.value >= run.value - noise)
        cut = jnp.minimum(1, LONGEST / length)

        # On a kink the curvature is huge, so a small decrement alone does not show that the run should stay.
        level = sum(slope**2 for slope in local.gradient) < 100 * n * effort.tolerance + 1e-8 * n * n
        settled = concave & level & (decrement < effort.tolerance + noise) & (run.band <= effort.last_band)
        settled &= length < 30 * jnp.sqrt(effort.tolerance)

        onward = Climb(
            z=trial,
            step=cut * newton,
            kinks=kinks,
            value=local.value + narrower_gain,
            height=local.value + unsmoothed_gain,
            slope=cut * decrement,
            band=next_band,
            settled=settled,
        )
        return choose(run.settled, run, choose(rose, onward, run.shortened(local.value))), count + 1

    zero = jnp.zeros_like(n)
    blank = jnp.zeros((size, z.shape[1]))
    first = Climb(
        z=z,
        step=0 * z,
        kinks=Kinks(blank, blank, blank),
        value=zero - jnp.inf,
        height=zero - jnp.inf,
        slope=zero,
        band=zero + effort.band,
        settled=~wanted,
    )
    end, _ = jax.lax.while_loop(unfinished, advance, (first, jnp.asarray(0)))
    return end
