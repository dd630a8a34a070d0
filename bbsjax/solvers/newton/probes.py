"""Probes, which look for a supremum at a bound that lies beyond a valley.

A probe holds one parameter some way out until the others have settled, and then pushes it further. So it follows the
profile likelihood, in a few long strides. The parameter is set free as soon as that rises above the best value so far,
or if it ends near it.
"""

import jax
import jax.numpy as jnp

from bbsjax.numerics.arrays import choose
from bbsjax.solvers.newton.run import Run, Start, Trial, restarted

STRIDE = 2.5  # in the held coordinate
_SETTLED = 0.01  # a decrement, for each observation
_MARGIN = 0.5  # what a profile may still gain beyond the last stride
_AGE_ON_RELEASE = 3


def after_settling(run: Run, trial: Trial, n: jax.Array, best: jax.Array) -> tuple[Run, jax.Array, jax.Array]:
    """The run, pushed on or set free if it is a probe that has settled; whether it had; and whether it is to stop."""
    settled = run.is_probing & trial.rose & (trial.direction.decrement < _SETTLED * n)
    # The more values there are, the closer the extreme ones lie, and the further out a limit begins to show.
    goes_on = (
        run.goes_far
        & (run.strides * STRIDE < 3 + jnp.log(n))
        & ((run.value < best + _MARGIN / 10) | (best == -jnp.inf))
    )
    falls_short = run.goes_far & ~goes_on & (run.value + run.decrement + _MARGIN < best)
    after = choose(goes_on, _pushed(run), _released(run))
    return choose(settled, after, run), settled, settled & falls_short


def _pushed(run: Run) -> Run:
    """The other coordinates are expected to move as they did in the last stride."""
    z = run.z + run.step
    further = jnp.where(run.held, z + z / run.strides, z + jnp.nan_to_num(z - run.anchor))
    return Run.of(Start(further, run.held, run.band, run.goes_far), run.z)._replace(anchor=z, strides=run.strides + 1)


def _released(run: Run) -> Run:
    free = restarted(run, Start(run.z + run.step, jnp.zeros_like(run.held), run.band))
    return free._replace(age=jnp.full_like(run.age, _AGE_ON_RELEASE))
