"""A run of Newton's method from one start, which takes one step for each evaluation of the objective."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose, materialise, short_fold
from bbsjax.solvers.newton.derivatives import Quadratic
from bbsjax.solvers.newton.direction import LONGEST, Direction, direction
from bbsjax.solvers.newton.kinks import FINEST_BAND

SHORT = 1e-3  # the last step to a maximum
_STEADY = 0.6  # on the way to a limit, a step is at least this share of the one before
_GAINING = 0.97  # and the decrement at most this share
_ROUNDING = 1e-14


class Start(NamedTuple):
    z: jax.Array
    held: jax.Array  # the coordinates that stay where they are until the others have settled
    band: jax.Array  # of the smoothing
    goes_far: jax.Array | bool = False  # whether it is a probe that is pushed on to its bound


class Run(NamedTuple):
    """Where a run stands."""

    z: jax.Array  # the best point so far
    value: jax.Array
    step: jax.Array  # from there to the point to evaluate next
    slope: jax.Array  # of the objective along the step
    newton: jax.Array  # the step before it was shortened
    decrement: jax.Array
    steady: jax.Array  # for each coordinate, how many steps in a row were like those towards a limit
    age: jax.Array  # in evaluations
    held: jax.Array
    band: jax.Array
    anchor: jax.Array  # where the run ended with the band before, or a probe after the stride before
    goes_far: jax.Array
    strides: jax.Array  # that a probe has taken

    @classmethod
    def of(cls, start: Start, base: jax.Array) -> "Run":
        """If the objective is not finite at the start, the run falls back towards the base."""
        zero = jnp.zeros_like(start.band)
        zeros = jnp.zeros_like(base)
        return cls(
            z=base,
            value=zero - jnp.inf,
            step=start.z - base,
            slope=zero,
            newton=zeros,
            decrement=zero + jnp.inf,
            steady=zeros,
            age=zero,
            held=start.held,
            band=start.band,
            anchor=zeros + jnp.nan,
            goes_far=jnp.broadcast_to(start.goes_far, zero.shape),
            strides=zero + 1,
        )

    @property
    def is_probing(self) -> jax.Array:
        return any_of(self.held)


class Trial(NamedTuple):
    """What was found at the end of a run's step."""

    local: Quadratic
    direction: Direction
    noise: jax.Array  # the objective's rounding error
    rose: jax.Array  # whether the objective is finite there, and did not fall

    @classmethod
    def of(cls, run: Run, local: Quadratic, n: jax.Array) -> "Trial":
        found = direction(local)
        noise = _ROUNDING * (n + jnp.abs(jnp.fmax(local.value, run.value)))
        is_finite = jnp.isfinite(local.value + found.decrement + sum_of(found.step))
        return cls(local, found, noise, materialise(is_finite & (local.value >= run.value - noise)))


def largest(vectors: jax.Array) -> jax.Array:
    return short_fold(jax.lax.max, jnp.abs(vectors))


def sum_of(vectors: jax.Array) -> jax.Array:
    return short_fold(jax.lax.add, vectors)


def any_of(flags: jax.Array) -> jax.Array:
    return short_fold(jax.lax.bitwise_or, flags)


def stepped(run: Run, trial: Trial, n: jax.Array, has_kinks: bool) -> Run:
    """The run after the trial. It takes the step if the objective rose, and otherwise shortens it."""
    after = choose(trial.rose, _onward(run, trial, n), _shortened(run, trial.local, has_kinks))
    return materialise(after._replace(age=run.age + 1))


def _onward(run: Run, trial: Trial, n: jax.Array) -> Run:
    newton = trial.direction.step
    decrement = trial.direction.decrement
    alike = (newton * run.newton > _STEADY * run.newton**2) & (jnp.abs(newton) > 10 * SHORT)
    steady = jnp.where(alike & (decrement < _GAINING * run.decrement), run.steady + 1, 0)
    # Up an exponential cliff, Newton's steps stay of one length, and the log of the decrement says how many are left.
    stretch = jnp.where(largest(steady) >= 2, jnp.maximum(1, jnp.log(decrement / n) / 2), 1)
    share = jnp.minimum(stretch, LONGEST / largest(newton))
    return run._replace(
        z=run.z + run.step,
        value=trial.local.value,
        step=share * newton,
        slope=share * decrement,
        newton=newton,
        decrement=decrement,
        steady=steady,
    )


def _shortened(run: Run, local: Quadratic, has_kinks: bool) -> Run:
    """The step ends where the top is likely to be: that of a parabola, or with kinks where the tangents meet."""
    fall = run.value - local.value
    if has_kinks:
        end_slope = sum_of(local.gradient * run.step)
        top = (-fall - end_slope) / (run.slope - end_slope)
        share = jnp.clip(top, 1e-3, 0.9)
    else:
        top = run.slope / (2 * (run.slope + fall))
        share = jnp.clip(top, 0.2, 0.5)
    share = jnp.where(top > 0, share, 0.4)  # as when the objective was NaN
    return run._replace(step=share * run.step, slope=share * run.slope)


def restarted(run: Run, start: Start) -> Run:
    """The same run, setting out afresh. It keeps its age."""
    return Run.of(start, run.z)._replace(age=run.age)


def narrowed(run: Run) -> Run:
    """The run with a narrower band. The maximum moves in proportion to the band, which says where it will be.

    A band narrows tenfold down to 1e-4, and then a hundredfold.
    """
    z = run.z + jnp.where(largest(run.step) < 0.1, run.step, 0)
    before = run.band * jnp.where(run.band < 2e-5, 100, 10)
    band = run.band / jnp.where(run.band < 2e-4, 100, 10)
    guess = z + jnp.nan_to_num((z - run.anchor) * (run.band - band) / (before - run.band))
    band = jnp.where(band < 2 * FINEST_BAND, FINEST_BAND, band)
    return restarted(run, Start(guess, run.held, band))._replace(anchor=z)
