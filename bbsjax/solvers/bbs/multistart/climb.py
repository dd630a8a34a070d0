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

# From coordinates, two bands and the last point's kinks: the objective, its gains with the other bands, and the kinks.
Objective = Callable[[jax.Array, jax.Array, Kinks], tuple[Quadratic, list[jax.Array], Kinks]]


class Effort(NamedTuple):
    band: jax.Array  # in the sample's spreads
    last_band: jax.Array
    narrowing: jax.Array  # with each step that is taken
    steps: jax.Array  # at most
    tolerance: jax.Array  # for Newton's decrement


class Run(NamedTuple):
    """Each field but the first three has one row, with a column for each sample."""

    z: jax.Array
    step: jax.Array
    kinks: Kinks
    value: jax.Array  # with the band that comes next
    height: jax.Array  # with none
    slope: jax.Array  # along the step
    band: jax.Array
    settled: jax.Array


def climb(objective: Objective, z: jax.Array, effort: Effort, n: jax.Array, size: int, wanted: jax.Array) -> Run:
    def advance(state: tuple[Run, jax.Array]) -> tuple[Run, jax.Array]:
        run, count = state
        trial, band = run.z + run.step, jnp.maximum(run.band * effort.narrowing, effort.last_band)
        local, (narrower, unsmoothed), kinks = objective(trial, jnp.stack([run.band, band]), run.kinks)
        newton, decrement, concave = direction(local)
        newton, noise = newton[:, 0], 1e-12 * n
        length = reduce(jnp.maximum, jnp.abs(newton))[None]
        rose = jnp.isfinite(local.value + decrement + length) & (local.value >= run.value - noise)
        cut = jnp.minimum(1, LONGEST / length)
        # On a kink the curvature is huge, so a small decrement alone does not show that the run should stay.
        level = sum(slope**2 for slope in local.gradient) < 100 * n * effort.tolerance + 1e-8 * n * n
        settled = concave & level & (decrement < effort.tolerance + noise) & (run.band <= effort.last_band)
        settled &= length < 30 * jnp.sqrt(effort.tolerance)
        onward = Run(
            trial, cut * newton, kinks, local.value + narrower, local.value + unsmoothed, cut * decrement, band, settled
        )
        share = run.slope / (2 * (run.slope + run.value - local.value))  # to the top of a parabola
        share = jnp.where(share > 0.1, jnp.minimum(share, 0.5), 0.2)
        shorter = run._replace(step=share * run.step, slope=share * run.slope)
        return choose(run.settled, run, choose(rose, onward, shorter)), count + 1

    zero = jnp.zeros_like(n)
    kinks = Kinks(*[jnp.zeros((size, z.shape[1]))] * 3)
    first = Run(z, 0 * z, kinks, zero - jnp.inf, zero - jnp.inf, zero, zero + effort.band, ~wanted)
    return jax.lax.while_loop(lambda s: (s[1] < effort.steps) & ~s[0].settled.all(), advance, (first, jnp.asarray(0)))[
        0
    ]
